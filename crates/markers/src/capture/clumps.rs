//! Joins the points that show one marker. An optical system has one for each; depth sensors have several.

use rayon::prelude::*;

use embercap_core::body::nearest_index;
use embercap_core::scene::Point;
use embercap_core::scene::cloud::{DEPTH_NOISE_RADIUS, merge_close_points};
use embercap_core::statistics::evenly_spaced;

use crate::solve::{MarkerLabels, MarkerPositions};

/// Metres within which exact points are copies of one.
const COPY: f64 = 0.001;
/// The share of points with a close twin from which they come from depth sensors.
const TWINNED: f64 = 0.12;
/// Metres from a marker within which a clump that is left over is another sensor's view of it.
const STRAGGLER: f64 = 0.05;

pub struct Clumps {
    /// By frame.
    pub places: Vec<Vec<Point>>,
    /// By frame and clump, its points in the cloud.
    pub members: Vec<Vec<Vec<usize>>>,
    pub are_noisy: bool,
}

impl Clumps {
    pub fn of(clouds: &[Vec<Point>]) -> Self {
        let count = |reach| {
            evenly_spaced(clouds.len(), 64).map(|frame| merge_close_points(&clouds[frame], reach).len()).sum::<usize>()
                as f64
        };
        let are_noisy = count(DEPTH_NOISE_RADIUS) < (1.0 - TWINNED) * count(COPY);
        let joined = clouds.par_iter().map(|cloud| {
            merge_close_points(cloud, if are_noisy { DEPTH_NOISE_RADIUS } else { COPY }).into_iter().unzip()
        });
        let (places, members): (Vec<Vec<Point>>, Vec<Vec<Vec<usize>>>) = joined.unzip();
        Self { places, members, are_noisy }
    }

    /// Each point alone.
    pub fn apart(clouds: &[Vec<Point>]) -> Self {
        let members = clouds.iter().map(|cloud| (0..cloud.len()).map(|point| vec![point]).collect()).collect();
        Self { places: clouds.to_vec(), members, are_noisy: false }
    }

    /// Where the markers of a frame were measured, and the clumps that show none.
    pub fn sort(&self, frame: usize, labels: &MarkerLabels, expected: &[Point]) -> (MarkerPositions, Vec<Point>) {
        let (places, weight) = (&self.places[frame], |clump: usize| self.members[frame][clump].len() as f64);
        let mut markers: Vec<Option<(Point, f64)>> =
            labels.iter().map(|clump| clump.map(|clump| (places[clump], weight(clump)))).collect();
        let mut leftovers = Vec::new();
        for (clump, place) in places.iter().enumerate().filter(|(clump, _)| !labels.contains(&Some(*clump))) {
            let marker = nearest_index(expected, place);
            match &mut markers[marker] {
                Some((mean, sum)) if self.are_noisy && (expected[marker] - place).norm() < STRAGGLER => {
                    *sum += weight(clump);
                    *mean = mean.lerp(place, weight(clump) / *sum);
                }
                _ => leftovers.push(*place),
            }
        }
        (markers.into_iter().map(|marker| Some(marker?.0)).collect(), leftovers)
    }
}
