//! Conversion between embercap's axes, with Z up, and those of files with Y up. X is the same in
//! both.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use embercap_core::scene::Camera;

/// The axis that points up in a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UpAxis {
    /// Y points up, as in glTF.
    Y,
    /// Z points up, as in embercap itself.
    #[default]
    Z,
}

impl UpAxis {
    /// Converts a vector from the file's axes to embercap's.
    #[doc(hidden)]
    pub fn import_vector(self, vector: Vector3<f64>) -> Vector3<f64> {
        match self {
            Self::Y => Vector3::new(vector.x, -vector.z, vector.y),
            Self::Z => vector,
        }
    }

    /// Converts a camera's pose from the file's axes to embercap's.
    #[doc(hidden)]
    pub fn import_camera(self, camera: &mut Camera) {
        let angle = match self {
            Self::Y => -FRAC_PI_2,
            Self::Z => 0.0,
        };
        camera.camera_from_world *= Isometry3::rotation(Vector3::x() * angle);
    }

    /// Converts a vector from embercap's axes to the file's.
    #[doc(hidden)]
    pub fn export_vector(self, vector: Vector3<f64>) -> Vector3<f64> {
        match self {
            Self::Y => Vector3::new(vector.x, vector.z, -vector.y),
            Self::Z => vector,
        }
    }
}
