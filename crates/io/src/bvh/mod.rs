//! Biovision's BVH files of skeletal motion. They have Y up, and state no unit.

mod read;
mod write;

pub use read::read;
pub use write::write;
