//! Writes PLY as little-endian binary.

use std::path::Path;

use embercap_core::scene::{Colour, Material, Mesh, OrientedPoint};
use embercap_core::{Result, files};

/// The declarations of the bytes that [`encode_colour`] returns.
pub const COLOUR_PROPERTIES: [&str; 3] = ["uchar red", "uchar green", "uchar blue"];

/// Returns the bytes of a whole file. Each vertex's record has x, y and z as floats, followed by
/// the `properties`.
pub fn encode_file(
    comment: &str,
    properties: &[&str],
    records: &[Vec<u8>],
    triangles: &[[usize; 3]],
) -> Vec<u8> {
    let mut header = format!("ply\nformat binary_little_endian 1.0\ncomment {comment}\n");
    header += &format!("element vertex {}\n", records.len());
    for property in ["float x", "float y", "float z"].iter().chain(properties) {
        header += &format!("property {property}\n");
    }
    if !triangles.is_empty() {
        header += &format!(
            "element face {}\nproperty list uchar int vertex_indices\n",
            triangles.len()
        );
    }
    header += "end_header\n";

    let mut bytes = header.into_bytes();
    for record in records {
        bytes.extend(record);
    }
    for triangle in triangles {
        bytes.push(3);
        bytes.extend(
            triangle
                .map(|vertex| (vertex as i32).to_le_bytes())
                .as_flattened(),
        );
    }
    bytes
}

/// Encodes numbers as 32-bit floats.
pub fn encode_floats(numbers: &[f64]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|&number| (number as f32).to_le_bytes())
        .collect()
}

pub fn encode_colour(colour: &Colour) -> [u8; 3] {
    colour.map(|channel| (255.0 * channel + 0.5) as u8).into()
}

/// Writes points with their normals.
pub fn write_cloud(path: &Path, points: &[OrientedPoint]) -> Result<()> {
    write_surface(path, points, &[])
}

/// Writes points with their normals, and triangles between them.
pub fn write_surface(
    path: &Path,
    points: &[OrientedPoint],
    triangles: &[[usize; 3]],
) -> Result<()> {
    let record = |point: &OrientedPoint| {
        encode_floats(&[point.position.coords.as_slice(), point.normal.as_slice()].concat())
    };
    let records: Vec<_> = points.iter().map(record).collect();
    files::write(
        path,
        encode_file(
            "metres",
            &["float nx", "float ny", "float nz"],
            &records,
            triangles,
        ),
    )
}

/// Writes a mesh. `colours` and `materials` each have an entry for each vertex, or are empty.
pub fn write_mesh(
    path: &Path,
    mesh: &Mesh,
    colours: &[Colour],
    materials: &[Material],
) -> Result<()> {
    let mut properties = Vec::new();
    if !colours.is_empty() {
        properties.extend(COLOUR_PROPERTIES);
    }
    if !materials.is_empty() {
        properties.push("uchar non_rigidity");
    }

    let mut records = Vec::with_capacity(mesh.vertices.len());
    for (vertex, position) in mesh.vertices.iter().enumerate() {
        let mut record = encode_floats(position.coords.as_slice());
        if let Some(colour) = colours.get(vertex) {
            record.extend(encode_colour(colour));
        }
        if let Some(&material) = materials.get(vertex) {
            record.push(material as u8);
        }
        records.push(record);
    }
    files::write(
        path,
        encode_file("by embercap", &properties, &records, &mesh.triangles),
    )
}
