//! Between our axes, with Z up, and those of files with Y up. X is the same in both.

use nalgebra::Vector3;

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

    /// Our vector in a file's axes.
    pub fn write(self, vector: Vector3<f64>) -> Vector3<f64> {
        if self == Self::Y { Vector3::new(vector.x, vector.z, -vector.y) } else { vector }
    }
}
