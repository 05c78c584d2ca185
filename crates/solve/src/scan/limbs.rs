//! Tries each limb in every direction, since closest points only attract a limb that is nearly
//! there.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;

use embercap_core::body::JointRange;
use embercap_core::scene::{OrientedPoint, Point, Pose, Rotation, Skeleton};

use super::SampledBody;
use crate::fitter::{BodyFit, JointLimits, main_bone};

struct LimbKind {
    /// From the trunk outwards, without the side.
    joint_names: [&'static str; 3],
    /// The radii of the upper and the lower bone, in metres.
    radii: [f64; 2],
}

/// Legs are searched for first.
const LIMB_KINDS: [LimbKind; 2] = [
    LimbKind {
        joint_names: ["UpLeg", "Leg", "Foot"],
        radii: [0.075, 0.05],
    },
    LimbKind {
        joint_names: ["Arm", "ForeArm", "Hand"],
        radii: [0.045, 0.035],
    },
];
/// The metres within which a part of the body explains a point.
const MAX_DISTANCE: f64 = 0.065;
/// A point that is less unexplained than this is left out of the search.
const MIN_POINT_WEIGHT: f64 = 0.2;
/// The directions in which the upper bone is tried.
const DIRECTIONS: usize = 160;
/// The best of those, for which the lower bone is tried.
const KEPT_DIRECTIONS: usize = 8;
const TWISTS: usize = 12;
const BENDS: usize = 8;
/// The radians by which a shoulder is also tried higher.
const SHRUG_ANGLE: f64 = 0.55;
/// The number of points that a unit of the priors' cost counts for.
const PRIOR_WEIGHT: f64 = 0.4;

/// Returns one of the directions, which are spread evenly over the sphere along a Fibonacci spiral.
fn fibonacci_direction(index: usize) -> Vector3<f64> {
    let z = 1.0 - (2 * index + 1) as f64 / DIRECTIONS as f64;
    let azimuth = index as f64 * PI * (3.0 - 5f64.sqrt());
    Vector3::new(azimuth.cos(), azimuth.sin(), 0.0) * (1.0 - z * z).sqrt() + Vector3::z() * z
}

/// Falls from 1 at no distance to 0 at `MAX_DISTANCE`.
fn proximity(squared_distance: f64) -> f64 {
    (1.0 - squared_distance / (MAX_DISTANCE * MAX_DISTANCE)).max(0.0)
}

/// Returns how well a point lies on a capsule about a bone, from 0 to 1.
fn capsule_proximity(point: &OrientedPoint, start: Point, bone: Vector3<f64>, radius: f64) -> f64 {
    let on_axis = point.position - point.normal * radius - start;
    let fraction = (on_axis.dot(&bone) / bone.norm_squared()).clamp(0.0, 1.0);
    proximity((on_axis - bone * fraction).norm_squared())
}

/// Rotates each limb to where it explains most of the points that the rest of the body does not.
pub fn search_limbs(sampled_body: &SampledBody, fit: &mut BodyFit, cloud: &[OrientedPoint]) {
    let skeleton = sampled_body.body.shaped_skeleton(&fit.shape);
    for LimbKind { joint_names, radii } in LIMB_KINDS {
        for side in ["Left", "Right"] {
            let joints = joint_names.map(|name| skeleton.find(&format!("{side}{name}")));
            let [Some(top), Some(middle), Some(end)] = joints else {
                continue;
            };

            let rest_of_body = sampled_body.clothed_sample_kd_tree(fit, |site| {
                skeleton
                    .path_to_root(main_bone(site))
                    .all(|joint| joint != top)
            });
            let weighted = cloud.iter().map(|point| {
                let distance = rest_of_body.nearest(point).distance;
                UnexplainedPoint {
                    point,
                    weight: 1.0 - proximity(distance.powi(2)),
                }
            });
            let search = LimbSearch {
                skeleton: &skeleton,
                ranges: &sampled_body.body.ranges,
                joints: [top, middle, end],
                radii,
                points: weighted
                    .filter(|point| point.weight > MIN_POINT_WEIGHT)
                    .collect(),
            };
            if let Some(pose) = search.best_pose(&fit.poses[0]) {
                fit.poses[0] = pose;
            }
        }
    }
}

struct UnexplainedPoint<'a> {
    point: &'a OrientedPoint,
    /// 1 if it is far from the rest of the body.
    weight: f64,
}

struct LimbSearch<'a> {
    skeleton: &'a Skeleton,
    ranges: &'a [JointRange],
    joints: [usize; 3],
    radii: [f64; 2],
    points: Vec<UnexplainedPoint<'a>>,
}

/// What stays fixed while a limb's two joints are rotated.
struct LimbGeometry {
    /// The position of the top joint.
    start: Point,
    parent_orientation: Rotation,
    /// The two bones at rest.
    upper: Vector3<f64>,
    lower: Vector3<f64>,
}

impl LimbSearch<'_> {
    /// Returns a `pose` with this limb at its best.
    fn best_pose(&self, pose: &Pose) -> Option<Pose> {
        let [top, ..] = self.joints;
        let mut starts = vec![pose.clone()];
        // An arm above the head takes its shoulder with it.
        if let Some(collar) = self.skeleton.joints[top]
            .parent
            .filter(|&parent| parent > 0)
        {
            let mut shrugging = pose.clone();
            shrugging.rotations[collar] = self.ranges[collar].rotation(Vector3::y() * -SHRUG_ANGLE);
            starts.push(shrugging);
        }
        let scored = starts
            .into_iter()
            .filter_map(|start| self.search_rotations(start));
        let (_, best) = scored.max_by(|(left, _), (right, _)| left.total_cmp(right))?;
        Some(best)
    }

    fn geometry(&self, pose: &Pose) -> LimbGeometry {
        let [top, ..] = self.joints;
        let [top_rest, middle_rest, end_rest] =
            self.joints.map(|joint| self.skeleton.joints[joint].rest);
        let posed_from_rest = self.skeleton.posed_from_rest(pose)[top];
        LimbGeometry {
            start: posed_from_rest * top_rest,
            parent_orientation: posed_from_rest.rotation * pose.rotations[top].inverse(),
            upper: middle_rest - top_rest,
            lower: end_rest - middle_rest,
        }
    }

    /// Returns the weight of the points that the limb explains with its joints at some `rotations`,
    /// less the priors.
    fn score(&self, limb: &LimbGeometry, rotations: [Rotation; 2], includes_lower: bool) -> f64 {
        let [upper_radius, lower_radius] = self.radii;
        let upper = limb.parent_orientation * rotations[0] * limb.upper;
        let lower = limb.parent_orientation * rotations[0] * rotations[1] * limb.lower;
        let explained = |&UnexplainedPoint { point, weight }: &UnexplainedPoint| {
            let on_lower = if includes_lower {
                capsule_proximity(point, limb.start + upper, lower, lower_radius)
            } else {
                0.0
            };
            weight * capsule_proximity(point, limb.start, upper, upper_radius).max(on_lower)
        };

        let joint_cost = |(joint, rotation): (usize, Rotation)| {
            let range = &self.ranges[joint];
            let angles = range.angles(&rotation);
            angles.component_div(&range.typical).norm_squared()
                + range.excess(&angles).norm() / JointLimits::TOLERANCE
        };
        let prior_cost: f64 = self.joints.into_iter().zip(rotations).map(joint_cost).sum();
        self.points.iter().map(explained).sum::<f64>() - PRIOR_WEIGHT * prior_cost
    }

    /// Returns the best score of this limb's two joints, and the pose with those rotations.
    fn search_rotations(&self, mut pose: Pose) -> Option<(f64, Pose)> {
        let [top, middle, _] = self.joints;
        let limb = self.geometry(&pose);

        let mut swings: Vec<_> = (0..DIRECTIONS)
            .filter_map(|index| {
                Rotation::rotation_between(&limb.upper, &fibonacci_direction(index))
            })
            .map(|swing| {
                (
                    self.score(&limb, [swing, Rotation::identity()], false),
                    swing,
                )
            })
            .collect();
        swings.sort_by(|(left, _), (right, _)| right.total_cmp(left));
        swings.truncate(KEPT_DIRECTIONS);

        let hinge = &self.ranges[middle];
        let bend = |step: usize| {
            let angle =
                hinge.min.x + (hinge.max.x - hinge.min.x) * (step as f64 + 0.3) / BENDS as f64;
            hinge.rotation(Vector3::x() * angle)
        };
        let twist =
            |step: usize| Rotation::new(limb.upper.normalize() * TAU * step as f64 / TWISTS as f64);
        let grid = swings.iter().flat_map(|(_, swing)| {
            (0..TWISTS * BENDS).map(move |step| [swing * twist(step % TWISTS), bend(step / TWISTS)])
        });
        let current = [pose.rotations[top], pose.rotations[middle]];
        let (score, best) = grid
            .chain([current])
            .map(|rotations| (self.score(&limb, rotations, true), rotations))
            .max_by(|(left, _), (right, _)| left.total_cmp(right))?;

        pose.rotations[top] = best[0];
        pose.rotations[middle] = best[1];
        Some((score, pose))
    }
}
