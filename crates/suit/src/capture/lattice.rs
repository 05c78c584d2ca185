//! What a layout's squares say about the corners of one frame: which are sound, and how they face.

use nalgebra::Vector3;

use embercap_core::scene::{OrientedPoint, Point, SuitLayout};
use embercap_core::statistics::median;

/// How far cloth shrinks and stretches, in usual sides.
const SIDES: std::ops::Range<f64> = 0.35..1.9;
/// The sine of the sharpest angle of a square.
const LEAST_SINE: f64 = 0.6;

/// Each corner of each square, between the one before it and the one after it, clockwise.
pub fn angles(layout: &SuitLayout) -> impl Iterator<Item = [usize; 3]> {
    let squares = layout.squares().iter();
    squares.flat_map(|square| [0, 1, 2, 3].map(|own| [3, 0, 1].map(|step| square.corners[(own + step) % 4])))
}

/// The median side of a square in some frames, in metres.
pub fn usual_side<'a>(layout: &SuitLayout, frames: impl IntoIterator<Item = &'a Vec<Option<Point>>>) -> Option<f64> {
    let sides = |points: &'a Vec<Option<Point>>| {
        angles(layout).filter_map(|[_, own, next]| Some((points[next]? - points[own]?).norm()))
    };
    median(frames.into_iter().flat_map(sides).collect())
}

/// The corners that make a plausible angle of a square with two others, and their outward normals.
pub fn sound_corners(layout: &SuitLayout, side: f64, points: &[Option<Point>]) -> Vec<Option<OrientedPoint>> {
    let mut normals = vec![Vector3::zeros(); points.len()];
    for corners in angles(layout) {
        let [Some(before), Some(own), Some(next)] = corners.map(|corner| points[corner]) else { continue };
        let arms = [before - own, next - own];
        let normal = arms[0].cross(&arms[1]) / (arms[0].norm() * arms[1].norm());
        if arms.iter().all(|arm| SIDES.contains(&(arm.norm() / side))) && normal.norm() > LEAST_SINE {
            corners.iter().for_each(|&corner| normals[corner] += normal);
        }
    }
    let oriented = |(place, normal): (&Option<Point>, Vector3<f64>)| {
        Some(OrientedPoint { position: (*place)?, normal: normal.try_normalize(0.0)? })
    };
    points.iter().zip(normals).map(oriented).collect()
}

pub fn places(corners: &[Option<OrientedPoint>]) -> Vec<Option<Point>> {
    corners.iter().map(|corner| corner.map(|corner| corner.position)).collect()
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::LayoutSquare;

    use super::*;

    #[test]
    fn a_square_faces_whoever_sees_it_clockwise_and_a_stray_corner_is_not_sound() {
        let layout =
            SuitLayout::new(4, vec![LayoutSquare { code: "A7".parse().unwrap(), corners: [0, 1, 2, 3] }]).unwrap();
        let points = [[0.0, 1.0], [1.0, 1.0], [1.0, 0.0], [-5.0, 0.0]].map(|[x, y]| Some(Point::new(x, y, 0.0)));
        let normals: Vec<_> =
            sound_corners(&layout, 1.0, &points).iter().map(|corner| corner.map(|corner| corner.normal.z)).collect();
        assert_eq!(normals, [Some(1.0), Some(1.0), Some(1.0), None]);
    }
}
