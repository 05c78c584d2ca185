//! The JSON of a glTF file, as far as a scan needs it.

use gltf::json::accessor::UNSIGNED_INT;
use gltf::json::buffer::View;
use gltf::json::{Accessor, Image, Mesh, Texture, texture};
use nalgebra::{Matrix4, Quaternion, Vector3};
use serde::Deserialize;
use serde_json::Value;

use embercap_core::scene::Rotation;
use embercap_core::{Error, Result};

/// OpenGL's code for 32-bit signed integers, which glTF lacks.
pub(super) const SIGNED_INT: u32 = 5124;

/// The parts of a glTF document that a scan needs.
///
/// The `gltf` crate's `Document` is not used: it refuses files for faults in other parts, such as
/// animations, and its validation panics on some indices.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Document {
    pub extensions_required: Vec<String>,
    pub scene: Option<usize>,
    pub scenes: Vec<Scene>,
    pub nodes: Vec<Node>,
    pub meshes: Vec<Mesh>,
    pub accessors: Vec<Accessor>,
    pub buffer_views: Vec<View>,
    pub materials: Vec<Material>,
    pub textures: Vec<Texture>,
    pub images: Vec<Image>,
}

/// A scene. Unlike the `gltf` crate's, it may be empty.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Scene {
    pub nodes: Vec<usize>,
}

/// A node. Unlike the `gltf` crate's, it has the double precision that georeferenced scans need.
#[derive(Deserialize)]
pub(super) struct Node {
    pub children: Option<Vec<usize>>,
    pub mesh: Option<usize>,
    pub skin: Option<usize>,
    pub matrix: Option<[f64; 16]>,
    pub translation: Option<[f64; 3]>,
    pub rotation: Option<[f64; 4]>,
    pub scale: Option<[f64; 3]>,
}

#[derive(Deserialize)]
pub(super) struct Material {
    #[serde(rename = "pbrMetallicRoughness")]
    pub base_colour: Option<BaseColour>,
}

/// A material's base colour. Unlike the `gltf` crate's, it tells a missing factor from white.
#[derive(Deserialize)]
pub(super) struct BaseColour {
    #[serde(rename = "baseColorFactor")]
    pub factor: Option<[f64; 4]>,
    #[serde(rename = "baseColorTexture")]
    pub texture: Option<texture::Info>,
}

impl Document {
    pub(super) fn from_json(mut json: Value) -> Result<Self> {
        normalise(&mut json);
        serde_json::from_value(json).map_err(|cause| Error::new(format!("is damaged: {cause}")))
    }
}

/// Rewrites what is harmless, but which the `gltf` crate refuses: extras that are not objects, and
/// signed indices.
fn normalise(json: &mut Value) {
    match json {
        Value::Object(fields) => {
            fields.remove("extras");
            for (key, field) in fields {
                if key == "componentType" && *field == SIGNED_INT {
                    *field = UNSIGNED_INT.into();
                }
                normalise(field);
            }
        }
        Value::Array(elements) => {
            for element in elements {
                normalise(element);
            }
        }
        _ => (),
    }
}

impl Node {
    pub(super) fn parent_from_node(&self) -> Matrix4<f64> {
        if let Some(matrix) = &self.matrix {
            return Matrix4::from_column_slice(matrix);
        }
        let rotation = self
            .rotation
            .and_then(|xyzw| Rotation::try_new(Quaternion::from(xyzw), 1e-9));
        let scale = Vector3::from(self.scale.unwrap_or([1.0; 3]));
        let translation = Vector3::from(self.translation.unwrap_or_default());
        let rotation_matrix = rotation.unwrap_or_default().to_homogeneous();
        rotation_matrix
            .prepend_nonuniform_scaling(&scale)
            .append_translation(&translation)
    }
}
