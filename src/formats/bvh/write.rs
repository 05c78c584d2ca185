//! Writes in metres, which Blender imports at life size.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Quaternion, Vector3};

use crate::base::{Result, files};
use crate::formats::axes::Up;
use crate::scene::{Motion, Pose, Rotation, Skeleton};

/// Metres from a last joint to the end of its bone.
const TIP: f64 = 0.08;

fn numbers(vector: Vector3<f64>) -> String {
    format!("{:.6} {:.6} {:.6}", vector.x, vector.y, vector.z)
}

/// Adds a joint and all below it to `text`, and to the `order` of the channels.
fn describe(skeleton: &Skeleton, index: usize, text: &mut String, order: &mut Vec<usize>) {
    let (joint, indent) = (&skeleton.joints[index], "\t".repeat(skeleton.lineage(index).count() - 1));
    let offset =
        joint.parent.map_or_else(Vector3::zeros, |parent| Up::Y.write(joint.rest - skeleton.joints[parent].rest));
    let (kind, places) = if index == 0 { ("ROOT", "6 Xposition Yposition Zposition") } else { ("JOINT", "3") };
    *text += &format!("{indent}{kind} {}\n{indent}{{\n{indent}\tOFFSET {}\n", joint.name, numbers(offset));
    *text += &format!("{indent}\tCHANNELS {places} Zrotation Yrotation Xrotation\n");
    order.push(index);
    for child in (0..skeleton.joints.len()).filter(|&child| skeleton.joints[child].parent == Some(index)) {
        describe(skeleton, child, text, order);
    }
    if order.last() == Some(&index) {
        let tip = numbers(offset.try_normalize(0.0).unwrap_or_else(Vector3::y) * TIP);
        *text += &format!("{indent}\tEnd Site\n{indent}\t{{\n{indent}\t\tOFFSET {tip}\n{indent}\t}}\n");
    }
    *text += &format!("{indent}}}\n");
}

/// The turns about z, y and x that make a rotation. Of the equal choices, the nearest to `last`, so
/// that a program which blends frames does not spin the joint.
fn angles(rotation: &Rotation, last: Vector3<f64>) -> Vector3<f64> {
    let own = Rotation::new_unchecked(Quaternion::from_parts(rotation.w, Up::Y.write(rotation.imag())));
    let matrix = own.to_rotation_matrix().into_inner();
    let (z, y) = (matrix.m21.atan2(matrix.m11), (-matrix.m31).atan2(matrix.m11.hypot(matrix.m21)));
    // From what the other two leave, which also holds where the axes line up.
    let rest = Rotation::from_euler_angles(0.0, y, z).inverse() * own;
    let x = 2.0 * rest.i.atan2(rest.w);
    let unwound =
        |angles: Vector3<f64>| angles.zip_map(&last, |angle, last| angle + ((last - angle) / TAU).round() * TAU);
    let [plain, flipped] = [Vector3::new(z, y, x), Vector3::new(z + PI, PI - y, x + PI)].map(unwound);
    if (plain - last).norm() <= (flipped - last).norm() { plain } else { flipped }
}

pub fn write(path: &Path, Motion { skeleton, poses, rate }: &Motion) -> Result<()> {
    let (mut preamble, mut order) = ("HIERARCHY\n".to_owned(), Vec::new());
    describe(skeleton, 0, &mut preamble, &mut order);
    preamble += &format!("MOTION\nFrames: {}\nFrame Time: {:.10}\n", poses.len(), rate.recip());
    let mut last = vec![Vector3::zeros(); order.len()];
    let line = |pose: &Pose| {
        let mut line = numbers(Up::Y.write(pose.root.coords));
        for &joint in &order {
            last[joint] = angles(&pose.rotations[joint], last[joint]);
            line += &format!(" {}", numbers(last[joint].map(f64::to_degrees)));
        }
        line + "\n"
    };
    files::write_parts(path, [preamble].into_iter().chain(poses.iter().map(line)).map(Ok))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Template;
    use crate::scene::{Joint, Point};

    #[test]
    fn a_full_turn_reads_back_and_its_angles_never_jump() {
        let skeleton = Template::built_in().mean.skeleton.clone();
        let pose = |frame: u8| {
            let mut pose = Pose { root: [0.5, -1.0, 0.9].into(), ..skeleton.rest_pose() };
            (0..22)
                .for_each(|joint| pose.rotations[joint] = Rotation::from_euler_angles(0.3, 0.05 * joint as f64, 0.1));
            pose.rotations[0] = Rotation::new(Vector3::z() * f64::from(frame) * PI / 16.0);
            pose
        };
        let (motion, folder) =
            (Motion { poses: (0..40).map(pose).collect(), skeleton, rate: 25.0 }, tempfile::tempdir().unwrap());
        write(&folder.path().join("a.bvh"), &motion).unwrap();
        let read = super::super::read(&folder.path().join("a.bvh")).unwrap();
        for (ours, theirs) in motion.poses.iter().zip(&read.poses) {
            let [ours, theirs] = [motion.skeleton.positions(ours), read.skeleton.positions(theirs)];
            // The reader takes the unit for centimetres.
            let miss = |(joint, place): (&Joint, &Point)| {
                (place - theirs[read.skeleton.find(&joint.name).unwrap()] * 100.0).norm()
            };
            assert!(motion.skeleton.joints.iter().zip(&ours).map(miss).all(|metres| metres < 1e-5));
        }
        let turn = |last: Vector3<f64>, pose: &Pose| {
            Some(angles(&pose.rotations[0], last)).filter(|now| (now - last).norm() < 0.3)
        };
        assert!(motion.poses.iter().try_fold(Vector3::zeros(), turn).is_some());
    }
}
