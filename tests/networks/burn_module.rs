//! A plain Burn module is trained, resumed, saved, loaded and run.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::tempdir;

use embercap::monocular::nets::Lift;
use embercap::nn::ops::to_vec;
use embercap::nn::{
    Checkpoint, Dataset, Model, Network, OptimiserKind, RunFolder, Split, TrainOptions, TrainedRun,
    Trainer,
};
use embercap::{Device, Event, Observer, Result, Silent};

use crate::bars::{Bar, BarNet, Image};
use crate::lock_burn_rng;

const STEPS: usize = 80;

/// Cancels a run once it has taken some steps.
struct CancelAt {
    last_step: usize,
    step: AtomicUsize,
}

impl CancelAt {
    fn step(last_step: usize) -> Self {
        Self {
            last_step,
            step: AtomicUsize::new(0),
        }
    }
}

impl Observer for CancelAt {
    fn event(&self, event: Event<'_>) {
        if let Event::Progress { done } = event {
            self.step.store(done, Ordering::Relaxed);
        }
    }

    fn is_cancelled(&self) -> bool {
        self.step.load(Ordering::Relaxed) >= self.last_step
    }
}

fn bars() -> Dataset<Bar> {
    Dataset::from_fn(|random| Bar::draw(0.1, random))
}

fn new_model(seed: u64) -> Model<BarNet> {
    Model::new(
        BarNet {
            channels: 8,
            dropout: 0.1,
        },
        Device::Cpu,
        seed,
    )
    .unwrap()
}

fn options() -> TrainOptions {
    let mut options = TrainOptions::default();
    options.steps = STEPS;
    options.batch_size = 16;
    options.learning_rate = 0.02;
    options.validate_every = 20;
    options.validation_samples = 64;
    options
}

fn fit(
    trainer: Trainer<BarNet>,
    folder: &Path,
    observer: &dyn Observer,
) -> Result<TrainedRun<BarNet>> {
    trainer.fit(&bars(), &bars(), folder, observer)
}

fn train(folder: &Path) -> TrainedRun<BarNet> {
    fit(Trainer::new(new_model(1), options()), folder, &Silent).unwrap()
}

/// Returns a hash of all the weights and running statistics.
fn fingerprint<N: Network>(model: &Model<N>) -> String {
    model.to_checkpoint().unwrap().sha256()
}

#[track_caller]
fn assert_fails_with<T>(result: Result<T>, expected: &str) {
    let message = result.err().expect("it should fail").to_string();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn it_learns_and_leaves_a_whole_run() {
    let _lock = lock_burn_rng();
    let folder = tempdir().unwrap();

    let before = new_model(1).evaluate(&bars(), 500).unwrap();
    let run = train(folder.path());
    let after = run.model.evaluate(&bars(), 500).unwrap();

    assert!(run.summary.finished);
    assert_eq!(after.samples, 500);
    assert!(before.metrics["accuracy"] < 0.8, "{before:?}");
    assert!(
        after.metrics["accuracy"] > 0.98 && after.loss < 0.2 * before.loss,
        "{after:?}"
    );
    assert!(
        to_vec(run.model.module().norm.running_var.value())
            .iter()
            .all(|&variance| variance != 1.0)
    );
    for name in RunFolder::FILES.iter().chain(&["report.html"]) {
        assert!(folder.path().join(name).is_file(), "{name}");
    }
}

#[test]
fn the_first_weights_follow_from_the_seed() {
    let _lock = lock_burn_rng();
    let first = new_model(1);
    let other_seed = new_model(2);
    let same_seed = new_model(1);

    assert_eq!(fingerprint(&first), fingerprint(&same_seed));
    assert_ne!(fingerprint(&first), fingerprint(&other_seed));
}

#[test]
fn dropout_acts_in_training_and_not_in_validation() {
    let _lock = lock_burn_rng();
    let model = |dropout| {
        Model::new(
            BarNet {
                channels: 8,
                dropout,
            },
            Device::Cpu,
            1,
        )
        .unwrap()
    };
    let validation_loss = |dropout| model(dropout).evaluate(&bars(), 64).unwrap().loss;
    let training_loss = |dropout| {
        let folder = tempdir().unwrap();
        let run = fit(
            Trainer::new(model(dropout), options()),
            folder.path(),
            &CancelAt::step(1),
        )
        .unwrap();
        run.summary.best.unwrap().training_loss
    };

    assert_eq!(validation_loss(0.0), validation_loss(0.5));
    assert_ne!(training_loss(0.0), training_loss(0.5));
}

#[test]
fn a_cancelled_run_resumes_to_the_weights_of_an_undisturbed_one() {
    let _lock = lock_burn_rng();
    for optimiser in [OptimiserKind::Adam, OptimiserKind::Muon] {
        let mut options = options();
        options.optimiser = optimiser;
        let new_trainer = || Trainer::new(new_model(1), options.clone()).with_seed(7);
        let undisturbed = fit(new_trainer(), tempdir().unwrap().path(), &Silent).unwrap();

        // It stops before the first validation, and then between two.
        let folder = tempdir().unwrap();
        let resume = || Trainer::resume(folder.path(), Device::Cpu).unwrap();
        let cancelled = fit(new_trainer(), folder.path(), &CancelAt::step(7)).unwrap();
        assert!(!cancelled.summary.finished);
        assert_eq!(cancelled.summary.step, 7);
        assert_eq!(
            fit(resume(), folder.path(), &CancelAt::step(33))
                .unwrap()
                .summary
                .step,
            33
        );

        let resumed = fit(resume(), folder.path(), &Silent).unwrap();
        assert_eq!(resumed.summary.step, STEPS);
        assert_eq!(
            fingerprint(&resumed.model),
            fingerprint(&undisturbed.model),
            "{optimiser:?}"
        );
    }
}

#[test]
fn a_saved_model_loads_and_predicts_the_same() {
    let _lock = lock_burn_rng();
    let folder = tempdir().unwrap();
    let trained = train(folder.path()).model;
    let path = folder.path().join("bars.safetensors");
    trained.save(&path).unwrap();
    let loaded = Model::<BarNet>::load(&path, Device::Cpu).unwrap();

    // More than one batch, with a short last one.
    let samples = bars().batch(2 * BarNet::INFERENCE_BATCH + 5, Split::Test, 3, 0);
    let images: Vec<Image> = samples.iter().map(|bar| bar.image).collect();
    let logits = loaded.predict(&images);

    assert_eq!(loaded.architecture(), trained.architecture());
    assert_eq!(logits, trained.predict(&images));
    assert!(
        logits
            .iter()
            .map(|&logit| logit > 0.0)
            .eq(samples.iter().map(|bar| bar.is_upright))
    );
    assert!(loaded.predict(&[]).is_empty());
    assert_eq!(
        loaded
            .evaluate(&Dataset::from_vec(samples), 1000)
            .unwrap()
            .samples,
        images.len()
    );
}

#[test]
fn a_checkpoint_that_does_not_fit_is_refused_with_the_reason() {
    let _lock = lock_burn_rng();
    let folder = tempdir().unwrap();
    let path = folder.path().join("bars.safetensors");

    assert_fails_with(
        Model::<BarNet>::load(&path, Device::Cpu),
        "bars.safetensors",
    );
    assert_fails_with(
        Model::<BarNet>::pretrained(Device::Cpu),
        "`bars` has no shipped checkpoint",
    );

    new_model(1).save(&path).unwrap();
    assert_fails_with(
        Model::<Lift>::load(&path, Device::Cpu),
        "is a checkpoint of `bars`, not of `lift`",
    );

    let checkpoint = Checkpoint::read(&path).unwrap();
    let wider = BarNet {
        channels: 9,
        dropout: 0.1,
    };
    assert_fails_with(
        Model::inheriting(wider, &checkpoint, Device::Cpu),
        "do not fit the architecture",
    );

    std::fs::write(&path, &checkpoint.bytes()[..100]).unwrap();
    assert_fails_with(
        Model::<BarNet>::load(&path, Device::Cpu),
        "is not a whole safetensors file",
    );
}

#[test]
fn a_run_that_cannot_start_says_why_and_writes_nothing() {
    let _lock = lock_burn_rng();
    let parent = tempdir().unwrap();
    let folder = parent.path().join("run");
    let new_trainer = || Trainer::new(new_model(1), options());
    let empty = Dataset::from_vec(Vec::new());
    let mut no_batch = options();
    no_batch.batch_size = 0;

    assert_fails_with(
        fit(Trainer::new(new_model(1), no_batch), &folder, &Silent),
        "training.batch_size",
    );
    assert_fails_with(
        new_trainer().fit(&empty, &bars(), &folder, &Silent),
        "needs samples",
    );
    assert_fails_with(
        fit(new_trainer().with_devices(Vec::new()), &folder, &Silent),
        "at least one device",
    );
    assert_fails_with(
        Trainer::<BarNet>::resume(&folder, Device::Cpu),
        "state.safetensors",
    );
    assert_fails_with(new_model(1).evaluate(&empty, 10), "no samples");
    assert!(!folder.exists());
}

#[test]
fn a_run_overwrites_another_only_when_it_is_told_to() {
    let _lock = lock_burn_rng();
    let finished = tempdir().unwrap();
    let stopped = tempdir().unwrap();
    let new_trainer = || Trainer::new(new_model(2), options());
    let last_weights = || {
        Checkpoint::read(&RunFolder::new(finished.path()).last_path())
            .unwrap()
            .sha256()
    };
    let original = fingerprint(&train(finished.path()).model);
    fit(new_trainer(), stopped.path(), &CancelAt::step(1)).unwrap();

    assert_fails_with(
        fit(new_trainer(), finished.path(), &Silent),
        "holds other work",
    );
    let resumed = Trainer::resume(stopped.path(), Device::Cpu).unwrap();
    assert_fails_with(
        fit(resumed, finished.path(), &Silent),
        "is not the folder of the run that is resumed",
    );
    assert_eq!(last_weights(), original);

    fit(
        new_trainer().with_overwrite(true),
        finished.path(),
        &CancelAt::step(1),
    )
    .unwrap();
    assert_ne!(last_weights(), original);
}

#[test]
fn a_run_that_diverges_keeps_its_last_good_weights() {
    let _lock = lock_burn_rng();
    let folder = tempdir().unwrap();
    let mut options = options();
    options.learning_rate = 1e30;

    assert_fails_with(
        fit(Trainer::new(new_model(1), options), folder.path(), &Silent),
        "is not finite at step",
    );
    Model::<BarNet>::load(RunFolder::new(folder.path()).last_path(), Device::Cpu).unwrap();
}
