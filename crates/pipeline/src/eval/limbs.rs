//! The error of a pose from one view, which cannot tell a person's size or distance.

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::Point;
use embercap_core::scene::cloud::centroid;
use embercap_core::statistics::Histogram;
use embercap_solve::rigid::nearest_rotation;

/// The track is lost once the limbs' joints are this many metres off on average, with their mean
/// offset taken away.
const LOST_TRACK_ERROR: f64 = 0.12;

/// Returns whether a joint is a shoulder, elbow, wrist, hip, knee or ankle.
fn is_limb_joint(name: &str) -> bool {
    let part = name.strip_prefix("Left").or(name.strip_prefix("Right"));
    part.is_some_and(|part| ["Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot"].contains(&part))
}

/// Returns the mean error of the limbs' joints in metres, after the similarity that fits them best
/// (Habermann et al. 2019, figure 13). Each of the `joints` is a name, an estimated position and
/// the true one.
pub fn aligned_error<'a>(joints: impl Iterator<Item = (&'a str, Point, Point)>) -> Option<f64> {
    let limb_joints = joints.filter(|(name, _, _)| is_limb_joint(name));
    let (estimates, truths): (Vec<Point>, Vec<Point>) = limb_joints
        .map(|(_, estimate, truth)| (estimate, truth))
        .unzip();
    error_after_similarity(&estimates, &truths)
}

fn error_after_similarity(estimates: &[Point], truths: &[Point]) -> Option<f64> {
    if estimates.len() < 3 {
        return None;
    }
    let estimates = subtract_centroid(estimates)?;
    let truths = subtract_centroid(truths)?;

    let covariance: Matrix3<f64> = estimates
        .iter()
        .zip(&truths)
        .map(|(estimate, truth)| truth * estimate.transpose())
        .sum();
    let rotation = nearest_rotation(covariance)?;
    let rotated: Vec<Vector3<f64>> = estimates
        .iter()
        .map(|estimate| rotation * estimate)
        .collect();

    let correlation: f64 = rotated
        .iter()
        .zip(&truths)
        .map(|(estimate, truth)| estimate.dot(truth))
        .sum();
    let squared_size: f64 = rotated.iter().map(|estimate| estimate.norm_squared()).sum();
    let scale = correlation / squared_size.max(1e-12);

    let error_sum: f64 = rotated
        .iter()
        .zip(&truths)
        .map(|(estimate, truth)| (estimate * scale - truth).norm())
        .sum();
    Some(error_sum / rotated.len() as f64)
}

fn subtract_centroid(points: &[Point]) -> Option<Vec<Vector3<f64>>> {
    let centre = centroid(points)?;
    Some(points.iter().map(|point| point - centre).collect())
}

/// The errors of the limbs in the frames of a take.
#[derive(Default)]
pub(super) struct LimbErrors {
    /// The [`aligned_error`] of each frame.
    pub aligned_mm: Histogram,
    /// For each frame, whether the take has nobody, or a pose that is not the true one.
    is_lost: Vec<bool>,
}

impl LimbErrors {
    /// Adds a frame, given each labelled joint's offset from its true position.
    pub fn add_frame(
        &mut self,
        labels: &[String],
        offsets: &[Option<Vector3<f64>>],
        true_positions: &[Option<Point>],
    ) {
        let mut estimates = Vec::new();
        let mut truths = Vec::new();
        for ((label, offset), truth) in labels.iter().zip(offsets).zip(true_positions) {
            let (Some(offset), Some(truth)) = (offset, truth) else {
                continue;
            };
            if is_limb_joint(label) {
                estimates.push(truth + offset);
                truths.push(*truth);
            }
        }

        if let Some(metres) = error_after_similarity(&estimates, &truths) {
            self.aligned_mm.add(1000.0 * metres);
        }

        let count = estimates.len() as f64;
        let limb_offsets = || {
            estimates
                .iter()
                .zip(&truths)
                .map(|(estimate, truth)| estimate - truth)
        };
        let mean_offset = limb_offsets().sum::<Vector3<f64>>() / count;
        let error_sum: f64 = limb_offsets()
            .map(|offset| (offset - mean_offset).norm())
            .sum();
        self.is_lost.push(error_sum >= LOST_TRACK_ERROR * count);
    }

    /// Returns the most frames in a row that are lost although the actor is visible.
    /// `hidden_frames` is sorted.
    pub fn longest_loss(&self, hidden_frames: &[usize]) -> usize {
        let mut longest = 0;
        let mut current = 0;
        for (frame, &is_lost) in self.is_lost.iter().enumerate() {
            let is_visible = hidden_frames.binary_search(&frame).is_err();
            current = if is_lost && is_visible {
                current + 1
            } else {
                0
            };
            longest = longest.max(current);
        }
        longest
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::{POSE_JOINTS, Rotation};

    use super::*;

    fn error_after(transform: impl Fn(Point) -> Point) -> f64 {
        let joints = POSE_JOINTS.into_iter().enumerate().map(|(joint, name)| {
            let phase = joint as f64;
            let truth = Point::new(phase.sin(), (2.0 * phase).cos(), 0.1 * phase);
            (name, transform(truth), truth)
        });
        aligned_error(joints).unwrap()
    }

    #[test]
    fn a_similarity_costs_nothing_but_a_mirror_does() {
        let rotation = Rotation::new(Vector3::new(1.0, 2.0, 0.5));
        assert!(error_after(|point| rotation * point * 1.3 + Vector3::x()) < 1e-9);
        assert!(error_after(|point| Point::new(-point.x, point.y, point.z)) > 0.2);
    }
}
