//! Detects faults in a rig from the people that its cameras see.

use std::ops::Range;

use nalgebra::Vector3;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, HIPS};
use embercap_core::scene::{Camera, PixelWithDepth, Point, Rotation};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, Result};
use embercap_solve::least_squares::Loss;
use embercap_solve::rigid::nearest_rotation;

use crate::solve::{KeypointObservations, PersonFit};

/// The heights of people who walk, in metres.
const PLAUSIBLE_HEIGHTS: Range<f64> = 0.75..2.5;
/// The height from which a rig's wrong unit is guessed, in metres.
const TYPICAL_HEIGHT: f64 = 1.72;
/// The number of frames that the checks look at.
const MAX_SAMPLED_FRAMES: usize = 300;
/// Metres by which a camera's rays may miss the body without a warning. Detectors miss by less.
const MAX_DETECTOR_ERROR: f64 = 0.03;
/// A camera disagrees if its rays also miss by this many times as much as the others'.
const MAX_ERROR_RATIO: f64 = 1.8;
/// The rounds of reweighting in the robust fit of a camera's rotation.
const ROTATION_ITERATIONS: usize = 4;

/// Returns how many times as tall as the mean body a person is. Fails if no one is that tall.
pub fn relative_size(observations: &KeypointObservations, body: &WholeBody) -> Result<f64> {
    let mean_body = &body.template.mean;
    let Some(size) = observations.size_relative_to(&mean_body.mesh.vertices) else {
        return Err(Error::new(
            "two cameras never see a whole limb of the person",
        ));
    };
    let height = size * mean_body.height();
    if PLAUSIBLE_HEIGHTS.contains(&height) {
        Ok(size)
    } else {
        Err(wrong_scale_error(height))
    }
}

fn wrong_scale_error(height: f64) -> Error {
    let height_text = if height < 1.0 {
        format!("{:.1} cm", 100.0 * height).replace(".0 ", " ")
    } else {
        format!("{height:.1} m")
    };
    let factor = 10f64.powi((TYPICAL_HEIGHT / height).log10().round() as i32);
    let help = if factor == 1.0 {
        "check the size of the calibration's board or wand".to_owned()
    } else {
        format!(
            "its translations must be in metres; they look as if they need multiplying by {factor}"
        )
    };
    Error::new(format!(
        "the rig's scale makes the person {height_text} tall"
    ))
    .with_help(help)
}

/// A camera that disagrees with the others about a person.
pub struct Disagreement {
    pub camera_name: String,
    pub warning: String,
}

/// How well one camera agrees with a fitted person.
#[derive(Clone, Default)]
struct Agreement {
    /// The distances from its rays to their keypoints on the body, in metres.
    errors: Vec<f64>,
    /// The number of frames in which it should see the person.
    expected_frames: usize,
    /// The number of those in which it does.
    matched_frames: usize,
}

/// Returns the cameras that disagree with the others about a person. `sees_anyone` is by frame,
/// then by camera.
pub fn find_disagreeing_cameras(fit: &PersonFit, sees_anyone: &[Vec<bool>]) -> Vec<Disagreement> {
    let agreements = measure_agreement(fit, sees_anyone);
    let median_errors: Vec<Option<f64>> = agreements
        .iter()
        .map(|camera| median(camera.errors.clone()))
        .collect();

    let mut disagreements = Vec::new();
    for (index, camera) in fit.observations.cameras.iter().enumerate() {
        let other_cameras = (0..agreements.len()).filter(|&other_index| other_index != index);
        let Some(others_error) = median(
            other_cameras
                .filter_map(|other_index| median_errors[other_index])
                .collect(),
        ) else {
            continue;
        };

        let Agreement {
            expected_frames,
            matched_frames,
            ..
        } = agreements[index];
        let reason = if 2 * matched_frames < expected_frames {
            format!(
                "its people match theirs in only {}% of the frames",
                100 * matched_frames / expected_frames
            )
        } else if let Some(error) = median_errors[index]
            && error > MAX_DETECTOR_ERROR.max(MAX_ERROR_RATIO * others_error)
        {
            format!(
                "its keypoints miss the body by {:.0} mm, and theirs by {:.0}",
                1000.0 * error,
                1000.0 * others_error
            )
        } else {
            continue;
        };

        let name = &camera.name;
        let warning = format!(
            "camera \"{name}\" disagrees with the others: {reason}; \
             check its calibration and its synchronisation, or pass `--without {name}`"
        );
        disagreements.push(Disagreement {
            camera_name: name.clone(),
            warning,
        });
    }
    disagreements
}

/// Returns each camera's agreement with a person.
fn measure_agreement(fit: &PersonFit, sees_anyone: &[Vec<bool>]) -> Vec<Agreement> {
    let observations = &fit.observations;
    let mut agreements = vec![Agreement::default(); observations.cameras.len()];
    for frame in sampled_frames(fit) {
        let position_of = fit.vertex_positions(frame);
        for keypoint in 0..BODY_KEYPOINT_COUNT {
            for observed in observations.rays(frame, keypoint) {
                agreements[observed.camera]
                    .errors
                    .push(observed.ray.offset_to(&position_of(keypoint)).norm());
            }
        }

        for (index, (camera, agreement)) in
            observations.cameras.iter().zip(&mut agreements).enumerate()
        {
            if !sees_anyone[frame][index] {
                continue;
            }
            let is_matched = observations.views[frame][index].is_some();
            // A camera that faces away in the rig alone still detects people, and has never
            // matched.
            let has_never_matched = agreement.errors.is_empty();
            let is_expected =
                is_matched || has_never_matched || is_in_view(camera, &position_of(HIPS[0]));
            agreement.expected_frames += usize::from(is_expected);
            agreement.matched_frames += usize::from(is_matched);
        }
    }
    agreements
}

/// Whether a point projects into the image, whose size is taken for twice the principal point.
fn is_in_view(camera: &Camera, point: &Point) -> bool {
    let Some(PixelWithDepth { pixel, .. }) = camera.project_for_drawing(point) else {
        return false;
    };
    (0..2).all(|axis| (0.0..2.0 * camera.matrix[(axis, 2)]).contains(&pixel[axis]))
}

fn sampled_frames(fit: &PersonFit) -> impl Iterator<Item = usize> {
    evenly_spaced(fit.poses.len(), MAX_SAMPLED_FRAMES).filter(|&frame| fit.is_posed(frame))
}

/// Two unit vectors from a camera's centre.
struct DirectionPair {
    /// Along the ray of a detected keypoint.
    detected: Vector3<f64>,
    /// Towards that keypoint on the body.
    fitted: Vector3<f64>,
}

impl DirectionPair {
    fn residual(&self, rotation: &Rotation) -> Vector3<f64> {
        rotation * self.detected - self.fitted
    }
}

/// Returns the rotation of a camera about its centre that lays its rays on the people, if that
/// takes a third off their median error.
pub fn estimate_camera_rotation<'a>(
    fits: impl Iterator<Item = &'a PersonFit<'a>>,
    camera: usize,
) -> Option<Rotation> {
    let pairs: Vec<DirectionPair> = fits.flat_map(|fit| direction_pairs(fit, camera)).collect();
    let median_error = |rotation: &Rotation| {
        median(
            pairs
                .iter()
                .map(|pair| pair.residual(rotation).norm())
                .collect(),
        )
    };

    let mut rotation = Rotation::identity();
    for _ in 0..ROTATION_ITERATIONS {
        let scale = median_error(&rotation)?.max(1e-9);
        let weighted_product = |pair: &DirectionPair| {
            let (_, weight) =
                Loss::Cauchy.evaluate((pair.residual(&rotation) / scale).norm_squared());
            pair.fitted * pair.detected.transpose() * weight
        };
        rotation = nearest_rotation(pairs.iter().map(weighted_product).sum())?;
    }

    let is_better = 1.5 * median_error(&rotation)? < median_error(&Rotation::identity())?;
    is_better.then_some(rotation)
}

fn direction_pairs(fit: &PersonFit, camera: usize) -> Vec<DirectionPair> {
    let mut pairs = Vec::new();
    for frame in sampled_frames(fit) {
        let position_of = fit.vertex_positions(frame);
        for keypoint in 0..BODY_KEYPOINT_COUNT {
            let rays = fit.observations.rays(frame, keypoint);
            if let Some(observed) = rays.iter().find(|observed| observed.camera == camera) {
                let fitted = (position_of(keypoint) - observed.ray.origin).normalize();
                pairs.push(DirectionPair {
                    detected: observed.ray.direction,
                    fitted,
                });
            }
        }
    }
    pairs
}
