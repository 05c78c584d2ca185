//! Burn's AdamW, or Muon on top of it, over a module, with clipping by the whole gradient's length and with a state that
//! is plain numbers in the order of the parameters, so that it outlives Burn's record formats.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::optim::{AdamW, AdamWConfig, AdamWState, AdaptiveMomentumState, GradientsParams, Optimizer};
use burn::tensor::{Tensor, TensorData};

use super::{OptimiserKind, TrainOptions};

pub struct Optimiser {
    adam: AdamW,
    rule: OptimiserKind,
    weight_decay: f64,
    clip_norm: f32,
    /// Over all parameters, laid end to end.
    state: Option<AdamWState<1>>,
}

/// Adam's two running means for each parameter.
pub type Moments = [Vec<f32>; 2];

impl Optimiser {
    pub fn new(training: &TrainOptions) -> Self {
        let adam = AdamWConfig::new()
            .with_beta_2(0.99)
            .with_epsilon(1e-8)
            .with_weight_decay(training.weight_decay as f32)
            .build();
        Self {
            adam,
            rule: training.optimiser,
            weight_decay: training.weight_decay,
            clip_norm: training.clip_norm as f32,
            state: None,
        }
    }

    /// The module after one step against its `gradients`, or `None` if they or the new weights are not finite.
    pub fn step<M: Module>(&mut self, module: M, gradients: GradientsParams, learning_rate: f64) -> Option<M> {
        let mut flat = Flatten { gradients, weights: Vec::new(), slopes: Vec::new(), shapes: Vec::new() };
        module.visit(&mut flat);
        let (weights, slopes) = (Tensor::cat(flat.weights, 0), Tensor::cat(flat.slopes, 0));
        let length: f32 = slopes.clone().square().sum().sqrt().into_scalar();
        let clipped = slopes * (self.clip_norm / length).min(1.0);
        let (mut stepped, state) = self.adam.step(learning_rate, weights.clone(), clipped.clone(), self.state.clone());
        if let (OptimiserKind::Muon, Some(state)) = (self.rule, &state) {
            let (momentum, mut start) = (state.momentum.moment_1.clone() * 0.9 + clipped * 0.1, 0);
            let part = |&[rows, columns]: &[usize; 2]| {
                start += rows * columns;
                let of = |all: &Tensor<1>| all.clone().narrow(0, start - rows * columns, rows * columns);
                if rows.min(columns) < LEAST_RANK {
                    return of(&stepped);
                }
                // Scaled to the usual size of Adam's steps, so that one learning rate serves both (Liu et al. 2025).
                let size = learning_rate * 0.2 * (rows.max(columns) as f64).sqrt();
                let step = orthogonal(of(&momentum).reshape([rows, columns])).reshape([-1]) * size;
                of(&weights) * (1.0 - learning_rate * self.weight_decay) - step
            };
            stepped = Tensor::cat(flat.shapes.iter().map(part).collect(), 0);
        }
        let weights = stepped;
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

/// A narrower matrix is left to Adam.
const LEAST_RANK: usize = 8;

/// The same singular vectors with values near one, by Newton-Schulz iteration (Jordan et al. 2024).
fn orthogonal(matrix: Tensor<2>) -> Tensor<2> {
    let [rows, columns] = matrix.dims();
    if rows > columns {
        return orthogonal(matrix.transpose()).transpose();
    }
    let length: f32 = matrix.clone().square().sum().sqrt().into_scalar();
    (0..5).fold(matrix / (length + 1e-12), |matrix, _| {
        let gram = matrix.clone().matmul(matrix.clone().transpose());
        (gram.clone() * -4.775 + gram.clone().matmul(gram) * 2.0315).matmul(matrix.clone()) + matrix * 3.4445
    })
}

struct Flatten {
    gradients: GradientsParams,
    weights: Vec<Tensor<1>>,
    slopes: Vec<Tensor<1>>,
    /// Each parameter as a matrix.
    shapes: Vec<[usize; 2]>,
}

impl ModuleVisitor for Flatten {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = param.val().without_autodiff();
        let slopes = self.gradients.remove::<D>(param.id).unwrap_or_else(|| weights.zeros_like());
        self.shapes.push([weights.dims()[0], weights.dims()[1..].iter().product()]);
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
