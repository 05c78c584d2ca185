//! Acclaim's ASF skeletons and AMC motions, as the CMU database uses them.

use std::path::{Path, PathBuf};

use nalgebra::Vector3;

use embercap_core::scene::{Joint, Motion, Point, Pose, Rotation, Skeleton};
use embercap_core::{Error, InFile, Result, files, limits};

use crate::axes::UpAxis;
use crate::motion::{axis_index, rotation_about};
use crate::words::{self, line_error, parse_number, parse_numbers};

/// AMC files state no rate. This is that of nearly all CMU trials.
const FRAME_RATE_HZ: f64 = 120.0;
const METRES_PER_INCH: f64 = 0.0254;
/// Three rotations, three translations and a length.
const MAX_CHANNELS: usize = 7;

#[derive(Clone, Default)]
struct Bone {
    name: String,
    direction: Vector3<f64>,
    length: f64,
    /// The orientation of the axes that its channels rotate about.
    local_axes: Rotation,
    /// The names of its channels, such as `rx` or `ty`.
    channels: Vec<String>,
}

/// A parent and a child in the `:hierarchy` section.
struct Link<'a> {
    line: usize,
    parent: &'a str,
    child: &'a str,
}

struct Asf {
    skeleton: Skeleton,
    /// The bone that starts at each of the skeleton's joints.
    bones: Vec<Bone>,
    metres_per_unit: f64,
    radians_per_unit: f64,
}

struct AmcFrame {
    pose: Pose,
    first_line: usize,
    /// The number of bones that the frame gives values for.
    bone_count: usize,
}

/// Reads an AMC file with the ASF beside it. For `05_01.amc` that is `05_01.asf`, `05.asf`, or else
/// the only one.
pub fn read_amc(path: &Path) -> Result<Motion> {
    let text = files::read_text(path)?;
    let asf_path = find_asf(path)?;
    let asf = parse_asf(&files::read_text(&asf_path)?).in_file(&asf_path)?;
    let poses = parse_amc(&text, &asf).in_file(path)?;
    Ok(Motion {
        poses,
        skeleton: asf.skeleton,
        rate: FRAME_RATE_HZ,
    })
}

fn find_asf(amc_path: &Path) -> Result<PathBuf> {
    let mut candidates = files::list(files::parent_folder(amc_path))?;
    candidates.retain(|path| files::extension(path) == "asf");

    let stem = files::stem(amc_path);
    let subject = stem.split('_').next().unwrap_or_default();
    for wanted_stem in [&stem, subject] {
        if let Some(path) = candidates
            .iter()
            .find(|path| files::stem(path).eq_ignore_ascii_case(wanted_stem))
        {
            return Ok(path.clone());
        }
    }
    match &candidates[..] {
        [path] => Ok(path.clone()),
        _ => Err(Error::at(amc_path, "has no skeleton")
            .with_help(format!("put {subject}.asf beside it"))),
    }
}

fn parse_channels(names: &[&str]) -> Vec<String> {
    names
        .iter()
        .take(MAX_CHANNELS)
        .map(|&name| name.to_owned())
        .collect()
}

/// Parses three angles and their order, such as `0 90 0 xyz`.
fn parse_local_axes(line: usize, arguments: &[&str], radians_per_unit: f64) -> Result<Rotation> {
    let (order, angles) = arguments.split_last().unwrap_or((&"", &[]));
    let angles = parse_numbers(line, angles, 3)?;
    let mut rotation = Rotation::identity();
    for axis in order.chars().filter_map(axis_index) {
        rotation = rotation_about(axis, angles[axis] * radians_per_unit) * rotation;
    }
    Ok(rotation)
}

fn parse_asf(text: &str) -> Result<Asf> {
    let text = text.to_lowercase();
    let mut bones = vec![Bone {
        name: "root".into(),
        ..Bone::default()
    }];
    let mut links = Vec::new();
    let mut units_per_inch = 1.0;
    let mut radians_per_unit = 1f64.to_radians();

    let mut section = "";
    for (line, words) in words::split_lines(&text) {
        let last = bones.len() - 1;
        let arguments = &words[1..];
        match (section, words[0]) {
            (_, keyword) if keyword.starts_with(':') => section = keyword,
            (":units", "length") => units_per_inch = parse_numbers(line, arguments, 1)?[0],
            (":units", "angle") if arguments == ["rad"] => radians_per_unit = 1.0,
            (":root", "order") => bones[0].channels = parse_channels(arguments),
            (":bonedata", "begin") => {
                limits::JOINTS.check(bones.len() + 1)?;
                bones.push(Bone::default());
            }
            (":bonedata", "name") => bones[last].name = arguments.concat(),
            (":bonedata", "direction") => {
                bones[last].direction = Vector3::from_vec(parse_numbers(line, arguments, 3)?)
            }
            (":bonedata", "length") => bones[last].length = parse_numbers(line, arguments, 1)?[0],
            (":bonedata", "dof") => bones[last].channels = parse_channels(arguments),
            (":bonedata", "axis") => {
                bones[last].local_axes = parse_local_axes(line, arguments, radians_per_unit)?
            }
            (":hierarchy", parent) => links.extend(arguments.iter().map(|&child| Link {
                line,
                parent,
                child,
            })),
            _ => {}
        }
    }
    if links.is_empty() || units_per_inch < 1e-9 {
        return Err(Error::new("has no `:hierarchy`, or no length unit above 0"));
    }

    let metres_per_unit = METRES_PER_INCH / units_per_inch;
    let (skeleton, bones) = build_skeleton(&bones, &links, metres_per_unit)?;
    Ok(Asf {
        skeleton,
        bones,
        metres_per_unit,
        radians_per_unit,
    })
}

/// Returns the skeleton, and the bones in the order of its joints. The first of `bones` is the
/// root.
fn build_skeleton(
    bones: &[Bone],
    links: &[Link],
    metres_per_unit: f64,
) -> Result<(Skeleton, Vec<Bone>)> {
    let mut skeleton = Skeleton {
        joints: vec![Joint {
            name: "root".into(),
            parent: None,
            rest: Point::origin(),
        }],
    };
    let mut joint_bones = vec![bones[0].clone()];
    for &Link {
        line,
        parent,
        child,
    } in links
    {
        let Some(parent_joint) = skeleton.find(parent) else {
            return Err(line_error(
                line,
                format!("\"{parent}\" is not yet in the hierarchy"),
            ));
        };
        let Some(bone) = bones.iter().find(|bone| bone.name == child) else {
            return Err(line_error(line, format!("there is no bone \"{child}\"")));
        };

        let parent_bone = &joint_bones[parent_joint];
        let offset =
            UpAxis::Y.import_vector(parent_bone.direction) * parent_bone.length * metres_per_unit;
        let rest = skeleton.joints[parent_joint].rest + offset;
        skeleton.joints.push(Joint {
            name: child.into(),
            parent: Some(parent_joint),
            rest,
        });
        joint_bones.push(bone.clone());
        limits::JOINTS.check(joint_bones.len())?;
    }
    Ok((skeleton, joint_bones))
}

/// Sets a joint's rotation from the values of its channels. Only the root is translated.
fn apply_channels(
    pose: &mut Pose,
    asf: &Asf,
    joint: usize,
    channel_values: &[f64],
    radians_per_unit: f64,
) {
    let bone = &asf.bones[joint];
    let mut rotation = Rotation::identity();
    for (channel, amount) in bone.channels.iter().zip(channel_values) {
        let mut letters = channel.chars();
        let kind = letters.next();
        let Some(axis) = letters.next().and_then(axis_index) else {
            continue;
        };
        match kind {
            Some('r') => rotation = rotation_about(axis, amount * radians_per_unit) * rotation,
            Some('t') if joint == 0 => {
                pose.root +=
                    UpAxis::Y.import_vector(Vector3::ith(axis, amount * asf.metres_per_unit))
            }
            _ => {}
        }
    }
    pose.rotations[joint] = bone.local_axes * rotation * bone.local_axes.inverse();
}

fn parse_amc(text: &str, asf: &Asf) -> Result<Vec<Pose>> {
    let text = text.to_lowercase();
    let mut radians_per_unit = asf.radians_per_unit;
    let mut frames: Vec<AmcFrame> = Vec::new();
    for (line, words) in words::split_lines(&text) {
        let first_word = words[0];
        if first_word.starts_with(':') {
            match first_word {
                ":degrees" => radians_per_unit = 1f64.to_radians(),
                ":radians" => radians_per_unit = 1.0,
                _ => {}
            }
        } else if let Some(joint) = asf.skeleton.find(first_word)
            && let Some(frame) = frames.last_mut()
        {
            let channel_values = parse_numbers(line, &words[1..], asf.bones[joint].channels.len())?;
            apply_channels(
                &mut frame.pose,
                asf,
                joint,
                &channel_values,
                radians_per_unit,
            );
            frame.bone_count += 1;
        } else if words.len() == 1 && parse_number(line, first_word).is_ok() {
            limits::check_declared_size(frames.len() * asf.bones.len(), text.len())?;
            frames.push(AmcFrame {
                pose: asf.skeleton.rest_pose(),
                first_line: line,
                bone_count: 0,
            });
        } else {
            let cause = format!(
                "\"{first_word}\" is neither a frame number nor, after one, a bone of the skeleton"
            );
            return Err(line_error(line, cause));
        }
    }

    check_frames_are_complete(&frames)?;
    Ok(frames.into_iter().map(|frame| frame.pose).collect())
}

fn check_frames_are_complete(frames: &[AmcFrame]) -> Result<()> {
    let max_count = frames
        .iter()
        .map(|frame| frame.bone_count)
        .max()
        .unwrap_or(0);
    if max_count == 0 {
        return Err(Error::new("has no frames"));
    }
    if let Some(frame) = frames.iter().find(|frame| frame.bone_count < max_count) {
        let cause = format!(
            "this frame is truncated: it has {} of {max_count} bones",
            frame.bone_count
        );
        return Err(line_error(frame.first_line, cause));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ASF: &str = ":units\nlength 0.5\nangle deg\n:root\norder TX TY TZ RX RY RZ\n:bonedata
        begin\nname thigh\ndirection 0 -1 0\nlength 10\naxis 0 90 0 XYZ\ndof rx\nend\nbegin\nname shin\nend
        :hierarchy\nbegin\nroot thigh\nthigh shin\nend";

    #[test]
    fn a_bone_rotates_about_its_local_axes() {
        let asf = parse_asf(ASF).unwrap();
        let poses = parse_amc(":DEGREES\n1\nroot 0 20 0 0 0 0\nthigh 90\n", &asf).unwrap();
        // The thigh's x is the world's −z, about which −y rotates to −x.
        let knee = asf.skeleton.joint_positions(&poses[0])[2];
        assert!((knee - Point::new(-0.508, 0.0, 1.016)).norm() < 1e-9);
    }

    #[test]
    fn a_frame_that_is_cut_short_is_an_error() {
        let asf = parse_asf(ASF).unwrap();
        let error =
            parse_amc("1\nroot 0 0 0 0 0 0\nthigh 1\n2\nroot 0 0 0 0 0 0\n", &asf).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("line 4: this frame is truncated")
        );
    }
}
