//! LabelMe's JSON: a point for each corner, and for each square a polygon that is labelled with its code.

use std::path::{Path, PathBuf};

use base64::prelude::*;
use serde_json::{Value, json};

use super::shapes::{Shape, Sheet, TO_TOOLS, UNCLEAR, UNREAD};
use crate::base::{Error, InFile, Result, files};
use crate::formats::json::{self, field, numbers, text};
use crate::scene::{Annotation, Pixel};

pub fn parse(file: &Value) -> Result<Sheet> {
    let shape = |(index, own): (usize, &Value)| {
        let said = |key| field(own, &[key]).map(text);
        let (kind, label) = (said("shape_type").unwrap_or("polygon".into()), said("label").unwrap_or_default());
        (format!("shape {index}"), Shape::drawn(&kind, &label, field(own, &["points"]).and_then(numbers)))
    };
    let side = |key| field(file, &[key])?.as_f64();
    Ok(Sheet {
        image: field(file, &["imagePath"]).map(text),
        has_image: file["imageData"].is_string(),
        size: side("imageWidth").zip(side("imageHeight")).map(Into::into),
        shapes: file["shapes"]
            .as_array()
            .ok_or_else(|| Error::new("its `shapes` are no list"))?
            .iter()
            .enumerate()
            .map(shape)
            .collect(),
        ..Sheet::default()
    })
}

pub fn embedded_image(path: &Path) -> Result<Vec<u8>> {
    let file = json::parse(&files::read_text(path)?).in_file(path)?;
    BASE64_STANDARD
        .decode(file["imageData"].as_str().unwrap_or_default())
        .map_err(|_| Error::at(path, "its `imageData` is damaged"))
}

/// The way from a `folder` to a `file`, both of which exist.
fn relative(folder: &Path, file: &Path) -> Result<PathBuf> {
    let [from, to] = [folder, files::folder_of(file)].map(|own| own.canonicalize().in_file(own));
    let (from, to) = (from?, to?.join(file.file_name().unwrap_or_default()));
    let shared = from.iter().zip(&to).take_while(|own| own.0 == own.1).count();
    Ok(from.iter().skip(shared).map(|_| "..".as_ref()).chain(to.iter().skip(shared)).collect())
}

/// A network's annotation of an `image` of a `size`, with the squares that it left `unread`.
pub fn write_labelme(
    path: &Path,
    (image, size): (&Path, [usize; 2]),
    annotation: &Annotation,
    unread: &[[Pixel; 4]],
) -> Result<()> {
    let shape = |kind: &str, label: &str, places: &[Pixel]| {
        let points = Vec::from_iter(
            places.iter().map(|own| <[f64; 2]>::from((own + TO_TOOLS).map(|own| (own * 1e3).round() / 1e3))),
        );
        json!({ "label": label, "points": points, "group_id": null, "description": "", "shape_type": kind, "flags": {} })
    };
    let squares = annotation.squares.iter().map(|own| shape("polygon", &own.code.to_string(), &own.corners));
    let points = [("corner", &annotation.corners), (UNCLEAR, &annotation.unclear_corners)];
    let points =
        points.into_iter().flat_map(|(label, places)| places.iter().map(move |own| shape("point", label, &[*own])));
    let folder = files::folder_of(path);
    std::fs::create_dir_all(folder).in_file(folder)?;
    let file = json!({
        "version": "5.0.1",
        "flags": { "model-labelled": true },
        "shapes": Vec::from_iter(squares.chain(unread.iter().map(|own| shape("polygon", UNREAD, own))).chain(points)),
        "imagePath": relative(folder, image)?.to_string_lossy(),
        "imageData": null,
        "imageHeight": size[1],
        "imageWidth": size[0],
    });
    files::write_json(path, &file)
}
