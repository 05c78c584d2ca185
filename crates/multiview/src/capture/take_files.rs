//! Writes the points, the expressions and the body of one person's take, and measures their
//! quality.

use std::iter;
use std::path::Path;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::KEYPOINT_COUNT;
use embercap_core::scene::{Point, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, Mean, fraction_of};
use embercap_core::{Result, files};
use embercap_io::c3d::write_c3d;
use embercap_io::csv_table::escape_cell;
use embercap_io::take::{EXPRESSIONS, POINTS};
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::camera_log::{CameraContribution, CameraLog};
use embercap_pipeline::{BodyQuality, OrderedMap};
use embercap_solve::rays::WeightedRay;

use super::scene_fit::FittedPerson;
use crate::capture::captured_person::CapturedPerson;
use crate::solve::KeypointObservations;
use crate::{CameraQuality, Quality};

/// Beyond this mean error, in millimetres, the body is hardly this person's.
const POOR_FIT_MM: f64 = 40.0;

/// Writes a person's files but for the manifest and the report. Adds their quality and warnings to
/// the `manifest`.
///
/// `skipped_frames` is the number of frames that the recording has before the take.
pub fn write_person(
    folder: &Path,
    body: &WholeBody,
    person: FittedPerson,
    skipped_frames: usize,
    manifest: &mut TakeManifest,
) -> Result<CameraLog> {
    let _span = tracing::info_span!("writing a person");
    let FittedPerson {
        mut fit,
        warnings,
        disagreeing_cameras,
        stills,
        bridged_frames,
    } = person;
    let captured = CapturedPerson::new(&mut fit);
    let CapturedPerson { model, points, .. } = &captured;
    manifest.warnings.extend(warnings);

    let mut header = TrackHeader::new(model.point_labels.clone(), manifest.rate, manifest.frames);
    header.skipped_frames = skipped_frames;
    write_c3d(&folder.join(POINTS), header, points)?;
    if captured.has_face() {
        write_expressions(&folder.join(EXPRESSIONS), body, &captured, manifest.frames)?;
    }
    let mut unposed_frames = fit.unposed_frames.clone();
    unposed_frames.retain(|frame| bridged_frames.binary_search(frame).is_err());
    let body_quality = write_body(folder, body, &captured, &unposed_frames, manifest)?;

    let reprojection = Reprojection::measure(&fit.observations, points);
    let planted_frames = fit
        .foot_contacts
        .iter()
        .filter(|contacts| !contacts.is_empty())
        .count();
    manifest.quality = serde_json::to_value(Quality {
        points_per_frame: points.iter().flatten().flatten().count() as f64 / manifest.frames as f64,
        reprojection_px: reprojection.errors.summary(),
        cameras: reprojection.camera_qualities(),
        disagreeing_cameras,
        height_m: model.height(),
        planted_fraction: fraction_of(planted_frames, manifest.frames),
        cloud_frames: fit
            .cloud_matches
            .iter()
            .filter(|matches| !matches.is_empty())
            .count(),
        bridged_frames,
        body: body_quality,
        frame_offsets: None,
    })?;

    let mut log = reprojection.log;
    log.stills = stills;
    Ok(log)
}

/// Writes a table with the amount of each expression in each frame.
fn write_expressions(
    path: &Path,
    body: &WholeBody,
    captured: &CapturedPerson,
    frame_count: usize,
) -> Result<()> {
    let names: Vec<_> = body
        .expression_names()
        .iter()
        .map(|name| escape_cell(name))
        .collect();
    let heading = format!("frame,{}\n", names.join(","));
    let row = |frame: usize| {
        let amounts = captured.expression(frame);
        let cells: String = (0..body.expressions.len())
            .map(|index| format!(",{:.3}", amounts.get(index).unwrap_or(&0.0)))
            .collect();
        format!("{frame}{cells}\n")
    };
    files::write_parts(
        path,
        iter::once(heading).chain((0..frame_count).map(row)).map(Ok),
    )
}

/// Writes the actor model and its frames. With a face, every vertex has an offset; without one,
/// only the points.
fn write_body(
    folder: &Path,
    body: &WholeBody,
    captured: &CapturedPerson,
    unposed_frames: &[usize],
    manifest: &mut TakeManifest,
) -> Result<BodyQuality> {
    let model = &captured.model;
    let has_face = captured.has_face();
    let offset_count = if has_face {
        model.mesh.vertices.len()
    } else {
        model.point_labels.len()
    };

    let mut writer = BodyWriter::create(folder, model, offset_count)?;
    for (frame, measured) in captured.points.iter().enumerate() {
        let mut body_frame = captured.body_frame(frame);
        if has_face {
            let displacements = body.expression_displacements(captured.expression(frame));
            body_frame.detail.extend(&displacements[KEYPOINT_COUNT..]);
        }
        writer.push(&body_frame, measured)?;
    }
    writer.finish(unposed_frames, &[], POOR_FIT_MM, manifest)
}

/// The distances, in pixels, from the triangulated points to the detections that agree with them.
struct Reprojection {
    errors: Histogram,
    errors_by_camera: Vec<Mean>,
    /// What each camera contributed to each frame.
    log: CameraLog,
}

impl Reprojection {
    fn measure(
        observations: &KeypointObservations,
        points_by_frame: &[Vec<Option<Point>>],
    ) -> Self {
        let camera_count = observations.cameras.len();
        let mut errors = Histogram::default();
        let mut errors_by_camera = vec![Mean::default(); camera_count];
        let mut log = CameraLog::new(observations.cameras.to_vec());

        for (frame, points) in points_by_frame.iter().enumerate() {
            let mut contributions = vec![CameraContribution::default(); camera_count];
            for (&keypoint, &point) in observations.keypoints.iter().zip(points) {
                for ray in observations.rays(frame, keypoint) {
                    let contribution = &mut contributions[ray.camera];
                    contribution.labelled += 1;
                    if let Some(error) = inlier_error(observations, frame, keypoint, &ray, point) {
                        errors.add(error);
                        errors_by_camera[ray.camera].add(error);
                        contribution.errors.add(error);
                    }
                }
            }
            log.frames.push(contributions);
        }
        Self {
            errors,
            errors_by_camera,
            log,
        }
    }

    fn camera_qualities(&self) -> OrderedMap<CameraQuality> {
        let mut qualities = OrderedMap::default();
        for (camera, errors) in self.log.cameras.iter().zip(&self.errors_by_camera) {
            qualities.insert(
                camera.name.clone(),
                CameraQuality {
                    used: errors.count,
                    reprojection_px: errors.value(),
                },
            );
        }
        qualities
    }
}

/// Returns the reprojection error of a keypoint's `point` in the camera of a `ray`, if that ray is
/// an inlier.
fn inlier_error(
    observations: &KeypointObservations,
    frame: usize,
    keypoint: usize,
    ray: &WeightedRay,
    point: Option<Point>,
) -> Option<f64> {
    let point = point.filter(|point| ray.is_inlier(point))?;
    let projected = observations.cameras[ray.camera].project(&point)?;
    let detected = observations.views[frame][ray.camera]
        .as_ref()?
        .get(keypoint)?
        .pixel;
    Some((projected - detected).norm())
}
