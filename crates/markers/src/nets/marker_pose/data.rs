//! Depth images of clouds, with their markers and joints.

use std::path::PathBuf;

use nalgebra::Vector3;

use embercap_core::random::Random;
use embercap_core::scene::POSE_JOINTS;
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::MarkerPose;
use super::rendering::{CloudRenderSettings, RenderedCloud};
use crate::nets::data::{CloudData, CloudExample};

/// A cloud's images with its true keypoints.
pub struct PoseSample {
    pub(super) input: RenderedCloud,
    /// The position in the cube of each of the network's keypoints: its markers, then the joints.
    pub(super) targets: Vec<Option<Vector3<f64>>>,
}

impl PoseSample {
    /// Encodes an example. Unless the loss is taken after fusion, training draws just one of the
    /// views.
    fn new(
        network: &MarkerPose,
        example: &CloudExample,
        split: Split,
        random: &mut Random,
    ) -> Self {
        let CloudExample { set, cloud, .. } = example;
        let views = if split == Split::Training && !network.losses.fused {
            let view = random.index(network.rendering.views);
            view..view + 1
        } else {
            0..network.rendering.views
        };
        let input = network.rendering.render(&cloud.positions(), views);

        let mut keypoints = vec![None; network.marker_count()];
        if let Some(set) = *set {
            for (&output, marker) in network.marker_sets.outputs[set].iter().zip(&cloud.markers) {
                // A network that gives only the pose has no markers.
                if let Some(keypoint) = keypoints.get_mut(output) {
                    *keypoint = *marker;
                }
            }
        }
        keypoints
            .extend((0..POSE_JOINTS.len()).map(|joint| cloud.joints.get(joint).copied().flatten()));

        let targets = keypoints
            .iter()
            .map(|keypoint| Some(input.cube.normalise(keypoint.as_ref()?)))
            .collect();
        Self { input, targets }
    }

    /// Draws the first view: its coverage if it has that channel, and else its depth.
    pub(super) fn illustrate(&self, rendering: &CloudRenderSettings) -> Illustration {
        let side = rendering.side;
        let channel = usize::from(rendering.channels() > 1);
        let pixels = &self.input.pixels[channel * side * side..];
        Illustration::new(
            GrayImage::from_fn(side, side, |x, y| pixels[y * side + x]),
            String::new(),
        )
    }
}

impl Recipe for MarkerPose {
    type Data = CloudData;

    const SUMMARY: &str = "Gives every marker and joint from a cloud of points";
    const PRESETS: &[Preset] = &[
        Preset {
            name: "shipped",
            toml: include_str!("presets/shipped.toml"),
        },
        Preset {
            name: "paper",
            toml: include_str!("presets/paper.toml"),
        },
        Preset {
            name: "paper-cpm",
            toml: include_str!("presets/paper-cpm.toml"),
        },
        Preset {
            name: "paper-hourglass",
            toml: include_str!("presets/paper-hourglass.toml"),
        },
    ];

    fn validate_data(&self, data: &CloudData) -> Result<()> {
        data.validate(self.marker_sets.sets.len())
    }

    fn dataset(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<PoseSample>> {
        let network = self.clone();
        let encode = move |example: CloudExample, random: &mut Random| {
            PoseSample::new(&network, &example, split, random)
        };
        data.dataset(&self.marker_sets.sets, folders, split, seed, encode)
    }
}
