//! The commands of monocular capture.

mod capture;
mod eval_lift;
mod predict_lift;
mod synth;

use self::capture::MonocularFlags;
use self::synth::MonocularSceneFlags;
use super::methods::MethodEntry;
use crate::monocular::MonocularMethod;

pub fn entry() -> MethodEntry {
    let method = MethodEntry::new::<MonocularMethod, MonocularFlags, MonocularSceneFlags>();
    method.with_commands([predict_lift::entry(), eval_lift::entry()])
}
