//! The commands of `suit`.

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    None
}
