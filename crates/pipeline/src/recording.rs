//! One camera's video or images, frame by frame, on the clock that all cameras share.

use std::io::Read;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::statistics::median;
use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Error, Result, files};
use embercap_io::images::{is_image, read_colour_image, read_image};
use embercap_io::video::{VideoReader, VideoTimestamps};

use crate::timeline;

/// Rates that differ by no more than this share are those of clocks that are meant to agree.
const SAME_RATE: f64 = 0.01;

/// What reads the next frame of a video, and what reads an image.
type Decoder<T> = (fn(&mut VideoReader) -> Result<Option<T>>, fn(&Path) -> Result<T>);

enum Frames {
    /// By frame; `None` where the camera dropped one.
    Images(Vec<Option<PathBuf>>),
    Video(VideoReader),
}

pub struct Recording {
    pub path: PathBuf,
    frames: Frames,
    /// The frames of the source that have gone by.
    passed: usize,
    /// Its frame `n + offset` is given as frame `n`.
    pub offset: isize,
    /// Frames given so far, dropped ones included.
    pub given: usize,
    pub has_ended: bool,
    /// Of a video that is resampled: the frame of the shared clock for each of its own.
    pub slots: Option<Vec<u64>>,
    /// Of a video that is aligned and not resampled.
    stamps: Option<VideoTimestamps>,
    /// Whether that video's decoder began at a later frame than the first.
    has_leapt: bool,
}

/// The rate that a video keeps most of the time, if its `times` stray from the `stated` one.
fn variable_rate(times: &[f64], stated: f64) -> Option<f64> {
    if (0..).zip(times).all(|(frame, time)| (time * stated - f64::from(frame)).abs() < 0.5) {
        return None;
    }
    let mut intervals = Vec::from_iter(times.array_windows().map(|[before, after]| after - before));
    let usual = median(intervals.clone()).filter(|usual| *usual > 1e-5)?;
    intervals.retain(|interval| (interval / usual - 1.0).abs() < 0.4);
    let rate = intervals.len() as f64 / intervals.iter().sum::<f64>();
    [stated, rate.round(), rate].into_iter().find(|round| (round / rate - 1.0).abs() < 2.0 * SAME_RATE)
}

impl Recording {
    /// `path` names them in messages.
    pub fn of_images(path: &Path, images: Vec<PathBuf>) -> Self {
        Self::of_frames(path, images.into_iter().map(Some).collect())
    }

    /// The same by frame, with `None` where there is no image.
    pub fn of_frames(path: &Path, images: Vec<Option<PathBuf>>) -> Self {
        Self::new(path, Frames::Images(images))
    }

    /// A video, a folder of images or one image.
    pub fn open(path: &Path) -> Result<Self> {
        Ok(match path {
            _ if path.is_dir() => {
                Self::of_images(path, files::list(path)?.into_iter().filter(|own| is_image(own)).collect())
            }
            _ if is_image(path) => Self::of_images(path, vec![path.to_owned()]),
            _ => Self::new(path, Frames::Video(VideoReader::open(path, None)?)),
        })
    }

    fn new(path: &Path, frames: Frames) -> Self {
        Self {
            path: path.to_owned(),
            frames,
            passed: 0,
            offset: 0,
            given: 0,
            has_ended: false,
            slots: None,
            stamps: None,
            has_leapt: false,
        }
    }

    /// Brings recordings of one take onto one clock, and gives warnings.
    pub fn align(recordings: &mut [Self]) -> Result<Vec<String>> {
        let sequences = recordings.iter_mut().filter_map(|Self { path, frames, .. }| match frames {
            Frames::Images(images) if !path.is_file() => Some((&*path, images)),
            _ => None,
        });
        let mut warnings = timeline::align(sequences.collect())?;
        let timing = |own: &Self| {
            let (stated, stamps) = own.rate().and_then(|stated| Some((stated, VideoTimestamps::read(&own.path)?)))?;
            Some((stated, variable_rate(&stamps.elapsed_seconds(), stated), stamps))
        };
        let timings: Vec<_> = recordings.par_iter().map(timing).collect();
        let rates =
            timings.iter().flatten().map(|(stated, variable, _)| (variable.is_some(), variable.unwrap_or(*stated)));
        let Some((_, shared)) = rates.min_by_key(|own| own.0) else { return Ok(warnings) };
        for (own, timing) in recordings.iter_mut().zip(timings) {
            let Some((stated, variable, stamps)) = timing else { continue };
            if variable.is_some() || stated != shared && (stated / shared - 1.0).abs() <= SAME_RATE {
                own.frames = Frames::Video(VideoReader::open(&own.path, Some(shared))?);
                own.slots = Some(stamps.elapsed_seconds().iter().map(|time| (time * shared).round() as u64).collect());
                let what = if variable.is_some() {
                    "a variable frame rate".into()
                } else {
                    format!("{stated:.2} frames a second")
                };
                warnings
                    .push(format!("{} has {what}, and is played by its timestamps at {shared:.2}", own.path.display()));
            } else {
                own.stamps = Some(stamps);
            }
        }
        Ok(warnings)
    }

    /// The videos' frame rate, if there are any.
    pub fn shared_rate<'a>(recordings: impl Iterator<Item = &'a Self>) -> Result<Option<f64>> {
        let rates = Vec::from_iter(recordings.filter_map(|own| Some((&own.path, own.rate()?))));
        match rates.iter().find(|(_, rate)| (rate / rates[0].1 - 1.0).abs() > SAME_RATE) {
            Some((path, rate)) => Err(Error::at(
                path,
                format!("has {rate:.2} frames a second, but {} has {:.2}", rates[0].0.display(), rates[0].1),
            )),
            None => Ok(rates.first().map(|first| first.1)),
        }
    }

    pub fn rate(&self) -> Option<f64> {
        if let Frames::Video(video) = &self.frames { Some(video.rate).filter(|rate| rate.is_normal()) } else { None }
    }

    /// Known ahead only of images.
    pub fn frame_count(&self) -> Option<usize> {
        if let Frames::Images(images) = &self.frames {
            Some(images.len().saturating_add_signed(-self.offset))
        } else {
            None
        }
    }

    /// Also of an aligned video that has timestamps, though there it may be off by a few.
    pub fn expected_frames(&self) -> Option<usize> {
        let resampled = self.slots.as_ref().and_then(|slots| Some(*slots.last()? as usize + 1));
        let of_video = resampled.or(self.stamps.as_ref().map(VideoTimestamps::frame_count));
        self.frame_count().or(of_video.map(|frames| frames.saturating_add_signed(-self.offset)))
    }

    /// The start of its video or of its first image, which tells it from another recording in the same place.
    pub fn first_bytes(&self) -> Vec<u8> {
        let (mut bytes, first) =
            (Vec::new(), if let Frames::Images(images) = &self.frames { images.iter().flatten().next() } else { None });
        // What cannot be read is reported when its frame is due.
        let _ = std::fs::File::open(first.unwrap_or(&self.path))
            .and_then(|file| file.take(1 << 20).read_to_end(&mut bytes));
        bytes
    }

    /// The file of the frame that was given last.
    pub fn source(&self) -> &Path {
        match &self.frames {
            Frames::Images(images) => {
                images.get(self.passed.wrapping_sub(1)).and_then(Option::as_ref).unwrap_or(&self.path)
            }
            Frames::Video(_) => &self.path,
        }
    }

    /// `None` after the source's last frame, and `Some(None)` for one that is dropped or has no `decoder`.
    fn pass<T>(&mut self, decoder: Option<Decoder<T>>) -> Result<Option<Option<T>>> {
        let frame = match (&mut self.frames, decoder) {
            (Frames::Video(video), Some((next, _))) => next(video)?.map(Some),
            (Frames::Video(video), None) => video.next_raw_frame()?.map(|_| None),
            (Frames::Images(images), _) => {
                let read = |path: &Option<PathBuf>| {
                    path.as_deref().zip(decoder).map(|(path, (_, read))| read(path)).transpose()
                };
                images.get(self.passed).map(read).transpose()?
            }
        };
        self.passed += usize::from(frame.is_some());
        Ok(frame)
    }

    /// Goes on by a frame. It is `None` if it is not `wanted`, dropped, before the first or after the last.
    pub fn advance(&mut self, is_wanted: bool) -> Result<Option<GrayImage>> {
        self.advance_with(is_wanted.then_some((VideoReader::next_frame, read_image)))
    }

    /// A recording that has not begun, for [`Self::advance_in_colour`].
    pub fn in_colour(mut self) -> Result<Self> {
        if let Frames::Video(video) = &mut self.frames {
            *video = video.reopen_in_colour()?;
        }
        Ok(self)
    }

    pub fn advance_in_colour(&mut self, is_wanted: bool) -> Result<Option<ColourImage>> {
        self.advance_with(is_wanted.then_some((VideoReader::next_colour_frame, read_colour_image)))
    }

    fn key_before(&self, frame: usize) -> Option<usize> {
        self.stamps.as_ref()?.key_frame_before(frame)
    }

    /// Passes the source's frames up to this one.
    fn pass_at<T>(&mut self, frame: usize, decoder: Option<Decoder<T>>) -> Result<Option<Option<T>>> {
        /// Fewer frames are decoded sooner than ffmpeg starts anew.
        const LEAST_LEAP: usize = 16;
        let leaps = self.key_before(frame).is_some_and(|key| key >= self.passed + LEAST_LEAP);
        let mut attempt = || {
            if let (true, Frames::Video(video), Some(stamps)) = (leaps, &mut self.frames, &self.stamps) {
                (self.passed, self.has_leapt) = (frame, true);
                *video = video.reopen_at(Some((stamps, frame)))?;
            }
            while self.passed < frame && self.pass::<T>(None)?.is_some() {}
            self.pass(decoder)
        };
        match (attempt(), &mut self.frames) {
            // Some decoders complain of the frames that they were not shown.
            (Err(_), Frames::Video(video)) if self.has_leapt => {
                *video = video.reopen_at(None)?;
                (self.passed, self.has_leapt, self.stamps) = (0, false, None);
                self.pass_at(frame, decoder)
            }
            (passed, _) => passed,
        }
    }

    fn advance_with<T>(&mut self, decoder: Option<Decoder<T>>) -> Result<Option<T>> {
        let frame = match self.given.checked_add_signed(self.offset) {
            None => Some(None),
            // Left to the frame that is next wanted, which may leap over it.
            Some(own) if decoder.is_none() && self.key_before(own + 1).is_some() => Some(None),
            Some(own) => self.pass_at(own, decoder)?,
        };
        (self.has_ended, self.given) = (frame.is_none(), self.given + usize::from(frame.is_some()));
        Ok(frame.flatten())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_variable_only_if_frames_leave_their_slots() {
        let times =
            |step: &dyn Fn(u32) -> f64| Vec::from_iter((0..100).map(|frame| (step(frame) * 1000.0).round() / 1000.0));
        assert_eq!(variable_rate(&times(&|frame| f64::from(frame) / 30.0), 30.0), None);
        let dropping = times(&|frame| f64::from(frame + frame / 10) / 30.0);
        assert_eq!([30.0, 600.0].map(|stated| variable_rate(&dropping, stated)), [Some(30.0); 2]);
    }
}
