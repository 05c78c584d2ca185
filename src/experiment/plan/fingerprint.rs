//! A fingerprint of an input's contents, independent of its path.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use embercap_core::{InFile, Result, files};

/// Only the start of each file is hashed, since hashing whole videos would make every start slow.
const MAX_HASHED_BYTES: u64 = 1 << 18;

/// Returns the fingerprint of a file, or of a folder with all the files below it.
pub fn fingerprint(path: &Path) -> Result<String> {
    if !path.is_dir() {
        return file_fingerprint(path).in_file(path);
    }

    let mut listing = String::new();
    for file in files::list_recursively(path)?
        .iter()
        .filter(|file| file.is_file())
    {
        let relative_path = file.strip_prefix(path).unwrap_or(file);
        listing += &format!(
            "{} {}\n",
            relative_path.display(),
            file_fingerprint(file).in_file(file)?
        );
    }
    Ok(files::sha256(listing.as_bytes()))
}

fn file_fingerprint(path: &Path) -> Result<String> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    let mut start = Vec::new();
    file.take(MAX_HASHED_BYTES).read_to_end(&mut start)?;
    Ok(format!("{length} {}", files::sha256(&start)))
}
