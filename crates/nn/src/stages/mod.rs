//! Networks that give heatmaps in stages, each of which sees the image's features and the heatmaps
//! before.
//!
//! This module serves the built-in networks, and is no part of the promised API.

mod blocks;
mod cpm;
mod hourglass;
mod hrnet;

use burn::module::Module;
use burn::tensor::Device;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::settings::require;

use self::blocks::{ConvChain, ResidualBlock, forward_blocks};
use self::cpm::CpmSizes;
use self::hourglass::{Hourglass, HourglassSizes};
use self::hrnet::{Hrnet, HrnetSizes};
use crate::Convolution;
use crate::engine::{Activation, Maps};

pub use self::blocks::{ConvUnit, LayerBuilder};

/// A bottleneck block is this many times as wide as its bottleneck, as in ResNet.
const BOTTLENECK_EXPANSION: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum BackboneKind {
    Hrnet,
    Cpm,
    Hourglass,
}

/// The settings of a backbone. It has the sizes of all three kinds, so that one key switches
/// between them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Backbone {
    kind: BackboneKind,
    pub batch_norm: bool,
    /// The convolutions that give the features.
    stem: Vec<Convolution>,
    /// The number of residual blocks after them, and the width of their bottleneck.
    stem_bottlenecks: [usize; 2],
    hrnet: HrnetSizes,
    cpm: CpmSizes,
    hourglass: HourglassSizes,
}

/// The layers that turn images into the features that every stage sees.
#[derive(Module, Debug)]
pub struct Stem {
    units: Vec<ConvUnit>,
    /// A bit for each unit that a pool follows.
    pools: u64,
    blocks: Vec<ResidualBlock>,
}

/// A pose machine's stage, or an hourglass.
#[derive(Module, Debug)]
struct HeatmapStage {
    convolutions: Option<ConvChain>,
    hourglass: Option<Hourglass>,
    head: ConvUnit,
}

/// Stages that give heatmaps of the same things: one HRNet, or a run of the other kinds.
#[derive(Module, Debug)]
pub struct SuperStage {
    hrnet: Option<Hrnet>,
    stages: Vec<HeatmapStage>,
}

/// What a super-stage gives.
pub struct StageOutputs {
    /// The heatmaps of each stage.
    pub heatmaps: Vec<Maps>,
    /// The features of the last stage.
    pub features: Maps,
}

impl Backbone {
    pub fn is_hrnet(&self) -> bool {
        self.kind == BackboneKind::Hrnet
    }

    /// Builds the stem for square images of `side` pixels. Returns it with the side and the width
    /// of its features.
    pub fn build_stem(
        &self,
        mut side: usize,
        mut channels: usize,
        builder: &mut LayerBuilder,
    ) -> Result<(Stem, usize, usize)> {
        let [block_count, bottleneck] = self.stem_bottlenecks;
        require(
            (1..=32).contains(&self.stem.len())
                && block_count <= 16
                && (1..=256).contains(&bottleneck),
            "model.backbone.stem",
            "1 to 32 convolutions, and up to 16 bottlenecks of widths from 1 to 256",
        )?;

        let mut units = Vec::new();
        let mut pools = 0;
        for (index, layer) in self.stem.iter().enumerate() {
            side = layer.output_side(side, &format!("model.backbone.stem[{index}]"))?;
            units.push(builder.unit(channels, layer, 1.0));
            pools |= u64::from(layer.pool) << index;
            channels = layer.channels;
        }
        if self.kind == BackboneKind::Hourglass {
            let waist_side = side >> self.hourglass.depth.min(16);
            require(
                waist_side > 0,
                "model.backbone.hourglass.depth",
                "small enough for the heatmaps",
            )?;
        }

        let block_width = BOTTLENECK_EXPANSION * bottleneck;
        let blocks = builder.residual_blocks(block_count, channels, block_width, Some(bottleneck));
        let width = if block_count > 0 {
            block_width
        } else {
            channels
        };
        Ok((
            Stem {
                units,
                pools,
                blocks,
            },
            side,
            width,
        ))
    }

    /// Builds a super-stage that takes `features` channels and `earlier_heatmaps` heatmaps, and
    /// gives `outputs` heatmaps. Returns it with the width of its last features.
    pub fn build_super_stage(
        &self,
        features: usize,
        earlier_heatmaps: usize,
        outputs: usize,
        builder: &mut LayerBuilder,
    ) -> Result<(SuperStage, usize)> {
        let stage_count = match self.kind {
            BackboneKind::Hrnet => {
                let (hrnet, width) =
                    self.hrnet
                        .build(features + earlier_heatmaps, outputs, builder)?;
                return Ok((
                    SuperStage {
                        hrnet: Some(hrnet),
                        stages: Vec::new(),
                    },
                    width,
                ));
            }
            BackboneKind::Cpm => self.cpm.stages,
            BackboneKind::Hourglass => self.hourglass.stages,
        };
        require((1..=16).contains(&stage_count), "stages", "from 1 to 16")?;

        let mut stages = Vec::new();
        let mut last_width = 0;
        for index in 0..stage_count {
            let heatmaps = if index == 0 {
                earlier_heatmaps
            } else {
                outputs
            };
            let (stage, width) = self.build_stage(features, heatmaps, outputs, builder)?;
            stages.push(stage);
            last_width = width;
        }
        Ok((
            SuperStage {
                hrnet: None,
                stages,
            },
            last_width,
        ))
    }

    /// Builds a pose machine's stage or an hourglass, and returns it with the width of its
    /// features.
    fn build_stage(
        &self,
        features: usize,
        heatmaps: usize,
        outputs: usize,
        builder: &mut LayerBuilder,
    ) -> Result<(HeatmapStage, usize)> {
        let inputs = features + heatmaps;
        if self.kind == BackboneKind::Cpm {
            let (convolutions, width) = self.cpm.build(inputs, heatmaps == 0, builder)?;
            let head = builder.head(width, outputs);
            Ok((
                HeatmapStage {
                    convolutions: Some(convolutions),
                    hourglass: None,
                    head,
                },
                width,
            ))
        } else {
            let (hourglass, width) = self.hourglass.build(inputs, builder)?;
            let head = builder.head(width, outputs);
            Ok((
                HeatmapStage {
                    convolutions: None,
                    hourglass: Some(hourglass),
                    head,
                },
                width,
            ))
        }
    }
}

impl Stem {
    pub fn device(&self) -> Device {
        self.units[0].device()
    }

    pub fn forward(&self, images: Maps) -> Maps {
        let mut maps = images;
        for (index, unit) in self.units.iter().enumerate() {
            maps = unit.forward(&maps, Activation::Relu);
            if (self.pools >> index) & 1 == 1 {
                maps = maps.max_pool2d();
            }
        }
        forward_blocks(&self.blocks, maps)
    }
}

impl SuperStage {
    /// Runs the stages on the stem's `features` and the heatmaps of the super-stage before.
    pub fn forward(&self, features: &Maps, earlier_heatmaps: Option<&Maps>) -> StageOutputs {
        if let Some(hrnet) = &self.hrnet {
            return hrnet.forward(stage_input(features, earlier_heatmaps));
        }

        let mut outputs = StageOutputs {
            heatmaps: Vec::new(),
            features: features.clone(),
        };
        for stage in &self.stages {
            let mut maps = stage_input(features, outputs.heatmaps.last().or(earlier_heatmaps));
            if let Some(convolutions) = &stage.convolutions {
                maps = convolutions.forward(&maps, Activation::Relu);
            }
            if let Some(hourglass) = &stage.hourglass {
                maps = hourglass.forward(&maps);
            }
            outputs
                .heatmaps
                .push(stage.head.forward(&maps, Activation::Identity));
            outputs.features = maps;
        }
        outputs
    }
}

fn stage_input(features: &Maps, heatmaps: Option<&Maps>) -> Maps {
    match heatmaps {
        Some(heatmaps) => features.concat(heatmaps),
        None => features.clone(),
    }
}

fn require_widths<'a>(widths: impl IntoIterator<Item = &'a usize>, key: &str) -> Result<()> {
    require(
        widths.into_iter().all(|width| (1..=1024).contains(width)),
        key,
        "widths from 1 to 1024",
    )
}
