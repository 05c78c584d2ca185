//! Seeded tests of all formats: what is written reads back, and no damage makes a reader panic.

mod damage;
mod round_trips;

use std::path::{Path, PathBuf};

/// Returns the path of a file or folder in `tests/fixtures`.
pub(super) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../tests/fixtures")
        .join(name)
}
