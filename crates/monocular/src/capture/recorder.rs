//! Keeps the tracked frames until the take's length and its world are known.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Matrix3, Rotation3, Translation3, Vector3};

use embercap_core::Result;
use embercap_core::body::BodyFrame;
use embercap_core::scene::keypoints::Detection;
use embercap_core::scene::{Camera, Pose, Rotation};
use embercap_core::statistics::{Mean, quantile};
use embercap_io::body_frames::BodyFramesWriter;

use super::preprocessor::FramePreprocessor;
use crate::solve::{ActorTemplate, PersonObservation, SilhouetteSource, TrackedSurface};

/// The temporary file of the surfaces, which are too large to keep in memory.
const SURFACES_FILE: &str = ".tracked-surfaces";
/// The quantile of the feet's heights at which the floor is laid.
const FLOOR_QUANTILE: f64 = 0.4;

/// A frame with the actor in it, in the camera's axes.
pub struct RecordedFrame {
    pub pose: Pose,
    /// The keypoints in the downscaled image; `None` if the actor was tracked by the silhouette
    /// alone.
    pub keypoints: Option<Detection>,
    /// The index of its surface in the temporary file.
    pub surface_index: usize,
}

/// The solver's results so far.
pub struct TrackRecorder {
    /// Every frame; `None` is one without the actor.
    pub frames: Vec<Option<RecordedFrame>>,
    pub surfaces: BodyFramesWriter,
    pub surfaces_path: PathBuf,
    /// The camera of the downscaled images, at the origin.
    pub camera: Camera,
    /// The factor by which the images were downscaled.
    pub downscale: usize,
    /// The template's overlap with the silhouettes of each source.
    pub overlaps: BTreeMap<SilhouetteSource, Mean>,
    surface_count: usize,
    /// The sum of the up directions that the network gave.
    up_sum: Vector3<f64>,
}

impl TrackRecorder {
    /// Creates a recorder, and its temporary file in `folder`.
    pub fn create(
        folder: &Path,
        template: &ActorTemplate,
        preprocessor: &FramePreprocessor,
    ) -> Result<Self> {
        let surfaces_path = folder.join(SURFACES_FILE);
        let surfaces = BodyFramesWriter::create(
            &surfaces_path,
            &template.model,
            template.model.mesh.vertices.len(),
        )?;
        Ok(Self {
            frames: Vec::new(),
            surfaces,
            surfaces_path,
            camera: preprocessor.camera.clone(),
            downscale: preprocessor.downscale,
            overlaps: BTreeMap::new(),
            surface_count: 0,
            up_sum: Vector3::zeros(),
        })
    }

    /// Returns whether the actor was found in any frame.
    pub fn has_actor(&self) -> bool {
        self.surface_count > 0
    }

    /// Adds the next frame's result, with the keypoints that led to it.
    pub fn push(
        &mut self,
        tracked: Option<TrackedSurface>,
        person: Option<PersonObservation>,
    ) -> Result<()> {
        let Some(TrackedSurface {
            pose,
            detail,
            silhouette,
            ..
        }) = tracked
        else {
            self.frames.push(None);
            return Ok(());
        };

        if let Some(overlap) = silhouette {
            self.overlaps
                .entry(overlap.source)
                .or_default()
                .add(overlap.iou);
        }
        if let Some(person) = &person {
            self.up_sum += person.lifted.up;
        }

        let keypoints = person.map(|person| person.keypoints);
        self.frames.push(Some(RecordedFrame {
            pose: pose.clone(),
            keypoints,
            surface_index: self.surface_count,
        }));
        self.surface_count += 1;
        self.surfaces.push(&BodyFrame {
            pose,
            detail,
            sources: Vec::new(),
        })
    }

    /// Returns the transform into a world in which the camera looks along +Y, and the actor starts
    /// over the origin and stands on the floor.
    pub fn level_world_from_camera(&self, template: &ActorTemplate) -> Isometry3<f64> {
        let up = self.up_sum.try_normalize(1e-9).unwrap_or(-Vector3::y());
        let right = Vector3::z()
            .cross(&up)
            .try_normalize(1e-3)
            .unwrap_or(Vector3::x());
        let axes = Matrix3::from_columns(&[right, up.cross(&right), up]).transpose();
        let rotation = Rotation::from_rotation_matrix(&Rotation3::from_matrix_unchecked(axes));
        let upright_from_camera = Isometry3::from_parts(Translation3::identity(), rotation);

        let poses: Vec<Pose> = self
            .frames
            .iter()
            .flatten()
            .map(|frame| frame.pose.transformed(&upright_from_camera))
            .collect();
        let mut clearances: Vec<f64> = poses
            .iter()
            .map(|pose| template.model.skeleton.floor_clearance(pose))
            .collect();
        clearances.sort_by(f64::total_cmp);

        let start = poses[0].root;
        Isometry3::translation(-start.x, -start.y, -quantile(&clearances, FLOOR_QUANTILE))
            * upright_from_camera
    }
}
