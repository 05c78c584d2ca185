//! Solves for the rest shape and the joints, given the poses.
//!
//! They are solved together: a shift of a joint is mostly undone by a shift of its limb, so
//! alternating between the two would converge slowly.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BoneWeight, PosedBones};
use embercap_core::scene::Skeleton;
use embercap_solve::least_squares::{LeastSquaresProblem, Loss, NormalEquations, block_columns};

use super::PosedFrames;
use crate::solve::tracking::SKINNING_ERROR;

/// Metres by which an actor's skin usually differs from the body's.
const SKIN_DEVIATION: f64 = 0.04;

/// Metres by which an actor's joint may differ from the body's. It is small because skin that
/// slides would pull a joint out of position.
const JOINT_DEVIATION: f64 = 0.005;

/// The least-squares problem whose parameters are the rest position of each point, and then that of
/// each joint.
pub struct RestShapeProblem<'a> {
    /// The model that the priors pull towards.
    pub initial: &'a ActorModel,
    pub examples: &'a PosedFrames<'a>,
}

/// The normal equations of one point's measurements.
struct PointSystem {
    /// The joints that move the point, in ascending order.
    joints: Vec<usize>,
    /// The system over the point's position, and then those joints' positions.
    system: NormalEquations,
}

/// Returns the joints at and above some bones, in ascending order. The root is left out, since the
/// poses position it.
fn joints_above(skeleton: &Skeleton, influences: &[BoneWeight]) -> Vec<usize> {
    let mut joints: Vec<usize> = influences
        .iter()
        .flat_map(|influence| skeleton.path_to_root(influence.bone))
        .filter(|&joint| joint > 0)
        .collect();
    joints.sort_unstable();
    joints.dedup();
    joints
}

impl RestShapeProblem<'_> {
    fn linearise_point(
        &self,
        model: &ActorModel,
        frame_bones: &[PosedBones],
        point: usize,
    ) -> PointSystem {
        let skeleton = &model.skeleton;
        let influence_count =
            model.influences[point].partition_point(|influence| influence.weight > 0.0);
        let influences = &model.influences[point][..influence_count];
        let joints = joints_above(skeleton, influences);
        let scale = SKINNING_ERROR.deviation.recip();
        let weight = SKINNING_ERROR.weight * self.examples.frame_weight();

        let mut system = NormalEquations::dense(3 + 3 * joints.len());
        let mut contributions = Vec::new();
        let mut jacobian = Vec::new();
        for (bones, measured) in self.examples.observations(frame_bones, point) {
            let position = bones.skin_with_derivatives(
                &model.mesh.vertices[point],
                influences,
                &mut contributions,
            );

            let by_rest: Matrix3<f64> = contributions
                .iter()
                .map(|contribution| {
                    contribution.by_position * bones.rotations[contribution.bone] * scale
                })
                .sum();
            jacobian.clear();
            jacobian.extend(block_columns(0, by_rest));

            // Moving a joint's rest position shifts all the bones below it alike.
            for (block, &joint) in (1..).zip(&joints) {
                let by_shift: Matrix3<f64> = contributions
                    .iter()
                    .filter(|contribution| {
                        skeleton
                            .path_to_root(contribution.bone)
                            .any(|ancestor| ancestor == joint)
                    })
                    .map(|contribution| contribution.by_position)
                    .sum();
                let parent = skeleton.joints[joint].parent.unwrap_or(0);
                let shift_by_joint = bones.rotations[parent] - bones.rotations[joint];
                jacobian.extend(block_columns(3 * block, by_shift * shift_by_joint * scale));
            }

            system.add_residual(
                (position - measured) * scale,
                &jacobian,
                SKINNING_ERROR.loss,
                weight,
            );
        }
        PointSystem { joints, system }
    }

    /// Adds the priors that hold the points and the joints near their initial positions.
    fn add_priors(&self, model: &ActorModel, system: &mut NormalEquations) {
        let mut add_prior =
            |block: usize, displacement: Vector3<f64>, deviation: f64, weight: f64| {
                let jacobian = block_columns(3 * block, Matrix3::identity() / deviation);
                system.add_residual(displacement / deviation, &jacobian, Loss::Squared, weight);
            };

        let point_count = model.point_labels.len();
        for point in 0..point_count {
            let displacement = model.mesh.vertices[point] - self.initial.mesh.vertices[point];
            add_prior(
                point,
                displacement,
                SKIN_DEVIATION,
                self.examples.frame_weight(),
            );
        }
        for (index, (joint, initial)) in model
            .skeleton
            .joints
            .iter()
            .zip(&self.initial.skeleton.joints)
            .enumerate()
        {
            add_prior(
                point_count + index,
                joint.rest - initial.rest,
                JOINT_DEVIATION,
                1.0,
            );
        }
    }
}

impl LeastSquaresProblem for RestShapeProblem<'_> {
    type State = ActorModel;

    fn linearise(&self, model: &ActorModel) -> NormalEquations {
        let point_count = model.point_labels.len();
        let frame_bones = self.examples.posed_bones(model);
        let point_systems: Vec<PointSystem> = (0..point_count)
            .into_par_iter()
            .map(|point| self.linearise_point(model, &frame_bones, point))
            .collect();

        // Points are coupled only through the joints, which come last.
        let parameter_count = 3 * (point_count + model.skeleton.joints.len());
        let first_coupled = |parameter: usize| {
            if parameter < 3 * point_count {
                parameter / 3 * 3
            } else {
                0
            }
        };
        let mut system = NormalEquations::new((0..parameter_count).map(first_coupled));
        for (point, part) in point_systems.iter().enumerate() {
            system.add_subsystem(&part.system, |parameter| {
                let block = if parameter < 3 {
                    point
                } else {
                    point_count + part.joints[parameter / 3 - 1]
                };
                3 * block + parameter % 3
            });
        }

        self.add_priors(model, &mut system);
        system
    }

    fn apply_step(&self, model: &ActorModel, step: &[f64]) -> ActorModel {
        let (steps, _) = step.as_chunks::<3>();
        let (point_steps, joint_steps) = steps.split_at(model.point_labels.len());

        let mut model = model.clone();
        for (vertex, &step) in model.mesh.vertices.iter_mut().zip(point_steps) {
            *vertex += Vector3::from(step);
        }
        for (joint, &step) in model.skeleton.joints.iter_mut().zip(joint_steps).skip(1) {
            joint.rest += Vector3::from(step);
        }
        model
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::{BodyTemplate, Skinning};
    use embercap_core::scene::{Point, Pose, Rotation};
    use embercap_solve::least_squares::check_derivatives;

    use super::*;

    #[test]
    fn the_derivatives_by_rest_positions_and_joints_are_those_of_finite_differences() {
        const POINTS: usize = 20;
        const JOINTS: usize = 22;

        for skinning in [Skinning::Linear, Skinning::DualQuaternion] {
            let mut initial = ActorModel {
                skinning,
                point_labels: vec![String::new(); POINTS],
                ..BodyTemplate::built_in().mean.clone()
            };
            initial.influences = initial
                .influences
                .iter()
                .rev()
                .step_by(150)
                .take(POINTS)
                .copied()
                .collect();
            initial.mesh.vertices.truncate(POINTS);

            let rotation_of =
                |joint: usize| Rotation::from_euler_angles(0.3, (joint as f64).sin(), -0.2);
            let poses = vec![Pose::new(
                Point::origin(),
                (0..JOINTS).map(rotation_of).collect(),
            )];
            let examples = PosedFrames {
                frames: &[vec![Some(Point::new(0.1, 0.2, 0.3)); POINTS]],
                poses,
            };

            let problem = RestShapeProblem {
                initial: &initial,
                examples: &examples,
            };
            check_derivatives(
                &problem,
                &problem.apply_step(&initial, &[1e-5; 3 * (POINTS + JOINTS)]),
            );
        }
    }
}
