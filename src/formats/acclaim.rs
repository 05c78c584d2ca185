//! Acclaim's ASF skeletons and AMC motions, as the CMU database uses them.

use std::path::{Path, PathBuf};

use nalgebra::Vector3;

use super::axes::Up;
use super::motion::{axis, turn};
use super::words::{self, number, numbers, on_line};
use crate::base::{Error, InFile, Result, files, limits};
use crate::scene::{Joint, Motion, Point, Pose, Rotation, Skeleton};

/// AMC files state no rate; this is that of nearly all CMU trials.
const RATE: f64 = 120.0;
const METRES_PER_INCH: f64 = 0.0254;

#[derive(Clone, Default)]
struct Bone {
    name: String,
    direction: Vector3<f64>,
    length: f64,
    /// The axes that its channels turn about.
    frame: Rotation,
    /// Such as `rx` or `ty`.
    channels: Vec<String>,
}

struct Asf {
    skeleton: Skeleton,
    /// In the order of the skeleton's joints.
    bones: Vec<Bone>,
    metres_per_unit: f64,
    radians_per_unit: f64,
}

/// Reads an AMC file with the ASF beside it: for `05_01.amc`, `05_01.asf`, `05.asf` or the only one.
pub fn read(amc: &Path) -> Result<Motion> {
    let text = files::read_text(amc)?;
    let path = find_asf(amc)?;
    let asf = parse_asf(&files::read_text(&path)?).in_file(&path)?;
    Ok(Motion { poses: parse_amc(&text, &asf).in_file(amc)?, skeleton: asf.skeleton, rate: RATE })
}

fn find_asf(amc: &Path) -> Result<PathBuf> {
    let mut beside = files::list(files::folder_of(amc))?;
    beside.retain(|path| files::extension(path) == "asf");
    let stem = files::stem(amc);
    let subject = stem.split('_').next().unwrap_or_default();
    let named = [&stem, subject]
        .into_iter()
        .find_map(|wanted: &str| beside.iter().find(|path| files::stem(path).eq_ignore_ascii_case(wanted)));
    let found = named.or(beside.first().filter(|_| beside.len() == 1)).cloned();
    found.ok_or_else(|| Error::at(amc, "has no skeleton").with_help(format!("put {subject}.asf beside it")))
}

fn parse_asf(text: &str) -> Result<Asf> {
    let text = text.to_lowercase();
    let mut bones = vec![Bone { name: "root".into(), ..Bone::default() }];
    let (mut section, mut units_per_inch, mut radians_per_unit, mut links) = ("", 1.0, 1f64.to_radians(), Vec::new());
    for (line, words) in words::lines(&text) {
        let (last, rest) = (bones.len() - 1, &words[1..]);
        // Three turns, three shifts and a length.
        let owned = || rest.iter().take(7).map(|word| word.to_string()).collect();
        match (section, words[0]) {
            (_, keyword) if keyword.starts_with(':') => section = keyword,
            (":units", "length") => units_per_inch = numbers(line, rest, 1)?[0],
            (":units", "angle") if rest == ["rad"] => radians_per_unit = 1.0,
            (":root", "order") => bones[0].channels = owned(),
            (":bonedata", "begin") => limits::JOINTS.check(bones.len() + 1).map(|()| bones.push(Bone::default()))?,
            (":bonedata", "name") => bones[last].name = rest.concat(),
            (":bonedata", "direction") => bones[last].direction = Vector3::from_vec(numbers(line, rest, 3)?),
            (":bonedata", "length") => bones[last].length = numbers(line, rest, 1)?[0],
            (":bonedata", "dof") => bones[last].channels = owned(),
            (":bonedata", "axis") => {
                let (order, angles) = rest.split_last().unwrap_or((&"", &[]));
                let angles = numbers(line, angles, 3)?;
                bones[last].frame = order
                    .chars()
                    .filter_map(axis)
                    .fold(Rotation::identity(), |frame, axis| turn(axis, angles[axis] * radians_per_unit) * frame);
            }
            (":hierarchy", parent) => links.extend(rest.iter().map(|&child| (line, parent, child))),
            _ => {}
        }
    }
    if links.is_empty() || units_per_inch < 1e-9 {
        return Err(Error::new("has no `:hierarchy`, or no length unit above 0"));
    }
    let metres_per_unit = METRES_PER_INCH / units_per_inch;
    let mut ordered = vec![bones[0].clone()];
    let mut skeleton = Skeleton { joints: vec![Joint { name: "root".into(), parent: None, rest: Point::origin() }] };
    for (line, parent, child) in links {
        let parent =
            skeleton.find(parent).ok_or_else(|| on_line(line, format!("\"{parent}\" is not yet in the hierarchy")))?;
        let bone = bones
            .iter()
            .find(|bone| bone.name == child)
            .ok_or_else(|| on_line(line, format!("there is no bone \"{child}\"")))?;
        let rest = skeleton.joints[parent].rest
            + Up::Y.read(ordered[parent].direction) * ordered[parent].length * metres_per_unit;
        skeleton.joints.push(Joint { name: child.into(), parent: Some(parent), rest });
        ordered.push(bone.clone());
        limits::JOINTS.check(ordered.len())?;
    }
    Ok(Asf { skeleton, bones: ordered, metres_per_unit, radians_per_unit })
}

fn parse_amc(text: &str, asf: &Asf) -> Result<Vec<Pose>> {
    let (text, mut radians_per_unit) = (text.to_lowercase(), asf.radians_per_unit);
    // With the line on which each begins, and the number of bones that it gives.
    let mut frames: Vec<(Pose, usize, usize)> = Vec::new();
    for (line, words) in words::lines(&text) {
        match (words[0], asf.skeleton.find(words[0]), frames.last_mut()) {
            (":degrees", ..) => radians_per_unit = 1f64.to_radians(),
            (":radians", ..) => radians_per_unit = 1.0,
            (keyword, ..) if keyword.starts_with(':') => {}
            (_, Some(joint), Some((pose, _, given))) => {
                let (bone, mut rotation) = (&asf.bones[joint], Rotation::identity());
                for (channel, value) in bone.channels.iter().zip(numbers(line, &words[1..], bone.channels.len())?) {
                    match (channel.chars().next(), channel.chars().nth(1).and_then(axis)) {
                        (Some('r'), Some(axis)) => rotation = turn(axis, value * radians_per_unit) * rotation,
                        (Some('t'), Some(axis)) if joint == 0 => {
                            pose.root += Up::Y.read(Vector3::ith(axis, value * asf.metres_per_unit))
                        }
                        _ => {}
                    }
                }
                pose.rotations[joint] = bone.frame * rotation * bone.frame.inverse();
                *given += 1;
            }
            (word, ..) if words.len() == 1 && number(line, word).is_ok() => {
                limits::check_swelling(frames.len() * asf.bones.len(), text.len())?;
                frames.push((asf.skeleton.rest_pose(), line, 0))
            }
            (word, ..) => {
                return Err(on_line(
                    line,
                    format!("\"{word}\" is neither a frame number nor, after one, a bone of the skeleton"),
                ));
            }
        }
    }
    let most =
        frames.iter().map(|frame| frame.2).max().filter(|&most| most > 0).ok_or_else(|| Error::new("has no frames"))?;
    match frames.iter().find(|frame| frame.2 < most) {
        Some(&(_, line, given)) => {
            Err(on_line(line, format!("this frame is truncated: it has {given} of {most} bones")))
        }
        None => Ok(frames.into_iter().map(|frame| frame.0).collect()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ASF: &str = ":units\nlength 0.5\nangle deg\n:root\norder TX TY TZ RX RY RZ\n:bonedata
        begin\nname thigh\ndirection 0 -1 0\nlength 10\naxis 0 90 0 XYZ\ndof rx\nend\nbegin\nname shin\nend
        :hierarchy\nbegin\nroot thigh\nthigh shin\nend";

    #[test]
    fn a_bone_turns_about_its_own_axes() {
        let asf = parse_asf(ASF).unwrap();
        let poses = parse_amc(":DEGREES\n1\nroot 0 20 0 0 0 0\nthigh 90\n", &asf).unwrap();
        // The thigh's x is the world's −z, about which −y turns to −x.
        assert!((asf.skeleton.positions(&poses[0])[2] - Point::new(-0.508, 0.0, 1.016)).norm() < 1e-9);
    }

    #[test]
    fn a_frame_that_is_cut_short_is_an_error() {
        let error =
            parse_amc("1\nroot 0 0 0 0 0 0\nthigh 1\n2\nroot 0 0 0 0 0 0\n", &parse_asf(ASF).unwrap()).unwrap_err();
        assert!(error.to_string().contains("line 4: this frame is truncated"));
    }
}
