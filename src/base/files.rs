//! Reading text as people save it, listing folders in order, and writing without losing anything.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Error, InFile, Result, encoding, limits, names};

/// What operating systems and their archivers leave in folders.
const CLUTTER: [&str; 4] = ["thumbs.db", "desktop.ini", "__macosx", "@eadir"];

/// The whole file, unless `check` refuses its first bytes.
fn read_checked(path: &Path, check: impl Fn(&[u8]) -> Result<()>) -> Result<Vec<u8>> {
    /// A pipe or a device states no length.
    const LONGEST_STREAM: usize = 500_000_000;
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    let length = file.metadata()?.len() as usize;
    limits::BYTES.check(length)?;
    Read::by_ref(&mut file).take(4096).read_to_end(&mut bytes)?;
    check(&bytes)?;
    bytes.reserve_exact(length.saturating_sub(bytes.len()));
    file.take(length.max(LONGEST_STREAM) as u64).read_to_end(&mut bytes)?;
    if bytes.len() > length.max(LONGEST_STREAM) { Err(Error::new("does not end")) } else { Ok(bytes) }
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_checked(path, |_| Ok(())).in_file(path)
}

/// What every text format is read through. Any [encoding](encoding) gives the same text, with `\n` ending each line.
pub fn read_text(path: &Path) -> Result<String> {
    let check =
        |start: &[u8]| if encoding::may_be_text(start) { Ok(()) } else { Err(Error::new("is not a text file")) };
    let mut text = encoding::decode(read_checked(path, check).in_file(path)?, path)?;
    text.truncate(text.trim_end_matches(['\u{1a}', '\0']).len());
    if text.contains('\0') {
        return Err(Error::at(path, "is not a text file"));
    }
    Ok(if text.contains('\r') { text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

/// The lower-case extension, or an empty string.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Also of a folder that is given as `.`.
pub fn folder_name(folder: &Path) -> String {
    name(&folder.canonicalize().unwrap_or_else(|_| folder.to_owned()))
}

/// The folder that a file is in, which is `.` for a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A folder's entries without hidden ones and clutter, with `2.png` before `10.png`.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).in_file(folder)? {
        let path = entry.in_file(folder)?.path();
        let name = name(&path).to_lowercase();
        if !name.starts_with('.') && !name.starts_with("~$") && !CLUTTER.contains(&name.as_str()) {
            paths.push(path);
        }
    }
    paths.sort_by_cached_key(|path| names::natural_key(&name(path)));
    Ok(paths)
}

/// Every file below a folder, in the order of [`list`]. A folder that links lead to is entered once.
pub fn list_recursively(folder: &Path) -> Result<Vec<PathBuf>> {
    let (mut files, mut entered, mut pending) = (Vec::new(), std::collections::BTreeSet::new(), list(folder)?);
    entered.insert(folder.canonicalize().in_file(folder)?);
    pending.reverse();
    while let Some(path) = pending.pop() {
        if !path.is_dir() {
            files.push(path);
        } else if entered.insert(path.canonicalize().in_file(&path)?) {
            pending.extend(list(&path)?.into_iter().rev());
        }
    }
    Ok(files)
}

/// The first of some `wanted` names that is in a folder, in any case.
pub fn find(folder: &Path, wanted: &[&str]) -> Option<PathBuf> {
    let in_any_case = |wanted: &str| {
        let entries = fs::read_dir(Path::new(".").join(folder)).ok()?.flatten().map(|entry| entry.file_name());
        entries.filter(|own| names::folded(&own.to_string_lossy()) == names::folded(wanted)).min()
    };
    wanted.iter().find_map(|&own| {
        Some(folder.join(own)).filter(|path| path.exists()).or_else(|| Some(folder.join(in_any_case(own)?)))
    })
}

/// A file that takes its name only once it is whole.
pub struct PendingFile {
    pub file: File,
    temporary: PathBuf,
    destination: PathBuf,
}

impl PendingFile {
    pub fn create(path: &Path) -> Result<Self> {
        if let Some(folder) = path.parent() {
            fs::create_dir_all(folder).in_file(folder)?;
        }
        let temporary = path.with_file_name(format!(".{}.partial", name(path)));
        let file = File::create(&temporary).in_file(path)?;
        Ok(Self { file, temporary, destination: path.to_owned() })
    }

    pub fn destination(&self) -> &Path {
        &self.destination
    }

    pub fn finish(self) -> Result<()> {
        self.file.sync_all().in_file(&self.destination)?;
        fs::rename(&self.temporary, &self.destination).in_file(&self.destination)
    }
}

impl Drop for PendingFile {
    fn drop(&mut self) {
        // After `finish` there is nothing left to remove.
        let _ = fs::remove_file(&self.temporary);
    }
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    write_parts(path, [Ok(contents)])
}

/// Writes a file that is made piece by piece. If a piece fails, nothing is written.
pub fn write_parts<T: AsRef<[u8]>>(path: &Path, parts: impl IntoIterator<Item = Result<T>>) -> Result<()> {
    let mut pending = PendingFile::create(path)?;
    parts.into_iter().try_for_each(|part| pending.file.write_all(part?.as_ref()).in_file(path))?;
    pending.finish()
}

pub fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn remove_if_present(path: &Path) -> Result<()> {
    if path.exists() { fs::remove_file(path).in_file(path) } else { Ok(()) }
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write(path, serde_json::to_string_pretty(value).in_file(path)? + "\n")
}

/// Refuses a file that a later release wrote.
pub fn check_format(found: u32, newest_known: u32) -> Result<()> {
    if (1..=newest_known).contains(&found) {
        return Ok(());
    }
    Err(Error::new(format!("has format {found}, and this embercap reads formats 1 to {newest_known}"))
        .with_help("upgrade embercap"))
}

/// Parses JSON after checking its `format`, so that a later format is not blamed for its fields.
pub fn parse_versioned<T: DeserializeOwned>(json: &str, newest_known: u32) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    check_format(serde_json::from_str::<Versioned>(json)?.format, newest_known)?;
    Ok(serde_json::from_str(json)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clutter_is_ignored_and_names_are_found_in_any_case() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["frame10.png", "frame2.png", "Thumbs.db", ".DS_Store", "__MACOSX/frame2.png", "RIG.TOML"] {
            write(&folder.path().join(name), "a\r\nb\rc\u{1a}").unwrap();
        }
        #[cfg(unix)]
        std::os::unix::fs::symlink(folder.path(), folder.path().join("loop")).unwrap();
        let names = Vec::from_iter(list_recursively(folder.path()).unwrap().iter().map(|path| name(path)));
        assert_eq!(names, ["frame2.png", "frame10.png", "RIG.TOML"]);
        assert_eq!(read_text(&find(folder.path(), &["absent", "rig.toml"]).unwrap()).unwrap(), "a\nb\nc");
    }

    #[test]
    fn an_abandoned_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("take.json");
        write(&path, "old").unwrap();
        PendingFile::create(&path).unwrap().file.write_all(b"ne").unwrap();
        assert_eq!(read_text(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
