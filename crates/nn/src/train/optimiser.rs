//! Burn's AdamW, or Muon on top of it, with clipping by the length of the whole gradient.
//!
//! Its state is plain numbers in the order of the parameters, so that it outlives Burn's record
//! formats.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::optim::{
    AdamW, AdamWConfig, AdamWState, AdaptiveMomentumState, GradientsParams, Optimizer,
};
use burn::tensor::{Tensor, TensorData};

use super::{OptimiserKind, TrainOptions};
use crate::ops::to_vec;

/// Muon leaves a matrix with fewer rows or columns to Adam.
const MIN_MUON_RANK: usize = 8;
const NEWTON_SCHULZ_STEPS: usize = 5;

/// Changes a module's weights against their gradient.
pub struct Optimiser {
    adam: AdamW,
    kind: OptimiserKind,
    weight_decay: f64,
    clip_norm: f32,
    /// Adam's state over all parameters, laid end to end. `None` before the first step.
    state: Option<AdamWState<1>>,
}

/// Adam's running means for each parameter. Both are empty before the first step.
#[derive(Default)]
pub struct Moments {
    /// The mean of the gradient.
    pub first: Vec<f32>,
    /// The mean of its square.
    pub second: Vec<f32>,
}

impl Optimiser {
    pub fn new(options: &TrainOptions) -> Self {
        let adam = AdamWConfig::new()
            .with_beta_2(0.99)
            .with_epsilon(1e-8)
            .with_weight_decay(options.weight_decay as f32)
            .build();
        Self {
            adam,
            kind: options.optimiser,
            weight_decay: options.weight_decay,
            clip_norm: options.clip_norm as f32,
            state: None,
        }
    }

    /// Returns the module after one step, or `None` if the `gradients` or the new weights are not
    /// finite.
    pub fn step<M: Module>(
        &mut self,
        module: M,
        gradients: GradientsParams,
        learning_rate: f64,
    ) -> Option<M> {
        let mut flat = Flatten {
            by_parameter: gradients,
            weights: Vec::new(),
            gradients: Vec::new(),
            spans: Vec::new(),
        };
        module.visit(&mut flat);
        let weights = Tensor::cat(flat.weights, 0);
        let gradient = Tensor::cat(flat.gradients, 0);

        let gradient_norm = l2_norm(gradient.clone());
        let clipped = gradient * (self.clip_norm / gradient_norm).min(1.0);
        let (mut new_weights, state) = self.adam.step(
            learning_rate,
            weights.clone(),
            clipped.clone(),
            self.state.clone(),
        );

        if self.kind == OptimiserKind::Muon
            && let Some(state) = &state
        {
            // Nesterov's momentum, from Adam's first moment.
            let momentum = state.momentum.moment_1.clone() * 0.9 + clipped * 0.1;
            let mut parameters = Vec::new();
            for span in &flat.spans {
                parameters.push(if span.rows.min(span.columns) < MIN_MUON_RANK {
                    span.slice(&new_weights)
                } else {
                    self.muon_step(span, &weights, &momentum, learning_rate)
                });
            }
            new_weights = Tensor::cat(parameters, 0);
        }

        if !gradient_norm.is_finite() || !new_weights.clone().sum().into_scalar::<f32>().is_finite()
        {
            return None;
        }
        self.state = state;
        Some(module.map(&mut Unflatten {
            weights: new_weights,
            offset: 0,
        }))
    }

    /// Returns the new weights of one matrix, after a step against its orthogonalised momentum.
    fn muon_step(
        &self,
        span: &MatrixSpan,
        weights: &Tensor<1>,
        momentum: &Tensor<1>,
        learning_rate: f64,
    ) -> Tensor<1> {
        // Scaled to the usual size of Adam's steps, so that one learning rate serves both (Liu et
        // al. 2025).
        let step_size = learning_rate * 0.2 * (span.rows.max(span.columns) as f64).sqrt();
        let direction = orthogonalise(span.slice(momentum).reshape([span.rows, span.columns]));
        let step = direction.reshape([-1]) * step_size;
        span.slice(weights) * (1.0 - learning_rate * self.weight_decay) - step
    }

    /// Returns the state that [`Self::restore`] takes.
    pub fn moments(&self) -> Moments {
        let Some(AdamWState { momentum, .. }) = &self.state else {
            return Moments::default();
        };
        Moments {
            first: to_vec(momentum.moment_1.clone()),
            second: to_vec(momentum.moment_2.clone()),
        }
    }

    /// Carries on after `steps` steps on `module`, whose parameters the moments must match in
    /// number.
    pub fn restore(&mut self, module: &impl Module, moments: &Moments, steps: usize) {
        self.state = None;
        if steps > 0
            && let Some(device) = module.valid().devices().first()
        {
            let first = Tensor::from_data(TensorData::from(moments.first.as_slice()), device);
            let second = Tensor::from_data(TensorData::from(moments.second.as_slice()), device);
            self.state = Some(AdamWState::new(AdaptiveMomentumState::new(
                steps, first, second,
            )));
        }
    }
}

fn l2_norm<const D: usize>(tensor: Tensor<D>) -> f32 {
    tensor.square().sum().sqrt().into_scalar()
}

/// Returns a matrix with the same singular vectors and with singular values near one, by
/// Newton-Schulz iteration with the coefficients of Jordan et al. 2024.
fn orthogonalise(matrix: Tensor<2>) -> Tensor<2> {
    let [rows, columns] = matrix.dims();
    if rows > columns {
        return orthogonalise(matrix.transpose()).transpose();
    }

    let norm = l2_norm(matrix.clone());
    let mut matrix = matrix / (norm + 1e-12);
    for _ in 0..NEWTON_SCHULZ_STEPS {
        let gram = matrix.clone().matmul(matrix.clone().transpose());
        let polynomial = gram.clone() * -4.775 + gram.clone().matmul(gram) * 2.0315;
        matrix = polynomial.matmul(matrix.clone()) + matrix * 3.4445;
    }
    matrix
}

/// Where a parameter lies among all of them, and its shape as a matrix.
struct MatrixSpan {
    start: usize,
    rows: usize,
    columns: usize,
}

impl MatrixSpan {
    fn end(&self) -> usize {
        self.start + self.rows * self.columns
    }

    /// Returns the parameter's part of a vector over all parameters.
    fn slice(&self, all: &Tensor<1>) -> Tensor<1> {
        all.clone().narrow(0, self.start, self.rows * self.columns)
    }
}

/// Collects each parameter and its gradient as vectors.
struct Flatten {
    by_parameter: GradientsParams,
    weights: Vec<Tensor<1>>,
    gradients: Vec<Tensor<1>>,
    spans: Vec<MatrixSpan>,
}

impl ModuleVisitor for Flatten {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let weights = param.val().without_autodiff();
        let gradient = self
            .by_parameter
            .remove::<D>(param.id)
            .unwrap_or_else(|| weights.zeros_like());

        let start = self.spans.last().map_or(0, MatrixSpan::end);
        let shape = weights.dims();
        self.spans.push(MatrixSpan {
            start,
            rows: shape[0],
            columns: shape[1..].iter().product(),
        });
        self.weights.push(weights.reshape([-1]));
        self.gradients.push(gradient.reshape([-1]));
    }
}

/// Replaces each parameter with its part of a vector over all of them.
struct Unflatten {
    weights: Tensor<1>,
    offset: usize,
}

impl ModuleMapper for Unflatten {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        param.map(|old| {
            let start = self.offset;
            let count = old.shape().num_elements();
            self.offset += count;

            // Running statistics and frozen layers are not the optimiser's to change.
            if !old.is_require_grad() {
                return old;
            }
            self.weights
                .clone()
                .narrow(0, start, count)
                .reshape(old.dims())
                .autodiff()
                .require_grad()
        })
    }
}
