//! A batch's gradient from several devices, by Burn's forked modules and its accumulator of
//! gradients. Burn's all-reduce is for CUDA alone.

use std::panic::resume_unwind;

use burn::module::Module;
use burn::optim::{GradientsAccumulator, GradientsParams};
use burn::tensor::Device;
use rayon::{ThreadPool, ThreadPoolBuilder};

use embercap_core::random::Random;
use embercap_core::{Error, Result};

use crate::{DeviceId, Mode, Network};

/// The devices of a run.
pub struct DeviceGroup {
    /// The device that holds the module.
    pub primary: Device,
    workers: Vec<Worker>,
}

/// A further device. It has threads of its own, which keep their caches from step to step.
struct Worker {
    device: Device,
    pool: ThreadPool,
}

/// A loss with its gradient.
pub struct LossAndGradients {
    pub loss: f64,
    pub gradients: GradientsParams,
}

impl DeviceGroup {
    /// Opens some devices, which share the threads.
    pub fn open(devices: &[DeviceId]) -> Result<Self> {
        let Some((first, others)) = devices.split_first() else {
            return Err(Error::new("training needs at least one device"));
        };
        let threads = (rayon::current_num_threads() / devices.len()).max(1);
        let primary = first.open_with_threads(threads)?;

        let mut workers = Vec::new();
        for id in others {
            let device = id.open_with_threads(threads)?;
            let pool = ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .map_err(Error::new)?;
            workers.push(Worker { device, pool });
        }
        Ok(Self { primary, workers })
    }

    /// Returns a batch's mean loss and its gradient, on the primary device. Each device takes an
    /// equal part of the batch. `None` if a loss is not finite.
    pub fn loss_and_gradients<N: Network>(
        &self,
        architecture: &N,
        module: &N::Module,
        batch: &[N::Sample],
        seed: u64,
        step: usize,
    ) -> Option<LossAndGradients> {
        // Layers such as Burn's `Dropout` draw from the device's generator, whose state is not
        // saved.
        self.primary
            .seed(Random::new("device", &[seed, step as u64]).next_seed());

        let part_count = (1 + self.workers.len()).min(batch.len());
        let run_part = |index: usize, module: &N::Module, device: &Device| {
            let part =
                &batch[batch.len() * index / part_count..batch.len() * (index + 1) / part_count];
            let mut seed_path = vec![seed, step as u64];
            if index > 0 {
                seed_path.push(index as u64);
            }
            let mut mode = Mode::training(device, Random::new("dropout", &seed_path));
            let weight = part.len() as f64 / batch.len() as f64;
            weighted_gradients(architecture, module, part, &mut mode, weight)
        };

        let (first, others) = std::thread::scope(|scope| {
            let mut threads = Vec::new();
            for (index, Worker { device, pool }) in (1..part_count).zip(&self.workers) {
                // By way of `valid`, since a clone would share batch norm's statistics.
                let replica = module.valid().fork(device).train();
                let run_part = &run_part;
                threads.push(
                    scope.spawn(move || pool.install(move || run_part(index, &replica, device))),
                );
            }
            let first = run_part(0, module, &self.primary);
            let others: Vec<_> = threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| resume_unwind(panic)))
                .collect();
            (first, others)
        });

        let LossAndGradients {
            mut loss,
            gradients,
        } = first?;
        let mut sum = GradientsAccumulator::new();
        sum.accumulate(module, gradients);
        for part in others {
            let part = part?;
            sum.accumulate(module, part.gradients.to_device(&self.primary, module));
            loss += part.loss;
        }
        Some(LossAndGradients {
            loss,
            gradients: sum.grads(),
        })
    }
}

/// Returns the loss of some samples and its gradient, both times `weight`. `None` if the loss is
/// not finite.
fn weighted_gradients<N: Network>(
    architecture: &N,
    module: &N::Module,
    samples: &[N::Sample],
    mode: &mut Mode,
    weight: f64,
) -> Option<LossAndGradients> {
    let loss = architecture.loss(module, samples, mode);
    let mean = loss.to_f64();
    if !mean.is_finite() {
        return None;
    }
    let gradients = GradientsParams::from_grads((loss.value * weight).backward(), module);
    Some(LossAndGradients {
        loss: mean * weight,
        gradients,
    })
}

#[cfg(test)]
mod tests {
    use embercap_core::Silent;

    use super::*;
    use crate::toy::Line;
    use crate::{RunFolder, RunOptions, train};

    /// Trains for three steps on batches of seven, and returns Adam's mean of the gradient.
    fn mean_gradient(device_count: usize) -> Vec<f32> {
        let devices = vec![DeviceId::default(); device_count];
        let mut options = RunOptions {
            preset: Some("wide".into()),
            steps: Some(3),
            devices,
            ..RunOptions::default()
        };
        options.set("training", "batch_size", 7);
        // Clipping would hide a gradient that is too long.
        options.set("training", "clip_norm", 1e6);

        let folder = tempfile::tempdir().unwrap();
        train::<Line>(folder.path(), &options, &Silent).unwrap();
        RunFolder::new(folder.path())
            .load_state()
            .unwrap()
            .moments
            .first
    }

    #[test]
    fn devices_with_unequal_parts_learn_what_one_learns() {
        let expected = mean_gradient(1);
        let largest = expected.iter().copied().map(f32::abs).fold(0.0, f32::max);
        assert!(largest > 0.0);

        for device_count in [2, 9] {
            for (actual, expected) in mean_gradient(device_count).iter().zip(&expected) {
                assert!(
                    (actual - expected).abs() < 1e-3 * largest,
                    "on {device_count} devices"
                );
            }
        }
    }
}
