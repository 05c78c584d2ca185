//! COCO's JSON. A square is a segmentation, or four keypoints with a code. Any other keypoints are
//! corners.

use std::collections::BTreeMap;

use serde_json::Value;

use embercap_core::scene::Code;
use embercap_core::{Error, Result};

use super::shapes::{NamedShape, RawAnnotation, Shape, UNCLEAR_LABEL};
use crate::json::{elements, find_field, flatten_numbers, to_text};

/// COCO's visibility of a keypoint that is labelled but hidden.
const OCCLUDED: f64 = 1.0;

/// Returns a field, unless it is missing or an empty list.
fn find_non_empty<'a>(annotation: &'a Value, key: &str) -> Option<&'a Value> {
    find_field(annotation, &[key])
        .filter(|field| !flatten_numbers(field).is_some_and(|list| list.is_empty()))
}

/// Converts keypoints, which are triples of x, y and visibility, to one square or to a corner each.
fn parse_keypoints(keypoints: &Value, label: &str, is_square: bool) -> Vec<Result<Shape>> {
    let Some(flat_list) = flatten_numbers(keypoints).filter(|list| list.len().is_multiple_of(3))
    else {
        return vec![Err(Error::new("its `keypoints` are not threes of numbers"))];
    };
    let (triples, _) = flat_list.as_chunks::<3>();
    let labelled = triples
        .iter()
        .copied()
        .filter(|&[_, _, visibility]| visibility > 0.0);
    if is_square {
        let outline = labelled.flat_map(|[x, y, _]| [x, y]).collect();
        return vec![Shape::from_tool("polygon", label, Some(outline))];
    }

    let to_corner = |[x, y, visibility]: [f64; 3]| {
        let label = if visibility == OCCLUDED {
            UNCLEAR_LABEL
        } else {
            label
        };
        Shape::from_tool("point", label, Some(vec![x, y]))
    };
    labelled.map(to_corner).collect()
}

/// Parses an annotation's shapes. Their label is its code if it has one, and otherwise the name of
/// its `category`.
fn parse_shapes(annotation: &Value, category: &str) -> Vec<Result<Shape>> {
    let code_field = find_field(&annotation["attributes"], &["code"])
        .or(find_field(annotation, &["code", "text"]));
    let code = code_field.map(to_text);
    let has_code = code.is_some() || category.parse::<Code>().is_ok();
    let label = code.as_deref().unwrap_or(category);

    if let Some(keypoints) = find_non_empty(annotation, "keypoints") {
        parse_keypoints(keypoints, label, has_code)
    } else if let Some(segmentation) = find_non_empty(annotation, "segmentation") {
        let coordinates = flatten_numbers(segmentation);
        let is_point = coordinates.as_ref().is_some_and(|list| list.len() == 2);
        vec![Shape::from_tool(
            if is_point { "point" } else { "polygon" },
            label,
            coordinates,
        )]
    } else {
        vec![Err(Error::new(
            "it has no `keypoints` and no `segmentation`",
        ))]
    }
}

/// Parses an entry of `images`, as yet without shapes.
fn parse_image(image: &Value) -> RawAnnotation {
    let name = to_text(&image["file_name"]);
    RawAnnotation {
        location: Some(format!("image {name}")),
        image_name: Some(name),
        size: image["width"]
            .as_f64()
            .zip(image["height"].as_f64())
            .map(Into::into),
        ..RawAnnotation::default()
    }
}

/// Parses the images that have shapes.
pub fn parse(file: &Value) -> Result<Vec<RawAnnotation>> {
    let category_by_id: BTreeMap<String, String> = elements(&file["categories"])
        .iter()
        .map(|category| (to_text(&category["id"]), to_text(&category["name"])))
        .collect();
    let mut image_by_id: BTreeMap<String, RawAnnotation> = elements(&file["images"])
        .iter()
        .map(|image| (to_text(&image["id"]), parse_image(image)))
        .collect();

    for (index, annotation) in elements(&file["annotations"]).iter().enumerate() {
        let image_id = to_text(&annotation["image_id"]);
        let Some(image) = image_by_id.get_mut(&image_id) else {
            return Err(Error::new(format!(
                "annotation {index}: there is no image {image_id}"
            )));
        };
        let category = category_by_id
            .get(&to_text(&annotation["category_id"]))
            .map_or("", String::as_str);
        for shape in parse_shapes(annotation, category) {
            image.shapes.push(NamedShape {
                name: format!("annotation {index}"),
                shape,
            });
        }
    }
    Ok(image_by_id
        .into_values()
        .filter(|image| !image.shapes.is_empty())
        .collect())
}
