//! Screened Poisson surface reconstruction on a regular grid (Kazhdan et al. 2006, Kazhdan and Hoppe 2013).

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::isosurface::{Grid, level_set};
use crate::scene::cloud::bounds;
use crate::scene::{Mesh, Oriented, Point};

/// Each is twice as fine as the last, and starts from its solution.
const LEVELS: i32 = 4;
/// Of conjugate gradients on the finest level. Each coarser one has twice as many.
const ITERATIONS: usize = 16;
/// How firmly the surface is held to the points, against their normals.
const SCREENING: f32 = 1.0;

/// The mean of the points that face alike in each cube with this `side`.
pub fn thinned(points: impl IntoIterator<Item = Oriented>, side: f64) -> Vec<Oriented> {
    let mut cubes = BTreeMap::<[i32; 3], (Vector3<f64>, Vector3<f64>, f64)>::new();
    for Oriented { place, normal } in points {
        let sums = cubes.entry(place.map(|own| (own / side).floor() as i32).into()).or_default();
        if sums.1.dot(&normal) >= 0.0 {
            *sums = (sums.0 + place.coords, sums.1 + normal, sums.2 + 1.0);
        }
    }
    let mean = |(places, normals, count): (Vector3<f64>, Vector3<f64>, f64)| {
        Some(Oriented { place: (places / count).into(), normal: normals.try_normalize(1e-9)? })
    };
    cubes.into_values().filter_map(mean).collect()
}

fn dot(first: &[f32], second: &[f32]) -> f32 {
    let part = |(first, second): (&[f32], &[f32])| first.iter().zip(second).map(|(a, b)| a * b).sum::<f32>();
    first.par_chunks(4096).zip(second.par_chunks(4096)).map(part).collect::<Vec<_>>().iter().sum()
}

/// Brings a `grid` nearer to the indicator function of the `points`, which is 1 inside and 0 on the grid's border.
fn relax(grid: &mut Grid, points: &[Oriented], iterations: usize) {
    let (strides @ [_, row, slab], mut residual, mut samples) =
        (grid.strides(), vec![0.0; grid.values.len()], Vec::new());
    for Oriented { place, normal } in thinned(points.iter().copied(), grid.cell) {
        // A slanted surface crosses more cubes for its area.
        let area = normal.lp_norm(1).recip() as f32;
        for axis in 0..3 {
            for (node, share) in grid.corners(&(place - Vector3::ith(axis, 0.5 * grid.cell))) {
                let fall = normal[axis] as f32 * area * share;
                residual[node] += fall;
                residual[node + strides[axis]] -= fall;
            }
        }
        let corners = grid.corners(&place);
        corners.iter().for_each(|&(node, share)| residual[node] += 0.5 * SCREENING * area * share);
        samples.push((corners, SCREENING * area));
    }
    let apply = |values: &[f32], product: &mut [f32]| {
        let slabs = product.par_chunks_mut(slab).enumerate().skip(1).take(values.len() / slab - 2);
        slabs.for_each(|(z, product)| {
            for (y, product) in product.chunks_mut(row).enumerate().skip(1).take(slab / row - 2) {
                let start = z * slab + y * row;
                let [own, a, b, c, d] =
                    [start, start - row, start + row, start - slab, start + slab].map(|first| &values[first..][..row]);
                for x in 1..row - 1 {
                    product[x] = 6.0 * own[x] - own[x - 1] - own[x + 1] - a[x] - b[x] - c[x] - d[x];
                }
            }
        });
        for (corners, weight) in &samples {
            let pull = weight * corners.iter().map(|&(node, share)| values[node] * share).sum::<f32>();
            corners.iter().for_each(|&(node, share)| product[node] += pull * share);
        }
    };
    let add = |to: &mut [f32], kept: f32, other: &[f32], times: f32| {
        to.iter_mut().zip(other).for_each(|(own, other)| *own = *own * kept + other * times);
    };
    let mut product = vec![0.0; residual.len()];
    apply(&grid.values, &mut product);
    add(&mut residual, 1.0, &product, -1.0);
    let (mut direction, mut size) = (residual.clone(), dot(&residual, &residual));
    for _ in 0..iterations {
        apply(&direction, &mut product);
        let (length, last) = (size / dot(&direction, &product), size);
        if !length.is_normal() {
            break;
        }
        rayon::join(|| add(&mut grid.values, 1.0, &direction, length), || add(&mut residual, 1.0, &product, -length));
        size = dot(&residual, &residual);
        add(&mut direction, size / last, &residual, 1.0);
    }
}

/// The closed surface through some `points`, with details down to a `cell` of so many metres.
pub fn reconstruct(points: &[Oriented], cell: f64) -> Mesh {
    /// Cells between the points and the border, which keeps every point's nodes off it.
    const MARGIN: f64 = 3.0;
    let Some([low, high]) = bounds(points.iter().map(|own| &own.place)) else { return Mesh::default() };
    let finer = |coarse: Option<Grid>, level: i32| {
        let (cell, margin) = (cell * 2f64.powi(level), MARGIN * cell * 2f64.powi(level.max(1)));
        let size = (high - low).map(|own| ((own + 2.0 * margin) / cell) as usize + 2).into();
        let start = |place: &Point| coarse.as_ref().map_or(0.0, |own| own.at(place));
        let mut grid = Grid::new(low - Vector3::repeat(margin), cell, size, start);
        relax(&mut grid, points, ITERATIONS << level);
        Some(grid)
    };
    (0..LEVELS).rev().fold(None, finer).map(|grid| level_set(&grid, 0.5)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sphere_without_its_cap_is_closed_and_round() {
        let point = |index: u32| {
            let (z, bearing) = (f64::from(index) / 10_300.0 - 1.0, f64::from(index) * 2.399_963);
            let normal = (nalgebra::Vector2::new(bearing.cos(), bearing.sin()) * (1.0 - z * z).sqrt()).push(z);
            Oriented { place: (normal * 0.2).into(), normal }
        };
        let mesh = reconstruct(&Vec::from_iter((0..20_000).map(point)), 0.01);
        assert!(mesh.is_closed());
        for (place, normal) in mesh.vertices.iter().zip(mesh.vertex_normals()) {
            let error = (place.coords.norm() - 0.2).abs();
            assert!(error < if place.z < 0.17 { 0.0015 } else { 0.02 } && normal.dot(&place.coords) > 0.1, "{place}");
        }
    }
}
