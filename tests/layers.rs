//! Holds the layers of `docs/architecture.md`.

use std::path::Path;

/// From the top. A module imports only from rows below its own.
const ROWS: &[&[&str]] = &[
    &["cli"],
    &["experiment", "report"],
    &["capture", "train", "eval"],
    &["data"],
    &["nets", "synth", "solve"],
    &["formats"],
    &["body", "vision"],
    &["scene"],
    &["base"],
];

fn row(module: &str) -> usize {
    ROWS.iter()
        .position(|row| row.contains(&module))
        .unwrap_or_else(|| panic!("`{module}` is in no row; write imports as `crate::module::…`"))
}

/// What the file at `path`, relative to `src`, does wrong.
fn faults(path: &Path, source: &str) -> Vec<String> {
    let own = path.iter().next().unwrap().to_str().unwrap();
    let code: String =
        source.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    let imported = code
        .split("crate::")
        .skip(1)
        .map(|rest| rest.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap());
    let is_barred = |other: &&str| *other != own && (row(other) <= row(own) || (own, *other) == ("capture", "synth"));
    let to_root = "super::".repeat(path.iter().count() - usize::from(path.ends_with("mod.rs")));
    let rules = [
        (code.contains("burn::") && !["nets", "data", "train"].contains(&own), "uses Burn"),
        (code.contains("println!") && own != "cli" && !path.ends_with("device_tests.rs"), "prints"),
        (code.split("#[cfg(test)]").next().unwrap().contains(&to_root), "reaches the crate's root by `super`"),
    ];
    imported
        .filter(is_barred)
        .map(|other| format!("imports {other}"))
        .chain(rules.iter().filter(|rule| rule.0).map(|rule| rule.1.to_owned()))
        .collect()
}

#[test]
fn every_module_keeps_to_its_layer() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut pending, mut checked) = (vec![root.clone()], 0);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") && path.parent() != Some(&root) {
            let faults = faults(path.strip_prefix(&root).unwrap(), &std::fs::read_to_string(&path).unwrap());
            assert!(faults.is_empty(), "{}: {faults:?}", path.display());
            checked += 1;
        }
    }
    assert!(checked > 50);
}

#[test]
fn the_check_sees_each_kind_of_breach() {
    let source = "use crate::synth::Suit;\nuse crate::eval::take;\nuse crate::scene::Rig;\nuse burn::Tensor;\nuse super::super::cli;";
    assert_eq!(
        faults(Path::new("capture/a.rs"), source),
        ["imports synth", "imports eval", "uses Burn", "reaches the crate's root by `super`"]
    );
}
