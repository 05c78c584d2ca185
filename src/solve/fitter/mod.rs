//! Fits poses, and a shape that they share, to whatever terms a method adds.

mod limbs;
mod priors;
mod stance;
mod terms;
#[cfg(test)]
mod tests;

use nalgebra::Vector3;
use rayon::prelude::*;

pub use limbs::LIMBS;
pub use priors::{JointLimits, PosePrior, Seams, Smoothness, SwingLimits};
pub use stance::{Derivatives, Stance};
pub use terms::{Pixels, Planes, Points, Rays, Spread, UnevenPoints};

use super::least_squares::{Loss, Problem, System, minimise};
use crate::body::{ActorModel, Moves, Range, Site, Skinning, Template, shaped};
use crate::scene::{Pose, Rotation, Skeleton};

/// The body that is fitted: a skeleton, its joints' ranges, and how shape moves its joints.
//=> ArticulatedBody
pub struct Subject<'a> {
    pub skeleton: &'a Skeleton,
    pub skinning: Skinning,
    /// Each joint's range of motion.
    pub ranges: Vec<Range>,
    /// How each component of shape moves each joint. Empty if the shape is fixed.
    joint_shape_basis: &'a [Moves],
    /// For each joint, a bit for itself and for each of its ancestors.
    ancestor_masks: Vec<u128>,
}

impl<'a> Subject<'a> {
    /// Describes a body. `joint_shape_basis` is empty if its shape is fixed.
    pub fn new(skeleton: &'a Skeleton, skinning: Skinning, joint_shape_basis: &'a [Moves]) -> Self {
        let ancestor_mask = |joint| skeleton.lineage(joint).fold(0, |mask, ancestor| mask | 1 << ancestor);
        Self {
            skeleton,
            skinning,
            ranges: Range::of_joints(skeleton),
            joint_shape_basis,
            ancestor_masks: (0..skeleton.joints.len()).map(ancestor_mask).collect(),
        }
    }

    /// Returns an actor's body, whose shape is fixed.
    //=> from_actor
    pub fn of_actor(model: &'a ActorModel) -> Self {
        Self::new(&model.skeleton, model.skinning, &[])
    }

    /// Returns a template's body, whose shape can be fitted.
    //=> from_template
    pub fn of_template(template: &'a Template, skinning: Skinning) -> Self {
        Self::new(&template.mean.skeleton, skinning, &template.joint_moves)
    }

    /// Returns the skeleton with its joints moved by a `shape`.
    //=> shaped_skeleton
    pub fn skeleton_with(&self, shape: &[f64]) -> Skeleton {
        let mut skeleton = self.skeleton.clone();
        for (joint, basis) in skeleton.joints.iter_mut().zip(self.joint_shape_basis) {
            joint.rest = shaped(&joint.rest, basis, shape);
        }
        skeleton
    }

    /// Fits unrelated `frames`, and the shape that they share. Returns the fit and its cost.
    pub fn fit(&self, start: Fit, frames: Vec<Terms>, max_iterations: usize) -> (Fit, f64) {
        Fitter { subject: self, frames, smoothness: None }.solve(start, max_iterations)
    }

    /// Fits one pose with the shape fixed. Returns the pose and its cost.
    //=> refine_pose
    pub fn improve(&self, pose: Pose, terms: Terms, max_iterations: usize) -> (Pose, f64) {
        let (mut fit, cost) = self.fit(Fit::of(pose), vec![terms], max_iterations);
        (fit.poses.swap_remove(0), cost)
    }

    /// Returns the number of a frame's parameters: the root's position, then a small rotation of each joint in its
    /// local axes.
    fn pose_parameter_count(&self) -> usize {
        rotation_parameter(self.skeleton.joints.len())
    }
}

/// Returns the first of a joint's three parameters, among those of a frame.
fn rotation_parameter(joint: usize) -> usize {
    3 + 3 * joint
}

/// Returns the bone with the most influence on a site.
#[inline]
pub(super) fn main_bone(site: &Site) -> usize {
    let (bone, _) = site.influences[0];
    bone
}

/// A pose for each frame, and the shape that they share.
#[derive(Debug, Clone)]
//=> BodyFit
pub struct Fit {
    pub poses: Vec<Pose>,
    /// The first components, in standard deviations. Each has a unit normal prior.
    pub shape: Vec<f64>,
}

impl Fit {
    /// Returns a fit of one pose, without components of shape.
    //=> from_pose
    pub fn of(pose: Pose) -> Self {
        Self { poses: vec![pose], shape: Vec::new() }
    }
}

/// Some residuals of one frame.
//=> CostTerm
pub trait Term: Sync {
    /// Adds the residuals, and their derivatives by the frame's parameters.
    fn add_to(&self, system: &mut System, body: &Stance);
}

/// All the terms of one frame.
//=> CostTerms
pub type Terms<'a> = Vec<Box<dyn Term + Send + 'a>>;

/// Some terms, and a factor on their weights.
//=> WeightedTerms
pub struct Weighted<'a>(pub Terms<'a>, pub f64);

impl Term for Weighted<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        let Self(terms, weight) = self;
        let outer_scale = system.scale;
        system.scale *= weight;
        for term in terms {
            term.add_to(system, body);
        }
        system.scale = outer_scale;
    }
}

/// The problem of fitting a body to the terms of some frames. Its parameters are each frame's pose, then the shape.
//=> BodyFitter
pub struct Fitter<'a> {
    pub subject: &'a Subject<'a>,
    pub frames: Vec<Terms<'a>>,
    /// `None` if the frames are unrelated.
    pub smoothness: Option<Smoothness>,
}

impl Fitter<'_> {
    /// Returns the fit and its cost.
    pub fn solve(&self, start: Fit, max_iterations: usize) -> (Fit, f64) {
        minimise(self, start, max_iterations)
    }

    /// Returns the first parameter that shares a residual with a `parameter` of a pose.
    fn first_coupled_parameter(&self, parameter: usize) -> usize {
        let pose_size = self.subject.pose_parameter_count();
        let frame = parameter / pose_size;
        let within_pose = parameter % pose_size;
        if self.smoothness.is_some() && frame > 0 {
            // An acceleration couples a joint's three parameters with those of the two frames before.
            frame.saturating_sub(2) * pose_size + within_pose - within_pose % 3
        } else {
            frame * pose_size
        }
    }
}

impl Problem for Fitter<'_> {
    type State = Fit;

    fn linearise(&self, Fit { poses, shape }: &Fit) -> System {
        let skeleton = self.subject.skeleton_with(shape);
        let pose_size = self.subject.pose_parameter_count();
        let linearise_frame = |terms: &Terms, pose: &Pose| {
            let mut system = System::dense(pose_size + shape.len());
            let body = Stance::new(self.subject, &skeleton, pose, shape);
            for term in terms {
                term.add_to(&mut system, &body);
            }
            system
        };
        if let ([terms], [pose], []) = (&self.frames[..], &poses[..], &shape[..]) {
            return linearise_frame(terms, pose);
        }
        let frame_systems: Vec<System> =
            self.frames.par_iter().zip(poses).map(|(terms, pose)| linearise_frame(terms, pose)).collect();

        let shape_start = pose_size * poses.len();
        let first_coupled =
            |parameter| if parameter < shape_start { self.first_coupled_parameter(parameter) } else { 0 };
        let mut system = System::new((0..shape_start + shape.len()).map(first_coupled));
        for (frame, frame_system) in frame_systems.iter().enumerate() {
            system.absorb(frame_system, |parameter| {
                if parameter < pose_size { frame * pose_size + parameter } else { shape_start + parameter - pose_size }
            });
        }

        for (parameter, &coefficient) in (shape_start..).zip(shape) {
            system.add([coefficient].into(), &[(parameter, [1.0].into())], Loss::Squared, 1.0);
        }
        if let Some(smoothness) = &self.smoothness {
            smoothness.add_to(&mut system, poses, pose_size);
        }
        system
    }

    fn moved(&self, Fit { poses, shape }: &Fit, step: &[f64]) -> Fit {
        let (pose_steps, shape_step) = step.split_at(step.len() - shape.len());
        let pose_steps = pose_steps.chunks(self.subject.pose_parameter_count());
        Fit {
            poses: poses.iter().zip(pose_steps).map(|(pose, step)| apply_pose_step(pose, step)).collect(),
            shape: shape.iter().zip(shape_step).map(|(coefficient, step)| coefficient + step).collect(),
        }
    }
}

fn apply_pose_step(pose: &Pose, step: &[f64]) -> Pose {
    let (vectors, _) = step.as_chunks::<3>();
    let rotations =
        pose.rotations.iter().zip(&vectors[1..]).map(|(rotation, &step)| rotation * Rotation::new(Vector3::from(step)));
    Pose { root: pose.root + Vector3::from(vectors[0]), rotations: rotations.collect() }
}
