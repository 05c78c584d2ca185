//! The points and polygons that every annotation format is parsed into.

use nalgebra::Vector2;

use embercap_core::scene::Pixel;
use embercap_core::{Error, Result};

/// The offset from embercap's pixel coordinates to those of drawing tools, whose origin is the
/// image's outer corner.
pub const TOOL_OFFSET_PX: Vector2<f64> = Vector2::new(0.5, 0.5);
/// The label of a corner whose position is uncertain.
pub const UNCLEAR_LABEL: &str = "unclear";
/// The label of a square whose code is not known.
pub const UNREAD_LABEL: &str = "?";

pub enum Shape {
    Corners { pixels: Vec<Pixel>, are_clear: bool },
    Square { outline: Vec<Pixel>, label: String },
}

impl Shape {
    /// Converts a drawing tool's shape of a `kind` such as `point` or `polygon`. The `coordinates`
    /// alternate between x and y, and are `None` if they could not be parsed.
    pub fn from_tool(kind: &str, label: &str, coordinates: Option<Vec<f64>>) -> Result<Self> {
        let Some(coordinates) =
            coordinates.filter(|numbers| !numbers.is_empty() && numbers.len().is_multiple_of(2))
        else {
            return Err(Error::new("its points are not pairs of numbers"));
        };
        let pixels = coordinates
            .chunks(2)
            .map(|pair| Pixel::from_slice(pair) - TOOL_OFFSET_PX)
            .collect();
        match kind.to_lowercase().as_str() {
            "point" | "points" => Ok(Self::Corners {
                pixels,
                are_clear: !label.to_lowercase().contains(UNCLEAR_LABEL),
            }),
            "polygon" | "polyline" | "linestrip" => Ok(Self::Square {
                outline: pixels,
                label: label.trim().to_owned(),
            }),
            _ => Err(Error::new(format!(
                "it is a {kind}, not a point or a polygon"
            ))),
        }
    }
}

/// A shape, or the reason why it could not be parsed.
pub struct NamedShape {
    /// What messages call it, such as `shape 3`.
    pub name: String,
    pub shape: Result<Shape>,
}

/// What a file says about one image, before validation.
#[derive(Default)]
pub struct RawAnnotation {
    /// Where it is in a file about many images, such as `line 7`.
    pub location: Option<String>,
    /// The image's name or path, as the file states it.
    pub image_name: Option<String>,
    /// Whether the file holds the image itself.
    pub embeds_image: bool,
    /// The image's width and height, as the file states them.
    pub size: Option<[f64; 2]>,
    pub is_crop: bool,
    /// The image that a crop was cut from.
    pub original_image: Option<String>,
    pub lettering_style: Option<String>,
    pub shapes: Vec<NamedShape>,
}
