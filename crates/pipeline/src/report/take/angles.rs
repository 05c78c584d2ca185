//! Each joint's swing and twist through a take, with their limits (Garcia and Zakhor 2015, figures
//! 17 and 22).

use embercap_core::Result;
use embercap_core::body::JointRange;
use embercap_core::scene::Motion;
use embercap_io::take::TakeBody;
use embercap_report::html::Html;
use embercap_report::plot::{Curve, Plot};

const ANGLE_NAMES: [&str; 3] = ["bend", "sideways", "twist"];

/// Returns a plot for each joint but the root.
pub fn joint_angle_cards(body: &mut TakeBody) -> Result<Vec<Html>> {
    let motion = body.motion()?;
    let ranges = JointRange::for_skeleton(&body.model.skeleton);

    let mut cards = Vec::new();
    for (joint, range) in ranges.iter().enumerate().skip(1) {
        let curves = angle_curves(&motion, joint, range, &body.empty_frames);
        let plot = Plot {
            title: &motion.skeleton.joints[joint].name,
            axes: ["frame", "degrees"],
            curves: ANGLE_NAMES.into_iter().zip(curves).collect(),
        };
        let limits =
            [0, 1, 2].map(|axis| [range.min[axis].to_degrees(), range.max[axis].to_degrees()]);
        let note = "Against its parent, from the rest pose. The dashed lines are the limits.";
        cards.push(plot.to_card_with_limits(note, &limits)?);
    }
    Ok(cards)
}

/// Returns a joint's three angles in degrees by frame, without the `empty_frames`.
fn angle_curves(
    motion: &Motion,
    joint: usize,
    range: &JointRange,
    empty_frames: &[usize],
) -> [Curve; 3] {
    let mut curves: [Curve; 3] = Default::default();
    for (frame, pose) in motion.poses.iter().enumerate() {
        if empty_frames.binary_search(&frame).is_ok() {
            continue;
        }
        let angles = range.swing_and_twist(&pose.rotations[joint]);
        for (axis, curve) in curves.iter_mut().enumerate() {
            curve.push((frame as f64, angles[axis].to_degrees()));
        }
    }
    curves
}
