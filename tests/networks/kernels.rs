//! Our kernels for `cpu` give the outputs of Burn's.

use embercap::Device;
use embercap::markers::nets::{MarkerLabel, MarkerPose};
use embercap::monocular::nets::Lift;
use embercap::multiview::nets::Foot;
use embercap::nn::burn::module::{Module, ModuleMapper, Param};
use embercap::nn::burn::tensor::Tensor;
use embercap::nn::ops::tensor;
use embercap::nn::{Engine, Model, RawForward, Recipe, RunConfig};
use embercap::suit::nets::{Cornerdet, Recog, Rejector};

use crate::{lock_burn_rng, max_relative_difference, outputs_on_noise};

/// Adds a pattern to every vector of a module, so that biases and batch norm have something to do.
struct PerturbVectors;

impl ModuleMapper for PerturbVectors {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        if D > 1 {
            return param;
        }
        param.map(|vector| {
            let pattern = (0..vector.shape().num_elements())
                .map(|index| 0.05 * (index % 7) as f32)
                .collect();
            tensor(pattern, vector.dims(), &vector.device()) + vector
        })
    }
}

fn shipped<N: Recipe>() -> Model<N> {
    Model::pretrained(Device::Cpu).unwrap()
}

/// Builds the shipped architecture with some `changes` in TOML, and with random weights.
fn variant<N: Recipe>(changes: &str) -> Model<N> {
    let changes = format!("[model]\n{changes}").parse().unwrap();
    let architecture = RunConfig::resolve(changes, Some(shipped::<N>().architecture()))
        .unwrap()
        .model;

    let random = Model::new(architecture.clone(), Device::Cpu, 1).unwrap();
    let module = random.module().clone().map(&mut PerturbVectors).valid();
    Model::from_module(architecture, module, Device::Cpu).unwrap()
}

fn assert_kernels_agree<N: RawForward>(model: Model<N>, input_count: usize) {
    assert!(matches!(model.engine(), Engine::Direct(_)));
    let direct = outputs_on_noise(&model, input_count);

    let model = model.with_burn_kernels();
    assert!(matches!(model.engine(), Engine::Burn(_)));
    let difference = max_relative_difference(&direct, &outputs_on_noise(&model, input_count));
    assert!(difference < 1e-4, "{}: {difference}", N::NAME);
}

#[test]
fn the_direct_kernels_give_burns_outputs_for_every_shipped_network() {
    let _lock = lock_burn_rng();
    assert_kernels_agree(shipped::<Cornerdet>(), 27);
    assert_kernels_agree(shipped::<Rejector>(), 3);
    assert_kernels_agree(shipped::<Recog>(), 3);
    assert_kernels_agree(shipped::<Foot>(), 3);
    assert_kernels_agree(shipped::<Lift>(), 2);
    assert_kernels_agree(shipped::<MarkerPose>(), 1);
    assert_kernels_agree(shipped::<MarkerLabel>(), 5);
}

#[test]
fn the_direct_kernels_give_burns_outputs_with_odd_sizes_pools_and_batch_norm() {
    let _lock = lock_burn_rng();
    let odd_layers = "
        view.side = 23
        layers.dense = []
        layers.convolutions = [
            { channels = 5, kernel = 3, padding = 2, pool = true },
            { channels = 17, kernel = 4, stride = 3 },
        ]";
    assert_kernels_agree(variant::<Recog>(odd_layers), 5);

    for kind in ["hourglass", "hrnet"] {
        let changes = format!("side = 28\nbackbone = {{ kind = '{kind}', batch_norm = true }}");
        assert_kernels_agree(variant::<Foot>(&changes), 3);
    }
    assert_kernels_agree(
        variant::<MarkerLabel>("width = 21\nheads = 3\nlayers = 2"),
        2,
    );
}
