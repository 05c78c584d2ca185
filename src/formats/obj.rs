//! The vertices and faces of a Wavefront OBJ file.

use std::path::Path;

use super::words::{lines, numbers, on_line};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{Mesh, Point};

/// In the file's own axes and unit. Faces are cut into triangles.
pub fn read_obj(path: &Path) -> Result<Mesh> {
    parse(&files::read_text(path)?).in_file(path)
}

fn parse(text: &str) -> Result<Mesh> {
    let mut mesh = Mesh::default();
    for (line, words) in lines(text) {
        match words[0] {
            // Colours may follow.
            "v" => mesh.vertices.push(Point::from_slice(&numbers(line, &words[1..words.len().min(4)], 3)?)),
            "f" => {
                let count = mesh.vertices.len() as i64;
                let corner = |word: &&str| {
                    let number = word.split('/').next().and_then(|number| number.parse::<i64>().ok());
                    let index = number.map(|number| if number < 0 { count + number } else { number - 1 });
                    let known = index.filter(|index| (0..count).contains(index));
                    known.map(|index| index as usize).ok_or_else(|| on_line(line, format!("\"{word}\" is no vertex")))
                };
                mesh.add_face(&words[1..].iter().map(corner).collect::<Result<Vec<_>>>()?);
            }
            _ => (),
        }
    }
    if mesh.triangles.is_empty() { Err(Error::new("has no faces")) } else { Ok(mesh) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quads_and_relative_indices_are_read_and_a_missing_vertex_is_named() {
        let square = "v 0 0 0 1 1 1\nv 1 0 0\nv 1 1 0\nvt 0 0\nv 0 1 0\n";
        assert_eq!(parse(&format!("{square}f 1/1 2/1 3/1 -1//2")).unwrap().triangles, [[0, 1, 2], [0, 2, 3]]);
        assert_eq!(parse(&format!("{square}f 1 2 5")).unwrap_err().to_string(), "line 6: \"5\" is no vertex");
    }
}
