//! How far loose clothes have turned about the body. The outline does not show it, and a pattern slides by more than
//! Gauss-Newton steps can follow, so the angle is searched for. The paper has no such step.

use nalgebra::Vector3;

use super::Likeness;
use crate::scene::cloud::{bounds, centroid};
use crate::scene::{Colour, Material, Point};
use crate::solve::edges::faded_out;

/// From the top of the clothes to their hem.
const BANDS: usize = 3;
/// The angles that are tried to either side of the expected one, and the radians between them.
const TRIALS: usize = 10;
const STEP: f64 = 0.055;
/// Radians that are usual: of an angle, of its change in a frame, and between two bands.
const USUAL_ANGLE: f64 = 0.35;
const USUAL_CHANGE: f64 = 0.15;
const USUAL_SHEAR: f64 = 0.1;
/// The distance between colours from which they disagree, and the independent samples that a band counts for.
const MISMATCH: f64 = 0.12;
const WORTH: f64 = 30.0;

pub type Angles = [f64; BANDS];

/// A vertex that turns with the clothes.
struct Hanging {
    /// From the clothes' axis, at rest.
    arm: Vector3<f64>,
    /// Among the bands, with a fraction.
    band: f64,
    /// Of the angle; it fades where the clothes are held.
    share: f64,
}

pub struct Twirl(Vec<Option<Hanging>>);

impl Hanging {
    fn offset(&self, angle: f64) -> Vector3<f64> {
        let (sine, cosine) = (angle * self.share).sin_cos();
        self.arm * (cosine - 1.0) + Vector3::z().cross(&self.arm) * sine
    }

    fn angle(&self, angles: &Angles) -> f64 {
        let upper = (self.band as usize).min(BANDS - 2);
        angles[upper] + (angles[upper + 1] - angles[upper]) * (self.band - upper as f64)
    }
}

impl Twirl {
    /// Only a scan has clothes that hang free of the legs.
    pub fn new(likeness: &Likeness) -> Self {
        /// Rings of vertices over which the turn fades.
        const FADING: usize = 12;
        let (rest, is_loose) = (&likeness.model.mesh.vertices, |own: &usize| {
            likeness.materials[*own] == Material::Loose && !likeness.scanned.is_empty()
        });
        let loose = Vec::from_iter((0..rest.len()).filter(is_loose).map(|own| rest[own]));
        let (middle, [low, high]) = (centroid(&loose).unwrap_or_default(), bounds(&loose).unwrap_or_default());
        let held = Vec::from_iter(
            (0..rest.len())
                .map(|own| is_loose(&own).then_some([1.0]).or((!likeness.materials[own].is_cloth()).then_some([0.0]))),
        );
        let shares = faded_out(&likeness.edges, &held, FADING);
        let hanging = |(place, [share]): (&Point, [f32; 1])| {
            let band =
                ((high.z - place.z) / (high.z - low.z).max(1e-3) * BANDS as f64 - 0.5).clamp(0.0, (BANDS - 1) as f64);
            Some(Hanging { arm: (place - middle).xy().push(0.0), band, share: f64::from(share) })
                .filter(|own| own.share > 0.02)
        };
        Self(rest.iter().zip(shares).map(hanging).collect())
    }

    /// What some `angles` add to each vertex at rest.
    pub fn offsets(&self, angles: &Angles) -> Vec<Vector3<f64>> {
        self.0.iter().map(|own| own.as_ref().map_or(Vector3::zeros(), |own| own.offset(own.angle(angles)))).collect()
    }

    /// The angles near the `expected` ones at which some `seen` vertices have their colours. For a vertex, `sampler` gives
    /// the image's colour by how far the vertex is moved at rest.
    pub fn search<Sample: Fn(Vector3<f64>) -> Option<Colour>>(
        &self,
        expected: &Angles,
        seen: &[(usize, Colour)],
        sampler: impl Fn(usize) -> Sample,
    ) -> Angles {
        const COUNT: usize = 2 * TRIALS + 1;
        let (change, mut sums) = (|trial: usize| (trial as f64 - TRIALS as f64) * STEP, [([0.0; COUNT], 0.0); BANDS]);
        let turns: [_; COUNT] = std::array::from_fn(|trial| change(trial).sin_cos());
        for (vertex, colour) in seen.iter().step_by(2) {
            let Some(own) = self.0[*vertex].as_ref().filter(|own| own.share == 1.0) else { continue };
            let (sample, angle, (costs, count)) =
                (sampler(*vertex), own.angle(expected), &mut sums[(own.band + 0.5) as usize]);
            let arm = own.arm + own.offset(angle);
            for (&(sine, cosine), cost) in turns.iter().zip(costs) {
                let square = sample(arm * (cosine - 1.0) + Vector3::z().cross(&arm) * sine)
                    .map_or(1.0, |own| f64::from((own - colour).norm_squared()));
                *cost += square / (square + MISMATCH * MISMATCH);
            }
            *count += 1.0;
        }
        let angle = |band: usize, trial: usize| expected[band] + change(trial);
        let costs: [[f64; COUNT]; BANDS] = std::array::from_fn(|band| {
            let (costs, count) = &sums[band];
            let prior = |trial: usize| {
                (angle(band, trial) / USUAL_ANGLE).powi(2) + (change(trial) / USUAL_CHANGE).powi(2).ln_1p()
            };
            std::array::from_fn(|trial| 2.0 * costs[trial] * (WORTH / count).min(1.0) + prior(trial))
        });
        // With the middle band's angle given, the other two do not depend on each other.
        let best_beside = |band: usize, middle: usize| {
            let cost = |trial: usize| {
                (
                    costs[band][trial] + ((angle(band, trial) - angle(1, middle)) / USUAL_SHEAR).powi(2),
                    angle(band, trial),
                )
            };
            (0..COUNT).map(cost).fold((f64::MAX, 0.0), |best, own| if own.0 < best.0 { own } else { best })
        };
        let whole = |middle: usize| {
            let [top, hem] = [0, 2].map(|band| best_beside(band, middle));
            (top.0 + costs[1][middle] + hem.0, [top.1, angle(1, middle), hem.1])
        };
        (0..COUNT).map(whole).fold((f64::MAX, *expected), |best, own| if own.0 < best.0 { own } else { best }).1
    }
}
