//! The board in each frame of a recording.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::Board;
use embercap_core::vision::board::{self, BoardCorners, BoardDetection, CharucoVariant};
use embercap_core::{Error, Result};

use crate::recording::Recording;

/// The most usual of some things.
fn commonest<T: Ord>(things: impl Iterator<Item = T>) -> Option<T> {
    let mut counts = BTreeMap::new();
    things.for_each(|thing| *counts.entry(thing).or_insert(0) += 1);
    counts.into_iter().max_by_key(|own| own.1).map(|own| own.0)
}

#[derive(Default)]
pub struct Sightings {
    pub path: PathBuf,
    pub size: Option<[usize; 2]>,
    /// For each frame that was looked at.
    findings: Vec<BoardDetection>,
}

impl Sightings {
    pub fn named(path: &Path) -> Self {
        Self { path: path.to_owned(), ..Self::default() }
    }

    fn check_size(&mut self, size: [usize; 2], source: &Path) -> Result<()> {
        let first = *self.size.get_or_insert(size);
        let cause = || format!("is {}×{}, but the camera's first image is {}×{}", size[0], size[1], first[0], first[1]);
        (size == first).then_some(()).ok_or_else(|| {
            Error::at(source, cause()).with_help("hold the camera the same way up, and keep its settings")
        })
    }

    /// Adds a frame, with the size of its image and what that shows, if it has one.
    pub fn push(&mut self, found: Option<([usize; 2], BoardDetection)>, source: &Path) -> Result<()> {
        found.iter().try_for_each(|own| self.check_size(own.0, source))?;
        self.findings.push(found.map_or(BoardDetection::Nothing, |own| own.1));
        Ok(())
    }

    /// Looks at one frame in `every`, up to `limit` of them. `stepped` follows each.
    pub fn of(
        mut recording: Recording,
        board: &Board,
        [every, limit]: [usize; 2],
        stepped: &(dyn Fn() + Sync),
    ) -> Result<Self> {
        let (mut sightings, at_once) = (Self::named(&recording.path), rayon::current_num_threads().min(8));
        while !recording.has_ended && sightings.findings.len() < limit {
            let mut images = Vec::new();
            while images.len() < at_once.min(limit - sightings.findings.len()) {
                let image = recording.advance(true)?;
                if recording.has_ended {
                    break;
                }
                image.iter().try_for_each(|own| sightings.check_size(own.size(), recording.source()))?;
                images.push(image);
                (1..every).try_for_each(|_| recording.advance(false).map(drop))?;
            }
            let find = |image: Option<_>| {
                stepped();
                image.map_or(BoardDetection::Nothing, |image| board::find(&image, board))
            };
            sightings.findings.par_extend(images.into_par_iter().map(find));
        }
        Ok(sightings)
    }

    /// The kind of ChArUco board that most frames show.
    pub fn variant<'a>(all: impl Iterator<Item = &'a Self>) -> Option<CharucoVariant> {
        commonest(
            all.flat_map(|own| &own.findings)
                .filter_map(|own| if let BoardDetection::Board(_, variant) = own { *variant } else { None }),
        )
    }

    /// By frame.
    pub fn corners(&self, wanted: Option<CharucoVariant>) -> impl Iterator<Item = Option<&BoardCorners>> {
        self.findings.iter().map(move |own| match own {
            BoardDetection::Board(corners, variant) if *variant == wanted => Some(corners),
            _ => None,
        })
    }

    /// The columns and rows of corners of the pattern that most often shows in place of the board.
    pub fn other_pattern(&self) -> Option<[usize; 2]> {
        commonest(
            self.findings
                .iter()
                .filter_map(|own| if let BoardDetection::OtherPattern(counts) = own { Some(*counts) } else { None }),
        )
    }
}
