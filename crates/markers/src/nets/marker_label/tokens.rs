//! A cloud as the labelling network sees it: a token for each cluster of points.

use nalgebra::Vector3;

use embercap_core::scene::Point;
use embercap_core::scene::cloud::{DEPTH_NOISE_RADIUS, merge_close_points};

use crate::nets::cloud_frame::{frame_from_world, indices_near_median, without_isolated_points};

/// Attention costs the square of the number of tokens, and no one person has more.
const MAX_TOKENS: usize = 300;
/// The number of nearest neighbours whose distance is a feature.
const DISTANCE_NEIGHBOURS: usize = 6;
/// The number of nearest neighbours whose direction is a feature too.
const DIRECTION_NEIGHBOURS: usize = 3;
/// The frequencies of the positional encoding, in radians a metre.
const FREQUENCIES: [f32; 2] = [4.0, 10.0];
/// The features of a token: its position, the encoding of that, its neighbours, duplicates, and the
/// cloud's extent.
pub const FEATURE_COUNT: usize =
    3 + 6 * FREQUENCIES.len() + DISTANCE_NEIGHBOURS + 3 * DIRECTION_NEIGHBOURS + 2 + 3;

/// The tokens of one cloud.
pub struct Tokens {
    /// In the cloud's frame, in metres.
    pub positions: Vec<Vector3<f32>>,
    /// The indices of the cloud's points behind each token. A point far from the person has no
    /// token.
    pub members: Vec<Vec<usize>>,
    /// [`FEATURE_COUNT`] values for each token.
    pub features: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Neighbour {
    distance: f32,
    offset: Vector3<f32>,
}

impl Tokens {
    /// The length of a token in [`Self::from_raw`]: its position, and then its features.
    pub const RAW_LEN: usize = 3 + FEATURE_COUNT;

    pub fn from_raw(values: &[f32]) -> Self {
        let tokens = values.chunks(Self::RAW_LEN);
        Self {
            positions: tokens
                .clone()
                .map(|token| Vector3::from_row_slice(&token[..3]))
                .collect(),
            features: tokens.flat_map(|token| &token[3..]).copied().collect(),
            members: Vec::new(),
        }
    }

    /// Encodes a cloud. If it `is_flipped`, it is seen from the other side.
    pub fn new(cloud: &[Point], is_flipped: bool) -> Self {
        let near_indices = indices_near_median(cloud);
        let near_points: Vec<Point> = near_indices.iter().map(|&index| cloud[index]).collect();
        let (centres, mut members): (Vec<Point>, Vec<Vec<usize>>) =
            merge_close_points(&near_points, DEPTH_NOISE_RADIUS)
                .into_iter()
                .take(MAX_TOKENS)
                .map(|cluster| (cluster.mean, cluster.members))
                .unzip();
        for member in members.iter_mut().flatten() {
            *member = near_indices[*member];
        }

        let body = without_isolated_points(&centres);
        let frame = frame_from_world(&body, is_flipped);
        let squares: Vector3<f64> = body
            .iter()
            .map(|point| (frame * point).coords.map(|x| x * x))
            .sum();
        let extent = (squares / body.len().max(1) as f64).map(|square| square.sqrt() as f32);
        let positions: Vec<Vector3<f32>> = centres
            .iter()
            .map(|centre| (frame * centre).coords.cast())
            .collect();
        // Many duplicates tell of depth sensors, and so of how exact the points are.
        let duplicate_fraction = 1.0 - centres.len() as f32 / near_points.len().max(1) as f32;

        // The constants bring each feature to about zero mean and unit size.
        let mut features = Vec::with_capacity(FEATURE_COUNT * positions.len());
        for (position, members) in positions.iter().zip(&members) {
            push_position_features(&mut features, position);
            push_neighbour_features(&mut features, position, &positions);
            features.extend([
                f32::from(members.len() > 1),
                4.0 * duplicate_fraction.min(0.5),
            ]);
            features.extend(&((extent - Vector3::new(0.2, 0.12, 0.45)) * 8.0));
        }
        Self {
            positions,
            members,
            features,
        }
    }
}

/// Returns the number of tokens that some clouds are padded to.
pub fn padded_length(clouds: &[&Tokens]) -> usize {
    clouds
        .iter()
        .map(|cloud| cloud.positions.len())
        .fold(1, usize::max)
}

fn push_position_features(features: &mut Vec<f32>, position: &Vector3<f32>) {
    features.extend(&(position * 3.0));
    for frequency in FREQUENCIES {
        for coordinate in position {
            let (sine, cosine) = (frequency * coordinate).sin_cos();
            features.extend([sine, cosine]);
        }
    }
}

fn push_neighbour_features(
    features: &mut Vec<f32>,
    position: &Vector3<f32>,
    all_positions: &[Vector3<f32>],
) {
    let offsets = all_positions.iter().map(|neighbour| neighbour - position);
    let mut neighbours: Vec<Neighbour> = offsets
        .map(|offset| Neighbour {
            distance: offset.norm(),
            offset,
        })
        .collect();
    let padding = Neighbour {
        distance: 1.0,
        offset: Vector3::zeros(),
    };
    neighbours.resize(neighbours.len().max(DISTANCE_NEIGHBOURS + 1), padding);
    neighbours.sort_unstable_by(|left, right| left.distance.total_cmp(&right.distance));

    // The nearest is the token itself.
    for neighbour in &neighbours[1..=DISTANCE_NEIGHBOURS] {
        features.push(2.0 * (neighbour.distance.max(0.01) / 0.16).ln());
    }
    for neighbour in &neighbours[1..=DIRECTION_NEIGHBOURS] {
        features.extend(&(neighbour.offset * 3.0 / (0.15 + neighbour.distance)));
    }
}
