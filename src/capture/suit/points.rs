//! From the labelled corners of every camera to one frame of 3D points.

use rayon::prelude::*;

use crate::base::statistics::median;
use crate::scene::{Camera, LayoutSquare, Point, SuitLayout, SuitView};
use crate::solve::triangulation::{Sighting, Triangulated, triangulate};

/// No side of a square stretches to this many times the suit's median.
const MOST_STRETCH: f64 = 2.5;
/// How far opposite sides may differ, in median sides, at a point that only two cameras see.
const MOST_SKEW: f64 = 0.3;

pub struct Frame {
    /// By ID. The errors are by index of the camera.
    pub points: Vec<Option<Triangulated>>,
    /// Corners that two or more cameras labelled.
    pub attempted: usize,
}

impl Frame {
    pub fn places(&self) -> Vec<Option<Point>> {
        self.points.iter().map(|solved| solved.as_ref().map(|solved| solved.point)).collect()
    }
}

pub fn reconstruct(views: &[(&Camera, SuitView)], layout: &SuitLayout, most_error: f64) -> Frame {
    let mut sightings = vec![(Vec::new(), Vec::new()); layout.corner_count()];
    for (index, (camera, view)) in views.iter().enumerate() {
        for (id, sighting) in view.corners.iter().filter_map(|corner| {
            Some((corner.id.filter(|&id| id < layout.corner_count())?, Sighting::new(camera, corner.position)?))
        }) {
            sightings[id].0.push(index);
            sightings[id].1.push(sighting);
        }
    }
    let solve = |(cameras, sightings): &(Vec<usize>, Vec<Sighting>)| {
        let mut solved = triangulate(sightings, most_error)?;
        solved.errors.iter_mut().for_each(|(index, _)| *index = cameras[*index]);
        Some(solved)
    };
    let mut points: Vec<_> = sightings.par_iter().map(solve).collect();
    drop_strays(&mut points, layout);
    Frame { points, attempted: sightings.iter().filter(|(cameras, _)| cameras.len() > 1).count() }
}

/// Two cameras that make the same mistake agree on a point, and two that make different ones
/// may by chance. Such a point lies far from its neighbours in the layout or has none, or it
/// pulls its square out of shape.
fn drop_strays(points: &mut [Option<Triangulated>], layout: &SuitLayout) {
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
        let [a, b, c, d] = square.corners.map(place);
        Some(((b? - a?) - (c? - d?)).norm())
    };
    let is_skewed: Vec<bool> = (0..points.len())
        .map(|id| layout.squares_at(id).filter_map(skew).reduce(f64::min).is_some_and(|skew| skew > MOST_SKEW * usual))
        .collect();
    for (id, point) in points.iter_mut().enumerate() {
        point.take_if(|point| votes[id] < 0 || (point.errors.len() == 2 && (votes[id] == 0 || is_skewed[id])));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_far_from_its_neighbours_is_dropped() {
        let squares = [("11", [0, 1, 2, 3]), ("22", [2, 4, 5, 6])]
            .map(|(code, corners)| LayoutSquare { code: code.parse().unwrap(), corners });
        let places = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [2.0, 1.0], [9.0, 2.0], [1.0, 2.0]];
        let mut points =
            places.map(|[x, y]| Some(Triangulated { point: Point::new(x, y, 0.0), errors: vec![(0, 0.0); 3] }));
        drop_strays(&mut points, &SuitLayout::new(7, squares.to_vec()).unwrap());
        assert_eq!(points.map(|point| point.is_some()), [true, true, true, true, true, false, true]);
    }
}
