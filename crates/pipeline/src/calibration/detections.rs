//! Detects the board in each frame of one recording.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::Board;
use embercap_core::vision::GrayImage;
use embercap_core::vision::board::{self, BoardCorners, BoardDetection, CharucoVariant};
use embercap_core::{Error, Result, Stage};

use crate::recording::Recording;

/// The most images that are held in memory to be searched at once.
const MAX_BATCH_SIZE: usize = 8;

/// Which frames of a recording are looked at.
#[derive(Clone, Copy)]
pub struct FrameSampling {
    /// One in so many.
    pub step: usize,
    pub max_count: usize,
}

/// What was detected in one image.
pub struct ImageDetection {
    pub size: [usize; 2],
    pub detection: BoardDetection,
}

/// What was detected in one recording.
#[derive(Default)]
pub struct BoardDetections {
    /// The file or folder that errors name.
    pub path: PathBuf,
    /// The size of its images, if it has any.
    pub size: Option<[usize; 2]>,
    /// For each frame that was looked at.
    frames: Vec<BoardDetection>,
}

impl BoardDetections {
    pub fn empty(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            ..Self::default()
        }
    }

    /// Looks for the `board` in a recording. Each frame is a step of the `stage`.
    pub fn detect(
        mut recording: Recording,
        board: &Board,
        sampling: FrameSampling,
        stage: &Stage,
    ) -> Result<Self> {
        let detect = |image: Option<GrayImage>| {
            stage.advance()?;
            Ok(image.map_or(BoardDetection::Nothing, |image| board::find(&image, board)))
        };

        let batch_size = rayon::current_num_threads().min(MAX_BATCH_SIZE);
        let mut detections = Self::empty(&recording.path);
        while !recording.has_ended && detections.frames.len() < sampling.max_count {
            let count = batch_size.min(sampling.max_count - detections.frames.len());
            let images = detections.read_batch(&mut recording, count, sampling.step)?;
            let batch: Vec<BoardDetection> =
                images.into_par_iter().map(detect).collect::<Result<_>>()?;
            detections.frames.extend(batch);
        }
        Ok(detections)
    }

    /// Adds a frame, which may have no `image`. An error names its `source`.
    pub fn push(&mut self, image: Option<ImageDetection>, source: &Path) -> Result<()> {
        if let Some(image) = &image {
            self.check_size(image.size, source)?;
        }
        self.frames
            .push(image.map_or(BoardDetection::Nothing, |image| image.detection));
        Ok(())
    }

    /// Returns the corners in each frame that shows the `wanted` variant of the board.
    pub fn corners_by_frame(
        &self,
        wanted: Option<CharucoVariant>,
    ) -> impl Iterator<Item = Option<&BoardCorners>> {
        self.frames.iter().map(move |detection| match detection {
            BoardDetection::Board(corners, variant) if *variant == wanted => Some(corners),
            _ => None,
        })
    }

    /// Returns the columns and rows of corners of the pattern that most often shows in place of the
    /// board.
    pub fn commonest_other_pattern(&self) -> Option<[usize; 2]> {
        commonest(self.frames.iter().filter_map(|detection| match detection {
            BoardDetection::OtherPattern(corner_counts) => Some(*corner_counts),
            _ => None,
        }))
    }

    /// Reads up to `count` frames, each `step` frames after the one before.
    fn read_batch(
        &mut self,
        recording: &mut Recording,
        count: usize,
        step: usize,
    ) -> Result<Vec<Option<GrayImage>>> {
        let mut images = Vec::new();
        while images.len() < count {
            let image = recording.advance(true)?;
            if recording.has_ended {
                break;
            }
            if let Some(image) = &image {
                self.check_size(image.size(), recording.current_file())?;
            }
            images.push(image);

            for _ in 1..step {
                recording.advance(false)?;
            }
        }
        Ok(images)
    }

    /// Fails unless an image has the size of the first.
    fn check_size(&mut self, size: [usize; 2], source: &Path) -> Result<()> {
        let first_size = *self.size.get_or_insert(size);
        if size == first_size {
            return Ok(());
        }

        let [width, height] = size;
        let [first_width, first_height] = first_size;
        let cause = format!(
            "is {width}×{height}, but the camera's first image is {first_width}×{first_height}"
        );
        Err(Error::at(source, cause)
            .with_help("hold the camera the same way up, and keep its settings"))
    }
}

/// Returns the variant of ChArUco board that most frames of the `recordings` show.
pub fn commonest_variant<'a>(
    recordings: impl Iterator<Item = &'a BoardDetections>,
) -> Option<CharucoVariant> {
    let frames = recordings.flat_map(|recording| &recording.frames);
    commonest(frames.filter_map(|detection| match detection {
        BoardDetection::Board(_, variant) => *variant,
        _ => None,
    }))
}

/// Returns the candidate with the most `votes`; of several, the greatest.
fn commonest<T: Ord>(votes: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::new();
    for candidate in votes {
        *counts.entry(candidate).or_insert(0) += 1;
    }
    let (winner, _) = counts.into_iter().max_by_key(|&(_, count)| count)?;
    Some(winner)
}
