//! Shares out the part of a capture in which each frame stands alone: from its images to what they
//! show.

use std::ops::Range;
use std::path::Path;

use serde_json::{Value, json};

use embercap_core::scene::Camera;
use embercap_core::text::format_list;
use embercap_core::{Error, Observer, Result, Stage, files};
use embercap_io::shard::{SHARDS_FOLDER, Shard, ShardWriter};

use crate::CaptureOptions;
use crate::footage::Footage;

/// The work of a capture whose frames can be measured apart.
pub trait Shardable {
    fn footage(&self) -> &Footage;
    /// Returns a JSON object of what the take depends on beside the footage, such as `settings`.
    fn provenance(&self) -> Value;
    /// Returns the record of the next frame, which is empty unless it `is_wanted`. `None` after the
    /// last frame.
    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>>;
}

/// What is asked of a sharded capture.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum ShardRequest {
    /// Measure what is left of this shard.
    Measure(Shard),
    /// List those of `count` shards that are not finished. To overwrite is to remove them all
    /// first.
    ListUnfinished {
        /// The number of shards that the capture is divided into.
        count: usize,
    },
}

/// The answer to a [`ShardRequest`].
#[derive(Debug, Clone)]
pub enum ShardOutcome {
    /// The folder holds the finished take, so nothing was done.
    TakeIsFinished,
    /// The shard is finished, and holds these frames.
    Measured {
        /// The shard that was asked for.
        shard: Shard,
        /// The frames that it holds.
        frames: Range<usize>,
    },
    /// These shards are left to do.
    Unfinished(Vec<Shard>),
}

/// The records that shards have measured, frame by frame.
pub type MergedFrames = Box<dyn Iterator<Item = Result<Vec<u8>>>>;

/// Returns no records, for a capture without shards.
pub fn unsharded() -> MergedFrames {
    Box::new(std::iter::empty())
}

/// How the frames of one capture are divided among shards.
pub struct ShardPlan<'a> {
    out: &'a Path,
    /// What all shards of the capture must agree on.
    provenance: Value,
    /// The number of frames, as far as it is known ahead.
    expected_frames: usize,
    frame_limit: usize,
}

impl<'a> ShardPlan<'a> {
    /// Plans the shards in `out`. `max_offset` is how many frames of offset between the cameras
    /// are looked for, if offsets are to be applied.
    pub fn new(
        work: &dyn Shardable,
        out: &'a Path,
        frame_limit: usize,
        max_offset: Option<usize>,
    ) -> Result<Self> {
        let feeds = &work.footage().feeds;
        let mut longest = 0;
        for feed in feeds {
            let length = feed
                .recording
                .expected_frames()
                .or((frame_limit < usize::MAX).then_some(frame_limit));
            let Some(length) = length else {
                return Err(Error::at(
                    &feed.recording.path,
                    "does not tell its length, so it cannot be divided",
                )
                .with_help("pass `--frames`"));
            };
            longest = longest.max(length);
        }
        let expected_frames = longest.min(frame_limit);

        let cameras = feeds.iter().map(|feed| camera_provenance(&feed.camera));
        let mut provenance = work.provenance();
        provenance["frames"] = json!(expected_frames);
        provenance["cameras"] = cameras.chain([json!(max_offset)]).collect();
        provenance["recordings"] = feeds
            .iter()
            .map(|feed| files::sha256(&feed.recording.first_bytes()))
            .collect();
        Ok(Self {
            out,
            provenance,
            expected_frames,
            frame_limit,
        })
    }

    /// Answers a request. `prepare` returns the work, and is called only if there is some to do
    /// here.
    pub fn serve<W: Shardable>(
        &self,
        request: ShardRequest,
        prepare: impl FnOnce() -> Result<W>,
        options: &CaptureOptions,
        observer: &dyn Observer,
    ) -> Result<ShardOutcome> {
        let starts_anew = options.overwrite && !options.resume;
        match request {
            ShardRequest::Measure(shard) => {
                let frames = self.measure(shard, &mut prepare()?, starts_anew, observer)?;
                Ok(ShardOutcome::Measured { shard, frames })
            }
            ShardRequest::ListUnfinished { count } => {
                // Here and not in the jobs, so that one that is requeued carries on.
                if starts_anew {
                    Shard::remove_all(self.out)?;
                }
                Ok(ShardOutcome::Unfinished(self.unfinished(count)?))
            }
        }
    }

    /// Returns the records of all frames. Fails unless one set of shards is whole, and of this
    /// capture.
    pub fn merge(&self) -> Result<MergedFrames> {
        let mut first_error = None;
        for count in self.counts_by_completeness() {
            match self.check_complete(count) {
                Ok(()) => {
                    let out = self.out.to_owned();
                    return Ok(Box::new(
                        Shard::all(count).flat_map(move |shard| shard.read_frames(&out)),
                    ));
                }
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(first_error.unwrap_or_else(|| {
            Error::at(&self.out.join(SHARDS_FOLDER), "has no shards to merge")
                .with_help("run each `--shard I/N` with this `--out` first")
        }))
    }

    /// Returns a shard's frames. The last shard goes on to the end of the recordings.
    fn frame_range(&self, Shard { number, count }: Shard) -> Range<usize> {
        let start = self.expected_frames * (number - 1) / count;
        let end = if number == count {
            self.frame_limit
        } else {
            self.expected_frames * number / count
        };
        start..end
    }

    /// Measures what is left of a shard, and returns the frames that it holds.
    fn measure(
        &self,
        shard: Shard,
        work: &mut dyn Shardable,
        starts_anew: bool,
        observer: &dyn Observer,
    ) -> Result<Range<usize>> {
        let range = self.frame_range(shard);
        let stage = Stage::start(
            observer,
            "capturing",
            Some(range.end.min(self.expected_frames) - range.start),
        );
        let mut writer = if starts_anew {
            ShardWriter::create(self.out, shard, &self.provenance)?
        } else {
            ShardWriter::resume(self.out, shard, &self.provenance)?
        };

        let first_wanted = range.start + writer.frame_count;
        if !writer.is_finished && first_wanted < range.end {
            for frame in 0..range.end {
                let is_wanted = frame >= first_wanted;
                let Some(record) = work.measure(is_wanted)? else {
                    break;
                };
                if is_wanted {
                    writer.push(&record)?;
                    stage.advance_to(writer.frame_count)?;
                }
            }
        }
        writer.finish()?;
        Ok(range.start..range.start + writer.frame_count)
    }

    /// Returns those of `count` shards that are missing or were stopped. Fails if any is of another
    /// capture.
    fn unfinished(&self, count: usize) -> Result<Vec<Shard>> {
        let mut unfinished = Vec::new();
        for shard in Shard::all(count) {
            if !shard.is_finished(self.out, &self.provenance)? {
                unfinished.push(shard);
            }
        }
        Ok(unfinished)
    }

    /// Returns the N of each set of shards in the folder, starting with the set that lacks the
    /// fewest.
    fn counts_by_completeness(&self) -> Vec<usize> {
        let found = Shard::list_in(self.out);
        let mut counts: Vec<usize> = found.iter().map(|shard| shard.count).collect();
        counts.sort_by_cached_key(|&count| {
            let present = found.iter().filter(|shard| shard.count == count).count();
            (count.saturating_sub(present), count)
        });
        counts.dedup();
        counts
    }

    fn check_complete(&self, count: usize) -> Result<()> {
        let unfinished = self.unfinished(count)?;
        let Some(first) = unfinished.first() else {
            return Ok(());
        };
        Err(Error::at(
            &self.out.join(SHARDS_FOLDER),
            format!(
                "shards are missing or unfinished: {}",
                format_list(&unfinished)
            ),
        )
        .with_help(format!(
            "the same command with `--shard {first}` in place of `--merge` does that one alone"
        )))
    }
}

/// Returns a camera's name, offset and calibration.
fn camera_provenance(camera: &Camera) -> Value {
    let pose = camera.camera_from_world.to_homogeneous();
    let numbers = [
        camera.matrix.as_slice(),
        pose.as_slice(),
        camera.lens.coefficients(),
    ]
    .concat();
    // Another machine's sines may differ in the last place.
    let rounded: Vec<i64> = numbers
        .iter()
        .map(|number| (number * 1e6).round() as i64)
        .collect();
    json!([camera.name, camera.frame_offset, rounded])
}
