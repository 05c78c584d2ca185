//! Places the corners that no frame shows, by carrying the checkerboard on over the skin.

use nalgebra::Vector3;

use embercap_core::scene::{MeshAnchor, OrientedPoint, SuitLayout};
use embercap_solve::nearest::SurfaceIndex;

use crate::capture::lattice::angles;

/// In usual sides, on the body at rest.
const TORN_FROM: f64 = 1.8;
/// Relaxations after each ring of new corners.
const SWEEPS: usize = 12;
/// What a square's being square counts for, against its rows' being straight. Cloth shears easily.
const SQUARENESS: f64 = 0.05;

/// A relation between corners that holds on an even checkerboard.
enum Rule {
    /// The sum of the corners, each times its factor, has no part along the skin at the first.
    Even(Vec<(usize, f64)>),
    /// The first lies a side from the second, clockwise before it if `turn` is 1, at a right angle to the third.
    Square { corners: [usize; 3], turn: f64 },
}

/// For each corner, the rules that bear on it.
fn rules(layout: &SuitLayout) -> Vec<Vec<Rule>> {
    let mut rules: Vec<Vec<Rule>> = (0..layout.corner_count()).map(|_| Vec::new()).collect();
    let mut sums: Vec<Vec<(usize, f64)>> = layout
        .squares()
        .iter()
        .map(|square| square.corners.into_iter().zip([1.0, -1.0, 1.0, -1.0]).collect())
        .collect();
    let mut first_angles = vec![None; rules.len()];
    for [before, own, next] in angles(layout) {
        rules[before].push(Rule::Square { corners: [before, own, next], turn: 1.0 });
        rules[next].push(Rule::Square { corners: [next, own, before], turn: -1.0 });
        // Two squares meet corner to corner, so the sides of one run on into those of the other.
        if let Some([other_before, other_next]) = first_angles[own].replace([before, next]) {
            sums.extend(
                [[before, other_before], [next, other_next]].map(|[a, b]| vec![(own, -2.0), (a, 1.0), (b, 1.0)]),
            );
        }
    }
    for sum in sums {
        sum.iter().for_each(|&(corner, _)| rules[corner].push(Rule::Even(sum.clone())));
    }
    rules
}

impl Rule {
    /// Where the rule puts `corner`, and its weight, if the other corners are placed.
    fn suggestion(&self, corner: usize, placed: &[Option<OrientedPoint>], side: f64) -> Option<(OrientedPoint, f64)> {
        match self {
            Self::Even(sum) => {
                let factor = sum.iter().find(|term| term.0 == corner)?.1;
                let (mut rest, mut normal) = (Vector3::zeros(), Vector3::zeros());
                for &(other, factor) in sum.iter().filter(|term| term.0 != corner) {
                    (rest, normal) = (rest + placed[other]?.position.coords * factor, normal + placed[other]?.normal);
                }
                let (mut place, mut normal) = ((-rest / factor).into(), normal.try_normalize(0.0)?);
                // On a round limb a row bends towards the axis, which is no fault.
                if let (Some(own), Some(middle)) = (placed[corner], placed[sum[0].0]) {
                    place -= middle.normal * middle.normal.dot(&(place - own.position));
                    normal = own.normal;
                }
                Some((OrientedPoint { position: place, normal }, factor * factor))
            }
            &Self::Square { corners: [_, own, other], turn } => {
                let (own, other) = (placed[own]?, placed[other]?);
                let normal = placed[corner].map_or(own.normal, |far| far.normal + own.normal);
                let direction = (other.position - own.position).cross(&normal).try_normalize(0.0)?;
                Some((OrientedPoint { position: own.position + direction * side * turn, ..own }, SQUARENESS))
            }
        }
    }
}

/// Where limbs touch, a corner may have been anchored to the wrong one, which tears its squares.
/// Its neighbours know better.
fn release_torn(layout: &SuitLayout, skin: &SurfaceIndex, side: f64, anchors: &mut [Option<MeshAnchor>]) {
    let places = Vec::from_iter(anchors.iter().map(|anchor| anchor.map(|anchor| skin.point_at(&anchor).position)));
    let is_torn = |&[_, own, next]: &[usize; 3]| {
        places[own].zip(places[next]).is_some_and(|(own, next)| (own - next).norm() > TORN_FROM * side)
    };
    angles(layout).filter(is_torn).for_each(|[_, own, next]| [anchors[own], anchors[next]] = [None; 2]);
}

/// Fills in `anchors` on a body at rest whose squares are `side` metres wide. The corners of a panel
/// that is never seen stay `None`, since nothing says where it is sewn on.
pub fn place(layout: &SuitLayout, skin: &SurfaceIndex, side: f64, anchors: &mut [Option<MeshAnchor>]) {
    let rules = rules(layout);
    release_torn(layout, skin, side, anchors);
    let mut placed: Vec<Option<OrientedPoint>> =
        anchors.iter().map(|anchor| anchor.map(|anchor| skin.point_at(&anchor))).collect();
    let suggest =
        |corner: usize, placed: &[Option<OrientedPoint>]| {
            let (mut place, mut normal, mut total) = (Vector3::zeros(), Vector3::zeros(), 0.0);
            for (point, weight) in rules[corner].iter().filter_map(|rule| rule.suggestion(corner, placed, side)) {
                (place, normal, total) =
                    (place + point.position.coords * weight, normal + point.normal * weight, total + weight);
            }
            Some(skin.closest_anchor(&OrientedPoint {
                normal: normal.try_normalize(0.0)?,
                position: (place / total).into(),
            }))
        };
    let mut guessed = Vec::new();
    loop {
        let unknown = (0..anchors.len()).filter(|&corner| placed[corner].is_none());
        let ring: Vec<(usize, MeshAnchor)> =
            unknown.filter_map(|corner| Some((corner, suggest(corner, &placed)?))).collect();
        if ring.is_empty() {
            return;
        }
        for (corner, anchor) in ring {
            (anchors[corner], placed[corner]) = (Some(anchor), Some(skin.point_at(&anchor)));
            guessed.push(corner);
        }
        for &corner in guessed.iter().cycle().take(SWEEPS * guessed.len()) {
            if let Some(anchor) = suggest(corner, &placed) {
                (anchors[corner], placed[corner]) = (Some(anchor), Some(skin.point_at(&anchor)));
            }
        }
    }
}
