//! A ring of cameras, and the slightly wrong calibration that a user would have of it.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::{Isometry3, Vector3};

use crate::base::Result;
use crate::base::random::Random;
use crate::formats::rig::{pinhole, write_rig};
use crate::formats::take::RIG;
use crate::scene::{Camera, Lens, Point, Rig};

/// In image heights. At 2160 lines it makes squares 20 to 30 px wide, as in Chen et al.'s images.
const FOCAL_LENGTH: f64 = 1.0;

pub fn camera_name(index: usize) -> String {
    format!("cam_{:02}", index + 1)
}

/// Cameras 2.1 to 2.6 m from the middle, low and high in turn.
pub fn ring_of_cameras(count: usize, size: [usize; 2], random: &mut Random) -> Vec<Camera> {
    let [width, height] = size.map(|side| side as f64);
    let camera = |index: usize| {
        let mut about = |reach: f32| f64::from(random.around(reach));
        let (bearing, distance) = (TAU * (index as f64 + about(0.15)) / count as f64, 2.35 + about(0.25));
        let eye = Point::new(distance * bearing.cos(), distance * bearing.sin(), [0.6, 1.7][index % 2] + about(0.2));
        let pose = Isometry3::face_towards(
            &eye,
            &Point::new(about(0.1), about(0.1), 1.0 + about(0.05)),
            &Vector3::new(about(0.03), about(0.03), -1.0),
        );
        let (focal, cx) = (FOCAL_LENGTH * height * (1.0 + about(0.02)), width * (0.5 + about(0.01)));
        let matrix = pinhole([focal, focal * (1.0 + about(0.001)), cx, height * (0.5 + about(0.01))]);
        let lens = Lens::Rational([
            -0.1 + about(0.04),
            0.06 + about(0.02),
            about(0.001),
            about(0.001),
            about(0.005),
            0.0,
            0.0,
            0.0,
        ]);
        Camera { size: Some(size), lens, ..Camera::new(camera_name(index), matrix, pose.inverse()) }
    };
    (0..count).map(camera).collect()
}

/// Off by about a tenth of a pixel at 2160 lines, as a good calibration is.
pub fn as_calibrated(camera: &Camera, random: &mut Random) -> Camera {
    let mut slip = |deviation: f32| random.normal_vector(deviation);
    let mut camera = Camera {
        camera_from_world: Isometry3::new(slip(1e-4), slip(3e-5)) * camera.camera_from_world,
        ..camera.clone()
    };
    let [zoom, bulge, _] = slip(1.0).into();
    camera.matrix.fixed_view_mut::<2, 2>(0, 0).scale_mut(1.0 + 1e-4 * zoom);
    if let Lens::Rational([k1, ..]) = &mut camera.lens {
        *k1 += 5e-4 * bulge;
    }
    camera
}

/// As the rig of a `folder`.
pub fn write_cameras(folder: &Path, cameras: Vec<Camera>, rate: f64) -> Result<()> {
    write_rig(&folder.join(RIG), &Rig { cameras, rate: Some(rate) })
}
