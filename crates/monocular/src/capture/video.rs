//! One video with its keypoints and any masks, cut to the frames that they share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::Pixel;
use embercap_core::scene::keypoints::{Detection, KeypointLayout};
use embercap_core::{Error, InFile, Result, files, names};
use embercap_pipeline::footage::list_images;
use embercap_pipeline::keypoints::KeypointInputs;
use embercap_pipeline::recording::Recording;

use super::InputPaths;
use super::preprocessor::InputFrame;

/// A video with its keypoints and any masks. It can be read more than once.
pub struct KeypointVideo {
    pub path: PathBuf,
    pub size: [usize; 2],
    /// Frames a second, if the video states them.
    pub rate: Option<f64>,
    /// The layout of the keypoints; `None` if the files name them.
    pub layout: Option<KeypointLayout>,
    pub warnings: Vec<String>,
    /// Everyone in each frame.
    pub people: Vec<Vec<Detection>>,
    /// The number of the video's frames before the first with keypoints.
    pub skipped_frames: usize,
    /// The number that the keypoints give to their first frame.
    pub first_frame_number: u64,
    pub masks: Option<PathBuf>,
}

/// Reads the images and masks of a [`KeypointVideo`] in order.
pub struct FrameReader {
    video: Recording,
    masks: Option<Recording>,
}

impl KeypointVideo {
    /// Reads the keypoints and the video's first frame. Fails if they do not belong together.
    pub fn open(paths: &InputPaths, layout: Option<KeypointLayout>) -> Result<Self> {
        let InputPaths {
            video,
            keypoints,
            masks,
            ..
        } = paths;
        for path in [video, keypoints].into_iter().chain(masks) {
            std::fs::metadata(path).in_file(path)?;
        }

        let (mut recording, mut warnings) = open_recording(video)?;
        let size = recording
            .advance(true)?
            .ok_or_else(|| Error::at(video, "holds no images"))?
            .size();

        let timing = [(recording.resampled_frames.as_deref(), 0)];
        let mut inputs = KeypointInputs::read_files(
            std::slice::from_ref(keypoints),
            &timing,
            keypoints,
            layout,
        )?;
        warnings.append(&mut inputs.warnings);
        let skipped_frames = inputs.frames_before(std::slice::from_ref(video));
        let people: Vec<Vec<Detection>> = inputs
            .detections
            .into_iter()
            .map(|mut by_camera| by_camera.swap_remove(0))
            .collect();

        if are_mostly_outside(&people, size) {
            let [width, height] = size;
            let message = format!(
                "most of its keypoints lie outside {}, which is {width}×{height}",
                video.display()
            );
            return Err(
                Error::at(keypoints, message).with_help("detect them in this video, at this size")
            );
        }

        Ok(Self {
            path: video.clone(),
            size,
            rate: recording.rate(),
            layout: inputs.layout,
            warnings,
            people,
            skipped_frames,
            first_frame_number: inputs.first_frame_number,
            masks: masks.clone(),
        })
    }

    /// Starts to read at the first frame with keypoints.
    pub fn reader(&self) -> Result<FrameReader> {
        // Images go by their numbers if those are the keypoints', which for masks they are taken to
        // be.
        let numbered_frames =
            numbered_images(&self.path).filter(|images| self.shares_numbers_with(images));
        let video = self.open_from_first_frame(&self.path, numbered_frames)?;
        let masks = match &self.masks {
            Some(path) => Some(self.open_from_first_frame(path, numbered_images(path))?),
            None => None,
        };

        Recording::shared_rate([&video].into_iter().chain(&masks))?;
        Ok(FrameReader {
            video: video.in_colour()?,
            masks,
        })
    }

    /// Returns whether at least three in five of the frames with people, or of the images, have a
    /// match by number.
    fn shares_numbers_with(&self, images: &BTreeMap<u64, PathBuf>) -> bool {
        let numbers_with_people: Vec<u64> = (self.first_frame_number..)
            .zip(&self.people)
            .filter(|(_, people)| !people.is_empty())
            .map(|(number, _)| number)
            .collect();
        let matches = numbers_with_people
            .iter()
            .filter(|number| images.contains_key(number))
            .count();
        5 * matches >= 3 * numbers_with_people.len().min(images.len())
    }

    /// Opens footage by the numbers of its images if they are given, and otherwise by the order of
    /// its frames.
    fn open_from_first_frame(
        &self,
        path: &Path,
        numbered: Option<BTreeMap<u64, PathBuf>>,
    ) -> Result<Recording> {
        let Some(mut images) = numbered else {
            let (mut recording, _) = open_recording(path)?;
            recording.offset = self.skipped_frames as isize;
            return Ok(recording);
        };

        let first = self.first_frame_number;
        let last = images
            .keys()
            .next_back()
            .map_or(0, |&last| last.min(first + self.people.len() as u64));
        Ok(Recording::from_frames(
            path,
            (first..=last)
                .map(|number| images.remove(&number))
                .collect(),
        ))
    }
}

impl FrameReader {
    /// Advances by a frame, and returns it without people. Returns `None` if it is not wanted, if
    /// it was dropped, or if the video [has ended](Self::has_ended).
    pub fn advance(&mut self, is_wanted: bool) -> Result<Option<InputFrame>> {
        let image = self.video.advance_in_colour(is_wanted)?;

        let mut mask = None;
        if let Some(masks) = &mut self.masks {
            mask = masks.advance(is_wanted)?;
            if let (Some(mask), Some(image)) = (&mask, &image)
                && mask.size() != image.size()
            {
                let [width, height] = mask.size();
                let [video_width, video_height] = image.size();
                let message =
                    format!("is {width}×{height}, but the video is {video_width}×{video_height}");
                return Err(Error::at(masks.current_file(), message));
            }
        }

        if self.has_ended() {
            return Ok(None);
        }
        Ok(image.map(|image| InputFrame {
            image,
            mask,
            people: Vec::new(),
        }))
    }

    /// Returns whether the reader has advanced past the last frame.
    pub fn has_ended(&self) -> bool {
        self.video.has_ended
    }

    /// Returns the file of the latest frame.
    pub fn source(&self) -> &Path {
        self.video.current_file()
    }
}

/// Opens a video by its timestamps, or a folder's images in their order. Returns it with any
/// warnings.
fn open_recording(path: &Path) -> Result<(Recording, Vec<String>)> {
    let mut recording = Recording::open(path)?;
    let warnings = if path.is_dir() {
        Vec::new()
    } else {
        Recording::align(std::slice::from_mut(&mut recording))?
    };
    Ok((recording, warnings))
}

/// Returns a folder's images by their numbers, unless some have none or the numbers just count from
/// 0 or 1.
fn numbered_images(folder: &Path) -> Option<BTreeMap<u64, PathBuf>> {
    let images = list_images(folder).ok()?;
    let count = images.len();
    let by_number: BTreeMap<u64, PathBuf> = images
        .into_iter()
        .filter_map(|image| Some((names::last_number(&files::stem(&image))?, image)))
        .collect();

    let first = *by_number.keys().next()?;
    let last = *by_number.keys().next_back()?;
    let is_plain_count = first <= 1 && last - first < count as u64;
    (by_number.len() == count && !is_plain_count).then_some(by_number)
}

/// Returns whether most keypoints lie more than a tenth of the image's `size` outside it.
fn are_mostly_outside(people: &[Vec<Detection>], size: [usize; 2]) -> bool {
    let is_outside = |pixel: &Pixel| {
        (0..2).any(|axis| !(-0.1..1.1).contains(&(pixel[axis] / size[axis] as f64)))
    };
    let pixels = || {
        people
            .iter()
            .flatten()
            .flat_map(Detection::points)
            .map(|(_, detected)| detected.pixel)
    };
    2 * pixels().filter(is_outside).count() > pixels().count()
}
