//! Finds the body in the whole surface of someone who stands, dressed, along the Z axis.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::Vector3;
use rayon::prelude::*;

use super::{Mannequin, limbs};
use crate::scene::{Oriented, Point, Pose, Rotation};
use crate::solve::fitter::{Fit, Fitter, JointLimits, Planes, PosePrior, Spread, Terms};
use crate::solve::least_squares::Loss;
use crate::solve::nearest::Nearest;

/// A run of iterated closest points: the usual distance in metres, the rounds, the components of shape, and the
/// points that are matched each way.
type Stage = (f64, usize, usize, usize);
/// Each with the starts that go on from it.
const STAGES: [(Stage, usize); 4] =
    [((0.06, 3, 1, 150), 6), ((0.035, 4, 3, 300), 3), ((0.02, 4, 10, 600), 1), ((0.012, 5, usize::MAX, 1500), 1)];
/// Metres that clothes lie off the skin at the least.
const CLOTH: f64 = 0.006;
/// The independent measurements that the matches of each way count for.
const WORTH: f64 = 300.0;

impl Mannequin<'_> {
    /// The `cloud` is in metres, and its head may be at either end. The body has so many `components` of shape.
    pub fn find_standing(&self, cloud: &[Oriented], components: usize) -> Fit {
        let (nearest, skeleton) = (Nearest::new(cloud.iter().copied().enumerate()), self.subject.skeleton);
        let [low, high] = crate::scene::cloud::bounds(cloud.iter().map(|own| &own.place)).unwrap_or_default();
        let middle = crate::scene::cloud::centroid(cloud.iter().map(|own| &own.place)).unwrap_or_default();
        // Shoulders and arms make a person wider than deep.
        let [xx, xy, yy] = [[0, 0], [0, 1], [1, 1]]
            .map(|[a, b]| cloud.iter().map(|own| (own.place - middle)[a] * (own.place - middle)[b]).sum::<f64>());
        let across = 0.5 * (2.0 * xy).atan2(xx - yy);
        let start = |index: usize| {
            let (tilt, heading, lowering) =
                (PI * (index % 2) as f64, across + FRAC_PI_2 * (index / 2 % 4) as f64, [0.0, -0.7, 0.5][index / 8]);
            let root = Point::new(middle.x, middle.y, 0.5 * (low.z + high.z) + 0.03 * (high.z - low.z) * tilt.cos());
            let mut pose = Pose { root, ..skeleton.rest_pose() };
            pose.rotations[0] = Rotation::from_euler_angles(0.0, tilt, heading);
            for (arm, sign) in [("LeftArm", 1.0), ("RightArm", -1.0)]
                .into_iter()
                .filter_map(|own| Some((skeleton.find(own.0)?, own.1)))
            {
                pose.rotations[arm] = Rotation::new(Vector3::y() * sign * lowering);
            }
            (Fit { poses: vec![pose], shape: Vec::new() }, 0.0)
        };
        let mut fits = Vec::from_iter((0..24).map(start));
        for (index, ((deviation, rounds, wanted, points), kept)) in STAGES.into_iter().enumerate() {
            // Arms may be anywhere, so the best start is also tried with those that a search finds.
            if index == 2 {
                let (mut searched, sparse) =
                    (fits[0].clone(), Vec::from_iter(cloud.iter().step_by(cloud.len().div_ceil(450)).copied()));
                limbs::search(self, &mut searched.0, &sparse);
                fits.push(searched);
            }
            let stage = (deviation, rounds, wanted.min(components), points);
            fits = fits.into_par_iter().map(|own| self.settle_within(own.0, (cloud, &nearest), stage)).collect();
            fits.sort_by(|a, b| a.1.total_cmp(&b.1));
            fits.truncate(kept);
        }
        fits.swap_remove(0).0
    }

    /// Clothes may lie far off the body, but the body must not stick out of them.
    fn settle_within(
        &self,
        mut fit: Fit,
        (cloud, nearest): (&[Oriented], &Nearest),
        (deviation, rounds, components, points): Stage,
    ) -> (Fit, f64) {
        fit.shape.resize(components, 0.0);
        (0..rounds).fold((fit, 0.0), |(fit, _), _| {
            let samples = self.posed(&fit.poses[0], &fit.shape);
            let pair = |sample: usize, &Oriented { place, normal }: &Oriented| {
                let thickness = if self.clothed.binary_search(&sample).is_ok() { CLOTH } else { 0.0 };
                (&self.sites[sample], (place - normal * thickness, normal))
            };
            let [of_body, of_cloud] =
                [samples.len(), cloud.len()].map(|count| (0..count).step_by(count.div_ceil(points)));
            let (outside, inside): (Vec<_>, Vec<_>) = (of_body.clone())
                .map(|sample| (sample, &cloud[nearest.to(&samples[sample]).0]))
                .partition(|(sample, point)| (samples[*sample].place - point.place).dot(&point.normal) > 0.0);
            let on_body = Nearest::new(samples.iter().copied().enumerate().step_by(samples.len().div_ceil(4 * points)));
            let covered = of_cloud.map(|point| (on_body.to(&cloud[point]).0, &cloud[point])).collect();
            let planes = |matches: Vec<(usize, &Oriented)>, loss: Loss, share: f64| {
                let spread = Spread { deviation, loss, weight: share * WORTH / points as f64 };
                Box::new(Planes {
                    pairs: matches.into_iter().map(|own| pair(own.0, own.1)).collect(),
                    friction: 0.2,
                    spread,
                })
            };
            let terms: Terms = vec![
                planes(outside, Loss::Huber, 1.0),
                planes(inside, Loss::Cauchy, 0.6),
                planes(covered, Loss::Cauchy, 0.6),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ];
            Fitter { subject: self.subject, frames: vec![terms], smoothness: None }.solve(fit, 2)
        })
    }
}
