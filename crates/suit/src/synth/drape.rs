//! A piece of cloth wrapped on a limb, as a map between an image and the cloth.

use std::f32::consts::FRAC_PI_2;
use std::ops::Range;

use nalgebra::{Matrix2, Rotation2, Vector2};

use embercap_core::random::Random;

/// A sinusoidal fold, which displaces the cloth and shades it.
struct Fold {
    /// In radians a square.
    wave_vector: Vector2<f32>,
    phase: f32,
    /// The amplitude of the displacement, in squares.
    displacement: Vector2<f32>,
    /// The amplitude of the relative change in brightness.
    shading: f32,
}

impl Fold {
    fn random(frequencies: Range<f32>, max_strain: f32, random: &mut Random) -> Self {
        let frequency = random.uniform(frequencies);
        let wave_direction = Rotation2::new(random.angle()) * Vector2::x();
        let displacement_direction = Rotation2::new(random.angle()) * Vector2::x();
        let strain = random.uniform(0.0..max_strain);
        Self {
            wave_vector: wave_direction * frequency,
            phase: random.angle(),
            displacement: displacement_direction * strain / frequency,
            shading: random.symmetric(1.5 * strain),
        }
    }
}

/// Cloth on a limb. The limb is a cylinder along y, measured in squares and seen from −z.
pub struct Drape {
    /// The pixel at which the cloth's position (0.5, 0.5) would appear without the folds.
    centre: Vector2<f32>,
    limb_from_image: Matrix2<f32>,
    perspective: Vector2<f32>,
    radius: f32,
    /// The angle about the limb between the view and the cloth's normal at the centre, in radians.
    azimuth: f32,
    azimuth_sine: f32,
    azimuth_cosine: f32,
    /// The tangent of the limb's tilt towards the camera, which bows the squares' edges.
    tilt: f32,
    cloth_from_limb: Matrix2<f32>,
    folds: [Fold; 2],
    /// The change of brightness with the sine of the angle about the limb.
    side_light: f32,
    /// The fraction of the brightness that is lost at the limb's outline.
    rim_darkening: f32,
}

/// The cloth that is seen at one pixel.
pub struct ClothPoint {
    /// The position on the cloth, in squares.
    pub position: Vector2<f32>,
    /// A factor on the brightness.
    pub shading: f32,
    /// Pixels to the limb's outline, negative beyond it.
    pub outline_distance: f32,
}

impl Drape {
    /// Draws a drape whose squares are `side` pixels wide where they face the camera. The central
    /// square is foreshortened to no less than `min_aspect` of that.
    pub fn random(centre: Vector2<f32>, side: f32, min_aspect: f32, random: &mut Random) -> Self {
        let aspect = 1.0 - (1.0 - min_aspect) * random.uniform(0.0..1.0).powf(1.3);
        let radius = if random.chance(0.75) {
            random.log_uniform(0.95..6.0)
        } else {
            30.0
        };

        // The foreshortening is split between azimuth and tilt. The central square stays clear of
        // the outline.
        let max_azimuth = (1.5 - 0.72 / radius).max(0.0);
        let aspect_across = aspect.powf(random.uniform(0.0..1.0));
        let azimuth = aspect_across.acos().min(max_azimuth) * random.symmetric(1.0).signum();
        let aspect_along = (aspect / azimuth.cos()).min(1.0);
        let tilt = aspect_along.acos().tan().min(1.3) * random.symmetric(1.0).signum();

        let quarter_turns = random.index(4);
        let misalignment = if random.chance(0.3) {
            random.angle()
        } else {
            random.normal(0.15)
        };
        let cloth_rotation = Rotation2::new(FRAC_PI_2 * quarter_turns as f32 + misalignment);
        let stretch = Matrix2::new(
            random.log_uniform(0.85..1.2),
            random.normal(0.1),
            0.0,
            random.log_uniform(0.85..1.2),
        );

        let max_strain = if random.chance(0.2) { 0.2 } else { 0.07 };
        let folds =
            [1.0..3.0, 3.0..8.0].map(|frequencies| Fold::random(frequencies, max_strain, random));

        let image_rotation = Rotation2::new(random.angle());
        let (azimuth_sine, azimuth_cosine) = azimuth.sin_cos();
        Self {
            centre,
            limb_from_image: Matrix2::new(1.0, 0.0, 0.0, 1.0 / aspect_along)
                * image_rotation.matrix()
                / side,
            perspective: Vector2::new(random.normal(0.025), random.normal(0.025)),
            radius,
            azimuth,
            azimuth_sine,
            azimuth_cosine,
            tilt,
            cloth_from_limb: stretch * cloth_rotation.matrix(),
            folds,
            side_light: random.symmetric(0.5),
            rim_darkening: random.uniform(0.0..0.6),
        }
    }

    /// Returns the cloth that is seen at a pixel.
    #[inline]
    pub fn at(&self, pixel: Vector2<f32>) -> ClothPoint {
        let affine = self.limb_from_image * (pixel - self.centre);
        let on_limb = affine / (1.0 + affine.dot(&self.perspective)).max(0.3);

        // The offset from the limb's axis, in radii, is the sine of the angle about the limb.
        let axis_offset = on_limb.x / self.radius + self.azimuth_sine;
        let sine = axis_offset.clamp(-1.0, 1.0);
        let cosine = (1.0 - sine * sine).sqrt();
        let bow = self.tilt
            * (cosine - self.azimuth_cosine + on_limb.x / self.radius * self.shear_correction());
        let unrolled = Vector2::new(sine.asin() - self.azimuth, bow) * self.radius
            + Vector2::new(0.0, on_limb.y);

        let mut position = self.cloth_from_limb * unrolled;
        let mut shading = (1.0 + self.side_light * (sine - self.azimuth_sine))
            * (1.0 - self.rim_darkening * (1.0 - cosine));
        for fold in &self.folds {
            let wave = (fold.wave_vector.dot(&position) + fold.phase).sin();
            position += fold.displacement * wave;
            shading *= 1.0 + fold.shading * wave;
        }

        ClothPoint {
            position: position.add_scalar(0.5),
            shading: shading.max(0.1),
            outline_distance: (1.0 - axis_offset.abs()) * self.radius
                / self.limb_from_image.row(0).norm(),
        }
    }

    /// Returns the slope that takes most of the shear out of a tilted limb's central square, which
    /// would otherwise be far more foreshortened than was asked for.
    fn shear_correction(&self) -> f32 {
        0.7 * self.azimuth_sine / self.azimuth_cosine
    }

    /// Returns the Jacobian of the cloth's position: its columns are the steps for one pixel across
    /// and one down.
    pub fn footprint(&self, pixel: Vector2<f32>) -> Matrix2<f32> {
        let central_difference = |axis: Vector2<f32>| {
            (self.at(pixel + 0.1 * axis).position - self.at(pixel - 0.1 * axis).position) * 5.0
        };
        Matrix2::from_columns(&[Vector2::x(), Vector2::y()].map(central_difference))
    }

    /// Finds the pixel at which a position on the cloth appears, by Newton's method from the pixel
    /// `guess`.
    pub fn locate(&self, position: Vector2<f32>, guess: Vector2<f32>) -> Option<Vector2<f32>> {
        const MAX_ITERATIONS: usize = 12;
        let mut pixel = guess;
        for _ in 0..MAX_ITERATIONS {
            let mut step =
                self.footprint(pixel).try_inverse()? * (position - self.at(pixel).position);
            if step.norm() < 2e-3 {
                return Some(pixel + step);
            }
            // Beyond the outline the map has no inverse.
            while self.at(pixel + step).outline_distance < 0.1 && step.norm() > 1e-2 {
                step *= 0.5;
            }
            pixel += step;
        }
        None
    }
}
