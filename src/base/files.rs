//! Reading text as people save it, listing folders in order, and writing without losing anything.

use std::cmp::Ordering;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Error, InFile, Result};

pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).in_file(path)
}

/// Reads UTF-8 or marked UTF-16, and turns every kind of line ending into `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    let text = decode(&read(path)?).in_file(path)?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").trim_end_matches('\u{1a}').to_owned())
}

fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = rest.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).map_err(|_| Error::new("is not valid UTF-16 text"))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => match std::str::from_utf8(rest) {
            Ok(text) if !text.contains('\0') => Ok(text.to_owned()),
            other => {
                let valid = other.map_or_else(|error| error.valid_up_to(), |_| 0);
                let line = rest[..valid].iter().filter(|&&byte| byte == b'\n').count() + 1;
                Err(Error::new(format!("line {line} is not UTF-8 text")).with_help("save the file as UTF-8"))
            }
        },
    }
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

/// A folder's entries without hidden ones, with `2.png` before `10.png`.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).in_file(folder)? {
        let path = entry.in_file(folder)?.path();
        if !name(&path).starts_with('.') {
            paths.push(path);
        }
    }
    paths.sort_by(|a, b| natural_order(&name(a), &name(b)));
    Ok(paths)
}

/// Every file below a folder, in the order of [`list`].
pub fn list_recursively(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in list(folder)? {
        if path.is_dir() {
            files.extend(list_recursively(&path)?);
        } else {
            files.push(path);
        }
    }
    Ok(files)
}

/// Splits a name into lower-case words and numbers without leading zeros: `Cam_01` is `cam`, `1`.
pub fn name_parts(name: &str) -> Vec<String> {
    let characters: Vec<char> = name.to_lowercase().chars().collect();
    characters
        .chunk_by(|a, b| (a.is_ascii_digit(), a.is_alphabetic()) == (b.is_ascii_digit(), b.is_alphabetic()))
        .filter(|run| run[0].is_alphanumeric())
        .map(|run| run[run.iter().position(|&c| c != '0').unwrap_or(run.len() - 1)..].iter().collect())
        .collect()
}

/// The last number in a name, which is a frame's.
pub fn last_number(name: &str) -> Option<u64> {
    name_parts(name).iter().rev().find_map(|part| part.parse().ok())
}

pub fn natural_order(a: &str, b: &str) -> Ordering {
    let key = |name| -> Vec<(usize, String)> {
        let digits = |part: &str| part.bytes().take_while(u8::is_ascii_digit).count();
        name_parts(name).into_iter().map(|part| (digits(&part), part)).collect()
    };
    key(a).cmp(&key(b)).then_with(|| a.cmp(b))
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
    fn numbers_in_names_sort_by_value() {
        let mut names = ["f10.png", "f2.png", "f001.png"];
        names.sort_by(|a, b| natural_order(a, b));
        assert_eq!(names, ["f001.png", "f2.png", "f10.png"]);
        assert_eq!(name_parts("Cam_01"), name_parts("cam1"));
        assert_eq!(name_parts("00"), ["0"]);
    }

    #[test]
    fn marked_encodings_decode_and_others_name_the_line() {
        assert_eq!(decode(b"\xef\xbb\xbfab").unwrap(), "ab");
        assert_eq!(decode(b"\xff\xfea\0b\0").unwrap(), "ab");
        assert_eq!(decode(b"\xfe\xff\0a\0b").unwrap(), "ab");
        assert!(decode(b"a\n\xe9").unwrap_err().to_string().contains("line 2"));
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
