//! What the scans show of each vertex beyond the skinned template.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::matching::samples;
use crate::scene::{Oriented, Point, SurfaceScan};
use crate::solve::edges::{faded_out, neighbour_means};
use crate::solve::nearest::Nearest;

const SAMPLES: usize = 16_000;
/// Metres from a vertex within which a sample is of it: along its normal, and across it.
const ABOVE: f64 = 0.03;
const BESIDE: f64 = 0.012;
/// Metres from the mean of its neighbours beyond which a height is of a stray point.
const SPIKE: f64 = 0.006;

/// The metres by which the scans lie above each of the `posed` vertices, which were at `last` a frame ago.
pub fn heights(posed: &[Oriented], last: &[Point], edges: &[[usize; 2]], scans: &[SurfaceScan]) -> Vec<Option<f64>> {
    let samples = samples(scans, SAMPLES);
    let nearest = Nearest::new(samples.iter().map(|own| own.0).enumerate());
    let height = |(vertex, own): (usize, &Oriented)| {
        let (sample, delay) = samples.get(nearest.to(own).0)?;
        let away =
            sample.place - own.place - last.get(vertex).map_or(Vector3::zeros(), |last| (own.place - last) * *delay);
        let normal = Some(sample.normal + own.normal).filter(|own| own.norm() > 1.7)?.normalize();
        Some(away.dot(&normal)).filter(|height| height.abs() < ABOVE && (away - normal * *height).norm() < BESIDE)
    };
    let heights: Vec<Option<f64>> = posed.par_iter().enumerate().map(height).collect();
    let means = neighbour_means(edges, &Vec::from_iter(heights.iter().map(|own| own.map(|own| [own as f32]))));
    let is_like = |(own, mean): (Option<f64>, Option<[f32; 1]>)| {
        own.filter(|own| mean.is_some_and(|[mean]| (own - f64::from(mean)).abs() < SPIKE))
    };
    heights.into_iter().zip(means).map(is_like).collect()
}

/// The same for every vertex: they fade out where nothing is measured.
pub fn faded(edges: &[[usize; 2]], heights: &[Option<f64>]) -> Vec<f64> {
    const RINGS: usize = 4;
    let known = Vec::from_iter(heights.iter().map(|own| own.map(|own| [own as f32])));
    faded_out(edges, &known, RINGS).into_iter().map(|[own]| own.into()).collect()
}
