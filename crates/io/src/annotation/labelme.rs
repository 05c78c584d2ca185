//! LabelMe's JSON: a point for each corner, and for each square a polygon that is labelled with its
//! code.

use std::path::{Path, PathBuf};

use base64::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Annotation, Pixel};
use embercap_core::{Error, InFile, Result, files};

use super::shapes::{
    NamedShape, RawAnnotation, Shape, TOOL_OFFSET_PX, UNCLEAR_LABEL, UNREAD_LABEL,
};
use crate::json::{self, find_field, flatten_numbers, to_text};

fn parse_shape(entry: &Value) -> Result<Shape> {
    let kind = find_field(entry, &["shape_type"]).map_or("polygon".into(), to_text);
    let label = find_field(entry, &["label"])
        .map(to_text)
        .unwrap_or_default();
    Shape::from_tool(
        &kind,
        &label,
        find_field(entry, &["points"]).and_then(flatten_numbers),
    )
}

pub fn parse(file: &Value) -> Result<RawAnnotation> {
    let entries = file["shapes"]
        .as_array()
        .ok_or_else(|| Error::new("its `shapes` are no list"))?;
    let shapes = entries
        .iter()
        .enumerate()
        .map(|(index, entry)| NamedShape {
            name: format!("shape {index}"),
            shape: parse_shape(entry),
        })
        .collect();

    let side = |key| find_field(file, &[key])?.as_f64();
    Ok(RawAnnotation {
        image_name: find_field(file, &["imagePath"]).map(to_text),
        embeds_image: file["imageData"].is_string(),
        size: side("imageWidth").zip(side("imageHeight")).map(Into::into),
        shapes,
        ..RawAnnotation::default()
    })
}

/// Reads the bytes of the image file that a LabelMe file embeds.
pub fn read_embedded_image(path: &Path) -> Result<Vec<u8>> {
    let file = json::parse(&files::read_text(path)?).in_file(path)?;
    let encoded = file["imageData"].as_str().unwrap_or_default();
    BASE64_STANDARD
        .decode(encoded)
        .map_err(|_| Error::at(path, "its `imageData` is damaged"))
}

/// Returns the path of a `file` relative to a `folder`. Both must exist.
fn relative_path(folder: &Path, file: &Path) -> Result<PathBuf> {
    let file_folder = files::parent_folder(file);
    let base = folder.canonicalize().in_file(folder)?;
    let target = file_folder
        .canonicalize()
        .in_file(file_folder)?
        .join(file.file_name().unwrap_or_default());

    let shared_count = base
        .iter()
        .zip(&target)
        .take_while(|(base_part, target_part)| base_part == target_part)
        .count();
    let mut relative: PathBuf = base.iter().skip(shared_count).map(|_| "..").collect();
    relative.extend(target.iter().skip(shared_count));
    Ok(relative)
}

fn shape_to_json(kind: &str, label: &str, pixels: &[Pixel]) -> Value {
    let round = |coordinate: f64| (coordinate * 1e3).round() / 1e3;
    let points: Vec<[f64; 2]> = pixels
        .iter()
        .map(|pixel| (pixel + TOOL_OFFSET_PX).map(round).into())
        .collect();
    json!({ "label": label, "points": points, "group_id": null, "description": "", "shape_type": kind, "flags": {} })
}

/// Writes a network's annotation of an image as a LabelMe file, including the squares whose codes
/// it could not read. The image is given by its path, and its width and height.
pub fn write_labelme(
    path: &Path,
    image_path: &Path,
    [width, height]: [usize; 2],
    annotation: &Annotation,
    unread_squares: &[[Pixel; 4]],
) -> Result<()> {
    let mut shapes = Vec::new();
    for square in &annotation.squares {
        shapes.push(shape_to_json(
            "polygon",
            &square.code.to_string(),
            &square.corners,
        ));
    }
    for corners in unread_squares {
        shapes.push(shape_to_json("polygon", UNREAD_LABEL, corners));
    }
    for &corner in &annotation.corners {
        shapes.push(shape_to_json("point", "corner", &[corner]));
    }
    for &corner in &annotation.unclear_corners {
        shapes.push(shape_to_json("point", UNCLEAR_LABEL, &[corner]));
    }

    let folder = files::parent_folder(path);
    std::fs::create_dir_all(folder).in_file(folder)?;
    let file = json!({
        "version": "5.0.1",
        "flags": { "model-labelled": true },
        "shapes": shapes,
        "imagePath": relative_path(folder, image_path)?.to_string_lossy(),
        "imageData": null,
        "imageHeight": height,
        "imageWidth": width,
    });
    files::write_json(path, &file)
}
