//! Small photographs of suit cloth with exact annotations: the networks' synthetic training data.
//! A swatch takes a thousandth of the time of a whole rendered body, and varies far more.

use std::collections::BTreeMap;

use nalgebra::{Matrix2, Vector2};

use super::cloth::{self, Dyes};
use super::clutter::{self, Thing};
use super::drape::Drape;
use super::lettering::{Inscription, Lettering};
use super::sensor::Sensor;
use crate::base::random::Random;
use crate::scene::{Annotation, Cell, Code, CodedSquare, Pixel};
use crate::vision::{GrayImage, rectify};

type Place = Vector2<f32>;

/// A corner nearer than this many pixels to an outline or a seam is unclear.
const CLEARANCE: f32 = 2.0;
/// So is one whose squares are narrower than this many pixels.
const NARROWEST_SQUARE: f32 = 3.5;

pub struct Swatch {
    pub image: GrayImage,
    pub annotation: Annotation,
}

impl Swatch {
    /// Counts as unclear the corners that are too near the border to be found.
    pub fn within_border(mut self) -> Self {
        let is_within = |corner: &Pixel, margin: f64| {
            corner.iter().all(|place| (margin..(self.image.width() - 1) as f64 - margin).contains(place))
        };
        let Annotation { corners, unclear_corners, .. } = &mut self.annotation;
        unclear_corners.extend(corners.extract_if(.., |corner| !is_within(corner, 4.0)));
        unclear_corners.retain(|corner| is_within(corner, -4.0));
        self
    }
}

/// Where another panel is sewn on, which breaks the pattern.
struct Seam {
    normal: Place,
    distance: f32,
    shift: Place,
    /// Of the thread, in squares.
    half_width: f32,
    thread: f32,
}

/// One limb's cloth.
struct Layer {
    drape: Drape,
    dyes: Dyes,
    seam: Option<Seam>,
    /// The first is on the central square; the others repeat over the rest.
    inscriptions: Vec<Inscription>,
}

impl Layer {
    /// Squares past the seam, negative on this side of it.
    fn past_seam(&self, place: Place) -> f32 {
        self.seam.as_ref().map_or(f32::MIN, |seam| seam.normal.dot(&place.add_scalar(-0.5)) - seam.distance)
    }

    fn reflectance(&self, place: Place, footprint: Matrix2<f32>) -> f32 {
        let inscription = |cell: Cell| match cell {
            [0, 0] => self.inscriptions.first(),
            [column, row] => self.inscriptions.get(1 + (column + 2 * row).rem_euclid(5) as usize % 4),
        };
        let own = self.dyes.reflectance(place, footprint, inscription);
        let Some(seam) = &self.seam else { return own };
        let (past, pixel) = (self.past_seam(place), (footprint.transpose() * seam.normal).norm().max(1e-3));
        if past < -seam.half_width - pixel {
            return own;
        }
        let beyond = |line: f32| (0.5 + (past - line) / pixel).clamp(0.0, 1.0);
        let other = self.dyes.reflectance(place + seam.shift, footprint, inscription);
        own + (seam.thread - own) * beyond(-seam.half_width) + (other - seam.thread) * beyond(seam.half_width)
    }

    /// Paints over `image`, and gives a pixel near each corner of the pattern.
    fn paint(&self, image: &mut GrayImage, brightness: f32) -> BTreeMap<(bool, Cell), Place> {
        let [width, height] = image.size();
        let pixel_of = |index: usize| Place::new((index % (width + 1)) as f32, (index / (width + 1)) as f32);
        let points: Vec<_> = (0..(width + 1) * (height + 1)).map(|index| self.drape.at(pixel_of(index))).collect();
        let mut near_corners = BTreeMap::new();
        for (y, row) in image.pixels_mut().chunks_mut(width).enumerate() {
            for (x, value) in row.iter_mut().enumerate() {
                let index = y * (width + 1) + x;
                let point = &points[index];
                if point.inside < -0.5 {
                    continue;
                }
                let footprint =
                    Matrix2::from_columns(&[1, width + 1].map(|next| points[index + next].place - point.place));
                *value += (brightness * point.shade * self.reflectance(point.place, footprint) - *value)
                    * (point.inside + 0.5).min(1.0);
                let is_past = self.past_seam(point.place) > 0.0;
                let place = point.place + self.shift(is_past);
                let corner = place.map(|coordinate| (coordinate + 1024.5) as i32 - 1024);
                if (place - corner.cast::<f32>()).amax() < footprint.amax() {
                    near_corners.insert((is_past, corner.into()), pixel_of(index));
                }
            }
        }
        near_corners
    }

    fn shift(&self, is_past_seam: bool) -> Place {
        self.seam.as_ref().filter(|_| is_past_seam).map_or(Place::zeros(), |seam| seam.shift)
    }

    /// Adds the corners that show, given the distance from a pixel to whatever lies in front.
    fn annotate(
        &self,
        near: BTreeMap<(bool, Cell), Place>,
        uncovered: impl Fn(Place) -> f32,
        blur: f32,
        annotation: &mut Annotation,
    ) {
        for ((is_past, corner), guess) in near {
            let place = Vector2::from(corner).cast::<f32>() - self.shift(is_past);
            let Some(pixel) = self.drape.locate(place, guess) else { continue };
            let footprint = self.drape.footprint(pixel);
            let narrowest = 1.0 / footprint.row(0).norm().max(footprint.row(1).norm());
            let to_seam = self.seam.as_ref().map_or(f32::MAX, |seam| {
                (self.past_seam(place) * if is_past { 1.0 } else { -1.0 } - seam.half_width)
                    / (footprint.transpose() * seam.normal).norm()
            });
            let clearance = self.drape.at(pixel).inside.min(to_seam).min(uncovered(pixel));
            let sine = footprint.determinant().abs() / (footprint.row(0).norm() * footprint.row(1).norm());
            if clearance > CLEARANCE.max(1.5 * blur) && narrowest > NARROWEST_SQUARE.max(3.0 * blur) && sine > 0.35 {
                annotation.corners.push(pixel.cast().into());
            } else if clearance > -0.5 {
                annotation.unclear_corners.push(pixel.cast().into());
            }
        }
    }
}

/// Makes swatches with codes from one set of hands and fonts.
pub struct Swatches {
    pub lettering: Lettering,
    pub font_share: f32,
}

impl Swatches {
    /// A layer whose seam, if any, passes at least `seam_distance` squares from the central one's middle.
    fn layer(&self, drape: Drape, seam_distance: f32, random: &mut Random) -> (Layer, Code) {
        let (codes, inscriptions): (Vec<_>, _) =
            (0..5).map(|_| self.lettering.any_code(self.font_share, random)).unzip();
        let dyes = Dyes::random(random);
        let seam = random.chance(0.25).then(|| {
            let angle = std::f32::consts::FRAC_PI_2 * random.below(4) as f32 + random.normal(0.3);
            let normal = Place::new(angle.cos(), angle.sin());
            Seam {
                normal,
                distance: seam_distance * normal.abs().sum() + random.uniform(0.0..0.8),
                shift: Place::new(random.uniform(8.0..10.0), random.uniform(8.0..10.0)),
                half_width: random.uniform(-0.05..0.1).max(0.0),
                thread: if random.chance(0.7) { dyes.black } else { random.uniform(0.2..1.0) },
            }
        });
        (Layer { drape, dyes, seam, inscriptions }, codes[0])
    }

    /// Several squares with outlines, seams, occlusions and clutter. Corners are annotated.
    pub fn with_corners(&self, random: &mut Random) -> Swatch {
        const SIDE: usize = 72;
        let side = if random.chance(0.85) { random.log_uniform(9.0..42.0) } else { random.uniform(42.0..110.0) };
        let sensor = Sensor::random((0.05 * side).clamp(0.8, 2.6), random);
        let mut image = clutter::background([SIDE; 2], random.below(9), 5.0..120.0, random);
        let mut layers = Vec::new();
        for _ in 0..*random.pick(&[0, 1, 1, 1, 1, 1, 2, 2]) {
            let centre = Place::from_fn(|_, _| random.uniform(0.0..SIDE as f32));
            let (mut layer, _) = self.layer(Drape::random(centre, side, 0.35, random), 0.0, random);
            // Calibration boards have no codes.
            if random.chance(0.15) {
                layer.inscriptions.clear();
            }
            let near = layer.paint(&mut image, random.uniform(0.6..1.0));
            layers.push((layer, near));
        }
        let occluder = random.chance(0.25).then(|| Thing::random(image.size(), 15.0..90.0, random));
        occluder.iter().for_each(|thing| thing.paint(&mut image));
        let mut annotation = Annotation::default();
        let mut in_front: Vec<Layer> = Vec::new();
        for (layer, near) in layers.into_iter().rev() {
            let uncovered = |pixel: Place| {
                let limbs = in_front.iter().map(|layer| -layer.drape.at(pixel).inside);
                limbs.chain(occluder.iter().map(|thing| thing.distance(pixel.x, pixel.y))).fold(f32::MAX, f32::min)
            };
            layer.annotate(near, uncovered, sensor.blur, &mut annotation);
            in_front.push(layer);
        }
        Swatch { image: sensor.record(&image, random), annotation }
    }

    /// One square and its surroundings. If `spoilt`, it is blank, half written or partly hidden.
    pub fn with_square(&self, spoilt: bool, random: &mut Random) -> (GrayImage, CodedSquare) {
        let (drape, side, quad) = loop {
            let side = if random.chance(0.95) { random.log_uniform(11.5..38.0) } else { random.uniform(38.0..70.0) };
            let centre = Place::from_fn(|_, _| side + 3.0 + random.around(0.5));
            let drape = Drape::random(centre, side, (7.5 / side).max(0.33), random);
            let found: Option<Vec<_>> = cloth::corners_of([0, 0])
                .iter()
                .map(|&corner| drape.locate(Vector2::from(corner).cast(), centre))
                .collect();
            let Some(found) = found else { continue };
            let quad = [0, 1, 2, 3].map(|corner| Pixel::from(found[corner].cast()));
            let fits = found.iter().all(|corner| (corner - centre).amax() < side);
            if fits && narrowest_width(&quad) > 5.5 {
                break (drape, side, quad);
            }
        };
        let (mut layer, code) = self.layer(drape, 0.58, random);
        let size = [2 * side as usize + 7; 2];
        let mut image = clutter::background(size, random.below(3), 10.0..100.0, random);
        let hidden = spoilt && random.chance(0.4);
        if spoilt && !hidden {
            layer.inscriptions[0].truncate(random.below(2));
        }
        layer.paint(&mut image, 1.0);
        if hidden || random.chance(0.15) {
            occlude(&mut image, &quad, hidden, random);
        }
        let sensor = Sensor::random((0.062 * narrowest_width(&quad) as f32).clamp(0.6, 3.0), random);
        (sensor.record(&image, random), CodedSquare { corners: quad, code })
    }
}

fn narrowest_width(quad: &[Pixel; 4]) -> f64 {
    let least = |values: [f64; 4]| values.into_iter().fold(f64::MAX, f64::min);
    least(rectify::side_lengths(quad)) * least(rectify::corner_sines(quad))
}

/// Paints something that hides a symbol of the quad, or else something that stays clear of it.
fn occlude(image: &mut GrayImage, quad: &[Pixel; 4], hides: bool, random: &mut Random) {
    let side = rectify::mean_side(quad) as f32;
    for _ in 0..40 {
        let thing = Thing::random(image.size(), 0.5 * side..2.0 * side, random);
        let distance = |u: f64, v: f64| {
            let pixel = quad[0].lerp(&quad[1], u).lerp(&quad[3].lerp(&quad[2], u), v);
            thing.distance(pixel.x as f32, pixel.y as f32)
        };
        let suits = if hides {
            [0.3, 0.7].iter().any(|&u| distance(u, 0.5) < -0.17 * side)
        } else {
            (0..25).all(|place| distance(f64::from(place % 5) / 4.0, f64::from(place / 5) / 4.0) > 0.1 * side)
        };
        if suits {
            return thing.paint(image);
        }
    }
    if hides {
        *image = clutter::background(image.size(), 6, 5.0..60.0, random);
    }
}
