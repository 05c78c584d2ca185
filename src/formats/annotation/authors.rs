//! Chen et al.'s JSON, beside each image.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::shapes::{Shape, Sheet};
use crate::base::{Error, Result, files};
use crate::scene::{Annotation, Pixel};

const GOOD: &str = "good";

#[derive(Serialize, Deserialize)]
struct AuthorsJson {
    verts: Vec<[f64; 2]>,
    #[serde(default)]
    indices: Vec<[usize; 4]>,
    #[serde(default)]
    codes: Vec<String>,
    #[serde(default)]
    flags: Vec<String>,
    #[serde(default)]
    unclear_verts: Vec<[f64; 2]>,
}

pub fn parse(text: &str) -> Result<Sheet> {
    let AuthorsJson { verts, indices, codes, flags, unclear_verts } = serde_json::from_str(text)?;
    if codes.len() != indices.len() || !(flags.is_empty() || flags.len() == indices.len()) {
        return Err(Error::new(format!(
            "has {} quads in `indices`, {} `codes` and {} `flags`",
            indices.len(),
            codes.len(),
            flags.len()
        )));
    }
    let mut shapes = Vec::new();
    for (name, places, are_clear) in [("vertex", &verts, true), ("unclear vertex", &unclear_verts, false)] {
        let corner = |(index, &place): (usize, &[f64; 2])| {
            (format!("{name} {index}"), Ok(Shape::Corners { places: vec![place.into()], are_clear }))
        };
        shapes.extend(places.iter().enumerate().map(corner));
    }
    let vertex = |&index: &usize| {
        verts
            .get(index)
            .map(|&place| Pixel::from(place))
            .ok_or_else(|| Error::new(format!("it names vertex {index}, and there are {}", verts.len())))
    };
    for quad in
        (0..indices.len()).filter(|&quad| flags.get(quad).is_none_or(|flag| flag.trim().eq_ignore_ascii_case(GOOD)))
    {
        let outline = indices[quad].iter().map(vertex).collect::<Result<_>>();
        shapes.push((
            format!("quad {quad}"),
            outline.map(|outline| Shape::Square { outline, label: codes[quad].clone() }),
        ));
    }
    Ok(Sheet { shapes, ..Sheet::default() })
}

pub fn write_annotation(path: &Path, annotation: &Annotation) -> Result<()> {
    let mut verts = annotation.corners.clone();
    let mut index_of = |corner: Pixel| {
        verts.iter().position(|&known| known == corner).unwrap_or_else(|| {
            verts.push(corner);
            verts.len() - 1
        })
    };
    let indices = annotation.squares.iter().map(|square| square.corners.map(&mut index_of)).collect();
    let pairs = |pixels: &[Pixel]| pixels.iter().map(|&pixel| pixel.into()).collect();
    let json = AuthorsJson {
        verts: pairs(&verts),
        indices,
        codes: annotation.squares.iter().map(|square| square.code.to_string()).collect(),
        flags: vec![GOOD.to_owned(); annotation.squares.len()],
        unclear_verts: pairs(&annotation.unclear_corners),
    };
    files::write(path, serde_json::to_string(&json)?)
}
