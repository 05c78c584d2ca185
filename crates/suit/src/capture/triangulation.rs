//! From the labelled corners of every camera to one frame of 3D points.

use std::collections::BTreeSet;

use rayon::prelude::*;

use embercap_core::scene::{
    Camera, LabelledCorner, LayoutSquare, Pixel, Point, SuitLayout, SuitView,
};
use embercap_core::statistics::median;
use embercap_solve::triangulation::{
    PixelObservation, TriangulatedPoint, triangulate, triangulate_all,
};

use super::lattice;
use crate::SuitSettings;

/// A camera supports a corner if it is this sure of it, and read a code beside it. Other cameras
/// only refine a point: a square that a fold half hides has false corners along the fold.
const MIN_SUPPORT_CONFIDENCE: f32 = 0.9;
/// No side of a square stretches to this many median sides.
const MAX_STRETCH: f64 = 2.5;
/// How far opposite sides may differ, in median sides, at a point that only two cameras support.
const MAX_SKEW: f64 = 0.25;
/// Two points nearer than this, in median sides, are one corner.
const MIN_SPACING: f64 = 0.1;

/// The 3D points of one frame.
pub struct TriangulatedFrame {
    /// The points by ID. Their errors are by the camera's index.
    pub points: Vec<Option<TriangulatedPoint>>,
    /// The number of corners that two or more cameras labelled.
    pub attempted: usize,
}

impl TriangulatedFrame {
    pub fn positions(&self) -> Vec<Option<Point>> {
        positions_of(&self.points)
    }
}

/// What the cameras saw of one corner. The lists are in step.
#[derive(Clone, Default)]
struct CornerObservations<'a> {
    observations: Vec<PixelObservation<'a>>,
    sources: Vec<ObservationSource>,
}

#[derive(Clone, Copy)]
struct ObservationSource {
    camera: usize,
    supports_point: bool,
}

impl CornerObservations<'_> {
    /// Returns the point, and the number of the cameras in it that support it.
    fn triangulate(&self, settings: &SuitSettings) -> (Option<TriangulatedPoint>, usize) {
        let Some(mut point) = triangulate_observations(&self.observations, settings) else {
            return (None, 0);
        };

        let mut support = 0;
        for error in &mut point.errors {
            let source = self.sources[error.observation];
            support += usize::from(source.supports_point);
            error.observation = source.camera;
        }
        (Some(point), support)
    }
}

/// Triangulates one point from its pixel in each camera, as a capture does.
///
/// It is `None` unless two cameras agree on it to within the `settings`' reprojection error.
pub fn triangulate_point(
    cameras: &[Camera],
    pixels: &[Pixel],
    settings: &SuitSettings,
) -> Option<Point> {
    let observations: Vec<PixelObservation> = cameras
        .iter()
        .zip(pixels)
        .filter_map(|(camera, &pixel)| PixelObservation::new(camera, pixel))
        .collect();
    Some(triangulate_observations(&observations, settings)?.point)
}

fn triangulate_observations(
    observations: &[PixelObservation],
    settings: &SuitSettings,
) -> Option<TriangulatedPoint> {
    if settings.filter_outliers {
        triangulate(observations, settings.most_error_px)
    } else {
        triangulate_all(observations)
    }
}

/// Returns the corners of a view that have an ID.
pub fn labelled_corners(view: &SuitView) -> Vec<LabelledCorner> {
    let read_quads = view.quads.iter().filter(|quad| quad.is_read);
    let beside_read_code: BTreeSet<usize> = read_quads.flat_map(|quad| quad.corners).collect();

    let mut labelled = Vec::new();
    for (index, corner) in view.corners.iter().enumerate() {
        let Some(id) = corner.id else { continue };
        let supports_point =
            corner.confidence >= MIN_SUPPORT_CONFIDENCE && beside_read_code.contains(&index);
        labelled.push(LabelledCorner {
            id,
            pixel: corner.position.cast::<f32>().cast(),
            supports_point,
        });
    }
    labelled
}

/// Triangulates every corner of the layout from the `views` of the `cameras`.
pub fn triangulate_frame<'a>(
    cameras: impl IntoIterator<Item = &'a Camera>,
    views: &[Vec<LabelledCorner>],
    layout: &SuitLayout,
    settings: &SuitSettings,
) -> TriangulatedFrame {
    let _span = tracing::info_span!("triangulate");

    let mut by_id = vec![CornerObservations::default(); layout.corner_count()];
    for (camera_index, (camera, view)) in cameras.into_iter().zip(views).enumerate() {
        for corner in view {
            if let Some(seen) = by_id.get_mut(corner.id)
                && let Some(observation) = PixelObservation::new(camera, corner.pixel)
            {
                seen.observations.push(observation);
                seen.sources.push(ObservationSource {
                    camera: camera_index,
                    supports_point: corner.supports_point,
                });
            }
        }
    }

    let (mut points, support): (Vec<_>, Vec<_>) = by_id
        .par_iter()
        .map(|seen| seen.triangulate(settings))
        .unzip();
    if settings.drop_strays {
        drop_outliers(&mut points, &support, layout);
    }
    TriangulatedFrame {
        points,
        attempted: by_id.iter().filter(|seen| seen.sources.len() > 1).count(),
    }
}

fn positions_of(points: &[Option<TriangulatedPoint>]) -> Vec<Option<Point>> {
    points
        .iter()
        .map(|point| Some(point.as_ref()?.point))
        .collect()
}

/// A side of a square whose two corners have points.
struct MeasuredSide {
    ends: [usize; 2],
    length: f64,
}

/// Drops the points that lie far from their neighbours in the layout, or pull their square out of
/// shape. Two cameras that make the same mistake agree on such a point, and two that make different
/// ones may by chance.
fn drop_outliers(points: &mut [Option<TriangulatedPoint>], support: &[usize], layout: &SuitLayout) {
    let positions = positions_of(points);
    let sides = measure_sides(&positions, layout);
    let median_side = median(sides.iter().map(|side| side.length).collect()).unwrap_or_default();

    let mut length_votes = vec![0; points.len()];
    for side in sides {
        for end in side.ends {
            length_votes[end] += if side.length < MAX_STRETCH * median_side {
                1
            } else {
                -1
            };
        }
    }

    let is_regular = |square: &LayoutSquare| {
        let supported = square
            .corners
            .map(|id| positions[id].filter(|_| support[id] >= 2));
        lattice::all_present(supported)
            .is_some_and(|corners| lattice::skew(corners) < MAX_SKEW * median_side)
    };
    let in_regular_square: Vec<bool> = (0..points.len())
        .map(|id| layout.squares_at(id).any(is_regular))
        .collect();

    let measured: Vec<(usize, Point)> = (0..points.len())
        .filter_map(|id| Some((id, positions[id]?)))
        .collect();
    for &(id, position) in &measured {
        // Where limbs touch, a corner of one can get a second ID from a square of the other.
        let is_duplicate = measured.iter().any(|&(rival, rival_position)| {
            rival != id
                && (position - rival_position).norm() < MIN_SPACING * median_side
                && in_regular_square[rival] >= in_regular_square[id]
        });
        let min_support = if in_regular_square[id] { 2 } else { 3 };
        if is_duplicate || length_votes[id] < 0 || support[id] < min_support {
            points[id] = None;
        }
    }
}

fn measure_sides(positions: &[Option<Point>], layout: &SuitLayout) -> Vec<MeasuredSide> {
    let measure = |ends: [usize; 2]| {
        let length = (positions[ends[0]]? - positions[ends[1]]?).norm();
        Some(MeasuredSide { ends, length })
    };
    layout
        .squares()
        .iter()
        .flat_map(|square| lattice::sides_of(square.corners))
        .filter_map(measure)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Drops the outliers among points in a plane, on a layout of two squares. Returns which are
    /// kept.
    fn kept_points(
        squares: [[usize; 4]; 2],
        positions: &[[f64; 2]],
        support: &[usize],
    ) -> Vec<bool> {
        let squares = ["11", "22"].into_iter().zip(squares);
        let squares = squares.map(|(code, corners)| LayoutSquare {
            code: code.parse().unwrap(),
            corners,
        });
        let layout = SuitLayout::new(positions.len(), squares.collect()).unwrap();

        let to_point = |&[x, y]: &[f64; 2]| {
            Some(TriangulatedPoint {
                point: Point::new(x, y, 0.0),
                errors: Vec::new(),
            })
        };
        let mut points: Vec<_> = positions.iter().map(to_point).collect();
        drop_outliers(&mut points, support, &layout);
        points.iter().map(Option::is_some).collect()
    }

    #[test]
    fn of_two_ids_at_one_position_the_one_that_bends_its_square_is_dropped() {
        let positions = [
            [0.0, 0.0],
            [1.0, 0.0],
            [1.0, 1.0],
            [0.0, 1.0],
            [1.0, 0.0],
            [2.4, 0.0],
            [2.4, 1.0],
            [1.4, 1.0],
        ];
        let kept = kept_points([[0, 1, 2, 3], [4, 5, 6, 7]], &positions, &[3; 8]);
        assert_eq!(kept, [true, true, true, true, false, true, true, true]);
    }

    #[test]
    fn a_point_that_is_far_off_or_poorly_supported_is_dropped() {
        let positions = [
            [0.0, 0.0],
            [1.0, 0.0],
            [1.0, 1.0],
            [0.0, 1.0],
            [2.0, 1.0],
            [9.0, 2.0],
            [1.0, 2.0],
        ];
        let kept = kept_points(
            [[0, 1, 2, 3], [2, 4, 5, 6]],
            &positions,
            &[2, 2, 3, 2, 2, 3, 1],
        );
        assert_eq!(kept, [true, true, true, true, false, false, false]);
    }
}
