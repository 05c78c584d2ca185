//! Chen et al.'s JSON, which has a file beside each image.

use std::path::Path;

use serde::{Deserialize, Serialize};

use embercap_core::scene::{Annotation, Pixel};
use embercap_core::{Error, Result, files};

use super::shapes::{NamedShape, RawAnnotation, Shape};

/// The flag of a quad that is a real square. Quads with other flags are ignored.
const GOOD_FLAG: &str = "good";

#[derive(Serialize, Deserialize)]
struct AuthorsJson {
    verts: Vec<[f64; 2]>,
    /// The corners of each quad, as indices into `verts`.
    #[serde(default)]
    indices: Vec<[usize; 4]>,
    /// The code of each quad.
    #[serde(default)]
    codes: Vec<String>,
    /// The flag of each quad. Without any, all quads are good.
    #[serde(default)]
    flags: Vec<String>,
    #[serde(default)]
    unclear_verts: Vec<[f64; 2]>,
}

impl AuthorsJson {
    fn is_good(&self, quad: usize) -> bool {
        self.flags
            .get(quad)
            .is_none_or(|flag| flag.trim().eq_ignore_ascii_case(GOOD_FLAG))
    }

    fn square(&self, quad: usize) -> Result<Shape> {
        let mut outline = Vec::new();
        for index in self.indices[quad] {
            let Some(&vertex) = self.verts.get(index) else {
                return Err(Error::new(format!(
                    "it names vertex {index}, and there are {}",
                    self.verts.len()
                )));
            };
            outline.push(Pixel::from(vertex));
        }
        Ok(Shape::Square {
            outline,
            label: self.codes[quad].clone(),
        })
    }
}

pub fn parse(text: &str) -> Result<RawAnnotation> {
    let file: AuthorsJson = serde_json::from_str(text)?;
    let quad_count = file.indices.len();
    let code_count = file.codes.len();
    let flag_count = file.flags.len();
    if code_count != quad_count || (flag_count != 0 && flag_count != quad_count) {
        let cause = format!(
            "has {quad_count} quads in `indices`, {code_count} `codes` and {flag_count} `flags`"
        );
        return Err(Error::new(cause));
    }

    let mut shapes = Vec::new();
    for (kind, vertices, are_clear) in [
        ("vertex", &file.verts, true),
        ("unclear vertex", &file.unclear_verts, false),
    ] {
        for (index, &vertex) in vertices.iter().enumerate() {
            let corner = Shape::Corners {
                pixels: vec![vertex.into()],
                are_clear,
            };
            shapes.push(NamedShape {
                name: format!("{kind} {index}"),
                shape: Ok(corner),
            });
        }
    }
    for quad in (0..quad_count).filter(|&quad| file.is_good(quad)) {
        shapes.push(NamedShape {
            name: format!("quad {quad}"),
            shape: file.square(quad),
        });
    }
    Ok(RawAnnotation {
        shapes,
        ..RawAnnotation::default()
    })
}

/// Returns the index of a corner among the `vertices`, to which it is added if it is new.
fn index_or_insert(vertices: &mut Vec<Pixel>, corner: Pixel) -> usize {
    if let Some(index) = vertices.iter().position(|&vertex| vertex == corner) {
        return index;
    }
    vertices.push(corner);
    vertices.len() - 1
}

/// Writes an annotation in Chen et al.'s JSON.
pub fn write_annotation(path: &Path, annotation: &Annotation) -> Result<()> {
    let mut vertices = annotation.corners.clone();
    let mut indices = Vec::new();
    for square in &annotation.squares {
        indices.push(
            square
                .corners
                .map(|corner| index_or_insert(&mut vertices, corner)),
        );
    }

    let to_pairs = |pixels: &[Pixel]| pixels.iter().map(|&pixel| pixel.into()).collect();
    let file = AuthorsJson {
        verts: to_pairs(&vertices),
        indices,
        codes: annotation
            .squares
            .iter()
            .map(|square| square.code.to_string())
            .collect(),
        flags: vec![GOOD_FLAG.to_owned(); annotation.squares.len()],
        unclear_verts: to_pairs(&annotation.unclear_corners),
    };
    files::write(path, serde_json::to_string(&file)?)
}
