//! Every switch of `marker-pose` builds, learns and comes back from its checkpoint.

use burn::module::Module;

use super::device_tests::Silent;
use super::run::RunFolder;
use super::{Config, Trainer};
use crate::base::settings;
use crate::data::Trainable;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::{Checkpoint, Device, Trained};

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

fn config(base: &str, changes: &str) -> Config<MarkerPose> {
    let mut table = settings::parse(base).unwrap();
    settings::overlay(&mut table, settings::parse(changes).unwrap());
    Config::resolve(table, None).unwrap()
}

#[test]
fn every_switch_of_marker_pose_learns_a_batch() {
    let switches = [
        "model = { backbone.kind = 'cpm', variant = 'pose', decoder = 'com3d', losses.fused = true }",
        "model = { backbone.kind = 'hourglass', variant = 'markers+pose', decoder = 'integral', rendering.views = 1 }",
        "model = { backbone.batch_norm = true, aggregate = false, rendering = { views = 4, cover = false, normalise = false } }",
        "model = { losses.divergence_weight = 0, rendering = { align = false, supersampling = 1 } }\ndata.rotate = false",
    ];
    for switch in switches {
        let (folder, config) = (tempfile::tempdir().unwrap(), config(TINY, switch));
        // Batch norm is what a second device could upset.
        let (run, seats) = (
            RunFolder(folder.path().into()),
            &vec![Device::Cpu.into(); 1 + usize::from(switch.contains("batch_norm"))],
        );
        Trainer::new(config.clone(), None, seats).unwrap().run(&run, &mut Silent).unwrap();
        let resumed = Trainer::resume(config, run.load().unwrap(), seats).unwrap();
        let losses = Vec::from_iter(resumed.progress.history.iter().map(|row| row.training_loss));
        assert!(losses[1] < losses[0], "{switch}: {losses:?}");
        assert!(resumed.network.to_bytes().unwrap() == Checkpoint::read(&run.path(super::run::LAST)).unwrap().bytes);
    }
}

#[test]
fn the_paper_presets_have_millions_of_weights_and_answer() {
    let cloud: Vec<_> =
        crate::body::MarkerSet::built_in()[0].markers.iter().map(|marker| marker.place.into()).collect();
    for (preset, _) in &MarkerPose::PRESETS[1..] {
        let model = config(&format!("preset = '{preset}'"), "model.rendering = { side = 32, views = 1 }").model;
        let network = Trained::fresh(model, Device::Cpu, 1).unwrap();
        let estimate = network.estimate(&[&cloud], &[0, 52]).remove(0);
        assert!(network.module.num_params() > 5_000_000, "{preset}");
        assert!(
            estimate.markers.len() == 2 && estimate.joints.iter().all(|joint| joint.coords.norm().is_finite()),
            "{preset}"
        );
    }
}
