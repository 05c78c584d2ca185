//! A user's recipe is trained from its preset and scored, as the built-in ones are.

use tempfile::tempdir;

use embercap::nn::{Model, RunFolder, RunOptions, entry};
use embercap::{Device, Silent};

use crate::bars::BarNet;
use crate::lock_burn_rng;

#[test]
fn an_entry_trains_its_recipe_and_evaluates_the_checkpoint() {
    let _lock = lock_burn_rng();
    let folder = tempdir().unwrap();
    let network = entry::<BarNet>();
    // The checkpoint's architecture then differs from the preset's.
    let mut options = RunOptions::default();
    options.set("model", "channels", 6);

    let summary = network.train(folder.path(), &options, &Silent).unwrap();
    assert!(summary.finished);

    let best = RunFolder::new(folder.path()).best_path();
    assert_eq!(
        Model::<BarNet>::load(&best, Device::Cpu)
            .unwrap()
            .architecture()
            .channels,
        6
    );

    let evaluate = || {
        network
            .evaluate(Some(&best), &[], 300, Device::Cpu, &Silent)
            .unwrap()
    };
    let scores = evaluate();
    assert_eq!(scores.samples, 300);
    assert!(scores.metrics["accuracy"] > 0.98, "{scores:?}");
    assert_eq!(scores, evaluate());
}

#[test]
fn an_entry_says_what_it_lacks_and_which_setting_is_wrong() {
    let _lock = lock_burn_rng();
    let network = entry::<BarNet>();

    let error = network
        .evaluate(None, &[], 300, Device::Cpu, &Silent)
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains("`bars` has no shipped checkpoint"),
        "{error}"
    );

    let mut options = RunOptions::default();
    assert_eq!(network.validate_run(&options).unwrap().steps, 80);
    options.set("data", "noise", -1.0);
    let error = network.validate_run(&options).unwrap_err();
    assert!(error.to_string().contains("data.noise"), "{error}");
}
