//! A body in one frame, with the derivatives of its places by that frame's parameters.

use nalgebra::{Matrix3, Vector3};

use super::{Subject, turn_parameter};
use crate::body::{Bones, Moves, Share, Site, shaped};
use crate::scene::{Point, Pose, Skeleton};
use crate::solve::least_squares::Column;

pub struct Stance<'a> {
    pub subject: &'a Subject<'a>,
    pub pose: &'a Pose,
    pub shape: &'a [f64],
    bones: Bones,
    /// How each component of shape shifts what each bone carries, by moving the joints.
    bone_moves: Vec<Moves>,
}

/// The derivatives of the site that was located last. It is reused, to spare allocations.
#[derive(Default)]
pub struct Derivatives {
    pub columns: Vec<Column<3>>,
    shares: Vec<Share>,
}

impl<'a> Stance<'a> {
    pub(super) fn new(subject: &'a Subject, skeleton: &Skeleton, pose: &'a Pose, shape: &'a [f64]) -> Self {
        let (bones, mut bone_moves) = (Bones::new(skeleton, pose, subject.skinning), Vec::<Moves>::new());
        for (index, (joint, moves)) in skeleton.joints.iter().zip(subject.joint_moves).enumerate() {
            let shift = |component: usize| match joint.parent {
                Some(parent) => {
                    bone_moves[parent][component] + (bones.axes[parent] - bones.axes[index]) * moves[component]
                }
                None => -bones.axes[index] * moves[component],
            };
            bone_moves.push((0..shape.len()).map(shift).collect());
        }
        Self { subject, pose, shape, bones, bone_moves }
    }

    pub fn locate(&self, site: &Site, Derivatives { columns, shares }: &mut Derivatives) -> Point {
        let influences = &site.influences[..site.influences.partition_point(|influence| influence.1 > 0.0)];
        let place = self.bones.differentiate(&shaped(&site.rest, &site.moves, self.shape), influences, shares);
        columns.clear();
        columns.extend((0..3).map(|axis| (axis, Vector3::ith(axis, 1.0))));
        // From here on, by a turn about the world's origin.
        shares.iter_mut().for_each(|share| share.by_turn -= share.by_place * share.carried.coords.cross_matrix());
        let mut joints = shares.iter().fold(0, |bits, share| bits | self.subject.lineages[share.bone]);
        while joints != 0 {
            let joint = joints.trailing_zeros() as usize;
            joints &= joints - 1;
            let below = shares.iter().filter(|share| self.subject.lineages[share.bone] >> joint & 1 == 1);
            let (by_turn, by_place) = below.fold((Matrix3::zeros(), Matrix3::zeros()), |(by_turn, by_place), share| {
                (by_turn + share.by_turn, by_place + share.by_place)
            });
            let block = (by_turn + by_place * self.bones.joints[joint].coords.cross_matrix()) * self.bones.axes[joint];
            columns.extend((0..3).map(|axis| (turn_parameter(joint) + axis, block.column(axis).into_owned())));
        }
        if !self.shape.is_empty() {
            let by_rest: Matrix3<f64> = shares.iter().map(|share| share.by_place * self.bones.axes[share.bone]).sum();
            for (component, own) in site.moves.iter().take(self.shape.len()).enumerate() {
                let by_joints = shares.iter().map(|share| share.by_place * self.bone_moves[share.bone][component]);
                let column = by_joints.fold(by_rest * own, |a, b| a + b);
                columns
                    .extend((column != Vector3::zeros()).then(|| (self.subject.pose_parameters() + component, column)));
            }
        }
        place
    }
}
