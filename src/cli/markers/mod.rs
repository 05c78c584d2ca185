//! The commands of `markers`.

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    None
}
