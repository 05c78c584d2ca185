//! Learns a suit's layout from images of it: two codes that share a corner in an image share it on
//! the suit.

mod codes;
mod links;
mod observations;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::{Code, LayoutSquare, SuitLayout};
use embercap_core::text::format_list;
use embercap_core::vision::GrayImage;
use embercap_core::{Error, InFile, Observer, Result, Stage, files};
use embercap_io::images::is_image;
use embercap_io::video::is_video;
use embercap_pipeline::recording::Recording;

use self::codes::{MIN_LOG_ODDS, believed_codes};
use self::links::{Links, find_links};
use self::observations::{CodeCorner, LayoutObservations};
use crate::capture::labels::{Candidate, remove_overlaps};
use crate::{SuitNetworks, SuitReader, SuitSettings};

/// A reading below this confidence says nothing of its square, or of its neighbours.
const MIN_CONFIDENCE: f32 = 0.5;
/// The validity that a square needs. It is low, since a code such as `TV` looks like a mirror
/// image.
const MIN_VALIDITY: f32 = 0.1;
/// The files that are read at once. Each image takes much memory.
const FILES_AT_ONCE: usize = 6;

/// The options of [`learn_layout`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LayoutOptions {
    /// One frame of a video in so many is read; by default 5.
    pub frame_step: usize,
    /// The networks that read the codes.
    pub networks: SuitNetworks,
}

impl Default for LayoutOptions {
    fn default() -> Self {
        Self {
            frame_step: 5,
            networks: SuitNetworks::default(),
        }
    }
}

/// The result of [`learn_layout`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LearntLayout {
    /// The codes that are believed, with their corners.
    pub layout: SuitLayout,
    /// The number of images that were read.
    pub images: usize,
    /// The number of corners that two codes share.
    pub links: usize,
    /// The codes that are left out, because they were read unsurely or in two places.
    pub doubtful: Vec<Code>,
}

/// Learns a suit's layout from images, videos or folders of them, such as of one turn on the spot.
/// No calibration is needed.
pub fn learn_layout(
    inputs: &[PathBuf],
    options: &LayoutOptions,
    observer: &dyn Observer,
) -> Result<LearntLayout> {
    let Some(first_input) = inputs.first() else {
        return Err(Error::new("there are no images to learn a layout from"));
    };
    let reader = SuitReader::new(&options.networks, SuitSettings::default())?;
    let mut paths = Vec::new();
    for input in inputs {
        paths.extend(list_footage(input)?);
    }

    let observations = observe(&paths, &reader, options.frame_step, observer)?;
    let learnt = assemble_layout(&observations).in_file(first_input)?;
    if !learnt.doubtful.is_empty() {
        let count = learnt.doubtful.len();
        let codes = format_list(&learnt.doubtful);
        observer.warn(format!(
            "{count} code(s) are left out, as read unsurely or in two places: {codes}"
        ));
    }
    Ok(learnt)
}

/// Returns the images and videos that `input` is or holds.
fn list_footage(input: &Path) -> Result<Vec<PathBuf>> {
    let is_folder = std::fs::metadata(input).in_file(input)?.is_dir();
    let mut paths = if is_folder {
        files::list_recursively(input)?
    } else {
        vec![input.to_owned()]
    };
    paths.retain(|path| is_image(path) || is_video(path));
    if paths.is_empty() {
        return Err(Error::at(input, "has no images or videos"));
    }
    Ok(paths)
}

fn observe(
    paths: &[PathBuf],
    reader: &SuitReader,
    frame_step: usize,
    observer: &dyn Observer,
) -> Result<LayoutObservations> {
    let stage = Stage::start(observer, "reading codes", None);
    let read_file = |path: &PathBuf| {
        let mut recording = Recording::open(path)?;
        let mut squares_by_image = Vec::new();
        while !recording.has_ended {
            if let Some(image) =
                recording.advance(recording.frames_read.is_multiple_of(frame_step))?
            {
                squares_by_image.push(read_squares(reader, &image));
                stage.advance()?;
            }
        }
        Ok(squares_by_image)
    };

    let mut observations = LayoutObservations::default();
    for group in paths.chunks(FILES_AT_ONCE) {
        let by_file: Vec<_> = group.par_iter().map(read_file).collect::<Result<_>>()?;
        for squares in by_file.iter().flatten() {
            observations.add_image(squares);
        }
    }
    Ok(observations)
}

/// Returns the squares of an image that are worth learning from, no two of which overlap.
fn read_squares(reader: &SuitReader, image: &GrayImage) -> Vec<Candidate> {
    let mut candidates = reader.detect(image).candidates;
    candidates.retain(|candidate| {
        candidate.validity >= MIN_VALIDITY && candidate.reading.confidence >= MIN_CONFIDENCE
    });
    remove_overlaps(candidates)
}

fn assemble_layout(observations: &LayoutObservations) -> Result<LearntLayout> {
    let images = observations.image_count;
    let believed = believed_codes(observations);
    let links = find_links(observations, &believed);
    if links.is_empty() {
        return Err(Error::new(format!("no two neighbouring codes are read surely in {images} image(s)")).with_help(
            "look at one with `predict suit --overlay`; another alphabet or style needs fine-tuning first",
        ));
    }

    let codes: BTreeSet<Code> = believed.into_iter().flatten().collect();
    let confident = observations
        .squares
        .iter()
        .filter(|square| square.log_odds > MIN_LOG_ODDS);
    let confident_codes: BTreeSet<Code> = confident.map(|square| square.code).collect();
    Ok(LearntLayout {
        layout: number_corners(&codes, &links)?,
        images,
        links: links.len() / 2,
        doubtful: confident_codes.difference(&codes).copied().collect(),
    })
}

/// Gives each corner of each code an ID, which linked corners share.
fn number_corners(codes: &BTreeSet<Code>, links: &Links) -> Result<SuitLayout> {
    let mut ids = BTreeMap::new();
    let mut id_of = |corner: CodeCorner| {
        let representative = links
            .get(&corner)
            .map_or(corner, |&linked| corner.min(linked));
        let next_id = ids.len();
        *ids.entry(representative).or_insert(next_id)
    };

    let mut squares = Vec::new();
    for &code in codes {
        squares.push(LayoutSquare {
            code,
            corners: [0, 1, 2, 3].map(|corner| id_of(CodeCorner { code, corner })),
        });
    }
    SuitLayout::new(ids.len(), squares)
}
