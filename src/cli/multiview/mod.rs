//! The commands of `multiview`.

mod bootstrap;
mod capture;
mod eval;
mod keypoint_flags;
mod predict;
mod synth;

use embercap_multiview::MultiviewMethod;

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    let method = MethodEntry::new::<MultiviewMethod, capture::MultiviewFlags, synth::MultiviewSceneFlags>();
    Some(method.with_commands([bootstrap::entry(), predict::entry(), eval::entry()]))
}
