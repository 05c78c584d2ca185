//! Networks that give heatmaps in stages, each of which sees the image's features and the heatmaps before.

mod blocks;
mod cpm;
mod hourglass;
mod hrnet;

use burn::module::Module;
use burn::tensor::Device;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use self::blocks::{Chain, Residual, through};
use self::cpm::CpmSizes;
use self::hourglass::{Hourglass, HourglassSizes};
use self::hrnet::{Hrnet, HrnetSizes};
use crate::convnet::Convolution;
use crate::engine::{Maps, Then};

pub use blocks::{Mason, Unit};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Hrnet,
    Cpm,
    Hourglass,
}

/// It has the sizes of all three kinds, so that one key switches between them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Backbone {
    kind: Kind,
    pub batch_norm: bool,
    /// The convolutions that give the features.
    stem: Vec<Convolution>,
    /// The residual units after them, and the width of their bottleneck, a quarter of their own.
    stem_bottlenecks: [usize; 2],
    hrnet: HrnetSizes,
    cpm: CpmSizes,
    hourglass: HourglassSizes,
}

fn require_widths<'a>(widths: impl IntoIterator<Item = &'a usize>, key: &str) -> Result<()> {
    require(widths.into_iter().all(|width| (1..=1024).contains(width)), key, "widths from 1 to 1024")
}

#[derive(Module, Debug)]
pub struct Stem {
    units: Vec<Unit>,
    /// A bit for each unit that a pool follows.
    pools: u64,
    blocks: Vec<Residual>,
}

impl Stem {
    pub fn device(&self) -> Device {
        self.units[0].device()
    }

    pub fn forward(&self, images: Maps) -> Maps {
        let step = |maps, (index, unit): (usize, &Unit)| {
            let maps = unit.forward(&maps, Then::Relu);
            if self.pools >> index & 1 == 1 { maps.pooled() } else { maps }
        };
        through(&self.blocks, self.units.iter().enumerate().fold(images, step))
    }
}

/// What a super-stage gives.
pub struct Staged {
    /// Of each stage.
    pub heatmaps: Vec<Maps>,
    /// Of the last stage.
    pub features: Maps,
}

/// A pose machine's stage, or an hourglass.
#[derive(Module, Debug)]
struct Stage {
    convolutions: Option<Chain>,
    hourglass: Option<Hourglass>,
    head: Unit,
}

/// Stages that give heatmaps of the same things: one HRNet, or a run of the other kinds.
#[derive(Module, Debug)]
pub struct SuperStage {
    hrnet: Option<Hrnet>,
    stages: Vec<Stage>,
}

impl SuperStage {
    pub fn forward(&self, features: &Maps, earlier: Option<&Maps>) -> Staged {
        let with = |heatmaps: Option<&Maps>| heatmaps.map_or_else(|| features.clone(), |own| features.joined(own));
        if let Some(hrnet) = &self.hrnet {
            return hrnet.forward(with(earlier));
        }
        let mut staged = Staged { heatmaps: Vec::new(), features: features.clone() };
        for Stage { convolutions, hourglass, head } in &self.stages {
            let input = with(staged.heatmaps.last().or(earlier));
            let maps = convolutions.iter().fold(input, |maps, own| own.forward(&maps, Then::Relu));
            staged.features = hourglass.iter().fold(maps, |maps, own| own.forward(&maps));
            staged.heatmaps.push(head.forward(&staged.features, Then::Nothing));
        }
        staged
    }
}

impl Backbone {
    pub fn is_hrnet(&self) -> bool {
        self.kind == Kind::Hrnet
    }

    /// For images of `side` pixels and so many `channels`. With the side and the width of its features.
    pub fn stem(&self, mut side: usize, mut channels: usize, mason: &mut Mason) -> Result<(Stem, usize, usize)> {
        let (mut stem, [blocks, neck]) =
            (Stem { units: Vec::new(), pools: 0, blocks: Vec::new() }, self.stem_bottlenecks);
        require(
            (1..=32).contains(&self.stem.len()) && blocks <= 16 && (1..=256).contains(&neck),
            "model.backbone.stem",
            "1 to 32 convolutions, and up to 16 bottlenecks of widths from 1 to 256",
        )?;
        for (index, layer) in self.stem.iter().enumerate() {
            side = layer.side_after(side, &format!("model.backbone.stem[{index}]"))?;
            stem.units.push(mason.layer(channels, layer, 1.0));
            (stem.pools, channels) = (stem.pools | u64::from(layer.pool) << index, layer.channels);
        }
        require(
            self.kind != Kind::Hourglass || side >> self.hourglass.depth.min(16) > 0,
            "model.backbone.hourglass.depth",
            "small enough for the heatmaps",
        )?;
        stem.blocks = mason.residuals(blocks, channels, 4 * neck, Some(neck));
        Ok((stem, side, if blocks > 0 { 4 * neck } else { channels }))
    }

    /// It takes `features` and so many `earlier` heatmaps. With the width of its last features.
    pub fn super_stage(
        &self,
        features: usize,
        earlier: usize,
        outputs: usize,
        mason: &mut Mason,
    ) -> Result<(SuperStage, usize)> {
        let count = match self.kind {
            Kind::Hrnet => {
                let (hrnet, width) = self.hrnet.build(features + earlier, outputs, mason)?;
                return Ok((SuperStage { hrnet: Some(hrnet), stages: Vec::new() }, width));
            }
            Kind::Cpm => self.cpm.stages,
            Kind::Hourglass => self.hourglass.stages,
        };
        require((1..=16).contains(&count), "stages", "from 1 to 16")?;
        let (mut stages, mut width) = (Vec::new(), 0);
        for fed in (0..count).map(|index| if index == 0 { earlier } else { outputs }) {
            let (convolutions, hourglass);
            (convolutions, hourglass, width) = if self.kind == Kind::Cpm {
                self.cpm.build(features + fed, fed == 0, mason).map(|(own, width)| (Some(own), None, width))?
            } else {
                self.hourglass.build(features + fed, mason).map(|(own, width)| (None, Some(own), width))?
            };
            stages.push(Stage { convolutions, hourglass, head: mason.head(width, outputs) });
        }
        Ok((SuperStage { hrnet: None, stages }, width))
    }
}
