//! Extra shape components, for limbs that are longer or shorter than the body's shapes have them.

use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{BodyPoint, BodyTemplate, BoneWeight, Influences, rigid_influences};
use crate::scene::{Point, Skeleton};

/// The number of shape components that each stretch one segment of the body.
pub const STRETCH_COUNT: usize = 7;

/// A part of the body between two joints, whose length varies. Both sides stretch alike.
struct Segment {
    start_joint: &'static str,
    end_joint: &'static str,
    /// The standard deviation of the length, as a fraction of it.
    deviation: f64,
}

const SEGMENTS: [Segment; STRETCH_COUNT] = [
    Segment {
        start_joint: "Arm",
        end_joint: "ForeArm",
        deviation: 0.04,
    },
    Segment {
        start_joint: "ForeArm",
        end_joint: "Hand",
        deviation: 0.04,
    },
    Segment {
        start_joint: "UpLeg",
        end_joint: "Leg",
        deviation: 0.035,
    },
    Segment {
        start_joint: "Leg",
        end_joint: "Foot",
        deviation: 0.035,
    },
    Segment {
        start_joint: "Shoulder",
        end_joint: "Arm",
        deviation: 0.05,
    },
    Segment {
        start_joint: "Spine",
        end_joint: "Spine1",
        deviation: 0.12,
    },
    Segment {
        start_joint: "Neck",
        end_joint: "Head",
        deviation: 0.1,
    },
];

/// A segment that moves a bone, since it is that bone or lies above it.
struct BoneSegment {
    /// The index into [`SEGMENTS`].
    segment: usize,
    /// The vector from the segment's start to its end.
    axis: Vector3<f64>,
    /// The position of the segment's start, if it is the bone itself.
    start: Option<Point>,
}

/// Returns the segments whose stretching moves a bone.
fn segments_moving(skeleton: &Skeleton, bone: usize) -> Vec<BoneSegment> {
    let mut found = Vec::new();
    for (index, segment) in SEGMENTS.iter().enumerate() {
        for side in ["", "Left", "Right"] {
            let find_joint = |name: &str| skeleton.find(&format!("{side}{name}"));
            let Some(start_joint) = find_joint(segment.start_joint) else {
                continue;
            };
            let Some(end_joint) = find_joint(segment.end_joint) else {
                continue;
            };
            if skeleton
                .path_to_root(bone)
                .any(|ancestor| ancestor == start_joint)
            {
                let start = skeleton.joints[start_joint].rest;
                let axis = skeleton.joints[end_joint].rest - start;
                found.push(BoneSegment {
                    segment: index,
                    axis,
                    start: (start_joint == bone).then_some(start),
                });
            }
        }
    }
    found
}

/// Returns the displacement of a point on the template for one standard deviation of each segment's
/// length.
pub fn stretch_basis(position: &Point, influences: &Influences) -> [Vector3<f64>; STRETCH_COUNT] {
    static SEGMENTS_OF_BONE: LazyLock<Vec<Vec<BoneSegment>>> = LazyLock::new(|| {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        (0..skeleton.joints.len())
            .map(|bone| segments_moving(skeleton, bone))
            .collect()
    });

    let mut basis = [Vector3::zeros(); STRETCH_COUNT];
    for &BoneWeight { bone, weight } in influences {
        for &BoneSegment {
            segment,
            axis,
            start,
        } in &SEGMENTS_OF_BONE[bone]
        {
            let fraction_along = match start {
                Some(start) => {
                    ((position - start).dot(&axis) / axis.norm_squared()).clamp(0.0, 1.0)
                }
                None => 1.0,
            };
            basis[segment] += axis * (weight * fraction_along * SEGMENTS[segment].deviation);
        }
    }
    basis
}

/// Returns the template's joints as points, whose shape components are the template's and then the
/// [`stretch_basis`].
pub fn joint_body_points() -> &'static [BodyPoint] {
    static POINTS: LazyLock<Vec<BodyPoint>> = LazyLock::new(|| {
        let template = BodyTemplate::built_in();
        let points = template
            .mean
            .skeleton
            .joints
            .iter()
            .enumerate()
            .map(|(index, joint)| {
                let influences = rigid_influences(index);
                let basis = [
                    &template.joint_bases[index][..],
                    &stretch_basis(&joint.rest, &influences),
                ]
                .concat();
                BodyPoint {
                    rest: joint.rest,
                    influences,
                    shape_basis: basis,
                }
            });
        points.collect()
    });
    &POINTS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_longer_thigh_carries_the_foot_and_leaves_the_hip() {
        let template = BodyTemplate::built_in();
        let thigh_component = template.shape_count() + 2;
        let [hip, knee, foot] = ["LeftUpLeg", "LeftLeg", "LeftFoot"].map(|name| {
            let joint = template.mean.skeleton.find(name).unwrap();
            joint_body_points()[joint].shape_basis[thigh_component]
        });

        assert_eq!(hip.norm(), 0.0);
        assert_eq!(knee, foot);
        assert!((-0.02..-0.01).contains(&knee.z), "{knee}");
    }
}
