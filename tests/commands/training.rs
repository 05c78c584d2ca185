//! The training loop, through the command line, on tiny networks.

use crate::common::{Desk, number};

const TINY: &str = "[model]\nview = { window = 72, side = 12 }
[model.layers]\nconvolutions = [{ channels = 6, kernel = 3, pool = true }]\ndense = [32]\ndropout = 0.2
[training]\nbatch_size = 8\nvalidation_samples = 8\nvalidate_every = 20\n";

fn desk(more_training: &str) -> Desk {
    let desk = Desk::new();
    desk.write("tiny.toml", format!("{TINY}{more_training}"));
    desk
}

/// Starts a run, and returns once it has saved at its first validation.
fn started(desk: &Desk, arguments: &str) -> std::process::Child {
    use std::io::BufRead;
    let mut child = desk
        .command(arguments)
        .stderr(std::process::Stdio::piped())
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let line = std::io::BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(line.starts_with("step 20,"), "{line}");
    child
}

#[test]
fn a_run_that_is_stopped_killed_and_resumed_ends_with_the_same_weights() {
    let desk = desk("");
    let train = |out: &str| format!("train recog --config tiny.toml --steps 300 --out {out} --resume");
    desk.run(&train("whole"));

    let stopped = desk.run(&(train("broken") + " --max-minutes 0.000001 --threads 1"));
    assert_eq!((&stopped["step"], &stopped["finished"]), (&1.into(), &false.into()));
    assert!(
        desk.path("broken/best.safetensors").exists() && desk.text("broken/report.html").contains("Validation loss")
    );
    let mut child = started(&desk, &train("broken"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(desk.run(&(train("broken") + " --threads 3"))["finished"], true);

    for file in ["last.safetensors", "best.safetensors", "samples.png", "loss.svg"] {
        assert!(desk.read(&format!("whole/{file}")) == desk.read(&format!("broken/{file}")), "{file}");
    }
    assert_eq!(desk.text("broken/metrics.csv").lines().count(), 1 + 300 / 20);
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_the_step_that_it_arrives_in() {
    let desk = desk("");
    let child = started(&desk, "train recog --config tiny.toml --steps 1000000 --out run --json");
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    let outcome = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    let resumed = desk.run("train recog --out run --resume --max-minutes 0.000001");
    assert_eq!(number(&resumed, "/step"), number(&outcome, "/step") + 1.0);
}

#[test]
fn a_loss_that_is_not_finite_stops_the_run_and_keeps_a_checkpoint_that_loads() {
    let desk = desk("learning_rate = 1e30");
    desk.fails("train recog --config tiny.toml --steps 100 --out run", &["not finite", "last.safetensors keeps"]);
    assert_eq!(desk.run("eval recog --checkpoint run/last.safetensors --samples 4")["codes"], 4);
}

#[test]
fn one_batch_can_be_learnt_by_heart() {
    let desk = desk("overfit = true\nlearning_rate = 0.01");
    desk.run("train recog --config tiny.toml --steps 200 --out run");
    let losses: Vec<f64> = desk
        .text("run/metrics.csv")
        .lines()
        .skip(1)
        .map(|row| row.split(',').nth(3).unwrap().parse().unwrap())
        .collect();
    assert!(losses[0] > 3.0 && losses[9] < 0.3, "{losses:?}");
}

#[test]
fn every_paper_preset_takes_a_step() {
    let desk = Desk::new();
    desk.write("small.toml", "[training]\nbatch_size = 2\nvalidation_samples = 2");
    for net in ["cornerdet", "rejector", "recog"] {
        desk.run(&format!("train {net} --preset paper --config small.toml --steps 1 --out {net}"));
        assert_eq!(desk.run(&format!("eval {net} --checkpoint {net}/best.safetensors --samples 2"))["images"], 2);
    }
    desk.run("train lift --preset paper --config small.toml --steps 1 --out lift");
    assert_eq!(desk.run("eval lift --checkpoint lift/best.safetensors --samples 2")["windows"], 2);
}

#[test]
fn the_shipped_networks_fine_tune_on_annotated_images() {
    let desk = Desk::new();
    desk.run("synth suit --out scene --frames 1 --cameras 2 --size 900x2160");
    desk.write(
        "tune.toml",
        "[training]\nbatch_size = 32\nvalidation_samples = 128\nlearning_rate = 1e-5\n[data]\nsynthetic_share = 0.25",
    );
    for net in ["cornerdet", "rejector", "recog"] {
        let outcome =
            desk.run(&format!("train {net} --init shipped --data scene --config tune.toml --steps 3 --out {net}"));
        assert!(number(&outcome, "/best/metrics/accuracy") > 0.9, "{outcome}");
    }
    // Two images are too few to spare one, unless the settings say so.
    for (setting, is_warned) in [("", true), ("hold_out_from = 2", false)] {
        desk.write("few.toml", format!("[training]\nbatch_size = 2\nvalidation_samples = 2\n[data]\n{setting}"));
        let output = desk
            .command("train recog --init shipped --data scene --config few.toml --steps 1 --out few --force")
            .output()
            .unwrap();
        assert!(
            output.status.success()
                && String::from_utf8_lossy(&output.stderr).contains("all are trained on") == is_warned
        );
    }
}

#[test]
fn mistakes_are_named_and_leave_a_run_as_it_was() {
    let desk = desk("");
    desk.run("train recog --config tiny.toml --steps 2 --out run");
    let weights = desk.read("run/last.safetensors");
    desk.write("typo.toml", "[training]\nlerning_rate = 0.1");
    desk.fails("train recog --config typo.toml --out run --force", &["typo.toml", "did you mean `learning_rate`?"]);
    desk.fails("train recog --config tiny.toml --out run", &["run: holds other work", "--resume"]);
    desk.fails("train recog --out run --resume --seed 9", &["config.toml", "other settings"]);
    desk.fails("train rejector --out run --resume", &["is a checkpoint of `recog`"]);
    desk.fails(
        "train rejector --init run/last.safetensors --out other",
        &["last.safetensors", "of `recog`, not of `rejector`"],
    );
    assert!(desk.read("run/last.safetensors") == weights);
}
