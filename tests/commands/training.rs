//! The training loop, through the command line, on tiny networks.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::common::{TestDir, number, stderr};

const SUIT_NETWORKS: [&str; 3] = ["cornerdet", "rejector", "recog"];

const TINY_RECOG: &str = "
[model]
view = { window = 72, side = 12 }

[model.layers]
convolutions = [{ channels = 6, kernel = 3, pool = true }]
dense = [32]
dropout = 0.2

[training]
batch_size = 8
validation_samples = 8
validate_every = 20
";

/// Returns a folder with `tiny.toml`, whose table `[training]` ends with these `settings`.
fn dir_with_tiny_config(settings: &str) -> TestDir {
    let dir = TestDir::new();
    dir.write("tiny.toml", format!("{TINY_RECOG}{settings}"));
    dir
}

/// Starts a run, and returns once it has saved at its first validation.
fn start_training(dir: &TestDir, arguments: &str) -> Child {
    let mut child = dir
        .command(arguments)
        .stderr(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let first_line = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert!(first_line.starts_with("step 20,"), "{first_line}");
    child
}

#[test]
fn a_run_that_is_stopped_killed_and_resumed_ends_with_the_same_weights() {
    let dir = dir_with_tiny_config("");
    let train = "train recog --config tiny.toml --steps 300 --resume";
    dir.run(&format!("{train} --out whole"));

    let stopped = dir.run(&format!(
        "{train} --out broken --max-minutes 0.000001 --threads 1"
    ));
    assert_eq!(stopped["step"], 1);
    assert_eq!(stopped["finished"], false);
    assert!(dir.exists("broken/best.safetensors"));
    assert!(
        dir.read_text("broken/report.html")
            .contains("Validation loss")
    );

    let mut child = start_training(&dir, &format!("{train} --out broken"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(
        dir.run(&format!("{train} --out broken --threads 3"))["finished"],
        true
    );

    for file in [
        "last.safetensors",
        "best.safetensors",
        "samples.png",
        "loss.svg",
    ] {
        assert!(
            dir.read(&format!("whole/{file}")) == dir.read(&format!("broken/{file}")),
            "{file}"
        );
    }
    assert_eq!(
        dir.read_text("broken/metrics.csv").lines().count(),
        1 + 300 / 20
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_the_step_that_it_arrives_in() {
    use std::process::Command;

    let dir = dir_with_tiny_config("");
    let child = start_training(
        &dir,
        "train recog --config tiny.toml --steps 1000000 --out run --json",
    );
    let interrupt = format!("kill -INT {}", child.id());
    assert!(
        Command::new("sh")
            .args(["-c", &interrupt])
            .status()
            .unwrap()
            .success()
    );

    let interrupted = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    let resumed = dir.run("train recog --out run --resume --max-minutes 0.000001");
    assert_eq!(
        number(&resumed, "/step"),
        number(&interrupted, "/step") + 1.0
    );
}

#[test]
fn a_loss_that_is_not_finite_stops_the_run_and_keeps_a_checkpoint_that_loads() {
    let dir = dir_with_tiny_config("learning_rate = 1e30");
    dir.assert_fails(
        "train recog --config tiny.toml --steps 100 --out run",
        &["not finite", "last.safetensors keeps"],
    );
    assert_eq!(
        dir.run("eval recog --checkpoint run/last.safetensors --samples 4")["codes"],
        4
    );
}

#[test]
fn one_batch_can_be_learnt_by_heart() {
    const LOSS_COLUMN: usize = 3;
    let dir = dir_with_tiny_config("overfit = true\nlearning_rate = 0.01");
    dir.run("train recog --config tiny.toml --steps 200 --out run");

    let loss_in = |row: &str| row.split(',').nth(LOSS_COLUMN).unwrap().parse().unwrap();
    let losses: Vec<f64> = dir
        .read_text("run/metrics.csv")
        .lines()
        .skip(1)
        .map(loss_in)
        .collect();
    assert!(losses[0] > 3.0, "{losses:?}");
    assert!(losses[9] < 0.3, "{losses:?}");
}

#[test]
fn every_paper_preset_takes_a_step() {
    let dir = TestDir::new();
    dir.write(
        "small.toml",
        "[training]\nbatch_size = 2\nvalidation_samples = 2",
    );
    let train_and_evaluate = |network: &str| {
        dir.run(&format!(
            "train {network} --preset paper --config small.toml --steps 1 --out {network}"
        ));
        dir.run(&format!(
            "eval {network} --checkpoint {network}/best.safetensors --samples 2"
        ))
    };
    for network in SUIT_NETWORKS {
        assert_eq!(train_and_evaluate(network)["images"], 2);
    }
    assert_eq!(train_and_evaluate("lift")["windows"], 2);
}

#[test]
fn the_shipped_networks_fine_tune_on_annotated_images() {
    let dir = TestDir::new();
    dir.run("synth suit --out scene --frames 1 --cameras 2 --size 900x2160");
    dir.write(
        "tune.toml",
        "[training]\nbatch_size = 32\nvalidation_samples = 128\nlearning_rate = 1e-5\n[data]\nsynthetic_share = 0.25",
    );
    for network in SUIT_NETWORKS {
        let tune = format!(
            "train {network} --init shipped --data scene --config tune.toml --steps 3 --out {network}"
        );
        let result = dir.run(&tune);
        assert!(number(&result, "/best/metrics/accuracy") > 0.9, "{result}");
    }

    // Two images are too few to hold one out, unless the settings say so.
    for (setting, expects_warning) in [("", true), ("hold_out_from = 2", false)] {
        dir.write(
            "few.toml",
            format!("[training]\nbatch_size = 2\nvalidation_samples = 2\n[data]\n{setting}"),
        );
        let output = dir.output(
            "train recog --init shipped --data scene --config few.toml --steps 1 --out few --force",
        );
        assert!(output.status.success());
        assert_eq!(
            stderr(&output).contains("all are trained on"),
            expects_warning
        );
    }
}

#[test]
fn mistakes_are_named_and_leave_a_run_as_it_was() {
    let dir = dir_with_tiny_config("");
    dir.run("train recog --config tiny.toml --steps 2 --out run");
    let weights = dir.read("run/last.safetensors");

    dir.write("typo.toml", "[training]\nlerning_rate = 0.1");
    dir.assert_fails(
        "train recog --config typo.toml --out run --force",
        &["typo.toml", "did you mean `learning_rate`?"],
    );
    dir.assert_fails(
        "train recog --config tiny.toml --out run",
        &["run: holds other work", "--resume"],
    );
    dir.assert_fails(
        "train recog --out run --resume --seed 9",
        &["config.toml", "other settings"],
    );
    dir.assert_fails(
        "train rejector --out run --resume",
        &["is a checkpoint of `recog`"],
    );
    dir.assert_fails(
        "train rejector --init run/last.safetensors --out other",
        &["last.safetensors", "of `recog`, not of `rejector`"],
    );
    assert!(dir.read("run/last.safetensors") == weights);
}
