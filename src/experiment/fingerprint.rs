//! A short name for what an input holds, wherever it lies.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use embercap_core::{InFile, Result, files};

/// Of each file. Hashing whole videos would make every start slow.
const BYTES_READ: u64 = 1 << 18;

fn of_file(path: &Path) -> Result<String> {
    let (file, mut start) = (File::open(path)?, Vec::new());
    let length = file.metadata()?.len();
    file.take(BYTES_READ).read_to_end(&mut start)?;
    Ok(format!("{length} {}", files::sha256(&start)))
}

pub fn fingerprint(path: &Path) -> Result<String> {
    if !path.is_dir() {
        return of_file(path).in_file(path);
    }
    let mut listing = String::new();
    for file in files::list_recursively(path)?.iter().filter(|file| file.is_file()) {
        let name = file.strip_prefix(path).unwrap_or(file);
        listing += &format!("{} {}\n", name.display(), of_file(file).in_file(file)?);
    }
    Ok(files::sha256(listing.as_bytes()))
}
