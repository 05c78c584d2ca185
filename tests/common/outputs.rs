//! Compares all that two commands write.

use std::collections::BTreeMap;

use super::{TestDir, file_name};

/// The contents of files, by their paths.
pub type FileTree = BTreeMap<String, Vec<u8>>;

/// Reads each file below a folder, hidden ones included.
pub fn read_tree(dir: &TestDir, folder: &str) -> FileTree {
    let mut tree = FileTree::new();
    for path in dir.entries(folder) {
        let name = format!("{folder}/{}", file_name(&path));
        if path.is_dir() {
            tree.extend(read_tree(dir, &name));
        } else {
            let contents = dir.read(&name);
            tree.insert(name, contents);
        }
    }
    tree
}

/// Returns what a command writes into `out` when nothing disturbs it, and removes that folder.
pub fn reference_output(dir: &TestDir, command: &str) -> FileTree {
    dir.run(command);
    let tree = read_tree(dir, "out");
    dir.remove_dir("out");
    tree
}

/// Like `assert_eq!`, but prints only the names of the files that differ.
#[track_caller]
pub fn assert_same_files(actual: &FileTree, expected: &FileTree) {
    let names = actual.keys().chain(expected.keys());
    let differing: Vec<&String> = names
        .filter(|&name| actual.get(name) != expected.get(name))
        .collect();
    assert!(differing.is_empty(), "{differing:?}");
}
