//! A stage of a stacked hourglass (Newell et al. 2016): down through the resolutions, and up again.

use burn::module::Module;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::blocks::{ConvUnit, LayerBuilder, ResidualBlock, forward_blocks};
use super::require_widths;
use crate::engine::{Activation, Maps};

/// The sizes of a stacked hourglass.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HourglassSizes {
    /// The number of stages in each super-stage.
    pub stages: usize,
    /// How often the maps are halved.
    pub depth: usize,
    width: usize,
}

/// One resolution of an hourglass.
#[derive(Module, Debug)]
struct Level {
    /// The skip connection, which stays at this resolution.
    across: Vec<ResidualBlock>,
    /// The blocks before the coarser levels.
    down: Vec<ResidualBlock>,
    /// The blocks after them.
    up: Vec<ResidualBlock>,
}

/// One hourglass, up to its head.
#[derive(Module, Debug)]
pub struct Hourglass {
    entry: ConvUnit,
    /// The finest first.
    levels: Vec<Level>,
    /// The blocks at the coarsest resolution.
    waist: Vec<ResidualBlock>,
    exit: Vec<ResidualBlock>,
    mix: ConvUnit,
}

impl HourglassSizes {
    /// Builds a stage up to its head, and returns it with the width of its features.
    pub fn build(&self, inputs: usize, builder: &mut LayerBuilder) -> Result<(Hourglass, usize)> {
        let &Self { depth, width, .. } = self;
        require_widths(&[width], "model.backbone.hourglass")?;
        require(depth <= 6, "model.backbone.hourglass.depth", "at most 6")?;

        let entry = builder.same_size(inputs, width, 1, 1.0);
        let mix = builder.same_size(width, width, 1, 1.0);
        let mut new_block = || builder.residual_blocks(1, width, width, Some(width.div_ceil(2)));
        let levels = (0..depth)
            .map(|_| Level {
                across: new_block(),
                down: new_block(),
                up: new_block(),
            })
            .collect();
        let waist = new_block();
        let exit = new_block();
        Ok((
            Hourglass {
                entry,
                levels,
                waist,
                exit,
                mix,
            },
            width,
        ))
    }
}

impl Hourglass {
    pub fn forward(&self, input: &Maps) -> Maps {
        let maps = self.entry.forward(input, Activation::Relu);
        let maps = self.forward_levels(&self.levels, maps);
        self.mix
            .forward(&forward_blocks(&self.exit, maps), Activation::Relu)
    }

    /// Goes down through `levels` to the waist, and up again.
    fn forward_levels(&self, levels: &[Level], maps: Maps) -> Maps {
        let Some((level, coarser_levels)) = levels.split_first() else {
            return forward_blocks(&self.waist, maps);
        };
        let coarse = forward_blocks(&level.down, maps.max_pool2d());
        let coarse = self.forward_levels(coarser_levels, coarse);
        let upsampled = forward_blocks(&level.up, coarse).upsample_nearest(&maps);

        let skipped = forward_blocks(&level.across, maps);
        upsampled.add(&skipped).scale(0.5)
    }
}
