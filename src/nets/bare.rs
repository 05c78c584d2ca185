//! Each network without its encoding and decoding, as it is held against Burn and timed beside other runtimes.

use super::convnet::ConvNet;
use super::cornerdet::Cornerdet;
use super::engine::{Engine, Maps};
use super::foot::{Foot, Machine};
use super::lift::{self, Lift, Lifter};
use super::marker_label::{Labeller, MarkerLabel, Tokens};
use super::marker_pose::{MarkerPose, Regressor};
use super::recog::Recog;
use super::rejector::Rejector;
use super::{Network, Trained};

pub trait Bare: Network {
    /// The numbers of one input.
    fn input_length(&self) -> usize;
    /// For inputs that are laid end to end, the outputs in the same way.
    fn outputs(&self, module: &Self::Module, inputs: Vec<f32>, engine: &Engine) -> Vec<f32>;
}

macro_rules! of_square_images {
    ($network:ty, $($side:ident).+) => {
        impl Bare for $network {
            fn input_length(&self) -> usize {
                self.$($side).+.pow(2)
            }

            fn outputs(&self, module: &ConvNet, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
                module.outputs(engine.maps(inputs, 1, self.$($side).+), None).into_numbers()
            }
        }
    };
}
of_square_images!(Cornerdet, patch);
of_square_images!(Rejector, view.side);
of_square_images!(Recog, view.side);

impl Bare for Foot {
    fn input_length(&self) -> usize {
        self.side.pow(2)
    }

    fn outputs(&self, module: &Machine, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        module.heatmaps(engine.maps(inputs, 1, self.side)).pop().map(Maps::into_numbers).unwrap_or_default()
    }
}

impl Bare for Lift {
    fn input_length(&self) -> usize {
        lift::FEATURES
    }

    fn outputs(&self, module: &Lifter, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let [places, errors] = module.forward(inputs, engine);
        places.joined(&errors).into_numbers()
    }
}

/// An input is a cloud's views.
impl Bare for MarkerPose {
    fn input_length(&self) -> usize {
        self.rendering.views * self.rendering.channels() * self.rendering.side.pow(2)
    }

    fn outputs(&self, module: &Regressor, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let parts = self.heatmaps(module, engine.maps(inputs, self.rendering.channels(), self.rendering.side));
        let maps = parts.into_iter().flat_map(|(heatmaps, depths)| [heatmaps].into_iter().chain(depths));
        maps.reduce(|all, own| all.joined(&own)).map(Maps::into_numbers).unwrap_or_default()
    }
}

/// An input is a cloud of the 53 markers of the usual set.
impl Bare for MarkerLabel {
    fn input_length(&self) -> usize {
        53 * Tokens::NUMBERS
    }

    fn outputs(&self, module: &Labeller, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let clouds = Vec::from_iter(inputs.chunks(self.input_length()).map(Tokens::of_numbers));
        module.logits(&Vec::from_iter(&clouds), engine)
    }
}

impl<N: Bare> Trained<N> {
    /// In batches, as the pipelines run it. The outputs are by batch.
    pub fn bare(&self, inputs: &[f32]) -> Vec<Vec<f32>> {
        let inputs = Vec::from_iter(inputs.chunks_exact(self.architecture.input_length()));
        self.in_batches(&inputs, |batch| vec![self.architecture.outputs(&self.module, batch.concat(), &self.engine)])
    }
}

#[cfg(test)]
mod tests {
    use burn::module::{Module, ModuleMapper, Param};
    use burn::tensor::{Device as BurnDevice, Tensor};

    use super::*;
    use crate::base::random::Random;
    use crate::base::settings;
    use crate::nets::{Checkpoint, Device, tensor};

    fn agrees<N: Bare>(mut network: Trained<N>, count: usize) {
        let mut random = Random::new("test", &[]);
        let inputs = Vec::from_iter((0..count * network.architecture.input_length()).map(|_| random.normal(0.3)));
        let direct = network.bare(&inputs).concat();
        network.engine = Engine::Burn(BurnDevice::flex());
        let burns = network.bare(&inputs).concat();
        let largest = burns.iter().fold(0.0, |most: f32, own| most.max(own.abs()));
        let worst = direct.iter().zip(&burns).fold(0.0, |most: f32, (a, b)| most.max((a - b).abs()));
        assert!(direct.len() == burns.len() && direct.iter().all(|own| own.is_finite()));
        assert!(largest > 0.0 && worst < 1e-4 * largest, "{}: {worst} of {largest}", N::NAME);
    }

    fn shipped<N: Network>() -> Trained<N> {
        Checkpoint::or_shipped::<N>(None).unwrap().load(Device::Cpu).unwrap()
    }

    /// Gives biases and batch norm something to do.
    struct Stir;

    impl ModuleMapper for Stir {
        fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
            param.map(|own| {
                let steps =
                    (0..own.shape().num_elements()).map(|index| if D == 1 { 0.05 * (index % 7) as f32 } else { 0.0 });
                tensor(steps.collect(), own.dims(), &own.device()) + own
            })
        }
    }

    fn changed<N: Network>(changes: &str) -> Trained<N> {
        let mut table = settings::to_table(&shipped::<N>().architecture).unwrap();
        settings::overlay(&mut table, settings::parse(changes).unwrap());
        let fresh = Trained::<N>::fresh(table.try_into().unwrap(), Device::Cpu, 1).unwrap();
        Trained { module: fresh.module.map(&mut Stir).valid(), ..fresh }
    }

    #[test]
    fn the_direct_kernels_give_burns_outputs_for_every_shipped_network() {
        agrees(shipped::<Cornerdet>(), 27);
        agrees(shipped::<Rejector>(), 3);
        agrees(shipped::<Recog>(), 3);
        agrees(shipped::<Foot>(), 3);
        agrees(shipped::<Lift>(), 2);
        agrees(shipped::<MarkerPose>(), 1);
        agrees(shipped::<MarkerLabel>(), 5);
    }

    #[test]
    fn they_do_with_odd_sizes_pools_and_batch_norm() {
        let layers = "view.side = 23\nlayers.dense = []
            layers.convolutions = [{ channels = 5, kernel = 3, padding = 2, pool = true }, { channels = 17, kernel = 4, stride = 3 }]";
        agrees(changed::<Recog>(layers), 5);
        for kind in ["hourglass", "hrnet"] {
            agrees(changed::<Foot>(&format!("side = 28\nbackbone = {{ kind = '{kind}', batch_norm = true }}")), 3);
        }
        agrees(changed::<MarkerLabel>("width = 21\nheads = 3\nlayers = 2"), 2);
    }
}
