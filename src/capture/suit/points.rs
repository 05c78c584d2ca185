//! From the labelled corners of every camera to one frame of 3D points.

use rayon::prelude::*;

use crate::base::statistics::median;
use crate::scene::{Camera, Point, SuitLayout, SuitView};
use crate::solve::triangulation::{Sighting, Triangulated, triangulate};

/// No side of a square stretches to this many times the suit's median.
const MOST_STRETCH: f64 = 2.5;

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

/// Two cameras that misread a code alike agree on a point, which reprojection cannot expose.
/// It lies far from its neighbours in the layout, though, or has none.
fn drop_strays(points: &mut [Option<Triangulated>], layout: &SuitLayout) {
    let sides = layout
        .squares()
        .iter()
        .flat_map(|square| [0, 1, 2, 3].map(|side| [square.corners[side], square.corners[(side + 1) % 4]]));
    let sides: Vec<([usize; 2], f64)> = sides
        .filter_map(|[a, b]| Some(([a, b], (points[a].as_ref()?.point - points[b].as_ref()?.point).norm())))
        .collect();
    let longest = MOST_STRETCH * median(sides.iter().map(|side| side.1).collect()).unwrap_or_default();
    let mut votes = vec![0; points.len()];
    for (ends, length) in sides {
        ends.iter().for_each(|&end| votes[end] += if length < longest { 1 } else { -1 });
    }
    for (point, votes) in points.iter_mut().zip(votes) {
        point.take_if(|point| votes < 0 || (votes == 0 && point.errors.len() < 3));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::LayoutSquare;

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
