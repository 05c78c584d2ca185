//! Keeps the tracked frames, and writes the points and the body of their take.

use std::path::{Path, PathBuf};

use serde_json::json;

use embercap_core::body::{ActorModel, BodyFrame, JointRange, PointSource};
use embercap_core::scene::{Point, TakeManifest, TrackHeader};
use embercap_core::statistics::Histogram;
use embercap_core::{Result, files};
use embercap_io::body_frames::{BodyFramesReader, BodyFramesWriter};
use embercap_io::c3d::C3dWriter;
use embercap_io::take::POINTS;
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::warnings::{count_warning, empty_frames_warning};

use crate::Quality;
use crate::solve::TrackedScanFrame;

/// The frames wait in this file until the template has its colours.
const SPOOL_FILE: &str = ".tracked-surfaces";
/// The mean error beyond which the template is hardly this person's.
const POOR_FIT_MM: f64 = 10.0;
/// The fraction of a frame's scans that may lie off the template without a warning.
const MAX_OUTLIER_FRACTION: f64 = 0.05;
/// A joint that lies this far below the template is out of view, in metres.
const OUT_OF_VIEW_DEPTH: f64 = 0.1;

/// Collects the frames of a take.
pub struct TakeRecorder {
    folder: PathBuf,
    spool: BodyFramesWriter,
    /// For each frame, the fraction of the scans that lies off the template; `None` without the
    /// actor.
    outlier_fractions: Vec<Option<f64>>,
    /// The frames whose scans show something that the template does not fit.
    unfitted_frames: Vec<usize>,
}

impl TakeRecorder {
    /// Starts a take that begins with `empty_count` frames without the actor.
    pub fn create(folder: &Path, template: &ActorModel, empty_count: usize) -> Result<Self> {
        Ok(Self {
            folder: folder.to_owned(),
            spool: BodyFramesWriter::create(
                &folder.join(SPOOL_FILE),
                template,
                template.mesh.vertices.len(),
            )?,
            outlier_fractions: vec![None; empty_count],
            unfitted_frames: Vec::new(),
        })
    }

    /// Whether the actor was found in any frame.
    pub fn has_actor(&self) -> bool {
        self.outlier_fractions.iter().any(Option::is_some)
    }

    /// Adds a frame, which may show a person although the actor was not `tracked` in it.
    pub fn push(&mut self, tracked: Option<TrackedScanFrame>, shows_person: bool) -> Result<()> {
        let Some(tracked) = tracked else {
            if shows_person {
                self.unfitted_frames.push(self.outlier_fractions.len());
            }
            self.outlier_fractions.push(None);
            return Ok(());
        };
        self.outlier_fractions.push(Some(tracked.outlier_fraction));
        self.spool.push(&tracked.frame)
    }

    /// Writes the points and the body, and adds the length and warnings to the `manifest`. Returns
    /// the metrics of the tracking, without those of the sensors.
    pub fn write(self, template: &ActorModel, manifest: &mut TakeManifest) -> Result<Quality> {
        let Self {
            folder,
            spool,
            outlier_fractions,
            unfitted_frames,
        } = self;
        let spool_path = folder.join(SPOOL_FILE);
        spool.finish()?;

        let mut quality = summarise_frames(&outlier_fractions);
        let is_unseen = find_unseen_joints(template);
        let joints = template.skeleton.joints.iter().zip(&is_unseen);
        quality.unseen_joints = joints
            .filter(|&(_, &is_unseen)| is_unseen)
            .map(|(joint, _)| joint.name.clone())
            .collect();

        let mut frames = SpooledFrames {
            reader: BodyFramesReader::open(&spool_path, template)?,
            count: outlier_fractions.len(),
            empty_frames: quality.empty_frames.clone(),
        };
        write_points(
            &folder.join(POINTS),
            template,
            &mut frames,
            manifest.rate,
            &mut quality,
        )?;
        let mut body = BodyWriter::create(&folder, template, template.mesh.vertices.len())?
            .for_scanned_actor(is_unseen);
        for frame in 0..frames.count {
            let state = frames.read(frame)?;
            if frames.is_empty_at(frame) {
                body.push_empty_frame(state)?;
            } else {
                body.push(&state, &measured_points(template, &state))?;
            }
        }
        files::remove_if_present(&spool_path)?;

        manifest.frames = frames.count;
        manifest
            .warnings
            .extend(tracking_warnings(&quality, &unfitted_frames));
        // The body's files need to know the empty frames and the unseen joints.
        manifest.quality = json!(quality);
        quality.body = body.finish(&[], &[], POOR_FIT_MM, manifest)?;
        Ok(quality)
    }
}

/// Reads the spool, which lacks the empty frames.
struct SpooledFrames {
    reader: BodyFramesReader,
    /// The number of frames, with the empty ones.
    count: usize,
    /// In ascending order.
    empty_frames: Vec<usize>,
}

impl SpooledFrames {
    fn is_empty_at(&self, frame: usize) -> bool {
        self.empty_frames.binary_search(&frame).is_ok()
    }

    /// Reads the body of a `frame`. An empty frame holds the body before it, or else the first.
    fn read(&mut self, frame: usize) -> Result<BodyFrame> {
        let empty_so_far = self.empty_frames.partition_point(|&empty| empty <= frame);
        self.reader.read(frame.saturating_sub(empty_so_far))
    }
}

/// Returns those metrics that the frames' outlier fractions give.
fn summarise_frames(outlier_fractions: &[Option<f64>]) -> Quality {
    let mut quality = Quality::default();
    let mut histogram = Histogram::default();
    for (frame, fraction) in outlier_fractions.iter().enumerate() {
        let Some(fraction) = *fraction else {
            quality.empty_frames.push(frame);
            continue;
        };
        histogram.add(fraction);
        if fraction > MAX_OUTLIER_FRACTION {
            quality.doubtful_frames.push(frame);
        }
    }
    quality.unexplained_fraction = histogram.summary();
    quality
}

/// Returns for each joint whether it is out of view, as the legs are for stations that see from the
/// waist up.
fn find_unseen_joints(template: &ActorModel) -> Vec<bool> {
    let lowest = template
        .mesh
        .vertices
        .iter()
        .map(|vertex| vertex.z)
        .fold(f64::MAX, f64::min);
    template
        .skeleton
        .joints
        .iter()
        .map(|joint| joint.rest.z < lowest - OUT_OF_VIEW_DEPTH)
        .collect()
}

/// Writes the measured vertices of each frame. Sets their mean number in `quality`, and the joints'
/// largest excess.
fn write_points(
    path: &Path,
    template: &ActorModel,
    frames: &mut SpooledFrames,
    rate: f64,
    quality: &mut Quality,
) -> Result<()> {
    let mut writer = C3dWriter::create(
        path,
        TrackHeader::new(template.point_labels.clone(), rate, frames.count),
    )?;
    let joint_ranges = JointRange::for_skeleton(&template.skeleton);
    let mut point_count = 0;
    let mut max_excess: f64 = 0.0;

    for frame in 0..frames.count {
        let state = frames.read(frame)?;
        // The root has no limits.
        for (range, rotation) in joint_ranges.iter().zip(&state.pose.rotations).skip(1) {
            max_excess = max_excess.max(range.excess(&range.swing_and_twist(rotation)).amax());
        }

        let points = if frames.is_empty_at(frame) {
            vec![None; template.point_labels.len()]
        } else {
            measured_points(template, &state)
        };
        point_count += points.iter().flatten().count();
        writer.push(&points)?;
    }
    writer.finish()?;

    quality.points_per_frame = point_count as f64 / frames.count as f64;
    // Stored rotations have 32 bits, so further digits would be noise.
    quality.beyond_limits_deg = (max_excess.to_degrees() * 1000.0).round() / 1000.0;
    Ok(())
}

/// Returns the position of each vertex that a scan shows.
fn measured_points(template: &ActorModel, frame: &BodyFrame) -> Vec<Option<Point>> {
    let vertices = template
        .posed_vertices(frame)
        .into_iter()
        .zip(&frame.sources);
    vertices
        .map(|(position, source)| (*source == PointSource::Measured).then_some(position))
        .collect()
}

fn tracking_warnings(quality: &Quality, unfitted_frames: &[usize]) -> Vec<String> {
    let warnings = [
        empty_frames_warning(&quality.empty_frames),
        count_warning(
            unfitted_frames,
            "of those show something that the template does not fit; check `template.frame`",
        ),
        count_warning(
            &quality.doubtful_frames,
            "frame(s) have scans that lie off the template, so a limb may be lost",
        ),
        count_warning(
            &quality.unseen_joints,
            "joint(s) are out of view, and have no places",
        ),
    ];
    warnings.into_iter().flatten().collect()
}
