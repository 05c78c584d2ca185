//! Whether points can be the corners of a suit, and if not, the likely cause.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{OrientedPoint, Point, SuitLayout};
use embercap_core::{Error, Result};

use crate::capture::lattice;

/// The sides that a square may have, in metres. Beyond them the unit is wrong.
const PLAUSIBLE_SIDES: std::ops::Range<f64> = 0.008..0.12;
/// The sound corners that some frame must have.
const LEAST_CORNERS: usize = 100;

/// Positive if the corners face away from their middle, on the whole.
fn outwardness(frame: &[Option<OrientedPoint>]) -> f64 {
    let corners = || frame.iter().flatten();
    let middle = corners().map(|corner| corner.position.coords).sum::<Vector3<f64>>() / corners().count().max(1) as f64;
    corners().map(|corner| corner.normal.dot(&(corner.position.coords - middle))).sum()
}

pub fn check_frames(layout: &SuitLayout, frames: &[Vec<Option<Point>>]) -> Result<()> {
    let is_faulty = |frame: &Vec<Option<Point>>| {
        frame.len() != layout.corner_count() || frame.iter().flatten().any(|point| !point.coords.norm().is_finite())
    };
    match frames.iter().position(is_faulty) {
        Some(frame) => Err(Error::new(format!(
            "frame {frame} does not have a finite point or a gap for each of the {} corners",
            layout.corner_count()
        ))),
        None => Ok(()),
    }
}

/// The usual side of a square and each frame's sound corners, if the frames can be of this suit.
pub fn examine(layout: &SuitLayout, frames: &[Vec<Option<Point>>]) -> Result<(f64, Vec<Vec<Option<OrientedPoint>>>)> {
    check_frames(layout, frames)?;
    let side =
        lattice::usual_side(layout, frames).ok_or_else(|| Error::new("no frame shows two corners of one square"))?;
    let sound: Vec<_> = frames.par_iter().map(|frame| lattice::sound_corners(layout, side, frame)).collect();
    let most = frames.iter().map(|frame| frame.iter().flatten().count()).max().unwrap_or(0);
    let parallelograms = |frame: &Vec<Option<Point>>| {
        let whole = layout
            .squares()
            .iter()
            .filter_map(|square| square.corners.iter().map(|&corner| frame[corner]).collect::<Option<Vec<_>>>());
        Vec::from_iter(whole.map(|corners| (corners[1] - corners[0] - (corners[2] - corners[3])).norm() < 0.5 * side))
    };
    let verdicts: Vec<bool> = frames.iter().flat_map(parallelograms).collect();
    if 2 * verdicts.iter().filter(|&&is_square| is_square).count() < verdicts.len() {
        return Err(Error::new("the points do not form the layout's squares")
            .with_help("pass the `--layout` of the suit that was worn"));
    }
    if !PLAUSIBLE_SIDES.contains(&side) {
        return Err(Error::new(format!("the suit's squares are {:.2} mm wide, which fits no person", 1000.0 * side))
            .with_help("check the unit of the points, or the scale of the calibration"));
    }
    if sound.iter().all(|frame| frame.iter().flatten().count() < LEAST_CORNERS) {
        return Err(Error::new(format!(
            "no frame has {LEAST_CORNERS} corners in whole squares; the fullest has {most} points"
        )));
    }
    if sound.iter().map(|frame| outwardness(frame)).sum::<f64>() < 0.0 {
        return Err(Error::new("the suit is inside out, as in a mirror")
            .with_help("the axes must be right-handed, and a layout's corners clockwise"));
    }
    Ok((side, sound))
}
