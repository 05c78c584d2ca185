//! Points that are measured throughout a take but never on the body, as when a layout has a code in
//! the wrong place.
//!
//! Filling their gaps from the mesh would make their tracks jump back and forth. So they are filled
//! from their measurements, as carried by the bone that they follow best.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use embercap_core::body::PosedBones;
use embercap_core::scene::Point;

/// A point is loose, and not just mislabelled, if it is an outlier in at least this fraction of a
/// take's frames.
const MIN_OUTLIER_FRACTION: f64 = 0.3;

/// Where the outliers of a take lie relative to each bone.
#[derive(Default)]
pub struct OutlierPositions {
    by_point: BTreeMap<usize, PointSums>,
}

/// A position that is fixed to a bone.
#[derive(Clone, Copy)]
pub struct BoneAttachment {
    pub bone: usize,
    pub rest_position: Point,
}

struct PointSums {
    count: usize,
    by_bone: Vec<RestPositionSums>,
}

/// The sums of a point's positions, as one bone carries them back to the rest pose.
#[derive(Clone, Default)]
struct RestPositionSums {
    sum: Vector3<f64>,
    sum_of_squares: f64,
}

impl RestPositionSums {
    /// Returns the sum of the squared distances of `count` positions from their mean.
    fn scatter(&self, count: f64) -> f64 {
        self.sum_of_squares - self.sum.norm_squared() / count
    }
}

impl OutlierPositions {
    /// Adds a `position` at which a `point` was measured off the body.
    pub fn add(&mut self, point: usize, position: &Point, bones: &PosedBones) {
        let no_sums = || PointSums {
            count: 0,
            by_bone: vec![RestPositionSums::default(); bones.joints.len()],
        };
        let point_sums = self.by_point.entry(point).or_insert_with(no_sums);

        point_sums.count += 1;
        for (sums, posed_from_rest) in point_sums.by_bone.iter_mut().zip(&bones.posed_from_rest) {
            let rest_position = posed_from_rest.inverse_transform_point(position).coords;
            sums.sum += rest_position;
            sums.sum_of_squares += rest_position.norm_squared();
        }
    }

    /// Attaches a `point` that was never on the body to the bone that it follows best, if it is
    /// loose.
    pub fn attachment(&self, point: usize, frame_count: usize) -> Option<BoneAttachment> {
        let point_sums = self.by_point.get(&point)?;
        let count = point_sums.count as f64;
        if point_sums.count < 2 || count < MIN_OUTLIER_FRACTION * frame_count as f64 {
            return None;
        }

        let bones = point_sums.by_bone.iter().enumerate();
        let (bone, sums) = bones.min_by(|(_, first), (_, second)| {
            first.scatter(count).total_cmp(&second.scatter(count))
        })?;
        Some(BoneAttachment {
            bone,
            rest_position: (sums.sum / count).into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;
    use embercap_core::scene::Rotation;

    use super::*;

    #[test]
    fn a_point_that_swings_with_a_forearm_is_attached_to_it_unless_it_is_rare() {
        const POINT: usize = 5;
        const FOREARM: usize = 8;
        let model = &BodyTemplate::built_in().mean;
        let rest_position = Point::new(0.9, 0.1, 0.2);

        let mut outliers = OutlierPositions::default();
        for step in 0..4 {
            let mut pose = model.skeleton.rest_pose();
            pose.rotations
                .fill(Rotation::from_euler_angles(0.1 * f64::from(step), 0.0, 0.1));
            let bones = model.bones(&pose);
            outliers.add(
                POINT,
                &bones.transform_point(FOREARM, &rest_position),
                &bones,
            );
        }

        let attachment = outliers.attachment(POINT, 6).unwrap();
        assert_eq!(attachment.bone, FOREARM);
        assert!((attachment.rest_position - rest_position).norm() < 1e-9);
        assert!(outliers.attachment(POINT, 100).is_none());
    }
}
