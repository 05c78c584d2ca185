//! One camera's video or images, frame by frame, on the clock that all cameras share.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::vision::{ColourImage, GrayImage};
use embercap_core::{Error, Result};
use embercap_io::images::{is_image, read_colour_image, read_image};
use embercap_io::video::{VideoReader, VideoTimestamps};

use crate::footage::list_images;
use crate::frame_rate::{RATE_TOLERANCE, VideoTiming};
use crate::timeline;

/// Seeking must save at least this many frames, as fewer are decoded sooner than ffmpeg starts
/// anew.
const MIN_SEEK_FRAMES: usize = 16;
/// The number of bytes at the start of a recording that tell it from another.
const FINGERPRINT_BYTES: u64 = 1 << 20;

/// A video or a sequence of images, which is read in order.
pub struct Recording {
    /// The video or folder, as messages name it.
    pub path: PathBuf,
    source: Source,
    /// The number of the source's frames that have been read or skipped.
    source_position: usize,
    /// The source's frame `n + offset` is returned as frame `n`.
    pub offset: isize,
    /// The number of frames that have been returned, dropped ones included.
    pub frames_read: usize,
    /// Whether a frame after the last was asked for.
    pub has_ended: bool,
    /// For a video that is resampled, the frame of the shared clock that each of its frames became.
    pub resampled_frames: Option<Vec<u64>>,
    /// The timestamps of a video that is aligned and not resampled, which allow seeking.
    timestamps: Option<VideoTimestamps>,
    /// Whether the video's decoder began at a later frame than the first.
    has_seeked: bool,
}

enum Source {
    /// By frame; `None` where the camera dropped one.
    Images(Vec<Option<PathBuf>>),
    Video(VideoReader),
}

/// What comes of going on by one frame.
enum NextFrame<T> {
    Decoded(T),
    /// The frame is dropped or not wanted, or lies before the first.
    Skipped,
    End,
}

/// A kind of image that a recording can be decoded to.
trait Decode: Sized {
    fn from_video(video: &mut VideoReader) -> Result<Option<Self>>;
    fn from_file(path: &Path) -> Result<Self>;
}

impl Decode for GrayImage {
    fn from_video(video: &mut VideoReader) -> Result<Option<Self>> {
        video.next_frame()
    }

    fn from_file(path: &Path) -> Result<Self> {
        read_image(path)
    }
}

impl Decode for ColourImage {
    fn from_video(video: &mut VideoReader) -> Result<Option<Self>> {
        video.next_colour_frame()
    }

    fn from_file(path: &Path) -> Result<Self> {
        read_colour_image(path)
    }
}

impl Recording {
    /// Returns a recording of some images, which messages call `path`.
    pub fn from_images(path: &Path, images: Vec<PathBuf>) -> Self {
        Self::from_frames(path, images.into_iter().map(Some).collect())
    }

    /// Returns a recording of an image for each frame, or `None` where the camera dropped one.
    pub fn from_frames(path: &Path, images: Vec<Option<PathBuf>>) -> Self {
        Self::new(path, Source::Images(images))
    }

    /// Opens a video, a folder of images or one image.
    pub fn open(path: &Path) -> Result<Self> {
        if path.is_dir() {
            Ok(Self::from_images(path, list_images(path)?))
        } else if is_image(path) {
            Ok(Self::from_images(path, vec![path.to_owned()]))
        } else {
            Ok(Self::new(
                path,
                Source::Video(VideoReader::open(path, None)?),
            ))
        }
    }

    fn new(path: &Path, source: Source) -> Self {
        Self {
            path: path.to_owned(),
            source,
            source_position: 0,
            offset: 0,
            frames_read: 0,
            has_ended: false,
            resampled_frames: None,
            timestamps: None,
            has_seeked: false,
        }
    }

    /// Brings the recordings of one take onto one clock, and returns warnings.
    pub fn align(recordings: &mut [Self]) -> Result<Vec<String>> {
        let image_folders = recordings
            .iter_mut()
            .filter_map(|Self { path, source, .. }| match source {
                Source::Images(images) if !path.is_file() => Some((&*path, images)),
                _ => None,
            });
        let mut warnings = timeline::align(image_folders.collect())?;
        warnings.extend(Self::align_videos(recordings)?);
        Ok(warnings)
    }

    /// Resamples the videos that would drift from the others, and returns a warning for each.
    fn align_videos(recordings: &mut [Self]) -> Result<Vec<String>> {
        let timings: Vec<Option<VideoTiming>> = recordings
            .par_iter()
            .map(|recording| VideoTiming::read(&recording.path, recording.rate()?))
            .collect();
        let Some(rate) = VideoTiming::common_rate(timings.iter().flatten()) else {
            return Ok(Vec::new());
        };

        let mut warnings = Vec::new();
        for (recording, timing) in recordings.iter_mut().zip(timings) {
            let Some(timing) = timing else { continue };
            if let Some(reason) = timing.reason_to_resample(rate) {
                recording.source = Source::Video(VideoReader::open(&recording.path, Some(rate))?);
                recording.resampled_frames = Some(timing.frames_at(rate));
                let name = recording.path.display();
                warnings.push(format!(
                    "{name} has {reason}, and is played by its timestamps at {rate:.2}"
                ));
            } else {
                recording.timestamps = Some(timing.timestamps);
            }
        }
        Ok(warnings)
    }

    /// Returns the frame rate of the videos among some `recordings`, if there are any. Fails if
    /// they disagree.
    pub fn shared_rate<'a>(recordings: impl Iterator<Item = &'a Self>) -> Result<Option<f64>> {
        let mut videos =
            recordings.filter_map(|recording| Some((&recording.path, recording.rate()?)));
        let Some((first_path, first_rate)) = videos.next() else {
            return Ok(None);
        };
        for (path, rate) in videos {
            if (rate / first_rate - 1.0).abs() > RATE_TOLERANCE {
                let cause = format!(
                    "has {rate:.2} frames a second, but {} has {first_rate:.2}",
                    first_path.display()
                );
                return Err(Error::at(path, cause));
            }
        }
        Ok(Some(first_rate))
    }

    /// Returns the frames a second of a video that states them.
    pub fn rate(&self) -> Option<f64> {
        let Source::Video(video) = &self.source else {
            return None;
        };
        video.rate.is_normal().then_some(video.rate)
    }

    /// Returns the number of its frames, which is known ahead only for images.
    pub fn frame_count(&self) -> Option<usize> {
        let Source::Images(images) = &self.source else {
            return None;
        };
        Some(images.len().saturating_add_signed(-self.offset))
    }

    /// Like [`Self::frame_count`], but also for an aligned video with timestamps, where it may be
    /// off by a few.
    pub fn expected_frames(&self) -> Option<usize> {
        let resampled_count = self
            .resampled_frames
            .as_ref()
            .and_then(|frames| Some(*frames.last()? as usize + 1));
        let video_count =
            resampled_count.or(self.timestamps.as_ref().map(VideoTimestamps::frame_count));
        self.frame_count()
            .or(video_count.map(|count| count.saturating_add_signed(-self.offset)))
    }

    /// Returns the start of its video or of its first image, which tells it from another recording
    /// at the same path.
    pub fn first_bytes(&self) -> Vec<u8> {
        let path = match &self.source {
            Source::Images(images) => images.iter().flatten().next().unwrap_or(&self.path),
            Source::Video(_) => &self.path,
        };
        let mut bytes = Vec::new();
        // What cannot be read is reported when its frame is due.
        let _ =
            File::open(path).and_then(|file| file.take(FINGERPRINT_BYTES).read_to_end(&mut bytes));
        bytes
    }

    /// Returns the file of the frame that was read last.
    pub fn current_file(&self) -> &Path {
        let Source::Images(images) = &self.source else {
            return &self.path;
        };
        let last_image = self
            .source_position
            .checked_sub(1)
            .and_then(|frame| images.get(frame)?.as_ref());
        last_image.unwrap_or(&self.path)
    }

    /// Goes on by a frame. Returns `None` if the frame is not wanted, dropped, before the first or
    /// after the last.
    pub fn advance(&mut self, is_wanted: bool) -> Result<Option<GrayImage>> {
        self.advance_as(is_wanted)
    }

    /// Prepares a recording that has not begun for [`Self::advance_in_colour`].
    pub fn in_colour(mut self) -> Result<Self> {
        if let Source::Video(video) = &mut self.source {
            *video = video.reopen_in_colour()?;
        }
        Ok(self)
    }

    /// Like [`Self::advance`], for a recording that is [`Self::in_colour`].
    pub fn advance_in_colour(&mut self, is_wanted: bool) -> Result<Option<ColourImage>> {
        self.advance_as(is_wanted)
    }

    fn advance_as<T: Decode>(&mut self, is_wanted: bool) -> Result<Option<T>> {
        let next = match self.frames_read.checked_add_signed(self.offset) {
            None => NextFrame::Skipped,
            // This is left to the next frame that is wanted, which may seek past it.
            Some(frame) if !is_wanted && self.key_frame_before(frame + 1).is_some() => {
                NextFrame::Skipped
            }
            Some(frame) => self.read_source_frame(frame, is_wanted)?,
        };

        self.has_ended = matches!(next, NextFrame::End);
        if !self.has_ended {
            self.frames_read += 1;
        }
        match next {
            NextFrame::Decoded(image) => Ok(Some(image)),
            NextFrame::Skipped | NextFrame::End => Ok(None),
        }
    }

    fn key_frame_before(&self, frame: usize) -> Option<usize> {
        self.timestamps.as_ref()?.key_frame_before(frame)
    }

    /// Reads one of the source's frames. If that fails after a seek, it reads the video again
    /// without seeking.
    fn read_source_frame<T: Decode>(
        &mut self,
        frame: usize,
        is_wanted: bool,
    ) -> Result<NextFrame<T>> {
        let result = self
            .skip_to::<T>(frame)
            .and_then(|()| self.read_next(is_wanted));
        match &mut self.source {
            // Some decoders complain of the frames that they were not shown.
            Source::Video(video) if result.is_err() && self.has_seeked => {
                *video = video.reopen()?;
                self.source_position = 0;
                self.has_seeked = false;
                self.timestamps = None;
                self.read_source_frame(frame, is_wanted)
            }
            _ => result,
        }
    }

    /// Skips the source's frames before `frame`, by seeking where that is quicker.
    fn skip_to<T: Decode>(&mut self, frame: usize) -> Result<()> {
        let is_far = self
            .key_frame_before(frame)
            .is_some_and(|key| key >= self.source_position + MIN_SEEK_FRAMES);
        if is_far
            && let (Source::Video(video), Some(timestamps)) = (&mut self.source, &self.timestamps)
        {
            self.source_position = frame;
            self.has_seeked = true;
            *video = video.reopen_at(timestamps, frame)?;
        }

        while self.source_position < frame {
            if let NextFrame::End = self.read_next::<T>(false)? {
                break;
            }
        }
        Ok(())
    }

    fn read_next<T: Decode>(&mut self, is_wanted: bool) -> Result<NextFrame<T>> {
        let next = match &mut self.source {
            Source::Video(video) if is_wanted => {
                T::from_video(video)?.map_or(NextFrame::End, NextFrame::Decoded)
            }
            Source::Video(video) => video
                .next_raw_frame()?
                .map_or(NextFrame::End, |_| NextFrame::Skipped),
            Source::Images(images) => match images.get(self.source_position) {
                Some(Some(path)) if is_wanted => NextFrame::Decoded(T::from_file(path)?),
                Some(_) => NextFrame::Skipped,
                None => NextFrame::End,
            },
        };
        if !matches!(next, NextFrame::End) {
            self.source_position += 1;
        }
        Ok(next)
    }
}
