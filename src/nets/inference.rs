//! Runs a trained [`ConvNet`] on many small images.

use burn::module::Param;
use burn::nn::{Linear, PaddingConfig2d};
use burn::tensor::Tensor;
use rayon::prelude::*;

use super::convnet::ConvNet;
use super::direct::{Filter, Maps};
use super::{Device, Network, Trained, numbers};
use crate::vision::GrayImage;

/// The module's weights, laid out for direct convolution.
pub struct Packed {
    /// Each with its padding, and whether a pool follows.
    stages: Vec<(usize, Filter, bool)>,
    heads: Vec<Vec<Filter>>,
}

fn biases(bias: &Option<Param<Tensor<1>>>, count: usize) -> Vec<f32> {
    bias.as_ref().map_or_else(|| vec![0.0; count], |bias| numbers(bias.val()))
}

impl Packed {
    fn new(module: &ConvNet) -> Self {
        let (mut stages, mut channels) = (Vec::new(), 1);
        for stage in &module.stages {
            let layer = &stage.convolution;
            let ([outputs, inputs, kernel, _], weights) = (layer.weight.dims(), numbers(layer.weight.val()));
            let weight = |output: usize, input: usize| weights[output * inputs * kernel * kernel + input];
            let padding = if let PaddingConfig2d::Explicit(padding, ..) = layer.padding { padding } else { 0 };
            stages.push((
                padding,
                Filter::new([inputs, kernel, layer.stride[0]], weight, &biases(&layer.bias, outputs), true),
                stage.pool.is_some(),
            ));
            channels = outputs;
        }
        let dense = |(index, layer): (usize, &Linear), rectifies: bool| {
            let ([inputs, outputs], weights) = (layer.weight.dims(), numbers(layer.weight.val()));
            let channels = if index == 0 { channels } else { inputs };
            Filter::new(
                [channels, (inputs / channels).isqrt(), 1],
                |output, input| weights[input * outputs + output],
                &biases(&layer.bias, outputs),
                rectifies,
            )
        };
        let heads = module.heads.iter().map(|head| {
            head.hidden
                .iter()
                .chain([&head.output])
                .enumerate()
                .map(|layer| dense(layer, layer.0 < head.hidden.len()))
                .collect()
        });
        Self { stages, heads: heads.collect() }
    }

    fn forward(&self, images: &[GrayImage]) -> Vec<Vec<f32>> {
        let mut maps = Maps {
            values: images.iter().map(GrayImage::pixels).collect::<Vec<_>>().concat(),
            side: images[0].width(),
            channels: 1,
        };
        for (padding, filter, pools) in &self.stages {
            maps = filter.apply(&maps.padded(*padding));
            if *pools {
                maps = maps.pooled();
            }
        }
        let heads: Vec<Maps> =
            self.heads.iter().map(|head| head.iter().fold(maps.clone(), |maps, filter| filter.apply(&maps))).collect();
        (0..images.len())
            .map(|image| {
                heads.iter().flat_map(|head| &head.values[image * head.channels..][..head.channels]).copied().collect()
            })
            .collect()
    }
}

impl<N: Network<Module = ConvNet>> Trained<N> {
    /// The raw outputs for each item, which `encode` turns into the network's input.
    pub fn run<T: Sync>(&self, items: &[T], encode: impl Fn(&T) -> GrayImage + Sync) -> Vec<Vec<f32>> {
        if self.device != Device::Cpu {
            return items
                .chunks(512)
                .flat_map(|batch| self.through_burn(&batch.par_iter().map(&encode).collect::<Vec<_>>()))
                .collect();
        }
        // Batches that stay in a core's cache.
        let packed = self.packed.get_or_init(|| Packed::new(&self.module));
        items
            .par_chunks(12)
            .flat_map_iter(|batch| packed.forward(&batch.iter().map(&encode).collect::<Vec<_>>()))
            .collect()
    }

    fn through_burn(&self, images: &[GrayImage]) -> Vec<Vec<f32>> {
        let outputs = numbers(self.module.forward(images.iter(), None));
        outputs.chunks(outputs.len() / images.len()).map(<[f32]>::to_vec).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::settings;
    use crate::nets::Checkpoint;
    use crate::nets::recog::Recog;

    #[test]
    fn direct_convolution_gives_burns_outputs() {
        let odd = "alphabet = 'AB7'\nview = { window = 90, side = 23 }\n[layers]\ndense = []\ndropout = 0.0
            convolutions = [{ channels = 5, kernel = 3, padding = 2, pool = true }, { channels = 17, kernel = 4, stride = 3 }]";
        let odd: Recog = settings::interpret(settings::parse(odd).unwrap()).unwrap();
        for network in [
            Trained::fresh(odd, Device::Cpu, 1).unwrap(),
            Checkpoint::or_shipped::<Recog>(None).unwrap().load(Device::Cpu).unwrap(),
        ] {
            let side = network.architecture.view.side;
            let images: Vec<GrayImage> = (0..13)
                .map(|seed| GrayImage::from_fn(side, side, |x, y| ((x * x + 7 * y + seed) as f32).sin()))
                .collect();
            let (direct, burns) = (network.run(&images, Clone::clone).concat(), network.through_burn(&images).concat());
            assert!(
                direct.len() == burns.len()
                    && direct.iter().zip(burns).all(|(a, b)| (a - b).abs() < 1e-4 * b.abs().max(1.0))
            );
        }
    }
}
