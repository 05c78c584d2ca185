//! What one shard of a capture has measured. The first [record](super::records) says what that depends on. Each later
//! one is a frame after a zero byte, and the last of a finished shard is a lone one.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::records::Records;
use crate::base::{Error, InFile, Result, files};

/// In a take's folder, or an experiment's.
pub const SHARDS: &str = "shards";
pub const MOST_SHARDS: usize = 10_000;
const FORMAT: u32 = 1;
const FRAME: u8 = 0;
const END: u8 = 1;

/// One of some equal parts, counted from one.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shard {
    pub number: usize,
    pub count: usize,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('/').and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
        let shard = parts.map(|(number, count)| Self { number, count });
        shard
            .filter(|own| (1..=own.count).contains(&own.number) && own.count <= MOST_SHARDS)
            .ok_or_else(|| format!("it must be I/N, as in 3/8, with I from 1 to N, and N up to {MOST_SHARDS}"))
    }
}

impl Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    shard: Shard,
    provenance: Value,
}

/// The keys that lead to a value in which two differ. A key that only one has is of another release, and passes.
fn difference(stored: &Value, own: &Value) -> Option<Vec<String>> {
    let (Value::Object(stored), Value::Object(own)) = (stored, own) else { return (stored != own).then(Vec::new) };
    stored.iter().find_map(|(key, value)| Some([vec![key.clone()], difference(value, own.get(key)?)?].concat()))
}

impl Shard {
    pub fn all(count: usize) -> impl Iterator<Item = Self> + Clone {
        (1..=count).map(move |number| Self { number, count })
    }

    pub fn path_in(self, out: &Path) -> PathBuf {
        out.join(SHARDS).join(format!("{}-of-{}.shard", self.number, self.count))
    }

    /// Those that have a file in `out`.
    pub fn found_in(out: &Path) -> Vec<Self> {
        let paths = files::list(&out.join(SHARDS)).unwrap_or_default();
        paths
            .iter()
            .filter_map(|path| files::name(path).strip_suffix(".shard")?.replace("-of-", "/").parse().ok())
            .collect()
    }

    /// With their folder, unless it holds logs.
    pub fn remove_all(out: &Path) -> Result<()> {
        Self::found_in(out).iter().try_for_each(|shard| files::remove_if_present(&shard.path_in(out)))?;
        let _ = std::fs::remove_dir(out.join(SHARDS));
        Ok(())
    }

    /// Reads the header, if there is one, and refuses any that is not this shard's with this `provenance`.
    fn has_begun(self, records: &mut Records, provenance: &Value) -> Result<bool> {
        let Some(header) = records.next() else { return Ok(false) };
        let header: Header =
            files::parse_versioned(&String::from_utf8_lossy(&header), FORMAT).in_file(&records.path)?;
        let cause = match difference(&header.provenance, provenance) {
            _ if header.shard != self => format!("holds shard {}", header.shard),
            Some(keys) => {
                format!("was made with other {}", keys.first().map_or("inputs", String::as_str))
                    + &if keys.len() > 1 { format!(": `{}` differs", keys[1..].join(".")) } else { String::new() }
            }
            None => return Ok(true),
        };
        Err(Error::at(&records.path, cause).with_help(format!(
            "give every shard and the merge the same options, or redo it with `--shard {self} --force`"
        )))
    }

    /// Whether its file in `out` is whole. Fails if that is of another capture.
    pub fn is_finished(self, out: &Path, provenance: &Value) -> Result<bool> {
        if !self.path_in(out).exists() {
            return Ok(false);
        }
        let mut records = Records::read(&self.path_in(out))?;
        Ok(self.has_begun(&mut records, provenance)? && records.any(|record| record == [END]))
    }

    /// Those of a finished shard. They end with an error if its file has changed since.
    pub fn frames_in(self, out: &Path) -> impl Iterator<Item = Result<Vec<u8>>> + use<> {
        let path = self.path_in(out);
        let mut records = Records::read(&path).into_iter().flatten().skip(1);
        std::iter::from_fn(move || match records.next().as_deref() {
            Some([FRAME, frame @ ..]) => Some(Ok(frame.to_vec())),
            Some([END]) => None,
            _ => Some(Err(Error::at(&path, "changed while it was being merged"))),
        })
    }
}

pub struct ShardWriter {
    records: Records,
    pub frames: usize,
    pub is_finished: bool,
}

impl ShardWriter {
    /// Carries on after the frames that the file has, unless it starts `anew`.
    pub fn open(out: &Path, shard: Shard, provenance: &Value, anew: bool) -> Result<Self> {
        std::fs::create_dir_all(out.join(SHARDS)).in_file(&out.join(SHARDS))?;
        let mut records = Records::open(&shard.path_in(out))?;
        if anew || !shard.has_begun(&mut records, provenance)? {
            records.append(&serde_json::to_vec(&Header { format: FORMAT, shard, provenance: provenance.clone() })?)?;
        }
        let ends = Vec::from_iter(records.by_ref().map(|record| record == [END]));
        let is_finished = ends.last() == Some(&true);
        Ok(Self { records, frames: ends.len() - usize::from(is_finished), is_finished })
    }

    pub fn push(&mut self, frame: &[u8]) -> Result<()> {
        self.frames += 1;
        self.records.append(&[&[FRAME], frame].concat())
    }

    pub fn finish(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.is_finished, true) {
            self.records.append(&[END])?;
        }
        self.records.sync()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const SHARD: Shard = Shard { number: 2, count: 3 };

    #[test]
    fn a_shard_of_the_first_format_is_read_and_one_cut_anywhere_carries_on() {
        let (folder, whole) =
            (tempfile::tempdir().unwrap(), include_bytes!("../../tests/fixtures/format-1/2-of-3.shard"));
        let (out, provenance, frames) =
            (folder.path(), json!({ "settings": { "validity": 0.25 } }), [vec![], vec![1], vec![7; 5]]);
        for length in 0..=whole.len() {
            files::write(&SHARD.path_in(out), &whole[..length]).unwrap();
            assert_eq!(SHARD.is_finished(out, &provenance).unwrap(), length == whole.len());
            let mut writer = ShardWriter::open(out, SHARD, &provenance, false).unwrap();
            frames[writer.frames..].iter().for_each(|frame| writer.push(frame).unwrap());
            writer.finish().unwrap();
            drop(writer);
            assert_eq!(SHARD.frames_in(out).collect::<Result<Vec<_>>>().unwrap(), frames);
        }
        assert!(SHARD.is_finished(out, &json!({ "settings": { "validity": 0.25, "later": 1 } })).unwrap());
        let error = SHARD.is_finished(out, &json!({ "settings": { "validity": 0.5 } })).unwrap_err().to_string();
        assert!(error.contains("other settings: `validity` differs") && Shard::found_in(out) == [SHARD], "{error}");
    }
}
