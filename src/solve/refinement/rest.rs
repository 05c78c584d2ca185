//! The rest shape and the joints for given poses. They are solved together, since a shift of a joint
//! is mostly undone by a shift of its limb, and taking turns would creep.

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use super::Examples;
use crate::body::{ActorModel, Bones};
use crate::solve::least_squares::{Loss, Problem, System, columns};
use crate::solve::tracking::SKINNING_ERROR;

/// Metres by which an actor's skin usually differs from the body's.
const SKIN_DEVIATION: f64 = 0.04;
/// The same for a joint. It is small because skin that slides would pull a joint out of its place.
const JOINT_DEVIATION: f64 = 0.005;

/// The parameters are each point's place, then each joint's.
pub struct RestShape<'a> {
    pub initial: &'a ActorModel,
    pub examples: &'a Examples<'a>,
}

impl RestShape<'_> {
    /// The joints that move a point, and its system: its own parameters, then theirs.
    fn of_point(&self, model: &ActorModel, bones: &[Bones], point: usize) -> (Vec<usize>, System) {
        let (skeleton, influences) = (&model.skeleton, &model.influences[point]);
        let influences = &influences[..influences.partition_point(|influence| influence.1 > 0.0)];
        // The root stays, since the poses place it.
        let mut joints: Vec<usize> =
            influences.iter().flat_map(|&(bone, _)| skeleton.lineage(bone)).filter(|&joint| joint > 0).collect();
        joints.sort_unstable();
        joints.dedup();
        let (mut system, mut shares, mut derivatives) = (System::dense(3 + 3 * joints.len()), Vec::new(), Vec::new());
        let scale = SKINNING_ERROR.deviation.recip();
        for (bones, measured) in self.examples.sightings(bones, point) {
            let place = bones.differentiate(&model.mesh.vertices[point], influences, &mut shares);
            derivatives.clear();
            derivatives
                .extend(columns(0, shares.iter().map(|share| share.by_place * bones.axes[share.bone] * scale).sum()));
            for (block, &joint) in (1..).zip(&joints) {
                let below = shares.iter().filter(|share| skeleton.lineage(share.bone).any(|above| above == joint));
                let turn = bones.axes[skeleton.joints[joint].parent.unwrap_or(0)] - bones.axes[joint];
                derivatives
                    .extend(columns(3 * block, below.map(|share| share.by_place).sum::<Matrix3<f64>>() * turn * scale));
            }
            let weight = SKINNING_ERROR.weight * self.examples.weight();
            system.add((place - measured) * scale, &derivatives, SKINNING_ERROR.loss, weight);
        }
        (joints, system)
    }
}

impl Problem for RestShape<'_> {
    type State = ActorModel;

    fn linearise(&self, model: &ActorModel) -> System {
        let (count, bones) =
            (model.points.len(), Vec::from_iter(self.examples.poses.iter().map(|pose| model.bones(pose))));
        let parts: Vec<_> = (0..count).into_par_iter().map(|point| self.of_point(model, &bones, point)).collect();
        let parameters = 0..3 * (count + model.skeleton.joints.len());
        let mut system =
            System::new(parameters.map(|parameter| if parameter < 3 * count { parameter / 3 * 3 } else { 0 }));
        for (point, (joints, part)) in parts.iter().enumerate() {
            system.absorb(part, |own| 3 * if own < 3 { point } else { count + joints[own / 3 - 1] } + own % 3);
        }
        let mut hold = |block: usize, shift: Vector3<f64>, deviation: f64, weight: f64| {
            system.add(shift / deviation, &columns(3 * block, Matrix3::identity() / deviation), Loss::Squared, weight);
        };
        for point in 0..count {
            hold(
                point,
                model.mesh.vertices[point] - self.initial.mesh.vertices[point],
                SKIN_DEVIATION,
                self.examples.weight(),
            );
        }
        for (block, (now, then)) in (count..).zip(model.skeleton.joints.iter().zip(&self.initial.skeleton.joints)) {
            hold(block, now.rest - then.rest, JOINT_DEVIATION, 1.0);
        }
        system
    }

    fn moved(&self, model: &ActorModel, step: &[f64]) -> ActorModel {
        let (mut model, steps) = (model.clone(), step.as_chunks::<3>().0);
        let (of_points, of_joints) = steps.split_at(model.points.len());
        let joints = model.skeleton.joints.iter_mut().map(|joint| &mut joint.rest).zip(of_joints).skip(1);
        model
            .mesh
            .vertices
            .iter_mut()
            .zip(of_points)
            .chain(joints)
            .for_each(|(place, &step)| *place += Vector3::from(step));
        model
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::{Skinning, Template};
    use crate::scene::{Point, Pose, Rotation};
    use crate::solve::least_squares::check_derivatives;

    #[test]
    fn the_derivatives_by_rest_places_and_joints_are_those_of_finite_differences() {
        for skinning in [Skinning::Linear, Skinning::DualQuaternion] {
            let mut initial =
                ActorModel { skinning, points: vec![String::new(); 20], ..Template::built_in().mean.clone() };
            initial.influences = initial.influences.iter().rev().step_by(150).take(20).copied().collect();
            initial.mesh.vertices.truncate(20);
            let turn = |joint: usize| Rotation::from_euler_angles(0.3, (joint as f64).sin(), -0.2);
            let poses = vec![Pose { root: Point::origin(), rotations: (0..22).map(turn).collect() }];
            let examples = Examples { frames: &[vec![Some(Point::new(0.1, 0.2, 0.3)); 20]], poses };
            let problem = RestShape { initial: &initial, examples: &examples };
            check_derivatives(&problem, &problem.moved(&initial, &[1e-5; 126]));
        }
    }
}
