//! First positions for a new set's markers, from the regions of the body that `marker-label` sees
//! them on.

use nalgebra::Vector3;

use embercap_core::body::{REGION_COUNT, SampledSkin};
use embercap_core::scene::Point;
use embercap_nn::Model;

use super::fitting::project_onto_skin;
use crate::nets::{CloudView, MarkerLabel, region_probabilities};
use crate::solve::MarkerPositions;

/// Metres within which the votes for regions add up.
const POOLING_RADIUS: f64 = 0.17;
/// Regions come in pairs: the left one, and then its mirror image.
const LEFT: usize = 0;
const RIGHT: usize = 1;

type RegionVotes = [f64; REGION_COUNT];

/// Where the network sees a marker.
pub struct MarkerLocation {
    /// On the body at rest.
    pub position: Point,
    /// The fraction of the marker's votes that are for that position.
    pub vote_fraction: f64,
}

/// Two markers whose names say that they mirror each other.
struct MirrorPair {
    left: usize,
    right: usize,
}

/// Locates each named marker. The views in which the network agrees with the names on left and
/// right count most.
pub fn locate_markers(
    network: &Model<MarkerLabel>,
    names: &[String],
    frames: &[MarkerPositions],
) -> Vec<MarkerLocation> {
    let count = names.len();
    let pairs: Vec<MirrorPair> = (0..count)
        .filter_map(|left| {
            Some(MirrorPair {
                left,
                right: find_right_name(names, &names[left])?,
            })
        })
        .collect();

    let mut views = Vec::new();
    for frame in frames {
        let cloud: Vec<Point> = frame[..count].iter().flatten().copied().collect();
        views.extend([
            CloudView::new(cloud.clone(), false),
            CloudView::new(cloud, true),
        ]);
    }

    let mut votes = vec![[0.0; REGION_COUNT]; count];
    for (view, by_point) in region_probabilities(network, &views).iter().enumerate() {
        let mut by_point = by_point.iter();
        let by_marker: Vec<Option<&Vec<f32>>> = frames[view / 2][..count]
            .iter()
            .map(|position| position.and_then(|_| by_point.next()))
            .collect();

        let weight = view_weight(&by_marker, &pairs);
        for (marker_votes, probabilities) in votes.iter_mut().zip(by_marker) {
            let Some(probabilities) = probabilities else {
                continue;
            };
            for (vote, probability) in marker_votes.iter_mut().zip(probabilities) {
                *vote += f64::from(weight * probability);
            }
        }
    }

    pool_mirrored_votes(&mut votes, &pairs);
    votes.iter().map(strongest_location).collect()
}

/// Finds the same marker on the right, if `left` may name a left one: `LANK`, `left_toe` or
/// `Knee_L`.
fn find_right_name(names: &[String], left: &str) -> Option<usize> {
    let left = left.to_lowercase();
    let candidates = [
        left.strip_prefix('l').map(|rest| format!("r{rest}")),
        left.strip_suffix('l').map(|rest| format!("{rest}r")),
        left.contains("left").then(|| left.replace("left", "right")),
    ];
    candidates.into_iter().flatten().find_map(|right| {
        names
            .iter()
            .position(|name| name.eq_ignore_ascii_case(&right))
    })
}

/// Returns a weight from 0 to 1, which falls steeply as a view puts markers on other sides than
/// their names.
fn view_weight(probabilities: &[Option<&Vec<f32>>], pairs: &[MirrorPair]) -> f32 {
    if pairs.is_empty() {
        return 1.0;
    }
    let on_side = |marker: usize, side: usize| match probabilities[marker] {
        Some(regions) => regions[..REGION_COUNT].iter().skip(side).step_by(2).sum(),
        None => 0.5,
    };
    let agreement: f32 = pairs
        .iter()
        .map(|pair| on_side(pair.left, LEFT) + on_side(pair.right, RIGHT))
        .sum();
    (agreement / (2 * pairs.len()) as f32).powi(8)
}

/// Gives both markers of each pair the votes of both, and none on the wrong side.
fn pool_mirrored_votes(votes: &mut [RegionVotes], pairs: &[MirrorPair]) {
    for &MirrorPair { left, right } in pairs {
        for region in (0..REGION_COUNT).step_by(2) {
            let pooled = votes[left][region + LEFT] + votes[right][region + RIGHT];
            votes[left][region..][..2].copy_from_slice(&[pooled, 0.0]);
            votes[right][region..][..2].copy_from_slice(&[0.0, pooled]);
        }
    }
}

/// Returns the weighted mean of the neighbouring regions that have the most votes together.
fn strongest_location(votes: &RegionVotes) -> MarkerLocation {
    let centres = &SampledSkin::built_in().region_centres;
    let mut best_sum = Vector3::zeros();
    let mut best_weight = 0.0;
    for centre in centres {
        let mut sum = Vector3::zeros();
        let mut weight = 0.0;
        for (neighbour, vote) in centres.iter().zip(votes) {
            if (neighbour - centre).norm() < POOLING_RADIUS {
                // A marker without votes gets a position too.
                let vote = vote + 1e-12;
                sum += neighbour.coords * vote;
                weight += vote;
            }
        }
        if weight >= best_weight {
            best_sum = sum;
            best_weight = weight;
        }
    }

    MarkerLocation {
        position: project_onto_skin((best_sum / best_weight).into()),
        vote_fraction: best_weight / (votes.iter().sum::<f64>() + 1e-9),
    }
}
