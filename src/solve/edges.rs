//! A mesh's edges, and values that spread along them.

use crate::scene::{Colour, Mesh};

/// What a vertex looks like that no camera has seen, when nothing near it has been seen either.
const CLAY: f32 = 0.6;

/// The sides of a mesh. Each vertex of a border is also joined to the nearest vertex of another piece, if one is near.
pub fn edges_of(mesh: &Mesh) -> Vec<[usize; 2]> {
    /// Metres.
    const LONGEST_STITCH: f64 = 0.035;
    let (rings, around, pieces) = (mesh.neighbours(), mesh.triangles_at(), mesh.pieces());
    let stitch = |vertex: usize| {
        let square = |other: usize| (mesh.vertices[other] - mesh.vertices[vertex]).norm_squared();
        let others =
            (0..rings.len()).filter(|&other| pieces[other] != pieces[vertex] && square(other) < LONGEST_STITCH.powi(2));
        others.min_by(|&a, &b| square(a).total_cmp(&square(b))).map(|other| [vertex, other])
    };
    let sides = rings
        .iter()
        .enumerate()
        .flat_map(|(own, ring)| ring.iter().filter(move |other| **other > own).map(move |&other| [own, other]));
    sides.chain((0..rings.len()).filter(|&own| rings[own].len() != around[own].len()).filter_map(stitch)).collect()
}

/// For each of some `values`, the mean of its neighbours' that are `Some`.
pub fn neighbour_means<const N: usize>(edges: &[[usize; 2]], values: &[Option<[f32; N]>]) -> Vec<Option<[f32; N]>> {
    let mut sums = vec![([0.0; N], 0.0); values.len()];
    for [own, other] in edges.iter().flat_map(|&[a, b]| [[a, b], [b, a]]) {
        if let Some(value) = &values[other] {
            sums[own].0.iter_mut().zip(value).for_each(|(sum, value)| *sum += value);
            sums[own].1 += 1.0;
        }
    }
    sums.into_iter().map(|(sum, count)| (count > 0.0).then(|| sum.map(|own| own / count))).collect()
}

/// Some `values` with their gaps closed from the edges inwards, for so many `rings` of vertices.
pub fn spread_out<const N: usize>(
    edges: &[[usize; 2]],
    values: &[Option<[f32; N]>],
    rings: usize,
) -> Vec<Option<[f32; N]>> {
    relaxed(edges, values, values.to_vec(), if values.contains(&None) { rings } else { 0 })
}

/// Some `values` that fade to zero in their gaps, over so many `rings` of vertices.
pub fn faded_out<const N: usize>(edges: &[[usize; 2]], values: &[Option<[f32; N]>], rings: usize) -> Vec<[f32; N]> {
    let start = values.iter().map(|own| own.or(Some([0.0; N]))).collect();
    relaxed(edges, values, start, rings).into_iter().map(|own| own.unwrap_or([0.0; N])).collect()
}

/// In each round, a vertex that is not `held` takes the mean of its neighbours.
fn relaxed<const N: usize>(
    edges: &[[usize; 2]],
    held: &[Option<[f32; N]>],
    start: Vec<Option<[f32; N]>>,
    rounds: usize,
) -> Vec<Option<[f32; N]>> {
    (0..rounds)
        .fold(start, |all, _| held.iter().zip(neighbour_means(edges, &all)).map(|(own, mean)| own.or(mean)).collect())
}

/// A colour for every vertex, from those that have one.
pub fn filled_colours(edges: &[[usize; 2]], colours: &[Option<Colour>]) -> Vec<Colour> {
    /// Rings of vertices; the back of a skirt is reached.
    const REACH: usize = 60;
    let filled = spread_out(edges, &Vec::from_iter(colours.iter().map(|own| own.map(<[f32; 3]>::from))), REACH);
    filled
        .into_iter()
        .map(|own| own.map_or(Colour::repeat(CLAY), Colour::from).map(|own| own.clamp(0.0, 1.0)))
        .collect()
}
