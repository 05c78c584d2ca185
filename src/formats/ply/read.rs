//! Reads text, or binary of either byte order.

use std::path::Path;

use nalgebra::Vector3;

use crate::base::{Error, InFile, Result, files};
use crate::scene::{Colour, Material, Mesh, Oriented, Point};

/// The types of numbers, each by its two names, with its bytes.
const KINDS: [(&str, &str, usize); 8] = [
    ("char", "int8", 1),
    ("uchar", "uint8", 1),
    ("short", "int16", 2),
    ("ushort", "uint16", 2),
    ("int", "int32", 4),
    ("uint", "uint32", 4),
    ("float", "float32", 4),
    ("double", "float64", 8),
];

/// The properties that are read, each by all its names.
const SLOTS: [&str; 13] = [
    "x",
    "y",
    "z",
    "nx normal_x",
    "ny normal_y",
    "nz normal_z",
    "red diffuse_red r",
    "green diffuse_green g",
    "blue diffuse_blue b",
    "s u texture_u",
    "t v texture_v",
    "non_rigidity",
    "texnumber",
];
const RED: usize = 6;
const TEXEL: usize = 9;
const MATERIAL: usize = 11;
const TEXTURE: usize = 12;

#[derive(Default)]
pub struct Ply {
    pub mesh: Mesh,
    /// For each vertex; zero where the file has none.
    pub normals: Vec<Vector3<f64>>,
    /// For each vertex, or empty.
    pub colours: Vec<Colour>,
    /// The same.
    pub materials: Vec<Material>,
    /// For each triangle, or empty: its texture, and its corners there, with y down.
    pub patches: Vec<(usize, [[f32; 2]; 3])>,
    /// The names of their files.
    pub textures: Vec<String>,
}

impl Ply {
    /// Drops what only some vertices or faces have, and takes the patches from the vertices' `texels` if there are any.
    fn checked(mut self, texels: &[[f32; 2]]) -> Result<Self> {
        let (count, triangles) = (self.normals.len(), &self.mesh.triangles);
        if let Some(vertex) = triangles.as_flattened().iter().find(|&&vertex| vertex >= count) {
            return Err(Error::new(format!("a face has vertex {vertex}, but there are {count}")));
        }
        if self.patches.len() != triangles.len() {
            self.patches =
                triangles.iter().filter(|_| texels.len() == count).map(|own| (0, own.map(|own| texels[own]))).collect();
        }
        self.colours.truncate(if self.colours.len() == count { count } else { 0 });
        self.materials.truncate(if self.materials.len() == count { count } else { 0 });
        Ok(self)
    }

    /// Without the points that scanners mark as invalid.
    pub fn cloud(&self) -> Vec<Oriented> {
        let points = self.mesh.vertices.iter().zip(&self.normals).filter(|own| own.0.coords.norm() < 1e9);
        points
            .map(|(&place, normal)| Oriented {
                place,
                normal: normal.try_normalize(1e-9).filter(|own| own.x.is_finite()).unwrap_or_default(),
            })
            .collect()
    }
}

struct Property {
    name: String,
    kind: usize,
    /// The kind of a list's length.
    count: Option<usize>,
}

/// The numbers after the header.
struct Numbers<'a> {
    rest: &'a [u8],
    /// `None` for text.
    is_big_endian: Option<bool>,
}

impl Numbers<'_> {
    fn next(&mut self, kind: usize) -> Result<f64> {
        let truncated = || Error::new("is truncated: it holds less than its header states");
        let Some(is_big_endian) = self.is_big_endian else {
            let text = self.rest.trim_ascii_start();
            let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
            let word = String::from_utf8_lossy(word);
            self.rest = rest;
            return word.parse().map_err(|_| {
                if word.is_empty() { truncated() } else { Error::new(format!("\"{word:.40}\" is not a number")) }
            });
        };
        let (own, rest) = self.rest.split_at_checked(KINDS[kind].2).ok_or_else(truncated)?;
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if is_big_endian { own.iter().fold(0, append) } else { own.iter().rev().fold(0, append) };
        self.rest = rest;
        Ok(match kind {
            0 => (bits as i8).into(),
            2 => (bits as i16).into(),
            4 => (bits as i32).into(),
            6 => f32::from_bits(bits as u32).into(),
            7 => f64::from_bits(bits),
            _ => bits as f64,
        })
    }
}

pub fn read_ply(path: &Path) -> Result<Ply> {
    let bytes = files::read(path)?;
    let is_utf16 = bytes.starts_with(b"\xff\xfe") || bytes.iter().take(4).any(|&byte| byte == 0);
    parse(&if is_utf16 { files::read_text(path)?.into_bytes() } else { bytes }).in_file(path)
}

fn parse(bytes: &[u8]) -> Result<Ply> {
    let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii_start();
    let end =
        bytes.windows(10).position(|word| word == b"end_header").filter(|_| bytes[..3].eq_ignore_ascii_case(b"ply"));
    let (header, rest) = bytes.split_at(end.ok_or_else(|| Error::new("is not a whole PLY file"))?);
    let rest = &rest[10..];
    let mut numbers = Numbers {
        rest: [&b"\r\n"[..], b"\n", b"\r"].iter().find_map(|end| rest.strip_prefix(*end)).unwrap_or(rest),
        is_big_endian: None,
    };
    let (mut ply, mut elements) = (Ply::default(), Vec::<(String, usize, Vec<Property>)>::new());
    for line in String::from_utf8_lossy(header).split(['\n', '\r']) {
        let faulty = || Error::new(format!("its header's line \"{line}\" makes no sense"));
        let kind = |name: &str| KINDS.iter().position(|own| own.0 == name || own.1 == name).ok_or_else(faulty);
        let property = match Vec::from_iter(line.split_whitespace())[..] {
            ["property", "list", count, own, name] => {
                Property { name: name.into(), kind: kind(own)?, count: Some(kind(count)?) }
            }
            ["property", own, name] => Property { name: name.into(), kind: kind(own)?, count: None },
            ["property", ..] => return Err(faulty()),
            ["format", format, ..] => {
                numbers.is_big_endian = format.starts_with("binary").then(|| format.contains("big"));
                continue;
            }
            ["element", name, count] => {
                elements.push((name.into(), count.parse().map_err(|_| faulty())?, Vec::new()));
                continue;
            }
            ["comment", key, ref name @ ..] if key.eq_ignore_ascii_case("TextureFile") => {
                ply.textures.push(name.join(" "));
                continue;
            }
            _ => continue,
        };
        elements.last_mut().ok_or_else(faulty)?.2.push(property);
    }
    let mut texels = Vec::new();
    for (name, count, properties) in elements.iter().filter(|own| !own.2.is_empty()) {
        let slot = |own: &Property| SLOTS.iter().position(|names| names.split(' ').any(|name| name == own.name));
        let slots = Vec::from_iter(properties.iter().map(slot));
        let kind_of = |slot: usize| slots.iter().position(|own| *own == Some(slot)).map(|own| properties[own].kind);
        let (white, has_texels) =
            (kind_of(RED).map(|kind| [255.0, 65535.0, 255.0, 1.0][kind / 2]), kind_of(TEXEL).is_some());
        let has_material = kind_of(MATERIAL);
        if name == "vertex" && !(0..3).all(|axis| slots.contains(&Some(axis))) {
            return Err(Error::new("its vertices have no x, y and z"));
        }
        for _ in 0..*count {
            let (mut values, mut corners) = ([0.0; SLOTS.len()], Vec::new());
            for (property, slot) in properties.iter().zip(&slots) {
                let first = numbers.next(property.count.unwrap_or(property.kind))?;
                slot.iter().for_each(|&slot| values[slot] = first);
                let length = property.count.map_or(0, |_| first as usize);
                let list = (0..length).map(|_| numbers.next(property.kind)).collect::<Result<Vec<_>>>()?;
                if name == "face" && property.name.starts_with("vertex_ind") {
                    ply.mesh.add_face(&Vec::from_iter(list.iter().map(|&own| own as usize)));
                } else if name == "face" && property.name == "texcoord" {
                    corners.extend(list.chunks_exact(2).map(texel));
                }
            }
            let patch = |last: usize| (values[TEXTURE] as usize, [0, last - 1, last].map(|own| corners[own]));
            ply.patches.extend((2..corners.len()).map(patch));
            if name == "vertex" {
                ply.mesh.vertices.push(Point::from_slice(&values[..3]));
                ply.normals.push(Vector3::from_row_slice(&values[3..RED]));
                ply.colours.extend(white.map(|white| (Vector3::from_row_slice(&values[RED..TEXEL]) / white).cast()));
                let material = |_| {
                    Material::numbered(values[MATERIAL] as usize).ok_or_else(|| {
                        Error::new(format!(
                            "a vertex has the non_rigidity {}, which is not from 1 to 7",
                            values[MATERIAL]
                        ))
                    })
                };
                ply.materials.extend(has_material.map(material).transpose()?);
                texels.extend(has_texels.then(|| texel(&values[TEXEL..])));
            }
        }
    }
    ply.checked(&texels)
}

fn texel(numbers: &[f64]) -> [f32; 2] {
    [numbers[0] as f32, 1.0 - numbers[1] as f32]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_both_byte_orders_agree_and_a_short_file_is_refused() {
        let header = |format: &str| {
            format!("ply\r\nformat {format} 1.0\r\nelement vertex 1\r\nproperty double x\r\nproperty short y\r\nproperty float z\r\nproperty uchar nz\r\nelement face 1\r\nproperty list uchar uchar vertex_indices\r\nend_header\r\n").into_bytes()
        };
        let files = [
            [header("ascii"), b"1.5 -2 0.25 7\n4 0 0 0 0\n".into()].concat(),
            [
                &header("binary_big_endian")[..],
                &1.5f64.to_be_bytes(),
                &(-2i16).to_be_bytes(),
                &0.25f32.to_be_bytes(),
                &[7, 4, 0, 0, 0, 0],
            ]
            .concat(),
            [
                &header("binary_little_endian")[..],
                &1.5f64.to_le_bytes(),
                &(-2i16).to_le_bytes(),
                &0.25f32.to_le_bytes(),
                &[7, 4, 0, 0, 0, 0],
            ]
            .concat(),
        ];
        for file in files {
            let ply = parse(&file).unwrap();
            assert_eq!(
                (ply.cloud()[0].place, ply.cloud()[0].normal, ply.mesh.triangles.len()),
                (Point::new(1.5, -2.0, 0.25), Vector3::z(), 2)
            );
            assert!((0..file.len() - 2).all(|length| parse(&file[..length]).is_err()));
        }
    }
}
