//! A piece of cloth wrapped on a limb, as a map between an image and the cloth.

use nalgebra::{Matrix2, Rotation2, Vector2};

use crate::base::random::Random;

type Place = Vector2<f32>;

/// A fold: it slides the cloth to and fro, and shades it.
struct Wave {
    frequency: Place,
    phase: f32,
    slide: Place,
    shade: f32,
}

/// The limb is a cylinder along y, measured in squares, seen from −z.
pub struct Drape {
    /// Where cloth place (0.5, 0.5) appears, but for the folds.
    centre: Place,
    limb_from_image: Matrix2<f32>,
    perspective: Place,
    radius: f32,
    /// The angle between the view and the cloth's normal at the centre, about the limb.
    turn: f32,
    turn_sine_cosine: (f32, f32),
    /// The tangent of the limb's tilt towards the camera, which bows the squares' edges.
    tilt: f32,
    cloth_from_limb: Matrix2<f32>,
    waves: [Wave; 2],
    /// The change of brightness with the sine of the angle about the limb, and its fall at the rim.
    side_light: f32,
    rim_shade: f32,
}

pub struct ClothPoint {
    pub place: Place,
    pub shade: f32,
    /// Pixels to the limb's outline, negative beyond it.
    pub inside: f32,
}

impl Drape {
    /// Squares are `side` pixels where they face the camera, and the central one is foreshortened
    /// to no less than `least_aspect` of that.
    pub fn random(centre: Place, side: f32, least_aspect: f32, random: &mut Random) -> Self {
        let aspect = 1.0 - (1.0 - least_aspect) * random.uniform(0.0..1.0).powf(1.3);
        let radius = if random.chance(0.75) { random.log_uniform(0.95..6.0) } else { 30.0 };
        // The central square stays clear of the outline.
        let widest_turn = (1.5 - 0.72 / radius).max(0.0);
        let turn = aspect.powf(random.uniform(0.0..1.0)).acos().min(widest_turn) * random.around(1.0).signum();
        let along = (aspect / turn.cos()).min(1.0);
        let tilt = (along.acos().tan()).min(1.3) * random.around(1.0).signum();
        let grain = std::f32::consts::FRAC_PI_2 * random.below(4) as f32
            + if random.chance(0.3) { random.angle() } else { random.normal(0.15) };
        let stretch =
            Matrix2::new(random.log_uniform(0.85..1.2), random.normal(0.1), 0.0, random.log_uniform(0.85..1.2));
        let creased = if random.chance(0.2) { 0.2 } else { 0.07 };
        let waves = [1.0..3.0, 3.0..8.0].map(|frequencies| {
            let frequency = random.uniform(frequencies);
            let mut heading = || Rotation2::new(random.angle()) * Place::x();
            let (across, slide) = (heading(), heading());
            let slope = random.uniform(0.0..creased);
            Wave {
                frequency: across * frequency,
                phase: random.angle(),
                slide: slide * slope / frequency,
                shade: random.around(1.5 * slope),
            }
        });
        Self {
            centre,
            limb_from_image: Matrix2::new(1.0, 0.0, 0.0, 1.0 / along) * Rotation2::new(random.angle()).matrix() / side,
            perspective: Place::new(random.normal(0.025), random.normal(0.025)),
            radius,
            turn,
            turn_sine_cosine: turn.sin_cos(),
            tilt,
            cloth_from_limb: stretch * Rotation2::new(grain).matrix(),
            waves,
            side_light: random.around(0.5),
            rim_shade: random.uniform(0.0..0.6),
        }
    }

    #[inline]
    pub fn at(&self, pixel: Place) -> ClothPoint {
        let flat = self.limb_from_image * (pixel - self.centre);
        let flat = flat / (1.0 + flat.dot(&self.perspective)).max(0.3);
        let reach = flat.x / self.radius + self.turn_sine_cosine.0;
        let sine = reach.clamp(-1.0, 1.0);
        let cosine = (1.0 - sine * sine).sqrt();
        let unrolled = Place::new(
            sine.asin() - self.turn,
            self.tilt * (cosine - self.turn_sine_cosine.1 + flat.x / self.radius * self.level_slope()),
        );
        let mut place = self.cloth_from_limb * (unrolled * self.radius + Place::new(0.0, flat.y));
        let mut shade =
            (1.0 + self.side_light * (sine - self.turn_sine_cosine.0)) * (1.0 - self.rim_shade * (1.0 - cosine));
        for wave in &self.waves {
            let swing = (wave.frequency.dot(&place) + wave.phase).sin();
            place += wave.slide * swing;
            shade *= 1.0 + wave.shade * swing;
        }
        let inside = (1.0 - reach.abs()) * self.radius / self.limb_from_image.row(0).norm();
        ClothPoint { place: place.add_scalar(0.5), shade: shade.max(0.1), inside }
    }

    /// Takes most of the shear out of a tilted limb's central square, which would otherwise be
    /// far more foreshortened than was asked for.
    fn level_slope(&self) -> f32 {
        0.7 * self.turn_sine_cosine.0 / self.turn_sine_cosine.1
    }

    /// The steps on the cloth for a step of one pixel across and down.
    pub fn footprint(&self, pixel: Place) -> Matrix2<f32> {
        Matrix2::from_columns(
            &[Place::x(), Place::y()]
                .map(|step| (self.at(pixel + 0.1 * step).place - self.at(pixel - 0.1 * step).place) * 5.0),
        )
    }

    /// Where a place of the cloth appears, by Newton's method from the pixel `guess`.
    pub fn locate(&self, place: Place, guess: Place) -> Option<Place> {
        let mut pixel = guess;
        for _ in 0..12 {
            let mut step = self.footprint(pixel).try_inverse()? * (place - self.at(pixel).place);
            if step.norm() < 2e-3 {
                return Some(pixel + step);
            }
            while self.at(pixel + step).inside < 0.1 && step.norm() > 1e-2 {
                step *= 0.5;
            }
            pixel += step;
        }
        None
    }
}
