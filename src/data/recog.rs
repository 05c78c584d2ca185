//! Upright crops with their codes.

use std::path::PathBuf;

use super::suit::{Needs, SuitData, jittered_crop};
use super::{Source, Split, Trainable};
use crate::base::Result;
use crate::nets::recog::{CodeSample, Recog};
use crate::vision::GrayImage;

impl Trainable for Recog {
    type Data = SuitData;

    const PRESETS: &[(&str, &str)] = &[
        ("shipped", include_str!("presets/recog.toml")),
        ("paper", include_str!("presets/recog-paper.toml")),
        ("fine-tune", include_str!("presets/recog-fine-tune.toml")),
    ];

    fn check(&self, data: &SuitData) -> Result<()> {
        data.check()
    }

    fn sources(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<CodeSample>>> {
        let net = self.clone();
        data.sources(Needs::Codes(&self.alphabet), folders, split, seed, move |cloth, random| {
            let (image, square) = cloth.with_square(random);
            let input = net.view.encode(&jittered_crop(&image, &square.corners, random));
            net.alphabet.indices(square.code).map(|symbols| CodeSample { input, symbols }).into_iter().collect()
        })
    }

    fn illustrate(&self, sample: &CodeSample) -> (GrayImage, String) {
        (sample.input.clone(), self.alphabet.code(sample.symbols).to_string())
    }
}
