//! Tries each limb in every direction, since closest points only draw a limb that is nearly there.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;

use super::Mannequin;
use crate::body::Range;
use crate::scene::{Oriented, Point, Pose, Rotation, Skeleton};
use crate::solve::fitter::{Fit, JointLimits};

/// The three joints of a limb, and the radii of its two bones in metres. Legs are searched for first.
const LIMBS: [([&str; 3], [f64; 2]); 2] =
    [(["UpLeg", "Leg", "Foot"], [0.075, 0.05]), (["Arm", "ForeArm", "Hand"], [0.045, 0.035])];
/// Metres within which a part of the body explains a point.
const REACH: f64 = 0.065;
const DIRECTIONS: usize = 160;
/// The directions of the upper bone for which the lower one is tried.
const SHORTLIST: usize = 8;
const TWISTS: usize = 12;
const BENDS: usize = 8;
/// Radians by which a shoulder is also tried higher.
const SHRUG: f64 = 0.55;
/// The points that a unit of the priors' cost is worth.
const PRIOR_WEIGHT: f64 = 0.4;

/// Spread evenly over the sphere, along a Fibonacci spiral.
fn direction(index: usize) -> Vector3<f64> {
    let (z, bearing) = (1.0 - (2 * index + 1) as f64 / DIRECTIONS as f64, index as f64 * PI * (3.0 - 5f64.sqrt()));
    (Vector3::new(bearing.cos(), bearing.sin(), 0.0) * (1.0 - z * z).sqrt()) + Vector3::z() * z
}

fn nearness(square_distance: f64) -> f64 {
    (1.0 - square_distance / (REACH * REACH)).max(0.0)
}

/// How well a point lies on a capsule about a bone.
fn on_capsule(point: &Oriented, start: Point, bone: Vector3<f64>, radius: f64) -> f64 {
    let core = point.place - point.normal * radius - start;
    nearness((core - bone * (core.dot(&bone) / bone.norm_squared()).clamp(0.0, 1.0)).norm_squared())
}

/// Turns each limb to where it explains most of the points that the rest of the body does not.
pub fn search(mannequin: &Mannequin, fit: &mut Fit, cloud: &[Oriented]) {
    let skeleton = mannequin.subject.skeleton_with(&fit.shape);
    for ((names, radii), side) in LIMBS.into_iter().flat_map(|limb| [(limb, "Left"), (limb, "Right")]) {
        let [Some(top), Some(middle), Some(end)] = names.map(|name| skeleton.find(&format!("{side}{name}"))) else {
            continue;
        };
        let rest_of_body =
            mannequin.nearest(fit, |site| skeleton.lineage(site.influences[0].0).all(|joint| joint != top));
        let needs = cloud.iter().map(|point| (point, 1.0 - nearness(rest_of_body.to(point).1.powi(2))));
        let limb = Limb {
            skeleton: &skeleton,
            ranges: &mannequin.subject.ranges,
            joints: [top, middle, end],
            radii,
            open: needs.filter(|(_, need)| *need > 0.2).collect(),
        };
        let mut poses = vec![fit.poses[0].clone()];
        // An arm above the head takes its shoulder with it.
        if let Some(collar) = skeleton.joints[top].parent.filter(|&parent| parent > 0) {
            poses.push(fit.poses[0].clone());
            poses[1].rotations[collar] = limb.ranges[collar].rotation(Vector3::y() * -SHRUG);
        }
        if let Some((_, pose)) =
            poses.into_iter().filter_map(|pose| limb.best_turns(pose)).max_by(|a, b| a.0.total_cmp(&b.0))
        {
            fit.poses[0] = pose;
        }
    }
}

struct Limb<'a> {
    skeleton: &'a Skeleton,
    ranges: &'a [Range],
    joints: [usize; 3],
    radii: [f64; 2],
    /// The points that want explaining, and how much.
    open: Vec<(&'a Oriented, f64)>,
}

impl Limb<'_> {
    /// The pose with this limb's two joints at their best, and their merit.
    fn best_turns(&self, mut pose: Pose) -> Option<(f64, Pose)> {
        let Self { skeleton, ranges, joints: [top, middle, end], radii, .. } = *self;
        let bone = skeleton.posed_from_rest(&pose)[top];
        let (start, above) = (bone * skeleton.joints[top].rest, bone.rotation * pose.rotations[top].inverse());
        let [upper, lower] =
            [[top, middle], [middle, end]].map(|[from, to]| skeleton.joints[to].rest - skeleton.joints[from].rest);
        let merit = |turns: [Rotation; 2], with_lower: bool| {
            let (upper, lower) = (above * turns[0] * upper, above * turns[0] * turns[1] * lower);
            let gain = |(point, need): &(&Oriented, f64)| {
                let below = if with_lower { on_capsule(point, start + upper, lower, radii[1]) } else { 0.0 };
                need * on_capsule(point, start, upper, radii[0]).max(below)
            };
            let strain = |(joint, turn): (usize, Rotation)| {
                let (range, angles) = (&ranges[joint], ranges[joint].angles(&turn));
                angles.component_div(&range.usual).norm_squared() + range.excess(&angles).norm() / JointLimits::GIVE
            };
            self.open.iter().map(gain).sum::<f64>()
                - PRIOR_WEIGHT * [top, middle].into_iter().zip(turns).map(strain).sum::<f64>()
        };
        let swings = (0..DIRECTIONS).filter_map(|index| Rotation::rotation_between(&upper, &direction(index)));
        let mut swings: Vec<_> = swings.map(|swing| (merit([swing, Rotation::identity()], false), swing)).collect();
        swings.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (least, most) = (ranges[middle].least.x, ranges[middle].most.x);
        let bend = |step: usize| {
            ranges[middle].rotation(Vector3::x() * (least + (most - least) * (step as f64 + 0.3) / BENDS as f64))
        };
        let twist = |step: usize| Rotation::new(upper.normalize() * TAU * step as f64 / TWISTS as f64);
        let candidates = (swings.iter().take(SHORTLIST))
            .flat_map(|(_, swing)| {
                (0..TWISTS * BENDS).map(move |step| [swing * twist(step % TWISTS), bend(step / TWISTS)])
            })
            .chain([[pose.rotations[top], pose.rotations[middle]]]);
        let (merit, turns) = candidates.map(|turns| (merit(turns, true), turns)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        [pose.rotations[top], pose.rotations[middle]] = turns;
        Some((merit, pose))
    }
}
