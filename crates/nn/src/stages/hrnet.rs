//! HRNet (Wang et al. 2020): branches at halving resolutions that exchange what they find. Each of
//! its stages adds a branch, and gives heatmaps from the finest.

use burn::module::Module;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::blocks::{
    ADDEND_GAIN, ConvChain, ConvUnit, LayerBuilder, ResidualBlock, forward_blocks,
};
use super::{BOTTLENECK_EXPANSION, StageOutputs, require_widths};
use crate::engine::{Activation, Maps};

/// The sizes of an HRNet.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HrnetSizes {
    /// The widths of the branches, the finest first.
    widths: Vec<usize>,
    /// The number of residual blocks in the first stage, and the width of their bottleneck.
    bottlenecks: [usize; 2],
    /// The number of exchange blocks in each later stage.
    exchanges: Vec<usize>,
    /// The number of residual blocks on each branch of an exchange block, the finest first.
    blocks: Vec<usize>,
}

/// Residual blocks on each branch, after which every branch gets the sum of all.
#[derive(Module, Debug)]
struct ExchangeBlock {
    branches: Vec<Vec<ResidualBlock>>,
    /// By target branch and source branch.
    paths: Vec<Vec<ConvChain>>,
}

#[derive(Module, Debug)]
struct HrnetStage {
    new_branch: ConvUnit,
    exchanges: Vec<ExchangeBlock>,
    head: ConvUnit,
}

/// An HRNet with a head on each stage.
#[derive(Module, Debug)]
pub struct Hrnet {
    bottlenecks: Vec<ResidualBlock>,
    transition: ConvUnit,
    head: ConvUnit,
    /// The stages after the first.
    stages: Vec<HrnetStage>,
}

impl HrnetSizes {
    /// Builds the network, and returns it with the width of its last features.
    pub fn build(
        &self,
        inputs: usize,
        outputs: usize,
        builder: &mut LayerBuilder,
    ) -> Result<(Hrnet, usize)> {
        self.validate()?;
        let [block_count, bottleneck] = self.bottlenecks;
        let block_width = BOTTLENECK_EXPANSION * bottleneck;
        let finest_width = self.widths[0];

        let bottlenecks =
            builder.residual_blocks(block_count, inputs, block_width, Some(bottleneck));
        let transition = if block_count > 0 {
            builder.same_size(block_width, finest_width, 3, 1.0)
        } else {
            builder.same_size(inputs, finest_width, 1, 1.0)
        };
        let head = builder.head(finest_width, outputs);
        let stages = (0..self.exchanges.len())
            .map(|index| self.build_stage(index, outputs, builder))
            .collect();
        Ok((
            Hrnet {
                bottlenecks,
                transition,
                head,
                stages,
            },
            finest_width,
        ))
    }

    fn validate(&self) -> Result<()> {
        const KEY: &str = "model.backbone.hrnet";

        let Self {
            widths,
            bottlenecks: [block_count, bottleneck],
            exchanges,
            blocks,
        } = self;
        let lengths_agree = widths.len() == exchanges.len() + 1
            && widths.len() == blocks.len()
            && widths.len() <= 6;
        require(
            lengths_agree,
            KEY,
            "up to 6 `widths`, as many `blocks`, and one fewer of `exchanges`",
        )?;
        require_widths(widths.iter().chain([bottleneck]), KEY)?;

        let mut counts = exchanges.iter().chain(blocks).chain([block_count]);
        require(counts.all(|&count| count <= 16), KEY, "counts up to 16")
    }

    /// Builds one of the stages after the first.
    fn build_stage(&self, index: usize, outputs: usize, builder: &mut LayerBuilder) -> HrnetStage {
        let new_branch = builder.half_size(self.widths[index], self.widths[index + 1], 1.0);
        let branch_count = index + 2;
        let exchange_count = self.exchanges[index];

        let mut exchanges = Vec::new();
        for exchange in 0..exchange_count {
            // After the very last exchange, only the finest branch is read.
            let is_last = index + 1 == self.exchanges.len() && exchange + 1 == exchange_count;
            let target_count = if is_last { 1 } else { branch_count };
            exchanges.push(self.build_exchange(branch_count, target_count, builder));
        }
        HrnetStage {
            new_branch,
            exchanges,
            head: builder.head(self.widths[0], outputs),
        }
    }

    /// Builds an exchange block that takes the first `branch_count` branches and gives the first
    /// `target_count`.
    fn build_exchange(
        &self,
        branch_count: usize,
        target_count: usize,
        builder: &mut LayerBuilder,
    ) -> ExchangeBlock {
        let mut branches = Vec::new();
        for (&width, &block_count) in self.widths[..branch_count].iter().zip(&self.blocks) {
            branches.push(builder.residual_blocks(block_count, width, width, None));
        }

        let mut paths = Vec::new();
        for target in 0..target_count {
            paths.push(
                (0..branch_count)
                    .map(|source| self.build_path(source, target, builder))
                    .collect(),
            );
        }
        ExchangeBlock { branches, paths }
    }

    /// Builds the units that bring one branch to another: one 1×1 to a finer branch, and to a
    /// coarser one a strided 3×3 for each halving.
    fn build_path(&self, source: usize, target: usize, builder: &mut LayerBuilder) -> ConvChain {
        let source_width = self.widths[source];
        let target_width = self.widths[target];

        let mut units = Vec::new();
        if source > target {
            units.push(builder.same_size(source_width, target_width, 1, ADDEND_GAIN));
        } else if source < target {
            for _ in source + 1..target {
                units.push(builder.half_size(source_width, source_width, 1.0));
            }
            units.push(builder.half_size(source_width, target_width, ADDEND_GAIN));
        }
        ConvChain { units }
    }
}

impl ExchangeBlock {
    fn forward(&self, inputs: Vec<Maps>) -> Vec<Maps> {
        let branches: Vec<Maps> = inputs
            .into_iter()
            .zip(&self.branches)
            .map(|(maps, blocks)| forward_blocks(blocks, maps))
            .collect();
        (0..self.paths.len())
            .map(|target| self.fuse(&branches, target))
            .collect()
    }

    /// Sums all branches at the resolution of the `target`.
    fn fuse(&self, branches: &[Maps], target: usize) -> Maps {
        let mut sum = branches[target].clone();
        for (source, (path, maps)) in self.paths[target].iter().zip(branches).enumerate() {
            if source == target {
                continue;
            }
            let mut term = path.forward(maps, Activation::Identity);
            if source > target {
                term = term.upsample_nearest(&sum);
            }
            sum = term.add(&sum);
        }
        sum.activate(Activation::Relu)
    }
}

impl Hrnet {
    pub fn forward(&self, input: Maps) -> StageOutputs {
        let finest = self
            .transition
            .forward(&forward_blocks(&self.bottlenecks, input), Activation::Relu);
        let mut heatmaps = vec![self.head.forward(&finest, Activation::Identity)];
        let mut branches = vec![finest];

        for stage in &self.stages {
            let coarsest = &branches[branches.len() - 1];
            branches.push(stage.new_branch.forward(coarsest, Activation::Relu));
            for exchange in &stage.exchanges {
                branches = exchange.forward(branches);
            }
            heatmaps.push(stage.head.forward(&branches[0], Activation::Identity));
        }
        StageOutputs {
            heatmaps,
            features: branches.swap_remove(0),
        }
    }
}
