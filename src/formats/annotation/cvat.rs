//! The XML of "CVAT for images". A polygon's code is its attribute `code`, or its label.

use roxmltree::Node;

use super::shapes::{Shape, Sheet, UNCLEAR};
use crate::base::{Error, Result};
use crate::formats::xml::{self, attribute, children, is_named};

fn shape(node: Node) -> Result<Shape> {
    let (kind, label) = (node.tag_name().name(), attribute(node, "label").unwrap_or_default());
    let code = children(node, "attribute")
        .find(|own| attribute(*own, "name").is_some_and(|name| name.eq_ignore_ascii_case("code")));
    let is_hidden = is_named(&node, "points") && attribute(node, "occluded") == Some("1");
    let label = if is_hidden { UNCLEAR } else { code.and_then(|own| own.text()).unwrap_or(label) };
    // A box has no `points`, and is refused for its kind.
    let coordinates = attribute(node, "points").unwrap_or("0,0").split([',', ';']).map(|own| own.trim().parse().ok());
    Shape::drawn(kind, label, coordinates.collect())
}

pub fn parse(text: &str) -> Result<Vec<Sheet>> {
    let file = xml::parse(text)?;
    if children(file.root_element(), "track").next().is_some() {
        return Err(Error::new("has the tracks of a video").with_help("export it as \"CVAT for images\""));
    }
    let sheet = |image: Node| {
        let (name, side) = (attribute(image, "name").unwrap_or_default(), |key| attribute(image, key)?.parse().ok());
        let shapes = image.children().filter(|own| own.is_element() && !is_named(own, "tag")).enumerate();
        Sheet {
            place: Some(format!("image {name}")),
            image: Some(name.to_owned()),
            size: side("width").zip(side("height")).map(Into::into),
            shapes: shapes.map(|(index, own)| (format!("shape {index}"), shape(own))).collect(),
            ..Sheet::default()
        }
    };
    Ok(children(file.root_element(), "image").map(sheet).filter(|own| !own.shapes.is_empty()).collect())
}
