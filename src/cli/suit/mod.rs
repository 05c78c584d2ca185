//! The commands of `suit`.

mod annotate;
mod capture;
mod check;
mod demo;
mod eval;
mod flags;
mod layout;
mod pattern;
mod predict;
mod synth;

use self::capture::SuitCaptureFlags;
use self::synth::SuitSceneFlags;
use super::methods::MethodEntry;
use crate::suit::SuitMethod;

pub fn entry() -> MethodEntry {
    let mut method = MethodEntry::new::<SuitMethod, SuitCaptureFlags, SuitSceneFlags>()
        .with_commands([annotate::entry(), check::entry(), layout::entry()])
        .with_commands(pattern::entries())
        .with_commands(predict::entries())
        .with_commands(eval::entries());
    method.score_demo_scene = Some(demo::score_three_cameras);
    method
}
