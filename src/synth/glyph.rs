//! A symbol as a distance field, so that it can be drawn at any size and weight.

use ab_glyph::{Font, FontVec};
use imageproc::distance_transform::euclidean_squared_distance_transform;
use nalgebra::Vector2;

use super::strokes::Stroke;
use crate::vision::GrayImage;

/// Samples of the field along a glyph's height.
const RESOLUTION: f32 = 28.0;
/// The field reaches this many heights beyond the glyph's box, to hold a thick pen.
const PADDING: f32 = 0.2;

pub struct Glyph {
    /// For a height of one.
    pub width: f32,
    field: GrayImage,
}

impl Glyph {
    fn from_distances(width: f32, distance: impl Fn(Vector2<f32>) -> f32) -> Self {
        let [columns, rows] = [width, 1.0].map(|side| ((side + 2.0 * PADDING) * RESOLUTION) as usize + 2);
        let place = |x, y| (Vector2::new(x as f32, y as f32) / RESOLUTION).add_scalar(-PADDING);
        Self { width, field: GrayImage::from_fn(columns, rows, |x, y| distance(place(x, y))) }
    }

    /// The distance is to the middle of the nearest stroke.
    pub fn from_strokes(strokes: &[Stroke]) -> Self {
        let (left, right) =
            strokes.iter().flatten().fold((0f32, 0f32), |(left, right), knot| (left.min(knot.x), right.max(knot.x)));
        let segments: Vec<_> = strokes
            .iter()
            .flat_map(|stroke| stroke.windows(2))
            .map(|ends| (ends[0].x - left, ends[0].y, ends[1].x - ends[0].x, ends[1].y - ends[0].y))
            .map(|(x, y, across, down)| (x, y, across, down, 1.0 / (across * across + down * down).max(1e-9)))
            .collect();
        Self::from_distances(right - left, |place| {
            let squared = segments.iter().map(|&(x, y, across, down, per_length)| {
                let (x, y) = (place.x - x, place.y - y);
                let along = ((x * across + y * down) * per_length).clamp(0.0, 1.0);
                (x - along * across).powi(2) + (y - along * down).powi(2)
            });
            squared.fold(1.0, f32::min).sqrt()
        })
    }

    /// The distance is to the outline, negative inside. `None` if the font lacks the symbol.
    pub fn from_font(font: &FontVec, symbol: char) -> Option<Self> {
        let id = Some(font.glyph_id(symbol)).filter(|id| id.0 != 0)?;
        let outline = font.outline_glyph(id.with_scale(140.0))?;
        let (width, height) = (outline.px_bounds().width(), outline.px_bounds().height());
        if !(16.0..400.0).contains(&height) || width > 3.0 * height {
            return None;
        }
        let margin = (height * (PADDING + 0.1)) as u32;
        let mut ink = image::GrayImage::new(width as u32 + 2 * margin, height as u32 + 2 * margin);
        outline.draw(|x, y, coverage| ink.put_pixel(x + margin, y + margin, [u8::from(coverage > 0.5)].into()));
        let mut paper = ink.clone();
        paper.iter_mut().for_each(|pixel| *pixel = 1 - *pixel);
        let [to_ink, to_paper] = [&ink, &paper].map(euclidean_squared_distance_transform);
        let signed = GrayImage::from_fn(ink.width() as usize, ink.height() as usize, |x, y| {
            let at = (x as u32, y as u32);
            let between_centres = (to_ink[at][0].sqrt() - to_paper[at][0].sqrt()).min(1e3) as f32;
            (between_centres - 0.5 * between_centres.signum()) / height
        });
        let offset = margin as f32 - 0.5;
        Some(Self::from_distances(width / height, |place| {
            signed.sample(place.x * height + offset, place.y * height + offset)
        }))
    }

    /// At a place given in heights from the top left of the glyph's box; `None` far outside it.
    #[inline]
    pub fn distance(&self, x: f32, y: f32) -> Option<f32> {
        let is_near = x > -PADDING && x < self.width + PADDING && y > -PADDING && y < 1.0 + PADDING;
        is_near.then(|| self.field.sample((x + PADDING) * RESOLUTION, (y + PADDING) * RESOLUTION))
    }
}
