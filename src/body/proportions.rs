//! Limbs that are longer or shorter than the body's shapes have them.

use std::sync::LazyLock;

use nalgebra::Vector3;

use super::{Influences, Site, Template, strongest};
use crate::scene::{Joint, Point};

/// Two joints, and the standard deviation of their distance as a share of it. Both sides stretch alike.
const SEGMENTS: [(&str, &str, f64); STRETCHES] = [
    ("Arm", "ForeArm", 0.04),
    ("ForeArm", "Hand", 0.04),
    ("UpLeg", "Leg", 0.035),
    ("Leg", "Foot", 0.035),
    ("Shoulder", "Arm", 0.05),
    ("Spine", "Spine1", 0.12),
    ("Neck", "Head", 0.1),
];
pub const STRETCHES: usize = 7;

/// A segment that a bone is, or hangs on.
struct Pull {
    segment: usize,
    axis: Vector3<f64>,
    /// Where the segment starts, if it is the bone itself.
    start: Option<Point>,
}

/// How a place on the template moves for one standard deviation of each segment's length.
pub fn stretches(place: &Point, influences: &Influences) -> [Vector3<f64>; STRETCHES] {
    static PULLS: LazyLock<Vec<Vec<Pull>>> = LazyLock::new(|| {
        let skeleton = &Template::built_in().mean.skeleton;
        let pull = |bone: usize, segment: usize, side: &str| {
            let [from, to] =
                [SEGMENTS[segment].0, SEGMENTS[segment].1].map(|name| skeleton.find(&format!("{side}{name}")));
            let [start, end] = [from?, to?].map(|joint| skeleton.joints[joint].rest);
            let is_pulled = skeleton.lineage(bone).any(|above| Some(above) == from);
            is_pulled.then(|| Pull { segment, axis: end - start, start: (from == Some(bone)).then_some(start) })
        };
        let pulls = |bone| {
            (0..STRETCHES)
                .flat_map(|segment| ["", "Left", "Right"].map(|side| pull(bone, segment, side)))
                .flatten()
                .collect()
        };
        (0..skeleton.joints.len()).map(pulls).collect()
    });
    let mut moves = [Vector3::zeros(); STRETCHES];
    for &(bone, weight) in influences {
        for &Pull { segment, axis, start } in &PULLS[bone] {
            let along = start.map_or(1.0, |start| ((place - start).dot(&axis) / axis.norm_squared()).clamp(0.0, 1.0));
            moves[segment] += axis * (weight * along * SEGMENTS[segment].2);
        }
    }
    moves
}

/// The template's joints, which move with its shapes, then with its [`stretches`].
pub fn joint_sites() -> &'static [Site] {
    static SITES: LazyLock<Vec<Site>> = LazyLock::new(|| {
        let template = Template::built_in();
        let site = |(index, joint): (usize, &Joint)| {
            let influences = strongest([(index, 1.0)]);
            Site {
                rest: joint.rest,
                influences,
                moves: [&template.joint_moves[index][..], &stretches(&joint.rest, &influences)].concat(),
            }
        };
        template.mean.skeleton.joints.iter().enumerate().map(site).collect()
    });
    &SITES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_longer_thigh_carries_the_foot_and_leaves_the_hip() {
        let (skeleton, thigh) = (&Template::built_in().mean.skeleton, Template::built_in().shape_count() + 2);
        let [hip, knee, foot] =
            ["LeftUpLeg", "LeftLeg", "LeftFoot"].map(|name| joint_sites()[skeleton.find(name).unwrap()].moves[thigh]);
        assert!(hip.norm() == 0.0 && knee == foot && (-0.02..-0.01).contains(&knee.z), "{knee}");
    }
}
