//! The commands of `multiview`.

use super::methods::MethodEntry;

pub fn entry() -> Option<MethodEntry> {
    None
}
