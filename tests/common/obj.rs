//! A minimal reader of OBJ files, independent of the library's.

use std::fmt::Debug;
use std::str::FromStr;

use embercap::Point;

/// The vertices and faces of an OBJ file without texture coordinates or normals.
pub struct ObjMesh {
    /// In the file's unit and axes.
    pub vertices: Vec<Point>,
    /// The colours of those vertices that have one.
    pub colours: Vec<[f64; 3]>,
    /// Indices of vertices, from 0.
    pub faces: Vec<Vec<usize>>,
}

impl ObjMesh {
    pub fn parse(text: &str) -> Self {
        let mut mesh = Self {
            vertices: Vec::new(),
            colours: Vec::new(),
            faces: Vec::new(),
        };
        for line in text.lines() {
            if let Some(row) = line.strip_prefix("v ") {
                let numbers: Vec<f64> = parse_row(row);
                mesh.vertices.push(Point::from_slice(&numbers[..3]));
                if let [_, _, _, red, green, blue] = numbers[..] {
                    mesh.colours.push([red, green, blue]);
                }
            } else if let Some(row) = line.strip_prefix("f ") {
                mesh.faces.push(
                    parse_row::<usize>(row)
                        .iter()
                        .map(|number| number - 1)
                        .collect(),
                );
            }
        }
        mesh
    }
}

fn parse_row<T: FromStr<Err: Debug>>(row: &str) -> Vec<T> {
    row.split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect()
}
