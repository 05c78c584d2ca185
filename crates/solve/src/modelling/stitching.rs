//! The boundaries of meshes, and the triangles that join two of them.

use std::collections::{BTreeMap, HashSet, VecDeque};

use embercap_core::body::nearest_index;
use embercap_core::scene::{Mesh, Point};

/// Returns the edges that have a triangle on one side only, in that triangle's direction.
pub fn boundary_edges(mesh: &Mesh) -> Vec<[usize; 2]> {
    let edges: HashSet<[usize; 2]> = mesh.half_edges().collect();
    mesh.half_edges()
        .filter(|&[from, to]| !edges.contains(&[to, from]))
        .collect()
}

/// Returns the vertices of the longest loop among some directed `edges`, or none if there is no
/// loop.
pub fn longest_loop(edges: &[[usize; 2]], positions: &[Point]) -> Vec<usize> {
    let mut successors: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for &[from, to] in edges {
        successors.entry(from).or_default().push(to);
    }

    let mut longest = Vec::new();
    let mut max_length = 0.0;
    for &[start, _] in edges {
        // Each edge is followed only once.
        let next_vertex = |vertex: &usize| successors.get_mut(vertex)?.pop();
        let mut path: Vec<usize> = std::iter::successors(Some(start), next_vertex).collect();
        let length: f64 = path
            .array_windows()
            .map(|&[from, to]| (positions[from] - positions[to]).norm())
            .sum();
        let end = path.pop();
        if end == Some(start) && length > max_length {
            longest = path;
            max_length = length;
        }
    }
    longest
}

/// Returns, for each vertex, the fewest edges that lead to it from one of the `seeds` without
/// passing a `blocked` vertex.
pub fn edge_distances(
    mesh: &Mesh,
    seeds: &[usize],
    blocked: &HashSet<usize>,
) -> Vec<Option<usize>> {
    let neighbours = mesh.neighbours();
    let mut distances = vec![None; mesh.vertices.len()];
    let mut queue: VecDeque<_> = seeds.iter().map(|&seed| (seed, 0)).collect();
    while let Some((vertex, distance)) = queue.pop_front() {
        if distances[vertex].is_none() && !blocked.contains(&vertex) {
            distances[vertex] = Some(distance);
            queue.extend(
                neighbours[vertex]
                    .iter()
                    .map(|&neighbour| (neighbour, distance + 1)),
            );
        }
    }
    distances
}

/// Returns a band of triangles between two loops that face each other, each as [`longest_loop`]
/// gives it.
pub fn stitch_loops(first: &[usize], second: &[usize], positions: &[Point]) -> Vec<[usize; 3]> {
    // Both loops must run the same way, and start close together.
    let mut second: Vec<usize> = second.iter().rev().copied().collect();
    let start = nearest_index(
        second.iter().map(|&vertex| &positions[vertex]),
        &positions[first[0]],
    );
    second.rotate_left(start);

    let distance = |from: usize, to: usize| (positions[from] - positions[to]).norm();
    let mut band = Vec::new();
    let mut i = 0;
    let mut j = 0;
    while i < first.len() || j < second.len() {
        let on_first = first[i % first.len()];
        let next_on_first = first[(i + 1) % first.len()];
        let on_second = second[j % second.len()];
        let next_on_second = second[(j + 1) % second.len()];

        // Advance along the loop that gives the shorter diagonal.
        let is_first_shorter =
            distance(next_on_first, on_second) < distance(next_on_second, on_first);
        if j == second.len() || (i < first.len() && is_first_shorter) {
            band.push([next_on_first, on_first, on_second]);
            i += 1;
        } else {
            band.push([on_second, next_on_second, on_first]);
            j += 1;
        }
    }
    band
}
