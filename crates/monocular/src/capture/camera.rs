//! The camera that recorded the video: one of a rig, or a guess.

use std::path::Path;

use nalgebra::{Isometry3, Matrix3};

use embercap_core::scene::Camera;
use embercap_core::{Error, InFile, Result};
use embercap_io::camera_matching::find_camera_by_name;
use embercap_io::rig::read_rig;
use embercap_pipeline::CameraOptions;
use embercap_pipeline::footage::check_image_size;

use super::{InputPaths, KeypointVideo};
use crate::Options;

/// The field of view across the longer side of an image that phones and webcams usually have.
const DEFAULT_FIELD_OF_VIEW_DEGREES: f64 = 60.0;

/// The camera of a capture.
pub struct CaptureCamera {
    pub camera: Camera,
    /// Whether the camera's pose gives a world with a floor. A calibration of lenses alone, or one
    /// that starts from this camera, gives none.
    pub has_world: bool,
    /// The frame rate that the rig states.
    pub rig_rate: Option<f64>,
    /// Says that the lens is a guess.
    pub warning: Option<String>,
}

impl CaptureCamera {
    /// Reads the camera from the rig, or without one guesses it.
    pub fn open(paths: &InputPaths, video: &KeypointVideo, options: &Options) -> Result<Self> {
        let mut opened = match &paths.rig {
            Some(rig) => Self::read(rig, &paths.camera_name, video, &options.capture.cameras)?,
            None if options.capture.cameras != CameraOptions::default() => {
                return Err(Error::at(
                    &paths.input,
                    "has no rig whose camera `--rotate` could turn",
                ));
            }
            None => Self::guess(
                &paths.camera_name,
                video.size,
                options.field_of_view_degrees,
            ),
        };
        options
            .capture
            .up
            .unwrap_or_default()
            .import_camera(&mut opened.camera);
        Ok(opened)
    }

    fn read(
        rig_path: &Path,
        name: &str,
        video: &KeypointVideo,
        options: &CameraOptions,
    ) -> Result<Self> {
        let mut rig = read_rig(rig_path)?;
        options.apply(&mut rig).in_file(rig_path)?;

        let names: Vec<&str> = rig
            .cameras
            .iter()
            .map(|camera| camera.name.as_str())
            .collect();
        let Some(index) = find_camera_by_name(name, &names) else {
            let message = format!(
                "has no one camera that is named like \"{name}\"; it has {}",
                names.join(", ")
            );
            return Err(Error::at(rig_path, message).with_help("name it with `--camera`"));
        };
        let mut camera = rig.cameras.swap_remove(index);

        // A video of another size may have been turned upright since the calibration.
        if let Some(size) = camera.size
            && check_image_size(&camera, video.size, &video.path).is_err()
        {
            camera = camera.rotated(camera.quarter_turns_to_upright, size);
        }
        check_image_size(&camera, video.size, &video.path).in_file(rig_path)?;

        let has_world = camera.centre().coords.norm() > 0.0;
        Ok(Self {
            camera,
            has_world,
            rig_rate: rig.rate,
            warning: None,
        })
    }

    /// Returns a pinhole camera at the origin, whose field of view is across the longer side of its
    /// images.
    fn guess(name: &str, size: [usize; 2], field_of_view_degrees: Option<f64>) -> Self {
        let degrees = field_of_view_degrees.unwrap_or(DEFAULT_FIELD_OF_VIEW_DEGREES);
        let focal = 0.5 * size[0].max(size[1]) as f64 / (0.5 * degrees.to_radians()).tan();
        let [centre_x, centre_y] = size.map(|side| 0.5 * (side as f64 - 1.0));
        let matrix = Matrix3::new(focal, 0.0, centre_x, 0.0, focal, centre_y, 0.0, 0.0, 1.0);
        let mut camera = Camera::new(name, matrix, Isometry3::identity());
        camera.size = Some(size);

        let warning = field_of_view_degrees.is_none().then(|| {
            format!(
                "the lens is a guess: {degrees}° across the longer side, or a focal length of {focal:.0} px; \
                 pass `--rig` or `--fov`"
            )
        });
        Self {
            camera,
            has_world: false,
            rig_rate: None,
            warning,
        }
    }
}

/// Returns a camera with the same lens that stands at the origin, as the solver expects.
pub fn at_origin(camera: &Camera) -> Camera {
    let mut moved = camera.clone();
    moved.camera_from_world = Isometry3::identity();
    moved
}
