//! The settings of `capture monocular`. A term's number multiplies its usual weight, and 0 leaves it out.

use serde::{Deserialize, Serialize};

use crate::base::Result;
use crate::base::settings::{Settings, require, require_share};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MonocularSettings {
    /// Keypoints with less confidence are ignored.
    pub least_confidence: f64,
    /// Of the template.
    pub vertices: usize,
    /// Frames are reduced by a whole factor to at most so many.
    pub working_pixels: usize,
    /// Whether the take is filtered over three frames.
    pub smooth: bool,
    pub pose: PoseSettings,
    pub surface: SurfaceSettings,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PoseSettings {
    pub keypoints: f64,
    pub face: f64,
    pub lifted: f64,
    pub silhouette: f64,
    pub temporal: f64,
    pub limits: f64,
    /// Whether a vertex inside the silhouette is led away from an outline that faces the other way.
    pub direction_sign: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SurfaceSettings {
    pub enabled: bool,
    pub photometric: f64,
    pub silhouette: f64,
    pub smoothness: f64,
    pub edge_length: f64,
    pub velocity: f64,
    pub acceleration: f64,
    /// Holds the surface to the skinned template, since nothing else settles its depth.
    pub anchor: f64,
    /// Of a vertex's move towards or from the camera, the share that the result keeps. The image does not show that
    /// move, and only the regularisers make it.
    pub depth_share: f64,
    /// Whether the pattern of loose clothes is searched for, about the body and in the image.
    pub search: bool,
    pub warping: bool,
    pub part_masks: bool,
    pub snapping: bool,
    /// In place of each material's; 0 keeps theirs.
    pub stiffness: f64,
}

impl Default for MonocularSettings {
    fn default() -> Self {
        Self {
            least_confidence: 0.15,
            vertices: 5000,
            working_pixels: 320_000,
            smooth: true,
            pose: PoseSettings::default(),
            surface: SurfaceSettings::default(),
        }
    }
}

impl Default for PoseSettings {
    fn default() -> Self {
        Self {
            keypoints: 1.0,
            face: 1.0,
            lifted: 1.0,
            silhouette: 1.0,
            temporal: 1.0,
            limits: 1.0,
            direction_sign: true,
        }
    }
}

impl Default for SurfaceSettings {
    fn default() -> Self {
        Self {
            enabled: true,
            photometric: 1.0,
            silhouette: 1.0,
            smoothness: 1.0,
            edge_length: 1.0,
            velocity: 1.0,
            acceleration: 1.0,
            anchor: 1.0,
            depth_share: 0.5,
            search: true,
            warping: true,
            part_masks: true,
            snapping: true,
            stiffness: 0.0,
        }
    }
}

impl Settings for MonocularSettings {
    fn check(&self) -> Result<()> {
        require_share(self.least_confidence, "least_confidence")?;
        require_share(self.surface.depth_share, "surface.depth_share")?;
        require((1000..=50_000).contains(&self.vertices), "vertices", "from 1000 to 50000")?;
        require((10_000..=10_000_000).contains(&self.working_pixels), "working_pixels", "from 10000 to 10000000")?;
        let (pose, surface) = (&self.pose, &self.surface);
        let weights = [
            ("pose.keypoints", pose.keypoints),
            ("pose.face", pose.face),
            ("pose.lifted", pose.lifted),
            ("pose.silhouette", pose.silhouette),
            ("pose.temporal", pose.temporal),
            ("pose.limits", pose.limits),
            ("surface.photometric", surface.photometric),
            ("surface.silhouette", surface.silhouette),
            ("surface.smoothness", surface.smoothness),
            ("surface.edge_length", surface.edge_length),
            ("surface.velocity", surface.velocity),
            ("surface.acceleration", surface.acceleration),
            ("surface.anchor", surface.anchor),
            ("surface.stiffness", surface.stiffness),
        ];
        weights
            .into_iter()
            .try_for_each(|(key, weight)| require((0.0..=1000.0).contains(&weight), key, "from 0 to 1000"))
    }
}
