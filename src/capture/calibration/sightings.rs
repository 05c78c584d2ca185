//! The board in each frame of a recording.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rayon::prelude::*;

use crate::base::{Error, Result};
use crate::capture::recording::Recording;
use crate::scene::Board;
use crate::vision::board::{self, Corners, Finding, Variant};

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
    findings: Vec<Finding>,
}

impl Sightings {
    /// Looks at one frame in `every`, up to `limit` of them. `stepped` follows each.
    pub fn of(
        mut recording: Recording,
        board: &Board,
        [every, limit]: [usize; 2],
        stepped: &(dyn Fn() + Sync),
    ) -> Result<Self> {
        let (mut sightings, at_once) =
            (Self { path: recording.path.clone(), ..Self::default() }, rayon::current_num_threads().min(8));
        while !recording.has_ended && sightings.findings.len() < limit {
            let mut images = Vec::new();
            while images.len() < at_once.min(limit - sightings.findings.len()) {
                let image = recording.advance(true)?;
                if recording.has_ended {
                    break;
                }
                if let Some((size, first)) = image
                    .as_ref()
                    .map(|own| (own.size(), *sightings.size.get_or_insert(own.size())))
                    .filter(|own| own.0 != own.1)
                {
                    let cause = format!(
                        "is {}×{}, but the camera's first image is {}×{}",
                        size[0], size[1], first[0], first[1]
                    );
                    return Err(Error::at(recording.source(), cause)
                        .with_help("hold the camera the same way up, and keep its settings"));
                }
                images.push(image);
                (1..every).try_for_each(|_| recording.advance(false).map(drop))?;
            }
            let find = |image: Option<_>| {
                stepped();
                image.map_or(Finding::Nothing, |image| board::find(&image, board))
            };
            sightings.findings.par_extend(images.into_par_iter().map(find));
        }
        Ok(sightings)
    }

    /// The kind of ChArUco board that most frames show.
    pub fn variant<'a>(all: impl Iterator<Item = &'a Self>) -> Option<Variant> {
        commonest(
            all.flat_map(|own| &own.findings)
                .filter_map(|own| if let Finding::Board(_, variant) = own { *variant } else { None }),
        )
    }

    /// By frame.
    pub fn corners(&self, wanted: Option<Variant>) -> impl Iterator<Item = Option<&Corners>> {
        self.findings.iter().map(move |own| match own {
            Finding::Board(corners, variant) if *variant == wanted => Some(corners),
            _ => None,
        })
    }

    /// The columns and rows of corners of the pattern that most often shows in place of the board.
    pub fn other_pattern(&self) -> Option<[usize; 2]> {
        commonest(
            self.findings.iter().filter_map(|own| if let Finding::Other(counts) = own { Some(*counts) } else { None }),
        )
    }
}
