//! Converts the shapes of a file into an annotation, and validates them.

use std::collections::BTreeMap;

use embercap_core::scene::{Alphabet, Annotation, Code, CodedSquare, Pixel, SuitLayout};
use embercap_core::vision::rectify::corner_sines;
use embercap_core::{Error, Result, limits};

use super::shapes::{NamedShape, RawAnnotation, Shape, UNREAD_LABEL};

/// Two clicks within this distance are on the same corner.
const SNAP_RADIUS_PX: f64 = 2.0;

/// What annotations are checked against, where it is known.
#[derive(Clone, Copy, Default)]
pub struct AnnotationConstraints<'a> {
    /// The alphabet that every code must be written in.
    pub alphabet: Option<&'a Alphabet>,
    /// The layout that must have every code, with the same neighbours.
    pub layout: Option<&'a SuitLayout>,
}

/// An annotation without its faulty shapes, and the messages about it.
#[derive(Default)]
pub struct ValidatedAnnotation {
    pub annotation: Annotation,
    pub errors: Vec<Error>,
    pub warnings: Vec<Error>,
}

struct DrawnSquare<'a> {
    /// The name of its shape.
    name: &'a str,
    corners: [Pixel; 4],
    /// `None` if the square is unread.
    code: Option<Code>,
}

/// The corner of the layout that a square says a point is.
struct CornerClaim<'a> {
    corner_id: usize,
    square_name: &'a str,
    code: Code,
}

/// Validates what a file says about an image whose actual width and height are `size`.
pub fn validate(
    raw: &RawAnnotation,
    size: [usize; 2],
    constraints: AnnotationConstraints,
) -> ValidatedAnnotation {
    let mut validated = ValidatedAnnotation::default();
    if let Err(error) =
        check_stated_size(raw.size, size).and_then(|()| limits::SHAPES.check(raw.shapes.len()))
    {
        validated.errors.push(error);
        return validated;
    }

    let annotation = &mut validated.annotation;
    let mut squares = Vec::new();
    for shape in &raw.shapes {
        if let Err(cause) = add_shape(shape, size, constraints, annotation, &mut squares) {
            validated
                .errors
                .push(Error::new(format!("{}: {cause}", shape.name)));
        }
    }
    if !raw.is_crop {
        snap_corners(annotation, &mut squares);
    }

    annotation.squares = squares
        .iter()
        .filter_map(|square| {
            Some(CodedSquare {
                corners: square.corners,
                code: square.code?,
            })
        })
        .collect();
    validated.warnings = find_repeated_codes(&squares);
    if let Some(layout) = constraints.layout {
        validated
            .errors
            .extend(find_layout_conflicts(&squares, layout));
    }
    validated
}

fn check_stated_size(stated_size: Option<[f64; 2]>, [width, height]: [usize; 2]) -> Result<()> {
    match stated_size {
        Some([stated_width, stated_height])
            if stated_width != width as f64 || stated_height != height as f64 =>
        {
            Err(Error::new(format!(
                "the image is {width}×{height}, but is annotated as {stated_width}×{stated_height}"
            )))
        }
        _ => Ok(()),
    }
}

/// Checks a shape, and adds it to the annotation's corners or to the `squares`.
fn add_shape<'a>(
    named_shape: &'a NamedShape,
    size: [usize; 2],
    constraints: AnnotationConstraints,
    annotation: &mut Annotation,
    squares: &mut Vec<DrawnSquare<'a>>,
) -> Result<()> {
    match named_shape.shape.as_ref().map_err(Error::clone)? {
        Shape::Corners { pixels, are_clear } => {
            check_inside(pixels, size)?;
            let corners = if *are_clear {
                &mut annotation.corners
            } else {
                &mut annotation.unclear_corners
            };
            corners.extend(pixels);
        }
        Shape::Square { outline, label } => {
            check_inside(outline, size)?;
            let corners = to_quad(outline)?;
            let mut code = None;
            if !label.contains(UNREAD_LABEL) {
                check_convex_and_clockwise(&corners)?;
                code = Some(parse_code(label, constraints)?);
            }
            squares.push(DrawnSquare {
                name: &named_shape.name,
                corners,
                code,
            });
        }
    }
    Ok(())
}

fn check_inside(pixels: &[Pixel], [width, height]: [usize; 2]) -> Result<()> {
    for pixel in pixels {
        let is_inside =
            (-1.0..=width as f64).contains(&pixel.x) && (-1.0..=height as f64).contains(&pixel.y);
        if !is_inside {
            let cause = format!(
                "({:.0}, {:.0}) lies outside the image of {width}×{height}",
                pixel.x, pixel.y
            );
            return Err(Error::new(cause));
        }
    }
    Ok(())
}

/// Returns the four corners of an outline, which may repeat its first at the end.
fn to_quad(outline: &[Pixel]) -> Result<[Pixel; 4]> {
    let is_closed = outline.len() == 5 && (outline[0] - outline[4]).norm() < SNAP_RADIUS_PX;
    let corners = if is_closed { &outline[..4] } else { outline };
    corners
        .try_into()
        .map_err(|_| Error::new(format!("it has {} corners, not 4", outline.len())))
}

fn check_convex_and_clockwise(corners: &[Pixel; 4]) -> Result<()> {
    if corner_sines(corners).iter().any(|&sine| sine <= 0.0) {
        return Err(Error::new("it is not convex and clockwise")
            .with_help("list the corners clockwise from the upright code's top left"));
    }
    Ok(())
}

fn parse_code(label: &str, constraints: AnnotationConstraints) -> Result<Code> {
    let code: Code = label.parse()?;
    if let Some(alphabet) = constraints.alphabet
        && alphabet.indices(code).is_none()
    {
        return Err(
            Error::new(format!("the code {code} is not of the alphabet {alphabet}"))
                .with_help("correct it, or train with another `model.alphabet`"),
        );
    }
    if constraints
        .layout
        .is_some_and(|layout| layout.square(code).is_none())
    {
        return Err(Error::new(format!("the code {code} is not in the layout")));
    }
    Ok(code)
}

/// Moves each corner of a square onto the nearest annotated point within the snap radius. A corner
/// without one becomes a point itself, to which later corners can snap.
fn snap_corners(annotation: &mut Annotation, squares: &mut [DrawnSquare]) {
    // One point in each pixel is enough to snap to, and keeps a heap of clicks from being slow.
    let cell_of = |point: &Pixel| [point.x.round() as i32, point.y.round() as i32];
    let points = annotation.corners.iter().chain(&annotation.unclear_corners);
    let mut point_by_cell: BTreeMap<[i32; 2], Pixel> =
        points.map(|point| (cell_of(point), *point)).collect();

    let radius = SNAP_RADIUS_PX as i32;
    for corner in squares.iter_mut().flat_map(|square| &mut square.corners) {
        let [x, y] = cell_of(corner);
        let distance_to = |point: &Pixel| (point - *corner).norm();
        let nearest = (x - radius..=x + radius)
            .flat_map(|column| point_by_cell.range([column, y - radius]..=[column, y + radius]))
            .map(|(_, &point)| point)
            .filter(|point| distance_to(point) <= SNAP_RADIUS_PX)
            .min_by(|first, second| distance_to(first).total_cmp(&distance_to(second)));
        if let Some(point) = nearest {
            *corner = point;
        } else {
            point_by_cell.insert([x, y], *corner);
            annotation.corners.push(*corner);
        }
    }
}

fn find_repeated_codes(squares: &[DrawnSquare]) -> Vec<Error> {
    let mut name_by_code = BTreeMap::new();
    let mut warnings = Vec::new();
    for &DrawnSquare { name, code, .. } in squares {
        if let Some(code) = code
            && let Some(earlier_name) = name_by_code.insert(code, name)
        {
            warnings.push(Error::new(format!(
                "{name}: the code {code} is also that of {earlier_name}"
            )));
        }
    }
    warnings
}

/// Returns an error for each square that shares a corner with an earlier one, where the layout has
/// two corners.
fn find_layout_conflicts(squares: &[DrawnSquare], layout: &SuitLayout) -> Vec<Error> {
    let mut claim_by_point = BTreeMap::new();
    let mut errors = Vec::new();
    for &DrawnSquare {
        name,
        corners,
        code,
    } in squares
    {
        let Some(code) = code else { continue };
        let Some(layout_square) = layout.square(code) else {
            continue;
        };

        let mut conflicts = Vec::new();
        for (corner_id, point) in layout_square.corners.into_iter().zip(corners) {
            let claim = CornerClaim {
                corner_id,
                square_name: name,
                code,
            };
            if let Some(earlier) =
                claim_by_point.insert([point.x.to_bits(), point.y.to_bits()], claim)
                && earlier.corner_id != corner_id
            {
                conflicts.push(earlier);
            }
        }
        if let Some(CornerClaim {
            square_name: earlier_name,
            code: earlier_code,
            ..
        }) = conflicts.first()
        {
            let cause = format!(
                "{name}: {code} touches {earlier_code} of {earlier_name}, but not so in the layout"
            );
            errors.push(Error::new(cause));
        }
    }
    errors
}
