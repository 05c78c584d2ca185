//! Reads Wavefront OBJ files, and their MTL libraries of materials.

use std::collections::HashMap;
use std::path::Path;

use embercap_core::scene::{Colour, Mesh, Point};
use embercap_core::{Error, InFile, Result, files};

use crate::words::{line_error, parse_number, parse_numbers, split_lines};

/// The contents of an OBJ file, in the file's axes and unit. Faces are cut into triangles.
#[derive(Default)]
pub struct Obj {
    pub mesh: Mesh,
    /// The colours of those vertices that have one.
    pub colours: Vec<Colour>,
    /// For each triangle.
    pub appearances: Vec<ObjAppearance>,
    /// The name in each `usemtl` statement.
    pub material_names: Vec<String>,
    /// The file name in each `mtllib` statement.
    pub libraries: Vec<String>,
}

/// The material and the texture coordinates of a triangle.
#[derive(Debug, PartialEq)]
pub struct ObjAppearance {
    /// An index into [`Obj::material_names`], unless the triangle comes before the first `usemtl`.
    pub material: Option<usize>,
    /// The texture coordinates of the corners, with y down.
    pub uvs: Option<[[f32; 2]; 3]>,
}

/// A material of an MTL file.
#[derive(Default)]
pub struct ObjMaterial {
    pub diffuse_colour: Option<Colour>,
    pub texture_file: Option<String>,
}

pub fn read_obj(path: &Path) -> Result<Obj> {
    parse(&files::read_text(path)?).in_file(path)
}

fn parse(text: &str) -> Result<Obj> {
    let mut obj = Obj::default();
    let mut uvs = Vec::new();
    for (line, words) in split_lines(text) {
        match words[..] {
            ["v", ref values @ ..] => obj.add_vertex(line, values)?,
            ["vt", u, ..] => {
                let v = words.get(2).map_or(Ok(0.0), |v| parse_number(line, v))?;
                uvs.push([parse_number(line, u)? as f32, 1.0 - v as f32]);
            }
            ["f", ref corners @ ..] => obj.add_face(line, corners, &uvs)?,
            ["usemtl", ref name @ ..] => obj.material_names.push(name.join(" ")),
            ["mtllib", ref name @ ..] => obj.libraries.push(name.join(" ")),
            _ => (),
        }
    }

    if obj.mesh.triangles.is_empty() {
        return Err(Error::new("has no faces"));
    }
    Ok(obj)
}

impl Obj {
    /// Adds a vertex from its three coordinates, which a colour may follow.
    fn add_vertex(&mut self, line: usize, words: &[&str]) -> Result<()> {
        let coordinates = parse_numbers(line, &words[..words.len().min(3)], 3)?;
        self.mesh.vertices.push(Point::from_slice(&coordinates));
        if let Some(channels) = words.get(3..6) {
            self.colours.push(parse_colour(line, channels)?);
        }
        Ok(())
    }

    /// Adds a polygon as a fan of triangles. Each corner is written as `vertex/uv/normal`.
    fn add_face(&mut self, line: usize, corners: &[&str], uvs: &[[f32; 2]]) -> Result<()> {
        let mut vertices = Vec::with_capacity(corners.len());
        for corner in corners {
            let vertex = parse_index(corner, 0, self.mesh.vertices.len());
            vertices.push(
                vertex.ok_or_else(|| line_error(line, format!("\"{corner}\" is no vertex")))?,
            );
        }
        self.mesh.add_face(&vertices);

        let material = self.material_names.len().checked_sub(1);
        let corner_uv = |corner: usize| Some(uvs[parse_index(corners[corner], 1, uvs.len())?]);
        let triangle_uvs =
            |last: usize| Some([corner_uv(0)?, corner_uv(last - 1)?, corner_uv(last)?]);
        self.appearances
            .extend((2..corners.len()).map(|last| ObjAppearance {
                material,
                uvs: triangle_uvs(last),
            }));
        Ok(())
    }
}

/// Returns the index below `count` in one `field` of a face's corner. The file counts from 1, or
/// back from -1.
fn parse_index(corner: &str, field: usize, count: usize) -> Option<usize> {
    let number: i64 = corner.split('/').nth(field)?.parse().ok()?;
    let index = if number < 0 {
        count as i64 + number
    } else {
        number - 1
    };
    usize::try_from(index).ok().filter(|&index| index < count)
}

fn parse_colour(line: usize, words: &[&str]) -> Result<Colour> {
    let channels = parse_numbers(line, words, 3)?;
    Ok(Colour::from_iterator(
        channels.into_iter().map(|channel| channel as f32),
    ))
}

/// Returns the materials of an MTL file, by name.
pub fn read_material_library(path: &Path) -> Result<HashMap<String, ObjMaterial>> {
    let text = files::read_text(path)?;
    let mut materials: Vec<(String, ObjMaterial)> = Vec::new();
    for (line, words) in split_lines(&text) {
        let arguments = &words[1..];
        match (words[0].to_lowercase().as_str(), materials.last_mut()) {
            ("newmtl", _) => materials.push((arguments.join(" "), ObjMaterial::default())),
            ("kd", Some((_, material))) if arguments.len() == 3 => {
                material.diffuse_colour = Some(parse_colour(line, arguments).in_file(path)?);
            }
            ("map_kd", Some((_, material))) => {
                material.texture_file = Some(skip_options(arguments).join(" "))
            }
            _ => (),
        }
    }
    Ok(materials.into_iter().collect())
}

/// Skips the options, such as `-s 1 1 1`, before a texture's file name.
fn skip_options<'a>(words: &'a [&'a str]) -> &'a [&'a str] {
    if !words.first().is_some_and(|word| word.starts_with('-')) {
        return words;
    }
    let is_option = |word: &str| {
        word.starts_with('-') || ["on", "off"].contains(&word) || word.parse::<f64>().is_ok()
    };
    let option_count = words.iter().take_while(|word| is_option(word)).count();
    &words[option_count..]
}

#[cfg(test)]
mod tests {
    use super::*;

    const SQUARE: &str = "v 0 0 0 1 1 1\nv 1 0 0\nv 1 1 0\nvt 0.5 0\nv 0 1 0\n";

    #[test]
    fn quads_and_relative_indices_are_read() {
        let obj = parse(&format!("{SQUARE}usemtl a b\nf 1/1 2/1 3/-1 -1//2")).unwrap();
        assert_eq!(obj.mesh.triangles, [[0, 1, 2], [0, 2, 3]]);
        assert_eq!(
            obj.appearances,
            [Some([[0.5, 1.0]; 3]), None].map(|uvs| ObjAppearance {
                material: Some(0),
                uvs
            })
        );
        assert_eq!(obj.material_names, ["a b"]);
    }

    #[test]
    fn a_missing_vertex_is_named() {
        let error = parse(&format!("{SQUARE}f 1 2 5")).err().unwrap();
        assert_eq!(error.to_string(), "line 6: \"5\" is no vertex");
    }
}
