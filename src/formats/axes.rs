//! Conversion between embercap's axes, with Z up, and those of files with Y up. X is the same in both.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use crate::scene::Camera;

/// The axis that points up in a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
//=> UpAxis
pub enum Up {
    Y,
    #[default]
    Z,
}

impl Up {
    /// Converts a vector from the file's axes to embercap's.
    //=> import_vector
    pub fn read(self, vector: Vector3<f64>) -> Vector3<f64> {
        match self {
            Self::Y => Vector3::new(vector.x, -vector.z, vector.y),
            Self::Z => vector,
        }
    }

    /// Converts a camera's pose from the file's axes to embercap's.
    //=> import_camera
    pub fn read_camera(self, camera: &mut Camera) {
        let angle = match self {
            Self::Y => -FRAC_PI_2,
            Self::Z => 0.0,
        };
        camera.camera_from_world *= Isometry3::rotation(Vector3::x() * angle);
    }

    /// Converts a vector from embercap's axes to the file's.
    //=> export_vector
    pub fn write(self, vector: Vector3<f64>) -> Vector3<f64> {
        match self {
            Self::Y => Vector3::new(vector.x, vector.z, -vector.y),
            Self::Z => vector,
        }
    }
}
