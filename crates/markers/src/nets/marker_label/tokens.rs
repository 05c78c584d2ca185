//! A cloud as the labelling network sees it: a token for each clump of points.

use nalgebra::Vector3;

use embercap_core::scene::Point;
use embercap_core::scene::cloud::{DEPTH_NOISE_RADIUS, merge_close_points};

use crate::nets::cloud_frame::{crowd, frame_from_world, within_reach};

/// Attention costs the square of their number, and no one person has more.
const MOST_TOKENS: usize = 300;
/// The neighbours whose distance a token has, and those whose direction it has too.
const NEIGHBOURS: [usize; 2] = [6, 3];
/// Radians a metre of the waves that give a token's place.
const WAVES: [f32; 2] = [4.0, 10.0];
pub const FEATURES: usize = 3 + 6 * WAVES.len() + NEIGHBOURS[0] + 3 * NEIGHBOURS[1] + 2 + 3;

pub struct Tokens {
    /// In the cloud's own frame.
    pub places: Vec<Vector3<f32>>,
    /// The points of the cloud behind each token. One that is out of reach has no token.
    pub members: Vec<Vec<usize>>,
    pub(super) features: Vec<f32>,
}

impl Tokens {
    /// For each token: its place, and then its features.
    pub const NUMBERS: usize = 3 + FEATURES;

    pub fn of_numbers(numbers: &[f32]) -> Self {
        let tokens = || numbers.chunks(Self::NUMBERS);
        Self {
            places: tokens().map(|own| Vector3::from_row_slice(&own[..3])).collect(),
            features: tokens().flat_map(|own| &own[3..]).copied().collect(),
            members: Vec::new(),
        }
    }

    pub fn new(cloud: &[Point], turned: bool) -> Self {
        let near = within_reach(cloud);
        let mut clumps =
            merge_close_points(&Vec::from_iter(near.iter().map(|&index| cloud[index])), DEPTH_NOISE_RADIUS);
        clumps.truncate(MOST_TOKENS);
        let crowd = crowd(&Vec::from_iter(clumps.iter().map(|clump| clump.0)));
        let frame = frame_from_world(&crowd, turned);
        let squares: Vector3<f64> = crowd.iter().map(|point| (frame * point).coords.map(|x| x * x)).sum();
        let extent = (squares / crowd.len().max(1) as f64).map(|square| square.sqrt() as f32);
        let places: Vec<Vector3<f32>> = clumps.iter().map(|clump| (frame * clump.0).coords.cast()).collect();
        // Many duplicates tell of depth sensors, and so of how exact the points are.
        let duplicates = 1.0 - clumps.len() as f32 / near.len().max(1) as f32;
        let mut features = Vec::with_capacity(FEATURES * places.len());
        for (place, (_, members)) in places.iter().zip(&clumps) {
            let mut others: Vec<(f32, Vector3<f32>)> =
                places.iter().map(|other| ((other - place).norm(), other - place)).collect();
            others.resize(others.len().max(NEIGHBOURS[0] + 1), (1.0, Vector3::zeros()));
            others.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            features.extend(&(place * 3.0));
            features.extend(
                WAVES.iter().flat_map(|wave| place.iter().flat_map(move |x| <[f32; 2]>::from((wave * x).sin_cos()))),
            );
            features.extend(others[1..=NEIGHBOURS[0]].iter().map(|other| 2.0 * (other.0.max(0.01) / 0.16).ln()));
            features.extend(
                others[1..=NEIGHBOURS[1]].iter().flat_map(|other| <[f32; 3]>::from(other.1 * 3.0 / (0.15 + other.0))),
            );
            features.extend([f32::from(members.len() > 1), 4.0 * duplicates.min(0.5)]);
            features.extend(&((extent - Vector3::new(0.2, 0.12, 0.45)) * 8.0));
        }
        let members =
            clumps.into_iter().map(|clump| clump.1.into_iter().map(|member| near[member]).collect()).collect();
        Self { places, members, features }
    }
}
