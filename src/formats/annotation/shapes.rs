//! The points and polygons that every kind of annotation comes down to, and what can be wrong with them.

use std::collections::BTreeMap;

use nalgebra::Vector2;

use crate::base::{Error, Result, limits};
use crate::scene::{Alphabet, Annotation, Code, CodedSquare, Pixel, SuitLayout};
use crate::vision::rectify::corner_sines;

/// From our pixels to those of drawing tools, whose origin is the outer corner of the first.
pub const TO_TOOLS: Vector2<f64> = Vector2::new(0.5, 0.5);
/// Two clicks within so many pixels are of one corner.
const SAME_CORNER: f64 = 2.0;
pub const UNCLEAR: &str = "unclear";
/// A square whose code is not known.
pub const UNREAD: &str = "?";

/// What annotations are held to.
#[derive(Clone, Copy, Default)]
pub struct Expected<'a> {
    pub alphabet: Option<&'a Alphabet>,
    pub layout: Option<&'a SuitLayout>,
}

pub enum Shape {
    Corners { places: Vec<Pixel>, are_clear: bool },
    Square { outline: Vec<Pixel>, label: String },
}

impl Shape {
    /// Of a drawing tool's `kind`, from its coordinates.
    pub fn drawn(kind: &str, label: &str, coordinates: Option<Vec<f64>>) -> Result<Self> {
        let coordinates = coordinates.filter(|own| own.len().is_multiple_of(2) && !own.is_empty());
        let coordinates = coordinates.ok_or_else(|| Error::new("its points are not pairs of numbers"))?;
        let places = coordinates.chunks(2).map(|own| Pixel::from_slice(own) - TO_TOOLS).collect();
        match kind.to_lowercase().as_str() {
            "point" | "points" => Ok(Self::Corners { places, are_clear: !label.to_lowercase().contains(UNCLEAR) }),
            "polygon" | "polyline" | "linestrip" => {
                Ok(Self::Square { outline: places, label: label.trim().to_owned() })
            }
            _ => Err(Error::new(format!("it is a {kind}, not a point or a polygon"))),
        }
    }
}

/// What a file says of one image.
#[derive(Default)]
pub struct Sheet {
    /// Where in a file of many images.
    pub place: Option<String>,
    pub image: Option<String>,
    /// Whether the file holds the image itself.
    pub has_image: bool,
    pub size: Option<[f64; 2]>,
    pub is_crop: bool,
    /// The image that a crop was cut from.
    pub whole: Option<String>,
    pub writing: Option<String>,
    /// Each with its index, such as `shape 3`.
    pub shapes: Vec<(String, Result<Shape>)>,
}

/// A polygon's corners, and its code unless it is unread.
fn square(outline: &[Pixel], label: &str, expected: Expected) -> Result<([Pixel; 4], Option<Code>)> {
    let corners = match *outline {
        [a, b, c, d] => [a, b, c, d],
        [a, b, c, d, again] if (a - again).norm() < SAME_CORNER => [a, b, c, d],
        _ => return Err(Error::new(format!("it has {} corners, not 4", outline.len()))),
    };
    if label.contains(UNREAD) {
        return Ok((corners, None));
    } else if corner_sines(&corners).iter().any(|&sine| sine <= 0.0) {
        return Err(Error::new("it is not convex and clockwise")
            .with_help("list the corners clockwise from the upright code's top left"));
    }
    let code: Code = label.parse()?;
    if let Some(alphabet) = expected.alphabet.filter(|own| own.indices(code).is_none()) {
        return Err(Error::new(format!("the code {code} is not of the alphabet {alphabet}"))
            .with_help("correct it, or train with another `model.alphabet`"));
    } else if expected.layout.is_some_and(|own| own.square(code).is_none()) {
        return Err(Error::new(format!("the code {code} is not in the layout")));
    }
    Ok((corners, Some(code)))
}

/// Lays the corners of squares on the points that they are meant for, or on each other's, which then become points.
fn join_corners(annotation: &mut Annotation, outlines: &mut [[Pixel; 4]]) {
    // A corner for each pixel is enough to snap to, and keeps a heap of clicks from taking long.
    let cell_of = |place: &Pixel| [place.x, place.y].map(|own| own.round() as i32);
    let mut known = BTreeMap::from_iter(
        annotation.corners.iter().chain(&annotation.unclear_corners).map(|own| (cell_of(own), *own)),
    );
    for corner in outlines.as_flattened_mut() {
        let ([x, y], reach) = (cell_of(corner), SAME_CORNER as i32);
        let near = (x - reach..=x + reach)
            .flat_map(|x| known.range([x, y - reach]..=[x, y + reach]))
            .map(|own| ((own.1 - *corner).norm(), *own.1));
        match near.filter(|own| own.0 <= SAME_CORNER).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, meant)) => *corner = meant,
            None => {
                known.insert([x, y], *corner);
                annotation.corners.push(*corner);
            }
        }
    }
}

impl Sheet {
    /// For an image of a `size`: the annotation without its faulty shapes, the faults, and the doubts.
    pub fn interpret(
        &self,
        size @ [width, height]: [usize; 2],
        expected: Expected,
    ) -> (Annotation, Vec<Error>, Vec<Error>) {
        let (mut annotation, mut faults, mut doubts) = (Annotation::default(), Vec::new(), Vec::new());
        let resized = self.size.filter(|stated| *stated != size.map(|side| side as f64));
        let resized = resized.map(|stated| {
            Error::new(format!("the image is {width}×{height}, but is annotated as {}×{}", stated[0], stated[1]))
        });
        if let Some(fault) = resized.or(limits::SHAPES.check(self.shapes.len()).err()) {
            return (annotation, vec![fault], doubts);
        }
        let inside = |places: &[Pixel]| match places
            .iter()
            .find(|own| !(0..2).all(|axis| (-1.0..=size[axis] as f64).contains(&own[axis])))
        {
            Some(own) => {
                Err(Error::new(format!("({:.0}, {:.0}) lies outside the image of {width}×{height}", own.x, own.y)))
            }
            None => Ok(()),
        };
        let (mut outlines, mut codes) = (Vec::new(), Vec::new());
        for (index, shape) in &self.shapes {
            let added = shape.as_ref().map_err(Error::clone).and_then(|shape| match shape {
                Shape::Corners { places, are_clear } => inside(places).map(|()| {
                    if *are_clear { &mut annotation.corners } else { &mut annotation.unclear_corners }.extend(places)
                }),
                Shape::Square { outline, label } => {
                    inside(outline).and(square(outline, label, expected)).map(|(corners, code)| {
                        outlines.push(corners);
                        codes.push((index, code));
                    })
                }
            });
            faults.extend(added.err().map(|cause| Error::new(format!("{index}: {cause}"))));
        }
        if !self.is_crop {
            join_corners(&mut annotation, &mut outlines);
        }
        let (mut first_with, mut ids) = (BTreeMap::new(), BTreeMap::new());
        for (corners, index, code) in
            outlines.into_iter().zip(codes).filter_map(|(corners, (index, code))| Some((corners, index, code?)))
        {
            doubts.extend(
                first_with
                    .insert(code, index)
                    .map(|first| Error::new(format!("{index}: the code {code} is also that of {first}"))),
            );
            let known =
                expected.layout.and_then(|own| own.square(code)).into_iter().flat_map(|own| own.corners).zip(corners);
            let claims = Vec::from_iter(known.filter_map(|(id, place)| {
                ids.insert([place.x, place.y].map(f64::to_bits), (id, index, code)).filter(|other| other.0 != id)
            }));
            faults.extend(claims.first().map(|(_, other, theirs)| {
                Error::new(format!("{index}: {code} touches {theirs} of {other}, but not so in the layout"))
            }));
            annotation.squares.push(CodedSquare { corners, code });
        }
        (annotation, faults, doubts)
    }
}
