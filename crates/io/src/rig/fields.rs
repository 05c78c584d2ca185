//! Typed access to the numbers of a calibration, once its file is parsed into a tree.

use nalgebra::{Isometry3, Matrix3, Vector3};
use serde_json::Value;

use embercap_core::{Error, Result};

use super::{build_pose, to_image_size};
use crate::json::{find_field, flatten_numbers};

/// The fields of one camera. Each is looked up under any of several keys, and errors name the first
/// of those.
#[derive(Clone, Copy)]
pub struct CameraFields<'a> {
    tree: &'a Value,
}

impl<'a> CameraFields<'a> {
    pub fn new(tree: &'a Value) -> Self {
        Self { tree }
    }

    /// Finds a field. The word `null` counts as missing.
    fn find(self, keys: &[&str]) -> Option<&'a Value> {
        find_field(self.tree, keys).filter(|field| *field != "null")
    }

    pub fn has(self, keys: &[&str]) -> bool {
        self.find(keys).is_some()
    }

    pub fn numbers(self, keys: &[&str]) -> Result<Vec<f64>> {
        let field = self
            .find(keys)
            .ok_or_else(|| Error::new(format!("missing field `{}`", keys[0])))?;
        // OpenCV and ROS put a matrix's numbers under `data`.
        let data = find_field(field, &["data"]).unwrap_or(field);
        flatten_numbers(data).ok_or_else(|| {
            Error::new(format!(
                "`{}` has something that is not a finite number",
                keys[0]
            ))
        })
    }

    pub fn array<const N: usize>(self, keys: &[&str]) -> Result<[f64; N]> {
        let wrong_count = |found: Vec<f64>| {
            Error::new(format!(
                "`{}` has {} numbers, not {N}",
                keys[0],
                found.len()
            ))
        };
        self.numbers(keys)?.try_into().map_err(wrong_count)
    }

    pub fn number(self, keys: &[&str]) -> Result<f64> {
        let [number] = self.array(keys)?;
        Ok(number)
    }

    /// Returns a matrix that is stored row by row.
    pub fn matrix(self, keys: &[&str]) -> Result<Matrix3<f64>> {
        Ok(Matrix3::from_row_slice(&self.array::<9>(keys)?))
    }

    /// Returns a width and a height, or `None` if the field is missing.
    pub fn image_size(self, keys: &[&str]) -> Result<Option<[usize; 2]>> {
        if !self.has(keys) {
            return Ok(None);
        }
        to_image_size(self.array(keys)?).map(Some)
    }

    pub fn pose(
        self,
        rotation_keys: &[&str],
        translation_keys: &[&str],
        metres_per_unit: f64,
    ) -> Result<Isometry3<f64>> {
        let rotation = self.numbers(rotation_keys)?;
        let translation = Vector3::from(self.array::<3>(translation_keys)?);
        build_pose(&rotation, translation * metres_per_unit)
    }
}
