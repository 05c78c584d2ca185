//! Keeps what is tracked, and writes the files of its take.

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
use embercap_pipeline::remarks::{counted, nobody_in};

use crate::solve::TrackedScanFrame;

/// The frames wait here until the template has its colours.
const SPOOL: &str = ".tracked-surfaces";
/// Millimetres of mean error beyond which the template is hardly this person's.
const POOR_FIT: f64 = 10.0;
/// The share of a frame's scans that may lie off the template without a warning.
const UNEXPLAINED: f64 = 0.05;
/// Metres below the template from which a joint is out of view.
const OUT_OF_VIEW: f64 = 0.1;

pub struct Recorder {
    folder: PathBuf,
    spool: BodyFramesWriter,
    /// By frame: the share of the scans that lies off the template, or `None` where nobody is.
    unexplained: Vec<Option<f64>>,
    /// The frames whose scans show something that the template does not fit.
    unfitted: Vec<usize>,
}

fn measured(model: &ActorModel, frame: &BodyFrame) -> Vec<Option<Point>> {
    model
        .posed_vertices(frame)
        .into_iter()
        .zip(&frame.sources)
        .map(|(place, source)| (*source == PointSource::Measured).then_some(place))
        .collect()
}

impl Recorder {
    /// The take begins with so many `empty` frames.
    pub fn create(folder: &Path, model: &ActorModel, empty: usize) -> Result<Self> {
        let spool = BodyFramesWriter::create(&folder.join(SPOOL), model, model.mesh.vertices.len())?;
        Ok(Self { folder: folder.to_owned(), spool, unexplained: vec![None; empty], unfitted: Vec::new() })
    }

    /// Whether nobody was found.
    pub fn is_empty(&self) -> bool {
        self.unexplained.iter().all(Option::is_none)
    }

    pub fn push(&mut self, tracked: Option<TrackedScanFrame>, has_someone: bool) -> Result<()> {
        self.unfitted.extend((tracked.is_none() && has_someone).then_some(self.unexplained.len()));
        self.unexplained.push(tracked.as_ref().map(|own| own.outlier_fraction));
        tracked.map_or(Ok(()), |own| self.spool.push(&own.frame))
    }

    pub fn write(self, model: &ActorModel, take: &mut TakeManifest) -> Result<()> {
        let Self { folder, spool, unexplained, unfitted } = self;
        let frames_that = |are: &dyn Fn(Option<f64>) -> bool| {
            Vec::from_iter((0..unexplained.len()).filter(|&own| are(unexplained[own])))
        };
        let (empty, doubtful) = (frames_that(&|own| own.is_none()), frames_that(&|own| own > Some(UNEXPLAINED)));
        spool.finish()?;
        let mut bodies = BodyFramesReader::open(&folder.join(SPOOL), model)?;
        // An empty frame holds the body before it, or else the first.
        let record = |frame: usize| {
            (frame - empty.partition_point(|own| *own < frame))
                .saturating_sub(usize::from(unexplained[frame].is_none()))
        };
        let mut points = C3dWriter::create(
            &folder.join(POINTS),
            TrackHeader::new(model.point_labels.clone(), take.rate, unexplained.len()),
        )?;
        let (ranges, mut count, mut excess, mut shares) =
            (JointRange::for_skeleton(&model.skeleton), 0, 0.0, Histogram::default());
        for (frame, share) in unexplained.iter().enumerate() {
            let body = bodies.read(record(frame))?;
            let places = share.map_or(vec![None; model.point_labels.len()], |_| measured(model, &body));
            let beyond = ranges
                .iter()
                .zip(&body.pose.rotations)
                .skip(1)
                .map(|(range, own)| range.excess(&range.swing_and_twist(own)).amax());
            (count, excess) = (count + places.iter().flatten().count(), beyond.fold(excess, f64::max));
            share.iter().for_each(|own| shares.add(*own));
            points.push(&places)?;
        }
        points.finish()?;
        let lowest = model.mesh.vertices.iter().map(|own| own.z).fold(f64::MAX, f64::min);
        let unseen = Vec::from_iter(model.skeleton.joints.iter().map(|joint| joint.rest.z < lowest - OUT_OF_VIEW));
        let unseen_names =
            Vec::from_iter(model.skeleton.joints.iter().zip(&unseen).filter(|own| *own.1).map(|own| &own.0.name));
        let mut writer = BodyWriter::create(&folder, model, model.mesh.vertices.len())?.of_scans(unseen);
        for (frame, share) in unexplained.iter().enumerate() {
            let body = bodies.read(record(frame))?;
            match share {
                Some(_) => writer.push(&body, &measured(model, &body))?,
                None => writer.push_nobody(body)?,
            }
        }
        files::remove_if_present(&folder.join(SPOOL))?;
        take.frames = unexplained.len();
        take.quality = json!({
            "points_per_frame": count as f64 / take.frames as f64,
            "unexplained_share": shares.summary(),
            // Stored rotations have 32 bits.
            "beyond_limits_deg": (excess.to_degrees() * 1000.0).round() / 1000.0,
            "unseen_joints": unseen_names,
            "empty_frames": empty,
            "doubtful_frames": doubtful,
        });
        let remarks = [
            nobody_in(&empty),
            counted(&unfitted, "of those show something that the template does not fit; check `template.frame`"),
            counted(&doubtful, "frame(s) have scans that lie off the template, so a limb may be lost"),
            counted(&unseen_names, "joint(s) are out of view, and have no places"),
        ];
        take.warnings.extend(remarks.into_iter().flatten());
        take.quality["body"] = writer.finish(&[], &[], POOR_FIT, take)?;
        Ok(())
    }
}
