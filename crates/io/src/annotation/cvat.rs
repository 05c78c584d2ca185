//! The XML of "CVAT for images". A polygon's code is its attribute `code`, or else its label.

use roxmltree::Node;

use embercap_core::{Error, Result};

use super::shapes::{NamedShape, RawAnnotation, Shape, UNCLEAR_LABEL};
use crate::xml::{self, attribute, children_named, is_named};

fn shape_label<'a>(shape: Node<'a, '_>) -> &'a str {
    if is_named(&shape, "points") && attribute(shape, "occluded") == Some("1") {
        return UNCLEAR_LABEL;
    }
    let is_code = |child: &Node| {
        attribute(*child, "name").is_some_and(|name| name.eq_ignore_ascii_case("code"))
    };
    let code = children_named(shape, "attribute")
        .find(is_code)
        .and_then(|child| child.text());
    code.or(attribute(shape, "label")).unwrap_or_default()
}

fn parse_shape(shape: Node) -> Result<Shape> {
    // A box has no `points`. With these, it is refused for its kind, which is the clearer message.
    let points = attribute(shape, "points").unwrap_or("0,0");
    let coordinates = points
        .split([',', ';'])
        .map(|number| number.trim().parse().ok())
        .collect();
    Shape::from_tool(shape.tag_name().name(), shape_label(shape), coordinates)
}

fn parse_image(image: Node) -> RawAnnotation {
    let shapes = image
        .children()
        .filter(|child| child.is_element() && !is_named(child, "tag"))
        .enumerate()
        .map(|(index, child)| NamedShape {
            name: format!("shape {index}"),
            shape: parse_shape(child),
        })
        .collect();

    let name = attribute(image, "name").unwrap_or_default();
    let side = |key| attribute(image, key)?.parse().ok();
    RawAnnotation {
        location: Some(format!("image {name}")),
        image_name: Some(name.to_owned()),
        size: side("width").zip(side("height")).map(Into::into),
        shapes,
        ..RawAnnotation::default()
    }
}

/// Parses the images that have shapes.
pub fn parse(text: &str) -> Result<Vec<RawAnnotation>> {
    let document = xml::parse(text)?;
    let root = document.root_element();
    if children_named(root, "track").next().is_some() {
        return Err(
            Error::new("has the tracks of a video").with_help("export it as \"CVAT for images\"")
        );
    }
    Ok(children_named(root, "image")
        .map(parse_image)
        .filter(|image| !image.shapes.is_empty())
        .collect())
}
