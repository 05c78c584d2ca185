//! Keeps what is tracked, and writes the files of its take.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Rotation3, Vector3};
use serde_json::json;

use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::keypoints::{Detection, is_rigid_keypoint, labels};
use embercap_core::scene::{Camera, Colour, Material, Mesh, Point, Pose, Rig, Rotation, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, Mean, quantile};
use embercap_core::{Result, files};
use embercap_io::body_frames::{BodyFramesReader, BodyFramesWriter};
use embercap_io::c3d::write_c3d;
use embercap_io::ply::write_mesh;
use embercap_io::rig::write_rig;
use embercap_io::take::{POINTS, RIG, TEMPLATE};
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::camera_log::{CameraLog, Contribution};
use embercap_pipeline::remarks::{counted, nobody_in};

use crate::solve::{self as monocular, ActorTemplate, PersonObservation, TrackedSurface};

/// The surfaces wait here until the take's length and its world are known.
const SPOOL: &str = ".tracked-surfaces";
/// Metres from its place on the body beyond which a keypoint is not of it.
const STRAY: f64 = 0.15;
/// Millimetres of mean error beyond which the body is hardly this person's.
const POOR_FIT: f64 = 50.0;
/// What the frames before and after count for together; the paper's stencil.
const SMOOTHING: f64 = 0.3;

/// A frame with the actor in it, in the camera's axes.
struct Found {
    pose: Pose,
    /// In the reduced image; `None` if the silhouette carried the actor.
    keypoints: Option<Detection>,
    /// Its surface's place in the spool.
    record: usize,
}

pub struct Recorder {
    frames: Vec<Option<Found>>,
    spool: (BodyFramesWriter, PathBuf),
    /// Of the reduced images, with the factor.
    camera: (Camera, usize),
    /// The sum of the network's ways up.
    up: Vector3<f64>,
    /// For each source of silhouettes, the template's overlap with them.
    overlaps: BTreeMap<monocular::SilhouetteSource, Mean>,
    records: usize,
}

/// The template as a take has it: the `keypoints` first, and then the surface in some `colours`.
fn model_of(likeness: &ActorTemplate, keypoints: &[usize], colours: &[Colour]) -> ActorModel {
    let (surface, sites) = (&likeness.model, || keypoints.iter().map(|&own| &likeness.landmarks.keypoints[own]));
    let mut mesh = Mesh { vertices: sites().map(|site| site.rest).collect(), triangles: Vec::new() };
    mesh.append(&surface.mesh);
    ActorModel {
        mesh,
        influences: sites().map(|site| site.influences).chain(surface.influences.iter().copied()).collect(),
        point_labels: labels(keypoints),
        colours: sites().map(|_| Colour::zeros()).chain(colours.iter().copied()).collect(),
        ..surface.clone()
    }
}

impl Recorder {
    pub fn create(folder: &Path, likeness: &ActorTemplate, (camera, reduction): (&Camera, usize)) -> Result<Self> {
        let (path, model) = (folder.join(SPOOL), &likeness.model);
        let spool = (BodyFramesWriter::create(&path, model, model.mesh.vertices.len())?, path);
        Ok(Self {
            frames: Vec::new(),
            spool,
            camera: (camera.clone(), reduction),
            up: Vector3::zeros(),
            overlaps: BTreeMap::new(),
            records: 0,
        })
    }

    pub fn frames(&self) -> usize {
        self.frames.len()
    }

    /// Whether nobody was found.
    pub fn is_empty(&self) -> bool {
        self.records == 0
    }

    pub fn push(&mut self, tracked: Option<TrackedSurface>, sighting: Option<PersonObservation>) -> Result<()> {
        let Some(TrackedSurface { pose, detail, silhouette, .. }) = tracked else {
            self.frames.push(None);
            return Ok(());
        };
        silhouette.into_iter().for_each(|(source, overlap)| self.overlaps.entry(source).or_default().add(overlap));
        sighting.iter().for_each(|own| self.up += own.lifted.up);
        self.frames.push(Some(Found {
            pose: pose.clone(),
            keypoints: sighting.map(|own| own.keypoints),
            record: self.records,
        }));
        self.records += 1;
        self.spool.0.push(&BodyFrame { pose, detail, sources: Vec::new() })
    }

    /// A world in which the camera looks along +Y, and the actor starts over the origin and stands on the floor.
    pub fn level_world(&self, likeness: &ActorTemplate) -> Isometry3<f64> {
        let up = self.up.try_normalize(1e-9).unwrap_or(-Vector3::y());
        let right = Vector3::z().cross(&up).try_normalize(1e-3).unwrap_or(Vector3::x());
        let axes = Matrix3::from_columns(&[right, up.cross(&right), up]).transpose();
        let turn = Isometry3::from_parts(
            Default::default(),
            Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(axes)),
        );
        let poses = Vec::from_iter(self.frames.iter().flatten().map(|own| own.pose.transformed(&turn)));
        let mut clearances = Vec::from_iter(poses.iter().map(|pose| likeness.model.skeleton.floor_clearance(pose)));
        clearances.sort_by(f64::total_cmp);
        Isometry3::translation(-poses[0].root.x, -poses[0].root.y, -quantile(&clearances, 0.4)) * turn
    }

    /// A frame with the two beside it, if it `smooths` and the actor is in all three.
    fn neighbours(frames: &[Option<Found>], frame: usize, smooths: bool) -> Option<[&Found; 2]> {
        Some([frames[frame.checked_sub(1)?].as_ref()?, frames.get(frame + 1)?.as_ref()?]).filter(|_| smooths)
    }

    /// Each of some `keypoints` on its ray, at the depth of the body's, in the camera's axes; with the pixels between them.
    fn measured(
        &self,
        model: &ActorModel,
        keypoints: &[usize],
        pose: &Pose,
        found: &Found,
    ) -> Vec<Option<(Point, f64)>> {
        let (bones, (camera, reduction)) = (model.bones(pose), &self.camera);
        let point = |(point, &keypoint): (usize, &usize)| {
            let (place, pixel) = (
                bones.skin(&model.mesh.vertices[point], &model.influences[point]),
                found.keypoints.as_ref()?.get(keypoint)?.pixel,
            );
            Some((
                Point::from(camera.unproject(&pixel)?.push(1.0) * place.z),
                (camera.project(&place)? - pixel).norm() * *reduction as f64,
            ))
        };
        keypoints.iter().enumerate().map(point).collect()
    }

    /// So many frames of the video are `skipped` before the take. The `log` has the camera in its world, and gets its figures.
    pub fn write(
        self,
        folder: &Path,
        (likeness, colours): (&ActorTemplate, &[Colour]),
        (skipped, smooths): (usize, bool),
        log: &mut CameraLog,
        take: &mut TakeManifest,
    ) -> Result<()> {
        let detected =
            self.frames.iter().flatten().filter_map(|own| own.keypoints.as_ref()).flat_map(Detection::points);
        let keypoints =
            Vec::from_iter(BTreeSet::from_iter(detected.map(|own| own.0).filter(|&own| is_rigid_keypoint(own))));
        let (model, world_from_camera) =
            (model_of(likeness, &keypoints, colours), log.cameras[0].camera_from_world.inverse());
        let (mut poses, mut points, mut errors) = (Vec::new(), Vec::new(), Histogram::default());
        for (frame, found) in self.frames.iter().enumerate() {
            let around = Self::neighbours(&self.frames, frame, smooths)
                .map(|[before, after]| before.pose.interpolate(&after.pose, 0.5));
            let pose = found
                .as_ref()
                .map(|own| around.map_or(own.pose.clone(), |mean| own.pose.interpolate(&mean, SMOOTHING)));
            let measured = found
                .as_ref()
                .zip(pose.as_ref())
                .map_or(vec![None; keypoints.len()], |(found, pose)| self.measured(&model, &keypoints, pose, found));
            let mut contribution = Contribution { labelled: measured.iter().flatten().count(), ..Default::default() };
            for &(_, pixels) in measured.iter().flatten() {
                contribution.errors.add(pixels);
                errors.add(pixels);
            }
            log.frames.push(vec![contribution]);
            points.push(Vec::from_iter(measured.into_iter().map(|own| Some(world_from_camera * own?.0))));
            poses.push(pose.map(|own| own.transformed(&world_from_camera)));
        }
        let frames_that = |are: fn(&Option<Found>) -> bool| {
            Vec::from_iter((0..self.frames.len()).filter(|&own| are(&self.frames[own])))
        };
        let (empty, carried) =
            (frames_that(Option::is_none), frames_that(|own| own.as_ref().is_some_and(|own| own.keypoints.is_none())));
        let counts = Material::ALL.map(|material| {
            (material.name(), json!(likeness.materials.iter().filter(|own| **own == material).count()))
        });
        let silhouettes = self.overlaps.iter().map(|(source, own)| {
            (format!("{source:?}").to_lowercase(), json!({ "frames": own.count, "overlap": own.value() }))
        });
        (take.frames, take.quality) = (
            poses.len(),
            json!({
                "points_per_frame": points.iter().flatten().flatten().count() as f64 / poses.len() as f64,
                "reprojection_px": errors.summary(),
                "silhouettes": serde_json::Map::from_iter(silhouettes),
                "height_m": model.height(),
                "materials": serde_json::Map::from_iter(counts),
                "empty_frames": empty,
                "carried_frames": carried,
            }),
        );
        take.warnings.extend(self.remarks(&empty, &carried));
        write_c3d(
            &folder.join(POINTS),
            TrackHeader {
                skipped_frames: skipped,
                ..TrackHeader::new(model.point_labels.clone(), take.rate, take.frames)
            },
            &points,
        )?;
        write_rig(&folder.join(RIG), &Rig { cameras: log.cameras.clone(), rate: Some(take.rate) })?;
        let vertices =
            if likeness.scan_vertices.is_empty() { &likeness.model.mesh.vertices } else { &likeness.scan_vertices };
        let template = Mesh { vertices: vertices.clone(), triangles: likeness.model.mesh.triangles.clone() };
        write_mesh(&folder.join(TEMPLATE), &template, &likeness.model.colours, &likeness.materials)?;
        let Self { frames, spool: (spool, path), .. } = self;
        spool.finish()?;
        let mut surfaces = BodyFramesReader::open(&path, &likeness.model)?;
        let mut writer = BodyWriter::create(folder, &model, model.mesh.vertices.len())?;
        let mut body = |frame: usize| -> Result<Option<BodyFrame>> {
            let Some((found, pose)) = frames[frame].as_ref().zip(poses[frame].clone()) else { return Ok(None) };
            let (bones, mut surface) = (model.bones(&pose), surfaces.read(found.record)?.detail);
            if let Some([before, after]) = Self::neighbours(&frames, frame, smooths) {
                let beside = surfaces.read(before.record)?.detail.into_iter().zip(surfaces.read(after.record)?.detail);
                surface
                    .iter_mut()
                    .zip(beside)
                    .for_each(|(own, (before, after))| *own = own.lerp(&before.lerp(&after, 0.5), SMOOTHING));
            }
            let of_point = |(point, place): (usize, &Option<Point>)| match place
                .map(|own| bones.unskin(&own, &model.influences[point]) - model.mesh.vertices[point])
            {
                Some(offset) if offset.norm() < STRAY => (offset, PointSource::Measured),
                offset => (Vector3::zeros(), offset.map_or(PointSource::Filled, |_| PointSource::Outlier)),
            };
            let (offsets, sources): (Vec<_>, _) = points[frame].iter().enumerate().map(of_point).unzip();
            Ok(Some(BodyFrame { pose, detail: [offsets, surface].concat(), sources }))
        };
        let mut held = frames.iter().position(Option::is_some).map(&mut body).transpose()?.flatten();
        for (frame, measured) in points.iter().enumerate() {
            match (body(frame)?, &mut held) {
                (Some(own), held) => writer.push(held.insert(own), measured)?,
                (None, Some(held)) => writer.push_nobody(held.clone())?,
                (None, None) => (),
            }
        }
        files::remove_if_present(&path)?;
        take.quality["body"] = writer.finish(&[], &[], POOR_FIT, take)?;
        Ok(())
    }

    fn remarks(&self, empty: &[usize], carried: &[usize]) -> impl Iterator<Item = String> {
        /// The overlap below which the silhouettes or the template are hardly this actor's.
        const POOR_OVERLAP: f64 = 0.7;
        let mut overlap = Mean::default();
        self.overlaps.values().for_each(|own| overlap.merge(own));
        let (by_colour, overlap) = (
            self.overlaps.get(&monocular::SilhouetteSource::Colours).map_or(0, |own| own.count),
            overlap.value().unwrap_or(0.0),
        );
        let remarks = [
            nobody_in(empty),
            counted(carried, "frame(s) have no keypoints, and follow the silhouette alone"),
            (by_colour > 0 && self.overlaps.len() > 1).then(|| {
                format!(
                    "{by_colour} frame(s) have no mask or do not fit the background, so their silhouettes come from colours"
                )
            }),
            (overlap < POOR_OVERLAP).then(|| {
                let percent = 100.0 * overlap;
                format!("the template overlaps the silhouettes by only {percent:.0}%; look at the report's pictures")
            }),
        ];
        remarks.into_iter().flatten()
    }
}
