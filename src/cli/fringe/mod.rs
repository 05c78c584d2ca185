//! The commands of `fringe`.

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    None
}
