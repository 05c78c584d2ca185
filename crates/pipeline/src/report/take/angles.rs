//! Each joint's swing and twist through a take, with their limits (Garcia and Zakhor 2015, figures 17 and 22).

use embercap_core::Result;
use embercap_core::body::JointRange;
use embercap_io::take::TakeBody;
use embercap_report::html::Html;
use embercap_report::plot::{Plot, by_frame};

const ANGLES: [&str; 3] = ["bend", "sideways", "twist"];

pub fn cards(body: &mut TakeBody) -> Result<Vec<Html>> {
    let (motion, ranges) = (body.motion()?, JointRange::for_skeleton(&body.model.skeleton));
    let card = |(joint, range): (usize, &JointRange)| {
        let angles = motion.poses.iter().enumerate().map(|(frame, pose)| {
            body.empty_frames.binary_search(&frame).is_err().then(|| range.swing_and_twist(&pose.rotations[joint]))
        });
        let angles = Vec::from_iter(angles);
        let curve =
            |axis: usize| (ANGLES[axis], by_frame(angles.iter().map(|own| Some(own.as_ref()?[axis].to_degrees()))));
        let limits = [0, 1, 2].map(|axis| [range.min[axis], range.max[axis]].map(f64::to_degrees));
        let plot = Plot {
            title: &motion.skeleton.joints[joint].name,
            axes: ["frame", "degrees"],
            curves: (0..3).map(curve).collect(),
        };
        plot.to_card_within("Against its parent, from the rest pose. The dashed lines are the limits.", &limits)
    };
    ranges.iter().enumerate().skip(1).map(card).collect()
}
