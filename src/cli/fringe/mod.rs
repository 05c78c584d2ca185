//! The commands of `fringe`.

mod capture;
mod decode;
mod pattern;
mod synth;

use self::capture::FringeCaptureFlags;
use self::synth::FringeSceneFlags;
use super::methods::MethodEntry;
use crate::formats::parse_sequence;
use crate::fringe::{FringeMethod, PatternGroup};

pub fn entry() -> MethodEntry {
    let entry = MethodEntry::new::<FringeMethod, FringeCaptureFlags, FringeSceneFlags>();
    entry.with_commands([decode::entry(), pattern::entry()])
}

/// The value of `--sequence`. Clap would take a bare `Vec` for a flag that may be repeated.
#[derive(Clone)]
struct Sequence {
    groups: Vec<PatternGroup>,
}

impl Sequence {
    fn parse(text: &str) -> Result<Self, String> {
        parse_sequence(text)
            .map(|groups| Self { groups })
            .map_err(|error| error.to_single_line())
    }
}
