//! Finds the body in the surface of someone who stands, dressed, along the Z axis.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};
use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::cloud::{bounding_box, centroid};
use embercap_core::scene::{OrientedPoint, Point, Pose, Rotation};
use embercap_core::statistics::{median_vector, quantile};

use super::{SampledBody, keep_best, search_limbs, subsample};
use crate::fitter::{
    BodyFit, CostTerms, JointLimits, MeasurementNoise, PointToPlaneTerm, PosePrior,
};
use crate::least_squares::{Loss, Solution};
use crate::nearest::OrientedKdTree;

/// A run of iterative closest points.
struct Stage {
    /// The usual distance in metres.
    deviation: f64,
    rounds: usize,
    max_components: usize,
    /// The points that are matched from the body to the cloud, and from the cloud to the body.
    matches: usize,
    /// The fits that go on to the next stage.
    kept_fits: usize,
}

const STAGES: [Stage; 4] = [
    Stage {
        deviation: 0.06,
        rounds: 3,
        max_components: 1,
        matches: 150,
        kept_fits: 6,
    },
    Stage {
        deviation: 0.035,
        rounds: 4,
        max_components: 3,
        matches: 300,
        kept_fits: 3,
    },
    Stage {
        deviation: 0.02,
        rounds: 4,
        max_components: 10,
        matches: 600,
        kept_fits: 1,
    },
    Stage {
        deviation: 0.012,
        rounds: 5,
        max_components: usize::MAX,
        matches: 1500,
        kept_fits: 1,
    },
];
/// Arms may be anywhere, so before this stage the best fit is also tried with the limbs that a
/// search finds.
const LIMB_SEARCH_STAGE: usize = 2;
/// The radians by which the arms of a start hang lower than at rest.
const ARM_ANGLES: [f64; 3] = [0.0, -0.7, 0.5];
/// Clothes lie at least so many metres off the skin.
const CLOTH_THICKNESS: f64 = 0.006;
/// The number of independent measurements that the matches in each direction count for.
const TOTAL_MATCH_WEIGHT: f64 = 300.0;

/// The surface that the body is fitted to.
struct TargetCloud<'a> {
    points: &'a [OrientedPoint],
    /// Only a complete surface says where the body is not, so a partial one has no tree to match
    /// the body to.
    tree: Option<OrientedKdTree>,
}

/// A sample of the body, and the point of the cloud that it is drawn to.
struct Correspondence<'a> {
    sample: usize,
    point: &'a OrientedPoint,
}

impl SampledBody<'_> {
    /// Fits the body, with so many `components` of shape, to a complete surface. The `cloud` is in
    /// metres, and its head may be at either end.
    pub fn fit_standing(&self, cloud: &[OrientedPoint], components: usize) -> BodyFit {
        let positions = || cloud.iter().map(|point| &point.position);
        let [low, high] = bounding_box(positions()).unwrap_or_default();
        let centre = centroid(positions()).unwrap_or_default();

        // Shoulders and arms make a person wider than deep.
        let moment = |i: usize, j: usize| -> f64 {
            positions()
                .map(|position| position - centre)
                .map(|offset| offset[i] * offset[j])
                .sum()
        };
        let widest_direction = 0.5 * (2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1));

        let mut starts = Vec::new();
        for arm_angle in ARM_ANGLES {
            for quarter in 0..4 {
                let heading = widest_direction + FRAC_PI_2 * f64::from(quarter);
                for tilt in [0.0, PI] {
                    let hip_height = 0.5 * (low.z + high.z) + 0.03 * (high.z - low.z) * tilt.cos();
                    let root = Point::new(centre.x, centre.y, hip_height);
                    starts.push(self.standing_pose(
                        root,
                        Rotation::from_euler_angles(0.0, tilt, heading),
                        arm_angle,
                    ));
                }
            }
        }
        let tree = OrientedKdTree::new(cloud.iter().copied().enumerate());
        self.best_fit_from(
            starts,
            &TargetCloud {
                points: cloud,
                tree: Some(tree),
            },
            components,
        )
    }

    /// Fits the body to any part of an upright surface that includes the top of the head, as seen
    /// from one side or from the waist up.
    pub fn fit_upright_partial(&self, cloud: &[OrientedPoint], components: usize) -> BodyFit {
        /// The metres below the highest points at which the trunk is.
        const TRUNK_BELOW_TOP: Range<f64> = 0.1..0.7;
        /// The same for the hips.
        const HIPS_BELOW_TOP: f64 = 0.74;
        /// The metres from the skin to the middle of the body.
        const TRUNK_RADIUS: f64 = 0.09;

        let mut heights: Vec<f64> = cloud.iter().map(|point| point.position.z).collect();
        heights.sort_by(f64::total_cmp);
        let top = quantile(&heights, 0.997);
        let trunk = cloud
            .iter()
            .filter(|point| TRUNK_BELOW_TOP.contains(&(top - point.position.z)));
        let on_axis: Vec<_> = trunk
            .map(|point| point.position.coords - point.normal * TRUNK_RADIUS)
            .collect();
        let centre = median_vector(&on_axis).unwrap_or(cloud[0].position.coords);
        let root = Point::new(centre.x, centre.y, top - HIPS_BELOW_TOP);

        let mut starts = Vec::new();
        for arm_angle in ARM_ANGLES {
            for eighth in 0..8 {
                let heading = Rotation::new(Vector3::z() * FRAC_PI_4 * f64::from(eighth));
                starts.push(self.standing_pose(root, heading, arm_angle));
            }
        }
        self.best_fit_from(
            starts,
            &TargetCloud {
                points: cloud,
                tree: None,
            },
            components,
        )
    }

    fn standing_pose(&self, root: Point, orientation: Rotation, arm_angle: f64) -> Pose {
        let skeleton = self.body.skeleton;
        let mut pose = skeleton.rest_pose().with_root(root);
        pose.rotations[0] = orientation;
        for (name, sign) in [("LeftArm", 1.0), ("RightArm", -1.0)] {
            if let Some(arm) = skeleton.find(name) {
                pose.rotations[arm] = Rotation::new(Vector3::y() * sign * arm_angle);
            }
        }
        pose
    }

    /// Returns the best fit that some `starts` lead to.
    fn best_fit_from(&self, starts: Vec<Pose>, cloud: &TargetCloud, components: usize) -> BodyFit {
        let mut fits: Vec<_> = starts
            .into_iter()
            .map(|pose| (BodyFit::from_pose(pose), 0.0))
            .collect();
        for (index, stage) in STAGES.iter().enumerate() {
            if index == LIMB_SEARCH_STAGE {
                let (mut searched, cost) = fits[0].clone();
                search_limbs(self, &mut searched, &subsample(cloud.points));
                fits.push((searched, cost));
            }
            fits = fits
                .into_par_iter()
                .map(|(fit, _)| self.run_clothed_stage(fit, cloud, stage, components))
                .collect();
            keep_best(&mut fits, stage.kept_fits);
        }
        let (best, _) = fits.swap_remove(0);
        best
    }

    /// Returns the fit after a `stage`, and its last cost.
    fn run_clothed_stage(
        &self,
        mut fit: BodyFit,
        cloud: &TargetCloud,
        stage: &Stage,
        components: usize,
    ) -> (BodyFit, f64) {
        fit.shape.resize(stage.max_components.min(components), 0.0);
        let mut cost = 0.0;
        for _ in 0..stage.rounds {
            let terms = self.clothed_terms(&fit, cloud, stage);
            Solution { state: fit, cost } = self.body.fit(fit, vec![terms], 2);
        }
        (fit, cost)
    }

    /// Matches the body and the cloud in both directions. Clothes may lie far off the body, but the
    /// body must not stick out of them.
    fn clothed_terms(&self, fit: &BodyFit, cloud: &TargetCloud, stage: &Stage) -> CostTerms<'_> {
        let samples = self.posed_samples(&fit.poses[0], &fit.shape);
        let indices_among = |count: usize| (0..count).step_by(count.div_ceil(stage.matches));

        let mut outside = Vec::new();
        let mut inside = Vec::new();
        if let Some(tree) = &cloud.tree {
            for sample in indices_among(samples.len()) {
                let point = &cloud.points[tree.nearest_index(&samples[sample])];
                if (samples[sample].position - point.position).dot(&point.normal) > 0.0 {
                    outside.push(Correspondence { sample, point });
                } else {
                    inside.push(Correspondence { sample, point });
                }
            }
        }

        let stride = samples.len().div_ceil(4 * stage.matches);
        let body_tree = OrientedKdTree::new(samples.iter().copied().enumerate().step_by(stride));
        let from_cloud: Vec<_> = indices_among(cloud.points.len())
            .map(|index| &cloud.points[index])
            .map(|point| Correspondence {
                sample: body_tree.nearest_index(point),
                point,
            })
            .collect();
        let from_cloud_weight = if cloud.tree.is_some() { 0.6 } else { 1.5 };

        let noise = |loss: Loss, weight: f64| MeasurementNoise {
            deviation: stage.deviation,
            loss,
            weight: weight * TOTAL_MATCH_WEIGHT / stage.matches as f64,
        };
        vec![
            Box::new(self.under_cloth_term(&outside, noise(Loss::Huber, 1.0))),
            Box::new(self.under_cloth_term(&inside, noise(Loss::Cauchy, 0.6))),
            Box::new(self.under_cloth_term(&from_cloud, noise(Loss::Cauchy, from_cloud_weight))),
            Box::new(PosePrior { towards: None }),
            Box::new(JointLimits),
        ]
    }

    /// Holds samples to their points' tangent planes, and the clothed ones a little beneath.
    fn under_cloth_term(
        &self,
        correspondences: &[Correspondence],
        noise: MeasurementNoise,
    ) -> PointToPlaneTerm<'_> {
        let pairs = correspondences
            .iter()
            .map(|&Correspondence { sample, point }| {
                let thickness = if self.clothed.binary_search(&sample).is_ok() {
                    CLOTH_THICKNESS
                } else {
                    0.0
                };
                (
                    &self.sites[sample],
                    (point.position - point.normal * thickness, point.normal),
                )
            });
        PointToPlaneTerm {
            pairs: pairs.collect(),
            tangential_weight: 0.2,
            noise,
        }
    }
}
