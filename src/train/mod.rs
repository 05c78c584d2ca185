//! The one training loop.

mod config;
#[cfg(test)]
mod device_tests;
#[cfg(test)]
mod marker_tests;
mod optimiser;
mod parallel;
pub mod run;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Instant;

use burn::module::Module;
use serde::Serialize;

pub use config::Config;

use self::optimiser::Optimiser;
use self::parallel::Team;
use self::run::{Progress, Row, RunFolder, State};
use crate::base::{Error, Result, files};
use crate::data::{Loader, Split, Trainable};
use crate::nets::{Checkpoint, Seat, Trained};
use crate::vision::GrayImage;

/// The most work that a kill can lose.
const SECONDS_BETWEEN_SAVES: f64 = 60.0;

/// Listens to a run, and can stop it.
pub trait Observer {
    /// After each step. `Break` saves the run and ends it.
    fn stepped(&mut self, step: usize, loss: f64) -> ControlFlow<()>;
    fn validated(&mut self, history: &[Row]) -> Result<()>;
}

#[derive(Serialize)]
pub struct Outcome {
    pub step: usize,
    pub steps: usize,
    pub finished: bool,
    pub seconds: f64,
    pub best: Option<Row>,
}

/// A run between two steps.
pub struct Trainer<N: Trainable> {
    pub config: Config<N>,
    network: Trained<N>,
    team: Team,
    optimiser: Optimiser,
    progress: Progress,
    loader: Loader<N::Sample>,
    validation: Vec<N::Sample>,
    pub validates_on_training_data: bool,
}

impl<N: Trainable> Trainer<N> {
    /// A run at its first step, from `initial` weights or from random ones. There must be a seat.
    pub fn new(config: Config<N>, initial: Option<&Checkpoint>, seats: &[Seat]) -> Result<Self> {
        let device = seats[0].device;
        let mut network = match initial {
            Some(checkpoint) => checkpoint.inherited_by(config.model.clone(), device)?,
            None => Trained::fresh(config.model.clone(), device, config.seed)?,
        };
        let team = Team::new(seats)?;
        network.module = network.module.fork(&team.first).train();
        let open = |split| {
            Ok::<_, Error>(Loader::new(
                config.model.sources(&config.data, &config.folders, split, config.seed)?,
                split,
                config.seed,
            ))
        };
        let (loader, validation) = (open(Split::Training)?, open(Split::Validation)?);
        Ok(Self {
            validates_on_training_data: validation.repeats_training_data(),
            validation: validation.batch(0, config.training.validation_samples),
            optimiser: Optimiser::new(&config.training),
            progress: Progress::default(),
            config,
            network,
            team,
            loader,
        })
    }

    pub fn resume(config: Config<N>, State { weights, moments, progress }: State, seats: &[Seat]) -> Result<Self> {
        let mut trainer = Self::new(config, Some(&weights), seats)?;
        if progress.step > 0 && moments.iter().any(|moment| moment.len() != trainer.network.module.num_params()) {
            return Err(Error::at(&weights.origin, "its optimiser state does not fit its weights"));
        }
        trainer.optimiser.restore(&trainer.network.module, moments, progress.step);
        Ok(Self { progress, ..trainer })
    }

    pub fn step(&self) -> usize {
        self.progress.step
    }

    /// The first samples of the run, as the network sees them, with captions.
    pub fn illustrations(&self, count: usize) -> Vec<(GrayImage, String)> {
        self.loader.batch(0, count).iter().map(|sample| self.config.model.illustrate(sample)).collect()
    }

    /// Trains to the last step, or until the observer stops it.
    pub fn run(mut self, folder: &RunFolder, observer: &mut impl Observer) -> Result<Outcome> {
        let (steps, every) = (self.config.training.steps, self.config.training.validate_every);
        let (mut last_tick, mut saved) = (Instant::now(), (self.progress.step, self.progress.seconds));
        let diverged = |what: &str, step: usize, saved_step: usize| {
            Error::at(
                &folder.0,
                format!(
                    "the {what} is not finite at step {step}; {} keeps the weights of step {saved_step}",
                    run::LAST
                ),
            )
            .with_help("lower `training.learning_rate`")
        };
        if self.progress.history.last().is_some_and(|row| row.step == self.progress.step) {
            // A kill may have come between a save and its plots.
            observer.validated(&self.progress.history)?;
        }
        let mut upcoming = None;
        while self.progress.step < steps {
            let step = self.progress.step + 1;
            let loss = self.take_step(&mut upcoming).ok_or_else(|| diverged("loss or its gradient", step, saved.0))?;
            self.progress.seconds += std::mem::replace(&mut last_tick, Instant::now()).elapsed().as_secs_f64();
            let stops = observer.stepped(step, loss).is_break();
            let validates = step.is_multiple_of(every) || step == steps;
            if validates {
                self.validate().ok_or_else(|| diverged("validation loss", step, saved.0))?;
            }
            if validates || stops || self.progress.seconds - saved.1 > SECONDS_BETWEEN_SAVES {
                // Finite weights can still be so large that the next loss is not.
                self.evaluate(1).ok_or_else(|| diverged("loss", step, saved.0))?;
                self.save(folder)?;
                saved = (step, self.progress.seconds);
            }
            if validates {
                observer.validated(&self.progress.history)?;
            }
            if stops {
                break;
            }
        }
        if self.progress.history.is_empty() && self.validate().is_some() {
            // A short try gets its figures too. They stay out of the state, so that resuming is exact.
            folder.publish(&self.weights(folder)?, &self.progress)?;
            observer.validated(&self.progress.history)?;
        }
        let Progress { step, seconds, .. } = self.progress;
        Ok(Outcome { step, steps, finished: step >= steps, seconds, best: self.progress.best().cloned() })
    }

    /// Learns from one batch while the next is drawn into `upcoming`. `None` if the run diverged.
    fn take_step(&mut self, upcoming: &mut Option<Vec<N::Sample>>) -> Option<f64> {
        let Self { config, network, team, optimiser, progress, loader, .. } = self;
        let (training, step) = (&config.training, progress.step);
        let draw = |step| loader.batch(if training.overfit { 0 } else { step }, training.batch_size);
        let batch = upcoming.take().unwrap_or_else(|| draw(step));
        let mut learn = || {
            let place = [config.seed, step as u64];
            let (value, gradients) = parallel::descent((&config.model, &network.module), &batch, team, place)?;
            network.module = optimiser.step(network.module.clone(), gradients, training.learning_rate_at(step))?;
            Some(value)
        };
        let value = rayon::in_place_scope(|scope| {
            scope.spawn(|_| *upcoming = (!training.overfit).then(|| draw(step + 1)));
            learn()
        })?;
        upcoming.get_or_insert(batch);
        progress.step += 1;
        progress.loss_sum += value;
        Some(value)
    }

    /// The mean loss and metrics over up to `batches` validation batches, if the loss is finite.
    fn evaluate(&self, batches: usize) -> Option<(f64, BTreeMap<String, f64>)> {
        let (module, size) = (self.network.module.valid(), self.config.training.batch_size);
        let samples = &self.validation[..batches.saturating_mul(size).min(self.validation.len())];
        let (mut mean, mut metrics) = (0.0, BTreeMap::new());
        for batch in samples.chunks(size) {
            let (loss, weight) =
                (self.config.model.loss(&module, batch, None), batch.len() as f64 / samples.len() as f64);
            mean += loss.number() * weight;
            loss.metrics
                .iter()
                .for_each(|&(name, value)| *metrics.entry(name.to_owned()).or_insert(0.0) += value * weight);
        }
        mean.is_finite().then_some((mean, metrics))
    }

    fn validate(&mut self) -> Option<()> {
        let (validation_loss, metrics) = self.evaluate(usize::MAX)?;
        let Progress { step, seconds, ref mut loss_sum, ref mut history } = self.progress;
        let training_loss = std::mem::take(loss_sum) / (step - history.last().map_or(0, |row| row.step)) as f64;
        history.push(Row {
            step,
            seconds,
            learning_rate: self.config.training.learning_rate_at(step - 1),
            training_loss,
            validation_loss,
            metrics,
        });
        Some(())
    }

    fn weights(&self, folder: &RunFolder) -> Result<Checkpoint> {
        Ok(Checkpoint { origin: folder.path(run::LAST), bytes: self.network.to_bytes()? })
    }

    pub fn save(&self, folder: &RunFolder) -> Result<()> {
        if !folder.is_resumable() {
            files::write(&folder.path(run::CONFIG), self.config.to_toml()?)?;
        }
        let weights = self.weights(folder)?;
        folder.save(&State { weights, moments: self.optimiser.moments(), progress: self.progress.clone() })
    }
}
