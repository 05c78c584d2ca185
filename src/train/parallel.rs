//! A batch's gradient from several devices, by Burn's forked modules and its accumulator of gradients. Burn's
//! all-reduce is for CUDA alone.

use burn::module::Module;
use burn::optim::{GradientsAccumulator, GradientsParams};
use burn::tensor::Device;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::base::random::Random;
use crate::base::{Error, Result};
use crate::nets::{Network, Seat};

/// The devices of a run. The network is on the first.
pub struct Team {
    pub first: Device,
    /// Each with threads of its own, which keep their caches from step to step.
    others: Vec<(Device, ThreadPool)>,
}

impl Team {
    /// There must be a seat. They share the threads.
    pub fn new(seats: &[Seat]) -> Result<Self> {
        let threads = (rayon::current_num_threads() / seats.len()).max(1);
        let other = |seat: &Seat| {
            Ok((seat.open(threads)?, ThreadPoolBuilder::new().num_threads(threads).build().map_err(Error::new)?))
        };
        Ok(Self { first: seats[0].open(threads)?, others: seats[1..].iter().map(other).collect::<Result<_>>()? })
    }
}

/// The mean loss and its gradient, on the device of the `module`. Each of the `team` takes an equal part of the
/// batch. `place` is the run's seed and its step. `None` if a loss is not finite.
pub fn descent<N: Network>(
    (model, module): (&N, &N::Module),
    batch: &[N::Sample],
    team: &Team,
    place: [u64; 2],
) -> Option<(f64, GradientsParams)> {
    let count = (1 + team.others.len()).min(batch.len());
    let of_part = |index: usize, module: &N::Module| {
        let part = &batch[batch.len() * index / count..batch.len() * (index + 1) / count];
        let stream = Vec::from_iter(place.into_iter().chain((index > 0).then_some(index as u64)));
        let loss = model.loss(module, part, Some(&mut Random::new("dropout", &stream)));
        let (value, share) =
            (Some(loss.number()).filter(|own| own.is_finite())?, part.len() as f64 / batch.len() as f64);
        Some((value * share, GradientsParams::from_grads((loss.value * share).backward(), module)))
    };
    let (first, others) = std::thread::scope(|scope| {
        let threads = Vec::from_iter((1..count).zip(&team.others).map(|(index, (device, pool))| {
            // By way of `valid`, since a clone would share batch norm's statistics.
            let (replica, of_part) = (module.valid().fork(device).train(), &of_part);
            scope.spawn(move || pool.install(move || of_part(index, &replica)))
        }));
        let first = of_part(0, module);
        let joined = threads.into_iter().map(|own| own.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        (first, Vec::from_iter(joined))
    });
    let ((mut value, gradients), mut sum) = (first?, GradientsAccumulator::new());
    sum.accumulate(module, gradients);
    for other in others {
        let (own, gradients) = other?;
        sum.accumulate(module, gradients.to_device(&team.first, module));
        value += own;
    }
    Some((value, sum.grads()))
}

#[cfg(test)]
mod tests {
    use super::super::device_tests::Silent;
    use super::super::run::RunFolder;
    use super::super::{Config, Trainer};
    use crate::base::settings;
    use crate::nets::Device;
    use crate::nets::lift::Lift;

    #[test]
    fn devices_with_unequal_parts_learn_what_one_learns() {
        let small =
            "model = { width = 16, blocks = 1 }\ntraining = { steps = 3, batch_size = 7, validation_samples = 4 }";
        let moments = |count: usize| {
            let (config, folder) =
                (Config::<Lift>::resolve(settings::parse(small).unwrap(), None), tempfile::tempdir().unwrap());
            let run = RunFolder(folder.path().into());
            Trainer::new(config.unwrap(), None, &vec![Device::Cpu.into(); count])
                .unwrap()
                .run(&run, &mut Silent)
                .unwrap();
            run.load().unwrap().moments[0].clone()
        };
        let one = moments(1);
        let largest = one.iter().fold(0.0, |most: f32, own| most.max(own.abs()));
        for count in [2, 9] {
            assert!(largest > 0.0 && one.iter().zip(moments(count)).all(|(a, b)| (a - b).abs() < 1e-3 * largest));
        }
    }
}
