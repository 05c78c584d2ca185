//! The error of a pose from one view, which cannot tell a person's size or distance.

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::Point;
use embercap_core::scene::cloud::centroid;
use embercap_core::statistics::Histogram;
use embercap_solve::rigid::nearest_rotation;

/// Shoulders, elbows, wrists, hips, knees and ankles.
fn is_of_limb(name: &str) -> bool {
    let part = name.strip_prefix("Left").or(name.strip_prefix("Right"));
    part.is_some_and(|part| ["Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot"].contains(&part))
}

/// The mean metres from the limbs' joints to their truth, after the similarity that fits them best (Habermann et al.
/// 2019, figure 13). Each joint comes with its name and its truth.
pub fn aligned_error<'a>(joints: impl Iterator<Item = (&'a str, Point, Point)>) -> Option<f64> {
    let (own, truth): (Vec<Point>, Vec<Point>) =
        joints.filter(|own| is_of_limb(own.0)).map(|own| (own.1, own.2)).unzip();
    let (from, to) = (centroid(&own).filter(|_| own.len() >= 3)?, centroid(&truth)?);
    let pairs: Vec<(Vector3<f64>, Vector3<f64>)> = own.iter().zip(&truth).map(|(a, b)| (a - from, b - to)).collect();
    let turn = nearest_rotation(pairs.iter().map(|(own, truth)| truth * own.transpose()).sum::<Matrix3<f64>>())?;
    let sum =
        |of: &dyn Fn(Vector3<f64>, Vector3<f64>) -> f64| pairs.iter().map(|own| of(turn * own.0, own.1)).sum::<f64>();
    let scale = sum(&|own, truth| own.dot(&truth)) / sum(&|own, _| own.norm_squared()).max(1e-12);
    Some(sum(&|own, truth| (own * scale - truth).norm()) / pairs.len() as f64)
}

/// Of the frames of a take.
#[derive(Default)]
pub struct LimbErrors {
    /// Millimetres, one for each frame.
    pub aligned: Histogram,
    /// For each frame, whether the take has nobody, or a pose that is not the true one.
    are_lost: Vec<bool>,
}

impl LimbErrors {
    /// For each of some `labels`, the next frame's offset from its true place.
    pub fn add(&mut self, labels: &[String], offsets: &[Option<Vector3<f64>>], truths: &[Option<Point>]) {
        /// Mean metres of error, with only the shift taken away, from which the track is lost.
        const LOST_FROM: f64 = 0.12;
        let joint =
            |own: usize| Some((labels[own].as_str(), (*truths.get(own)?)? + (*offsets.get(own)?)?, truths[own]?));
        let joints = Vec::from_iter((0..labels.len()).filter_map(joint).filter(|own| is_of_limb(own.0)));
        aligned_error(joints.iter().copied()).into_iter().for_each(|metres| self.aligned.add(1000.0 * metres));
        let shift = joints.iter().map(|own| own.1 - own.2).sum::<Vector3<f64>>() / joints.len() as f64;
        let error = joints.iter().map(|own| (own.1 - own.2 - shift).norm()).sum::<f64>();
        self.are_lost.push(error >= LOST_FROM * joints.len() as f64);
    }

    /// The most frames in a row that are lost, although the actor is not `hidden` in them.
    pub fn longest_loss(&self, hidden: &[usize]) -> usize {
        let runs = self.are_lost.iter().enumerate().scan(0, |run, (frame, &is_lost)| {
            *run = if is_lost && hidden.binary_search(&frame).is_err() { *run + 1 } else { 0 };
            Some(*run)
        });
        runs.max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::{POSE_JOINTS, Rotation};

    use super::*;

    #[test]
    fn a_similarity_costs_nothing_but_a_mirror_does() {
        let place = |own: usize| Point::new((own as f64).sin(), (2.0 * own as f64).cos(), 0.1 * own as f64);
        let error = |moved: &dyn Fn(Point) -> Point| {
            aligned_error(POSE_JOINTS.iter().enumerate().map(|(own, name)| (*name, moved(place(own)), place(own))))
                .unwrap()
        };
        assert!(error(&|own| Rotation::new(Vector3::new(1.0, 2.0, 0.5)) * own * 1.3 + Vector3::x()) < 1e-9);
        assert!(error(&|own| Point::new(-own.x, own.y, own.z)) > 0.2);
    }
}
