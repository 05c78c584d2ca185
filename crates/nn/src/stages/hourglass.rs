//! A stage of a stacked hourglass (Newell et al. 2016): down through the resolutions, and up again.

use burn::module::Module;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::blocks::{Mason, Residual, Unit, through};
use crate::engine::{Maps, Then};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HourglassSizes {
    /// In each super-stage.
    pub stages: usize,
    /// How often the maps are halved.
    pub depth: usize,
    width: usize,
}

#[derive(Module, Debug)]
struct Level {
    across: Vec<Residual>,
    down: Vec<Residual>,
    up: Vec<Residual>,
}

#[derive(Module, Debug)]
pub struct Hourglass {
    entry: Unit,
    levels: Vec<Level>,
    waist: Vec<Residual>,
    exit: Vec<Residual>,
    mix: Unit,
}

impl HourglassSizes {
    /// A stage up to its head, with the width of its features.
    pub fn build(&self, inputs: usize, mason: &mut Mason) -> Result<(Hourglass, usize)> {
        let &Self { depth, width, .. } = self;
        super::require_widths([&width], "model.backbone.hourglass")?;
        require(depth <= 6, "model.backbone.hourglass.depth", "at most 6")?;
        let (entry, mix) = (mason.unit(inputs, width, 1, 1.0), mason.unit(width, width, 1, 1.0));
        let mut block = || mason.residuals(1, width, width, Some(width.div_ceil(2)));
        let levels = (0..depth).map(|_| Level { across: block(), down: block(), up: block() }).collect();
        Ok((Hourglass { entry, levels, waist: block(), exit: block(), mix }, width))
    }
}

impl Hourglass {
    pub fn forward(&self, input: &Maps) -> Maps {
        self.mix.forward(&through(&self.exit, self.descend(0, self.entry.forward(input, Then::Relu))), Then::Relu)
    }

    fn descend(&self, level: usize, maps: Maps) -> Maps {
        let Some(Level { across, down, up }) = self.levels.get(level) else { return through(&self.waist, maps) };
        let coarse = through(up, self.descend(level + 1, through(down, maps.pooled())));
        coarse.enlarged(&maps).plus(&through(across, maps)).times(0.5)
    }
}
