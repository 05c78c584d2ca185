//! Points that are measured throughout a take but never on the body, as when a layout has a code in
//! the wrong place. Filling their gaps on the mesh would make their tracks leap to and fro, so they are
//! filled from their own measurements, as carried by the bone that they follow best.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use embercap_core::body::PosedBones;
use embercap_core::scene::Point;

/// The share of a take's frames in which a point must stray to be loose, and not just mislabelled.
const LEAST_SHARE: f64 = 0.3;

/// For each point that strayed: how often, and for each bone the sums of its places in the rest pose
/// and of their squares.
#[derive(Default)]
pub struct Strays(BTreeMap<usize, (usize, Vec<Sums>)>);

type Sums = (Vector3<f64>, f64);

impl Strays {
    pub fn add(&mut self, point: usize, place: &Point, bones: &PosedBones) {
        let (count, sums) = self.0.entry(point).or_insert_with(|| (0, vec![Default::default(); bones.joints.len()]));
        *count += 1;
        for ((sum, squares), bone) in sums.iter_mut().zip(&bones.posed_from_rest) {
            let rest = bone.inverse_transform_point(place).coords;
            (*sum, *squares) = (*sum + rest, *squares + rest.norm_squared());
        }
    }

    /// The bone and the rest place of a point that was never on the body, if it is loose.
    pub fn tether(&self, point: usize, frames: usize) -> Option<(usize, Point)> {
        let (count, sums) =
            self.0.get(&point).filter(|own| own.0 >= 2 && own.0 as f64 >= LEAST_SHARE * frames as f64)?;
        let scatter = |bone: &usize| sums[*bone].1 - sums[*bone].0.norm_squared() / *count as f64;
        let bone = (0..sums.len()).min_by(|a, b| scatter(a).total_cmp(&scatter(b)))?;
        Some((bone, (sums[bone].0 / *count as f64).into()))
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;
    use embercap_core::scene::Rotation;

    use super::*;

    #[test]
    fn a_point_that_swings_with_a_forearm_is_tied_to_it_unless_it_is_rare() {
        let (model, mut strays, rest) = (&BodyTemplate::built_in().mean, Strays::default(), Point::new(0.9, 0.1, 0.2));
        for step in 0..4 {
            let mut pose = model.skeleton.rest_pose();
            pose.rotations.fill(Rotation::from_euler_angles(0.1 * f64::from(step), 0.0, 0.1));
            strays.add(5, &model.bones(&pose).transform_point(8, &rest), &model.bones(&pose));
        }
        assert!(strays.tether(5, 6).is_some_and(|(bone, place)| bone == 8 && (place - rest).norm() < 1e-9));
        assert!(strays.tether(5, 100).is_none());
    }
}
