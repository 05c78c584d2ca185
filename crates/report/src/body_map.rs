//! A heat map on an actor at rest, from the front and from behind.

use image::{Rgb, RgbImage};
use nalgebra::Vector3;

use embercap_core::Result;
use embercap_core::scene::Mesh;
use embercap_core::vision::raster::{ProjectedVertex, interpolate, rasterise};

use crate::canvas::PAPER;
use crate::colours::Scale;
use crate::html::Html;
use crate::page::card;

/// Of one view, in pixels; the page shows it at half that.
const SIZE: [usize; 2] = [600, 880];

/// `values` are those of the first vertices. The others take after their neighbours, or stay grey. One
/// that is on no triangle, as a marker is, colours the skin about it.
pub fn body_map(title: &str, note: &str, mesh: &Mesh, values: &[Option<f64>], scale: &Scale) -> Result<Html> {
    /// Metres.
    const SPOT: f64 = 0.05;
    let rings = mesh.neighbours();
    let loose: Vec<usize> = (0..values.len()).filter(|&vertex| rings[vertex].is_empty()).collect();
    // A keypoint may lie deep inside a limb.
    let reach = |point: usize| {
        let skin = (0..rings.len()).filter(|&vertex| !rings[vertex].is_empty());
        SPOT.max(1.3 * skin.map(|vertex| (mesh.vertices[vertex] - mesh.vertices[point]).norm()).fold(0.1, f64::min))
    };
    let reaches = Vec::from_iter(loose.iter().map(|&point| reach(point)));
    let of_vertex = |(vertex, neighbours): (usize, &Vec<usize>)| {
        let above = loose
            .iter()
            .zip(&reaches)
            .filter(|own| (mesh.vertices[*own.0] - mesh.vertices[vertex]).norm() < *own.1)
            .map(|own| own.0);
        let near: Vec<f64> = neighbours.iter().chain(above).filter_map(|&other| *values.get(other)?).collect();
        let value = values
            .get(vertex)
            .copied()
            .unwrap_or((!near.is_empty()).then(|| near.iter().sum::<f64>() / near.len() as f64));
        Vector3::from(scale.colour(value).0.map(f64::from))
    };
    let (colours, normals) = (Vec::from_iter(rings.iter().enumerate().map(of_vertex)), mesh.vertex_normals());
    let (low, high) = mesh
        .vertices
        .iter()
        .fold((mesh.vertices[0], mesh.vertices[0]), |(low, high), vertex| (low.inf(vertex), high.sup(vertex)));
    let (middle, [width, height]) = (low.lerp(&high, 0.5), SIZE.map(|side| side as f64));
    let zoom = 0.96 * (width / (high.x - low.x)).min(height / (high.z - low.z));
    let mut picture = RgbImage::from_pixel(2 * SIZE[0] as u32, SIZE[1] as u32, PAPER);
    for (view, side) in [(0, 1.0), (1, -1.0)] {
        let project = |vertex: usize| {
            let place = mesh.vertices[vertex] - middle;
            ProjectedVertex {
                x: 0.5 * width + side * place.x * zoom,
                y: 0.5 * height - place.z * zoom,
                depth: 10.0 + side * place.y,
            }
        };
        let (triangles, lamp) = (
            Vec::from_iter(mesh.triangles.iter().map(|corners| Some(corners.map(project)))),
            Vector3::new(-0.3 * side, -0.85 * side, 0.43),
        );
        for (index, fragment) in rasterise(&triangles, 0..SIZE[0], 0..SIZE[1]).into_iter().enumerate() {
            let Some(triangle) = fragment.map(|fragment| fragment.triangle as usize) else { continue };
            let (x, y, corners) = (index % SIZE[0], index / SIZE[0], mesh.triangles[triangle]);
            let weights = interpolate(&corners.map(project), x as f64, y as f64).0;
            let mixed = |values: &[Vector3<f64>]| {
                (0..3).map(|corner| values[corners[corner]] * weights[corner]).sum::<Vector3<f64>>()
            };
            let colour = mixed(&colours) * (0.6 + 0.4 * mixed(&normals).dot(&lamp).max(0.0));
            picture.put_pixel((view * SIZE[0] + x) as u32, y as u32, Rgb(colour.map(|channel| channel as u8).into()));
        }
    }
    Ok(card(title, note, [Html::picture(&picture, title)?, scale.legend()]))
}
