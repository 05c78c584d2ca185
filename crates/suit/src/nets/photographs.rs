//! Swatches cut from annotated images, with geometric and colour augmentation.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use nalgebra::{Matrix2, Rotation2, Vector2};
use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::{Annotation, CodedSquare, Pixel};
use embercap_core::statistics::median;
use embercap_core::vision::{GrayImage, filter, rectify};
use embercap_io::annotation::AnnotatedImage;
use embercap_synth::sensor::SensorModel;

use crate::synth::swatch::Swatch;

/// Pixels kept around what is annotated, as background; the rest would only fill memory.
const KEPT_MARGIN: f64 = 300.0;
/// The largest side of a square, in pixels. Detection meets larger ones on a coarser pyramid level,
/// so training does too.
const MAX_SQUARE_SIDE: f64 = 80.0;
/// The narrowest that a square is still annotated, in pixels.
const MIN_SQUARE_SIDE: f64 = 8.0;
/// The side of a swatch with corners, in pixels.
const CORNER_SWATCH_SIDE: usize = 72;
/// The fraction of augmented swatches that are warped and degraded. The others are only rotated by
/// right angles, and so stay as sharp as the camera made them.
const DEGRADED_FRACTION: f32 = 0.6;
/// The fraction of augmented squares that are bent around a limb.
const BENT_FRACTION: f32 = 0.5;
/// The fraction of degraded squares that are seen from the side.
const FORESHORTENED_FRACTION: f32 = 0.4;

/// Annotated images to cut training swatches from.
pub struct Photographs {
    photographs: Vec<Swatch>,
    squares: Vec<WeightedSquare>,
    augment: bool,
}

/// An annotated square, with its chance to be drawn.
struct WeightedSquare {
    /// The sum of the weights up to and including this square's.
    cumulative_weight: f32,
    photograph: usize,
    square: CodedSquare,
}

impl Photographs {
    /// Reads the images, each of which must have a corner or a square.
    pub fn read(images: &[AnnotatedImage], augment: bool) -> Result<Self> {
        let read = |image: &AnnotatedImage| Ok(trim(image.read_image()?, &image.annotation));
        let photographs: Vec<Swatch> = images.par_iter().map(read).collect::<Result<_>>()?;
        Ok(Self {
            squares: weigh_squares(&photographs),
            photographs,
            augment,
        })
    }

    /// Cuts a swatch that is mostly around a corner, and otherwise anywhere and at times shrunk.
    /// Each image must have a corner.
    pub fn corner_swatch(&self, random: &mut Random) -> Swatch {
        let Swatch { image, annotation } = random.choose(&self.photographs);
        let corners_only = Annotation {
            squares: Vec::new(),
            corners: annotation.corners.clone(),
            unclear_corners: annotation.unclear_corners.clone(),
        };
        if random.chance(0.75) {
            let corner = *random.choose(&annotation.corners);
            return self.cut(image, &corners_only, corner, CORNER_SWATCH_SIDE, random);
        }

        let centre = image.size().map(|side| random.index(side) as f64);
        match *random.choose(&[0, 0, 1, 1, 2]) {
            0 => self.cut(
                image,
                &corners_only,
                centre.into(),
                CORNER_SWATCH_SIDE,
                random,
            ),
            halvings => cut_and_shrink(image, &corners_only, centre, halvings),
        }
    }

    /// Cuts a swatch around one square. Each image must have a square.
    pub fn square_swatch(&self, random: &mut Random) -> (GrayImage, CodedSquare) {
        let last = self.squares.len() - 1;
        let drawn = random.uniform(0.0..self.squares[last].cumulative_weight);
        let index = self
            .squares
            .partition_point(|square| square.cumulative_weight < drawn)
            .min(last);
        let WeightedSquare {
            photograph, square, ..
        } = self.squares[index];

        let image = &self.photographs[photograph].image;
        let size = (2.8 * rectify::mean_side(&square.corners)).clamp(24.0, 400.0) as usize;
        if self.augment && random.chance(BENT_FRACTION) {
            let (bent_image, bent_square) = bend_around_limb(image, &square, size, random);
            return self.cut_square(&bent_image, bent_square, size, random);
        }
        self.cut_square(image, square, size, random)
    }

    fn cut_square(
        &self,
        image: &GrayImage,
        square: CodedSquare,
        size: usize,
        random: &mut Random,
    ) -> (GrayImage, CodedSquare) {
        let annotation = Annotation {
            squares: vec![square],
            ..Annotation::default()
        };
        let centre = square.corners[0].lerp(&square.corners[2], 0.5);
        let swatch = self.cut(image, &annotation, centre, size, random);
        (swatch.image, swatch.annotation.squares[0])
    }

    /// Cuts a swatch of `size` pixels a side around `centre`, and augments it.
    fn cut(
        &self,
        image: &GrayImage,
        annotation: &Annotation,
        centre: Pixel,
        size: usize,
        random: &mut Random,
    ) -> Swatch {
        let centre = centre.map(f64::round);
        let swatch_centre = Vector2::repeat((size / 2) as f64);

        let is_degraded = self.augment && random.chance(DEGRADED_FRACTION);
        let swatch_from_image = if is_degraded {
            random_warp(annotation, random)
        } else if self.augment {
            Matrix2::new(0.0, -1.0, 1.0, 0.0).pow(random.index(4) as u32)
        } else {
            Matrix2::identity()
        };

        let image_from_swatch = swatch_from_image.try_inverse().unwrap_or_default();
        let mut swatch = GrayImage::from_fn(size, size, |x, y| {
            let source =
                centre + image_from_swatch * (Vector2::new(x as f64, y as f64) - swatch_centre);
            image.sample(source.x as f32, source.y as f32)
        });
        if is_degraded {
            swatch = SensorModel::random(0.7, random).record(&swatch, random);
        }

        let to_swatch =
            |pixel: Pixel| (swatch_from_image * (pixel - centre) + swatch_centre).into();
        Swatch {
            image: swatch,
            annotation: transform_annotation(annotation, to_swatch),
        }
    }
}

/// Weighs each square by how rare its symbols are, since one side of a suit has few of some
/// symbols.
fn weigh_squares(photographs: &[Swatch]) -> Vec<WeightedSquare> {
    // The left and the right symbol are counted apart.
    let symbols_of = |square: &CodedSquare| square.code.symbols().into_iter().enumerate();

    let mut counts = BTreeMap::new();
    for square in photographs
        .iter()
        .flat_map(|photograph| &photograph.annotation.squares)
    {
        for symbol in symbols_of(square) {
            *counts.entry(symbol).or_insert(0.0) += 1.0;
        }
    }

    let mut weighted = Vec::new();
    let mut cumulative_weight = 0.0;
    for (photograph, Swatch { annotation, .. }) in photographs.iter().enumerate() {
        for &square in &annotation.squares {
            cumulative_weight += symbols_of(&square)
                .map(|symbol| 1.0 / counts[&symbol])
                .sum::<f32>();
            weighted.push(WeightedSquare {
                cumulative_weight,
                photograph,
                square,
            });
        }
    }
    weighted
}

/// Cuts a swatch with corners from the image as it is after some `halvings`.
fn cut_and_shrink(
    image: &GrayImage,
    annotation: &Annotation,
    centre: [f64; 2],
    halvings: u32,
) -> Swatch {
    let window_side = CORNER_SWATCH_SIDE << halvings;
    let start = centre.map(|coordinate| coordinate as isize - window_side as isize / 2);
    let mut window = image.crop(start, [window_side; 2]);
    for _ in 0..halvings {
        window = filter::halve(&window);
    }

    let origin = Vector2::from(start.map(|coordinate| coordinate as f64));
    let scale = f64::from(1 << halvings);
    let shrunk = transform_annotation(annotation, |pixel| {
        (pixel - origin).map(|coordinate| (coordinate + 0.5) / scale - 0.5)
    });
    // The corners' squares may have shrunk past recognition.
    let unclear_corners = [shrunk.corners, shrunk.unclear_corners].concat();
    Swatch {
        image: window,
        annotation: Annotation {
            unclear_corners,
            ..Annotation::default()
        },
    }
}

/// Returns the surroundings of a square as if it were bent around a limb: its corners stay, and
/// what lies between them slides to one side and bows.
fn bend_around_limb(
    image: &GrayImage,
    square: &CodedSquare,
    size: usize,
    random: &mut Random,
) -> (GrayImage, CodedSquare) {
    let [top_left, top_right, bottom_right, bottom_left] = square.corners;
    let across = 0.5 * (top_right - top_left + (bottom_right - bottom_left));
    let down = 0.5 * (bottom_left - top_left + (bottom_right - top_right));
    let image_from_square = Matrix2::from_columns(&[across, down]);
    let square_from_image = image_from_square.try_inverse().unwrap_or_default();
    let centre = top_left.lerp(&bottom_right, 0.5);

    let axis = usize::from(random.chance(0.2));
    let mut slide = Vector2::repeat(f64::from(random.symmetric(0.08)));
    slide[axis] = random.symmetric(0.28).into();

    let origin = centre
        .coords
        .map(|coordinate| coordinate.round() - size as f64);
    let bent = GrayImage::from_fn(2 * size, 2 * size, |x, y| {
        let pixel = Pixel::new(x as f64, y as f64) + origin;
        let along_axis = (square_from_image * (pixel - centre))[axis].clamp(-1.0, 1.0);
        let source = pixel + image_from_square * slide * (PI * along_axis).cos();
        image.sample(source.x as f32, source.y as f32)
    });
    (
        bent,
        CodedSquare {
            corners: square.corners.map(|corner| corner - origin),
            ..*square
        },
    )
}

/// Draws a stretch, a shear and a rotation, and at times foreshortens the annotation's first
/// square.
fn random_warp(annotation: &Annotation, random: &mut Random) -> Matrix2<f64> {
    let stretch = Matrix2::new(
        random.log_uniform(0.7..1.3),
        random.symmetric(0.2),
        0.0,
        random.log_uniform(0.7..1.3),
    );
    let mut warp: Matrix2<f64> = (stretch * Rotation2::new(random.angle()).matrix()).cast();
    if let Some(square) = annotation.squares.first()
        && random.chance(FORESHORTENED_FRACTION)
    {
        warp *= random_foreshortening(square, random);
    }
    warp
}

/// Draws a warp that narrows a square along one of its sides, mostly the one that its code runs
/// along.
fn random_foreshortening(square: &CodedSquare, random: &mut Random) -> Matrix2<f64> {
    let far_corner = if random.chance(0.7) { 1 } else { 3 };
    let side = square.corners[far_corner] - square.corners[0];
    let scale = f64::from(random.uniform(0.35..0.8))
        .max(MIN_SQUARE_SIDE / side.norm())
        .min(1.0);
    Matrix2::identity() - side * side.transpose() * (1.0 - scale) / side.norm_squared().max(1.0)
}

fn transform_annotation(
    annotation: &Annotation,
    transform: impl Fn(Pixel) -> Pixel + Copy,
) -> Annotation {
    let transform_square = |square: &CodedSquare| CodedSquare {
        corners: square.corners.map(transform),
        ..*square
    };
    Annotation {
        corners: annotation.corners.iter().copied().map(transform).collect(),
        unclear_corners: annotation
            .unclear_corners
            .iter()
            .copied()
            .map(transform)
            .collect(),
        squares: annotation.squares.iter().map(transform_square).collect(),
    }
}

/// Returns the annotated part of an image, at the scale that the networks see, with its brightest
/// pixel white.
fn trim(image: GrayImage, annotation: &Annotation) -> Swatch {
    let extent = Pixel::from(image.size().map(|side| side as f64));
    let mut low = extent;
    let mut high = Pixel::origin();
    for corner in annotation
        .corners
        .iter()
        .chain(annotation.squares.iter().flat_map(|square| &square.corners))
    {
        low = low.inf(corner);
        high = high.sup(corner);
    }
    let low = low.map(|coordinate| (coordinate - KEPT_MARGIN).max(0.0).floor());
    let size = high.map(|coordinate| coordinate + KEPT_MARGIN).inf(&extent) - low;
    let mut image = image.crop(
        [low.x as isize, low.y as isize],
        [size.x as usize, size.y as usize],
    );

    let brightest = image.pixels().iter().copied().fold(1e-6, f32::max);
    for pixel in image.pixels_mut() {
        *pixel /= brightest;
    }

    let sides = annotation
        .squares
        .iter()
        .map(|square| rectify::mean_side(&square.corners));
    let median_side = median(sides.collect()).unwrap_or_default();
    let mut scale = 1.0;
    while median_side / scale > MAX_SQUARE_SIDE && image.width().min(image.height()) > 2 {
        image = filter::halve(&image);
        scale *= 2.0;
    }

    let to_trimmed =
        |pixel: Pixel| (pixel - low.coords).map(|coordinate| (coordinate + 0.5) / scale - 0.5);
    Swatch {
        image,
        annotation: transform_annotation(annotation, to_trimmed),
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::vision::saddle;

    use super::*;

    #[test]
    fn an_augmented_corner_stays_on_its_crossing() {
        let crossing = GrayImage::from_fn(900, 900, |x, y| f32::from((x < 500) == (y < 450)));
        let annotation = Annotation {
            corners: vec![Pixel::new(499.5, 449.5)],
            ..Annotation::default()
        };
        let Swatch { image, annotation } = trim(filter::gaussian_blur(&crossing, 0.8), &annotation);
        let centre = annotation.corners[0] + Vector2::new(9.0, -7.0);

        let photographs = Photographs {
            photographs: Vec::new(),
            squares: Vec::new(),
            augment: true,
        };
        for seed in 0..10 {
            let swatch = photographs.cut(
                &image,
                &annotation,
                centre,
                72,
                &mut Random::new("test", &[seed]),
            );
            assert!(
                (saddle::find(&swatch.image)[0].position - swatch.annotation.corners[0]).norm()
                    < 0.6
            );
        }
    }
}
