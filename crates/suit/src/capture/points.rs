//! From the labelled corners of every camera to one frame of 3D points.

use std::collections::BTreeSet;

use rayon::prelude::*;

use embercap_core::scene::{Camera, LabelledCorner, LayoutSquare, Point, SuitCorner, SuitLayout, SuitView};
use embercap_core::statistics::median;
use embercap_solve::triangulation::{PixelObservation, TriangulatedPoint, triangulate, triangulate_all};

use super::SuitSettings;

/// A camera is a witness to a corner if it is this sure of it, and read a code beside it. Other
/// cameras only refine a point: a square that a fold half hides has false corners along the fold.
const WITNESS_FROM: f32 = 0.9;
/// No side of a square stretches to this many times the suit's median.
const MOST_STRETCH: f64 = 2.5;
/// How far opposite sides may differ, in median sides, at a point with only two witnesses.
const MOST_SKEW: f64 = 0.25;
/// Two points nearer than this, in median sides, are one corner.
const LEAST_SPACING: f64 = 0.1;

pub struct Frame {
    /// By ID. The errors are by index of the camera.
    pub points: Vec<Option<TriangulatedPoint>>,
    /// Corners that two or more cameras labelled.
    pub attempted: usize,
}

impl Frame {
    pub fn places(&self) -> Vec<Option<Point>> {
        self.points.iter().map(|solved| solved.as_ref().map(|solved| solved.point)).collect()
    }
}

/// The corners of a view that have an ID.
pub fn labelled(view: &SuitView) -> Vec<LabelledCorner> {
    let read: BTreeSet<usize> = view.quads.iter().filter(|quad| quad.is_read).flat_map(|quad| quad.corners).collect();
    let labelled = |(place, corner): (usize, &SuitCorner)| {
        let is_witness = corner.confidence >= WITNESS_FROM && read.contains(&place);
        Some(LabelledCorner { id: corner.id?, pixel: corner.position.cast::<f32>().cast(), supports_point: is_witness })
    };
    view.corners.iter().enumerate().filter_map(labelled).collect()
}

pub fn reconstruct<'a>(
    views: impl Iterator<Item = (&'a Camera, &'a Vec<LabelledCorner>)>,
    layout: &SuitLayout,
    settings: &SuitSettings,
) -> Frame {
    // For each ID: the cameras that see it, each with whether it is a witness, and their sightings.
    let mut seen = vec![(Vec::new(), Vec::new()); layout.corner_count()];
    for (index, (camera, view)) in views.enumerate() {
        for corner in view {
            if let Some(((cameras, sightings), sighting)) =
                seen.get_mut(corner.id).zip(PixelObservation::new(camera, corner.pixel))
            {
                cameras.push((index, corner.supports_point));
                sightings.push(sighting);
            }
        }
    }
    let solve = |(cameras, sightings): &(Vec<(usize, bool)>, Vec<PixelObservation>)| {
        let solved = if settings.filter_outliers {
            triangulate(sightings, settings.most_error_px)
        } else {
            triangulate_all(sightings)
        };
        let Some(mut solved) = solved else { return (None, 0) };
        let witnesses = solved.errors.iter().filter(|(index, _)| cameras[*index].1).count();
        solved.errors.iter_mut().for_each(|(index, _)| *index = cameras[*index].0);
        (Some(solved), witnesses)
    };
    let (mut points, witnesses): (Vec<_>, Vec<_>) = seen.par_iter().map(solve).unzip();
    if settings.drop_strays {
        drop_strays(&mut points, &witnesses, layout);
    }
    Frame { points, attempted: seen.iter().filter(|(cameras, _)| cameras.len() > 1).count() }
}

/// Two cameras that make the same mistake agree on a point, and two that make different ones
/// may by chance. Such a point lies far from its neighbours in the layout or pulls its square out of
/// shape.
fn drop_strays(points: &mut [Option<TriangulatedPoint>], witnesses: &[usize], layout: &SuitLayout) {
    let place = |id: usize| points[id].as_ref().map(|solved| solved.point);
    let sides = layout
        .squares()
        .iter()
        .flat_map(|square| [0, 1, 2, 3].map(|side| [square.corners[side], square.corners[(side + 1) % 4]]));
    let sides: Vec<([usize; 2], f64)> =
        sides.filter_map(|[a, b]| Some(([a, b], (place(a)? - place(b)?).norm()))).collect();
    let usual = median(sides.iter().map(|side| side.1).collect()).unwrap_or_default();
    let mut votes = vec![0; points.len()];
    for (ends, length) in sides {
        ends.iter().for_each(|&end| votes[end] += if length < MOST_STRETCH * usual { 1 } else { -1 });
    }
    let skew = |square: &LayoutSquare| {
        let [a, b, c, d] = square.corners.map(|id| place(id).filter(|_| witnesses[id] >= 2));
        Some(((b? - a?) - (c? - d?)).norm())
    };
    let is_in_shape: Vec<bool> = (0..points.len())
        .map(|id| layout.squares_at(id).filter_map(skew).any(|skew| skew < MOST_SKEW * usual))
        .collect();
    // Where limbs touch, a corner of one can get a second ID from a square of the other.
    let placed: Vec<(usize, Point)> = (0..points.len()).filter_map(|id| Some((id, place(id)?))).collect();
    for &(id, own) in &placed {
        let is_rival = |&(other, theirs): &(usize, Point)| {
            other != id && (own - theirs).norm() < LEAST_SPACING * usual && is_in_shape[other] >= is_in_shape[id]
        };
        points[id].take_if(|_| placed.iter().any(is_rival));
    }
    for (id, point) in points.iter_mut().enumerate() {
        point.take_if(|_| votes[id] < 0 || witnesses[id] < if is_in_shape[id] { 2 } else { 3 });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_ids_at_one_place_the_one_that_bends_its_square_is_dropped() {
        let squares = [("11", [0, 1, 2, 3]), ("22", [4, 5, 6, 7])]
            .map(|(code, corners)| LayoutSquare { code: code.parse().unwrap(), corners });
        let places = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [1.0, 0.0], [2.4, 0.0], [2.4, 1.0], [1.4, 1.0]];
        let mut points =
            places.map(|[x, y]| Some(TriangulatedPoint { point: Point::new(x, y, 0.0), errors: Vec::new() }));
        drop_strays(&mut points, &[3; 8], &SuitLayout::new(8, squares.to_vec()).unwrap());
        assert!((0..8).all(|id| points[id].is_some() == (id != 4)));
    }

    #[test]
    fn a_point_that_is_far_off_or_poorly_witnessed_is_dropped() {
        let squares = [("11", [0, 1, 2, 3]), ("22", [2, 4, 5, 6])]
            .map(|(code, corners)| LayoutSquare { code: code.parse().unwrap(), corners });
        let places = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [2.0, 1.0], [9.0, 2.0], [1.0, 2.0]];
        let mut points =
            places.map(|[x, y]| Some(TriangulatedPoint { point: Point::new(x, y, 0.0), errors: Vec::new() }));
        drop_strays(&mut points, &[2, 2, 3, 2, 2, 3, 1], &SuitLayout::new(7, squares.to_vec()).unwrap());
        assert_eq!(points.map(|point| point.is_some()), [true, true, true, true, false, false, false]);
    }
}
