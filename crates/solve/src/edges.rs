//! A mesh's edges, and values that diffuse along them.

use embercap_core::scene::{Colour, Mesh};

/// The grey of a vertex that no camera has seen, when nothing near it has been seen either.
const UNSEEN_GREY: f32 = 0.6;

/// Returns the edges of a mesh. Each vertex of a border is also joined to the nearest vertex of
/// another connected component, if one is near.
pub fn stitched_edges(mesh: &Mesh) -> Vec<[usize; 2]> {
    /// In metres.
    const MAX_STITCH_LENGTH: f64 = 0.035;

    let neighbours = mesh.neighbours();
    let mut edges = Vec::new();
    for (vertex, ring) in neighbours.iter().enumerate() {
        edges.extend(
            ring.iter()
                .filter(|&&neighbour| neighbour > vertex)
                .map(|&neighbour| [vertex, neighbour]),
        );
    }

    let triangles_at = mesh.vertex_triangles();
    let components = mesh.connected_components();
    let is_on_border = |&vertex: &usize| neighbours[vertex].len() != triangles_at[vertex].len();
    let stitch = |from: usize| {
        let squared_distance = |to: usize| (mesh.vertices[to] - mesh.vertices[from]).norm_squared();
        let nearest = (0..neighbours.len())
            .filter(|&to| {
                components[to] != components[from]
                    && squared_distance(to) < MAX_STITCH_LENGTH.powi(2)
            })
            .min_by(|&left, &right| squared_distance(left).total_cmp(&squared_distance(right)))?;
        Some([from, nearest])
    };
    edges.extend(
        (0..neighbours.len())
            .filter(is_on_border)
            .filter_map(stitch),
    );
    edges
}

/// Returns for each vertex the mean of its neighbours' `values`, among those that have one.
pub fn neighbour_means<const N: usize>(
    edges: &[[usize; 2]],
    values: &[Option<[f32; N]>],
) -> Vec<Option<[f32; N]>> {
    #[derive(Clone)]
    struct Total<const N: usize> {
        sums: [f32; N],
        count: f32,
    }

    let mut totals = vec![
        Total {
            sums: [0.0; N],
            count: 0.0
        };
        values.len()
    ];
    for [vertex, neighbour] in edges
        .iter()
        .flat_map(|&[from, to]| [[from, to], [to, from]])
    {
        if let Some(channels) = &values[neighbour] {
            let total = &mut totals[vertex];
            for (sum, channel) in total.sums.iter_mut().zip(channels) {
                *sum += channel;
            }
            total.count += 1.0;
        }
    }
    totals
        .into_iter()
        .map(|Total { sums, count }| (count > 0.0).then(|| sums.map(|sum| sum / count)))
        .collect()
}

/// Fills the gaps in some `values` from their borders inwards, for so many `rings` of vertices.
pub fn diffuse_into_gaps<const N: usize>(
    edges: &[[usize; 2]],
    values: &[Option<[f32; N]>],
    rings: usize,
) -> Vec<Option<[f32; N]>> {
    let iterations = if values.contains(&None) { rings } else { 0 };
    diffuse(edges, values, values.to_vec(), iterations)
}

/// Fills the gaps in some `values` so that they fade to zero over so many `rings` of vertices.
pub fn fade_into_gaps<const N: usize>(
    edges: &[[usize; 2]],
    values: &[Option<[f32; N]>],
    rings: usize,
) -> Vec<[f32; N]> {
    let zero_in_gaps = values
        .iter()
        .map(|value| value.or(Some([0.0; N])))
        .collect();
    diffuse(edges, values, zero_in_gaps, rings)
        .into_iter()
        .map(|value| value.unwrap_or([0.0; N]))
        .collect()
}

/// In each iteration, gives every vertex without a `fixed` value the mean of its neighbours'
/// `values`.
fn diffuse<const N: usize>(
    edges: &[[usize; 2]],
    fixed: &[Option<[f32; N]>],
    mut values: Vec<Option<[f32; N]>>,
    iterations: usize,
) -> Vec<Option<[f32; N]>> {
    for _ in 0..iterations {
        values = fixed
            .iter()
            .zip(neighbour_means(edges, &values))
            .map(|(fixed, mean)| fixed.or(mean))
            .collect();
    }
    values
}

/// Returns a colour for every vertex, from those that have one.
pub fn fill_colours(edges: &[[usize; 2]], colours: &[Option<Colour>]) -> Vec<Colour> {
    /// Enough rings of vertices to get to the back of a skirt.
    const RINGS: usize = 60;

    let known: Vec<_> = colours
        .iter()
        .map(|colour| colour.map(<[f32; 3]>::from))
        .collect();
    diffuse_into_gaps(edges, &known, RINGS)
        .into_iter()
        .map(|channels| channels.map_or(Colour::repeat(UNSEEN_GREY), Colour::from))
        .map(|colour| colour.map(|channel| channel.clamp(0.0, 1.0)))
        .collect()
}
