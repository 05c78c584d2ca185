//! The commands of the marker method.

mod align;
mod capture;
mod eval;
mod flags;
mod marker_set;
mod predict;
mod synth;

use self::capture::MarkerCaptureFlags;
use self::synth::MarkerSceneFlags;
use super::methods::MethodEntry;
use crate::markers::MarkersMethod;

pub fn entry() -> MethodEntry {
    MethodEntry::new::<MarkersMethod, MarkerCaptureFlags, MarkerSceneFlags>()
        .with_commands([marker_set::entry(), align::entry()])
        .with_commands(predict::entries())
        .with_commands(eval::entries())
}
