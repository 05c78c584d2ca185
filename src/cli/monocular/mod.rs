//! The commands of monocular capture.

mod capture;
mod eval_lift;
mod predict_lift;
mod synth;

use embercap_monocular::MonocularMethod;

use self::capture::MonocularFlags;
use self::synth::MonocularSceneFlags;
use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    let method = MethodEntry::new::<MonocularMethod, MonocularFlags, MonocularSceneFlags>();
    Some(method.with_commands([predict_lift::entry(), eval_lift::entry()]))
}
