//! MakeHuman's clothes: a `.mhclo` file of bindings, and the OBJ file beside it that has the faces.

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{Garment, GarmentVertex, ScaleReference};
use embercap_core::{Error, InFile, Result, files};

use crate::axes::UpAxis;
use crate::obj::read_obj;
use crate::words::{line_error, parse_number, parse_numbers, split_lines};

/// Metres in MakeHuman's unit.
const DECIMETRE: f64 = 0.1;
/// The number of vertices of MakeHuman's base mesh, with its helper geometry.
const BASE_VERTICES: usize = 19_158;
/// A shorter reference distance, in metres, gives no scale.
const MIN_REFERENCE_DISTANCE: f64 = 1e-4;

pub fn is_garment(path: &Path) -> bool {
    files::extension(path) == "mhclo"
}

/// Reads every `.mhclo` file in a folder and its subfolders. Fails if there is none.
pub fn read_garments(folder: &Path) -> Result<Vec<Garment>> {
    let mut paths = files::list_recursively(folder)?;
    paths.retain(|path| is_garment(path));
    if paths.is_empty() {
        return Err(Error::at(folder, "holds no .mhclo files"));
    }
    paths.iter().map(|path| read_garment(path)).collect()
}

/// Reads a `.mhclo` file and its OBJ file.
pub fn read_garment(path: &Path) -> Result<Garment> {
    let Mhclo {
        mut garment,
        obj_file,
    } = parse(&files::read_text(path)?).in_file(path)?;
    let obj_path = match obj_file {
        Some(name) => path.with_file_name(files::name(name.as_ref())),
        None => path.with_extension("obj"),
    };

    let mesh = read_obj(&obj_path)?.mesh;
    let binding_count = garment.bindings.len();
    if mesh.vertices.len() != binding_count {
        let cause = format!(
            "binds {binding_count} vertices, but {} has {}",
            obj_path.display(),
            mesh.vertices.len()
        );
        return Err(Error::at(path, cause));
    }
    garment.triangles = mesh.triangles;
    Ok(garment)
}

/// The contents of a `.mhclo` file.
#[derive(Debug)]
struct Mhclo {
    /// Without its triangles.
    garment: Garment,
    obj_file: Option<String>,
}

fn parse(text: &str) -> Result<Mhclo> {
    let mut garment = Garment::default();
    let mut obj_file = None;
    let mut hidden = HiddenVertices::default();
    let mut is_in_delete_section = false;
    for (line, words) in split_lines(text) {
        match words[..] {
            ["obj_file", ref name @ ..] => obj_file = Some(name.join(" ")),
            [
                keyword @ ("x_scale" | "y_scale" | "z_scale"),
                first,
                second,
                distance,
            ] => {
                // MakeHuman has Y up.
                let axis = match keyword {
                    "x_scale" => 0,
                    "z_scale" => 1,
                    _ => 2,
                };
                let vertices = [parse_vertex(line, first)?, parse_vertex(line, second)?];
                let distance = DECIMETRE * parse_number(line, distance)?;
                garment.scale_references[axis] = (distance > MIN_REFERENCE_DISTANCE)
                    .then_some(ScaleReference { vertices, distance });
            }
            ["verts", ..] => is_in_delete_section = false,
            ["delete_verts", ..] => is_in_delete_section = true,
            [keyword, ..] if keyword.starts_with(char::is_alphabetic) => (),
            _ if is_in_delete_section => hidden.parse_line(line, &words)?,
            _ => garment.bindings.push(parse_binding(line, &words)?),
        }
    }
    garment.hidden_vertices = hidden.vertices;
    Ok(Mhclo { garment, obj_file })
}

fn parse_vertex(line: usize, word: &str) -> Result<usize> {
    let vertex = word.parse().ok().filter(|&vertex| vertex < BASE_VERTICES);
    vertex.ok_or_else(|| line_error(line, format!("\"{word}\" is no vertex of MakeHuman's body")))
}

/// Parses either one vertex of the body, or three with their weights and an offset.
fn parse_binding(line: usize, words: &[&str]) -> Result<GarmentVertex> {
    if let [word] = words {
        let vertex = parse_vertex(line, word)?;
        return Ok(GarmentVertex {
            vertices: [vertex; 3],
            weights: [1.0, 0.0, 0.0],
            offset: Vector3::zeros(),
        });
    }

    let values = parse_numbers(line, words, 9)?;
    Ok(GarmentVertex {
        vertices: [
            parse_vertex(line, words[0])?,
            parse_vertex(line, words[1])?,
            parse_vertex(line, words[2])?,
        ],
        weights: [values[3], values[4], values[5]],
        offset: UpAxis::Y.import_vector(Vector3::from_row_slice(&values[6..])) * DECIMETRE,
    })
}

/// The `delete_verts` section: single vertices, and ranges such as `3 - 5`, which may span lines.
#[derive(Default)]
struct HiddenVertices {
    vertices: Vec<usize>,
    is_after_dash: bool,
}

impl HiddenVertices {
    fn parse_line(&mut self, line: usize, words: &[&str]) -> Result<()> {
        for &word in words {
            if word == "-" {
                self.is_after_dash = true;
                continue;
            }

            let last = parse_vertex(line, word)?;
            let first = match self.vertices.last() {
                Some(previous) if self.is_after_dash => previous + 1,
                _ => last,
            };
            self.vertices.extend(first..=last);
            self.is_after_dash = false;
            if self.vertices.len() > 10 * BASE_VERTICES {
                return Err(line_error(
                    line,
                    "deletes far more vertices than MakeHuman's body has",
                ));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bindings_come_in_our_axes_and_hidden_vertices_in_ranges() {
        let text = "obj_file a b.obj\ny_scale 1 2 0.5\n\
                    verts 0\nmaterial m\n7\n1 2 3 0.5 0.5 0 0 1 0\n\
                    delete_verts\n3 - 5 9 -\n10";
        let Mhclo { garment, obj_file } = parse(text).unwrap();
        assert_eq!(obj_file.as_deref(), Some("a b.obj"));
        assert_eq!(
            garment.scale_references[2],
            Some(ScaleReference {
                vertices: [1, 2],
                distance: 0.05
            })
        );
        assert_eq!(garment.bindings[1].offset, Vector3::z() * 0.1);
        assert_eq!(garment.hidden_vertices, [3, 4, 5, 9, 10]);
    }

    #[test]
    fn an_unknown_vertex_and_endless_ranges_are_refused() {
        assert!(
            parse("verts 0\n20000")
                .unwrap_err()
                .to_string()
                .contains("line 2")
        );
        assert!(parse(&format!("delete_verts\n{}", "0 - 19000 ".repeat(20))).is_err());
    }
}
