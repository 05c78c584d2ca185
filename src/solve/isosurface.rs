//! Values on a grid in space, and the surface on which they have one level (Gibson's surface nets).

use std::collections::HashMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::scene::{Mesh, Point};

pub struct Grid {
    origin: Point,
    /// Metres between nodes.
    pub cell: f64,
    size: [usize; 3],
    /// X runs fastest.
    pub values: Vec<f32>,
}

impl Grid {
    /// The nodes of its border are zero.
    pub fn new(origin: Point, cell: f64, size: [usize; 3], value: impl Fn(&Point) -> f32 + Sync) -> Self {
        let mut values = vec![0.0; size.iter().product()];
        values.par_chunks_mut(size[0]).enumerate().for_each(|(row, values)| {
            let [y, z] = [row % size[1], row / size[1]];
            for x in (1..size[0] - 1).filter(|_| (1..size[1] - 1).contains(&y) && (1..size[2] - 1).contains(&z)) {
                values[x] = value(&(origin + Vector3::new(x, y, z).cast() * cell));
            }
        });
        Self { origin, cell, size, values }
    }

    pub fn strides(&self) -> [usize; 3] {
        [1, self.size[0], self.size[0] * self.size[1]]
    }

    /// The eight nodes about a place, each with its trilinear share.
    #[inline]
    pub fn corners(&self, place: &Point) -> [(usize, f32); 8] {
        let (local, strides) = (((place - self.origin) / self.cell).cast::<f32>(), self.strides());
        let first = [0, 1, 2].map(|axis| (local[axis] as u32 as usize).min(self.size[axis] - 2));
        std::array::from_fn(|corner| {
            (0..3).fold((0, 1.0), |(node, share), axis| {
                let (step, past) = (corner >> axis & 1, local[axis] - first[axis] as u32 as f32);
                (node + (first[axis] + step) * strides[axis], share * if step == 1 { past } else { 1.0 - past })
            })
        })
    }

    pub fn at(&self, place: &Point) -> f32 {
        self.corners(place).iter().map(|&(node, share)| self.values[node] * share).sum()
    }

    fn place(&self, node: usize) -> Point {
        let strides = self.strides();
        self.origin + Vector3::from_fn(|axis, _| (node / strides[axis] % self.size[axis]) as f64) * self.cell
    }
}

/// It faces the lower values, of which the border is. Each cube that it crosses has one vertex.
pub fn level_set(grid: &Grid, level: f32) -> Mesh {
    let (strides, values) = (grid.strides(), &grid.values);
    let (mut mesh, mut numbers, mut counts) = (Mesh::default(), HashMap::new(), Vec::new());
    for axis in 0..3 {
        let [along, first, second] = [0, 1, 2].map(|own| strides[(axis + own) % 3]);
        for node in (0..values.len() - along).filter(|&own| (values[own] > level) != (values[own + along] > level)) {
            let share = f64::from((level - values[node]) / (values[node + along] - values[node]));
            let crossing = grid.place(node).coords + Vector3::ith(axis, share * grid.cell);
            let mut quad = [node - first - second, node - second, node, node - first].map(|cube| {
                let vertex = *numbers.entry(cube).or_insert_with(|| {
                    mesh.vertices.push(Point::origin());
                    counts.push(0.0);
                    counts.len() - 1
                });
                mesh.vertices[vertex] += crossing;
                counts[vertex] += 1.0;
                vertex
            });
            if values[node] <= level {
                quad.reverse();
            }
            mesh.add_face(&quad);
        }
    }
    mesh.vertices.iter_mut().zip(counts).for_each(|(own, count)| *own /= count);
    mesh
}
