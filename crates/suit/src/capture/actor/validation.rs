//! Whether points can be the corners of a suit, and if not, the likely cause.

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{Point, SuitLayout};
use embercap_core::{Error, Result};

use crate::capture::lattice::{self, OrientedFrame};

/// The sides that a square may have, in metres. Beyond them the unit is wrong.
const PLAUSIBLE_SIDES: Range<f64> = 0.008..0.12;
/// The plausible corners that some frame must have.
const MIN_CORNERS: usize = 100;

/// Frames that can be of a suit.
pub struct ValidFrames {
    /// The median side of a square, in metres.
    pub square_side: f64,
    /// The plausible corners of each frame.
    pub frames: Vec<OrientedFrame>,
}

/// Fails unless each frame has a finite point or a gap for each corner.
pub fn check_well_formed(layout: &SuitLayout, frames: &[Vec<Option<Point>>]) -> Result<()> {
    let corner_count = layout.corner_count();
    for (index, frame) in frames.iter().enumerate() {
        if frame.len() != corner_count
            || frame
                .iter()
                .flatten()
                .any(|point| !point.coords.norm().is_finite())
        {
            return Err(Error::new(format!(
                "frame {index} does not have a finite point or a gap for each of the {corner_count} corners"
            )));
        }
    }
    Ok(())
}

/// Fails unless the frames can be of the suit with this layout.
pub fn validate_frames(layout: &SuitLayout, frames: &[Vec<Option<Point>>]) -> Result<ValidFrames> {
    check_well_formed(layout, frames)?;
    let Some(square_side) = lattice::median_side(layout, frames) else {
        return Err(Error::new("no frame shows two corners of one square"));
    };
    if !mostly_form_parallelograms(layout, frames, square_side) {
        return Err(Error::new("the points do not form the layout's squares")
            .with_help("pass the `--layout` of the suit that was worn"));
    }
    if !PLAUSIBLE_SIDES.contains(&square_side) {
        let side_mm = 1000.0 * square_side;
        return Err(Error::new(format!(
            "the suit's squares are {side_mm:.2} mm wide, which fits no person"
        ))
        .with_help("check the unit of the points, or the scale of the calibration"));
    }

    let oriented: Vec<OrientedFrame> = frames
        .par_iter()
        .map(|frame| lattice::orient_corners(layout, square_side, frame))
        .collect();
    if oriented
        .iter()
        .all(|frame| frame.iter().flatten().count() < MIN_CORNERS)
    {
        let fullest = frames
            .iter()
            .map(|frame| frame.iter().flatten().count())
            .max()
            .unwrap_or(0);
        return Err(Error::new(format!(
            "no frame has {MIN_CORNERS} corners in whole squares; the fullest has {fullest} points"
        )));
    }
    if oriented.iter().map(outwardness).sum::<f64>() < 0.0 {
        return Err(Error::new("the suit is inside out, as in a mirror")
            .with_help("the axes must be right-handed, and a layout's corners clockwise"));
    }
    Ok(ValidFrames {
        square_side,
        frames: oriented,
    })
}

/// Whether at least half of the squares that are seen whole are roughly parallelograms.
fn mostly_form_parallelograms(
    layout: &SuitLayout,
    frames: &[Vec<Option<Point>>],
    square_side: f64,
) -> bool {
    let mut whole_squares = 0;
    let mut parallelograms = 0;
    for frame in frames {
        for square in layout.squares() {
            if let Some(corners) = lattice::all_present(square.corners.map(|corner| frame[corner]))
            {
                whole_squares += 1;
                parallelograms += usize::from(lattice::skew(corners) < 0.5 * square_side);
            }
        }
    }
    2 * parallelograms >= whole_squares
}

/// Returns a number that is positive if the corners face away from their centroid, on the whole.
fn outwardness(frame: &OrientedFrame) -> f64 {
    let corners = || frame.iter().flatten();
    let sum: Vector3<f64> = corners().map(|corner| corner.position.coords).sum();
    let centroid = sum / corners().count().max(1) as f64;
    corners()
        .map(|corner| corner.normal.dot(&(corner.position.coords - centroid)))
        .sum()
}
