//! The last stage: smooths the tracked frames, and writes the files of their take.

use std::collections::BTreeSet;
use std::path::Path;

use nalgebra::Vector3;

use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::keypoints::{Detection, is_rigid_keypoint, labels};
use embercap_core::scene::{Colour, Mesh, Point, Pose, Rig, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, Mean};
use embercap_core::{Result, files};
use embercap_io::body_frames::BodyFramesReader;
use embercap_io::c3d::write_c3d;
use embercap_io::ply::write_mesh;
use embercap_io::rig::write_rig;
use embercap_io::take::{POINTS, RIG, TEMPLATE};
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::camera_log::{CameraContribution, CameraLog};
use embercap_pipeline::warnings::{count_warning, empty_frames_warning};

use super::recorder::{RecordedFrame, TrackRecorder};
use super::tracking::TrackedVideo;
use crate::solve::{ActorTemplate, SilhouetteSource};
use crate::{MaterialCounts, Quality, SilhouetteOverlap, SilhouetteQuality};

/// The metres from its site on the body beyond which a keypoint is an outlier.
const OUTLIER_DISTANCE: f64 = 0.15;
/// The mean error beyond which the body is hardly this person's.
const POOR_FIT_MM: f64 = 50.0;
/// The overlap below which the silhouettes or the template are hardly this actor's.
const POOR_OVERLAP: f64 = 0.7;
/// The weight of the frames before and after together, as in the paper's stencil.
const NEIGHBOUR_WEIGHT: f64 = 0.3;

/// The take's poses and measured points, in its world.
struct Motion {
    poses: Vec<Option<Pose>>,
    /// The points by frame, then by keypoint.
    points: Vec<Vec<Option<Point>>>,
    reprojection_errors: Histogram,
}

/// A keypoint on its ray, at the depth of its site on the body.
#[derive(Clone)]
struct MeasuredKeypoint {
    /// The position in the camera's axes.
    position: Point,
    /// The distance from the site's projection, in the full-size image.
    error_px: f64,
}

/// Writes a take's files but for its manifest, camera log and report, and completes the `manifest`.
///
/// With `smooth`, each frame is filtered with the two beside it. Returns the camera's log.
pub fn write_take_files(
    folder: &Path,
    tracked: TrackedVideo,
    smooth: bool,
    manifest: &mut TakeManifest,
) -> Result<CameraLog> {
    let _span = tracing::info_span!("writing the take");
    let TrackedVideo {
        recorder,
        template,
        colours,
        mut log,
        skipped_frames,
        warnings,
    } = tracked;
    let keypoints = detected_rigid_keypoints(&recorder.frames);
    let model = take_model(&template, &keypoints, &colours);
    let motion = measure_motion(&recorder, &model, &keypoints, smooth, &mut log);

    let mut quality = measure_quality(&recorder, &motion, &model, &template);
    manifest.frames = motion.poses.len();
    manifest.warnings.extend(warnings);
    manifest
        .warnings
        .extend(tracking_warnings(&recorder, &quality));

    let header = TrackHeader {
        skipped_frames,
        ..TrackHeader::new(model.point_labels.clone(), manifest.rate, manifest.frames)
    };
    write_c3d(&folder.join(POINTS), header, &motion.points)?;
    let mut rig = Rig::new(log.cameras.clone());
    rig.rate = Some(manifest.rate);
    write_rig(&folder.join(RIG), &rig)?;
    write_template(&folder.join(TEMPLATE), &template)?;

    recorder.surfaces.finish()?;
    let surfaces = BodyFramesReader::open(&recorder.surfaces_path, &template.model)?;
    let mut writer = BodyWriter::create(folder, &model, model.mesh.vertices.len())?;
    BodySource {
        frames: &recorder.frames,
        surfaces,
        model: &model,
        motion: &motion,
        smooth,
    }
    .write(&mut writer)?;
    files::remove_if_present(&recorder.surfaces_path)?;

    // The body's files are made by reading the take, which needs to know its empty frames.
    manifest.quality = serde_json::to_value(&quality)?;
    quality.body = Some(writer.finish(&[], &[], POOR_FIT_MM, manifest)?);
    manifest.quality = serde_json::to_value(quality)?;
    Ok(log)
}

/// Returns the keypoints that move with the joints alone and are detected in any frame, in
/// ascending order.
fn detected_rigid_keypoints(frames: &[Option<RecordedFrame>]) -> Vec<usize> {
    let detections = frames
        .iter()
        .flatten()
        .filter_map(|frame| frame.keypoints.as_ref());
    let detected: BTreeSet<usize> = detections
        .flat_map(Detection::points)
        .map(|(keypoint, _)| keypoint)
        .collect();
    detected
        .into_iter()
        .filter(|&keypoint| is_rigid_keypoint(keypoint))
        .collect()
}

/// Returns the template as a take stores it: the sites of the `keypoints` first, and then the
/// surface in `colours`.
fn take_model(template: &ActorTemplate, keypoints: &[usize], colours: &[Colour]) -> ActorModel {
    let surface = &template.model;
    let sites = || {
        keypoints
            .iter()
            .map(|&keypoint| &template.landmarks.keypoints[keypoint])
    };

    let mut mesh = Mesh {
        vertices: sites().map(|site| site.rest).collect(),
        triangles: Vec::new(),
    };
    mesh.append(&surface.mesh);
    ActorModel {
        mesh,
        influences: sites()
            .map(|site| site.influences)
            .chain(surface.influences.iter().copied())
            .collect(),
        point_labels: labels(keypoints),
        colours: sites()
            .map(|_| Colour::zeros())
            .chain(colours.iter().copied())
            .collect(),
        ..surface.clone()
    }
}

/// Writes the template's mesh: in the scan's pose, axes and unit if it has a scan.
fn write_template(path: &Path, template: &ActorTemplate) -> Result<()> {
    let mut mesh = template.model.mesh.clone();
    if !template.scan_vertices.is_empty() {
        mesh.vertices = template.scan_vertices.clone();
    }
    write_mesh(path, &mesh, &template.model.colours, &template.materials)
}

/// Returns the frames before and after a frame, if the actor is in both.
fn neighbours(frames: &[Option<RecordedFrame>], frame: usize) -> Option<[&RecordedFrame; 2]> {
    let before = frames[frame.checked_sub(1)?].as_ref()?;
    let after = frames.get(frame + 1)?.as_ref()?;
    Some([before, after])
}

/// Smooths the poses, places the keypoints in space, and adds their errors to the camera's `log`.
fn measure_motion(
    recorder: &TrackRecorder,
    model: &ActorModel,
    keypoints: &[usize],
    smooth: bool,
    log: &mut CameraLog,
) -> Motion {
    let world_from_camera = log.cameras[0].camera_from_world.inverse();
    let mut motion = Motion {
        poses: Vec::new(),
        points: Vec::new(),
        reprojection_errors: Histogram::default(),
    };

    for (frame, recorded) in recorder.frames.iter().enumerate() {
        let Some(recorded) = recorded else {
            log.frames.push(vec![CameraContribution::default()]);
            motion.points.push(vec![None; keypoints.len()]);
            motion.poses.push(None);
            continue;
        };

        let pose = match neighbours(&recorder.frames, frame) {
            Some([before, after]) if smooth => recorded
                .pose
                .interpolate(&before.pose.interpolate(&after.pose, 0.5), NEIGHBOUR_WEIGHT),
            _ => recorded.pose.clone(),
        };
        let measured = match &recorded.keypoints {
            Some(detection) => measure_keypoints(recorder, model, keypoints, &pose, detection),
            None => vec![None; keypoints.len()],
        };

        let mut contribution = CameraContribution::default();
        for keypoint in measured.iter().flatten() {
            contribution.labelled += 1;
            contribution.errors.add(keypoint.error_px);
            motion.reprojection_errors.add(keypoint.error_px);
        }
        log.frames.push(vec![contribution]);
        motion.points.push(
            measured
                .into_iter()
                .map(|keypoint| Some(world_from_camera * keypoint?.position))
                .collect(),
        );
        motion
            .poses
            .push(Some(pose.transformed(&world_from_camera)));
    }
    motion
}

/// Measures each of the `keypoints` that a detection has. Their sites are the model's first
/// vertices.
fn measure_keypoints(
    recorder: &TrackRecorder,
    model: &ActorModel,
    keypoints: &[usize],
    pose: &Pose,
    detection: &Detection,
) -> Vec<Option<MeasuredKeypoint>> {
    let camera = &recorder.camera;
    let bones = model.bones(pose);
    let measure = |(vertex, &keypoint): (usize, &usize)| {
        let site = bones.skin(&model.mesh.vertices[vertex], &model.influences[vertex]);
        let pixel = detection.get(keypoint)?.pixel;
        Some(MeasuredKeypoint {
            position: Point::from(camera.unproject(&pixel)?.push(1.0) * site.z),
            error_px: (camera.project(&site)? - pixel).norm() * recorder.downscale as f64,
        })
    };
    keypoints.iter().enumerate().map(measure).collect()
}

/// Returns the take's quality, but for that of the body.
fn measure_quality(
    recorder: &TrackRecorder,
    motion: &Motion,
    model: &ActorModel,
    template: &ActorTemplate,
) -> Quality {
    let mut empty_frames = Vec::new();
    let mut carried_frames = Vec::new();
    for (frame, recorded) in recorder.frames.iter().enumerate() {
        match recorded {
            None => empty_frames.push(frame),
            Some(RecordedFrame {
                keypoints: None, ..
            }) => carried_frames.push(frame),
            Some(_) => {}
        }
    }

    let overlap_with = |source: SilhouetteSource| {
        let mean = recorder.overlaps.get(&source)?;
        Some(SilhouetteOverlap {
            frames: mean.count,
            overlap: mean.value(),
        })
    };
    let point_count = motion.points.iter().flatten().flatten().count();
    Quality {
        points_per_frame: point_count as f64 / motion.poses.len() as f64,
        reprojection_px: motion.reprojection_errors.summary(),
        silhouettes: SilhouetteQuality {
            masks: overlap_with(SilhouetteSource::Masks),
            background: overlap_with(SilhouetteSource::Background),
            colours: overlap_with(SilhouetteSource::Colours),
        },
        height_m: model.height(),
        materials: MaterialCounts::count(&template.materials),
        empty_frames,
        carried_frames,
        body: None,
    }
}

/// Warns of frames without the actor or without keypoints, and of doubtful silhouettes.
fn tracking_warnings(recorder: &TrackRecorder, quality: &Quality) -> Vec<String> {
    let mut warnings = Vec::new();
    warnings.extend(empty_frames_warning(&quality.empty_frames));
    warnings.extend(count_warning(
        &quality.carried_frames,
        "frame(s) have no keypoints, and follow the silhouette alone",
    ));

    if let Some(SilhouetteOverlap { frames, .. }) = quality.silhouettes.colours
        && recorder.overlaps.len() > 1
    {
        warnings.push(format!(
            "{frames} frame(s) have no mask or do not fit the background, so their silhouettes come from colours"
        ));
    }

    let mut mean_overlap = Mean::default();
    for of_source in recorder.overlaps.values() {
        mean_overlap.merge(of_source);
    }
    let overlap = mean_overlap.value().unwrap_or(0.0);
    if overlap < POOR_OVERLAP {
        let percent = 100.0 * overlap;
        warnings.push(format!(
            "the template overlaps the silhouettes by only {percent:.0}%; look at the report's pictures"
        ));
    }
    warnings
}

/// What the take's body frames are assembled from.
struct BodySource<'a> {
    frames: &'a [Option<RecordedFrame>],
    surfaces: BodyFramesReader,
    model: &'a ActorModel,
    motion: &'a Motion,
    smooth: bool,
}

impl BodySource<'_> {
    /// Writes every frame. One without the actor holds the body of the last with them, or else of
    /// the first.
    fn write(mut self, writer: &mut BodyWriter) -> Result<()> {
        let mut held = match self.frames.iter().position(Option::is_some) {
            Some(first) => self.body_frame(first)?,
            None => None,
        };
        for (frame, points) in self.motion.points.iter().enumerate() {
            if let Some(body) = self.body_frame(frame)? {
                writer.push(&body, points)?;
                held = Some(body);
            } else if let Some(held) = &held {
                writer.push_empty_frame(held.clone())?;
            }
        }
        Ok(())
    }

    /// Returns a frame's pose with the offsets of its keypoints and its surface, or `None` if it
    /// has no actor.
    fn body_frame(&mut self, frame: usize) -> Result<Option<BodyFrame>> {
        let (Some(recorded), Some(pose)) = (&self.frames[frame], &self.motion.poses[frame]) else {
            return Ok(None);
        };
        let model = self.model;
        let bones = model.bones(pose);

        let mut detail = Vec::with_capacity(model.mesh.vertices.len());
        let mut sources = Vec::new();
        for (vertex, point) in self.motion.points[frame].iter().enumerate() {
            let offset = point.map(|point| {
                bones.unskin(&point, &model.influences[vertex]) - model.mesh.vertices[vertex]
            });
            let (offset, source) = match offset {
                Some(offset) if offset.norm() < OUTLIER_DISTANCE => (offset, PointSource::Measured),
                Some(_) => (Vector3::zeros(), PointSource::Outlier),
                None => (Vector3::zeros(), PointSource::Filled),
            };
            detail.push(offset);
            sources.push(source);
        }

        detail.extend(self.surface_offsets(frame, recorded)?);
        Ok(Some(BodyFrame {
            pose: pose.clone(),
            detail,
            sources,
        }))
    }

    /// Reads the offsets of a frame's surface, and smooths them.
    fn surface_offsets(
        &mut self,
        frame: usize,
        recorded: &RecordedFrame,
    ) -> Result<Vec<Vector3<f64>>> {
        let mut offsets = self.surfaces.read(recorded.surface_index)?.detail;
        if self.smooth
            && let Some([before, after]) = neighbours(self.frames, frame)
        {
            let offsets_before = self.surfaces.read(before.surface_index)?.detail;
            let offsets_after = self.surfaces.read(after.surface_index)?.detail;
            for ((offset, before), after) in
                offsets.iter_mut().zip(offsets_before).zip(offsets_after)
            {
                *offset = offset.lerp(&before.lerp(&after, 0.5), NEIGHBOUR_WEIGHT);
            }
        }
        Ok(offsets)
    }
}
