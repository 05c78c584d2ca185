//! The squares that some images show of a suit, and which of them touch.

use std::collections::BTreeMap;

use embercap_core::scene::Code;

use crate::capture::labels::Candidate;

/// The most log odds that one reading counts for. RecogNet is not as sure as it can claim.
const MAX_LOG_ODDS: f32 = 12.0;

/// A corner of the square with a code. Corners count clockwise from the code's top left.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct CodeCorner {
    pub code: Code,
    pub corner: usize,
}

/// A corner of one of the [`LayoutObservations::squares`].
#[derive(Clone, Copy)]
pub struct ObservedCorner {
    pub square: usize,
    pub corner: usize,
}

/// A square in one image.
pub struct ObservedSquare {
    pub image: usize,
    pub code: Code,
    /// The log of the odds that the code is right.
    pub log_odds: f32,
    /// The square across each corner.
    pub neighbours: [Option<ObservedCorner>; 4],
}

/// What some images show of a suit.
#[derive(Default)]
pub struct LayoutObservations {
    pub image_count: usize,
    pub squares: Vec<ObservedSquare>,
}

impl LayoutObservations {
    /// Adds the squares of one image, no two of which overlap.
    pub fn add_image(&mut self, candidates: &[Candidate]) {
        let mut by_image_corner: BTreeMap<usize, Vec<ObservedCorner>> = BTreeMap::new();
        for candidate in candidates {
            let square = self.squares.len();
            for (corner, image_corner) in candidate.corners.into_iter().enumerate() {
                by_image_corner
                    .entry(image_corner)
                    .or_default()
                    .push(ObservedCorner { square, corner });
            }
            self.squares.push(ObservedSquare {
                image: self.image_count,
                code: candidate.reading.code,
                log_odds: log_odds_of(candidate),
                neighbours: [None; 4],
            });
        }

        for meeting in by_image_corner.values() {
            if let [first, second] = meeting[..] {
                self.squares[first.square].neighbours[first.corner] = Some(second);
                self.squares[second.square].neighbours[second.corner] = Some(first);
            }
        }
        self.image_count += 1;
    }
}

fn log_odds_of(candidate: &Candidate) -> f32 {
    let confidence = candidate.reading.confidence;
    let log_odds = (confidence / (1.0 - confidence)).ln().min(MAX_LOG_ODDS);
    // A square that is half hidden can read surely as another, but is less valid.
    log_odds * (candidate.validity * candidate.min_corner_confidence).sqrt()
}
