//! Biovision's BVH, with Y up. It states no unit.

mod read;
mod write;

pub use read::read;
pub use write::write;
