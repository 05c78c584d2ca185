//! The commands of `fringe`.

mod capture;
mod decode;
mod pattern;
mod synth;

use embercap_fringe::{FringeMethod, PatternGroup};
use embercap_io::fringe::parse_sequence;

use self::capture::FringeCaptureFlags;
use self::synth::FringeSceneFlags;
use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    let entry = MethodEntry::new::<FringeMethod, FringeCaptureFlags, FringeSceneFlags>();
    Some(entry.with_commands([decode::entry(), pattern::entry()]))
}

/// The value of `--sequence`. Clap would take a bare `Vec` for a flag that may be repeated.
#[derive(Clone)]
struct Sequence {
    groups: Vec<PatternGroup>,
}

impl Sequence {
    fn parse(text: &str) -> Result<Self, String> {
        parse_sequence(text).map(|groups| Self { groups }).map_err(|error| error.to_single_line())
    }
}
