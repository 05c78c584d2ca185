//! A ring of cameras, and the slightly wrong calibration that a user would have of it.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::{Isometry3, Vector3};

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::{Camera, Lens, Point, Rig};
use embercap_io::rig::{pinhole_matrix, write_rig};
use embercap_io::take::RIG;

/// The focal length in image heights. At 2160 lines it makes squares 20 to 30 px wide, as in Chen
/// et al.'s images.
const FOCAL_LENGTH: f64 = 1.0;
/// The heights of the even and the odd cameras, in metres.
const CAMERA_HEIGHTS: [f64; 2] = [0.6, 1.7];

/// Returns the name of a camera: `cam_01` for index 0.
pub fn camera_name(index: usize) -> String {
    format!("cam_{:02}", index + 1)
}

/// Draws cameras 2.1 to 2.6 m from the middle, alternately low and high.
pub fn ring_of_cameras(count: usize, size: [usize; 2], random: &mut Random) -> Vec<Camera> {
    (0..count)
        .map(|index| ring_camera(index, count, size, random))
        .collect()
}

fn ring_camera(index: usize, count: usize, size: [usize; 2], random: &mut Random) -> Camera {
    let mut jitter = |max: f32| f64::from(random.symmetric(max));

    let azimuth = TAU * (index as f64 + jitter(0.15)) / count as f64;
    let distance = 2.35 + jitter(0.25);
    let eye = Point::new(
        distance * azimuth.cos(),
        distance * azimuth.sin(),
        CAMERA_HEIGHTS[index % 2] + jitter(0.2),
    );
    let target = Point::new(jitter(0.1), jitter(0.1), 1.0 + jitter(0.05));
    let down = Vector3::new(jitter(0.03), jitter(0.03), -1.0);
    let world_from_camera = Isometry3::face_towards(&eye, &target, &down);

    let [width, height] = size.map(|side| side as f64);
    let fx = FOCAL_LENGTH * height * (1.0 + jitter(0.02));
    let cx = width * (0.5 + jitter(0.01));
    let fy = fx * (1.0 + jitter(0.001));
    let cy = height * (0.5 + jitter(0.01));

    let k1 = -0.1 + jitter(0.04);
    let k2 = 0.06 + jitter(0.02);
    let p1 = jitter(0.001);
    let p2 = jitter(0.001);
    let k3 = jitter(0.005);
    Camera::new(
        camera_name(index),
        pinhole_matrix([fx, fy, cx, cy]),
        world_from_camera.inverse(),
    )
    .with_size(Some(size))
    .with_lens(Lens::Rational([k1, k2, p1, p2, k3, 0.0, 0.0, 0.0]))
}

/// Returns the camera with the error of a good calibration: about a tenth of a pixel at 2160 lines.
pub fn with_calibration_error(camera: &Camera, random: &mut Random) -> Camera {
    let translation_error = random.normal_vector(1e-4);
    let rotation_error = random.normal_vector(3e-5);
    let [focal_error, distortion_error, _] = random.normal_vector(1.0).into();

    let mut calibrated = camera.clone();
    calibrated.camera_from_world =
        Isometry3::new(translation_error, rotation_error) * camera.camera_from_world;
    calibrated
        .matrix
        .fixed_view_mut::<2, 2>(0, 0)
        .scale_mut(1.0 + 1e-4 * focal_error);
    if let Lens::Rational([k1, ..]) = &mut calibrated.lens {
        *k1 += 5e-4 * distortion_error;
    }
    calibrated
}

/// Writes the cameras as the rig file of a `folder`.
pub fn write_cameras(folder: &Path, cameras: Vec<Camera>, rate: f64) -> Result<()> {
    write_rig(&folder.join(RIG), &Rig::new(cameras).with_rate(Some(rate)))
}
