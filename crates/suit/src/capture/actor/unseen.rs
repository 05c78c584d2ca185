//! Anchors the corners that no frame shows, by continuing the checkerboard over the skin.

use nalgebra::Vector3;

use embercap_core::scene::{MeshAnchor, OrientedPoint, Point, SuitLayout};
use embercap_solve::nearest::SurfaceIndex;

use crate::capture::lattice::angles;

/// A side longer than this on the body at rest, in median sides, is torn.
const MAX_STRETCH: f64 = 1.8;
/// The sweeps of relaxation after each ring of new corners.
const RELAXATION_SWEEPS: usize = 12;
/// The weight of right angles against that of straight rows. It is low because cloth shears easily.
const RIGHT_ANGLE_WEIGHT: f64 = 0.05;

/// A relation between corners that holds on an even checkerboard.
enum Constraint {
    /// The sum of the terms has no part along the skin at the first term's corner.
    Linear(Vec<Term>),
    /// The corner lies a side from the `apex`, at a right angle to `other_end`. `handedness` is 1
    /// if it comes clockwise before the apex, and otherwise −1.
    RightAngle {
        apex: usize,
        other_end: usize,
        handedness: f64,
    },
}

/// A corner's position times a factor.
#[derive(Clone, Copy)]
struct Term {
    corner: usize,
    factor: f64,
}

/// Where a constraint puts a corner.
struct Estimate {
    point: OrientedPoint,
    weight: f64,
}

/// Fills in `anchors` on a body at rest whose squares are `square_side` metres wide. The corners of
/// a panel that is never seen stay `None`, since nothing says where it is sewn on.
pub fn anchor_unseen_corners(
    layout: &SuitLayout,
    skin: &SurfaceIndex,
    square_side: f64,
    anchors: &mut [Option<MeshAnchor>],
) {
    release_torn_corners(layout, skin, square_side, anchors);
    let mut points: Vec<Option<OrientedPoint>> = anchors
        .iter()
        .map(|anchor| anchor.map(|anchor| skin.point_at(&anchor)))
        .collect();

    let constraints = constraints_by_corner(layout);
    let estimate_anchor = |corner: usize, points: &[Option<OrientedPoint>]| {
        let estimates = constraints[corner]
            .iter()
            .filter_map(|constraint| constraint.estimate(corner, points, square_side));
        Some(skin.closest_anchor(&weighted_mean(estimates)?))
    };

    let mut estimated = Vec::new();
    loop {
        let unknown = (0..points.len()).filter(|&corner| points[corner].is_none());
        let ring: Vec<(usize, MeshAnchor)> = unknown
            .filter_map(|corner| Some((corner, estimate_anchor(corner, &points)?)))
            .collect();
        if ring.is_empty() {
            return;
        }
        for (corner, anchor) in ring {
            anchors[corner] = Some(anchor);
            points[corner] = Some(skin.point_at(&anchor));
            estimated.push(corner);
        }

        for _ in 0..RELAXATION_SWEEPS {
            for &corner in &estimated {
                if let Some(anchor) = estimate_anchor(corner, &points) {
                    anchors[corner] = Some(anchor);
                    points[corner] = Some(skin.point_at(&anchor));
                }
            }
        }
    }
}

/// Removes the anchors at both ends of each torn side. Where limbs touch, a corner may have been
/// anchored to the wrong one, and its neighbours know better.
fn release_torn_corners(
    layout: &SuitLayout,
    skin: &SurfaceIndex,
    square_side: f64,
    anchors: &mut [Option<MeshAnchor>],
) {
    let positions: Vec<Option<Point>> = anchors
        .iter()
        .map(|anchor| anchor.map(|anchor| skin.point_at(&anchor).position))
        .collect();
    for [_, start, end] in angles(layout) {
        let (Some(start_position), Some(end_position)) = (positions[start], positions[end]) else {
            continue;
        };
        if (start_position - end_position).norm() > MAX_STRETCH * square_side {
            anchors[start] = None;
            anchors[end] = None;
        }
    }
}

fn constraints_by_corner(layout: &SuitLayout) -> Vec<Vec<Constraint>> {
    let terms = |corners: &[usize], factors: &[f64]| -> Vec<Term> {
        corners
            .iter()
            .zip(factors)
            .map(|(&corner, &factor)| Term { corner, factor })
            .collect()
    };
    // Each square is a parallelogram.
    let mut sums: Vec<Vec<Term>> = layout
        .squares()
        .iter()
        .map(|square| terms(&square.corners, &[1.0, -1.0, 1.0, -1.0]))
        .collect();

    let mut constraints: Vec<Vec<Constraint>> =
        (0..layout.corner_count()).map(|_| Vec::new()).collect();
    let mut earlier_angles: Vec<Option<[usize; 2]>> = vec![None; layout.corner_count()];
    for [previous, apex, next] in angles(layout) {
        constraints[previous].push(Constraint::RightAngle {
            apex,
            other_end: next,
            handedness: 1.0,
        });
        constraints[next].push(Constraint::RightAngle {
            apex,
            other_end: previous,
            handedness: -1.0,
        });

        // Two squares meet corner to corner, so the sides of one run on into those of the other.
        if let Some([earlier_previous, earlier_next]) = earlier_angles[apex] {
            sums.push(terms(
                &[apex, previous, earlier_previous],
                &[-2.0, 1.0, 1.0],
            ));
            sums.push(terms(&[apex, next, earlier_next], &[-2.0, 1.0, 1.0]));
        }
        earlier_angles[apex] = Some([previous, next]);
    }

    for sum in sums {
        for term in &sum {
            constraints[term.corner].push(Constraint::Linear(sum.clone()));
        }
    }
    constraints
}

impl Constraint {
    /// Returns where the constraint puts `corner`, if its other corners have `points`.
    fn estimate(
        &self,
        corner: usize,
        points: &[Option<OrientedPoint>],
        square_side: f64,
    ) -> Option<Estimate> {
        match self {
            Self::Linear(terms) => solve_linear(terms, corner, points),
            &Self::RightAngle {
                apex,
                other_end,
                handedness,
            } => {
                let apex = points[apex]?;
                let other_end = points[other_end]?;
                let normal =
                    points[corner].map_or(apex.normal, |current| current.normal + apex.normal);
                let direction = (other_end.position - apex.position)
                    .cross(&normal)
                    .try_normalize(0.0)?;
                let position = apex.position + direction * square_side * handedness;
                Some(Estimate {
                    point: OrientedPoint {
                        position,
                        normal: apex.normal,
                    },
                    weight: RIGHT_ANGLE_WEIGHT,
                })
            }
        }
    }
}

/// Returns the position of `corner` that makes the sum of the terms zero.
fn solve_linear(
    terms: &[Term],
    corner: usize,
    points: &[Option<OrientedPoint>],
) -> Option<Estimate> {
    let factor = terms.iter().find(|term| term.corner == corner)?.factor;
    let mut sum_of_others = Vector3::zeros();
    let mut normal_sum = Vector3::zeros();
    for term in terms.iter().filter(|term| term.corner != corner) {
        let point = points[term.corner]?;
        sum_of_others += point.position.coords * term.factor;
        normal_sum += point.normal;
    }

    let mut point = OrientedPoint {
        position: (-sum_of_others / factor).into(),
        normal: normal_sum.try_normalize(0.0)?,
    };
    // On a round limb a row bends towards the axis, which is no fault.
    if let (Some(current), Some(first)) = (points[corner], points[terms[0].corner]) {
        point.position -= first.normal * first.normal.dot(&(point.position - current.position));
        point.normal = current.normal;
    }
    Some(Estimate {
        point,
        weight: factor * factor,
    })
}

fn weighted_mean(estimates: impl Iterator<Item = Estimate>) -> Option<OrientedPoint> {
    let mut position_sum = Vector3::zeros();
    let mut normal_sum = Vector3::zeros();
    let mut total_weight = 0.0;
    for Estimate { point, weight } in estimates {
        position_sum += point.position.coords * weight;
        normal_sum += point.normal * weight;
        total_weight += weight;
    }
    Some(OrientedPoint {
        normal: normal_sum.try_normalize(0.0)?,
        position: (position_sum / total_weight).into(),
    })
}
