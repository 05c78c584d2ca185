//! HRNet (Wang et al. 2020): branches at halving resolutions that exchange what they find. Each of its
//! stages adds a branch, and gives heatmaps from the finest.

use burn::module::Module;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use super::Staged;
use super::blocks::{Chain, Mason, Residual, Unit, through};
use crate::engine::{Maps, Then};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HrnetSizes {
    /// Of the branches, the finest first.
    widths: Vec<usize>,
    /// The residual units of the first stage, and the width of their bottleneck, a quarter of their own.
    bottlenecks: [usize; 2],
    /// The exchange blocks of each later stage.
    exchanges: Vec<usize>,
    /// The residual blocks on each branch of an exchange block, the finest first.
    blocks: Vec<usize>,
}

#[derive(Module, Debug)]
struct Exchange {
    branches: Vec<Vec<Residual>>,
    /// To each branch from each branch.
    paths: Vec<Vec<Chain>>,
}

impl Exchange {
    /// It has the first `count` branches, of which the first `kept` are needed after it.
    fn new(sizes: &HrnetSizes, count: usize, kept: usize, mason: &mut Mason) -> Self {
        let widths = &sizes.widths[..count];
        let branches = widths
            .iter()
            .zip(&sizes.blocks)
            .map(|(&width, &blocks)| mason.residuals(blocks, width, width, None))
            .collect();
        let mut path = |to: usize, from: usize| {
            let halving = |step: usize| match step + 1 == to {
                true => mason.halving(widths[from], widths[to], Mason::ADDEND_GAIN),
                false => mason.halving(widths[from], widths[from], 1.0),
            };
            let units = if from > to {
                vec![mason.unit(widths[from], widths[to], 1, Mason::ADDEND_GAIN)]
            } else {
                (from..to).map(halving).collect()
            };
            Chain { units }
        };
        Self { branches, paths: (0..kept).map(|to| (0..count).map(|from| path(to, from)).collect()).collect() }
    }

    fn forward(&self, maps: Vec<Maps>) -> Vec<Maps> {
        let maps: Vec<_> = maps.into_iter().zip(&self.branches).map(|(maps, blocks)| through(blocks, maps)).collect();
        let fused = |(to, paths): (usize, &Vec<Chain>)| {
            let others = paths.iter().zip(&maps).enumerate().filter(|(from, _)| *from != to);
            let sum = others.fold(maps[to].clone(), |sum, (from, (path, own))| {
                let brought = path.forward(own, Then::Nothing);
                if from > to { brought.enlarged(&sum) } else { brought }.plus(&sum)
            });
            sum.then(Then::Relu)
        };
        self.paths.iter().enumerate().map(fused).collect()
    }
}

#[derive(Module, Debug)]
struct Stage {
    new_branch: Unit,
    exchanges: Vec<Exchange>,
    head: Unit,
}

#[derive(Module, Debug)]
pub struct Hrnet {
    bottlenecks: Vec<Residual>,
    transition: Unit,
    head: Unit,
    stages: Vec<Stage>,
}

impl HrnetSizes {
    /// With the width of its last features.
    pub fn build(&self, inputs: usize, outputs: usize, mason: &mut Mason) -> Result<(Hrnet, usize)> {
        let Self { widths, bottlenecks: [units, neck], exchanges, blocks } = self;
        let is_whole = widths.len() == exchanges.len() + 1 && widths.len() == blocks.len() && widths.len() <= 6;
        require(is_whole, "model.backbone.hrnet", "up to 6 `widths`, as many `blocks`, and one fewer of `exchanges`")?;
        super::require_widths(widths.iter().chain([neck]), "model.backbone.hrnet")?;
        require(
            exchanges.iter().chain(blocks).chain([units]).all(|count| *count <= 16),
            "model.backbone.hrnet",
            "counts up to 16",
        )?;
        let bottlenecks = mason.residuals(*units, inputs, 4 * neck, Some(*neck));
        let transition =
            if *units > 0 { mason.unit(4 * neck, widths[0], 3, 1.0) } else { mason.unit(inputs, widths[0], 1, 1.0) };
        let head = mason.head(widths[0], outputs);
        let stage = |(index, &count): (usize, &usize)| {
            let kept =
                |exchange: usize| if (index + 1, exchange + 1) == (exchanges.len(), count) { 1 } else { index + 2 };
            Stage {
                new_branch: mason.halving(widths[index], widths[index + 1], 1.0),
                exchanges: (0..count).map(|exchange| Exchange::new(self, index + 2, kept(exchange), mason)).collect(),
                head: mason.head(widths[0], outputs),
            }
        };
        Ok((
            Hrnet { bottlenecks, transition, head, stages: exchanges.iter().enumerate().map(stage).collect() },
            widths[0],
        ))
    }
}

impl Hrnet {
    pub fn forward(&self, input: Maps) -> Staged {
        let mut branches = vec![self.transition.forward(&through(&self.bottlenecks, input), Then::Relu)];
        let mut heatmaps = vec![self.head.forward(&branches[0], Then::Nothing)];
        for stage in &self.stages {
            branches.push(stage.new_branch.forward(&branches[branches.len() - 1], Then::Relu));
            branches = stage.exchanges.iter().fold(branches, |branches, exchange| exchange.forward(branches));
            heatmaps.push(stage.head.forward(&branches[0], Then::Nothing));
        }
        Staged { heatmaps, features: branches.swap_remove(0) }
    }
}
