//! Burn's AdamW over a module, with clipping by the whole gradient's length and with a state that
//! is plain numbers in the order of the parameters, so that it outlives Burn's record formats.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::optim::{AdamW, AdamWConfig, AdamWState, AdaptiveMomentumState, GradientsParams, Optimizer};
use burn::tensor::{Tensor, TensorData};

use super::config::Training;

pub struct Adam {
    rule: AdamW,
    clip_norm: f32,
    /// Over all parameters, laid end to end.
    state: Option<AdamWState<1>>,
}

/// Adam's two running means for each parameter.
pub type Moments = [Vec<f32>; 2];

impl Adam {
    pub fn new(training: &Training) -> Self {
        let rule = AdamWConfig::new()
            .with_beta_2(0.99)
            .with_epsilon(1e-8)
            .with_weight_decay(training.weight_decay as f32)
            .build();
        Self { rule, clip_norm: training.clip_norm as f32, state: None }
    }

    /// The module after one step down `loss`, or `None` if the gradient or the new weights are not finite.
    pub fn step<M: Module>(&mut self, module: M, loss: Tensor<1>, learning_rate: f64) -> Option<M> {
        let mut flat = Flatten {
            gradients: GradientsParams::from_grads(loss.backward(), &module),
            weights: Vec::new(),
            slopes: Vec::new(),
        };
        module.visit(&mut flat);
        let (weights, slopes) = (Tensor::cat(flat.weights, 0), Tensor::cat(flat.slopes, 0));
        let length: f32 = slopes.clone().square().sum().sqrt().into_scalar();
        let clipped = slopes * (self.clip_norm / length).min(1.0);
        let (weights, state) = self.rule.step(learning_rate, weights, clipped, self.state.clone());
        (length.is_finite() && weights.clone().sum().into_scalar::<f32>().is_finite()).then(|| {
            self.state = state;
            module.map(&mut Unflatten { weights, offset: 0 })
        })
    }

    pub fn moments(&self) -> Moments {
        let numbers = |tensor: &Tensor<1>| tensor.to_data().iter::<f32>().collect();
        self.state
            .as_ref()
            .map(|state| [&state.momentum.moment_1, &state.momentum.moment_2].map(numbers))
            .unwrap_or_default()
    }

    /// Carries on from `steps` steps on `module`, whose parameters the moments must match in number.
    pub fn restore(&mut self, module: &impl Module, moments: Moments, steps: usize) {
        self.state = module.valid().devices().first().filter(|_| steps > 0).map(|device| {
            let [first, second] = moments.map(|values| Tensor::from_data(TensorData::from(values.as_slice()), device));
            AdamWState::new(AdaptiveMomentumState::new(steps, first, second))
        });
    }
}

struct Flatten {
    gradients: GradientsParams,
    weights: Vec<Tensor<1>>,
    slopes: Vec<Tensor<1>>,
}

impl ModuleVisitor for Flatten {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = param.val().without_autodiff();
        let slopes = self.gradients.remove::<D>(param.id).unwrap_or_else(|| weights.zeros_like());
        self.weights.push(weights.reshape([-1]));
        self.slopes.push(slopes.reshape([-1]));
    }
}

struct Unflatten {
    weights: Tensor<1>,
    offset: usize,
}

impl ModuleMapper for Unflatten {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|old| {
            let (start, count) = (self.offset, old.shape().num_elements());
            self.offset += count;
            // Running statistics and frozen layers are not the optimiser's to change.
            if old.is_require_grad() {
                self.weights.clone().narrow(0, start, count).reshape(old.dims()).autodiff().require_grad()
            } else {
                old
            }
        })
    }
}
