//! The surface detail that the scans show beyond the skinned template, as a height above each
//! vertex.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{OrientedPoint, Point, SurfaceScan};
use embercap_solve::edges::{fade_into_gaps, neighbour_means};
use embercap_solve::nearest::OrientedKdTree;

use super::matching::{mean_normal, sample_scans};

const SAMPLE_COUNT: usize = 16_000;
/// The metres along a vertex's normal within which a sample belongs to it.
const MAX_HEIGHT: f64 = 0.03;
/// The metres across that normal within which a sample belongs to it.
const MAX_TANGENTIAL_DISTANCE: f64 = 0.012;
/// The length that the sum of two unit normals needs for them to face alike: they are then within
/// about 64°.
const MIN_NORMAL_SUM: f64 = 1.7;
/// The metres from the mean of its neighbours beyond which a height is an outlier.
const OUTLIER_THRESHOLD: f64 = 0.006;
/// The number of rings of vertices over which the heights fade out where nothing is measured.
const FADE_RINGS: usize = 4;

/// Returns the metres by which the scans lie above each `posed` vertex, where they show it.
/// `previous_vertices` are those of the frame before.
pub fn measure_heights(
    posed: &[OrientedPoint],
    previous_vertices: &[Point],
    edges: &[[usize; 2]],
    scans: &[SurfaceScan],
) -> Vec<Option<f64>> {
    let samples = sample_scans(scans, SAMPLE_COUNT);
    let nearest = OrientedKdTree::new(samples.iter().map(|sample| sample.point).enumerate());
    let height_above = |(index, vertex): (usize, &OrientedPoint)| {
        let nearest_sample = nearest.nearest_index(vertex);
        let sample = samples.get(nearest_sample)?;
        let motion_during_delay = previous_vertices
            .get(index)
            .map_or(Vector3::zeros(), |previous| {
                (vertex.position - previous) * sample.delay
            });
        let offset = sample.point.position - vertex.position - motion_during_delay;

        let normal = mean_normal(&sample.point, vertex, MIN_NORMAL_SUM)?;
        let height = offset.dot(&normal);
        (height.abs() < MAX_HEIGHT && (offset - normal * height).norm() < MAX_TANGENTIAL_DISTANCE)
            .then_some(height)
    };
    let heights: Vec<Option<f64>> = posed.par_iter().enumerate().map(height_above).collect();
    reject_outliers(edges, &heights)
}

/// Keeps the heights that are near the mean of their neighbours'.
fn reject_outliers(edges: &[[usize; 2]], heights: &[Option<f64>]) -> Vec<Option<f64>> {
    let keep_inlier = |(&height, mean): (&Option<f64>, Option<[f32; 1]>)| {
        let height = height?;
        let [mean] = mean?;
        ((height - f64::from(mean)).abs() < OUTLIER_THRESHOLD).then_some(height)
    };
    heights
        .iter()
        .zip(neighbour_means(edges, &to_attributes(heights)))
        .map(keep_inlier)
        .collect()
}

/// Returns a height for every vertex. They fade out where nothing is measured.
pub fn fill_heights(edges: &[[usize; 2]], heights: &[Option<f64>]) -> Vec<f64> {
    fade_into_gaps(edges, &to_attributes(heights), FADE_RINGS)
        .into_iter()
        .map(|[height]| height.into())
        .collect()
}

/// Converts heights to vertex attributes of one channel.
fn to_attributes(heights: &[Option<f64>]) -> Vec<Option<[f32; 1]>> {
    heights
        .iter()
        .map(|&height| Some([height? as f32]))
        .collect()
}
