//! The colours of a template's vertices, from its scan or from a picture of cloth.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Likeness;
use crate::formats::scan::Scan;
use crate::scene::cloud::bounds;
use crate::scene::{Colour, Mesh, Oriented, Pixel, Point};
use crate::solve::nearest::Nearest;
use crate::vision::ColourImage;

/// The mean colour of a `scan` about each of some `places` on it.
pub fn vertex_colours(scan: &Scan, places: &[Point]) -> Vec<Option<Colour>> {
    /// Samples along the scan's diagonal, and at most along a triangle's side.
    const SAMPLES: [f64; 2] = [350.0, 40.0];
    let (nearest, [low, high]) = (
        Nearest::new(places.iter().copied().map(Oriented::without_normal).enumerate()),
        bounds(places).unwrap_or_default(),
    );
    let samples = |triangle: usize| {
        let [a, b, c] = scan.mesh.triangles[triangle].map(|vertex| scan.mesh.vertices[vertex]);
        let area = (b - a).cross(&(c - a)).norm();
        let steps = (area.sqrt() * SAMPLES[0] / (high - low).norm()).clamp(1.0, SAMPLES[1]) as usize;
        let sample = |index: usize| {
            let [across, up] = [index % steps, index / steps].map(|own| (own as f64 + 1.0 / 3.0) / steps as f64);
            let [across, up] = if across + up > 1.0 { [1.0 - across, 1.0 - up] } else { [across, up] };
            let (weights, share) = ([1.0 - across - up, across, up], area / (steps * steps) as f64);
            let colour = scan.colour(triangle, weights.map(|own| own as f32))?;
            Some((
                nearest.to(&Oriented::without_normal(scan.mesh.point_in(triangle, weights))).0,
                colour.cast().push(1.0) * share,
            ))
        };
        Vec::from_iter((0..steps * steps).filter_map(sample))
    };
    let (mut sums, triangles) =
        (vec![nalgebra::Vector4::<f64>::zeros(); places.len()], Vec::from_iter(0..scan.mesh.triangles.len()));
    for some in triangles.chunks(4096) {
        let samples: Vec<_> = some.par_iter().map(|&triangle| samples(triangle)).collect();
        samples.into_iter().flatten().for_each(|(vertex, weighted)| sums[vertex] += weighted);
    }
    sums.into_iter().map(|sum| (sum.w > 0.0).then(|| (sum.xyz() / sum.w).cast())).collect()
}

/// The template's colours, with its clothes cut from a `cloth` (Habermann et al. 2019, figure 19).
pub fn dressed_in(likeness: &Likeness, cloth: &ColourImage) -> Vec<Colour> {
    /// Metres that the picture is wide, and the samples across it that the vertices can hold.
    const WIDTH: f64 = 0.6;
    const SAMPLES: usize = 40;
    let mesh: &Mesh = &likeness.model.mesh;
    let cloth = cloth.reduced((cloth.size()[0] / SAMPLES).clamp(1, cloth.size()[1]));
    let [width, height] = cloth.size().map(|side| side as f64);
    let colour = |(vertex, normal): (usize, Vector3<f64>)| {
        let place = mesh.vertices[vertex] * width / WIDTH;
        let across =
            if normal.y.abs() > normal.x.abs() { -place.x * normal.y.signum() } else { place.y * normal.x.signum() };
        let pixel = Pixel::new((across + 0.5 * width).rem_euclid(width) - 0.5, (-place.z).rem_euclid(height) - 0.5);
        if likeness.materials[vertex].is_cloth() {
            cloth.sample(pixel).map(|own| own.min(1.0))
        } else {
            likeness.model.colours[vertex]
        }
    };
    mesh.vertex_normals().into_iter().enumerate().map(colour).collect()
}
