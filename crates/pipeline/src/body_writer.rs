//! Writes the files of a take that every method makes from a moving body, and warns of what was not
//! measured.

use std::ops::Range;
use std::path::{Path, PathBuf};

use nalgebra::Vector3;

use embercap_core::Result;
use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::{Point, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_io::actor::write_actor;
use embercap_io::body_frames::BodyFramesWriter;
use embercap_io::c3d::{C3dReader, C3dWriter};
use embercap_io::take::{self, TakeBody};
use embercap_io::{bvh, glb};

use crate::BodyQuality;
use crate::loose_points::{BoneAttachment, OutlierPositions};
use crate::warnings::count_warning;

/// An actor whose height in metres is outside this range suggests a wrong unit.
const USUAL_HEIGHTS: Range<f64> = 1.1..2.2;
/// The hips point along an axis throughout if their mean up direction has a larger component than
/// this along it.
const ALONG_AXIS_THRESHOLD: f64 = 0.9;

/// Writes a take's body a frame at a time, and at the end the files that are derived from it.
pub struct BodyWriter<'a> {
    folder: PathBuf,
    model: &'a ActorModel,
    frames: BodyFramesWriter,
    joints: C3dWriter,
    /// For a scanned actor, whether each joint is out of view.
    unseen_joints: Option<Vec<bool>>,
    statistics: BodyStatistics,
}

/// What is gathered about the fit while the frames are written.
struct BodyStatistics {
    /// The distances from the skinned model to the measured points.
    errors_mm: Histogram,
    counts_by_point: Vec<MeasurementCounts>,
    outliers: OutlierPositions,
    /// The sum of the hips' up directions.
    up_sum: Vector3<f64>,
}

/// The numbers of frames in which a point was measured.
#[derive(Clone, Copy, Default)]
struct MeasurementCounts {
    on_body: usize,
    off_body: usize,
}

impl<'a> BodyWriter<'a> {
    /// Starts the body in a `folder` that has the take's measured points, which are those of the
    /// `model`. In each frame, the first `detail_vertex_count` vertices have detail.
    pub fn create(
        folder: &Path,
        model: &'a ActorModel,
        detail_vertex_count: usize,
    ) -> Result<Self> {
        let points_header = C3dReader::open(&folder.join(take::POINTS))?.header;
        let joints_header = TrackHeader {
            labels: model.skeleton.joint_names(),
            ..points_header
        };
        Ok(Self {
            folder: folder.to_owned(),
            model,
            frames: BodyFramesWriter::create(
                &folder.join(take::BODY_FRAMES),
                model,
                detail_vertex_count,
            )?,
            joints: C3dWriter::create(&folder.join(take::JOINTS), joints_header)?,
            unseen_joints: None,
            statistics: BodyStatistics {
                errors_mm: Histogram::default(),
                counts_by_point: vec![MeasurementCounts::default(); model.point_labels.len()],
                outliers: OutlierPositions::default(),
                up_sum: Vector3::zeros(),
            },
        })
    }

    /// Makes it a writer for a scanned actor, whose `unseen_joints` get no positions.
    ///
    /// No scanner sees the soles or the crown, so there is no warning of points that are never
    /// seen.
    pub fn for_scanned_actor(self, unseen_joints: Vec<bool>) -> Self {
        Self {
            unseen_joints: Some(unseen_joints),
            ..self
        }
    }

    /// Adds a frame of the body, with the points that were `measured` in it.
    pub fn push(&mut self, frame: &BodyFrame, measured: &[Option<Point>]) -> Result<()> {
        let bones = self.model.bones(&frame.pose);
        let statistics = &mut self.statistics;
        for (point, (&source, position)) in frame.sources.iter().zip(measured).enumerate() {
            let Some(position) = position else { continue };
            if source == PointSource::Outlier {
                statistics.counts_by_point[point].off_body += 1;
                statistics.outliers.add(point, position, &bones);
            } else {
                statistics.counts_by_point[point].on_body += 1;
            }
        }
        for (_, metres) in self.model.skinning_errors(frame) {
            statistics.errors_mm.add(1000.0 * metres);
        }
        statistics.up_sum += frame.pose.rotations[0] * Vector3::z();

        let is_seen = |joint: usize| {
            self.unseen_joints
                .as_ref()
                .is_none_or(|unseen| !unseen[joint])
        };
        let joints: Vec<Option<Point>> = bones
            .joints
            .into_iter()
            .enumerate()
            .map(|(joint, position)| is_seen(joint).then_some(position))
            .collect();
        self.joints.push_with_measured(&joints, |_| false)?;
        self.frames.push(frame)
    }

    /// Adds one of the take's `empty_frames`. It has no joints, but `body.bin` needs a body that is
    /// `held` there.
    pub fn push_empty_frame(&mut self, held: BodyFrame) -> Result<()> {
        self.joints
            .push(&vec![None; self.model.skeleton.joints.len()])?;
        self.frames.push(&BodyFrame {
            sources: vec![PointSource::Filled; self.model.point_labels.len()],
            ..held
        })
    }

    /// Writes the actor model, the filled points, the motion and the animated mesh, and adds
    /// warnings to the `manifest`.
    ///
    /// The `unposed_frames` had too few points for a pose, and the `unplaced_points` are not on the
    /// mesh. A mean error above `poor_fit_mm` suggests that the model is not this actor's.
    pub fn finish(
        self,
        unposed_frames: &[usize],
        unplaced_points: &[usize],
        poor_fit_mm: f64,
        manifest: &mut TakeManifest,
    ) -> Result<BodyQuality> {
        let Self {
            folder,
            model,
            frames,
            joints,
            unseen_joints,
            statistics,
        } = self;
        write_actor(&folder.join(take::ACTOR), model)?;
        joints.finish()?;
        frames.finish()?;

        let mut body = TakeBody::open(&folder, manifest)?;
        write_filled_points(
            &folder,
            &mut body,
            &statistics.loose_point_attachments(manifest.frames),
        )?;
        bvh::write(&folder.join(take::MOTION), &body.motion()?)?;
        let glb_error_mm = glb::write(&folder.join(take::GLB), &mut body)?;

        let occupied_frames = manifest.frames - body.empty_frames.len();
        let counts = &statistics.counts_by_point;
        let is_scanned = unseen_joints.is_some();
        let quality = BodyQuality {
            vertices: model.mesh.vertices.len(),
            triangles: model.mesh.triangles.len(),
            fit_mm: statistics.errors_mm.summary(),
            filled_fraction: statistics.filled_fraction(occupied_frames),
            glb_error_mm,
            filled_frames: unposed_frames.to_vec(),
            never_seen: labels_where(model, |point| {
                !is_scanned && counts[point].on_body + counts[point].off_body == 0
            }),
            unplaced: labels_where(model, |point| unplaced_points.contains(&point)),
            outliers: labels_where(model, |point| {
                counts[point].off_body > 0 && !unplaced_points.contains(&point)
            }),
            learning_fit_mm: None,
        };

        let mean_up = statistics.up_sum / occupied_frames as f64;
        manifest.warnings.extend(gap_warnings(&quality));
        manifest
            .warnings
            .extend(poor_fit_warning(&quality, poor_fit_mm));
        manifest.warnings.extend(height_warning(model));
        manifest.warnings.extend(up_axis_warning(mean_up));
        Ok(quality)
    }
}

impl BodyStatistics {
    /// Returns, for each point that is loose, the bone that fills its gaps.
    fn loose_point_attachments(&self, frame_count: usize) -> Vec<Option<BoneAttachment>> {
        let attachment = |(point, counts): (usize, &MeasurementCounts)| {
            if counts.on_body == 0 {
                self.outliers.attachment(point, frame_count)
            } else {
                None
            }
        };
        self.counts_by_point
            .iter()
            .enumerate()
            .map(attachment)
            .collect()
    }

    fn filled_fraction(&self, occupied_frames: usize) -> Option<f64> {
        let total = occupied_frames * self.counts_by_point.len();
        let outlier_count: usize = self
            .counts_by_point
            .iter()
            .map(|counts| counts.off_body)
            .sum();
        fraction_of(total - self.errors_mm.count() - outlier_count, total)
    }
}

fn labels_where(model: &ActorModel, is_wanted: impl Fn(usize) -> bool) -> Vec<String> {
    let labels = &model.point_labels;
    (0..labels.len())
        .filter(|&point| is_wanted(point))
        .map(|point| labels[point].clone())
        .collect()
}

/// Returns the warnings about frames and points that the body does not take from measurements.
fn gap_warnings(quality: &BodyQuality) -> impl Iterator<Item = String> {
    let warnings = [
        count_warning(
            &quality.filled_frames,
            "frame(s) have too few points on the body for a pose, and are filled in whole",
        ),
        count_warning(
            &quality.never_seen,
            "point(s) are never seen, and are filled in throughout",
        ),
        count_warning(
            &quality.unplaced,
            "point(s) have no place on the actor model, which saw nothing next to them",
        ),
        count_warning(
            &quality.outliers,
            "point(s) stray from the body at times; the point files keep them, the mesh does not",
        ),
    ];
    warnings.into_iter().flatten()
}

fn poor_fit_warning(quality: &BodyQuality, poor_fit_mm: f64) -> Option<String> {
    let error_mm = quality.fit_mm?.mean;
    (error_mm > poor_fit_mm)
        .then(|| format!("the model misses the points by {error_mm:.0} mm on average; check that it is this actor's"))
}

fn height_warning(model: &ActorModel) -> Option<String> {
    // A template from the waist up has legs in its skeleton alone.
    let sole_height = model
        .skeleton
        .joints
        .iter()
        .map(|joint| joint.rest.z)
        .fold(f64::MAX, f64::min);
    let height = model
        .mesh
        .vertices
        .iter()
        .map(|vertex| vertex.z - sole_height)
        .fold(model.height(), f64::max);
    (!USUAL_HEIGHTS.contains(&height)).then(|| {
        format!("the actor is {height:.2} m tall; check the unit, or the scale of the calibration")
    })
}

fn up_axis_warning(mean_up: Vector3<f64>) -> Option<String> {
    let lies_along_y = mean_up.y.abs() > ALONG_AXIS_THRESHOLD;
    let is_upside_down = -mean_up.z > ALONG_AXIS_THRESHOLD;
    (lies_along_y || is_upside_down)
        .then(|| "the actor lies along Y or is upside down throughout; check the input's up axis (`--up`)".into())
}

/// Writes the measured points, with each gap filled from its point's attachment to a bone, or else
/// from the mesh.
fn write_filled_points(
    folder: &Path,
    body: &mut TakeBody,
    attachments: &[Option<BoneAttachment>],
) -> Result<()> {
    let points = C3dReader::open(&folder.join(take::POINTS))?;
    let mut writer = C3dWriter::create(&folder.join(take::FILLED_POINTS), points.header.clone())?;
    for (index, measured) in points.enumerate() {
        let measured = measured?;
        let frame = body.frames.read(index)?;
        let bones = body.model.bones(&frame.pose);
        let vertices = body.model.posed_vertices(&frame);
        let has_actor = body.empty_frames.binary_search(&index).is_err();

        let estimate = |point: usize| match attachments[point] {
            Some(BoneAttachment {
                bone,
                rest_position,
            }) => bones.transform_point(bone, &rest_position),
            None => vertices[point],
        };
        let filled: Vec<Option<Point>> = (0..measured.len())
            .map(|point| measured[point].or_else(|| has_actor.then(|| estimate(point))))
            .collect();
        writer.push_with_measured(&filled, |point| measured[point].is_some())?;
    }
    writer.finish()
}
