//! A symbol as a distance field, so that it can be drawn at any size and weight.

use ab_glyph::{Font, FontVec, GlyphId};
use imageproc::distance_transform::euclidean_squared_distance_transform;
use nalgebra::Vector2;

use embercap_core::vision::GrayImage;

use crate::synth::handwriting::Stroke;

/// Samples of the field along a glyph's height.
const RESOLUTION: f32 = 28.0;
/// The field extends this many heights beyond the glyph's box, to hold a thick pen.
const PADDING: f32 = 0.2;
/// What a font gives for a symbol that it lacks.
const MISSING_GLYPH: GlyphId = GlyphId(0);

/// A straight piece of a stroke.
struct Segment {
    start: Vector2<f32>,
    direction: Vector2<f32>,
    inverse_length_squared: f32,
}

impl Segment {
    fn new(start: Vector2<f32>, direction: Vector2<f32>) -> Self {
        let length_squared = direction.x * direction.x + direction.y * direction.y;
        Self {
            start,
            direction,
            inverse_length_squared: 1.0 / length_squared.max(1e-9),
        }
    }

    #[inline]
    fn distance_squared(&self, position: Vector2<f32>) -> f32 {
        let x = position.x - self.start.x;
        let y = position.y - self.start.y;
        let along = ((x * self.direction.x + y * self.direction.y) * self.inverse_length_squared)
            .clamp(0.0, 1.0);
        (x - along * self.direction.x).powi(2) + (y - along * self.direction.y).powi(2)
    }
}

/// The distance field of a symbol whose height is one.
pub struct Glyph {
    pub width: f32,
    field: GrayImage,
}

impl Glyph {
    fn from_distances(width: f32, distance_at: impl Fn(Vector2<f32>) -> f32) -> Self {
        let [columns, rows] =
            [width, 1.0].map(|side| ((side + 2.0 * PADDING) * RESOLUTION) as usize + 2);
        let position = |x, y| (Vector2::new(x as f32, y as f32) / RESOLUTION).add_scalar(-PADDING);
        Self {
            width,
            field: GrayImage::from_fn(columns, rows, |x, y| distance_at(position(x, y))),
        }
    }

    /// Makes a glyph whose field is the distance to the middle of the nearest stroke.
    pub fn from_strokes(strokes: &[Stroke]) -> Self {
        let knot_xs = strokes.iter().flatten().map(|knot| knot.x);
        let left = knot_xs.clone().fold(0.0, f32::min);
        let right = knot_xs.fold(0.0, f32::max);
        let segments: Vec<Segment> = strokes
            .iter()
            .flat_map(|stroke| stroke.array_windows())
            .map(|[from, to]| Segment::new(Vector2::new(from.x - left, from.y), to - from))
            .collect();
        Self::from_distances(right - left, |position| {
            segments
                .iter()
                .map(|segment| segment.distance_squared(position))
                .fold(1.0, f32::min)
                .sqrt()
        })
    }

    /// Makes a glyph whose field is the distance to the outline, negative inside. Returns `None` if
    /// the font lacks the symbol.
    pub fn from_font(font: &FontVec, symbol: char) -> Option<Self> {
        let id = font.glyph_id(symbol);
        if id == MISSING_GLYPH {
            return None;
        }
        let outline = font.outline_glyph(id.with_scale(140.0))?;
        let width = outline.px_bounds().width();
        let height = outline.px_bounds().height();
        if !(16.0..400.0).contains(&height) || width > 3.0 * height {
            return None;
        }

        let margin = (height * (PADDING + 0.1)) as u32;
        let mut ink = image::GrayImage::new(width as u32 + 2 * margin, height as u32 + 2 * margin);
        outline.draw(|x, y, coverage| {
            ink.put_pixel(x + margin, y + margin, [u8::from(coverage > 0.5)].into())
        });

        let distances = signed_distances(&ink, height);
        let offset = margin as f32 - 0.5;
        Some(Self::from_distances(width / height, |position| {
            distances.sample(position.x * height + offset, position.y * height + offset)
        }))
    }

    /// Returns the field at a position given in heights from the top left of the box, or `None` far
    /// outside the box.
    #[inline]
    pub fn distance(&self, x: f32, y: f32) -> Option<f32> {
        let is_near = x > -PADDING && x < self.width + PADDING && y > -PADDING && y < 1.0 + PADDING;
        is_near.then(|| {
            self.field
                .sample((x + PADDING) * RESOLUTION, (y + PADDING) * RESOLUTION)
        })
    }
}

/// Returns the distance to the edge of a mask of zeros and ones, negative inside, in units of
/// `unit_px` pixels.
fn signed_distances(ink: &image::GrayImage, unit_px: f32) -> GrayImage {
    let mut paper = ink.clone();
    for pixel in paper.iter_mut() {
        *pixel = 1 - *pixel;
    }
    let to_ink = euclidean_squared_distance_transform(ink);
    let to_paper = euclidean_squared_distance_transform(&paper);
    GrayImage::from_fn(ink.width() as usize, ink.height() as usize, |x, y| {
        let pixel = (x as u32, y as u32);
        let between_centres = (to_ink[pixel][0].sqrt() - to_paper[pixel][0].sqrt()).min(1e3) as f32;
        (between_centres - 0.5 * between_centres.signum()) / unit_px
    })
}
