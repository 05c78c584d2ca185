//! The settings of `capture monocular`. A term's number multiplies its usual weight, and 0 leaves
//! it out.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::{Settings, require, require_fraction};

/// The settings of monocular capture.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MonocularSettings {
    /// Keypoints with less confidence are ignored.
    #[serde(rename = "least_confidence", alias = "min_confidence")]
    pub min_confidence: f64,
    /// The number of vertices in the template.
    pub vertices: usize,
    /// Frames are reduced by a whole factor to at most this many pixels.
    pub working_pixels: usize,
    /// Whether the take is filtered over three frames.
    pub smooth: bool,
    /// The first stage of a frame, which poses the skeleton.
    pub pose: PoseSettings,
    /// The second stage, which deforms the surface.
    pub surface: SurfaceSettings,
}

/// The weights of the pose stage's terms. Each multiplies the usual weight, and 0 leaves the term
/// out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PoseSettings {
    /// The 2D keypoints of the body.
    pub keypoints: f64,
    /// The 2D keypoints of the face.
    pub face: f64,
    /// The 3D joints of the lifting network.
    pub lifted: f64,
    /// The distance of the template's contour from the silhouette.
    pub silhouette: f64,
    /// The distance of the joints from where the last frames predict them.
    pub temporal: f64,
    /// The limits of the joints' angles.
    pub limits: f64,
    /// Whether a vertex inside the silhouette is led away from an outline that faces the other way.
    pub direction_sign: bool,
}

/// The weights and the optional steps of the surface stage. A weight multiplies the usual one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SurfaceSettings {
    /// Whether the surface is deformed at all, beyond skinning.
    pub enabled: bool,
    /// The difference between the vertices' colours and the image's.
    pub photometric: f64,
    /// The distance of the template's contour from the silhouette.
    pub silhouette: f64,
    /// The difference between neighbouring vertices' displacements.
    pub smoothness: f64,
    /// The change of the edges' lengths.
    pub edge_length: f64,
    /// The velocity of the displacements.
    pub velocity: f64,
    /// The acceleration of the displacements.
    pub acceleration: f64,
    /// Holds the surface to the skinned template, since nothing else settles its depth.
    pub anchor: f64,
    /// The fraction of a vertex's displacement in depth that the result keeps. The image does not
    /// show that displacement, which comes from the regularisers alone.
    #[serde(rename = "depth_share", alias = "depth_fraction")]
    pub depth_fraction: f64,
    /// Whether the pattern of loose clothes is searched for, about the body and in the image.
    pub search: bool,
    /// Whether the last frames' displacements are carried along with the skeleton.
    pub warping: bool,
    /// Whether a contour vertex is kept from matching the outline of another body part.
    pub part_masks: bool,
    /// Whether vertices near the silhouette are finally moved onto it.
    pub snapping: bool,
    /// One stiffness for all materials; 0 keeps that of each material.
    pub stiffness: f64,
}

impl Default for MonocularSettings {
    fn default() -> Self {
        Self {
            min_confidence: 0.15,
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
            depth_fraction: 0.5,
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
        require_fraction(self.min_confidence, "least_confidence")?;
        require_fraction(self.surface.depth_fraction, "surface.depth_share")?;
        require(
            (1000..=50_000).contains(&self.vertices),
            "vertices",
            "from 1000 to 50000",
        )?;
        require(
            (10_000..=10_000_000).contains(&self.working_pixels),
            "working_pixels",
            "from 10000 to 10000000",
        )?;

        let Self { pose, surface, .. } = self;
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
        for (key, weight) in weights {
            require((0.0..=1000.0).contains(&weight), key, "from 0 to 1000")?;
        }
        Ok(())
    }
}
