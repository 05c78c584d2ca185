//! The colours of a template's vertices, from its scan or from a picture of cloth.

use nalgebra::{Vector3, Vector4};
use rayon::prelude::*;

use embercap_core::scene::cloud::bounding_box;
use embercap_core::scene::{Colour, OrientedPoint, Pixel, Point};
use embercap_core::vision::ColourImage;
use embercap_io::scan::TexturedMesh;
use embercap_solve::nearest::OrientedKdTree;

use super::ActorTemplate;

/// The colour at one point of a scan.
struct ColourSample {
    nearest_vertex: usize,
    /// Red, green, blue and 1, multiplied by the area that the sample covers.
    weighted_colour: Vector4<f64>,
}

/// Returns the mean colour of a `scan` around each of some `positions` on it.
pub fn vertex_colours(scan: &TexturedMesh, positions: &[Point]) -> Vec<Option<Colour>> {
    /// The triangles that are sampled at once, which bounds the memory.
    const BATCH_SIZE: usize = 4096;

    let tree = OrientedKdTree::new(
        positions
            .iter()
            .copied()
            .map(OrientedPoint::without_normal)
            .enumerate(),
    );
    let [low, high] = bounding_box(positions).unwrap_or_default();
    let diagonal = (high - low).norm();

    let mut sums = vec![Vector4::<f64>::zeros(); positions.len()];
    let triangles: Vec<usize> = (0..scan.mesh.triangles.len()).collect();
    for batch in triangles.chunks(BATCH_SIZE) {
        let samples: Vec<_> = batch
            .par_iter()
            .map(|&triangle| sample_triangle(scan, triangle, diagonal, &tree))
            .collect();
        for sample in samples.into_iter().flatten() {
            sums[sample.nearest_vertex] += sample.weighted_colour;
        }
    }
    sums.into_iter()
        .map(|sum| (sum.w > 0.0).then(|| (sum.xyz() / sum.w).cast()))
        .collect()
}

/// Samples a triangle's colours on a regular grid, whose spacing is a fixed fraction of the scan's
/// `diagonal`.
fn sample_triangle(
    scan: &TexturedMesh,
    triangle: usize,
    diagonal: f64,
    tree: &OrientedKdTree,
) -> Vec<ColourSample> {
    const SAMPLES_PER_DIAGONAL: f64 = 350.0;
    const MAX_SAMPLES_PER_SIDE: f64 = 40.0;

    let [a, b, c] = scan.mesh.triangles[triangle].map(|vertex| scan.mesh.vertices[vertex]);
    let double_area = (b - a).cross(&(c - a)).norm();
    let side = (double_area.sqrt() * SAMPLES_PER_DIAGONAL / diagonal)
        .clamp(1.0, MAX_SAMPLES_PER_SIDE) as usize;
    let weight = double_area / (side * side) as f64;

    let sample = |index: usize| {
        let [u, v] =
            [index % side, index / side].map(|step| (step as f64 + 1.0 / 3.0) / side as f64);
        // The half of the grid that lies outside the triangle is folded back into it.
        let [u, v] = if u + v > 1.0 {
            [1.0 - u, 1.0 - v]
        } else {
            [u, v]
        };
        let barycentric = [1.0 - u - v, u, v];
        let colour = scan.colour_at(triangle, barycentric.map(|coordinate| coordinate as f32))?;
        let nearest_vertex = tree.nearest_index(&OrientedPoint::without_normal(
            scan.mesh.point_in_triangle(triangle, barycentric),
        ));
        Some(ColourSample {
            nearest_vertex,
            weighted_colour: colour.cast().push(1.0) * weight,
        })
    };
    (0..side * side).filter_map(sample).collect()
}

/// Returns the template's colours, with its clothes tiled with a picture of `cloth` (Habermann et
/// al. 2019, figure 19).
pub fn retexture_clothes(template: &ActorTemplate, cloth: &ColourImage) -> Vec<Colour> {
    /// The width of the picture on the body, in metres.
    const TILE_WIDTH: f64 = 0.6;
    /// The number of samples across the picture that the vertices can resolve.
    const TILE_RESOLUTION: usize = 40;

    let mesh = &template.model.mesh;
    let [full_width, full_height] = cloth.size();
    let tile = cloth.downsample((full_width / TILE_RESOLUTION).clamp(1, full_height));
    let [width, height] = tile.size().map(|side| side as f64);

    let colour = |(vertex, normal): (usize, Vector3<f64>)| {
        if !template.materials[vertex].is_cloth() {
            return template.model.colours[vertex];
        }
        // The picture is projected from whichever of the four sides the vertex faces.
        let position = mesh.vertices[vertex] * width / TILE_WIDTH;
        let faces_front_or_back = normal.y.abs() > normal.x.abs();
        let x = if faces_front_or_back {
            -position.x * normal.y.signum()
        } else {
            position.y * normal.x.signum()
        };
        let pixel = Pixel::new(
            (x + 0.5 * width).rem_euclid(width) - 0.5,
            (-position.z).rem_euclid(height) - 0.5,
        );
        tile.sample(pixel).map(|channel| channel.min(1.0))
    };
    mesh.vertex_normals()
        .into_iter()
        .enumerate()
        .map(colour)
        .collect()
}
