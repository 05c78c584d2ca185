//! Checks that writing a result destroys no other work.

use std::path::Path;

use crate::{Error, Result, files};

/// Fails if `folder` holds anything, unless the caller may `overwrite` it.
pub fn check_folder(folder: &Path, overwrite: bool) -> Result<()> {
    check_folder_ignoring(folder, &[], overwrite)
}

/// Like [`check_folder`], for a folder that may hold entries with the `ignored` names.
pub fn check_folder_ignoring(folder: &Path, ignored: &[&str], overwrite: bool) -> Result<()> {
    if folder.is_file() {
        return Err(Error::at(folder, "is a file, not a folder"));
    }
    if overwrite || !folder.exists() {
        return Ok(());
    }

    let entries = files::list(folder)?;
    if entries
        .iter()
        .all(|entry| ignored.contains(&files::name(entry).as_str()))
    {
        return Ok(());
    }
    Err(Error::at(folder, "holds other work")
        .with_help("choose another `--out`, or pass `--force` to overwrite it"))
}

/// Fails if `file` exists, unless the caller may `overwrite` it.
pub fn check_file(file: &Path, overwrite: bool) -> Result<()> {
    if !overwrite && file.exists() {
        return Err(Error::at(file, "exists")
            .with_help("choose another name, or pass `--force` to overwrite it"));
    }
    Ok(())
}
