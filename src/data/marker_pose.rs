//! Depth images of clouds, with their markers and joints.

use std::path::PathBuf;

use super::clouds::CloudData;
use super::{Source, Split, Trainable};
use crate::base::Result;
use crate::nets::marker_pose::{MarkerPose, PoseSample};
use crate::vision::GrayImage;

impl Trainable for MarkerPose {
    type Data = CloudData;

    const PRESETS: &[(&str, &str)] = &[
        ("shipped", include_str!("presets/marker-pose.toml")),
        ("paper", include_str!("presets/marker-pose-paper.toml")),
        ("paper-cpm", include_str!("presets/marker-pose-paper-cpm.toml")),
        ("paper-hourglass", include_str!("presets/marker-pose-paper-hourglass.toml")),
    ];

    fn check(&self, data: &CloudData) -> Result<()> {
        data.check(self.marker_sets.sets.len())
    }

    fn sources(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<PoseSample>>> {
        let net = self.clone();
        data.sources(&self.marker_sets.sets, folders, split, seed, move |example, random| {
            net.sample(&example.cloud, example.set, (split == Split::Training).then_some(random))
        })
    }

    fn illustrate(&self, sample: &PoseSample) -> (GrayImage, String) {
        let side = self.rendering.side;
        let channel = &sample.input.pixels[usize::from(self.rendering.channels() > 1) * side * side..];
        (GrayImage::from_fn(side, side, |x, y| channel[y * side + x]), String::new())
    }
}
