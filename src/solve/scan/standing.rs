//! Finds the body in the surface of someone who stands, dressed, along the Z axis.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use nalgebra::Vector3;
use rayon::prelude::*;

use super::{Mannequin, limbs};
use crate::base::statistics::{median_vector, quantile};
use crate::scene::cloud::{bounds, centroid};
use crate::scene::{Oriented, Point, Pose, Rotation};
use crate::solve::fitter::{Fit, JointLimits, Planes, PosePrior, Spread, Terms};
use crate::solve::least_squares::Loss;
use crate::solve::nearest::Nearest;

/// A run of iterated closest points: the usual distance in metres, the rounds, the components of shape, and the
/// points that are matched each way.
type Stage = (f64, usize, usize, usize);
/// Each with the starts that go on from it.
const STAGES: [(Stage, usize); 4] =
    [((0.06, 3, 1, 150), 6), ((0.035, 4, 3, 300), 3), ((0.02, 4, 10, 600), 1), ((0.012, 5, usize::MAX, 1500), 1)];
/// Radians by which the arms of a start hang lower than at rest.
const LOWERINGS: [f64; 3] = [0.0, -0.7, 0.5];
/// Metres that clothes lie off the skin at the least.
const CLOTH: f64 = 0.006;
/// The independent measurements that the matches of each way count for.
const WORTH: f64 = 300.0;

impl Mannequin<'_> {
    /// The `cloud` is in metres, and its head may be at either end. The body has so many `components` of shape.
    pub fn find_standing(&self, cloud: &[Oriented], components: usize) -> Fit {
        let [low, high] = bounds(cloud.iter().map(|own| &own.place)).unwrap_or_default();
        let middle = centroid(cloud.iter().map(|own| &own.place)).unwrap_or_default();
        // Shoulders and arms make a person wider than deep.
        let [xx, xy, yy] = [[0, 0], [0, 1], [1, 1]]
            .map(|[a, b]| cloud.iter().map(|own| (own.place - middle)[a] * (own.place - middle)[b]).sum::<f64>());
        let across = 0.5 * (2.0 * xy).atan2(xx - yy);
        let start = |index: usize| {
            let (tilt, heading) = (PI * (index % 2) as f64, across + FRAC_PI_2 * (index / 2 % 4) as f64);
            let root = Point::new(middle.x, middle.y, 0.5 * (low.z + high.z) + 0.03 * (high.z - low.z) * tilt.cos());
            self.standing(root, Rotation::from_euler_angles(0.0, tilt, heading), LOWERINGS[index / 8])
        };
        self.follow((0..24).map(start).collect(), cloud, components, true)
    }

    /// The same for any part of the surface that reaches up to the head, as from one side or from the waist up.
    pub fn find_upright(&self, cloud: &[Oriented], components: usize) -> Fit {
        /// Metres below the highest points: where the trunk is, and where the hips are.
        const TRUNK: std::ops::Range<f64> = 0.1..0.7;
        const HIPS: f64 = 0.74;
        /// Metres from the skin to the middle of the body.
        const DEPTH: f64 = 0.09;
        let mut heights = Vec::from_iter(cloud.iter().map(|own| own.place.z));
        heights.sort_by(f64::total_cmp);
        let top = quantile(&heights, 0.997);
        let cores = cloud
            .iter()
            .filter(|own| TRUNK.contains(&(top - own.place.z)))
            .map(|own| own.place.coords - own.normal * DEPTH);
        let middle = median_vector(&Vec::from_iter(cores)).unwrap_or(cloud[0].place.coords);
        let start = |index: usize| {
            let heading = Rotation::new(Vector3::z() * FRAC_PI_4 * (index % 8) as f64);
            self.standing(Point::new(middle.x, middle.y, top - HIPS), heading, LOWERINGS[index / 8])
        };
        self.follow((0..24).map(start).collect(), cloud, components, false)
    }

    fn standing(&self, root: Point, turn: Rotation, lowering: f64) -> Pose {
        let (skeleton, mut pose) = (self.subject.skeleton, Pose { root, ..self.subject.skeleton.rest_pose() });
        pose.rotations[0] = turn;
        for (name, sign) in [("LeftArm", 1.0), ("RightArm", -1.0)] {
            skeleton
                .find(name)
                .into_iter()
                .for_each(|arm| pose.rotations[arm] = Rotation::new(Vector3::y() * sign * lowering));
        }
        pose
    }

    /// The best fit that some `starts` lead to. Only a cloud that `is_whole` says where the body is not.
    fn follow(&self, starts: Vec<Pose>, cloud: &[Oriented], components: usize, is_whole: bool) -> Fit {
        let nearest = is_whole.then(|| Nearest::new(cloud.iter().copied().enumerate()));
        let mut fits = Vec::from_iter(starts.into_iter().map(|pose| (Fit::of(pose), 0.0)));
        for (index, ((deviation, rounds, wanted, points), kept)) in STAGES.into_iter().enumerate() {
            // Arms may be anywhere, so the best start is also tried with those that a search finds.
            if index == 2 {
                let (mut searched, sparse) =
                    (fits[0].clone(), Vec::from_iter(cloud.iter().step_by(cloud.len().div_ceil(450)).copied()));
                limbs::search(self, &mut searched.0, &sparse);
                fits.push(searched);
            }
            let stage = (deviation, rounds, wanted.min(components), points);
            fits =
                fits.into_par_iter().map(|own| self.settle_within(own.0, (cloud, nearest.as_ref()), stage)).collect();
            fits.sort_by(|a, b| a.1.total_cmp(&b.1));
            fits.truncate(kept);
        }
        fits.swap_remove(0).0
    }

    /// Clothes may lie far off the body, but the body must not stick out of them.
    fn settle_within(
        &self,
        mut fit: Fit,
        (cloud, nearest): (&[Oriented], Option<&Nearest>),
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
                .filter_map(|sample| Some((sample, &cloud[nearest?.to(&samples[sample]).0])))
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
                planes(covered, Loss::Cauchy, if nearest.is_some() { 0.6 } else { 1.5 }),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ];
            self.subject.fit(fit, vec![terms], 2)
        })
    }
}
