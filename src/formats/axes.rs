//! Between our axes, with Z up, and those of files with Y up. X is the same in both.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use crate::scene::Camera;

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Up {
    Y,
    #[default]
    Z,
}

impl Up {
    /// A file's vector in our axes.
    pub fn read(self, vector: Vector3<f64>) -> Vector3<f64> {
        if self == Self::Y { Vector3::new(vector.x, -vector.z, vector.y) } else { vector }
    }

    /// Brings a file's camera into our axes.
    pub fn read_camera(self, camera: &mut Camera) {
        camera.camera_from_world *= Isometry3::rotation(Vector3::x() * if self == Self::Y { -FRAC_PI_2 } else { 0.0 });
    }

    /// Our vector in a file's axes.
    pub fn write(self, vector: Vector3<f64>) -> Vector3<f64> {
        if self == Self::Y { Vector3::new(vector.x, vector.z, -vector.y) } else { vector }
    }
}
