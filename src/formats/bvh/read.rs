//! Reads lengths as centimetres, which most files have.

use std::path::Path;

use nalgebra::Vector3;

use crate::base::{Error, InFile, Result, files, limits};
use crate::formats::axes::Up;
use crate::formats::motion::{axis, turn};
use crate::formats::words::{self, number, numbers, on_line};
use crate::scene::{Joint, Motion, Point, Rotation, Skeleton};

const METRES_PER_UNIT: f64 = 0.01;

struct Channel {
    joint: usize,
    axis: usize,
    is_rotation: bool,
}

pub fn read(path: &Path) -> Result<Motion> {
    parse(&files::read_text(path)?).in_file(path)
}

fn parse(text: &str) -> Result<Motion> {
    let text = text.replace('{', " { ").replace('}', " } ");
    let mut lines = words::lines(&text);
    let hierarchy = lines.by_ref().take_while(|(_, words)| !words[0].eq_ignore_ascii_case("motion"));
    let (skeleton, channels) =
        parse_hierarchy(hierarchy.flat_map(|(line, words)| words.into_iter().map(move |word| (line, word))))?;
    let mut stated = |key: &str| {
        let (line, words) = lines.next().ok_or_else(|| Error::new(format!("ends before its `{key}:` line")))?;
        match words.concat().to_lowercase().strip_prefix(&format!("{}:", key.replace(' ', "").to_lowercase())) {
            Some(value) => Some(number(line, value)?)
                .filter(|&value| value > 1e-9)
                .ok_or_else(|| on_line(line, format!("`{key}` must be above 0"))),
            None => Err(on_line(line, format!("expected `{key}:`"))),
        }
    };
    let (count, interval) = (stated("Frames")?, stated("Frame Time")?);
    limits::check_swelling(skeleton.joints.len() * text.lines().count(), text.len())?;
    // The hips may hang from reference nodes, and travel by position channels of their own.
    let is_only_child = |joint: usize| {
        skeleton.joints.iter().filter(|other| other.parent == Some(joint - 1)).count() == 1
            && skeleton.joints[joint].parent == Some(joint - 1)
    };
    let travellers = 1 + (1..skeleton.joints.len()).take_while(|&joint| is_only_child(joint)).count();
    let pose = |(line, words): (usize, Vec<&str>)| {
        let (mut pose, mut positions) = (skeleton.rest_pose(), vec![None; travellers]);
        for (channel, value) in channels.iter().zip(numbers(line, &words, channels.len())?) {
            if channel.is_rotation {
                pose.rotations[channel.joint] *= turn(channel.axis, value.to_radians());
            } else if let Some(position) = positions.get_mut(channel.joint) {
                position.get_or_insert(Vector3::zeros())[channel.axis] = value * METRES_PER_UNIT;
            }
        }
        let (mut above, mut origin) = (Rotation::identity(), Point::origin());
        for (index, (joint, position)) in skeleton.joints.iter().zip(positions).enumerate() {
            pose.root +=
                position.map_or(Vector3::zeros(), |position| above * (Up::Y.read(position) - (joint.rest - origin)));
            (above, origin) = (above * pose.rotations[index], joint.rest);
        }
        Ok(pose)
    };
    let poses: Vec<_> = lines.map(pose).collect::<Result<_>>()?;
    if (poses.len() as f64) < count {
        return Err(Error::new(format!("is truncated: it states {count} frames and holds {}", poses.len())));
    }
    Ok(Motion { skeleton, poses, rate: 1.0 / interval })
}

fn parse_hierarchy<'a>(mut words: impl Iterator<Item = (usize, &'a str)>) -> Result<(Skeleton, Vec<Channel>)> {
    let (mut joints, mut channels) = (Vec::<Joint>::new(), Vec::new());
    // The blocks that are open; an end site is `None`.
    let mut open: Vec<Option<usize>> = Vec::new();
    while let Some((line, word)) = words.next() {
        let mut next = || {
            words.next().map(|next| next.1).ok_or_else(|| on_line(line, format!("the hierarchy ends inside `{word}`")))
        };
        match (word.to_lowercase().as_str(), open.last().copied()) {
            ("hierarchy", None) => {}
            ("root", None) | ("joint" | "end", Some(Some(_))) => {
                let name = std::iter::from_fn(|| next().ok().filter(|&word| word != "{")).collect::<Vec<_>>().join(" ");
                let (parent, is_joint) = (open.last().copied().flatten(), !word.eq_ignore_ascii_case("end"));
                if parent.is_none() && !joints.is_empty() {
                    return Err(on_line(line, "a second skeleton begins").with_help("export one person to a file"));
                }
                limits::NESTING.check(open.len()).and(limits::JOINTS.check(joints.len() + usize::from(is_joint)))?;
                open.push(is_joint.then_some(joints.len()));
                joints.extend(is_joint.then(|| Joint { name, parent, rest: Point::origin() }));
            }
            ("offset", Some(joint)) => {
                let offset = Vector3::from_vec(numbers(line, &[next()?, next()?, next()?], 3)?);
                if let Some(joint) = joint {
                    joints[joint].rest = joints[joint].parent.map_or(Point::origin(), |parent| joints[parent].rest)
                        + Up::Y.read(offset) * METRES_PER_UNIT;
                }
            }
            ("channels", Some(Some(joint))) => {
                for _ in 0..number(line, next()?)? as usize {
                    let name = next()?.to_lowercase();
                    match (name.chars().next().and_then(axis), name.get(1..)) {
                        (Some(axis), Some(kind @ ("rotation" | "position"))) => {
                            channels.push(Channel { joint, axis, is_rotation: kind == "rotation" })
                        }
                        _ => return Err(on_line(line, format!("\"{name}\" is not a position or rotation channel"))),
                    }
                }
            }
            ("}", Some(_)) => drop(open.pop()),
            _ => return Err(on_line(line, format!("\"{word}\" does not belong here in a BVH hierarchy"))),
        }
    }
    if joints.is_empty() || !open.is_empty() {
        return Err(Error::new("has no whole hierarchy"));
    }
    Ok((Skeleton { joints }, channels))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "HIERARCHY\nROOT Hips {\n OFFSET 5 5 5\n CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
        JOINT Left Leg\n{ OFFSET 0 0 50\n CHANNELS 0\n End Site { OFFSET 0 1 0 } }\n}\nMOTION\nFrames: 1\nFrame Time: 0.04\n0 100 0 90 90 0\n";

    #[test]
    fn rotations_compose_in_the_order_of_the_channels() {
        let motion = parse(TEXT).unwrap();
        assert_eq!((motion.rate, motion.skeleton.joints[1].name.as_str()), (25.0, "Left Leg"));
        // About x, +z goes to −y; then about z, −y goes to +x.
        assert!((motion.skeleton.positions(&motion.poses[0])[1] - Point::new(0.5, 0.0, 1.0)).norm() < 1e-9);
    }

    #[test]
    fn hips_below_a_reference_node_still_travel() {
        let text = TEXT
            .replace("ROOT Hips", "ROOT Reference { OFFSET 0 0 0 CHANNELS 0 JOINT Hips")
            .replace("MOTION", "}\nMOTION");
        let motion = parse(&text).unwrap();
        assert!((motion.skeleton.positions(&motion.poses[0])[2] - Point::new(0.5, 0.0, 1.0)).norm() < 1e-9);
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        assert!((0..TEXT.len() - 2).all(|end| parse(&TEXT[..end]).is_err()));
    }
}
