//! Writes little-endian binary.

use std::path::Path;

use crate::base::{Result, files};
use crate::scene::{Colour, Material, Mesh, Oriented, Point};

/// The header and the body of a binary file, given the properties of a vertex and their bytes.
pub fn binary(comment: &str, properties: &[&str], vertices: &[Vec<u8>], triangles: &[[usize; 3]]) -> Vec<u8> {
    let properties = String::from_iter(properties.iter().map(|own| format!("property {own}\n")));
    let faces = (!triangles.is_empty())
        .then(|| format!("element face {}\nproperty list uchar int vertex_indices\n", triangles.len()));
    let header = format!(
        "ply\nformat binary_little_endian 1.0\ncomment {comment}\nelement vertex {}\n\
         property float x\nproperty float y\nproperty float z\n{properties}{}end_header\n",
        vertices.len(),
        faces.unwrap_or_default()
    );
    let mut bytes = [header.into_bytes(), vertices.concat()].concat();
    for triangle in triangles {
        bytes.push(3);
        bytes.extend(triangle.map(|vertex| (vertex as i32).to_le_bytes()).as_flattened());
    }
    bytes
}

pub fn floats(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect()
}

pub const COLOUR_PROPERTIES: [&str; 3] = ["uchar red", "uchar green", "uchar blue"];

pub fn colour_bytes(colour: &Colour) -> [u8; 3] {
    colour.map(|channel| (255.0 * channel + 0.5) as u8).into()
}

pub fn write_cloud(path: &Path, points: &[Oriented]) -> Result<()> {
    write_surface(path, points, &[])
}

pub fn write_surface(path: &Path, points: &[Oriented], triangles: &[[usize; 3]]) -> Result<()> {
    let vertex = |own: &Oriented| floats(&[own.place.coords.as_slice(), own.normal.as_slice()].concat());
    let vertices = Vec::from_iter(points.iter().map(vertex));
    files::write(path, binary("metres", &["float nx", "float ny", "float nz"], &vertices, triangles))
}

/// With `colours` and `materials` for each vertex, unless they are empty.
pub fn write_mesh(path: &Path, mesh: &Mesh, colours: &[Colour], materials: &[Material]) -> Result<()> {
    let vertex = |(index, place): (usize, &Point)| {
        let mut bytes = floats(place.coords.as_slice());
        bytes.extend(
            colours.get(index).into_iter().flat_map(colour_bytes).chain(materials.get(index).map(|&own| own as u8)),
        );
        bytes
    };
    let mut properties = Vec::from_iter(COLOUR_PROPERTIES.into_iter().filter(|_| !colours.is_empty()));
    properties.extend(materials.first().map(|_| "uchar non_rigidity"));
    let vertices = Vec::from_iter(mesh.vertices.iter().enumerate().map(vertex));
    files::write(path, binary("by embercap", &properties, &vertices, &mesh.triangles))
}
