//! Fits poses, and a shape that they share, to whatever terms a method adds.

mod limbs;
mod posed_body;
mod priors;
mod terms;
#[cfg(test)]
mod tests;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{
    ActorModel, BodyPoint, BodyTemplate, JointRange, ShapeBasis, Skinning, apply_shape,
};
use embercap_core::scene::{Pose, Rotation, Skeleton};

use crate::least_squares::{
    JacobianColumn, LeastSquaresProblem, Loss, NormalEquations, Solution, minimise,
};

pub use limbs::LIMB_JOINTS;
pub use posed_body::{PosedBody, SiteJacobian};
pub use priors::{JointLimits, PosePrior, SeamTerm, Smoothness, SwingLimits};
pub use terms::{
    MeasurementNoise, PointTerm, PointToPlaneTerm, RayTerm, ReprojectionTerm, ScaledPointTerm,
};

/// The body that is fitted: a skeleton, its joints' ranges, and how shape moves its joints.
pub struct ArticulatedBody<'a> {
    pub skeleton: &'a Skeleton,
    pub skinning: Skinning,
    /// Each joint's range of motion.
    pub ranges: Vec<JointRange>,
    /// How each component of shape moves each joint. Empty if the shape is fixed.
    joint_shape_basis: &'a [ShapeBasis],
    /// For each joint, a bit for itself and for each of its ancestors.
    ancestor_masks: Vec<u128>,
}

impl<'a> ArticulatedBody<'a> {
    /// Describes a body. `joint_shape_basis` is empty if its shape is fixed.
    pub fn new(
        skeleton: &'a Skeleton,
        skinning: Skinning,
        joint_shape_basis: &'a [ShapeBasis],
    ) -> Self {
        let ancestor_mask = |joint| {
            skeleton
                .path_to_root(joint)
                .fold(0, |mask, ancestor| mask | 1 << ancestor)
        };
        Self {
            skeleton,
            skinning,
            ranges: JointRange::for_skeleton(skeleton),
            joint_shape_basis,
            ancestor_masks: (0..skeleton.joints.len()).map(ancestor_mask).collect(),
        }
    }

    /// Returns an actor's body, whose shape is fixed.
    pub fn from_actor(model: &'a ActorModel) -> Self {
        Self::new(&model.skeleton, model.skinning, &[])
    }

    /// Returns a template's body, whose shape can be fitted.
    pub fn from_template(template: &'a BodyTemplate, skinning: Skinning) -> Self {
        Self::new(&template.mean.skeleton, skinning, &template.joint_bases)
    }

    /// Returns the skeleton with its joints moved by a `shape`.
    pub fn shaped_skeleton(&self, shape: &[f64]) -> Skeleton {
        let mut skeleton = self.skeleton.clone();
        for (joint, basis) in skeleton.joints.iter_mut().zip(self.joint_shape_basis) {
            joint.rest = apply_shape(&joint.rest, basis, shape);
        }
        skeleton
    }

    /// Fits unrelated `frames`, and the shape that they share. Returns the fit and its cost.
    pub fn fit(
        &self,
        start: BodyFit,
        frames: Vec<CostTerms>,
        max_iterations: usize,
    ) -> Solution<BodyFit> {
        BodyFitter {
            body: self,
            frames,
            smoothness: None,
        }
        .solve(start, max_iterations)
    }

    /// Fits one pose with the shape fixed. Returns the pose and its cost.
    pub fn refine_pose(
        &self,
        pose: Pose,
        terms: CostTerms,
        max_iterations: usize,
    ) -> Solution<Pose> {
        let Solution {
            state: mut fit,
            cost,
        } = self.fit(BodyFit::from_pose(pose), vec![terms], max_iterations);
        Solution {
            state: fit.poses.swap_remove(0),
            cost,
        }
    }

    /// Returns the number of a frame's parameters: the root's position, then a small rotation of
    /// each joint in its local axes.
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
pub fn main_bone(site: &BodyPoint) -> usize {
    site.influences[0].bone
}

/// A pose for each frame, and the shape that they share.
#[derive(Debug, Clone)]
pub struct BodyFit {
    pub poses: Vec<Pose>,
    /// The first components, in standard deviations. Each has a unit normal prior.
    pub shape: Vec<f64>,
}

impl BodyFit {
    /// Returns a fit of one pose, without components of shape.
    pub fn from_pose(pose: Pose) -> Self {
        Self {
            poses: vec![pose],
            shape: Vec::new(),
        }
    }
}

/// Some residuals of one frame.
pub trait CostTerm: Sync {
    /// Adds the residuals, and their derivatives by the frame's parameters.
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody);
}

/// All the terms of one frame.
pub type CostTerms<'a> = Vec<Box<dyn CostTerm + Send + 'a>>;

/// Some terms, and a factor on their weights.
pub struct WeightedTerms<'a> {
    pub terms: CostTerms<'a>,
    pub weight: f64,
}

impl CostTerm for WeightedTerms<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        let outer_scale = system.weight_scale;
        system.weight_scale *= self.weight;
        for term in &self.terms {
            term.add_to(system, posed);
        }
        system.weight_scale = outer_scale;
    }
}

/// The problem of fitting a body to the terms of some frames. Its parameters are each frame's pose,
/// then the shape.
pub struct BodyFitter<'a> {
    pub body: &'a ArticulatedBody<'a>,
    pub frames: Vec<CostTerms<'a>>,
    /// `None` if the frames are unrelated.
    pub smoothness: Option<Smoothness>,
}

impl BodyFitter<'_> {
    /// Returns the fit and its cost.
    pub fn solve(&self, start: BodyFit, max_iterations: usize) -> Solution<BodyFit> {
        minimise(self, start, max_iterations)
    }

    /// Returns the first parameter that shares a residual with a `parameter` of a pose.
    fn first_coupled_parameter(&self, parameter: usize) -> usize {
        let pose_size = self.body.pose_parameter_count();
        let frame = parameter / pose_size;
        let within_pose = parameter % pose_size;
        if self.smoothness.is_some() && frame > 0 {
            // An acceleration couples a joint's three parameters with those of the two frames
            // before.
            frame.saturating_sub(2) * pose_size + within_pose - within_pose % 3
        } else {
            frame * pose_size
        }
    }
}

impl LeastSquaresProblem for BodyFitter<'_> {
    type State = BodyFit;

    fn linearise(&self, BodyFit { poses, shape }: &BodyFit) -> NormalEquations {
        let skeleton = self.body.shaped_skeleton(shape);
        let pose_size = self.body.pose_parameter_count();
        let linearise_frame = |terms: &CostTerms, pose: &Pose| {
            let mut system = NormalEquations::dense(pose_size + shape.len());
            let posed = PosedBody::new(self.body, &skeleton, pose, shape);
            for term in terms {
                term.add_to(&mut system, &posed);
            }
            system
        };
        if let ([terms], [pose], []) = (&self.frames[..], &poses[..], &shape[..]) {
            return linearise_frame(terms, pose);
        }
        let frame_systems: Vec<NormalEquations> = self
            .frames
            .par_iter()
            .zip(poses)
            .map(|(terms, pose)| linearise_frame(terms, pose))
            .collect();

        let shape_start = pose_size * poses.len();
        let first_coupled = |parameter| {
            if parameter < shape_start {
                self.first_coupled_parameter(parameter)
            } else {
                0
            }
        };
        let mut system = NormalEquations::new((0..shape_start + shape.len()).map(first_coupled));
        for (frame, frame_system) in frame_systems.iter().enumerate() {
            system.add_subsystem(frame_system, |parameter| {
                if parameter < pose_size {
                    frame * pose_size + parameter
                } else {
                    shape_start + parameter - pose_size
                }
            });
        }

        for (parameter, &coefficient) in (shape_start..).zip(shape) {
            system.add_residual(
                [coefficient].into(),
                &[JacobianColumn::new(parameter, [1.0].into())],
                Loss::Squared,
                1.0,
            );
        }
        if let Some(smoothness) = &self.smoothness {
            smoothness.add_to(&mut system, poses, pose_size);
        }
        system
    }

    fn apply_step(&self, BodyFit { poses, shape }: &BodyFit, step: &[f64]) -> BodyFit {
        let (pose_steps, shape_step) = step.split_at(step.len() - shape.len());
        let pose_steps = pose_steps.chunks(self.body.pose_parameter_count());
        BodyFit {
            poses: poses
                .iter()
                .zip(pose_steps)
                .map(|(pose, step)| apply_pose_step(pose, step))
                .collect(),
            shape: shape
                .iter()
                .zip(shape_step)
                .map(|(coefficient, step)| coefficient + step)
                .collect(),
        }
    }
}

fn apply_pose_step(pose: &Pose, step: &[f64]) -> Pose {
    let (vectors, _) = step.as_chunks::<3>();
    let rotations = pose
        .rotations
        .iter()
        .zip(&vectors[1..])
        .map(|(rotation, &step)| rotation * Rotation::new(Vector3::from(step)));
    Pose::new(pose.root + Vector3::from(vectors[0]), rotations.collect())
}
