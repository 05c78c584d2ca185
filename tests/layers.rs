//! Holds the order of the crates and the rules in `docs/architecture.md`.

use std::fs;
use std::path::{Path, PathBuf};

/// The crates, from the bottom up. Each depends only on those in earlier rows.
const LAYERS: &[&[&str]] = &[
    &["checkpoints", "datasets"],
    &["core"],
    &["io"],
    &["report", "solve", "synth"],
    &["nn", "pipeline"],
];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Returns the row of a crate. Any that is not listed is a method, above all rows.
fn layer(name: &str) -> usize {
    LAYERS
        .iter()
        .position(|row| row.contains(&name))
        .unwrap_or(LAYERS.len())
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// Returns a source without its comments and its module of tests.
fn without_comments_and_tests(source: &str) -> String {
    let lines = source.lines().take_while(|line| *line != "mod tests {");
    let code: Vec<&str> = lines
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect();
    code.join("\n")
}

/// Returns the rules that a file breaks. Its `path` is relative to the project's root.
fn broken_rules(path: &str, source: &str) -> Vec<&'static str> {
    let code = without_comments_and_tests(source);
    let uses = |words: &[&str]| words.iter().any(|word| code.contains(word));
    let is_in = |folders: &[&str]| folders.iter().any(|folder| path.contains(folder));
    let is_client = ["src/cli/", "examples/", "benches/", "tests/"]
        .iter()
        .any(|folder| path.starts_with(folder));
    let is_test = path.ends_with("tests.rs") || is_in(&["/tests/"]);

    let mut broken = Vec::new();
    if is_client && uses(&["embercap_"]) {
        broken.push("goes round the public API");
    }
    if !is_client
        && !is_test
        && uses(&[
            "print!(",
            "println!(",
            "process::exit",
            "stdout()",
            "stderr()",
        ])
    {
        broken.push("prints or exits");
    }
    if is_in(&["/src/solve/"]) && uses(&["burn::", "embercap_nn::", "crate::nets"]) {
        broken.push("lets a solver see a network");
    }
    let is_pipeline = is_in(&[
        "/src/capture/",
        "/src/solve/",
        "/src/pipeline.rs",
        "crates/pipeline/",
    ]);
    if is_pipeline && !is_test && uses(&["embercap_synth", "crate::synth"]) {
        broken.push("imports something synthetic");
    }
    broken
}

#[test]
fn every_crate_depends_only_on_those_below_it() {
    let mut dependencies_checked = 0;
    for entry in fs::read_dir(root().join("crates")).unwrap() {
        let folder = entry.unwrap().path();
        let name = folder.file_name().unwrap().to_str().unwrap();
        let manifest: toml::Table = fs::read_to_string(folder.join("Cargo.toml"))
            .unwrap()
            .parse()
            .unwrap();
        for dependency in manifest["dependencies"].as_table().unwrap().keys() {
            if let Some(dependency) = dependency.strip_prefix("embercap-") {
                assert!(
                    layer(dependency) < layer(name),
                    "{name} depends on {dependency}"
                );
                dependencies_checked += 1;
            }
        }
    }
    assert!(dependencies_checked > 30);
}

#[test]
fn every_file_keeps_the_rules() {
    let folders = ["src", "crates", "examples", "benches", "tests"];
    let files: Vec<PathBuf> = folders
        .iter()
        .flat_map(|folder| rust_files(&root().join(folder)))
        .collect();
    assert!(files.len() > 500);

    let mut faults = Vec::new();
    for file in files.iter().filter(|file| !file.ends_with(file!())) {
        let path = file
            .strip_prefix(root())
            .unwrap()
            .to_string_lossy()
            .replace('\\', "/");
        for rule in broken_rules(&path, &fs::read_to_string(file).unwrap()) {
            faults.push(format!("{path} {rule}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_check_sees_each_kind_of_breach() {
    let source = "use burn::Tensor;\nuse embercap_synth::render;\nfn run() { println!(); }";
    assert_eq!(
        broken_rules("crates/suit/src/solve/filling.rs", source),
        [
            "prints or exits",
            "lets a solver see a network",
            "imports something synthetic"
        ]
    );
    assert_eq!(
        broken_rules("src/cli/synth.rs", source),
        ["goes round the public API"]
    );
}
