//! Shares out the part of a capture in which each frame stands alone: from its images to what they show.

use std::ops::Range;
use std::path::Path;

use serde_json::{Value, json};

use super::footage::{Feed, Footage};
use crate::base::text::listed;
use crate::base::{Error, Result, files};
use crate::formats::shard::{SHARDS, Shard, ShardWriter};

pub trait Divisible {
    fn footage(&self) -> &Footage;
    /// An object of what the take depends on beside that, such as `settings`.
    fn provenance(&self) -> Value;
    /// What the next frame shows, which is nothing unless it `is_wanted`. `None` after the last frame.
    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>>;
}

/// What the shards measured, frame by frame.
pub type Merged = Box<dyn Iterator<Item = Result<Vec<u8>>>>;

/// For a capture without shards.
pub fn unsharded() -> Merged {
    Box::new(std::iter::empty())
}

/// The shards of one capture.
pub struct Division<'a> {
    out: &'a Path,
    provenance: Value,
    /// As far as they are known ahead, and the most.
    frames: [usize; 2],
}

impl<'a> Division<'a> {
    /// Of up to `limit` frames. `sync` is how far offsets are looked for, if they are to be applied.
    pub fn new(work: &dyn Divisible, out: &'a Path, limit: usize, sync: Option<usize>) -> Result<Self> {
        let (feeds, mut provenance) = (&work.footage().feeds, work.provenance());
        let length = |Feed { recording, .. }: &Feed| {
            recording.expected_frames().or((limit < usize::MAX).then_some(limit)).ok_or_else(|| {
                Error::at(&recording.path, "does not tell its length, so it cannot be divided")
                    .with_help("pass `--frames`")
            })
        };
        let frames = feeds.iter().map(length).collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0).min(limit);
        let camera = |Feed { camera, .. }: &Feed| {
            let pose = camera.camera_from_world.to_homogeneous();
            let numbers = [camera.matrix.as_slice(), pose.as_slice(), camera.lens.coefficients()].concat();
            // Another machine's sines may differ in the last place.
            json!([camera.name, camera.offset, Vec::from_iter(numbers.iter().map(|own| (own * 1e6).round() as i64))])
        };
        provenance["frames"] = json!(frames);
        provenance["cameras"] = feeds.iter().map(camera).chain([json!(sync)]).collect();
        provenance["recordings"] = feeds.iter().map(|feed| files::sha256(&feed.recording.first_bytes())).collect();
        Ok(Self { out, provenance, frames: [frames, limit] })
    }

    /// The last shard goes on to the end of the recordings.
    pub fn range(&self, Shard { number, count }: Shard) -> Range<usize> {
        let [expected, limit] = self.frames;
        expected * (number - 1) / count..if number == count { limit } else { expected * number / count }
    }

    pub fn expected_length(&self, shard: Shard) -> usize {
        self.range(shard).end.min(self.frames[0]) - self.range(shard).start
    }

    /// Measures what is left of a `shard`, and gives the number of its frames. `stepped` is told those so far.
    pub fn run(&self, shard: Shard, work: &mut dyn Divisible, anew: bool, stepped: impl Fn(usize)) -> Result<usize> {
        let (mut writer, range) = (ShardWriter::open(self.out, shard, &self.provenance, anew)?, self.range(shard));
        let first_wanted = range.start + writer.frames;
        for frame in 0..if writer.is_finished || first_wanted >= range.end { 0 } else { range.end } {
            match work.measure(frame >= first_wanted)? {
                None => break,
                Some(_) if frame < first_wanted => {}
                Some(record) => writer.push(&record).map(|()| stepped(writer.frames))?,
            }
        }
        writer.finish().map(|()| writer.frames)
    }

    /// Those of so many shards that are missing or were stopped. Fails if any is of another capture.
    pub fn unfinished(&self, count: usize) -> Result<Vec<Shard>> {
        let own = |shard: Shard| shard.is_finished(self.out, &self.provenance).map(|is| (!is).then_some(shard));
        Shard::all(count).filter_map(|shard| own(shard).transpose()).collect()
    }

    /// Fails unless one set of shards is whole, and of this capture.
    pub fn merged(&self) -> Result<Merged> {
        let (found, folder) = (Shard::found_in(self.out), self.out.join(SHARDS));
        let mut counts = Vec::from_iter(found.iter().map(|shard| shard.count));
        counts.sort_by_cached_key(|count| {
            (count.saturating_sub(found.iter().filter(|own| own.count == *count).count()), *count)
        });
        counts.dedup();
        let whole = |&count: &usize| match &self.unfinished(count)?[..] {
            [] => Ok(count),
            left => Err(Error::at(&folder, format!("shards are missing or unfinished: {}", listed(left))).with_help(
                format!("the same command with `--shard {}` in place of `--merge` does that one alone", left[0]),
            )),
        };
        let none = || {
            Err(Error::at(&folder, "has no shards to merge")
                .with_help("run each `--shard I/N` with this `--out` first"))
        };
        let count = counts.iter().map(whole).reduce(|first, other| first.or_else(|error| other.or(Err(error))));
        let out = self.out.to_owned();
        Ok(Box::new(Shard::all(count.unwrap_or_else(none)?).flat_map(move |shard| shard.frames_in(&out))))
    }
}
