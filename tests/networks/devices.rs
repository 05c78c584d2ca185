//! Every other device that is built in agrees with `cpu`. `scripts/check-devices.sh` builds them
//! all in.

use std::collections::BTreeSet;

use safetensors::SafeTensors;
use tempfile::tempdir;

use embercap::markers::nets::{MarkerLabel, MarkerPose};
use embercap::monocular::nets::Lift;
use embercap::multiview::nets::Foot;
use embercap::nn::{Checkpoint, Model, Preset, RawForward, Recipe, RunConfig, RunOptions, train};
use embercap::suit::nets::{Cornerdet, Recog, Rejector};
use embercap::{Device, Silent};

use crate::{lock_burn_rng, max_relative_difference, outputs_on_noise};

const OTHER_DEVICES: &[Device] = &[
    #[cfg(feature = "wgpu")]
    Device::Wgpu,
    #[cfg(feature = "tch")]
    Device::Tch,
];

/// What a network computes on one device.
struct Results {
    outputs: Vec<f32>,
    /// The loss of the first training step.
    loss: f64,
    /// A multiple of that step's gradient.
    gradient: Vec<f32>,
}

/// Returns the shipped weights for the shipped preset, and random ones for any other.
fn initial_weights<N: Recipe>(preset: &str) -> Checkpoint {
    if preset == "shipped" {
        return Checkpoint::shipped::<N>().unwrap();
    }
    let config =
        RunConfig::<N>::resolve(format!("preset = '{preset}'").parse().unwrap(), None).unwrap();
    Model::new(config.model, Device::Cpu, config.seed)
        .unwrap()
        .to_checkpoint()
        .unwrap()
}

/// Runs a network on a device, and trains it there for one step.
fn run_on<N: Recipe + RawForward>(device: Device, preset: &str, weights: &Checkpoint) -> Results {
    let model = Model::<N>::from_checkpoint(weights, device).unwrap();
    let folder = tempdir().unwrap();
    let initial_path = folder.path().join("initial.safetensors");
    model.save(&initial_path).unwrap();

    let mut options = RunOptions::default();
    options.preset = Some(preset.into());
    options.init = Some(initial_path);
    options.devices = vec![device.into()];
    options.steps = Some(1);
    options.set("training", "batch_size", 4);
    options.set("training", "validation_samples", 4);
    let run = train::<N>(folder.path().join("run"), &options, &Silent).unwrap();
    assert_ne!(
        run.model.to_checkpoint().unwrap().sha256(),
        model.to_checkpoint().unwrap().sha256()
    );

    // After one step, Adam's first moment is a multiple of the gradient.
    let state = std::fs::read(folder.path().join("run/state.safetensors")).unwrap();
    let moment = SafeTensors::deserialize(&state)
        .unwrap()
        .tensor("moment_1")
        .unwrap();
    let (floats, _) = moment.data().as_chunks();
    Results {
        outputs: outputs_on_noise(&model, 2),
        loss: run.summary.best.unwrap().training_loss,
        gradient: floats.iter().copied().map(f32::from_le_bytes).collect(),
    }
}

fn assert_agrees(actual: &Results, expected: &Results, case: &str) {
    let difference = max_relative_difference(&actual.outputs, &expected.outputs);
    println!(
        "{case}: outputs within {difference:.1e} of cpu's; took a step from a loss of {:.5}",
        actual.loss
    );
    assert!(difference < 1e-3, "{case}");
    assert!(
        (actual.loss - expected.loss).abs() < 1e-3 * expected.loss.max(1.0),
        "{case}"
    );

    assert_eq!(actual.gradient.len(), expected.gradient.len(), "{case}");
    let pairs = actual.gradient.iter().zip(&expected.gradient);
    let error: f32 = pairs
        .map(|(actual, expected)| (actual - expected).abs())
        .sum();
    let size: f32 = expected.gradient.iter().copied().map(f32::abs).sum();
    assert!(
        error < 0.01 * size,
        "{case}: the gradient is off by {error} of {size}"
    );
}

/// Compares each other device with `cpu` on some presets, and notes the network as `compared` if
/// there was any.
fn compare<N: Recipe + RawForward>(presets: &[Preset], compared: &mut BTreeSet<&str>) {
    for preset in presets {
        let weights = initial_weights::<N>(preset.name);
        let on_cpu = run_on::<N>(Device::Cpu, preset.name, &weights);
        for &device in OTHER_DEVICES {
            let case = format!("{} ({}) on {device}", N::NAME, preset.name);
            assert_agrees(&run_on::<N>(device, preset.name, &weights), &on_cpu, &case);
            compared.insert(N::NAME);
        }
    }
}

#[test]
#[cfg_attr(
    not(any(feature = "tch", feature = "wgpu")),
    ignore = "needs the feature `tch` or `wgpu`"
)]
fn every_network_agrees_with_cpu_and_trains_on_every_other_device() {
    let _lock = lock_burn_rng();
    let mut compared = BTreeSet::new();

    compare::<Cornerdet>(Cornerdet::PRESETS, &mut compared);
    compare::<Rejector>(Rejector::PRESETS, &mut compared);
    compare::<Recog>(Recog::PRESETS, &mut compared);
    // The other presets of these are too large for a software GPU.
    compare::<Foot>(&Foot::PRESETS[..1], &mut compared);
    compare::<MarkerLabel>(&MarkerLabel::PRESETS[..1], &mut compared);
    compare::<MarkerPose>(&MarkerPose::PRESETS[..1], &mut compared);
    compare::<Lift>(&Lift::PRESETS[..1], &mut compared);

    let all: BTreeSet<&str> = embercap::networks()
        .iter()
        .map(|network| network.name())
        .collect();
    assert_eq!(
        compared, all,
        "every network must be compared on a device other than `cpu`"
    );
}
