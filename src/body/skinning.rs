//! How bones carry a point, and the derivatives of that.

use nalgebra::{Isometry3, Matrix3, Quaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::Site;
use crate::scene::{Point, Pose, Skeleton};

/// Bones with weights that are not negative and sum to one. Four is what glTF and game engines take.
pub type Influences = [(usize, f64); 4];

/// How the motions of several bones are mixed.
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

/// The four largest of a weight for each bone, scaled to sum to one.
pub fn strongest(weights: impl IntoIterator<Item = (usize, f64)>) -> Influences {
    let mut merged: Vec<(usize, f64)> = Vec::new();
    for (bone, weight) in weights {
        match merged.iter_mut().find(|known| known.0 == bone) {
            Some(known) => known.1 += weight,
            None => merged.push((bone, weight)),
        }
    }
    merged.retain(|influence| influence.1 > 1e-4);
    merged.sort_by(|a, b| b.1.total_cmp(&a.1));
    merged.extend(merged.is_empty().then_some((0, 1.0)));
    merged.resize(4, (0, 0.0));
    let sum: f64 = merged.iter().map(|influence| influence.1).sum();
    std::array::from_fn(|place| (merged[place].0, merged[place].1 / sum))
}

/// A skeleton in one pose.
pub struct Bones {
    pub posed_from_rest: Vec<Isometry3<f64>>,
    /// The same rotations, as matrices.
    pub axes: Vec<Matrix3<f64>>,
    /// Where each joint lies.
    pub joints: Vec<Point>,
    skinning: Skinning,
}

/// What one bone does to a skinned point.
pub struct Share {
    pub bone: usize,
    /// Where the bone alone would put the point.
    pub carried: Point,
    /// The point's derivative by that place. The point is the sum of their products.
    pub by_place: Matrix3<f64>,
    /// By a small turn of the bone about that place, in the world's axes.
    pub by_turn: Matrix3<f64>,
    /// By the bone's weight, while the weights are scaled to keep their sum.
    pub by_weight: Vector3<f64>,
}

/// The matrix of `x ↦ vec(x q)`.
fn times(q: &Quaternion<f64>) -> Matrix3<f64> {
    Matrix3::from_diagonal_element(q.w) - q.imag().cross_matrix()
}

impl Bones {
    pub fn new(skeleton: &Skeleton, pose: &Pose, skinning: Skinning) -> Self {
        let posed_from_rest = skeleton.posed_from_rest(pose);
        Self {
            axes: posed_from_rest.iter().map(|bone| bone.rotation.to_rotation_matrix().into_inner()).collect(),
            joints: posed_from_rest.iter().zip(&skeleton.joints).map(|(bone, joint)| bone * joint.rest).collect(),
            posed_from_rest,
            skinning,
        }
    }

    #[inline]
    pub fn carry(&self, bone: usize, rest: &Point) -> Point {
        self.axes[bone] * rest + self.posed_from_rest[bone].translation.vector
    }

    /// Dual quaternion skinning equals `vec(Σ w y q r⁻¹)`, for the carried places `y` and `r = Σ w q`.
    /// This gives a bone's `q r⁻¹`, with every `q` on the side of the first influence's.
    fn mixer(&self, influences: &[(usize, f64)]) -> impl Fn(usize) -> Quaternion<f64> {
        let first = self.posed_from_rest[influences[0].0].rotation.into_inner();
        let aligned = move |bone: usize| {
            let own = self.posed_from_rest[bone].rotation.into_inner();
            own * own.dot(&first).signum()
        };
        let sum = influences.iter().fold(Quaternion::default(), |sum, &(bone, weight)| sum + aligned(bone) * weight);
        let inverse = sum.try_inverse().unwrap_or_else(|| first.conjugate());
        move |bone| aligned(bone) * inverse
    }

    /// The matrix and the shift that take a point with these influences from the rest pose.
    #[inline]
    pub fn blend(&self, influences: &[(usize, f64)]) -> (Matrix3<f64>, Vector3<f64>) {
        let mixer = (self.skinning == Skinning::DualQuaternion).then(|| self.mixer(influences));
        let (mut matrix, mut shift) = (Matrix3::zeros(), Vector3::zeros());
        for &(bone, weight) in influences.iter().filter(|influence| influence.1 != 0.0) {
            let (axes, origin) = (self.axes[bone] * weight, self.posed_from_rest[bone].translation.vector * weight);
            let mixing = mixer.as_ref().map(|mixer| times(&mixer(bone)));
            matrix += mixing.map_or(axes, |mixing| mixing * axes);
            shift += mixing.map_or(origin, |mixing| mixing * origin);
        }
        (matrix, shift)
    }

    pub fn skin(&self, rest: &Point, influences: &[(usize, f64)]) -> Point {
        let (matrix, shift) = self.blend(influences);
        matrix * rest + shift
    }

    /// Where a site of a settled shape lies.
    pub fn place(&self, site: &Site) -> Point {
        self.skin(&site.rest, &site.influences)
    }

    /// The place in the rest pose that is skinned to `posed`. Where a linear blend collapses, as
    /// between bones half a turn apart, the first bone alone stands in for it.
    pub fn unskin(&self, posed: &Point, influences: &[(usize, f64)]) -> Point {
        const LEAST_VOLUME: f64 = 1e-3;
        let (matrix, shift) = self.blend(influences);
        match matrix.try_inverse().filter(|_| matrix.determinant() > LEAST_VOLUME) {
            Some(inverse) => inverse * (posed - shift),
            None => self.posed_from_rest[influences[0].0].inverse_transform_point(posed),
        }
    }

    /// Skins a point, and puts the share of each of its `influences` in `shares`.
    pub fn differentiate(&self, rest: &Point, influences: &[(usize, f64)], shares: &mut Vec<Share>) -> Point {
        shares.clear();
        shares.extend(influences.iter().map(|&(bone, weight)| Share {
            bone,
            carried: self.carry(bone, rest),
            by_place: Matrix3::from_diagonal_element(weight),
            by_turn: Matrix3::zeros(),
            by_weight: Vector3::zeros(),
        }));
        let weighted = || shares.iter().zip(influences).map(|(share, &(_, weight))| (share, weight));
        if self.skinning == Skinning::Linear {
            let place =
                Point::from(weighted().map(|(share, weight)| share.carried.coords * weight).sum::<Vector3<_>>());
            shares.iter_mut().for_each(|share| share.by_weight = share.carried - place);
            return place;
        }
        let mixer = self.mixer(influences);
        let whole = weighted().fold(Quaternion::default(), |sum, (share, weight)| {
            sum + Quaternion::from_imag(share.carried.coords) * mixer(share.bone) * weight
        });
        for (share, &(bone, weight)) in shares.iter_mut().zip(influences) {
            let (mixing, away) = (mixer(bone), Quaternion::from_imag(share.carried.coords) - whole);
            share.by_place = times(&mixing) * weight;
            share.by_turn =
                (share.by_place * times(&away.conjugate()) - mixing.imag() * away.imag().transpose() * weight) * 0.5;
            share.by_weight = (away * mixing).imag();
        }
        whole.imag().into()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::UnitDualQuaternion;

    use super::*;
    use crate::body::Template;
    use crate::scene::Rotation;

    const REST: Point = Point::new(0.3, 0.05, 0.3);
    const INFLUENCES: [(usize, f64); 3] = [(7, 0.5), (8, 0.3), (3, 0.2)];

    fn bones(skinning: Skinning) -> Bones {
        let skeleton = &Template::built_in().mean.skeleton;
        let turn = |joint: usize| Rotation::new(Vector3::from_fn(|axis, _| 0.6 * ((3 * joint + axis) as f64).sin()));
        let rotations = (0..skeleton.joints.len()).map(turn).collect();
        Bones::new(skeleton, &Pose { root: Point::new(1.0, 2.0, 3.0), rotations }, skinning)
    }

    #[test]
    fn dual_quaternion_skinning_agrees_with_nalgebras_dual_quaternions() {
        let bones = bones(Skinning::DualQuaternion);
        let dual =
            |(bone, weight)| UnitDualQuaternion::from_isometry(&bones.posed_from_rest[bone]).into_inner() * weight;
        let [a, b, c] = INFLUENCES.map(dual);
        let expected = UnitDualQuaternion::new_normalize(a + b + c).to_isometry() * REST;
        assert!((bones.skin(&REST, &INFLUENCES) - expected).norm() < 1e-12);
    }

    #[test]
    fn unskinning_inverts_and_weights_move_a_point_as_their_derivatives_say() {
        for bones in [Skinning::Linear, Skinning::DualQuaternion].map(bones) {
            let mut shares = Vec::new();
            let place = bones.differentiate(&REST, &INFLUENCES, &mut shares);
            assert!((bones.unskin(&place, &INFLUENCES) - REST).norm() < 1e-12);
            let shifted = bones.skin(&REST, &[(7, 0.5 - 1e-7), (8, 0.3 + 1e-7), (3, 0.2)]);
            assert!(((shifted - place) / 1e-7 - (shares[1].by_weight - shares[0].by_weight)).norm() < 1e-6);
        }
    }
}
