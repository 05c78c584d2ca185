//! Carries the motion of any humanoid skeleton over to the body's.

use nalgebra::Vector3;

use crate::base::{Error, Result};
use crate::scene::{Motion, Point, Pose, Rotation, Skeleton, blend};

/// The body's limb joints and what other skeletons call them, the least ambiguous name first.
/// In each chain of three, the first two point at the next.
const LIMBS: [[(&str, &[&str]); 3]; 2] = [
    [
        ("Arm", &["arm", "upperarm", "uparm", "humerus", "shldr", "shoulder"]),
        ("ForeArm", &["forearm", "lowerarm", "lowarm", "radius", "elbow"]),
        ("Hand", &["wrist", "hand"]),
    ],
    [
        ("UpLeg", &["upleg", "upperleg", "thigh", "femur", "hip"]),
        ("Leg", &["leg", "lowerleg", "lowleg", "calf", "shin", "tibia", "knee"]),
        ("Foot", &["foot", "ankle"]),
    ],
];
const SIDES: [&str; 2] = ["Left", "Right"];

/// Where one of the body's joints takes its orientation from.
#[derive(Clone, Copy)]
struct Driver {
    /// A `share` of the way from one source joint's orientation to another's.
    between: [usize; 2],
    share: f64,
    /// Turns the body's bone from its rest pose into the source's.
    alignment: Rotation,
}

fn find(source: &Skeleton, side: &str, aliases: &[&str]) -> Option<usize> {
    let side = side.to_lowercase();
    let marks = [side.as_str(), side.get(..1).unwrap_or_default()];
    let plain = |name: &str| -> String {
        name.rsplit(':').next().unwrap_or(name).to_lowercase().chars().filter(char::is_ascii_alphanumeric).collect()
    };
    aliases.iter().find_map(|alias| {
        let spellings = marks.map(|mark| [format!("{mark}{alias}"), format!("{alias}{mark}")]);
        source.joints.iter().position(|joint| spellings.as_flattened().contains(&plain(&joint.name)))
    })
}

/// The three joints of each limb: by kind, then by side.
fn limbs(skeleton: &Skeleton) -> Result<[[[usize; 3]; 2]; 2]> {
    let mut found = [[[0; 3]; 2]; 2];
    for (kind, side, link) in (0..12).map(|index| (index / 6, index / 3 % 2, index % 3)) {
        let (name, aliases) = LIMBS[kind][link];
        found[kind][side][link] = find(skeleton, SIDES[side], aliases).ok_or_else(|| {
            Error::new(format!("has no joint for {}{name}", SIDES[side]))
                .with_help(format!("name it with its side and one of: {}", aliases.join(", ")))
        })?;
    }
    Ok(found)
}

/// The body's forward, left and up for a skeleton that may stand along any axes.
fn ours_from_source(source: &Skeleton, [arms, legs]: [[[usize; 3]; 2]; 2]) -> Rotation {
    let rest = |joint: usize| source.joints[joint].rest;
    let nearest_axis = |direction: Vector3<f64>| Vector3::ith(direction.iamax(), direction[direction.iamax()].signum());
    let up = nearest_axis((rest(arms[0][0]) - rest(legs[0][0])) + (rest(arms[1][0]) - rest(legs[1][0])));
    let across = rest(legs[0][0]) - rest(legs[1][0]);
    let left = nearest_axis(across - up * across.dot(&up));
    if left.dot(&up) == 0.0 {
        Rotation::from_basis_unchecked(&[left, up.cross(&left), up]).inverse()
    } else {
        Rotation::identity()
    }
}

fn drivers(source: &Skeleton, target: &Skeleton, upright: Rotation) -> Result<Vec<Option<Driver>>> {
    let (theirs, ours) = (limbs(source)?, limbs(target)?);
    let [chest, hips] = theirs.map(|[left, right]| {
        source.lineage(left[0]).find(|&joint| source.lineage(right[0]).any(|other| other == joint)).unwrap_or(0)
    });
    let head = find(source, "", &["head"]).unwrap_or(chest);
    let mut drivers = vec![None; target.joints.len()];
    let mut drive = |joint: Option<usize>, between, share, alignment| {
        joint.into_iter().for_each(|joint| drivers[joint] = Some(Driver { between, share, alignment }))
    };
    // Skeletons divide the spine in many ways, so its bend is spread evenly.
    for (name, share) in [("Hips", 0.0), ("Spine", 0.3), ("Spine1", 0.65), ("Spine2", 1.0)] {
        drive(target.find(name), [hips, chest], share, Rotation::identity());
    }
    for (name, share) in [("Neck", 0.5), ("Head", 1.0)] {
        drive(target.find(name), [chest, head], share, Rotation::identity());
    }
    for (kind, side) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let (from, to, mut alignment) = (theirs[kind][side], ours[kind][side], Rotation::identity());
        if kind == 0 {
            drive(target.joints[to[0]].parent, [source.joints[from[0]].parent.unwrap_or(chest); 2], 0.0, alignment);
        }
        for link in 0..3 {
            if link < 2 {
                let bone = |skeleton: &Skeleton, limb: [usize; 3]| {
                    skeleton.joints[limb[link + 1]].rest - skeleton.joints[limb[link]].rest
                };
                let (own, wanted) = (alignment * bone(target, to), upright * bone(source, from));
                alignment = Rotation::rotation_between(&own, &wanted)
                    .unwrap_or_else(|| Rotation::new(Vector3::y() * std::f64::consts::PI))
                    * alignment;
            }
            drive(Some(to[link]), [from[link]; 2], 0.0, alignment);
        }
        if let Some(toe) = find(source, SIDES[side], &["toebase", "toes", "toe", "ball"]).filter(|_| kind == 1) {
            drive(target.find(&format!("{}ToeBase", SIDES[side])), [toe; 2], 0.0, alignment);
        }
    }
    Ok(drivers)
}

/// The same motion on the body's skeleton `target`, scaled by leg length and set on the floor.
pub fn retarget(motion: &Motion, target: &Skeleton) -> Result<Motion> {
    let (source, (theirs, ours)) = (&motion.skeleton, (limbs(&motion.skeleton)?, limbs(target)?));
    let upright = ours_from_source(source, theirs);
    let drivers = drivers(source, target, upright)?;
    let length = |skeleton: &Skeleton, leg: [usize; 3]| {
        leg.windows(2).map(|ends| (skeleton.joints[ends[0]].rest - skeleton.joints[ends[1]].rest).norm()).sum::<f64>()
    };
    let scale = length(target, ours[1][0]) / length(source, theirs[1][0]);
    if !scale.is_normal() {
        return Err(Error::new("its left leg has no length"));
    }
    let carried = |pose: &Pose| {
        let transforms = source.posed_from_rest(pose);
        let (mut orientations, mut rotations) = (Vec::<Rotation>::new(), Vec::new());
        for (joint, driver) in target.joints.iter().zip(&drivers) {
            let above = joint.parent.map_or(Rotation::identity(), |parent| orientations[parent]);
            let own = driver.map_or(above, |Driver { between: [from, to], share, alignment }| {
                upright
                    * blend(&transforms[from].rotation, &transforms[to].rotation, share)
                    * upright.inverse()
                    * alignment
            });
            rotations.push(above.inverse() * own);
            orientations.push(own);
        }
        let [left, right] = theirs[1].map(|leg| transforms[leg[0]] * source.joints[leg[0]].rest);
        let [own_left, own_right] = ours[1].map(|leg| target.joints[leg[0]].rest);
        let below_root = own_left.lerp(&own_right, 0.5) - target.joints[0].rest;
        Pose {
            root: Point::from(upright * left.lerp(&right, 0.5).coords * scale) - orientations[0] * below_root,
            rotations,
        }
    };
    let mut poses: Vec<Pose> = motion.poses.iter().map(carried).collect();
    let clearance = poses.iter().map(|pose| target.clearance(pose)).fold(f64::MAX, f64::min);
    poses.iter_mut().for_each(|pose| pose.root.z -= clearance);
    Ok(Motion { skeleton: target.clone(), poses, rate: motion.rate })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Body;

    #[test]
    fn limbs_point_as_the_sources_do_whatever_its_rest_pose_names_and_size() {
        let target = Body::built_in().figure(&[], &[]).skeleton;
        let mut pose = target.rest_pose();
        pose.rotations
            .iter_mut()
            .zip(1..)
            .for_each(|(rotation, i)| *rotation = Rotation::from_euler_angles(0.4 * f64::from(i).sin(), 0.1, 0.0));
        let mut source = target.clone();
        for joint in &mut source.joints {
            joint.name = format!("rig:{}", joint.name.replace("ForeArm", "_Elbow").replace("Left", "L"));
            joint.rest.coords.component_mul_assign(&Vector3::new(150.0, 20.0, 90.0));
        }
        let expected = source.positions(&pose);
        let motion = retarget(&Motion { skeleton: source, poses: vec![pose], rate: 30.0 }, &target).unwrap();
        let reached = target.positions(&motion.poses[0]);
        for ends in limbs(&target).unwrap().as_flattened().iter().flat_map(|limb| limb.windows(2)) {
            assert!((reached[ends[1]] - reached[ends[0]]).angle(&(expected[ends[1]] - expected[ends[0]])) < 1e-6);
        }
    }

    #[test]
    fn a_missing_limb_is_named() {
        let target = Body::built_in().figure(&[], &[]).skeleton;
        let mut skeleton = target.clone();
        skeleton.joints[target.find("RightLeg").unwrap()].name = "tail".into();
        let error = retarget(&Motion { poses: vec![skeleton.rest_pose()], skeleton, rate: 30.0 }, &target).unwrap_err();
        assert!(error.to_string().contains("no joint for RightLeg"));
    }
}
