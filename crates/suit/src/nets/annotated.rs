//! Swatches cut from annotated images, with geometric and colour augmentation.

use std::collections::BTreeMap;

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
/// Larger squares are met on a coarser pyramid level in use, and so in training too.
const LARGEST_SIDE: f64 = 80.0;
/// Of the augmented swatches. The others are only turned by right angles, and so stay as sharp as the camera made them.
const DEGRADED_SHARE: f32 = 0.6;
const WOUND_SHARE: f32 = 0.5;
/// Of the degraded squares, those that are seen from the side.
const STEEP_SHARE: f32 = 0.4;
/// Pixels across which a square is still annotated.
const NARROWEST_SIDE: f64 = 8.0;

pub struct Photographs {
    photographs: Vec<Swatch>,
    /// Each square's photograph and place in it, after the sum of the weights up to it.
    squares: Vec<(f32, usize, usize)>,
    augment: bool,
}

/// One side of a suit has few of some symbols, so a square weighs as much as its symbols are rare.
fn weighted_squares(photographs: &[Swatch]) -> Vec<(f32, usize, usize)> {
    let all = || {
        photographs.iter().enumerate().flat_map(|(own, photograph)| {
            photograph.annotation.squares.iter().enumerate().map(move |square| (own, square))
        })
    };
    let (mut counts, mut sum) = (BTreeMap::new(), 0.0);
    all()
        .flat_map(|own| own.1.1.code.symbols().into_iter().enumerate())
        .for_each(|symbol| *counts.entry(symbol).or_insert(0.0) += 1.0);
    let weighted = |(photograph, (place, square)): (usize, (usize, &CodedSquare))| {
        sum += square.code.symbols().into_iter().enumerate().map(|symbol| 1.0 / counts[&symbol]).sum::<f32>();
        (sum, photograph, place)
    };
    all().map(weighted).collect()
}

/// The surroundings of a `square`, as if it wound round a limb: its corners stay, and what lies between them slides
/// to one side and bows.
fn wound(image: &GrayImage, square: &CodedSquare, size: usize, random: &mut Random) -> (GrayImage, CodedSquare) {
    let [a, b, c, d] = square.corners;
    let (sides, middle) = (Matrix2::from_columns(&[0.5 * (b - a + (c - d)), 0.5 * (d - a + (c - b))]), a.lerp(&c, 0.5));
    let (axis, mut slide) = (usize::from(random.chance(0.2)), Vector2::repeat(f64::from(random.symmetric(0.08))));
    slide[axis] = random.symmetric(0.28).into();
    let (square_from_image, origin) =
        (sides.try_inverse().unwrap_or_default(), middle.coords.map(|own| own.round() - size as f64));
    let picture = GrayImage::from_fn(2 * size, 2 * size, |x, y| {
        let place = Pixel::new(x as f64, y as f64) + origin;
        let source = place
            + sides
                * slide
                * (std::f64::consts::PI * (square_from_image * (place - middle))[axis].clamp(-1.0, 1.0)).cos();
        image.sample(source.x as f32, source.y as f32)
    });
    (picture, CodedSquare { corners: square.corners.map(|corner| corner - origin), ..*square })
}

/// Narrows a `square` along one of its sides, mostly the one that its code runs along.
fn foreshortening(square: &CodedSquare, random: &mut Random) -> Matrix2<f64> {
    let side = square.corners[if random.chance(0.7) { 1 } else { 3 }] - square.corners[0];
    let kept = f64::from(random.uniform(0.35..0.8)).max(NARROWEST_SIDE / side.norm()).min(1.0);
    Matrix2::identity() - side * side.transpose() * (1.0 - kept) / side.norm_squared().max(1.0)
}

impl Photographs {
    /// Each image must have a corner or a square.
    pub fn read(images: &[AnnotatedImage], augment: bool) -> Result<Self> {
        let photographs: Vec<Swatch> = images
            .par_iter()
            .map(|image| Ok(trimmed(image.read_image()?, &image.annotation)))
            .collect::<Result<_>>()?;
        Ok(Self { squares: weighted_squares(&photographs), photographs, augment })
    }

    /// Mostly about a corner, and otherwise anywhere, at times shrunk. Each image must have a corner.
    pub fn with_corners(&self, random: &mut Random) -> Swatch {
        const SIDE: usize = 72;
        let Swatch { image, annotation } = random.choose(&self.photographs);
        let corners = Annotation {
            squares: Vec::new(),
            corners: annotation.corners.clone(),
            unclear_corners: annotation.unclear_corners.clone(),
        };
        if random.chance(0.75) {
            return self.cut(image, &corners, *random.choose(&annotation.corners), SIDE, random);
        }
        let (centre, halvings) = (image.size().map(|side| random.index(side) as f64), *random.choose(&[0, 0, 1, 1, 2]));
        if halvings == 0 {
            return self.cut(image, &corners, centre.into(), SIDE, random);
        }
        let start = centre.map(|centre| centre as isize - (SIDE << halvings) as isize / 2);
        let shrunk = (0..halvings).fold(image.crop(start, [SIDE << halvings; 2]), |window, _| filter::halve(&window));
        let origin = Vector2::from(start.map(|start| start as f64));
        let Annotation { corners, unclear_corners, .. } = moved(&corners, |pixel| {
            (pixel - origin).map(|coordinate| (coordinate + 0.5) / f64::from(1 << halvings) - 0.5)
        });
        // Their squares may have shrunk past recognition.
        Swatch {
            image: shrunk,
            annotation: Annotation { unclear_corners: [corners, unclear_corners].concat(), ..Annotation::default() },
        }
    }

    /// Each image must have a square.
    pub fn with_square(&self, random: &mut Random) -> (GrayImage, CodedSquare) {
        let drawn = random.uniform(0.0..self.squares[self.squares.len() - 1].0);
        let (_, photograph, place) =
            self.squares[self.squares.partition_point(|own| own.0 < drawn).min(self.squares.len() - 1)];
        let (image, square) =
            (&self.photographs[photograph].image, self.photographs[photograph].annotation.squares[place]);
        let size = (2.8 * rectify::mean_side(&square.corners)).clamp(24.0, 400.0) as usize;
        let wound = (self.augment && random.chance(WOUND_SHARE)).then(|| wound(image, &square, size, random));
        let (image, square) = wound.as_ref().map_or((image, square), |own| (&own.0, own.1));
        let alone = Annotation { squares: vec![square], ..Annotation::default() };
        let swatch = self.cut(image, &alone, square.corners[0].lerp(&square.corners[2], 0.5), size, random);
        (swatch.image, swatch.annotation.squares[0])
    }

    fn cut(
        &self,
        image: &GrayImage,
        annotation: &Annotation,
        centre: Pixel,
        size: usize,
        random: &mut Random,
    ) -> Swatch {
        let (centre, middle) = (centre.map(f64::round), Vector2::repeat((size / 2) as f64));
        let (mut swatch_from_image, degrades) = (Matrix2::identity(), self.augment && random.chance(DEGRADED_SHARE));
        if degrades {
            let stretch =
                Matrix2::new(random.log_uniform(0.7..1.3), random.symmetric(0.2), 0.0, random.log_uniform(0.7..1.3));
            swatch_from_image = (stretch * Rotation2::new(random.angle()).matrix()).cast();
            if let Some(square) = annotation.squares.first().filter(|_| random.chance(STEEP_SHARE)) {
                swatch_from_image *= foreshortening(square, random);
            }
        } else if self.augment {
            swatch_from_image = Matrix2::new(0.0, -1.0, 1.0, 0.0).pow(random.index(4) as u32);
        }
        let image_from_swatch = swatch_from_image.try_inverse().unwrap_or_default();
        let mut cut = GrayImage::from_fn(size, size, |x, y| {
            let source = centre + image_from_swatch * (Vector2::new(x as f64, y as f64) - middle);
            image.sample(source.x as f32, source.y as f32)
        });
        if degrades {
            cut = SensorModel::random(0.7, random).record(&cut, random);
        }
        Swatch {
            image: cut,
            annotation: moved(annotation, |pixel| (swatch_from_image * (pixel - centre) + middle).into()),
        }
    }
}

fn moved(annotation: &Annotation, motion: impl Fn(Pixel) -> Pixel + Copy) -> Annotation {
    Annotation {
        corners: annotation.corners.iter().copied().map(motion).collect(),
        unclear_corners: annotation.unclear_corners.iter().copied().map(motion).collect(),
        squares: annotation
            .squares
            .iter()
            .map(|square| CodedSquare { corners: square.corners.map(motion), ..*square })
            .collect(),
    }
}

/// The annotated part of an image, at the scale that the networks see, with its brightest pixel white.
fn trimmed(image: GrayImage, annotation: &Annotation) -> Swatch {
    let places = annotation.corners.iter().chain(annotation.squares.iter().flat_map(|square| &square.corners));
    let extent = Pixel::from(image.size().map(|side| side as f64));
    let (low, high) = places.fold((extent, Pixel::origin()), |(low, high), place| (low.inf(place), high.sup(place)));
    let low = low.map(|coordinate| (coordinate - KEPT_MARGIN).max(0.0).floor());
    let size = high.map(|coordinate| coordinate + KEPT_MARGIN).inf(&extent) - low;
    let mut image = image.crop([low.x as isize, low.y as isize], [size.x as usize, size.y as usize]);
    let brightest = image.pixels().iter().copied().fold(1e-6, f32::max);
    image.pixels_mut().iter_mut().for_each(|pixel| *pixel /= brightest);
    let side = median(annotation.squares.iter().map(|square| rectify::mean_side(&square.corners)).collect())
        .unwrap_or_default();
    let mut scale = 1.0;
    while side / scale > LARGEST_SIDE && image.width().min(image.height()) > 2 {
        (image, scale) = (filter::halve(&image), 2.0 * scale);
    }
    Swatch {
        image,
        annotation: moved(annotation, |pixel| (pixel - low.coords).map(|coordinate| (coordinate + 0.5) / scale - 0.5)),
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::vision::saddle;

    use super::*;

    #[test]
    fn an_augmented_corner_stays_on_its_crossing() {
        let image = filter::gaussian_blur(&GrayImage::from_fn(900, 900, |x, y| f32::from((x < 500) == (y < 450))), 0.8);
        let annotation = Annotation { corners: vec![Pixel::new(499.5, 449.5)], ..Annotation::default() };
        let photograph = trimmed(image, &annotation);
        let photographs = Photographs { photographs: Vec::new(), squares: Vec::new(), augment: true };
        for seed in 0..10 {
            let Swatch { image, annotation } = &photograph;
            let swatch = photographs.cut(
                image,
                annotation,
                annotation.corners[0] + Vector2::new(9.0, -7.0),
                72,
                &mut Random::new("test", &[seed]),
            );
            assert!((saddle::find(&swatch.image)[0].position - swatch.annotation.corners[0]).norm() < 0.6);
        }
    }
}
