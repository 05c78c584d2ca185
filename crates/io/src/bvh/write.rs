//! Writes BVH files.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Quaternion, Vector3};

use embercap_core::scene::{Motion, Pose, Rotation, Skeleton};
use embercap_core::{Result, files};

use crate::axes::UpAxis;

/// The length of the bone that follows a joint without children.
const END_SITE_LENGTH_M: f64 = 0.08;

fn format_vector(vector: Vector3<f64>) -> String {
    format!("{:.6} {:.6} {:.6}", vector.x, vector.y, vector.z)
}

/// Appends a joint and its descendants to the hierarchy's `text`, and their indices to
/// `channel_order`.
fn append_joint(
    skeleton: &Skeleton,
    index: usize,
    text: &mut String,
    channel_order: &mut Vec<usize>,
) {
    let joint = &skeleton.joints[index];
    let indent = "\t".repeat(skeleton.path_to_root(index).count() - 1);
    let offset = match joint.parent {
        Some(parent) => UpAxis::Y.export_vector(joint.rest - skeleton.joints[parent].rest),
        None => Vector3::zeros(),
    };
    let keyword = if index == 0 { "ROOT" } else { "JOINT" };
    let leading_channels = if index == 0 {
        "6 Xposition Yposition Zposition"
    } else {
        "3"
    };
    *text += &format!("{indent}{keyword} {}\n{indent}{{\n", joint.name);
    *text += &format!("{indent}\tOFFSET {}\n", format_vector(offset));
    *text += &format!("{indent}\tCHANNELS {leading_channels} Zrotation Yrotation Xrotation\n");
    channel_order.push(index);

    let mut is_leaf = true;
    for child in
        (0..skeleton.joints.len()).filter(|&child| skeleton.joints[child].parent == Some(index))
    {
        append_joint(skeleton, child, text, channel_order);
        is_leaf = false;
    }
    if is_leaf {
        let direction = offset.try_normalize(0.0).unwrap_or_else(Vector3::y);
        let tip = format_vector(direction * END_SITE_LENGTH_M);
        *text +=
            &format!("{indent}\tEnd Site\n{indent}\t{{\n{indent}\t\tOFFSET {tip}\n{indent}\t}}\n");
    }
    *text += &format!("{indent}}}\n");
}

/// Returns a rotation's Euler angles about the file's z, y and x, in radians. Of the equivalent
/// choices it takes the nearest to the `previous` frame's, so that a program which interpolates
/// frames does not spin the joint.
fn continuous_euler_angles(rotation: &Rotation, previous: Vector3<f64>) -> Vector3<f64> {
    let with_y_up = Rotation::new_unchecked(Quaternion::from_parts(
        rotation.w,
        UpAxis::Y.export_vector(rotation.imag()),
    ));
    let matrix = with_y_up.to_rotation_matrix().into_inner();
    let z = matrix.m21.atan2(matrix.m11);
    let y = (-matrix.m31).atan2(matrix.m11.hypot(matrix.m21));
    // Taking x from what the other two leave also works in gimbal lock.
    let remainder = Rotation::from_euler_angles(0.0, y, z).inverse() * with_y_up;
    let x = 2.0 * remainder.i.atan2(remainder.w);

    let unwrap_angles = |angles: Vector3<f64>| {
        angles.zip_map(&previous, |angle, previous_angle| {
            angle + ((previous_angle - angle) / TAU).round() * TAU
        })
    };
    let direct = unwrap_angles(Vector3::new(z, y, x));
    let flipped = unwrap_angles(Vector3::new(z + PI, PI - y, x + PI));
    if (direct - previous).norm() <= (flipped - previous).norm() {
        direct
    } else {
        flipped
    }
}

/// Writes a BVH file in metres, which Blender imports at life size.
pub fn write(path: &Path, motion: &Motion) -> Result<()> {
    let Motion {
        skeleton,
        poses,
        rate,
    } = motion;
    let mut header = "HIERARCHY\n".to_owned();
    let mut channel_order = Vec::new();
    append_joint(skeleton, 0, &mut header, &mut channel_order);
    header += &format!(
        "MOTION\nFrames: {}\nFrame Time: {:.10}\n",
        poses.len(),
        rate.recip()
    );

    let mut angles = vec![Vector3::zeros(); channel_order.len()];
    let format_frame = |pose: &Pose| {
        let mut line = format_vector(UpAxis::Y.export_vector(pose.root.coords));
        for &joint in &channel_order {
            angles[joint] = continuous_euler_angles(&pose.rotations[joint], angles[joint]);
            line.push(' ');
            line += &format_vector(angles[joint].map(f64::to_degrees));
        }
        line + "\n"
    };
    files::write_parts(
        path,
        std::iter::once(header)
            .chain(poses.iter().map(format_frame))
            .map(Ok),
    )
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;

    use super::*;
    use crate::bvh;

    /// Returns a motion in which the body spins more than once about the vertical.
    fn spinning_motion() -> Motion {
        let skeleton = BodyTemplate::built_in().mean.skeleton.clone();
        let pose_at = |frame: u8| {
            let mut pose = skeleton.rest_pose().with_root([0.5, -1.0, 0.9].into());
            for joint in 0..22 {
                pose.rotations[joint] = Rotation::from_euler_angles(0.3, 0.05 * joint as f64, 0.1);
            }
            pose.rotations[0] = Rotation::new(Vector3::z() * f64::from(frame) * PI / 16.0);
            pose
        };
        Motion {
            poses: (0..40).map(pose_at).collect(),
            skeleton,
            rate: 25.0,
        }
    }

    #[test]
    fn a_full_spin_reads_back() {
        let motion = spinning_motion();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.bvh");
        write(&path, &motion).unwrap();
        let read_back = bvh::read(&path).unwrap();

        for (pose, read_pose) in motion.poses.iter().zip(&read_back.poses) {
            let read_positions = read_back.skeleton.joint_positions(read_pose);
            for (joint, position) in motion
                .skeleton
                .joints
                .iter()
                .zip(motion.skeleton.joint_positions(pose))
            {
                // The reader takes the unit for centimetres.
                let read_position =
                    read_positions[read_back.skeleton.find(&joint.name).unwrap()] * 100.0;
                assert!((position - read_position).norm() < 1e-5);
            }
        }
    }

    #[test]
    fn the_angles_of_a_full_spin_never_jump() {
        let mut previous = Vector3::zeros();
        for pose in spinning_motion().poses {
            let angles = continuous_euler_angles(&pose.rotations[0], previous);
            assert!((angles - previous).norm() < 0.3);
            previous = angles;
        }
    }
}
