//! Small images of suit cloth with exact annotations: the networks' synthetic training data.
//! A swatch takes a thousandth of the time of a whole rendered body, and varies far more.

use std::collections::BTreeMap;
use std::f32::consts::FRAC_PI_2;

use nalgebra::{Matrix2, Vector2};

use embercap_core::random::Random;
use embercap_core::scene::{Annotation, Code, CodedSquare, GridCell, Pixel};
use embercap_core::vision::{GrayImage, rectify};
use embercap_synth::clutter::{self, ClutterShape};
use embercap_synth::sensor::SensorModel;

use super::cloth::{self, Dyes};
use super::drape::Drape;
use super::lettering::{Inscription, Lettering};

/// A corner nearer than this many pixels to an outline or a seam is unclear.
const MIN_CLEARANCE: f32 = 2.0;
/// A corner whose squares are narrower than this many pixels is unclear.
const MIN_SQUARE_WIDTH: f32 = 3.5;
/// A corner whose edges cross at an angle with a smaller sine is unclear.
const MIN_CORNER_SINE: f32 = 0.35;

/// An image of cloth with its annotation.
pub struct Swatch {
    pub image: GrayImage,
    pub annotation: Annotation,
}

impl Swatch {
    /// Marks as unclear the corners that are too near the border to be found, and drops those far
    /// beyond it.
    pub fn with_border_corners_unclear(mut self) -> Self {
        const BORDER_PX: f64 = 4.0;
        let last_pixel = (self.image.width() - 1) as f64;
        let is_inside = |corner: &Pixel, margin: f64| {
            corner
                .iter()
                .all(|coordinate| (margin..last_pixel - margin).contains(coordinate))
        };
        let Annotation {
            corners,
            unclear_corners,
            ..
        } = &mut self.annotation;
        unclear_corners.extend(corners.extract_if(.., |corner| !is_inside(corner, BORDER_PX)));
        unclear_corners.retain(|corner| is_inside(corner, -BORDER_PX));
        self
    }
}

/// The line along which another panel is sewn on, which breaks the pattern. Its lengths are in
/// squares.
struct Seam {
    normal: Vector2<f32>,
    /// From the middle of the central square.
    distance: f32,
    /// The offset of the other panel's pattern.
    pattern_offset: Vector2<f32>,
    thread_half_width: f32,
    thread_reflectance: f32,
}

impl Seam {
    /// Draws a seam that passes at least `min_distance` squares from the middle of the central
    /// square.
    fn random(min_distance: f32, dyes: &Dyes, random: &mut Random) -> Self {
        let angle = FRAC_PI_2 * random.index(4) as f32 + random.normal(0.3);
        let normal = Vector2::new(angle.cos(), angle.sin());
        Self {
            normal,
            distance: min_distance * normal.abs().sum() + random.uniform(0.0..0.8),
            pattern_offset: Vector2::new(random.uniform(8.0..10.0), random.uniform(8.0..10.0)),
            thread_half_width: random.uniform(-0.05..0.1).max(0.0),
            thread_reflectance: if random.chance(0.7) {
                dyes.black
            } else {
                random.uniform(0.2..1.0)
            },
        }
    }

    /// Returns the distance past the seam, which is negative on the side of the central square.
    fn signed_distance(&self, position: Vector2<f32>) -> f32 {
        self.normal.dot(&position.add_scalar(-0.5)) - self.distance
    }

    /// Returns the squares that one pixel spans across the seam.
    fn pixel_width(&self, footprint: Matrix2<f32>) -> f32 {
        (footprint.transpose() * self.normal).norm()
    }
}

/// A corner of the pattern on either side of a seam.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PanelCorner {
    is_past_seam: bool,
    corner: GridCell,
}

/// A pixel near each corner that was painted.
type CornerGuesses = BTreeMap<PanelCorner, Vector2<f32>>;

/// The cloth on one limb.
struct LimbCloth {
    drape: Drape,
    dyes: Dyes,
    seam: Option<Seam>,
    /// The first is on the central square. The other four repeat over the rest.
    inscriptions: Vec<Inscription>,
}

impl LimbCloth {
    fn inscription_in(&self, cell: GridCell) -> Option<&Inscription> {
        match cell {
            [0, 0] => self.inscriptions.first(),
            [column, row] => self
                .inscriptions
                .get(1 + (column + 2 * row).rem_euclid(5) as usize % 4),
        }
    }

    fn pattern_offset(&self, is_past_seam: bool) -> Vector2<f32> {
        match &self.seam {
            Some(seam) if is_past_seam => seam.pattern_offset,
            _ => Vector2::zeros(),
        }
    }

    fn reflectance(&self, position: Vector2<f32>, footprint: Matrix2<f32>) -> f32 {
        let pattern_at = |position| {
            self.dyes
                .reflectance(position, footprint, |cell| self.inscription_in(cell))
        };
        let near_panel = pattern_at(position);
        let Some(seam) = &self.seam else {
            return near_panel;
        };

        let distance = seam.signed_distance(position);
        let pixel_width = seam.pixel_width(footprint).max(1e-3);
        if distance < -seam.thread_half_width - pixel_width {
            return near_panel;
        }

        let far_panel = pattern_at(position + seam.pattern_offset);
        let thread = seam.thread_reflectance;
        let fraction_past = |line: f32| (0.5 + (distance - line) / pixel_width).clamp(0.0, 1.0);
        near_panel
            + (thread - near_panel) * fraction_past(-seam.thread_half_width)
            + (far_panel - thread) * fraction_past(seam.thread_half_width)
    }

    /// Paints the cloth over an image, and returns a pixel near each corner of the pattern.
    fn paint(&self, image: &mut GrayImage, brightness: f32) -> CornerGuesses {
        // One more column and row give every pixel the neighbours for its footprint.
        let [width, height] = image.size();
        let stride = width + 1;
        let pixel_at =
            |index: usize| Vector2::new((index % stride) as f32, (index / stride) as f32);
        let points: Vec<_> = (0..stride * (height + 1))
            .map(|index| self.drape.at(pixel_at(index)))
            .collect();

        let mut guesses = CornerGuesses::new();
        for (y, row) in image.pixels_mut().chunks_mut(width).enumerate() {
            for (x, level) in row.iter_mut().enumerate() {
                let index = y * stride + x;
                let point = &points[index];
                if point.outline_distance < -0.5 {
                    continue;
                }
                let steps =
                    [1, stride].map(|offset| points[index + offset].position - point.position);
                let footprint = Matrix2::from_columns(&steps);
                let cloth_level =
                    brightness * point.shading * self.reflectance(point.position, footprint);
                let coverage = (point.outline_distance + 0.5).min(1.0);
                *level += (cloth_level - *level) * coverage;

                let is_past_seam = self
                    .seam
                    .as_ref()
                    .is_some_and(|seam| seam.signed_distance(point.position) > 0.0);
                let position = point.position + self.pattern_offset(is_past_seam);
                // The offset makes truncation round to the nearest integer, for negative
                // coordinates too.
                let corner = position.map(|coordinate| (coordinate + 1024.5) as i32 - 1024);
                if (position - corner.cast::<f32>()).amax() < footprint.amax() {
                    guesses.insert(
                        PanelCorner {
                            is_past_seam,
                            corner: corner.into(),
                        },
                        pixel_at(index),
                    );
                }
            }
        }
        guesses
    }

    /// Adds the visible corners to an annotation. `occluder_distance` gives the distance from a
    /// pixel to whatever lies in front, and `blur` is the sensor's. Both are in pixels.
    fn annotate(
        &self,
        guesses: CornerGuesses,
        occluder_distance: impl Fn(Vector2<f32>) -> f32,
        blur: f32,
        annotation: &mut Annotation,
    ) {
        for (
            PanelCorner {
                is_past_seam,
                corner,
            },
            guess,
        ) in guesses
        {
            let position = Vector2::from(corner).cast::<f32>() - self.pattern_offset(is_past_seam);
            let Some(pixel) = self.drape.locate(position, guess) else {
                continue;
            };
            let footprint = self.drape.footprint(pixel);

            let seam_distance = self.seam.as_ref().map_or(f32::MAX, |seam| {
                let side = if is_past_seam { 1.0 } else { -1.0 };
                (seam.signed_distance(position) * side - seam.thread_half_width)
                    / seam.pixel_width(footprint)
            });
            let clearance = self
                .drape
                .at(pixel)
                .outline_distance
                .min(seam_distance)
                .min(occluder_distance(pixel));
            let [x_gradient, y_gradient] = [0, 1].map(|axis| footprint.row(axis).norm());
            let square_width = 1.0 / x_gradient.max(y_gradient);
            let corner_sine = footprint.determinant().abs() / (x_gradient * y_gradient);

            let is_clear = clearance > MIN_CLEARANCE.max(1.5 * blur)
                && square_width > MIN_SQUARE_WIDTH.max(3.0 * blur)
                && corner_sine > MIN_CORNER_SINE;
            if is_clear {
                annotation.corners.push(pixel.cast().into());
            } else if clearance > -0.5 {
                annotation.unclear_corners.push(pixel.cast().into());
            }
        }
    }
}

/// A drape whose central square fits its image and is wide enough to be read.
struct LegibleDrape {
    drape: Drape,
    /// The side of a square that faces the camera, in pixels.
    side: f32,
    /// The corners of the central square.
    quad: [Pixel; 4],
}

impl LegibleDrape {
    fn random(random: &mut Random) -> Self {
        loop {
            let side = if random.chance(0.95) {
                random.log_uniform(11.5..38.0)
            } else {
                random.uniform(38.0..70.0)
            };
            let centre = Vector2::from_fn(|_, _| side + 3.0 + random.symmetric(0.5));
            let drape = Drape::random(centre, side, (7.5 / side).max(0.33), random);

            let locate = |&corner: &GridCell| drape.locate(Vector2::from(corner).cast(), centre);
            let corners: Option<Vec<_>> = cloth::corners_of([0, 0]).iter().map(locate).collect();
            let Some(corners) = corners else { continue };
            let quad = std::array::from_fn(|index| Pixel::from(corners[index].cast()));
            let fits = corners.iter().all(|corner| (corner - centre).amax() < side);
            if fits && min_width(&quad) > 5.5 {
                return Self { drape, side, quad };
            }
        }
    }
}

/// Makes swatches with codes from one set of handwritings and fonts.
pub struct SwatchGenerator {
    pub lettering: Lettering,
    /// The fraction of the codes that are printed in a font, if there are fonts.
    pub font_fraction: f32,
}

impl SwatchGenerator {
    /// Draws the cloth for a drape, and returns it with the code of the central square. A seam, if
    /// there is one, passes at least `min_seam_distance` squares from the middle of that square.
    fn random_cloth(
        &self,
        drape: Drape,
        min_seam_distance: f32,
        random: &mut Random,
    ) -> (LimbCloth, Code) {
        let (codes, inscriptions): (Vec<_>, _) = (0..5)
            .map(|_| self.lettering.random_code(self.font_fraction, random))
            .unzip();
        let dyes = Dyes::random(random);
        let seam = if random.chance(0.25) {
            Some(Seam::random(min_seam_distance, &dyes, random))
        } else {
            None
        };
        (
            LimbCloth {
                drape,
                dyes,
                seam,
                inscriptions,
            },
            codes[0],
        )
    }

    /// Draws several squares with outlines, seams, occlusions and clutter, and annotates their
    /// corners.
    pub fn corner_swatch(&self, random: &mut Random) -> Swatch {
        const IMAGE_SIDE: usize = 72;
        let side = if random.chance(0.85) {
            random.log_uniform(9.0..42.0)
        } else {
            random.uniform(42.0..110.0)
        };
        let sensor = SensorModel::random((0.05 * side).clamp(0.8, 2.6), random);
        let mut image = clutter::background([IMAGE_SIDE; 2], random.index(9), 5.0..120.0, random);

        let limb_count = *random.choose(&[0, 1, 1, 1, 1, 1, 2, 2]);
        let mut limbs = Vec::new();
        for _ in 0..limb_count {
            let centre = Vector2::from_fn(|_, _| random.uniform(0.0..IMAGE_SIDE as f32));
            let drape = Drape::random(centre, side, 0.35, random);
            let (mut limb, _) = self.random_cloth(drape, 0.0, random);
            // Calibration boards have no codes.
            if random.chance(0.15) {
                limb.inscriptions.clear();
            }
            let guesses = limb.paint(&mut image, random.uniform(0.6..1.0));
            limbs.push((limb, guesses));
        }

        let mut occluder = None;
        if random.chance(0.25) {
            let shape = ClutterShape::random(image.size(), 15.0..90.0, random);
            shape.paint(&mut image);
            occluder = Some(shape);
        }

        let mut annotation = Annotation::default();
        let mut limbs_in_front: Vec<LimbCloth> = Vec::new();
        for (limb, guesses) in limbs.into_iter().rev() {
            let occluder_distance = |pixel: Vector2<f32>| {
                let to_limbs = limbs_in_front
                    .iter()
                    .map(|limb| -limb.drape.at(pixel).outline_distance);
                let to_shape = occluder
                    .as_ref()
                    .map(|shape| shape.signed_distance(pixel.x, pixel.y));
                to_limbs.chain(to_shape).fold(f32::MAX, f32::min)
            };
            limb.annotate(guesses, occluder_distance, sensor.blur, &mut annotation);
            limbs_in_front.push(limb);
        }
        Swatch {
            image: sensor.record(&image, random),
            annotation,
        }
    }

    /// Draws one square and its surroundings. If `is_illegible`, it is blank, half written or
    /// partly hidden.
    pub fn square_swatch(
        &self,
        is_illegible: bool,
        random: &mut Random,
    ) -> (GrayImage, CodedSquare) {
        let LegibleDrape { drape, side, quad } = LegibleDrape::random(random);
        let (mut limb, code) = self.random_cloth(drape, 0.58, random);
        let size = [2 * side as usize + 7; 2];
        let mut image = clutter::background(size, random.index(3), 10.0..100.0, random);

        let is_hidden = is_illegible && random.chance(0.4);
        if is_illegible && !is_hidden {
            limb.inscriptions[0].truncate(random.index(2));
        }
        limb.paint(&mut image, 1.0);
        if is_hidden || random.chance(0.15) {
            paint_occluder(&mut image, &quad, is_hidden, random);
        }

        let sensor = SensorModel::random((0.062 * min_width(&quad) as f32).clamp(0.6, 3.0), random);
        (
            sensor.record(&image, random),
            CodedSquare {
                corners: quad,
                code,
            },
        )
    }
}

/// Returns a lower estimate of a quad's width, in pixels.
fn min_width(quad: &[Pixel; 4]) -> f64 {
    let min = |values: [f64; 4]| values.into_iter().fold(f64::MAX, f64::min);
    min(rectify::side_lengths(quad)) * min(rectify::corner_sines(quad))
}

/// Paints a shape that hides one of the quad's symbols if `hides_symbol`, and otherwise stays clear
/// of the quad.
fn paint_occluder(
    image: &mut GrayImage,
    quad: &[Pixel; 4],
    hides_symbol: bool,
    random: &mut Random,
) {
    const MAX_ATTEMPTS: usize = 40;
    let side = rectify::mean_side(quad) as f32;
    for _ in 0..MAX_ATTEMPTS {
        let shape = ClutterShape::random(image.size(), 0.5 * side..2.0 * side, random);
        let distance_at = |u: f64, v: f64| {
            let pixel = quad[0]
                .lerp(&quad[1], u)
                .lerp(&quad[3].lerp(&quad[2], u), v);
            shape.signed_distance(pixel.x as f32, pixel.y as f32)
        };
        let is_suitable = if hides_symbol {
            [0.3, 0.7]
                .iter()
                .any(|&u| distance_at(u, 0.5) < -0.17 * side)
        } else {
            let grid = [0.0, 0.25, 0.5, 0.75, 1.0];
            grid.iter()
                .all(|&v| grid.iter().all(|&u| distance_at(u, v) > 0.1 * side))
        };
        if is_suitable {
            shape.paint(image);
            return;
        }
    }

    // No shape hid a symbol, so hide everything.
    if hides_symbol {
        *image = clutter::background(image.size(), 6, 5.0..60.0, random);
    }
}
