//! Linear blend skinning and dual quaternion skinning, with their derivatives.

use nalgebra::{Isometry3, Matrix3, Quaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::BodyPoint;
use crate::scene::{Point, Pose, Skeleton};

/// A bone with its skinning weight at some point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BoneWeight {
    pub bone: usize,
    pub weight: f64,
}

impl BoneWeight {
    #[inline]
    pub const fn new(bone: usize, weight: f64) -> Self {
        Self { bone, weight }
    }

    /// Numbers the weights of all bones, which are in the skeleton's order.
    pub fn enumerate(weights: impl IntoIterator<Item = f64>) -> impl Iterator<Item = Self> {
        weights
            .into_iter()
            .enumerate()
            .map(|(bone, weight)| Self { bone, weight })
    }
}

/// The bones that move a point, each with its skinning weight.
///
/// The weights are not negative, and sum to one. Four bones is what glTF and game engines take.
pub type Influences = [BoneWeight; 4];

/// A blend of bones' transforms. It takes a point of the rest pose to
/// `matrix * point + translation`.
pub struct BlendedTransform {
    pub matrix: Matrix3<f64>,
    pub translation: Vector3<f64>,
}

/// How the transforms of several bones are blended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Skinning {
    /// Linear blend skinning.
    #[default]
    Linear,
    /// Dual quaternions, which keep the volume of a bent or twisted limb.
    DualQuaternion,
}

/// Returns the influences of a point that moves with one bone alone.
pub fn rigid_influences(bone: usize) -> Influences {
    strongest_influences([BoneWeight::new(bone, 1.0)])
}

/// Sums the weights of each bone, and returns the four largest in descending order, scaled to sum
/// to one.
///
/// Without any weight to speak of, the root takes it all.
pub fn strongest_influences(weights: impl IntoIterator<Item = BoneWeight>) -> Influences {
    const MIN_WEIGHT: f64 = 1e-4;

    let mut totals: Vec<BoneWeight> = Vec::new();
    for BoneWeight { bone, weight } in weights {
        match totals.iter_mut().find(|total| total.bone == bone) {
            Some(total) => total.weight += weight,
            None => totals.push(BoneWeight { bone, weight }),
        }
    }

    totals.retain(|total| total.weight > MIN_WEIGHT);
    totals.sort_by(|left, right| right.weight.total_cmp(&left.weight));
    if totals.is_empty() {
        totals.push(BoneWeight::new(0, 1.0));
    }
    totals.resize(4, BoneWeight::new(0, 0.0));

    let sum: f64 = totals.iter().map(|total| total.weight).sum();
    std::array::from_fn(|slot| {
        let BoneWeight { bone, weight } = totals[slot];
        BoneWeight::new(bone, weight / sum)
    })
}

/// The transforms of a skeleton's bones in one pose, ready to skin points.
pub struct PosedBones {
    /// The transform of each bone from the rest pose.
    pub posed_from_rest: Vec<Isometry3<f64>>,
    /// The rotations of those transforms, as matrices.
    pub rotations: Vec<Matrix3<f64>>,
    /// The position of each joint.
    pub joints: Vec<Point>,
    skinning: Skinning,
}

/// One bone's contribution to a skinned point, with the point's derivatives.
pub struct BoneContribution {
    pub bone: usize,
    /// The position at which the bone alone would put the point.
    pub rigid_position: Point,
    /// The point's derivative by that position. The point is the sum of
    /// `by_position * rigid_position` over its bones.
    pub by_position: Matrix3<f64>,
    /// The derivative by a small rotation of the bone about that position, in the world's axes.
    pub by_rotation: Matrix3<f64>,
    /// The derivative by the bone's weight, while the weights are scaled to keep their sum.
    pub by_weight: Vector3<f64>,
}

/// Returns the matrix of `x ↦ vec(x q)`, for a vector `x` and the quaternion `q`.
fn right_product_matrix(quaternion: &Quaternion<f64>) -> Matrix3<f64> {
    Matrix3::from_diagonal_element(quaternion.w) - quaternion.imag().cross_matrix()
}

impl PosedBones {
    pub fn new(skeleton: &Skeleton, pose: &Pose, skinning: Skinning) -> Self {
        let posed_from_rest = skeleton.posed_from_rest(pose);
        Self {
            rotations: posed_from_rest
                .iter()
                .map(|bone| bone.rotation.to_rotation_matrix().into_inner())
                .collect(),
            joints: posed_from_rest
                .iter()
                .zip(&skeleton.joints)
                .map(|(bone, joint)| bone * joint.rest)
                .collect(),
            posed_from_rest,
            skinning,
        }
    }

    /// Moves a point of the rest pose rigidly with one bone.
    #[inline]
    pub fn transform_point(&self, bone: usize, rest: &Point) -> Point {
        self.rotations[bone] * rest + self.posed_from_rest[bone].translation.vector
    }

    /// Returns the function that gives a bone's factor `q r⁻¹` in dual quaternion skinning.
    ///
    /// That skinning equals `vec(Σ w y q r⁻¹)`, for the rigidly moved positions `y` and
    /// `r = Σ w q`. Every `q` is taken in the hemisphere of the first influence's.
    fn dual_quaternion_factors(
        &self,
        influences: &[BoneWeight],
    ) -> impl Fn(usize) -> Quaternion<f64> {
        let first_bone = influences[0].bone;
        let reference = self.posed_from_rest[first_bone].rotation.into_inner();
        let aligned = move |bone: usize| {
            let rotation = self.posed_from_rest[bone].rotation.into_inner();
            rotation * rotation.dot(&reference).signum()
        };

        let sum = influences.iter().fold(
            Quaternion::default(),
            |sum, &BoneWeight { bone, weight }| sum + aligned(bone) * weight,
        );
        let inverse = sum.try_inverse().unwrap_or_else(|| reference.conjugate());
        move |bone| aligned(bone) * inverse
    }

    /// Returns the transform that takes a point with these influences from the rest pose.
    #[inline]
    pub fn blended_transform(&self, influences: &[BoneWeight]) -> BlendedTransform {
        let factors = (self.skinning == Skinning::DualQuaternion)
            .then(|| self.dual_quaternion_factors(influences));
        let mut matrix = Matrix3::zeros();
        let mut translation = Vector3::zeros();
        for &BoneWeight { bone, weight } in influences {
            if weight == 0.0 {
                continue;
            }
            let bone_matrix = self.rotations[bone] * weight;
            let bone_translation = self.posed_from_rest[bone].translation.vector * weight;
            if let Some(factor_of) = &factors {
                let factor = right_product_matrix(&factor_of(bone));
                matrix += factor * bone_matrix;
                translation += factor * bone_translation;
            } else {
                matrix += bone_matrix;
                translation += bone_translation;
            }
        }
        BlendedTransform {
            matrix,
            translation,
        }
    }

    /// Returns the posed position of a point of the rest pose.
    pub fn skin(&self, rest: &Point, influences: &[BoneWeight]) -> Point {
        let BlendedTransform {
            matrix,
            translation,
        } = self.blended_transform(influences);
        matrix * rest + translation
    }

    /// Returns the posed position of a point whose shape is fixed.
    pub fn position_of(&self, point: &BodyPoint) -> Point {
        self.skin(&point.rest, &point.influences)
    }

    /// Returns the position in the rest pose that is skinned to `posed`.
    ///
    /// Where a linear blend collapses, as between bones that are 180° apart, the first bone alone
    /// stands in for it.
    pub fn unskin(&self, posed: &Point, influences: &[BoneWeight]) -> Point {
        const MIN_DETERMINANT: f64 = 1e-3;

        let BlendedTransform {
            matrix,
            translation,
        } = self.blended_transform(influences);
        if let Some(inverse) = matrix.try_inverse()
            && matrix.determinant() > MIN_DETERMINANT
        {
            return inverse * (posed - translation);
        }
        let first_bone = influences[0].bone;
        self.posed_from_rest[first_bone].inverse_transform_point(posed)
    }

    /// Skins a point, and fills `contributions` with the derivatives for each of its `influences`.
    pub fn skin_with_derivatives(
        &self,
        rest: &Point,
        influences: &[BoneWeight],
        contributions: &mut Vec<BoneContribution>,
    ) -> Point {
        contributions.clear();
        contributions.extend(influences.iter().map(|&BoneWeight { bone, weight }| {
            BoneContribution {
                bone,
                rigid_position: self.transform_point(bone, rest),
                by_position: Matrix3::from_diagonal_element(weight),
                by_rotation: Matrix3::zeros(),
                by_weight: Vector3::zeros(),
            }
        }));
        match self.skinning {
            Skinning::Linear => Self::differentiate_linear(influences, contributions),
            Skinning::DualQuaternion => {
                self.differentiate_dual_quaternion(influences, contributions)
            }
        }
    }

    /// Blends the bones' rigid positions linearly, and completes their derivatives.
    fn differentiate_linear(
        influences: &[BoneWeight],
        contributions: &mut [BoneContribution],
    ) -> Point {
        let weighted = contributions.iter().zip(influences);
        let sum: Vector3<f64> = weighted
            .map(|(contribution, influence)| contribution.rigid_position.coords * influence.weight)
            .sum();
        let position = Point::from(sum);

        for contribution in contributions {
            contribution.by_weight = contribution.rigid_position - position;
        }
        position
    }

    /// Blends the bones' rigid positions by dual quaternions, and completes their derivatives.
    fn differentiate_dual_quaternion(
        &self,
        influences: &[BoneWeight],
        contributions: &mut [BoneContribution],
    ) -> Point {
        let factor_of = self.dual_quaternion_factors(influences);
        let mut blended = Quaternion::default();
        for (contribution, &BoneWeight { bone, weight }) in contributions.iter().zip(influences) {
            blended += Quaternion::from_imag(contribution.rigid_position.coords)
                * factor_of(bone)
                * weight;
        }

        for (contribution, &BoneWeight { bone, weight }) in contributions.iter_mut().zip(influences)
        {
            let factor = factor_of(bone);
            let offset = Quaternion::from_imag(contribution.rigid_position.coords) - blended;
            let by_position = right_product_matrix(&factor) * weight;
            let outer_product = factor.imag() * offset.imag().transpose() * weight;

            contribution.by_position = by_position;
            contribution.by_rotation =
                (by_position * right_product_matrix(&offset.conjugate()) - outer_product) * 0.5;
            contribution.by_weight = (offset * factor).imag();
        }
        blended.imag().into()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::UnitDualQuaternion;

    use super::*;
    use crate::body::BodyTemplate;
    use crate::scene::Rotation;

    const REST: Point = Point::new(0.3, 0.05, 0.3);
    const INFLUENCES: [BoneWeight; 3] = [
        BoneWeight::new(7, 0.5),
        BoneWeight::new(8, 0.3),
        BoneWeight::new(3, 0.2),
    ];

    fn posed_bones(skinning: Skinning) -> PosedBones {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let rotation_of = |joint: usize| {
            Rotation::new(Vector3::from_fn(|axis, _| {
                0.6 * ((3 * joint + axis) as f64).sin()
            }))
        };
        let rotations = (0..skeleton.joints.len()).map(rotation_of).collect();
        PosedBones::new(
            skeleton,
            &Pose {
                root: Point::new(1.0, 2.0, 3.0),
                rotations,
            },
            skinning,
        )
    }

    #[test]
    fn dual_quaternion_skinning_agrees_with_nalgebras_dual_quaternions() {
        let bones = posed_bones(Skinning::DualQuaternion);
        let weighted_transform = |BoneWeight { bone, weight }| {
            UnitDualQuaternion::from_isometry(&bones.posed_from_rest[bone]).into_inner() * weight
        };
        let [first, second, third] = INFLUENCES.map(weighted_transform);
        let expected =
            UnitDualQuaternion::new_normalize(first + second + third).to_isometry() * REST;
        assert!((bones.skin(&REST, &INFLUENCES) - expected).norm() < 1e-12);
    }

    #[test]
    fn unskinning_inverts_and_weights_move_a_point_as_their_derivatives_say() {
        for bones in [Skinning::Linear, Skinning::DualQuaternion].map(posed_bones) {
            let mut contributions = Vec::new();
            let position = bones.skin_with_derivatives(&REST, &INFLUENCES, &mut contributions);
            assert!((bones.unskin(&position, &INFLUENCES) - REST).norm() < 1e-12);

            let shifted = bones.skin(
                &REST,
                &[
                    BoneWeight::new(7, 0.5 - 1e-7),
                    BoneWeight::new(8, 0.3 + 1e-7),
                    BoneWeight::new(3, 0.2),
                ],
            );
            let numeric = (shifted - position) / 1e-7;
            let analytic = contributions[1].by_weight - contributions[0].by_weight;
            assert!((numeric - analytic).norm() < 1e-6);
        }
    }
}
