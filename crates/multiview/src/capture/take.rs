//! Writes the files of one person's take, but for its account and its report.

use std::path::Path;

use nalgebra::Vector3;
use serde_json::{Value, json};

use embercap_core::body::{ActorModel, BodyFrame, PointSource, WholeBody};
use embercap_core::scene::keypoints::{KEYPOINT_COUNT, labels};
use embercap_core::scene::{Mesh, Point, Pose, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, Mean, fraction_of};
use embercap_core::{Result, files};
use embercap_io::c3d::write_c3d;
use embercap_io::csv_table::escape_cell;
use embercap_io::take::{EXPRESSIONS, POINTS};
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::camera_log::{CameraLog, Contribution};
use embercap_solve::pose_interpolation;

use super::pipeline::Remarks;
use crate::solve::PersonFit;

/// Metres from its place on the body beyond which a point is not of it.
const STRAY: f64 = 0.15;
/// Millimetres of mean error beyond which the body is hardly this person's.
const POOR_FIT: f64 = 40.0;

/// A person as a take has them. All is by frame, and then for each keypoint that was detected.
pub struct Performance {
    pub model: ActorModel,
    pub points: Vec<Vec<Option<Point>>>,
    poses: Vec<Pose>,
    expressions: Vec<Vec<f64>>,
    /// From each point on the body at rest to where it is measured; `None` for a gap or a stray.
    offsets: Vec<Vec<Option<Vector3<f64>>>>,
    /// For each point, the frames that have an offset.
    known: Vec<Vec<usize>>,
    is_continuous: bool,
}

impl Performance {
    pub fn of(performer: &mut PersonFit) -> Self {
        let points = performer.smoothed_keypoints();
        let (expressions, poses) = (performer.fit_expressions(&points), performer.poses_with_fingers());
        let (whole, keypoints) = (&performer.model, &performer.observations.keypoints);
        let kept = || keypoints.iter().copied().chain(KEYPOINT_COUNT..whole.mesh.vertices.len());
        let triangles = whole
            .mesh
            .triangles
            .iter()
            .map(|own| own.map(|vertex| vertex - KEYPOINT_COUNT + keypoints.len()))
            .collect();
        let model = ActorModel {
            mesh: Mesh { vertices: kept().map(|vertex| whole.mesh.vertices[vertex]).collect(), triangles },
            influences: kept().map(|vertex| whole.influences[vertex]).collect(),
            point_labels: labels(keypoints),
            skeleton: whole.skeleton.clone(),
            skinning: whole.skinning,
            colours: Vec::new(),
        };
        let offsets_in = |(pose, points): (&Pose, &Vec<Option<Point>>)| {
            let bones = model.bones(pose);
            let offset = |point: usize| {
                Some(bones.unskin(&points[point]?, &model.influences[point]) - model.mesh.vertices[point])
                    .filter(|own| own.norm() < STRAY)
            };
            (0..points.len()).map(offset).collect()
        };
        let offsets: Vec<Vec<_>> = poses.iter().zip(&points).map(offsets_in).collect();
        let known = (0..keypoints.len())
            .map(|point| (0..poses.len()).filter(|&frame| offsets[frame][point].is_some()).collect())
            .collect();
        Self { model, points, poses, expressions, offsets, known, is_continuous: performer.rate.is_some() }
    }

    /// The detail of the points alone. Through a gap, a point's offset changes evenly.
    pub fn frame(&self, frame: usize) -> BodyFrame {
        let between = |point: usize| {
            let (before, after, share) = pose_interpolation::bracketing_frames(&self.known[point], frame)?;
            Some(self.offsets[before][point]?.lerp(&self.offsets[after][point]?, share)).filter(|_| self.is_continuous)
        };
        let of_point = |(point, (offset, place)): (usize, (&Option<Vector3<f64>>, &Option<Point>))| match offset {
            Some(offset) => (*offset, PointSource::Measured),
            None => (
                between(point).unwrap_or_default(),
                if place.is_some() { PointSource::Outlier } else { PointSource::Filled },
            ),
        };
        let (detail, sources) = self.offsets[frame].iter().zip(&self.points[frame]).enumerate().map(of_point).unzip();
        BodyFrame { pose: self.poses[frame].clone(), detail, sources }
    }

    pub fn expression(&self, frame: usize) -> &[f64] {
        self.expressions.get(frame).map_or(&[], Vec::as_slice)
    }
}

/// What each camera gave to the `points`, and the figures of that.
fn credit(performer: &PersonFit, points: &[Vec<Option<Point>>]) -> (CameraLog, Value, Value) {
    let (evidence, mut errors) = (&performer.observations, Histogram::default());
    let (mut log, mut means) =
        (CameraLog::new(evidence.cameras.to_vec()), vec![Mean::default(); evidence.cameras.len()]);
    for (frame, points) in points.iter().enumerate() {
        let mut contributions = vec![Contribution::default(); means.len()];
        for (&keypoint, point) in evidence.keypoints.iter().zip(points) {
            for sight in evidence.rays(frame, keypoint) {
                let (camera, own) = (sight.camera, &mut contributions[sight.camera]);
                let error = || {
                    Some(
                        (evidence.cameras[camera].project(&point.filter(|point| sight.is_inlier(point))?)?
                            - evidence.views[frame][camera].as_ref()?.get(keypoint)?.pixel)
                            .norm(),
                    )
                };
                own.labelled += 1;
                if let Some(error) = error() {
                    errors.add(error);
                    [&mut own.errors, &mut means[camera]].into_iter().for_each(|mean| mean.add(error));
                }
            }
        }
        log.frames.push(contributions);
    }
    let by_camera = evidence
        .cameras
        .iter()
        .zip(means)
        .map(|(camera, own)| (camera.name.clone(), json!({ "used": own.count, "reprojection_px": own.value() })));
    (log, json!(errors.summary()), by_camera.collect())
}

/// So many frames of the recording are `skipped` before the take. Adds the figures and the warnings to `take`.
pub fn write_performance(
    folder: &Path,
    body: &WholeBody,
    (performer, remarks): (&mut PersonFit, Remarks),
    skipped: usize,
    take: &mut TakeManifest,
) -> Result<CameraLog> {
    let performance = Performance::of(performer);
    let Performance { model, points, .. } = &performance;
    write_c3d(
        &folder.join(POINTS),
        TrackHeader { skipped_frames: skipped, ..TrackHeader::new(model.point_labels.clone(), take.rate, take.frames) },
        points,
    )?;
    take.warnings.extend(remarks.warnings);
    let has_face = performance.expressions.iter().any(|amounts| !amounts.is_empty());
    if has_face {
        let row = |frame: usize| {
            let amounts = (0..body.expressions.len())
                .map(|own| format!(",{:.3}", performance.expression(frame).get(own).unwrap_or(&0.0)));
            format!("{frame}{}\n", String::from_iter(amounts))
        };
        let headings = format!(
            "frame,{}\n",
            Vec::from_iter(body.expression_names().iter().map(|name| escape_cell(name))).join(",")
        );
        files::write_parts(&folder.join(EXPRESSIONS), [headings].into_iter().chain((0..take.frames).map(row)).map(Ok))?;
    }
    let mut writer =
        BodyWriter::create(folder, model, if has_face { model.mesh.vertices.len() } else { model.point_labels.len() })?;
    for (index, measured) in points.iter().enumerate() {
        let mut frame = performance.frame(index);
        if has_face {
            frame.detail.extend(&body.expression_displacements(performance.expression(index))[KEYPOINT_COUNT..]);
        }
        writer.push(&frame, measured)?;
    }
    let unposed = Vec::from_iter(
        performer.unposed_frames.iter().copied().filter(|frame| remarks.bridged.binary_search(frame).is_err()),
    );
    let (body, (mut log, reprojection, cameras)) =
        (writer.finish(&unposed, &[], POOR_FIT, take)?, credit(performer, points));
    log.stills = remarks.stills;
    take.quality = json!({
        "points_per_frame": points.iter().flatten().flatten().count() as f64 / take.frames as f64,
        "reprojection_px": reprojection,
        "cameras": cameras,
        "disagreeing_cameras": remarks.dissenters,
        "height_m": model.height(),
        "planted_share": fraction_of(performer.foot_contacts.iter().filter(|own| !own.is_empty()).count(), take.frames),
        "cloud_frames": performer.cloud_matches.iter().filter(|own| !own.is_empty()).count(),
        "bridged_frames": remarks.bridged,
        "body": body,
    });
    Ok(log)
}
