//! `experiment`, on a small spec and its variations.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;
use std::process::Stdio;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::common::{TestDir, file_name, list, number, stderr};

const SPEC: &str = r#"
seeds = [1, 2]
paper = "Somebody 2020"

[base.train]
command = "train recog"
config.training = { steps = 4, batch_size = 4, validation_samples = 2, validate_every = 2 }
config.model.layers = { dense = [8], convolutions = [{ channels = 4, kernel = 4, stride = 4 }] }

[base.score]
command = "eval recog"
checkpoint = "{train}/last.safetensors"
samples = 4

[[metrics]]
name = "loss"
figure = "train.best.validation_loss"

[[metrics]]
name = "symbols"
figure = "score.symbol_accuracy"
unit = "%"

[[variants]]
name = "plain"
paper.loss = 1.5

[[variants]]
name = "=wide <batch>"
train.config.training.batch_size = 8
"#;

fn dir_with_spec() -> TestDir {
    let dir = TestDir::new();
    dir.write("spec.toml", SPEC);
    dir
}

/// Returns a folder whose spec has a third variant, with these `settings`.
fn dir_with_third_variant(settings: &str) -> TestDir {
    let dir = TestDir::new();
    dir.write(
        "spec.toml",
        format!("{SPEC}[[variants]]\nname = 'third'\n{settings}"),
    );
    dir
}

/// Returns the array of one field of all runs.
fn field_of_runs(result: &Value, key: &str) -> Value {
    list(result, "runs")
        .iter()
        .map(|run| run[key].clone())
        .collect()
}

/// Returns when each finished step wrote its result, by the name of its folder.
fn finish_times(dir: &TestDir, out: &str) -> BTreeMap<String, SystemTime> {
    let mut times = BTreeMap::new();
    for folder in dir.entries(&format!("{out}/work")) {
        if let Ok(metadata) = folder.join("result.json").metadata() {
            times.insert(file_name(&folder).to_owned(), metadata.modified().unwrap());
        }
    }
    times
}

#[test]
fn variants_get_equal_samples_and_the_tables_hold_their_means() {
    let dir = dir_with_spec();
    let result = dir.run("experiment spec.toml --out x");
    assert_eq!(
        field_of_runs(&result, "samples"),
        json!(vec![json!({ "train": 16 }); 4])
    );
    let wide_training = result["runs"][1]["steps"][0]["folder"].as_str().unwrap();
    assert!(
        dir.read_text(&format!("x/work/{wide_training}/out/config.toml"))
            .contains("steps = 2\nbatch_size = 8")
    );

    let first_loss = number(&result, "/runs/0/values/0");
    let second_loss = number(&result, "/runs/2/values/0");
    let mean = number(&result, "/variants/0/scores/0/mean");
    let deviation = number(&result, "/variants/0/scores/0/deviation");
    assert_ne!(first_loss, second_loss);
    assert!((mean - 0.5 * (first_loss + second_loss)).abs() < 1e-9);
    assert!((deviation - (first_loss - second_loss).abs() / SQRT_2).abs() < 1e-9);

    let table = dir.read_text("x/results.md");
    let row = table
        .lines()
        .find(|line| line.starts_with("| plain"))
        .unwrap();
    assert!(row.contains(&format!("{mean:.2} ±")), "{row}");
    assert!(row.contains("| 1.5"), "{row}");
    assert!(dir.read_text("x/results.csv").contains("'=wide"));
    assert_eq!(dir.read_text("x/runs.csv").lines().count(), 5);

    let report = dir.read_text("x/report.html");
    assert!(report.contains("class=\"paper\""));
    assert!(report.contains("&lt;batch&gt;") && !report.contains("<batch>"));
}

#[test]
fn runs_that_are_shared_out_or_stopped_give_the_same_table_and_none_is_done_twice() {
    let dir = dir_with_spec();
    let listed = dir.run("experiment spec.toml --out x --list");
    assert_eq!(field_of_runs(&listed, "seed"), json!([1, 1, 2, 2]));
    assert!(!dir.exists("x"));

    let one_run = dir.run("experiment spec.toml --out x --run 2");
    assert_eq!(
        field_of_runs(&one_run, "status"),
        json!(["waiting", "done", "waiting", "waiting"])
    );
    let early_times = finish_times(&dir, "x");

    // These two jobs want the same run at the same time.
    let jobs = ["plain/2", "3"].map(|run| {
        dir.command(&format!("experiment spec.toml --out x --run {run} --quiet"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    });
    for mut job in jobs {
        assert!(job.wait().unwrap().success());
    }
    assert_eq!(finish_times(&dir, "x").len(), 4);

    // Leave a training that stopped after its first step.
    let step = &listed["runs"][0]["steps"][0];
    let spec: toml::Table = SPEC.parse().unwrap();
    let settings = toml::to_string(&spec["base"]["train"]["config"]).unwrap();
    dir.write(
        &format!("x/work/{}/settings.toml", step["folder"].as_str().unwrap()),
        settings,
    );
    assert_eq!(
        dir.run(&format!(
            "{} --max-minutes 1e-9",
            step["command"].as_str().unwrap()
        ))["step"],
        1
    );

    let piecemeal = dir.run("experiment spec.toml --out x");
    let uninterrupted = dir.run("experiment spec.toml --out y --jobs 2");
    assert_eq!(piecemeal["variants"][1], uninterrupted["variants"][1]);
    assert_eq!(
        field_of_runs(&piecemeal, "values"),
        field_of_runs(&uninterrupted, "values")
    );
    let all_times = finish_times(&dir, "x");
    assert_eq!(all_times.len(), 8);
    assert!(
        early_times
            .iter()
            .all(|(folder, time)| all_times[folder] == *time)
    );

    // A variant that differs only in its scoring needs no training.
    dir.write(
        "spec.toml",
        format!("{SPEC}[[variants]]\nname = 'more'\nscore.samples = 6"),
    );
    dir.run("experiment spec.toml --out x");
    let mut new_times = finish_times(&dir, "x");
    new_times.retain(|folder, time| all_times.get(folder) != Some(time));
    assert_eq!(new_times.len(), 2, "{new_times:?}");
    assert!(
        new_times
            .keys()
            .all(|folder| folder.starts_with("eval-recog")),
        "{new_times:?}"
    );
}

#[test]
fn a_run_that_fails_is_shown_and_the_others_go_on() {
    let dir = dir_with_third_variant("seeds = [1]\nscore.checkpoint = 'broken.safetensors'");
    dir.write("broken.safetensors", "no checkpoint");
    dir.assert_fails("experiment spec.toml --out x", &["1 of 5 runs failed"]);

    let result = dir.read_json("x/results.json");
    assert_eq!(
        field_of_runs(&result, "status"),
        json!(["done", "done", "failed", "done", "done"])
    );
    let table = dir.read_text("x/results.md");
    assert!(
        table
            .lines()
            .any(|line| line.starts_with("| third") && line.contains("| failed")),
        "{table}"
    );
    assert!(table.contains("third/1: `eval recog` failed"), "{table}");
    assert!(table.contains("broken.safetensors"), "{table}");
}

#[test]
fn what_cannot_work_is_refused_before_anything_starts() {
    let cases = [
        ("train.config.training.learning_rat = 0.1", "learning_rate"),
        ("train.config.data.font_share = 2.0", "font_share"),
        ("train.config.model.view.side = 2", "third"),
        ("train.config.training.steps = 9", "same_samples"),
        ("trian.preset = 'paper'", "`train`"),
        ("train.preset = 'papr'", "paper"),
        ("train.marker_set = 'cmu41'", "--marker-set"),
        ("score.sampels = 3", "samples"),
        ("score.samples = 0", "--samples"),
        ("score.data = 'nowhere'", "nowhere"),
        ("score.data = '{data}/crops'", "EMBERCAP_DATA"),
        (
            "score.checkpoint = '{train}/lats.safetensors'",
            "last.safetensors",
        ),
        ("score.checkpoint = '{train}'", "/last.safetensors"),
        ("score.checkpoint = '{score}'", "its own output"),
        ("score.config.page_mode = 7", "--config"),
        ("paper.los = 1", "`loss`"),
        ("against = 'plian'", "`plain`"),
        (
            "scene = { command = 'synth markers', marker_set = 'vicon35' }",
            "vicon53",
        ),
        (
            "scene = { command = 'synth suit', motion = 'wlak' }",
            "wlak",
        ),
        (
            "take = { command = 'capture markers', input = '.', config.stages.smothing = false }",
            "smoothing",
        ),
    ];
    for (settings, phrase) in cases {
        let dir = dir_with_third_variant(settings);
        let output = dir
            .command("experiment spec.toml")
            .env_remove("EMBERCAP_DATA")
            .output()
            .unwrap();
        let message = stderr(&output);
        assert_eq!(output.status.code(), Some(1), "{settings}: {message}");
        assert!(
            message.contains("spec.toml") && message.contains(phrase),
            "{settings}: {message}"
        );
        assert!(!dir.exists("runs"), "{settings}");
    }

    let dir = dir_with_spec();
    dir.assert_fails("experiment spec.toml --run 5", &["none of its 4 runs"]);
    dir.assert_fails(
        "experiment spec.toml --budget smoke",
        &["spec.toml", "smoke"],
    );
    dir.write("mine/notes.txt", "keep");
    dir.assert_fails("experiment spec.toml --out mine", &["mine", "--force"]);
    dir.replace_in("spec.toml", "symbol_accuracy", "symbol_acuracy");
    dir.assert_fails(
        "experiment spec.toml",
        &["spec.toml", "did you mean `symbol_accuracy`"],
    );
}
