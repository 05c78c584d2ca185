//! Values on a grid in space, and the surface on which they have one level (Gibson's surface nets).

use std::collections::HashMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::{Mesh, Point};

/// A number at each node of a regular grid in space.
pub struct ScalarGrid {
    origin: Point,
    /// The metres between nodes.
    pub spacing: f64,
    size: [usize; 3],
    /// X runs fastest.
    pub values: Vec<f32>,
}

/// A node of a grid, with its weight in a trilinear interpolation.
#[derive(Clone, Copy)]
pub struct NodeWeight {
    pub node: usize,
    pub weight: f32,
}

impl ScalarGrid {
    /// Samples a function at the inner nodes. Those of the border are zero.
    pub fn new(
        origin: Point,
        spacing: f64,
        size: [usize; 3],
        value_at: impl Fn(&Point) -> f32 + Sync,
    ) -> Self {
        let mut values = vec![0.0; size.iter().product()];
        values
            .par_chunks_mut(size[0])
            .enumerate()
            .for_each(|(index, row)| {
                let y = index % size[1];
                let z = index / size[1];
                if (1..size[1] - 1).contains(&y) && (1..size[2] - 1).contains(&z) {
                    for (x, value) in row.iter_mut().enumerate().take(size[0] - 1).skip(1) {
                        *value = value_at(&(origin + Vector3::new(x, y, z).cast() * spacing));
                    }
                }
            });
        Self {
            origin,
            spacing,
            size,
            values,
        }
    }

    /// Returns how far apart in `values` neighbours are along X, Y and Z.
    #[inline]
    pub fn strides(&self) -> [usize; 3] {
        [1, self.size[0], self.size[0] * self.size[1]]
    }

    /// Returns the eight nodes about a `position`.
    #[inline]
    pub fn corners(&self, position: &Point) -> [NodeWeight; 8] {
        let local = ((position - self.origin) / self.spacing).cast::<f32>();
        let strides = self.strides();
        let cell = [0, 1, 2].map(|axis| (local[axis] as u32 as usize).min(self.size[axis] - 2));
        std::array::from_fn(|corner| {
            let mut node = 0;
            let mut weight = 1.0;
            for axis in 0..3 {
                let step = corner >> axis & 1;
                let fraction = local[axis] - cell[axis] as u32 as f32;
                node += (cell[axis] + step) * strides[axis];
                weight *= if step == 1 { fraction } else { 1.0 - fraction };
            }
            NodeWeight { node, weight }
        })
    }

    /// Returns the trilinear interpolation at a `position`.
    #[inline]
    pub fn interpolate(&self, position: &Point) -> f32 {
        self.corners(position)
            .iter()
            .map(|corner| self.values[corner.node] * corner.weight)
            .sum()
    }

    fn node_position(&self, node: usize) -> Point {
        let strides = self.strides();
        self.origin
            + Vector3::from_fn(|axis, _| (node / strides[axis] % self.size[axis]) as f64)
                * self.spacing
    }
}

/// Returns the surface on which a `grid` has a `level`. It faces the lower values, which must
/// include the border. Each cell that it crosses has one vertex, at the mean of the crossings on
/// the cell's edges.
pub fn extract_isosurface(grid: &ScalarGrid, level: f32) -> Mesh {
    let strides = grid.strides();
    let values = &grid.values;
    let mut mesh = Mesh::default();
    let mut vertex_of_cell = HashMap::new();
    let mut crossing_counts = Vec::new();

    for axis in 0..3 {
        let [along, first, second] = [0, 1, 2].map(|offset| strides[(axis + offset) % 3]);
        let is_crossed = |&node: &usize| (values[node] > level) != (values[node + along] > level);
        for node in (0..values.len() - along).filter(is_crossed) {
            let fraction =
                f64::from((level - values[node]) / (values[node + along] - values[node]));
            let crossing =
                grid.node_position(node).coords + Vector3::ith(axis, fraction * grid.spacing);

            let cells_around_edge = [node - first - second, node - second, node, node - first];
            let mut quad = cells_around_edge.map(|cell| {
                *vertex_of_cell.entry(cell).or_insert_with(|| {
                    mesh.vertices.push(Point::origin());
                    crossing_counts.push(0.0);
                    crossing_counts.len() - 1
                })
            });
            for vertex in quad {
                mesh.vertices[vertex] += crossing;
                crossing_counts[vertex] += 1.0;
            }
            if values[node] <= level {
                quad.reverse();
            }
            mesh.add_face(&quad);
        }
    }

    for (vertex, count) in mesh.vertices.iter_mut().zip(crossing_counts) {
        *vertex /= count;
    }
    mesh
}
