//! A recipe that is small enough for unit tests: it fits a line.

use std::path::PathBuf;

use burn::nn::Linear;
use serde::{Deserialize, Serialize};

use embercap_core::{Observer, Result};

use crate::ops::tensor;
use crate::{Dataset, Initialiser, Loss, Mode, Network, Preset, Recipe, Split};

const DEFAULT_PRESET: &str = "
[model]
outputs = 1

[training]
steps = 10
batch_size = 4
learning_rate = 0.01
schedule = 'constant'
warmup_steps = 0
weight_decay = 0.0
validate_every = 5
validation_samples = 4
";

/// One dense layer, each of whose outputs learns twice the input.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Line {
    pub outputs: usize,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LineData {
    /// The middle of the inputs. It stands for a setting that is newer than some runs.
    #[serde(default)]
    pub centre: f32,
}

impl Network for Line {
    const NAME: &str = "line";
    type Module = Linear;
    type Sample = f32;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Linear> {
        Ok(initialiser.linear(1, self.outputs, 1.0))
    }

    fn loss(&self, module: &Linear, batch: &[f32], mode: &mut Mode) -> Loss {
        let inputs = tensor(batch.to_vec(), [batch.len(), 1], mode.device());
        Loss::new(
            (module.forward(inputs.clone()) - inputs * 2.0)
                .square()
                .mean(),
        )
    }
}

impl Recipe for Line {
    const SUMMARY: &str = "Fits a line";
    const PRESETS: &[Preset] = &[
        Preset {
            name: "default",
            toml: DEFAULT_PRESET,
        },
        Preset {
            name: "wide",
            toml: "based_on = 'default'\nmodel.outputs = 3\ndata.centre = 1.0",
        },
    ];
    type Data = LineData;

    fn validate_data(&self, _: &LineData) -> Result<()> {
        Ok(())
    }

    fn dataset(
        &self,
        data: &LineData,
        _: &[PathBuf],
        _: Split,
        _: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<f32>> {
        let centre = data.centre;
        Ok(Dataset::from_fn(move |random| centre + random.normal(1.0)))
    }
}
