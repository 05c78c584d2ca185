//! The specs in `experiments/`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::common::{TestDir, entries, file_name, list, stderr};

fn specs() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("experiments");
    entries(&folder)
        .into_iter()
        .filter(|path| path.is_file())
        .collect()
}

/// Runs the specs whose file names pass a test. They share their work folder, and need no outside
/// data.
fn run_at_smoke_budget(is_wanted: impl Fn(&str) -> bool) {
    let mut specs = specs();
    specs.retain(|spec| is_wanted(file_name(spec)));
    assert!(!specs.is_empty());

    let dir = TestDir::new();
    let has_tesseract = Command::new("tesseract").arg("--version").output().is_ok();
    for spec in specs {
        let mut command = dir.command("experiment --budget smoke --work work --threads 1 --json");
        let output = command
            .arg(&spec)
            .env_remove("EMBERCAP_DATA")
            .output()
            .unwrap();
        let context = format!("{}: {}", spec.display(), stderr(&output));
        let result: Value = serde_json::from_slice(&output.stdout).expect(&context);
        assert!(list(&result, "warnings").is_empty(), "{context}");

        for run in list(&result, "runs") {
            let has_value = list(run, "values").iter().any(Value::is_number);
            let needs_tesseract = run["error"]
                .as_str()
                .is_some_and(|error| error.contains("tesseract-ocr"));
            assert!(
                has_value || (needs_tesseract && !has_tesseract),
                "{run} {context}"
            );
        }
    }
}

#[test]
fn the_specs_of_the_suit_run_at_the_smoke_budget() {
    run_at_smoke_budget(|name| name.starts_with("suit-"));
}

#[test]
fn the_specs_of_markers_run_at_the_smoke_budget() {
    run_at_smoke_budget(|name| name.starts_with("marker-"));
}

#[test]
fn the_other_specs_run_at_the_smoke_budget() {
    run_at_smoke_budget(|name| !name.starts_with("suit-") && !name.starts_with("marker-"));
}

/// Inputs are looked for last, so a spec that lacks only these has valid settings.
#[test]
fn the_other_budgets_lack_nothing_but_outside_data() {
    let dir = TestDir::new();
    for spec in specs() {
        for budget in ["cpu", "paper"] {
            let output = dir
                .command(&format!("experiment --list --budget {budget}"))
                .arg(&spec)
                .output()
                .unwrap();
            let message = stderr(&output);
            let lacks_data = message.contains("EMBERCAP_DATA")
                || message.contains("cannot read /usr/share/fonts");
            assert!(output.status.success() || lacks_data, "{budget}: {message}");
        }
    }
}
