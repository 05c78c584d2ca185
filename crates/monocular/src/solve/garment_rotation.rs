//! The rotation of loose clothes about the body. The outline does not show it, and a pattern slides
//! further than Gauss-Newton steps can follow, so the angle is searched for. The paper has no such
//! step.

use std::array;

use nalgebra::Vector3;

use embercap_core::scene::cloud::{bounding_box, centroid};
use embercap_core::scene::{Colour, Point};
use embercap_solve::edges::fade_into_gaps;

use super::ActorTemplate;

/// The horizontal bands, from the top of the clothes to their hem, that each have an angle.
const BANDS: usize = 3;
/// The number of angles that are tried to either side of the predicted one.
const TRIALS_PER_SIDE: usize = 10;
const TRIALS: usize = 2 * TRIALS_PER_SIDE + 1;
/// The radians between two trials.
const ANGLE_STEP: f64 = 0.055;
/// The usual radians of an angle, of its change in a frame, and of the difference between two
/// bands.
const ANGLE_DEVIATION: f64 = 0.35;
const CHANGE_DEVIATION: f64 = 0.15;
const SHEAR_DEVIATION: f64 = 0.1;
/// The distance between colours from which they disagree.
const COLOUR_THRESHOLD: f64 = 0.12;
/// The number of independent samples that a band counts for.
const INDEPENDENT_SAMPLES: f64 = 30.0;
/// The rings of vertices over which the rotation fades out.
const FADE_RINGS: usize = 12;

/// The rotation of each band in radians, from the top.
pub type BandAngles = [f64; BANDS];

/// A vertex that rotates with the clothes.
struct GarmentVertex {
    /// The vector from the clothes' axis, in the rest pose.
    radial: Vector3<f64>,
    /// The fractional index of its band.
    band: f64,
    /// The fraction of the angle that it follows, which fades where the clothes are attached.
    weight: f64,
}

impl GarmentVertex {
    /// Returns the offset in the rest pose that the bands' `angles` give this vertex.
    fn offset(&self, angles: &BandAngles) -> Vector3<f64> {
        let upper = (self.band as usize).min(BANDS - 2);
        let angle =
            angles[upper] + (angles[upper + 1] - angles[upper]) * (self.band - upper as f64);
        let (sine, cosine) = (angle * self.weight).sin_cos();
        rotation_offset(&self.radial, sine, cosine)
    }
}

/// The model of how a template's loose clothes rotate about the vertical axis.
pub struct GarmentRotation {
    /// For each vertex of the template; `None` if it does not rotate.
    vertices: Vec<Option<GarmentVertex>>,
}

impl GarmentRotation {
    pub fn new(template: &ActorTemplate) -> Self {
        let rest = &template.model.mesh.vertices;
        let hanging: Vec<Point> = (0..rest.len())
            .filter(|&vertex| template.hangs_free(vertex))
            .map(|vertex| rest[vertex])
            .collect();
        let centre = centroid(&hanging).unwrap_or_default();
        let [low, high] = bounding_box(&hanging).unwrap_or_default();

        let fixed_weight = |vertex: usize| {
            if template.hangs_free(vertex) {
                Some([1.0])
            } else if template.materials[vertex].is_cloth() {
                None
            } else {
                Some([0.0])
            }
        };
        let fixed_weights: Vec<_> = (0..rest.len()).map(fixed_weight).collect();
        let weights = fade_into_gaps(&template.edges, &fixed_weights, FADE_RINGS);

        let vertices = rest.iter().zip(weights).map(|(position, [weight])| {
            let fraction_down = (high.z - position.z) / (high.z - low.z).max(1e-3);
            let band = (fraction_down * BANDS as f64 - 0.5).clamp(0.0, (BANDS - 1) as f64);
            let weight = f64::from(weight);
            (weight > 0.02).then(|| GarmentVertex {
                radial: (position - centre).xy().push(0.0),
                band,
                weight,
            })
        });
        Self {
            vertices: vertices.collect(),
        }
    }

    /// Returns the offset that some `angles` give each vertex in the rest pose.
    pub fn offsets(&self, angles: &BandAngles) -> Vec<Vector3<f64>> {
        let vertices = self.vertices.iter().map(Option::as_ref);
        vertices
            .map(|vertex| vertex.map_or(Vector3::zeros(), |vertex| vertex.offset(angles)))
            .collect()
    }

    /// Returns the angles near the `predicted` ones at which the `visible` vertices best match
    /// their colours. For a vertex, `sampler` gives the image's colour as a function of the
    /// vertex's offset in the rest pose.
    pub fn search<Sample: Fn(Vector3<f64>) -> Option<Colour>>(
        &self,
        predicted: &BandAngles,
        visible: &[(usize, Colour)],
        sampler: impl Fn(usize) -> Sample,
    ) -> BandAngles {
        let rotations: [_; TRIALS] = array::from_fn(|trial| angle_change(trial).sin_cos());
        let mut mismatches = [[0.0; TRIALS]; BANDS];
        let mut sample_counts = [0.0; BANDS];
        for &(index, colour) in visible.iter().step_by(2) {
            let Some(vertex) = self.vertices[index]
                .as_ref()
                .filter(|vertex| vertex.weight == 1.0)
            else {
                continue;
            };
            let sample = sampler(index);
            let band = (vertex.band + 0.5) as usize;
            let radial = vertex.radial + vertex.offset(predicted);
            for (&(sine, cosine), mismatch) in rotations.iter().zip(&mut mismatches[band]) {
                let observed = sample(rotation_offset(&radial, sine, cosine));
                let squared_error = observed.map_or(1.0, |observed| {
                    f64::from((observed - colour).norm_squared())
                });
                *mismatch += squared_error / (squared_error + COLOUR_THRESHOLD * COLOUR_THRESHOLD);
            }
            sample_counts[band] += 1.0;
        }

        let cost = |band: usize, trial: usize| {
            let change = angle_change(trial);
            let angle = predicted[band] + change;
            let prior =
                (angle / ANGLE_DEVIATION).powi(2) + (change / CHANGE_DEVIATION).powi(2).ln_1p();
            2.0 * mismatches[band][trial] * (INDEPENDENT_SAMPLES / sample_counts[band]).min(1.0)
                + prior
        };
        cheapest_angles(
            predicted,
            &array::from_fn(|band| array::from_fn(|trial| cost(band, trial))),
        )
    }
}

/// Returns how far the tip of `radial` moves in a rotation about Z.
#[inline]
fn rotation_offset(radial: &Vector3<f64>, sine: f64, cosine: f64) -> Vector3<f64> {
    radial * (cosine - 1.0) + Vector3::z().cross(radial) * sine
}

/// Returns the radians that a trial adds to the predicted angle.
fn angle_change(trial: usize) -> f64 {
    (trial as f64 - TRIALS_PER_SIDE as f64) * ANGLE_STEP
}

/// Returns the angles that minimise the bands' `costs` plus the shear between neighbouring bands.
fn cheapest_angles(predicted: &BandAngles, costs: &[[f64; TRIALS]; BANDS]) -> BandAngles {
    // Given the middle band's angle, the other two are independent.
    let cheapest_beside = |band: usize, middle_angle: f64| {
        let mut best_cost = f64::MAX;
        let mut best_angle = 0.0;
        for (trial, band_cost) in costs[band].iter().enumerate() {
            let angle = predicted[band] + angle_change(trial);
            let cost = band_cost + ((angle - middle_angle) / SHEAR_DEVIATION).powi(2);
            if cost < best_cost {
                best_cost = cost;
                best_angle = angle;
            }
        }
        (best_cost, best_angle)
    };

    let mut best_cost = f64::MAX;
    let mut best_angles = *predicted;
    for (trial, middle_cost) in costs[1].iter().enumerate() {
        let middle_angle = predicted[1] + angle_change(trial);
        let (top_cost, top_angle) = cheapest_beside(0, middle_angle);
        let (hem_cost, hem_angle) = cheapest_beside(2, middle_angle);
        let cost = top_cost + middle_cost + hem_cost;
        if cost < best_cost {
            best_cost = cost;
            best_angles = [top_angle, middle_angle, hem_angle];
        }
    }
    best_angles
}
