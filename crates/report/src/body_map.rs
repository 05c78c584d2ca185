//! A heat map on an actor at rest, from the front and from behind.

use image::{Rgb, RgbImage};
use nalgebra::Vector3;

use embercap_core::Result;
use embercap_core::scene::Mesh;
use embercap_core::vision::raster::{ProjectedVertex, interpolate, rasterise};

use crate::canvas::BACKGROUND;
use crate::colours::ColourScale;
use crate::html::Html;
use crate::page::card;

/// The size of one view, in pixels. The page shows it at half that.
const VIEW_WIDTH: usize = 600;
const VIEW_HEIGHT: usize = 880;
/// A point that is on no triangle colours the skin within at least this many metres.
const MIN_SPOT_RADIUS: f64 = 0.05;
/// A spot grows with its point's distance from the skin, up to a distance of this many metres.
const MAX_SKIN_DISTANCE: f64 = 0.1;

/// The skin that is coloured by a vertex that is on no triangle.
struct Spot {
    vertex: usize,
    radius: f64,
}

/// Returns a card with the `mesh` coloured by the `values` of its first vertices.
///
/// The other vertices take the mean of their neighbours, or stay grey. A vertex that is on no
/// triangle, as a marker is, colours the skin about it.
pub fn body_map(
    title: &str,
    note: &str,
    mesh: &Mesh,
    values: &[Option<f64>],
    scale: &ColourScale,
) -> Result<Html> {
    let to_colour = |value| {
        let Rgb(channels) = scale.colour(value);
        Vector3::from(channels.map(f64::from))
    };
    let colours: Vec<Vector3<f64>> = spread_values(mesh, values)
        .into_iter()
        .map(to_colour)
        .collect();
    let picture = render_front_and_back(mesh, &colours);
    Ok(card(
        title,
        note,
        [Html::picture(&picture, title)?, scale.legend()],
    ))
}

/// Returns a value for every vertex, given those of the first ones.
fn spread_values(mesh: &Mesh, values: &[Option<f64>]) -> Vec<Option<f64>> {
    let neighbours = mesh.neighbours();
    let spots = find_spots(mesh, &neighbours, values.len());

    let mean_nearby = |vertex: usize| {
        let covers = |spot: &&Spot| {
            (mesh.vertices[spot.vertex] - mesh.vertices[vertex]).norm() < spot.radius
        };
        let sources = neighbours[vertex]
            .iter()
            .chain(spots.iter().filter(covers).map(|spot| &spot.vertex));
        let nearby: Vec<f64> = sources.filter_map(|&source| *values.get(source)?).collect();
        (!nearby.is_empty()).then(|| nearby.iter().sum::<f64>() / nearby.len() as f64)
    };
    (0..neighbours.len())
        .map(|vertex| {
            values
                .get(vertex)
                .copied()
                .unwrap_or_else(|| mean_nearby(vertex))
        })
        .collect()
}

/// Returns a spot for each of the first `count` vertices that has no neighbours.
fn find_spots(mesh: &Mesh, neighbours: &[Vec<usize>], count: usize) -> Vec<Spot> {
    let is_on_skin = |vertex: &usize| !neighbours[*vertex].is_empty();
    let spot = |vertex: usize| {
        // A keypoint may lie deep inside a limb.
        let skin = (0..neighbours.len()).filter(is_on_skin);
        let distances =
            skin.map(|skin_vertex| (mesh.vertices[skin_vertex] - mesh.vertices[vertex]).norm());
        let skin_distance = distances.fold(MAX_SKIN_DISTANCE, f64::min);
        Spot {
            vertex,
            radius: MIN_SPOT_RADIUS.max(1.3 * skin_distance),
        }
    };
    (0..count)
        .filter(|vertex| !is_on_skin(vertex))
        .map(spot)
        .collect()
}

/// Renders two shaded orthographic views side by side. The `colours` of the vertices run from 0
/// to 255.
fn render_front_and_back(mesh: &Mesh, colours: &[Vector3<f64>]) -> RgbImage {
    let normals = mesh.vertex_normals();
    let min = mesh
        .vertices
        .iter()
        .fold(mesh.vertices[0], |min, vertex| min.inf(vertex));
    let max = mesh
        .vertices
        .iter()
        .fold(mesh.vertices[0], |max, vertex| max.sup(vertex));
    let centre = min.lerp(&max, 0.5);
    let width = VIEW_WIDTH as f64;
    let height = VIEW_HEIGHT as f64;
    let pixels_per_metre = 0.96 * (width / (max.x - min.x)).min(height / (max.z - min.z));

    let mut picture = RgbImage::from_pixel(2 * VIEW_WIDTH as u32, VIEW_HEIGHT as u32, BACKGROUND);
    for (left, direction) in [(0, 1.0), (VIEW_WIDTH, -1.0)] {
        let project = |vertex: usize| {
            let offset = mesh.vertices[vertex] - centre;
            ProjectedVertex {
                x: 0.5 * width + direction * offset.x * pixels_per_metre,
                y: 0.5 * height - offset.z * pixels_per_metre,
                depth: 10.0 + direction * offset.y,
            }
        };
        let triangles: Vec<_> = mesh
            .triangles
            .iter()
            .map(|corners| Some(corners.map(project)))
            .collect();
        let to_light = Vector3::new(-0.3 * direction, -0.85 * direction, 0.43);

        for (index, fragment) in rasterise(&triangles, 0..VIEW_WIDTH, 0..VIEW_HEIGHT)
            .into_iter()
            .enumerate()
        {
            let Some(fragment) = fragment else { continue };
            let x = index % VIEW_WIDTH;
            let y = index / VIEW_WIDTH;
            let corners = mesh.triangles[fragment.triangle as usize];
            let (weights, _) = interpolate(&corners.map(project), x as f64, y as f64);
            let blend = |by_vertex: &[Vector3<f64>]| -> Vector3<f64> {
                (0..3)
                    .map(|corner| by_vertex[corners[corner]] * weights[corner])
                    .sum()
            };

            let shading = 0.6 + 0.4 * blend(&normals).dot(&to_light).max(0.0);
            let colour = (blend(colours) * shading).map(|channel| channel as u8);
            picture.put_pixel((left + x) as u32, y as u32, Rgb(colour.into()));
        }
    }
    picture
}
