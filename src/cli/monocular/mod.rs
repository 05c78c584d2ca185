//! The commands of `monocular`.

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    None
}
