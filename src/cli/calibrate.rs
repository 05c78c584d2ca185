//! `calibrate`, and the commands that print and render boards.

use super::command::CommandEntry;

pub fn entries() -> Vec<CommandEntry> {
    Vec::new()
}
