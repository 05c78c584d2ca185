//! The quality metrics of a monocular take.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use embercap_core::scene::Material;
use embercap_core::statistics::Summary;
use embercap_pipeline::BodyQuality;

/// What a monocular take's manifest holds as its `quality`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Quality {
    /// The mean number of measured keypoints in a frame.
    pub points_per_frame: f64,
    /// The distances from the body's projected keypoints to the detected ones.
    pub reprojection_px: Option<Summary>,
    /// How well the template fits the silhouettes.
    pub silhouettes: SilhouetteQuality,
    /// The actor's height.
    pub height_m: f64,
    /// The number of the template's vertices in each class of non-rigidity.
    pub materials: MaterialCounts,
    /// The frames in which the actor was not found.
    pub empty_frames: Vec<usize>,
    /// The frames without keypoints, in which the actor was tracked by the silhouette alone.
    pub carried_frames: Vec<usize>,
    /// How well the body fits the keypoints.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<BodyQuality>,
}

/// The template's overlap with the silhouettes, for each source that gave any.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SilhouetteQuality {
    /// The silhouettes from the user's masks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub masks: Option<SilhouetteOverlap>,
    /// The silhouettes from background subtraction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub background: Option<SilhouetteOverlap>,
    /// The silhouettes from the colours in and around the actor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub colours: Option<SilhouetteOverlap>,
}

/// The template's overlap with the silhouettes of one source.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SilhouetteOverlap {
    /// The number of frames whose silhouette came from the source.
    pub frames: usize,
    /// The mean intersection over union.
    pub overlap: Option<f64>,
}

/// The number of vertices in each class of non-rigidity (Habermann et al. 2019, table 1).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct MaterialCounts {
    /// A dress, a coat, a jumpsuit or a skirt.
    pub loose: usize,
    /// Upper clothes.
    pub top: usize,
    /// Trousers.
    pub trousers: usize,
    /// A scarf.
    pub scarf: usize,
    /// Bare limbs, and socks.
    pub skin: usize,
    /// A hat, gloves and shoes.
    pub stiff: usize,
    /// The face and the hair.
    pub head: usize,
}

impl MaterialCounts {
    pub(crate) fn count(materials: &[Material]) -> Self {
        let count = |class: Material| {
            materials
                .iter()
                .filter(|&&material| material == class)
                .count()
        };
        Self {
            loose: count(Material::Loose),
            top: count(Material::Top),
            trousers: count(Material::Trousers),
            scarf: count(Material::Scarf),
            skin: count(Material::Skin),
            stiff: count(Material::Stiff),
            head: count(Material::Head),
        }
    }
}
