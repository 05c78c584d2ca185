//! Depth images of clouds, with their markers and joints.

use std::path::PathBuf;

use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::{MarkerPose, PoseSample};
use crate::nets::data::CloudData;

impl Recipe for MarkerPose {
    type Data = CloudData;

    const SUMMARY: &str = "Gives every marker and joint from a cloud of points";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "paper", toml: include_str!("presets/paper.toml") },
        Preset { name: "paper-cpm", toml: include_str!("presets/paper-cpm.toml") },
        Preset { name: "paper-hourglass", toml: include_str!("presets/paper-hourglass.toml") },
    ];

    fn validate_data(&self, data: &CloudData) -> Result<()> {
        data.check(self.marker_sets.sets.len())
    }

    fn dataset(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<PoseSample>> {
        let net = self.clone();
        data.sources(&self.marker_sets.sets, folders, split, seed, move |example, random| {
            net.sample(&example.cloud, example.set, (split == Split::Training).then_some(random))
        })
    }
}

pub(super) fn illustrate(net: &MarkerPose, sample: &PoseSample) -> Illustration {
    let side = net.rendering.side;
    let channel = &sample.input.pixels[usize::from(net.rendering.channels() > 1) * side * side..];
    Illustration::new(GrayImage::from_fn(side, side, |x, y| channel[y * side + x]), String::new())
}
