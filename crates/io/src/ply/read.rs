//! Reads PLY as text, or as binary of either byte order.

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{Colour, Material, Mesh, OrientedPoint};
use embercap_core::{Error, InFile, Result, files};

use super::header::{PlyElement, PlyEncoding, PlyHeader, PlyProperty, PlyScalar};
use crate::scan::TexturePatch;

/// The scalar properties that are read, each with all its names. A record's values are kept in this
/// order.
const FIELD_NAMES: [&[&str]; 13] = [
    &["x"],
    &["y"],
    &["z"],
    &["nx", "normal_x"],
    &["ny", "normal_y"],
    &["nz", "normal_z"],
    &["red", "diffuse_red", "r"],
    &["green", "diffuse_green", "g"],
    &["blue", "diffuse_blue", "b"],
    &["s", "u", "texture_u"],
    &["t", "v", "texture_v"],
    &["non_rigidity"],
    &["texnumber"],
];
// Where each group starts in `FIELD_NAMES`.
const POSITION: usize = 0;
const NORMAL: usize = 3;
const COLOUR: usize = 6;
const UV: usize = 9;
const MATERIAL: usize = 11;
const TEXTURE: usize = 12;

/// Scanners mark a point as invalid by putting it further from the origin than this, or at NaN.
const MAX_VALID_DISTANCE: f64 = 1e9;

/// The contents of a PLY file, in the file's axes and unit. Faces are cut into triangles.
#[derive(Default)]
pub struct Ply {
    pub mesh: Mesh,
    /// For each vertex; zero where the file has none.
    pub normals: Vec<Vector3<f64>>,
    /// For each vertex, or empty.
    pub colours: Vec<Colour>,
    /// For each vertex, or empty.
    pub materials: Vec<Material>,
    /// For each triangle, or empty.
    pub patches: Vec<TexturePatch>,
    /// The file name of each texture.
    pub texture_files: Vec<String>,
}

impl Ply {
    /// Returns the vertices with unit or zero normals, without those that scanners mark as invalid.
    pub fn point_cloud(&self) -> Vec<OrientedPoint> {
        let points = self.mesh.vertices.iter().zip(&self.normals);
        points
            .filter(|(position, _)| position.coords.norm() < MAX_VALID_DISTANCE)
            .map(|(&position, normal)| {
                let unit_normal = normal
                    .try_normalize(1e-9)
                    .filter(|normal| normal.x.is_finite());
                OrientedPoint {
                    position,
                    normal: unit_normal.unwrap_or_default(),
                }
            })
            .collect()
    }
}

pub fn read_ply(path: &Path) -> Result<Ply> {
    let mut bytes = files::read(path)?;
    let is_utf16 = bytes.starts_with(b"\xff\xfe") || bytes.iter().take(4).any(|&byte| byte == 0);
    if is_utf16 {
        bytes = files::read_text(path)?.into_bytes();
    }
    parse(&bytes).in_file(path)
}

fn parse(bytes: &[u8]) -> Result<Ply> {
    let (header, data) = PlyHeader::parse(bytes)?;
    let mut parser = Parser {
        numbers: NumberReader {
            rest: data,
            encoding: header.encoding,
        },
        ply: Ply {
            texture_files: header.texture_files,
            ..Ply::default()
        },
        vertex_uvs: Vec::new(),
    };
    for element in header
        .elements
        .iter()
        .filter(|element| !element.properties.is_empty())
    {
        parser.read_element(element)?;
    }
    parser.finish()
}

/// Reads the numbers after the header, one by one.
struct NumberReader<'a> {
    rest: &'a [u8],
    encoding: PlyEncoding,
}

fn truncated() -> Error {
    Error::new("is truncated: it holds less than its header states")
}

impl NumberReader<'_> {
    fn read(&mut self, scalar: PlyScalar) -> Result<f64> {
        if self.encoding == PlyEncoding::Text {
            self.read_text()
        } else {
            self.read_binary(scalar)
        }
    }

    fn read_text(&mut self) -> Result<f64> {
        let text = self.rest.trim_ascii_start();
        let length = text
            .iter()
            .position(u8::is_ascii_whitespace)
            .unwrap_or(text.len());
        if length == 0 {
            return Err(truncated());
        }
        self.rest = &text[length..];

        let word = String::from_utf8_lossy(&text[..length]);
        word.parse()
            .map_err(|_| Error::new(format!("\"{word:.40}\" is not a number")))
    }

    fn read_binary(&mut self, scalar: PlyScalar) -> Result<f64> {
        let (bytes, rest) = self
            .rest
            .split_at_checked(scalar.size())
            .ok_or_else(truncated)?;
        self.rest = rest;

        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if self.encoding == PlyEncoding::BigEndian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rev().fold(0, append)
        };
        Ok(match scalar {
            PlyScalar::I8 => (bits as i8).into(),
            PlyScalar::I16 => (bits as i16).into(),
            PlyScalar::I32 => (bits as i32).into(),
            PlyScalar::U8 | PlyScalar::U16 | PlyScalar::U32 => bits as f64,
            PlyScalar::F32 => f32::from_bits(bits as u32).into(),
            PlyScalar::F64 => f64::from_bits(bits),
        })
    }
}

/// Which optional properties the vertices have.
struct VertexLayout {
    /// The value of a channel at full intensity, if there are colours.
    full_intensity: Option<f64>,
    has_uv: bool,
    has_material: bool,
}

impl VertexLayout {
    fn new(properties: &[PlyProperty]) -> Result<Self> {
        let find = |field: usize| {
            properties
                .iter()
                .find(|property| field_of(property) == Some(field))
        };
        if !(POSITION..NORMAL).all(|field| find(field).is_some()) {
            return Err(Error::new("its vertices have no x, y and z"));
        }
        Ok(Self {
            full_intensity: find(COLOUR).map(|red| red.scalar.full_intensity()),
            has_uv: find(UV).is_some(),
            has_material: find(MATERIAL).is_some(),
        })
    }
}

/// Returns a property's index in [`FIELD_NAMES`], if it is one that is read.
fn field_of(property: &PlyProperty) -> Option<usize> {
    FIELD_NAMES
        .iter()
        .position(|names| names.contains(&property.name.as_str()))
}

/// Converts a file's texture coordinates to ours, which have y down.
fn to_uv(numbers: &[f64]) -> [f32; 2] {
    [numbers[0] as f32, 1.0 - numbers[1] as f32]
}

/// Gathers the records of a file.
struct Parser<'a> {
    numbers: NumberReader<'a>,
    ply: Ply,
    /// The texture coordinates of the vertices that have them.
    vertex_uvs: Vec<[f32; 2]>,
}

impl Parser<'_> {
    fn read_element(&mut self, element: &PlyElement) -> Result<()> {
        let fields: Vec<Option<usize>> = element.properties.iter().map(field_of).collect();
        let vertex_layout = if element.name == "vertex" {
            Some(VertexLayout::new(&element.properties)?)
        } else {
            None
        };
        let is_face = element.name == "face";

        for _ in 0..element.count {
            let mut values = [0.0; FIELD_NAMES.len()];
            let mut corner_uvs = Vec::new();
            for (property, &field) in element.properties.iter().zip(&fields) {
                // This is the property's value, or the length of its list.
                let number = self
                    .numbers
                    .read(property.list_length.unwrap_or(property.scalar))?;
                if let Some(field) = field {
                    values[field] = number;
                }
                if property.list_length.is_none() {
                    continue;
                }

                let list = (0..number as usize).map(|_| self.numbers.read(property.scalar));
                let list: Vec<f64> = list.collect::<Result<_>>()?;
                if is_face && property.name.starts_with("vertex_ind") {
                    if let Some(vertex) = list.iter().find(|&&vertex| vertex < 0.0) {
                        return Err(Error::new(format!(
                            "a face has the negative vertex index {vertex}"
                        )));
                    }
                    let vertices: Vec<usize> = list.iter().map(|&vertex| vertex as usize).collect();
                    self.ply.mesh.add_face(&vertices);
                } else if is_face && property.name == "texcoord" {
                    corner_uvs.extend(list.chunks_exact(2).map(to_uv));
                }
            }

            for last in 2..corner_uvs.len() {
                let uvs = [0, last - 1, last].map(|corner| corner_uvs[corner]);
                self.ply.patches.push(TexturePatch {
                    texture: values[TEXTURE] as usize,
                    uvs,
                });
            }
            if let Some(layout) = &vertex_layout {
                self.add_vertex(layout, &values)?;
            }
        }
        Ok(())
    }

    fn add_vertex(
        &mut self,
        layout: &VertexLayout,
        values: &[f64; FIELD_NAMES.len()],
    ) -> Result<()> {
        let vector_at = |field: usize| Vector3::from_row_slice(&values[field..field + 3]);
        self.ply.mesh.vertices.push(vector_at(POSITION).into());
        self.ply.normals.push(vector_at(NORMAL));
        if let Some(full_intensity) = layout.full_intensity {
            self.ply
                .colours
                .push((vector_at(COLOUR) / full_intensity).cast());
        }
        if layout.has_material {
            let number = values[MATERIAL];
            let material = Material::from_class(number as usize).ok_or_else(|| {
                Error::new(format!(
                    "a vertex has the non_rigidity {number}, which is not from 1 to 7"
                ))
            })?;
            self.ply.materials.push(material);
        }
        if layout.has_uv {
            self.vertex_uvs.push(to_uv(&values[UV..]));
        }
        Ok(())
    }

    /// Checks the faces, and drops what only some vertices or faces have. If the faces have no
    /// texture coordinates, it takes those of the vertices.
    fn finish(self) -> Result<Ply> {
        let Self {
            mut ply,
            vertex_uvs,
            ..
        } = self;
        let vertex_count = ply.mesh.vertices.len();
        let triangles = &ply.mesh.triangles;
        if let Some(vertex) = triangles
            .as_flattened()
            .iter()
            .find(|&&vertex| vertex >= vertex_count)
        {
            return Err(Error::new(format!(
                "a face has vertex {vertex}, but there are {vertex_count}"
            )));
        }

        if ply.patches.len() != triangles.len() {
            ply.patches.clear();
            if vertex_uvs.len() == vertex_count {
                let uvs = triangles
                    .iter()
                    .map(|triangle| triangle.map(|vertex| vertex_uvs[vertex]));
                ply.patches
                    .extend(uvs.map(|uvs| TexturePatch { texture: 0, uvs }));
            }
        }
        if ply.colours.len() != vertex_count {
            ply.colours.clear();
        }
        if ply.materials.len() != vertex_count {
            ply.materials.clear();
        }
        Ok(ply)
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Point;

    use super::*;

    /// Returns a file with one vertex and one face.
    fn ply_file(format: &str, data: &[&[u8]]) -> Vec<u8> {
        let header = format!(
            "ply\r\nformat {format} 1.0\r\nelement vertex 1\r\n\
             property double x\r\nproperty short y\r\nproperty float z\r\nproperty uchar nz\r\n\
             element face 1\r\nproperty list uchar uchar vertex_indices\r\nend_header\r\n"
        );
        [header.into_bytes(), data.concat()].concat()
    }

    #[test]
    fn text_and_both_byte_orders_agree_and_a_short_file_is_refused() {
        let normal_and_face = [7, 4, 0, 0, 0, 0];
        let text = ply_file("ascii", &[b"1.5 -2 0.25 7\n4 0 0 0 0\n"]);
        let big_endian = ply_file(
            "binary_big_endian",
            &[
                &1.5f64.to_be_bytes(),
                &(-2i16).to_be_bytes(),
                &0.25f32.to_be_bytes(),
                &normal_and_face,
            ],
        );
        let little_endian = ply_file(
            "binary_little_endian",
            &[
                &1.5f64.to_le_bytes(),
                &(-2i16).to_le_bytes(),
                &0.25f32.to_le_bytes(),
                &normal_and_face,
            ],
        );

        for file in [text, big_endian, little_endian] {
            let ply = parse(&file).unwrap();
            assert_eq!(ply.point_cloud()[0].position, Point::new(1.5, -2.0, 0.25));
            assert_eq!(ply.point_cloud()[0].normal, Vector3::z());
            assert_eq!(ply.mesh.triangles.len(), 2);
            assert!((0..file.len() - 2).all(|length| parse(&file[..length]).is_err()));
        }
    }

    #[test]
    fn a_negative_vertex_index_is_refused() {
        let file = ply_file("ascii", &[b"1.5 -2 0.25 7\n3 0 -1 0\n"]);
        let message = parse(&file).err().unwrap().to_string();
        assert!(message.contains("negative vertex index -1"), "{message}");
    }
}
