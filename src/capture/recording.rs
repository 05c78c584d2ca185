//! One camera's video or images, frame by frame, on the clock that all cameras share.

use std::io::Read;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::timeline;
use crate::base::statistics::median;
use crate::base::{Error, Result, files};
use crate::formats::picture::{is_image, read_colour_image, read_image};
use crate::formats::video::{Video, frame_times};
use crate::vision::{ColourImage, GrayImage};

/// Rates that differ by no more than this share are those of clocks that are meant to agree.
const SAME_RATE: f64 = 0.01;

/// What reads the next frame of a video, and what reads an image.
type Decoder<T> = (fn(&mut Video) -> Result<Option<T>>, fn(&Path) -> Result<T>);

enum Frames {
    /// By frame; `None` where the camera dropped one.
    Images(Vec<Option<PathBuf>>),
    Video(Video),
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
            _ => Self::new(path, Frames::Video(Video::open(path, None)?)),
        })
    }

    fn new(path: &Path, frames: Frames) -> Self {
        Self { path: path.to_owned(), frames, passed: 0, offset: 0, given: 0, has_ended: false, slots: None }
    }

    /// Brings recordings of one take onto one clock, and gives warnings.
    pub fn align(recordings: &mut [Self]) -> Result<Vec<String>> {
        let sequences = recordings.iter_mut().filter_map(|Self { path, frames, .. }| match frames {
            Frames::Images(images) if !path.is_file() => Some((&*path, images)),
            _ => None,
        });
        let mut warnings = timeline::align(sequences.collect())?;
        let timing = |own: &Self| {
            let (stated, times) = own.rate().and_then(|stated| Some((stated, frame_times(&own.path)?)))?;
            Some((stated, variable_rate(&times, stated), times))
        };
        let timings: Vec<_> = recordings.par_iter().map(timing).collect();
        let rates =
            timings.iter().flatten().map(|(stated, variable, _)| (variable.is_some(), variable.unwrap_or(*stated)));
        let Some((_, shared)) = rates.min_by_key(|own| own.0) else { return Ok(warnings) };
        for (own, timing) in recordings.iter_mut().zip(timings) {
            let Some((stated, variable, times)) = timing else { continue };
            if variable.is_some() || stated != shared && (stated / shared - 1.0).abs() <= SAME_RATE {
                own.frames = Frames::Video(Video::open(&own.path, Some(shared))?);
                own.slots = Some(times.iter().map(|time| (time * shared).round() as u64).collect());
                let what = if variable.is_some() {
                    "a variable frame rate".into()
                } else {
                    format!("{stated:.2} frames a second")
                };
                warnings
                    .push(format!("{} has {what}, and is played by its timestamps at {shared:.2}", own.path.display()));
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
            (Frames::Video(video), None) => video.next_bytes()?.map(|_| None),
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
        self.advance_with(is_wanted.then_some((Video::next_frame, read_image)))
    }

    /// A recording that has not begun, for [`Self::advance_in_colour`].
    pub fn in_colour(mut self) -> Result<Self> {
        if let Frames::Video(video) = &mut self.frames {
            *video = video.in_colour()?;
        }
        Ok(self)
    }

    pub fn advance_in_colour(&mut self, is_wanted: bool) -> Result<Option<ColourImage>> {
        self.advance_with(is_wanted.then_some((Video::next_in_colour, read_colour_image)))
    }

    fn advance_with<T>(&mut self, decoder: Option<Decoder<T>>) -> Result<Option<T>> {
        let frame = match self.given.checked_add_signed(self.offset) {
            None => Some(None),
            Some(own) => {
                while self.passed < own && self.pass::<T>(None)?.is_some() {}
                self.pass(decoder)?
            }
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
