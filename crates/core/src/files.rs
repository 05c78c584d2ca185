//! Reads text however it was saved, lists folders in natural order, and writes files atomically.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Error, InFile, Result, encoding, limits, names};

/// The files and folders, in lower case, that operating systems and their archivers leave behind.
const SYSTEM_FILES: [&str; 4] = ["thumbs.db", "desktop.ini", "__macosx", "@eadir"];

/// The most bytes that are read from a pipe or a device, which states no length.
const MAX_STREAM_BYTES: usize = 500_000_000;

/// The number of bytes that are checked before the rest of a file is read.
const HEADER_BYTES: u64 = 4096;

/// Reads a whole file, unless `check_header` refuses its first bytes.
fn read_checked(path: &Path, check_header: impl Fn(&[u8]) -> Result<()>) -> Result<Vec<u8>> {
    let mut file = File::open(path)?;
    let length = file.metadata()?.len() as usize;
    limits::BYTES.check(length)?;

    let mut bytes = Vec::new();
    Read::by_ref(&mut file)
        .take(HEADER_BYTES)
        .read_to_end(&mut bytes)?;
    check_header(&bytes)?;

    let max_length = length.max(MAX_STREAM_BYTES);
    bytes.reserve_exact(length.saturating_sub(bytes.len()));
    file.take(max_length as u64).read_to_end(&mut bytes)?;
    if bytes.len() > max_length {
        return Err(Error::new("does not end"));
    }
    Ok(bytes)
}

/// Reads a whole file, within the limit on its size.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_checked(path, |_| Ok(())).in_file(path)
}

/// Reads a text file in any [encoding](encoding), with `\n` ending each line. Every text format is
/// read through it.
pub fn read_text(path: &Path) -> Result<String> {
    let check_header = |header: &[u8]| {
        if encoding::may_be_text(header) {
            Ok(())
        } else {
            Err(Error::new("is not a text file"))
        }
    };
    let bytes = read_checked(path, check_header).in_file(path)?;
    let mut text = encoding::decode(bytes, path)?;

    // Old programs end a file with Ctrl-Z, or pad it with zeros.
    text.truncate(text.trim_end_matches(['\u{1a}', '\0']).len());
    if text.contains('\0') {
        return Err(Error::at(path, "is not a text file"));
    }

    if text.contains('\r') {
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
    }
    Ok(text)
}

/// Returns the lower-case extension, or an empty string.
pub fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// Returns the file name without its extension, or an empty string.
pub fn stem(path: &Path) -> String {
    path.file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Returns the last component of a path, or an empty string.
pub fn name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// Returns a folder's name, even if it is given as `.`.
pub fn folder_name(folder: &Path) -> String {
    name(&folder.canonicalize().unwrap_or_else(|_| folder.to_owned()))
}

/// Returns the folder that a file is in, which is `.` for a bare name.
pub fn parent_folder(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Lists a folder's entries, with `2.png` before `10.png`. Hidden files and system files are left
/// out.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).in_file(folder)? {
        let path = entry.in_file(folder)?.path();
        if !is_ignored(&path) {
            paths.push(path);
        }
    }
    paths.sort_by_cached_key(|path| names::natural_key(&name(path)));
    Ok(paths)
}

fn is_ignored(path: &Path) -> bool {
    let name = name(path).to_lowercase();
    name.starts_with('.') || name.starts_with("~$") || SYSTEM_FILES.contains(&name.as_str())
}

/// Lists every file below a folder, in the order of [`list`]. A folder that links lead to is
/// entered once.
pub fn list_recursively(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut pending = list(folder)?;
    pending.reverse();
    let mut visited = BTreeSet::from([folder.canonicalize().in_file(folder)?]);

    let mut files = Vec::new();
    while let Some(path) = pending.pop() {
        if !path.is_dir() {
            files.push(path);
        } else if visited.insert(path.canonicalize().in_file(&path)?) {
            pending.extend(list(&path)?.into_iter().rev());
        }
    }
    Ok(files)
}

/// Returns the path of the first of the `candidates` that is in a folder, in upper or lower case.
pub fn find(folder: &Path, candidates: &[&str]) -> Option<PathBuf> {
    candidates
        .iter()
        .find_map(|file_name| find_ignoring_case(folder, file_name))
}

fn find_ignoring_case(folder: &Path, file_name: &str) -> Option<PathBuf> {
    let exact_path = folder.join(file_name);
    if exact_path.exists() {
        return Some(exact_path);
    }

    let wanted = names::fold_case(file_name);
    let entries = fs::read_dir(Path::new(".").join(folder)).ok()?.flatten();
    let entry_names = entries.map(|entry| entry.file_name());
    let found = entry_names
        .filter(|entry_name| names::fold_case(&entry_name.to_string_lossy()) == wanted)
        .min()?;
    Some(folder.join(found))
}

/// A file that is written under a temporary name, and renamed once it is complete. Dropping it
/// sooner removes it.
pub struct AtomicFile {
    pub file: File,
    temporary: PathBuf,
    destination: PathBuf,
}

impl AtomicFile {
    /// Starts a file that will replace `path`, and creates its folder if need be.
    pub fn create(path: &Path) -> Result<Self> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).in_file(folder)?;
        }
        let temporary = path.with_file_name(format!(".{}.partial", name(path)));
        let file = File::create(&temporary).in_file(path)?;
        Ok(Self {
            file,
            temporary,
            destination: path.to_owned(),
        })
    }

    /// Returns the path that the file has once it is finished.
    pub fn destination(&self) -> &Path {
        &self.destination
    }

    /// Flushes the file to disk, and moves it to its destination.
    pub fn finish(self) -> Result<()> {
        self.file.sync_all().in_file(&self.destination)?;
        fs::rename(&self.temporary, &self.destination).in_file(&self.destination)
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        // After `finish` there is nothing left to remove.
        let _ = fs::remove_file(&self.temporary);
    }
}

/// Writes a file atomically, and creates its folder if need be.
pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    write_parts(path, [Ok(contents)])
}

/// Writes a file that is made part by part. If a part fails, nothing is written.
pub fn write_parts<T: AsRef<[u8]>>(
    path: &Path,
    parts: impl IntoIterator<Item = Result<T>>,
) -> Result<()> {
    let mut output = AtomicFile::create(path)?;
    for part in parts {
        output.file.write_all(part?.as_ref()).in_file(path)?;
    }
    output.finish()
}

/// Returns the SHA-256 digest in lower-case hexadecimal.
pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

pub fn remove_if_present(path: &Path) -> Result<()> {
    if path.exists() {
        fs::remove_file(path).in_file(path)?;
    }
    Ok(())
}

/// Writes a value as indented JSON.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write(
        path,
        serde_json::to_string_pretty(value).in_file(path)? + "\n",
    )
}

/// Refuses a format version that this release does not know, such as one that a later release
/// wrote.
pub fn check_format(found: u32, newest_known: u32) -> Result<()> {
    if (1..=newest_known).contains(&found) {
        return Ok(());
    }
    Err(Error::new(format!(
        "has format {found}, and this embercap reads formats 1 to {newest_known}"
    ))
    .with_help("upgrade embercap"))
}

/// Parses JSON after checking its `format`, so that a later format is reported as such and not by
/// its fields.
pub fn parse_versioned<T: DeserializeOwned>(json: &str, newest_known: u32) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }

    let Versioned { format } = serde_json::from_str(json)?;
    check_format(format, newest_known)?;
    Ok(serde_json::from_str(json)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn system_files_are_ignored_and_names_are_found_in_any_case() {
        let folder = tempfile::tempdir().unwrap();
        for name in [
            "frame10.png",
            "frame2.png",
            "Thumbs.db",
            ".DS_Store",
            "__MACOSX/frame2.png",
            "RIG.TOML",
        ] {
            write(&folder.path().join(name), "a\r\nb\rc\u{1a}").unwrap();
        }
        #[cfg(unix)]
        std::os::unix::fs::symlink(folder.path(), folder.path().join("loop")).unwrap();

        let paths = list_recursively(folder.path()).unwrap();
        let names: Vec<String> = paths.iter().map(|path| name(path)).collect();
        assert_eq!(names, ["frame2.png", "frame10.png", "RIG.TOML"]);
        assert_eq!(
            read_text(&find(folder.path(), &["absent", "rig.toml"]).unwrap()).unwrap(),
            "a\nb\nc"
        );
    }

    #[test]
    fn an_abandoned_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("take.json");
        write(&path, "old").unwrap();
        AtomicFile::create(&path)
            .unwrap()
            .file
            .write_all(b"ne")
            .unwrap();
        assert_eq!(read_text(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
