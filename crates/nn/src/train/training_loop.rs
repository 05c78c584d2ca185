//! The steps of a run: learn from a batch, validate, save.

use std::time::Instant;

use burn::module::Module;
use image::RgbImage;

use embercap_core::{Device, Error, Event, Observer, Result, Stage};
use embercap_report::sheet::contact_sheet;

use super::optimiser::Optimiser;
use super::parallel::{DeviceGroup, LossAndGradients};
use super::progress::Progress;
use super::run_folder::SavedState;
use super::{RunFolder, TrainOptions, TrainedRun, Trainer, Validation};
use crate::model::mean_metrics;
use crate::{Checkpoint, Dataset, Metrics, Mode, Model, Network, Split};

/// The most work that a kill can lose.
const SECONDS_BETWEEN_SAVES: f64 = 60.0;
/// The number of samples on the contact sheet.
const ILLUSTRATED_SAMPLES: usize = 96;

/// A run between two steps.
pub struct TrainingLoop<'a, N: Network> {
    architecture: N,
    module: N::Module,
    device: Device,
    devices: DeviceGroup,
    optimiser: Optimiser,
    options: TrainOptions,
    seed: u64,
    deadline: Option<Instant>,
    training: &'a Dataset<N::Sample>,
    validation_samples: Vec<N::Sample>,
    /// The batch that was drawn during the last step.
    next_batch: Option<Vec<N::Sample>>,
    contact_sheet: Option<RgbImage>,
    folder: &'a RunFolder,
    progress: Progress,
    saved_step: usize,
    saved_seconds: f64,
}

impl<'a, N: Network> TrainingLoop<'a, N> {
    /// Opens the devices and draws the validation samples. It writes nothing.
    pub fn new(
        trainer: Trainer<N>,
        training: &'a Dataset<N::Sample>,
        validation: &Dataset<N::Sample>,
        folder: &'a RunFolder,
    ) -> Result<Self> {
        let Trainer {
            model,
            options,
            seed,
            devices,
            deadline,
            resumed,
            ..
        } = trainer;
        let architecture = model.architecture().clone();
        let device_group = DeviceGroup::open(&devices)?;
        let module = model.module().clone().fork(&device_group.primary).train();

        let mut optimiser = Optimiser::new(&options);
        let mut progress = Progress::default();
        if let Some(state) = resumed {
            let count = module.num_params();
            let fits_module =
                state.moments.first.len() == count && state.moments.second.len() == count;
            if state.progress.step > 0 && !fits_module {
                return Err(Error::at(
                    state.weights.origin(),
                    "its optimiser state does not fit its weights",
                ));
            }
            optimiser.restore(&module, &state.moments, state.progress.step);
            progress = state.progress;
        }

        Ok(Self {
            validation_samples: validation.fixed_samples(
                options.validation_samples,
                Split::Validation,
                seed,
            ),
            contact_sheet: draw_contact_sheet(&architecture, training, seed),
            architecture,
            module,
            device: devices[0].device(),
            devices: device_group,
            optimiser,
            options,
            seed,
            deadline,
            training,
            next_batch: None,
            folder,
            saved_step: progress.step,
            saved_seconds: progress.seconds,
            progress,
        })
    }

    /// Trains to the last step, or until the deadline or the observer stops it.
    pub fn run(mut self, observer: &dyn Observer) -> Result<TrainedRun<N>> {
        self.save()?;
        if let Some(sheet) = &self.contact_sheet {
            self.folder.write_contact_sheet(sheet)?;
        }
        if self
            .progress
            .history
            .last()
            .is_some_and(|last| last.step == self.progress.step)
        {
            // A kill may have come between a save and its plots.
            self.report(observer)?;
        }

        self.run_steps(observer)?;

        if self.progress.history.is_empty() && self.validate().is_ok() {
            // A short try gets its metrics too. They stay out of the state, so that resuming is
            // exact.
            self.folder
                .write_results(&self.checkpoint()?, &self.progress)?;
            self.report(observer)?;
        }
        let summary = self.progress.summary(self.options.steps);
        let model = Model::from_checkpoint(&self.checkpoint()?, self.device)?;
        Ok(TrainedRun { model, summary })
    }

    fn run_steps(&mut self, observer: &dyn Observer) -> Result<()> {
        let stage = Stage::start(observer, "training", Some(self.options.steps));
        if self.progress.step > 0 {
            observer.event(Event::Progress {
                done: self.progress.step,
            });
        }

        let mut last_tick = Instant::now();
        while self.progress.step < self.options.steps {
            let loss = self.step()?;
            let now = Instant::now();
            self.progress.seconds += (now - last_tick).as_secs_f64();
            last_tick = now;

            let step = self.progress.step;
            observer.event(Event::Loss(loss));
            let is_cancelled = stage.advance_to(step).is_err();
            let stops = is_cancelled || self.deadline.is_some_and(|deadline| now >= deadline);
            let validates =
                step.is_multiple_of(self.options.validate_every) || step == self.options.steps;

            if validates {
                self.validate()?;
            }
            if validates
                || stops
                || self.progress.seconds - self.saved_seconds > SECONDS_BETWEEN_SAVES
            {
                self.check_weights()?;
                self.save()?;
            }
            if validates {
                self.report(observer)?;
            }
            if stops {
                break;
            }
        }
        Ok(())
    }

    /// Learns from one batch while the next is drawn, and returns its loss.
    fn step(&mut self) -> Result<f64> {
        let step = self.progress.step;
        let TrainOptions {
            batch_size,
            overfit,
            ..
        } = self.options;
        let training = self.training;
        let seed = self.seed;
        let draw = |step| {
            training.batch(
                batch_size,
                Split::Training,
                seed,
                if overfit { 0 } else { step },
            )
        };
        let batch = self.next_batch.take().unwrap_or_else(|| draw(step));

        let mut next_batch = None;
        let loss = rayon::in_place_scope(|scope| {
            if !overfit {
                scope.spawn(|_| next_batch = Some(draw(step + 1)));
            }
            self.learn(&batch)
        });
        let loss = loss.ok_or_else(|| self.divergence("loss or its gradient", step + 1))?;

        self.next_batch = next_batch.or(Some(batch));
        self.progress.step += 1;
        self.progress.loss_sum += loss;
        Ok(loss)
    }

    /// Updates the weights, and returns the loss before that. `None` if the run diverged.
    fn learn(&mut self, batch: &[N::Sample]) -> Option<f64> {
        let step = self.progress.step;
        let LossAndGradients { loss, gradients } = self.devices.loss_and_gradients(
            &self.architecture,
            &self.module,
            batch,
            self.seed,
            step,
        )?;
        self.module = self.optimiser.step(
            self.module.clone(),
            gradients,
            self.options.learning_rate_at(step),
        )?;
        Some(loss)
    }

    fn evaluate(&self, samples: &[N::Sample]) -> Metrics {
        let mode = &mut Mode::validation(&self.devices.primary);
        mean_metrics(
            &self.architecture,
            &self.module.valid(),
            samples,
            self.options.batch_size,
            mode,
        )
    }

    /// Scores the validation samples, and adds the result to the history.
    fn validate(&mut self) -> Result<()> {
        let _span = tracing::info_span!("validation");
        let step = self.progress.step;
        let Metrics { loss, metrics, .. } = self.evaluate(&self.validation_samples);
        if !loss.is_finite() {
            return Err(self.divergence("validation loss", step));
        }

        let previous_step = self
            .progress
            .history
            .last()
            .map_or(0, |previous| previous.step);
        self.progress.history.push(Validation {
            step,
            seconds: self.progress.seconds,
            learning_rate: self.options.learning_rate_at(step - 1),
            training_loss: self.progress.loss_sum / (step - previous_step) as f64,
            validation_loss: loss,
            metrics,
        });
        self.progress.loss_sum = 0.0;
        Ok(())
    }

    /// Fails if the weights, though finite, are so large that the next loss is not.
    fn check_weights(&self) -> Result<()> {
        let count = self.options.batch_size.min(self.validation_samples.len());
        if self
            .evaluate(&self.validation_samples[..count])
            .loss
            .is_finite()
        {
            Ok(())
        } else {
            Err(self.divergence("loss", self.progress.step))
        }
    }

    fn divergence(&self, quantity: &str, step: usize) -> Error {
        let cause = format!(
            "the {quantity} is not finite at step {step}; {} keeps the weights of step {}",
            RunFolder::LAST,
            self.saved_step
        );
        Error::at(self.folder.path(), cause).with_help("lower `training.learning_rate`")
    }

    fn checkpoint(&self) -> Result<Checkpoint> {
        let bytes = Checkpoint::encode(&self.architecture, &self.module)?;
        Ok(Checkpoint::new(self.folder.last_path(), bytes))
    }

    fn save(&mut self) -> Result<()> {
        let _span = tracing::info_span!("saving");
        let state = SavedState {
            weights: self.checkpoint()?,
            moments: self.optimiser.moments(),
            progress: self.progress.clone(),
        };
        self.folder.save_state(&state)?;
        self.saved_step = self.progress.step;
        self.saved_seconds = self.progress.seconds;
        Ok(())
    }

    /// Tells the observer of the latest validation, and writes the plots and the report.
    fn report(&self, observer: &dyn Observer) -> Result<()> {
        if let Some(latest) = self.progress.history.last() {
            observer.note(latest);
        }
        self.folder
            .write_report(N::NAME, &self.progress, self.contact_sheet.as_ref())
    }
}

/// Draws the first samples of a run as the network sees them, if it can illustrate them.
fn draw_contact_sheet<N: Network>(
    architecture: &N,
    training: &Dataset<N::Sample>,
    seed: u64,
) -> Option<RgbImage> {
    let mut pictures = Vec::new();
    for sample in training.batch(ILLUSTRATED_SAMPLES, Split::Training, seed, 0) {
        let illustration = architecture.illustrate(&sample)?;
        pictures.push((illustration.image, illustration.caption));
    }
    Some(contact_sheet(&pictures))
}
