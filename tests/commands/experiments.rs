//! `experiment` on small specs of its own.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::common::{Desk, list, number};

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

/// With a third variant, which has these lines.
fn desk_with(lines: &str) -> Desk {
    let desk = Desk::new();
    let third = if lines.is_empty() { String::new() } else { format!("[[variants]]\nname = 'third'\n{lines}") };
    desk.write("spec.toml", format!("{SPEC}{third}"));
    desk
}

fn column(result: &Value, key: &str) -> Value {
    list(result, "runs").iter().map(|run| run[key].clone()).collect()
}

/// When each finished command wrote its result.
fn finished(desk: &Desk, out: &str) -> BTreeMap<String, SystemTime> {
    let folders = std::fs::read_dir(desk.path(out).join("work")).unwrap().map(Result::unwrap);
    let time = |folder: &std::fs::DirEntry| folder.path().join("result.json").metadata().ok()?.modified().ok();
    folders.filter_map(|folder| Some((folder.file_name().into_string().unwrap(), time(&folder)?))).collect()
}

#[test]
fn variants_get_equal_samples_and_the_tables_hold_their_means() {
    let desk = desk_with("");
    let result = desk.run("experiment spec.toml --out x");
    assert_eq!(column(&result, "samples"), json!(vec![json!({ "train": 16 }); 4]));
    let training = format!("x/work/{}/out", result["runs"][1]["steps"][0]["folder"].as_str().unwrap());
    assert!(desk.text(&format!("{training}/config.toml")).contains("steps = 2\nbatch_size = 8"));

    let [first, second] = [0, 2].map(|run| number(&result, &format!("/runs/{run}/values/0")));
    let score = &result["variants"][0]["scores"][0];
    assert!(first != second && (number(score, "/mean") - 0.5 * (first + second)).abs() < 1e-9);
    assert!((number(score, "/deviation") - (first - second).abs() / 2f64.sqrt()).abs() < 1e-9);
    let row = desk.text("x/results.md").lines().find(|line| line.starts_with("| plain")).unwrap().to_owned();
    assert!(row.contains(&format!("{:.2} ±", number(score, "/mean"))) && row.contains("| 1.5"), "{row}");
    assert!(desk.text("x/results.csv").contains("'=wide") && desk.text("x/runs.csv").lines().count() == 5);
    let report = desk.text("x/report.html");
    assert!(report.contains("class=\"paper\"") && report.contains("&lt;batch&gt;") && !report.contains("<batch>"));
}

#[test]
fn runs_that_are_shared_out_or_stopped_give_the_same_table_and_none_is_done_twice() {
    let desk = desk_with("");
    let listed = desk.run("experiment spec.toml --out x --list");
    assert!(column(&listed, "seed") == json!([1, 1, 2, 2]) && !desk.path("x").exists());
    assert_eq!(
        column(&desk.run("experiment spec.toml --out x --run 2"), "status"),
        json!(["waiting", "done", "waiting", "waiting"])
    );
    let early = finished(&desk, "x");
    // These two want the same run at the same time.
    let start = |run| {
        desk.command(&format!("experiment spec.toml --out x --run {run} --quiet"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    };
    assert!([start("plain/2"), start("3")].iter_mut().all(|job| job.wait().unwrap().success()));
    assert_eq!(finished(&desk, "x").len(), 4);

    // A training that stopped after its first step.
    let step = &listed["runs"][0]["steps"][0];
    let folder = format!("x/work/{}", step["folder"].as_str().unwrap());
    let spec: toml::Table = SPEC.parse().unwrap();
    desk.write(&format!("{folder}/settings.toml"), toml::to_string(&spec["base"]["train"]["config"]).unwrap());
    assert_eq!(desk.run(&format!("{} --max-minutes 1e-9", step["command"].as_str().unwrap()))["step"], 1);

    let (pieced, whole) = (desk.run("experiment spec.toml --out x"), desk.run("experiment spec.toml --out y --jobs 2"));
    assert_eq!(pieced["variants"][1], whole["variants"][1]);
    assert_eq!(column(&pieced, "values"), column(&whole, "values"));
    let all = finished(&desk, "x");
    assert!(all.len() == 8 && early.iter().all(|(name, time)| all[name] == *time));

    // A variant that only scores otherwise needs no training.
    desk.write("spec.toml", format!("{SPEC}[[variants]]\nname = 'more'\nscore.samples = 6"));
    desk.run("experiment spec.toml --out x");
    let mut new = finished(&desk, "x");
    new.retain(|name, time| all.get(name) != Some(time));
    assert!(new.len() == 2 && new.keys().all(|name| name.starts_with("eval-recog")), "{new:?}");
}

#[test]
fn a_run_that_fails_is_shown_and_the_others_go_on() {
    let desk = desk_with("seeds = [1]\nscore.checkpoint = 'broken.safetensors'");
    desk.write("broken.safetensors", "no checkpoint");
    desk.fails("experiment spec.toml --out x", &["1 of 5 runs failed"]);
    let result: Value = serde_json::from_str(&desk.text("x/results.json")).unwrap();
    assert_eq!(column(&result, "status"), json!(["done", "done", "failed", "done", "done"]));
    let table = desk.text("x/results.md");
    assert!(table.lines().any(|line| line.starts_with("| third") && line.contains("| failed")), "{table}");
    assert!(table.contains("third/1: `eval recog` failed") && table.contains("broken.safetensors"), "{table}");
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
        ("score.checkpoint = '{train}/lats.safetensors'", "last.safetensors"),
        ("score.checkpoint = '{train}'", "/last.safetensors"),
        ("score.checkpoint = '{score}'", "its own output"),
        ("score.config.page_mode = 7", "--config"),
        ("paper.los = 1", "`loss`"),
        ("against = 'plian'", "`plain`"),
        ("scene = { command = 'synth markers', marker_set = 'vicon35' }", "vicon53"),
        ("scene = { command = 'synth suit', motion = 'wlak' }", "wlak"),
        ("take = { command = 'capture markers', input = '.', config.stages.smothing = false }", "smoothing"),
    ];
    for (lines, word) in cases {
        let desk = desk_with(lines);
        let output = desk.command("experiment spec.toml").env_remove("EMBERCAP_DATA").output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && message.contains("spec.toml") && message.contains(word),
            "{lines}: {message}"
        );
        assert!(!desk.path("runs").exists(), "{lines}");
    }
    let desk = desk_with("");
    desk.fails("experiment spec.toml --run 5", &["none of its 4 runs"]);
    desk.fails("experiment spec.toml --budget smoke", &["spec.toml", "smoke"]);
    desk.write("mine/notes.txt", "keep");
    desk.fails("experiment spec.toml --out mine", &["mine", "--force"]);
    desk.write("spec.toml", SPEC.replace("symbol_accuracy", "symbol_acuracy"));
    desk.fails("experiment spec.toml", &["spec.toml", "did you mean `symbol_accuracy`"]);
}
