//! Screened Poisson surface reconstruction on a regular grid (Kazhdan et al. 2006, Kazhdan and
//! Hoppe 2013).

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::cloud::bounding_box;
use embercap_core::scene::{Mesh, OrientedPoint, Point};

use crate::conjugate_gradient::{self, LinearOperator};
use crate::isosurface::{NodeWeight, ScalarGrid, extract_isosurface};

/// The number of grids. Each is twice as fine as the last, and starts from its solution.
const LEVELS: i32 = 4;
/// The iterations of conjugate gradients on the finest level. Each coarser one has twice as many.
const FINEST_ITERATIONS: usize = 16;
/// How firmly the surface is held to the points, against their normals.
const SCREENING_WEIGHT: f32 = 1.0;
/// The indicator function's value on the surface.
const SURFACE_LEVEL: f32 = 0.5;

/// Returns one point for each voxel with a side of `voxel_size` metres: the mean of those in it
/// that face alike.
pub fn voxel_downsample(
    points: impl IntoIterator<Item = OrientedPoint>,
    voxel_size: f64,
) -> Vec<OrientedPoint> {
    #[derive(Default)]
    struct Sums {
        position: Vector3<f64>,
        normal: Vector3<f64>,
        count: f64,
    }

    let mut voxels = BTreeMap::<[i32; 3], Sums>::new();
    for point in points {
        let voxel = point
            .position
            .map(|metres| (metres / voxel_size).floor() as i32);
        let sums = voxels.entry(voxel.into()).or_default();
        if sums.normal.dot(&point.normal) >= 0.0 {
            sums.position += point.position.coords;
            sums.normal += point.normal;
            sums.count += 1.0;
        }
    }

    let mean = |sums: Sums| {
        Some(OrientedPoint {
            position: (sums.position / sums.count).into(),
            normal: sums.normal.try_normalize(1e-9)?,
        })
    };
    voxels.into_values().filter_map(mean).collect()
}

/// A point at which the indicator function is held to the surface's level.
struct ScreeningSample {
    corners: [NodeWeight; 8],
    weight: f32,
}

/// The Laplacian of a grid's inner nodes, plus the screening term.
struct ScreenedLaplacian {
    /// The nodes between neighbours along Y.
    row_stride: usize,
    /// The nodes between neighbours along Z.
    slab_stride: usize,
    samples: Vec<ScreeningSample>,
}

impl LinearOperator for ScreenedLaplacian {
    type Scalar = f32;
    type Element = f32;

    const UPDATES_IN_PARALLEL: bool = true;

    /// Leaves the border of `product` as it is, which is zero.
    fn multiply(&mut self, values: &[f32], product: &mut [f32]) {
        let Self {
            row_stride,
            slab_stride,
            ..
        } = *self;
        let inner_slabs = product
            .par_chunks_mut(slab_stride)
            .enumerate()
            .skip(1)
            .take(values.len() / slab_stride - 2);
        inner_slabs.for_each(|(z, slab)| {
            for (y, row) in slab
                .chunks_mut(row_stride)
                .enumerate()
                .skip(1)
                .take(slab_stride / row_stride - 2)
            {
                let start = z * slab_stride + y * row_stride;
                let [centre, front, back, below, above] = [
                    start,
                    start - row_stride,
                    start + row_stride,
                    start - slab_stride,
                    start + slab_stride,
                ]
                .map(|first| &values[first..][..row_stride]);
                for x in 1..row_stride - 1 {
                    row[x] = 6.0 * centre[x]
                        - centre[x - 1]
                        - centre[x + 1]
                        - front[x]
                        - back[x]
                        - below[x]
                        - above[x];
                }
            }
        });

        for ScreeningSample { corners, weight } in &self.samples {
            let weighted_value = weight
                * corners
                    .iter()
                    .map(|corner| values[corner.node] * corner.weight)
                    .sum::<f32>();
            for corner in corners {
                product[corner.node] += weighted_value * corner.weight;
            }
        }
    }

    /// Sums chunks of a fixed length, so that the result does not depend on the number of threads.
    fn dot(first: &[f32], second: &[f32]) -> f32 {
        const CHUNK: usize = 4096;
        let chunk_dot = |(first, second): (&[f32], &[f32])| {
            first
                .iter()
                .zip(second)
                .map(|(first, second)| first * second)
                .sum::<f32>()
        };
        let sums: Vec<f32> = first
            .par_chunks(CHUNK)
            .zip(second.par_chunks(CHUNK))
            .map(chunk_dot)
            .collect();
        sums.iter().sum()
    }

    fn is_degenerate_step(step_length: f32) -> bool {
        !step_length.is_normal()
    }
}

/// Returns the matrix and the right-hand side of the screened Poisson equation on a `grid`.
fn build_equations(grid: &ScalarGrid, points: &[OrientedPoint]) -> (ScreenedLaplacian, Vec<f32>) {
    let strides = grid.strides();
    let mut right_side = vec![0.0; grid.values.len()];
    let mut samples = Vec::new();
    for point in voxel_downsample(points.iter().copied(), grid.spacing) {
        // A slanted surface crosses more voxels for its area.
        let area = point.normal.lp_norm(1).recip() as f32;
        for axis in 0..3 {
            // A difference between two nodes lies halfway from one to the next.
            for corner in grid.corners(&(point.position - Vector3::ith(axis, 0.5 * grid.spacing))) {
                let flux = point.normal[axis] as f32 * area * corner.weight;
                right_side[corner.node] += flux;
                right_side[corner.node + strides[axis]] -= flux;
            }
        }

        let corners = grid.corners(&point.position);
        for corner in &corners {
            right_side[corner.node] += SURFACE_LEVEL * SCREENING_WEIGHT * area * corner.weight;
        }
        samples.push(ScreeningSample {
            corners,
            weight: SCREENING_WEIGHT * area,
        });
    }
    (
        ScreenedLaplacian {
            row_stride: strides[1],
            slab_stride: strides[2],
            samples,
        },
        right_side,
    )
}

/// Brings a `grid` nearer to the indicator function of the `points`, which is 1 inside and 0 on the
/// grid's border.
fn refine_indicator(grid: &mut ScalarGrid, points: &[OrientedPoint], iterations: usize) {
    let (mut operator, mut residual) = build_equations(grid, points);
    let mut product = vec![0.0; residual.len()];
    operator.multiply(&grid.values, &mut product);
    for (residual, product) in residual.iter_mut().zip(product) {
        *residual -= product;
    }
    conjugate_gradient::solve(&mut operator, &mut grid.values, residual, iterations);
}

/// Returns the closed surface through some `points`, with details down to `resolution` metres.
pub fn reconstruct_surface(points: &[OrientedPoint], resolution: f64) -> Mesh {
    /// The cells between the points and the border, which keep every point's nodes off it.
    const MARGIN_CELLS: f64 = 3.0;

    let Some([low, high]) = bounding_box(points.iter().map(|point| &point.position)) else {
        return Mesh::default();
    };
    let mut solved: Option<ScalarGrid> = None;
    for level in (0..LEVELS).rev() {
        let spacing = resolution * 2f64.powi(level);
        let margin = MARGIN_CELLS * resolution * 2f64.powi(level.max(1));
        let size = (high - low)
            .map(|extent| ((extent + 2.0 * margin) / spacing) as usize + 2)
            .into();
        let initial_value = |position: &Point| {
            solved
                .as_ref()
                .map_or(0.0, |coarse| coarse.interpolate(position))
        };
        let mut grid = ScalarGrid::new(low - Vector3::repeat(margin), spacing, size, initial_value);
        refine_indicator(&mut grid, points, FINEST_ITERATIONS << level);
        solved = Some(grid);
    }
    solved
        .map(|grid| extract_isosurface(&grid, SURFACE_LEVEL))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;

    #[test]
    fn a_sphere_without_its_cap_is_closed_and_round() {
        const GOLDEN_ANGLE: f64 = 2.399_963;
        let point_on_sphere = |index: u32| {
            let z = f64::from(index) / 10_300.0 - 1.0;
            let azimuth = f64::from(index) * GOLDEN_ANGLE;
            let normal =
                (Vector2::new(azimuth.cos(), azimuth.sin()) * (1.0 - z * z).sqrt()).push(z);
            OrientedPoint {
                position: (normal * 0.2).into(),
                normal,
            }
        };
        let points: Vec<_> = (0..20_000).map(point_on_sphere).collect();

        let mesh = reconstruct_surface(&points, 0.01);

        assert!(mesh.is_closed());
        for (vertex, normal) in mesh.vertices.iter().zip(mesh.vertex_normals()) {
            let tolerance = if vertex.z < 0.17 { 0.0015 } else { 0.02 };
            assert!((vertex.coords.norm() - 0.2).abs() < tolerance, "{vertex}");
            assert!(normal.dot(&vertex.coords) > 0.1, "{vertex}");
        }
    }
}
