//! RecogNet's training data: upright crops with their codes.

use std::path::{Path, PathBuf};

use serde_json::Value;

use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Model, Preset, Recipe, Split};

use super::{CodeSample, Recog};
use crate::nets::data::{RequiredLabels, SuitData, jittered_crop};
use crate::predict::predict_code;

impl Recipe for Recog {
    type Data = SuitData;

    const SUMMARY: &str = "Reads the code in a crop";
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
            name: "fine-tune",
            toml: include_str!("presets/fine-tune.toml"),
        },
    ];

    fn validate_data(&self, data: &SuitData) -> Result<()> {
        data.validate()
    }

    fn dataset(
        &self,
        data: &SuitData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        observer: &dyn Observer,
    ) -> Result<Dataset<CodeSample>> {
        let network = self.clone();
        data.dataset(
            RequiredLabels::Codes(&self.alphabet),
            folders,
            split,
            seed,
            observer,
            move |source, random| {
                let (image, square) = source.square_swatch(random);
                let input = network
                    .view
                    .encode(&jittered_crop(&image, &square.corners, random));
                match network.alphabet.indices(square.code) {
                    Some(symbols) => vec![CodeSample { input, symbols }],
                    None => Vec::new(),
                }
            },
        )
    }

    fn predict_file(model: &Model<Self>, path: &Path) -> Result<Value> {
        Ok(serde_json::to_value(predict_code(model, path)?)?)
    }
}
