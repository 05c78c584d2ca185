//! Upright crops with their codes.

use std::path::PathBuf;

use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::{CodeSample, Recog};
use crate::nets::data::{Needs, SuitData, jittered_crop};

impl Recipe for Recog {
    type Data = SuitData;

    const SUMMARY: &str = "Reads the code in a crop";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "paper", toml: include_str!("presets/paper.toml") },
        Preset { name: "fine-tune", toml: include_str!("presets/fine-tune.toml") },
    ];

    fn validate_data(&self, data: &SuitData) -> Result<()> {
        data.check()
    }

    fn dataset(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
    ) -> Result<Dataset<CodeSample>> {
        let net = self.clone();
        data.sources(Needs::Codes(&self.alphabet), folders, split, seed, observer, move |cloth, random| {
            let (image, square) = cloth.with_square(random);
            let input = net.view.encode(&jittered_crop(&image, &square.corners, random));
            net.alphabet.indices(square.code).map(|symbols| CodeSample { input, symbols }).into_iter().collect()
        })
    }
}

pub(super) fn illustrate(net: &Recog, sample: &CodeSample) -> Illustration {
    Illustration::new(sample.input.clone(), net.alphabet.code(sample.symbols).to_string())
}
