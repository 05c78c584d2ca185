//! MakeHuman's clothes: a `.mhclo` file of bindings, and the OBJ file beside it that has the faces.

use std::path::Path;

use nalgebra::Vector3;

use super::axes::Up;
use super::obj::read_obj;
use super::words::{lines, number, numbers, on_line};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{Binding, Garment};

/// Metres in MakeHuman's unit.
const DECIMETRE: f64 = 0.1;
/// Of MakeHuman's base mesh, with its helpers.
const BASE_VERTICES: usize = 19_158;

pub fn is_garment(path: &Path) -> bool {
    files::extension(path) == "mhclo"
}

pub fn read_garment(path: &Path) -> Result<Garment> {
    let (mut garment, faces) = parse(&files::read_text(path)?).in_file(path)?;
    let faces =
        faces.map_or_else(|| path.with_extension("obj"), |name| path.with_file_name(files::name(name.as_ref())));
    let mesh = read_obj(&faces)?.mesh;
    if mesh.vertices.len() != garment.bindings.len() {
        let cause =
            format!("binds {} vertices, but {} has {}", garment.bindings.len(), faces.display(), mesh.vertices.len());
        return Err(Error::at(path, cause));
    }
    garment.triangles = mesh.triangles;
    Ok(garment)
}

/// With the name of the OBJ file.
fn parse(text: &str) -> Result<(Garment, Option<String>)> {
    let (mut garment, mut faces, mut is_deleting, mut is_range) = (Garment::default(), None, false, false);
    for (line, words) in lines(text) {
        let vertex = |word: &str| {
            let index = word.parse().ok().filter(|index| *index < BASE_VERTICES);
            index.ok_or_else(|| on_line(line, format!("\"{word}\" is no vertex of MakeHuman's body")))
        };
        match words[..] {
            ["obj_file", ..] => faces = Some(words[1..].join(" ")),
            [name @ ("x_scale" | "z_scale" | "y_scale"), first, second, usual] => {
                let axis = usize::from(name != "x_scale") + usize::from(name == "y_scale");
                let gauge = ([vertex(first)?, vertex(second)?], DECIMETRE * number(line, usual)?);
                garment.gauges[axis] = Some(gauge).filter(|gauge| gauge.1 > 1e-4);
            }
            ["delete_verts" | "verts", ..] => is_deleting = words[0] == "delete_verts",
            [first, ..] if first.starts_with(char::is_alphabetic) => (),
            _ if is_deleting => {
                for word in words {
                    if word != "-" {
                        let last = vertex(word)?;
                        let first = garment.hidden.last().filter(|_| is_range).map_or(last, |before| before + 1);
                        garment.hidden.extend(first..=last);
                    }
                    if garment.hidden.len() > 10 * BASE_VERTICES {
                        return Err(on_line(line, "deletes far more vertices than MakeHuman's body has"));
                    }
                    is_range = word == "-";
                }
            }
            [only] => garment.bindings.push(Binding {
                vertices: [vertex(only)?; 3],
                weights: [1.0, 0.0, 0.0],
                offset: Vector3::zeros(),
            }),
            _ => {
                let values = numbers(line, &words, 9)?;
                garment.bindings.push(Binding {
                    vertices: [vertex(words[0])?, vertex(words[1])?, vertex(words[2])?],
                    weights: [values[3], values[4], values[5]],
                    offset: Up::Y.read(Vector3::from_row_slice(&values[6..])) * DECIMETRE,
                });
            }
        }
    }
    Ok((garment, faces))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bindings_come_in_our_axes_and_hidden_vertices_in_ranges() {
        let text = "obj_file a b.obj\ny_scale 1 2 0.5\nverts 0\nmaterial m\n7\n1 2 3 0.5 0.5 0 0 1 0\ndelete_verts\n3 - 5 9 -\n10";
        let (garment, faces) = parse(text).unwrap();
        assert_eq!((faces.as_deref(), garment.gauges[2]), (Some("a b.obj"), Some(([1, 2], 0.05))));
        assert_eq!((garment.bindings[1].offset, garment.hidden), (Vector3::z() * 0.1, vec![3, 4, 5, 9, 10]));
        assert!(parse("verts 0\n20000").unwrap_err().to_string().contains("line 2"));
        assert!(parse(&format!("delete_verts\n{}", "0 - 19000 ".repeat(20))).is_err());
    }
}
