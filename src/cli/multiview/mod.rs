//! The commands of `multiview`.

mod bootstrap;
mod capture;
mod eval;
mod keypoint_flags;
mod predict;
mod synth;

use super::methods::MethodEntry;
use crate::multiview::MultiviewMethod;

pub fn entry() -> MethodEntry {
    let method =
        MethodEntry::new::<MultiviewMethod, capture::MultiviewFlags, synth::MultiviewSceneFlags>();
    method.with_commands([bootstrap::entry(), predict::entry(), eval::entry()])
}
