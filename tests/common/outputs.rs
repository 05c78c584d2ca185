//! Compares all that two commands write.

use super::Desk;

/// Each file below a folder, hidden ones included.
pub fn files(desk: &Desk, folder: &str) -> Vec<(String, Vec<u8>)> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(desk.path(folder)).unwrap().map(Result::unwrap) {
        let name = format!("{folder}/{}", entry.file_name().display());
        found.extend(if entry.path().is_dir() { files(desk, &name) } else { vec![(name.clone(), desk.read(&name))] });
    }
    found.sort();
    found
}

/// What a command writes into `out`, which is then removed.
pub fn undisturbed(desk: &Desk, command: &str) -> Vec<(String, Vec<u8>)> {
    desk.run(command);
    let whole = files(desk, "out");
    std::fs::remove_dir_all(desk.path("out")).unwrap();
    whole
}

pub fn assert_same(own: &[(String, Vec<u8>)], whole: &[(String, Vec<u8>)]) {
    let differing = Vec::from_iter(own.iter().filter(|own| !whole.contains(own)).map(|own| &own.0));
    assert!(differing.is_empty() && own.len() == whole.len(), "{differing:?}");
}
