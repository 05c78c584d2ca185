//! The file that stores one shard's measurements.
//!
//! The first [record](crate::records) holds the provenance, which is everything that the
//! measurements depend on. Each later one is a zero byte followed by a frame. A finished shard ends
//! with a record of the single byte 1.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use embercap_core::{Error, InFile, Result, files};

use crate::records::RecordFile;

/// The folder of shard files, inside that of a take or an experiment.
pub const SHARDS_FOLDER: &str = "shards";
/// The largest number of shards that a job may be split into.
pub const MAX_SHARDS: usize = 10_000;
const FORMAT_VERSION: u32 = 1;
const FRAME_TAG: u8 = 0;
const END_TAG: u8 = 1;

/// One of several equal parts of a job, written as in `3/8`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shard {
    /// Which part this is, from 1.
    pub number: usize,
    /// The number of parts.
    pub count: usize,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((number, count)) = text.split_once('/')
            && let (Ok(number), Ok(count)) = (number.parse(), count.parse())
            && (1..=count).contains(&number)
            && count <= MAX_SHARDS
        {
            return Ok(Self { number, count });
        }
        Err(format!(
            "it must be I/N, as in 3/8, with I from 1 to N, and N up to {MAX_SHARDS}"
        ))
    }
}

impl Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    shard: Shard,
    provenance: Value,
}

/// Returns the path of keys to the first value that differs. A key that only one side has comes
/// from another release, and is ignored.
fn first_difference(stored: &Value, current: &Value) -> Option<Vec<String>> {
    let (Value::Object(stored_fields), Value::Object(current_fields)) = (stored, current) else {
        return (stored != current).then(Vec::new);
    };
    stored_fields.iter().find_map(|(key, stored_field)| {
        let mut keys = first_difference(stored_field, current_fields.get(key)?)?;
        keys.insert(0, key.clone());
        Some(keys)
    })
}

fn describe_difference(keys: &[String]) -> String {
    match keys {
        [] => "was made with other inputs".to_owned(),
        [section] => format!("was made with other {section}"),
        [section, inner_keys @ ..] => format!(
            "was made with other {section}: `{}` differs",
            inner_keys.join(".")
        ),
    }
}

impl Shard {
    /// Returns every shard of a job that is split into `count`.
    pub fn all(count: usize) -> impl Iterator<Item = Self> + Clone {
        (1..=count).map(move |number| Self { number, count })
    }

    /// Returns the path of this shard's file in the output folder `out`.
    #[doc(hidden)]
    pub fn path_in(self, out: &Path) -> PathBuf {
        out.join(SHARDS_FOLDER)
            .join(format!("{}-of-{}.shard", self.number, self.count))
    }

    /// Returns the shards that have a file in `out`.
    #[doc(hidden)]
    pub fn list_in(out: &Path) -> Vec<Self> {
        let paths = files::list(&out.join(SHARDS_FOLDER)).unwrap_or_default();
        paths
            .iter()
            .filter_map(|path| Self::from_file_name(&files::name(path)))
            .collect()
    }

    fn from_file_name(name: &str) -> Option<Self> {
        name.strip_suffix(".shard")?
            .replace("-of-", "/")
            .parse()
            .ok()
    }

    /// Removes the shard files in `out`, and their folder if that leaves it empty.
    #[doc(hidden)]
    pub fn remove_all(out: &Path) -> Result<()> {
        for shard in Self::list_in(out) {
            files::remove_if_present(&shard.path_in(out))?;
        }
        // This fails if the folder holds logs, which should stay.
        let _ = std::fs::remove_dir(out.join(SHARDS_FOLDER));
        Ok(())
    }

    /// Reads the header, and returns whether there is one. Fails if it is of another shard or
    /// another `provenance`.
    fn check_header(self, records: &mut RecordFile, provenance: &Value) -> Result<bool> {
        let Some(first_record) = records.next() else {
            return Ok(false);
        };
        let header_text = String::from_utf8_lossy(&first_record);
        let header: Header =
            files::parse_versioned(&header_text, FORMAT_VERSION).in_file(&records.path)?;

        let cause = if header.shard != self {
            format!("holds shard {}", header.shard)
        } else if let Some(keys) = first_difference(&header.provenance, provenance) {
            describe_difference(&keys)
        } else {
            return Ok(true);
        };
        let help = format!(
            "give every shard and the merge the same options, or redo it with `--shard {self} --force`"
        );
        Err(Error::at(&records.path, cause).with_help(help))
    }

    /// Returns whether the shard's file in `out` is complete. Fails if the file belongs to another
    /// capture.
    #[doc(hidden)]
    pub fn is_finished(self, out: &Path, provenance: &Value) -> Result<bool> {
        let path = self.path_in(out);
        if !path.exists() {
            return Ok(false);
        }
        let mut records = RecordFile::open_read_only(&path)?;
        Ok(self.check_header(&mut records, provenance)?
            && records.any(|record| record == [END_TAG]))
    }

    /// Reads the frames of a finished shard. They end with an error if its file has changed since
    /// it was checked.
    #[doc(hidden)]
    pub fn read_frames(self, out: &Path) -> impl Iterator<Item = Result<Vec<u8>>> + use<> {
        let path = self.path_in(out);
        // A file that cannot be opened has no records, and so gives the error below.
        let mut records = RecordFile::open_read_only(&path)
            .into_iter()
            .flatten()
            .skip(1);
        std::iter::from_fn(move || match records.next().as_deref() {
            Some([FRAME_TAG, frame @ ..]) => Some(Ok(frame.to_vec())),
            Some([END_TAG]) => None,
            _ => Some(Err(Error::at(&path, "changed while it was being merged"))),
        })
    }
}

/// A shard's file, open for appending frames.
pub struct ShardWriter {
    records: RecordFile,
    /// The number of frames in the file, including those of earlier runs.
    pub frame_count: usize,
    pub is_finished: bool,
}

impl ShardWriter {
    /// Opens the shard's file, and discards any frames that it has.
    pub fn create(out: &Path, shard: Shard, provenance: &Value) -> Result<Self> {
        Self::open(out, shard, provenance, true)
    }

    /// Opens the shard's file to continue after the frames that it has.
    pub fn resume(out: &Path, shard: Shard, provenance: &Value) -> Result<Self> {
        Self::open(out, shard, provenance, false)
    }

    fn open(out: &Path, shard: Shard, provenance: &Value, restart: bool) -> Result<Self> {
        let folder = out.join(SHARDS_FOLDER);
        std::fs::create_dir_all(&folder).in_file(&folder)?;
        let mut records = RecordFile::open_exclusive(&shard.path_in(out))?;
        if restart || !shard.check_header(&mut records, provenance)? {
            let header = Header {
                format: FORMAT_VERSION,
                shard,
                provenance: provenance.clone(),
            };
            records.append(&serde_json::to_vec(&header)?)?;
        }

        let mut record_count = 0;
        let mut is_finished = false;
        for record in records.by_ref() {
            record_count += 1;
            is_finished = record == [END_TAG];
        }
        Ok(Self {
            records,
            frame_count: record_count - usize::from(is_finished),
            is_finished,
        })
    }

    /// Appends an encoded frame.
    pub fn push(&mut self, frame: &[u8]) -> Result<()> {
        self.frame_count += 1;
        self.records.append(&[&[FRAME_TAG], frame].concat())
    }

    /// Marks the shard as finished, and waits until it is on the disk.
    pub fn finish(&mut self) -> Result<()> {
        if !self.is_finished {
            self.is_finished = true;
            self.records.append(&[END_TAG])?;
        }
        self.records.sync()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const SHARD: Shard = Shard {
        number: 2,
        count: 3,
    };

    #[test]
    fn a_shard_of_the_first_format_is_read_and_one_cut_anywhere_carries_on() {
        let folder = tempfile::tempdir().unwrap();
        let out = folder.path();
        let fixture = include_bytes!("../../../tests/fixtures/format-1/2-of-3.shard");
        let provenance = json!({ "settings": { "validity": 0.25 } });
        let frames = [vec![], vec![1], vec![7; 5]];

        for length in 0..=fixture.len() {
            files::write(&SHARD.path_in(out), &fixture[..length]).unwrap();
            assert_eq!(
                SHARD.is_finished(out, &provenance).unwrap(),
                length == fixture.len()
            );

            let mut writer = ShardWriter::resume(out, SHARD, &provenance).unwrap();
            for frame in &frames[writer.frame_count..] {
                writer.push(frame).unwrap();
            }
            writer.finish().unwrap();
            drop(writer);
            assert_eq!(
                SHARD.read_frames(out).collect::<Result<Vec<_>>>().unwrap(),
                frames
            );
        }

        assert!(
            SHARD
                .is_finished(
                    out,
                    &json!({ "settings": { "validity": 0.25, "later": 1 } })
                )
                .unwrap()
        );
        let error = SHARD
            .is_finished(out, &json!({ "settings": { "validity": 0.5 } }))
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("other settings: `validity` differs"),
            "{error}"
        );
        assert_eq!(Shard::list_in(out), [SHARD]);
    }
}
