//! A body in one frame, with the derivatives of its sites' positions by that frame's parameters.

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::{BodyPoint, BoneContribution, PosedBones, ShapeBasis, apply_shape};
use embercap_core::scene::{Point, Pose, Skeleton};

use super::{ArticulatedBody, rotation_parameter};
use crate::least_squares::JacobianColumn;

/// A body with a pose and a shape.
pub struct PosedBody<'a> {
    pub body: &'a ArticulatedBody<'a>,
    pub pose: &'a Pose,
    pub shape: &'a [f64],
    bones: PosedBones,
    /// How each component of shape shifts what each bone carries, by moving the joints.
    bone_shifts: Vec<ShapeBasis>,
}

/// The Jacobian of a site's position. One value is reused for many sites, to spare allocations.
#[derive(Default)]
pub struct SiteJacobian {
    pub columns: Vec<JacobianColumn<3>>,
    /// What each bone contributes to the position.
    contributions: Vec<BoneContribution>,
}

impl<'a> PosedBody<'a> {
    /// Poses a `skeleton` that already has the `shape`.
    pub(super) fn new(
        body: &'a ArticulatedBody,
        skeleton: &Skeleton,
        pose: &'a Pose,
        shape: &'a [f64],
    ) -> Self {
        let bones = PosedBones::new(skeleton, pose, body.skinning);
        let mut bone_shifts: Vec<ShapeBasis> = Vec::new();
        for (index, (joint, basis)) in skeleton
            .joints
            .iter()
            .zip(body.joint_shape_basis)
            .enumerate()
        {
            let shift = |component: usize| match joint.parent {
                Some(parent) => {
                    bone_shifts[parent][component]
                        + (bones.rotations[parent] - bones.rotations[index]) * basis[component]
                }
                None => -bones.rotations[index] * basis[component],
            };
            bone_shifts.push((0..shape.len()).map(shift).collect());
        }
        Self {
            body,
            pose,
            shape,
            bones,
            bone_shifts,
        }
    }

    /// Returns a site's position in the world, and overwrites `jacobian` with its derivatives.
    pub fn position_with_jacobian(&self, site: &BodyPoint, jacobian: &mut SiteJacobian) -> Point {
        let influences = &site.influences[..site
            .influences
            .partition_point(|influence| influence.weight > 0.0)];
        let rest = apply_shape(&site.rest, &site.shape_basis, self.shape);
        let position =
            self.bones
                .skin_with_derivatives(&rest, influences, &mut jacobian.contributions);

        jacobian.columns.clear();
        jacobian
            .columns
            .extend((0..3).map(|axis| JacobianColumn::new(axis, Vector3::ith(axis, 1.0))));
        self.push_rotation_columns(jacobian);
        if !self.shape.is_empty() {
            self.push_shape_columns(site, jacobian);
        }
        position
    }

    /// Appends the columns of each joint that moves any of the contributing bones.
    #[inline]
    fn push_rotation_columns(
        &self,
        SiteJacobian {
            columns,
            contributions,
        }: &mut SiteJacobian,
    ) {
        // From here on, the derivatives are by a rotation about the world's origin.
        for contribution in contributions.iter_mut() {
            contribution.by_rotation -=
                contribution.by_position * contribution.rigid_position.coords.cross_matrix();
        }

        let ancestors =
            |contribution: &BoneContribution| self.body.ancestor_masks[contribution.bone];
        let mut remaining_joints = contributions
            .iter()
            .fold(0, |mask, contribution| mask | ancestors(contribution));
        while remaining_joints != 0 {
            let joint = remaining_joints.trailing_zeros() as usize;
            remaining_joints &= remaining_joints - 1;

            let mut by_rotation = Matrix3::zeros();
            let mut by_position = Matrix3::zeros();
            for contribution in contributions
                .iter()
                .filter(|contribution| ancestors(contribution) >> joint & 1 == 1)
            {
                by_rotation += contribution.by_rotation;
                by_position += contribution.by_position;
            }
            let about_joint =
                by_rotation + by_position * self.bones.joints[joint].coords.cross_matrix();
            let block = about_joint * self.bones.rotations[joint];
            columns.extend((0..3).map(|axis| {
                JacobianColumn::new(
                    rotation_parameter(joint) + axis,
                    block.column(axis).into_owned(),
                )
            }));
        }
    }

    /// Appends the columns of each component of shape that moves a site.
    #[inline]
    fn push_shape_columns(
        &self,
        site: &BodyPoint,
        SiteJacobian {
            columns,
            contributions,
        }: &mut SiteJacobian,
    ) {
        let by_rest: Matrix3<f64> = contributions
            .iter()
            .map(|contribution| contribution.by_position * self.bones.rotations[contribution.bone])
            .sum();
        for (component, displacement) in site.shape_basis.iter().take(self.shape.len()).enumerate()
        {
            let mut column = by_rest * displacement;
            for contribution in contributions.iter() {
                column += contribution.by_position * self.bone_shifts[contribution.bone][component];
            }
            if column != Vector3::zeros() {
                columns.push(JacobianColumn::new(
                    self.body.pose_parameter_count() + component,
                    column,
                ));
            }
        }
    }
}
