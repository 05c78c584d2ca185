//! The specs in `experiments/`.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::common::{Desk, list};

fn specs() -> Vec<PathBuf> {
    let all = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("experiments")).unwrap();
    all.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect()
}

/// Runs those whose names are `wanted`. They share their work, and need no outside data.
fn smoke(wanted: impl Fn(&str) -> bool) {
    let (desk, mut chosen) = (Desk::new(), specs());
    chosen.retain(|spec| wanted(spec.file_name().unwrap().to_str().unwrap()));
    assert!(!chosen.is_empty());
    let has_tesseract = std::process::Command::new("tesseract").arg("--version").output().is_ok();
    for spec in chosen {
        let mut command = desk.command("experiment --budget smoke --work work --threads 1 --json");
        let output = command.arg(&spec).env_remove("EMBERCAP_DATA").output().unwrap();
        let place = format!("{}: {}", spec.display(), String::from_utf8_lossy(&output.stderr));
        let result: Value = serde_json::from_slice(&output.stdout).expect(&place);
        assert!(list(&result, "warnings").is_empty(), "{place}");
        for run in list(&result, "runs") {
            let lacks_tesseract =
                !has_tesseract && run["error"].as_str().is_some_and(|own| own.contains("tesseract-ocr"));
            assert!(list(run, "values").iter().any(Value::is_number) || lacks_tesseract, "{run} {place}");
        }
    }
}

#[test]
fn the_specs_of_the_suit_run_at_the_smoke_budget() {
    smoke(|name| name.starts_with("suit-"));
}

#[test]
fn the_specs_of_markers_run_at_the_smoke_budget() {
    smoke(|name| name.starts_with("marker-"));
}

#[test]
fn the_other_specs_run_at_the_smoke_budget() {
    smoke(|name| !name.starts_with("suit-") && !name.starts_with("marker-"));
}

/// Inputs are looked for last, so a spec that lacks only these has sound settings up to there.
#[test]
fn the_other_budgets_lack_nothing_but_outside_data() {
    let desk = Desk::new();
    for (spec, budget) in specs().iter().flat_map(|spec| ["cpu", "paper"].map(|budget| (spec, budget))) {
        let output = desk.command(&format!("experiment --list --budget {budget}")).arg(spec).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        let lacks_data = message.contains("EMBERCAP_DATA") || message.contains("cannot read /usr/share/fonts");
        assert!(output.status.success() || lacks_data, "{budget}: {message}");
    }
}
