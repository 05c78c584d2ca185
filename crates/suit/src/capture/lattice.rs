//! Uses a layout's squares to check which corners of a frame are plausible, and to find their
//! normals.

use std::ops::Range;

use nalgebra::Vector3;

use embercap_core::scene::{OrientedPoint, Point, SuitLayout};
use embercap_core::statistics::median;

/// How far cloth shrinks and stretches, in median sides.
const PLAUSIBLE_STRETCH: Range<f64> = 0.35..1.9;
/// The sine of the sharpest angle of a square.
const MIN_SINE: f64 = 0.6;

/// One frame's corners by ID, each with its outward normal.
pub type OrientedFrame = Vec<Option<OrientedPoint>>;

/// Returns each angle of each square, as the IDs of the previous corner, the apex and the next
/// corner, clockwise.
pub fn angles(layout: &SuitLayout) -> impl Iterator<Item = [usize; 3]> {
    let squares = layout.squares().iter();
    squares.flat_map(|square| {
        [0, 1, 2, 3].map(|apex| [3, 0, 1].map(|step| square.corners[(apex + step) % 4]))
    })
}

/// Returns the median side of a square in some frames, in metres.
pub fn median_side(layout: &SuitLayout, frames: &[Vec<Option<Point>>]) -> Option<f64> {
    let mut sides = Vec::new();
    for points in frames {
        sides.extend(
            angles(layout)
                .filter_map(|[_, apex, next]| Some((points[next]? - points[apex]?).norm())),
        );
    }
    median(sides)
}

/// Keeps the corners that make a plausible angle of a square with two others, and gives them their
/// normals.
pub fn orient_corners(
    layout: &SuitLayout,
    square_side: f64,
    points: &[Option<Point>],
) -> OrientedFrame {
    let mut normals = vec![Vector3::zeros(); points.len()];
    for corners in angles(layout) {
        let [Some(previous), Some(apex), Some(next)] = corners.map(|corner| points[corner]) else {
            continue;
        };
        let arms = [previous - apex, next - apex];
        let normal = arms[0].cross(&arms[1]) / (arms[0].norm() * arms[1].norm());

        let has_plausible_sides = arms
            .iter()
            .all(|arm| PLAUSIBLE_STRETCH.contains(&(arm.norm() / square_side)));
        if has_plausible_sides && normal.norm() > MIN_SINE {
            for corner in corners {
                normals[corner] += normal;
            }
        }
    }

    let orient = |(&position, normal): (&Option<Point>, Vector3<f64>)| {
        Some(OrientedPoint {
            position: position?,
            normal: normal.try_normalize(0.0)?,
        })
    };
    points.iter().zip(normals).map(orient).collect()
}

/// Drops the normals.
pub fn positions(corners: &[Option<OrientedPoint>]) -> Vec<Option<Point>> {
    corners
        .iter()
        .map(|corner| corner.map(|corner| corner.position))
        .collect()
}

/// Returns the length of the difference between a quad's opposite sides, which is 0 for a
/// parallelogram.
pub fn skew([top_left, top_right, bottom_right, bottom_left]: [Point; 4]) -> f64 {
    ((top_right - top_left) - (bottom_right - bottom_left)).norm()
}

/// Returns the four corners of a quad, if none is missing.
pub fn all_present<T>([first, second, third, fourth]: [Option<T>; 4]) -> Option<[T; 4]> {
    Some([first?, second?, third?, fourth?])
}

/// Returns the sides of a quad, each as its two corners in order.
pub fn sides_of(corners: [usize; 4]) -> [[usize; 2]; 4] {
    [0, 1, 2, 3].map(|side| [corners[side], corners[(side + 1) % 4]])
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::LayoutSquare;

    use super::*;

    #[test]
    fn a_square_faces_whoever_sees_it_clockwise_and_an_outlier_is_dropped() {
        let square = LayoutSquare {
            code: "A7".parse().unwrap(),
            corners: [0, 1, 2, 3],
        };
        let layout = SuitLayout::new(4, vec![square]).unwrap();
        let points = [[0.0, 1.0], [1.0, 1.0], [1.0, 0.0], [-5.0, 0.0]]
            .map(|[x, y]| Some(Point::new(x, y, 0.0)));

        let oriented = orient_corners(&layout, 1.0, &points);
        let normal_heights: Vec<_> = oriented
            .iter()
            .map(|corner| corner.map(|corner| corner.normal.z))
            .collect();
        assert_eq!(normal_heights, [Some(1.0), Some(1.0), Some(1.0), None]);
    }
}
