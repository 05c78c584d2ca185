//! Every switch of `marker-pose` builds, learns and comes back from its checkpoint.

use burn::module::Module;

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::{Device, Silent, settings};
use embercap_nn::{Checkpoint, Model, Recipe, RunConfig, RunFolder, Split, Trainer};

use super::MarkerPose;

const TINY: &str = r#"
training = { steps = 8, batch_size = 2, validate_every = 4, validation_samples = 2, overfit = true, optimiser = "adam" }
[model]
marker_sets = ["cmu41"]
variant = "markers-to-pose"
rendering = { side = 32 }
[model.backbone]
stem = [{ channels = 8, kernel = 4, stride = 4 }]
hrnet = { widths = [8, 8], exchanges = [1], blocks = [1, 1] }
cpm = { first = [3, 8], kernels = [3], width = 8 }
hourglass = { stages = 1, depth = 1, width = 8 }
"#;

fn config(base: &str, changes: &str) -> RunConfig<MarkerPose> {
    let mut table = settings::parse(base).unwrap();
    settings::overlay(&mut table, settings::parse(changes).unwrap());
    RunConfig::resolve(table, None).unwrap()
}

/// Reads the training loss of each validation from a run's table.
fn training_losses(run: &RunFolder) -> Vec<f64> {
    let table = std::fs::read_to_string(run.path().join("metrics.csv")).unwrap();
    let mut rows = table.lines();
    let column = rows
        .next()
        .unwrap()
        .split(',')
        .position(|name| name == "training_loss")
        .unwrap();
    rows.map(|row| row.split(',').nth(column).unwrap().parse().unwrap())
        .collect()
}

#[test]
fn every_switch_learns_a_batch_and_comes_back_from_its_checkpoint() {
    let switches = [
        "model = { backbone.kind = 'cpm', variant = 'pose', decoder = 'com3d', losses.fused = true }",
        "model = { backbone.kind = 'hourglass', variant = 'markers+pose', decoder = 'integral', rendering.views = 1 }",
        "model = { backbone.batch_norm = true, aggregate = false, rendering = { views = 4, cover = false, normalise = false } }",
        "model = { losses.divergence_weight = 0, rendering = { align = false, supersampling = 1 } }\ndata.rotate = false",
    ];
    for switch in switches {
        let folder = tempfile::tempdir().unwrap();
        let run = RunFolder::new(folder.path());
        let RunConfig {
            model,
            training,
            data,
            seed,
            ..
        } = config(TINY, switch);
        let dataset = |split| model.dataset(&data, &[], split, seed, &Silent).unwrap();
        // Batch norm is what a second device could upset.
        let device_count = if switch.contains("batch_norm") { 2 } else { 1 };

        Trainer::new(
            Model::new(model.clone(), Device::Cpu, seed).unwrap(),
            training,
        )
        .with_devices(vec![Device::Cpu.into(); device_count])
        .fit(
            &dataset(Split::Training),
            &dataset(Split::Validation),
            run.path(),
            &Silent,
        )
        .unwrap();
        let losses = training_losses(&run);
        assert!(losses[1] < losses[0], "{switch}: {losses:?}");

        Trainer::<MarkerPose>::resume(run.path(), Device::Cpu).unwrap();
        let last = Checkpoint::read(&run.last_path()).unwrap();
        let reloaded = Model::<MarkerPose>::from_checkpoint(&last, Device::Cpu).unwrap();
        assert!(
            reloaded.to_checkpoint().unwrap().bytes() == last.bytes(),
            "{switch}"
        );
    }
}

#[test]
fn the_paper_presets_have_millions_of_weights_and_answer() {
    let cloud: Vec<Point> = MarkerSet::built_in()[0]
        .markers
        .iter()
        .map(|marker| marker.position.into())
        .collect();
    for preset in &MarkerPose::PRESETS[1..] {
        let name = preset.name;
        let architecture = config(
            &format!("preset = '{name}'"),
            "model.rendering = { side = 32, views = 1 }",
        )
        .model;
        let model = Model::new(architecture, Device::Cpu, 1).unwrap();
        assert!(model.module().num_params() > 5_000_000, "{name}");

        let estimate = model
            .predict(std::slice::from_ref(&cloud))
            .remove(0)
            .select_markers(&[0, 52]);
        assert_eq!(estimate.markers.len(), 2, "{name}");
        assert!(
            estimate
                .joints
                .iter()
                .all(|joint| joint.coords.norm().is_finite()),
            "{name}"
        );
    }
}
