//! COCO's JSON. A square is a segmentation or four keypoints with a code, and any other keypoints are corners.

use std::collections::BTreeMap;

use serde_json::Value;

use super::shapes::{Shape, Sheet, UNCLEAR};
use crate::base::{Error, Result};
use crate::formats::json::{field, numbers, text};
use crate::scene::Code;

/// `category` is the name of its own.
fn shapes(annotation: &Value, category: &str) -> Vec<Result<Shape>> {
    let code = field(&annotation["attributes"], &["code"]).or(field(annotation, &["code", "text"])).map(text);
    let list =
        |key| field(annotation, &[key]).map(numbers).filter(|own| own.as_ref().is_none_or(|own| !own.is_empty()));
    let (has_code, label) = (code.is_some() || category.parse::<Code>().is_ok(), code.as_deref().unwrap_or(category));
    match (list("keypoints"), list("segmentation")) {
        (Some(Some(keypoints)), _) if keypoints.len().is_multiple_of(3) => {
            let shown = keypoints.chunks(3).filter(|own| own[2] > 0.0);
            if has_code {
                return vec![Shape::drawn("polygon", label, Some(shown.flat_map(|own| [own[0], own[1]]).collect()))];
            }
            shown
                .map(|own| Shape::drawn("point", if own[2] == 1.0 { UNCLEAR } else { label }, Some(own[..2].to_vec())))
                .collect()
        }
        (Some(_), _) => vec![Err(Error::new("its `keypoints` are not threes of numbers"))],
        (None, Some(outline)) => {
            let is_point = outline.as_ref().is_some_and(|own| own.len() == 2);
            vec![Shape::drawn(if is_point { "point" } else { "polygon" }, label, outline)]
        }
        (None, None) => vec![Err(Error::new("it has no `keypoints` and no `segmentation`"))],
    }
}

pub fn parse(file: &Value) -> Result<Vec<Sheet>> {
    let list = |key: &str| file[key].as_array().map_or(&[][..], Vec::as_slice).iter();
    let categories = BTreeMap::from_iter(list("categories").map(|own| (text(&own["id"]), text(&own["name"]))));
    let sheet = |image: &Value| {
        let (name, size) = (text(&image["file_name"]), image["width"].as_f64().zip(image["height"].as_f64()));
        (
            text(&image["id"]),
            Sheet {
                place: Some(format!("image {name}")),
                image: Some(name),
                size: size.map(Into::into),
                ..Sheet::default()
            },
        )
    };
    let mut sheets = BTreeMap::from_iter(list("images").map(sheet));
    for (index, annotation) in list("annotations").enumerate() {
        let image = text(&annotation["image_id"]);
        let unlisted = || Error::new(format!("annotation {index}: there is no image {image}"));
        let category = categories.get(&text(&annotation["category_id"])).map_or("", String::as_str);
        let own = shapes(annotation, category).into_iter().map(|shape| (format!("annotation {index}"), shape));
        sheets.get_mut(&image).ok_or_else(unlisted)?.shapes.extend(own);
    }
    Ok(sheets.into_values().filter(|own| !own.shapes.is_empty()).collect())
}
