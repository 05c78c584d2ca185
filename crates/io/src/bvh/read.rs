//! Reads BVH files.

use std::path::Path;

use nalgebra::Vector3;

use embercap_core::scene::{Joint, Motion, Point, Pose, Rotation, Skeleton};
use embercap_core::{Error, InFile, Result, files, limits};

use crate::axes::UpAxis;
use crate::motion::{axis_index, rotation_about};
use crate::words::{self, line_error, parse_number, parse_numbers};

/// Most files are in centimetres.
const METRES_PER_UNIT: f64 = 0.01;

/// A column of the frames: a joint's rotation about an axis, or its position along one.
struct Channel {
    joint: usize,
    axis: usize,
    is_rotation: bool,
}

impl Channel {
    /// Parses a name in lower case, such as `xrotation`.
    fn parse(joint: usize, name: &str) -> Option<Self> {
        let axis = axis_index(name.chars().next()?)?;
        let is_rotation = match name.get(1..)? {
            "rotation" => true,
            "position" => false,
            _ => return None,
        };
        Some(Self {
            joint,
            axis,
            is_rotation,
        })
    }
}

/// A pair of braces in the hierarchy.
#[derive(Clone, Copy)]
enum Block {
    Joint(usize),
    EndSite,
}

/// Reads a BVH file, taking its lengths for centimetres.
pub fn read(path: &Path) -> Result<Motion> {
    parse(&files::read_text(path)?).in_file(path)
}

fn parse(text: &str) -> Result<Motion> {
    let text = text.replace('{', " { ").replace('}', " } ");
    let mut lines = words::split_lines(&text);
    let hierarchy_words = lines
        .by_ref()
        .take_while(|(_, words)| !words[0].eq_ignore_ascii_case("motion"))
        .flat_map(|(line, words)| words.into_iter().map(move |word| (line, word)));
    let (skeleton, channels) = parse_hierarchy(hierarchy_words)?;

    let frame_count = parse_positive_field(&mut lines, "Frames")?;
    let frame_time = parse_positive_field(&mut lines, "Frame Time")?;
    limits::check_declared_size(skeleton.joints.len() * text.lines().count(), text.len())?;

    let root_chain = root_chain_length(&skeleton);
    let mut poses = Vec::new();
    for (line, words) in lines {
        let channel_values = parse_numbers(line, &words, channels.len())?;
        poses.push(build_pose(
            &skeleton,
            &channels,
            &channel_values,
            root_chain,
        ));
    }
    if (poses.len() as f64) < frame_count {
        return Err(Error::new(format!(
            "is truncated: it states {frame_count} frames and holds {}",
            poses.len()
        )));
    }
    Ok(Motion {
        skeleton,
        poses,
        rate: 1.0 / frame_time,
    })
}

/// Parses the next line as `key: number`, without regard to case and spaces.
fn parse_positive_field<'a>(
    lines: &mut impl Iterator<Item = (usize, Vec<&'a str>)>,
    key: &str,
) -> Result<f64> {
    let (line, words) = lines
        .next()
        .ok_or_else(|| Error::new(format!("ends before its `{key}:` line")))?;
    let content = words.concat().to_lowercase();
    let prefix = format!("{}:", key.replace(' ', "").to_lowercase());
    let Some(digits) = content.strip_prefix(&prefix) else {
        return Err(line_error(line, format!("expected `{key}:`")));
    };

    let parsed = parse_number(line, digits)?;
    if parsed <= 1e-9 {
        return Err(line_error(line, format!("`{key}` must be above 0")));
    }
    Ok(parsed)
}

/// Counts the joints from the root to the first branch. The hips may hang from reference nodes, and
/// any of those joints may move the body by its position channels.
fn root_chain_length(skeleton: &Skeleton) -> usize {
    let is_only_child_of_previous = |index: usize| {
        let previous = Some(index - 1);
        let child_count = skeleton
            .joints
            .iter()
            .filter(|joint| joint.parent == previous)
            .count();
        child_count == 1 && skeleton.joints[index].parent == previous
    };
    1 + (1..skeleton.joints.len())
        .take_while(|&index| is_only_child_of_previous(index))
        .count()
}

/// Returns a frame's pose. The positions of the first `root_chain` joints move the root, and others
/// are ignored.
fn build_pose(
    skeleton: &Skeleton,
    channels: &[Channel],
    channel_values: &[f64],
    root_chain: usize,
) -> Pose {
    let mut pose = skeleton.rest_pose();
    let mut positions = vec![None; root_chain];
    for (channel, amount) in channels.iter().zip(channel_values) {
        if channel.is_rotation {
            pose.rotations[channel.joint] *= rotation_about(channel.axis, amount.to_radians());
        } else if let Some(position) = positions.get_mut(channel.joint) {
            position.get_or_insert(Vector3::zeros())[channel.axis] = amount * METRES_PER_UNIT;
        }
    }

    // A position replaces the joint's offset from its parent.
    let mut parent_rotation = Rotation::identity();
    let mut parent_rest = Point::origin();
    for (index, (joint, position)) in skeleton.joints.iter().zip(positions).enumerate() {
        let rest_offset = joint.rest - parent_rest;
        pose.root += position.map_or(Vector3::zeros(), |position| {
            parent_rotation * (UpAxis::Y.import_vector(position) - rest_offset)
        });
        parent_rotation *= pose.rotations[index];
        parent_rest = joint.rest;
    }
    pose
}

fn parse_hierarchy<'a>(
    mut words: impl Iterator<Item = (usize, &'a str)>,
) -> Result<(Skeleton, Vec<Channel>)> {
    let mut joints: Vec<Joint> = Vec::new();
    let mut channels = Vec::new();
    let mut open_blocks: Vec<Block> = Vec::new();
    while let Some((line, keyword)) = words.next() {
        let mut next_word = || match words.next() {
            Some((_, word)) => Ok(word),
            None => Err(line_error(
                line,
                format!("the hierarchy ends inside `{keyword}`"),
            )),
        };
        let current_block = open_blocks.last().copied();
        match (keyword.to_lowercase().as_str(), current_block) {
            ("hierarchy", None) => {}
            ("root", None) | ("joint" | "end", Some(Block::Joint(_))) => {
                let name_words: Vec<&str> =
                    std::iter::from_fn(|| next_word().ok().filter(|&word| word != "{")).collect();
                let parent = match current_block {
                    Some(Block::Joint(parent)) => Some(parent),
                    _ => None,
                };
                if parent.is_none() && !joints.is_empty() {
                    return Err(line_error(line, "a second skeleton begins")
                        .with_help("export one person to a file"));
                }

                limits::NESTING.check(open_blocks.len())?;
                if keyword.eq_ignore_ascii_case("end") {
                    open_blocks.push(Block::EndSite);
                } else {
                    open_blocks.push(Block::Joint(joints.len()));
                    joints.push(Joint {
                        name: name_words.join(" "),
                        parent,
                        rest: Point::origin(),
                    });
                    limits::JOINTS.check(joints.len())?;
                }
            }
            ("offset", Some(block)) => {
                let offset = Vector3::from_vec(parse_numbers(
                    line,
                    &[next_word()?, next_word()?, next_word()?],
                    3,
                )?);
                if let Block::Joint(joint) = block {
                    let parent_rest = joints[joint]
                        .parent
                        .map_or(Point::origin(), |parent| joints[parent].rest);
                    joints[joint].rest =
                        parent_rest + UpAxis::Y.import_vector(offset) * METRES_PER_UNIT;
                }
            }
            ("channels", Some(Block::Joint(joint))) => {
                let channel_count = parse_number(line, next_word()?)? as usize;
                for _ in 0..channel_count {
                    let name = next_word()?.to_lowercase();
                    let Some(channel) = Channel::parse(joint, &name) else {
                        return Err(line_error(
                            line,
                            format!("\"{name}\" is not a position or rotation channel"),
                        ));
                    };
                    channels.push(channel);
                }
            }
            ("}", Some(_)) => {
                open_blocks.pop();
            }
            _ => {
                return Err(line_error(
                    line,
                    format!("\"{keyword}\" does not belong here in a BVH hierarchy"),
                ));
            }
        }
    }

    if joints.is_empty() || !open_blocks.is_empty() {
        return Err(Error::new("has no whole hierarchy"));
    }
    Ok((Skeleton { joints }, channels))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "HIERARCHY\nROOT Hips {\n OFFSET 5 5 5
        CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
        JOINT Left Leg\n{ OFFSET 0 0 50\n CHANNELS 0\n End Site { OFFSET 0 1 0 } }\n}
        MOTION\nFrames: 1\nFrame Time: 0.04\n0 100 0 90 90 0\n";

    #[test]
    fn rotations_compose_in_the_order_of_the_channels() {
        let motion = parse(TEXT).unwrap();
        assert_eq!(motion.rate, 25.0);
        assert_eq!(motion.skeleton.joints[1].name, "Left Leg");
        // About x, +z goes to −y; then about z, −y goes to +x.
        let leg = motion.skeleton.joint_positions(&motion.poses[0])[1];
        assert!((leg - Point::new(0.5, 0.0, 1.0)).norm() < 1e-9);
    }

    #[test]
    fn hips_below_a_reference_node_still_move_the_body() {
        let text = TEXT
            .replace(
                "ROOT Hips",
                "ROOT Reference { OFFSET 0 0 0 CHANNELS 0 JOINT Hips",
            )
            .replace("MOTION", "}\nMOTION");
        let motion = parse(&text).unwrap();
        let leg = motion.skeleton.joint_positions(&motion.poses[0])[2];
        assert!((leg - Point::new(0.5, 0.0, 1.0)).norm() < 1e-9);
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        assert!((0..TEXT.len() - 2).all(|end| parse(&TEXT[..end]).is_err()));
    }
}
