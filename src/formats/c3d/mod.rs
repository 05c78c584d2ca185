//! The points of C3D files, a frame at a time. The `c3dio` crate holds a whole file in memory,
//! drops labels past the 255th and takes a truncated file for a short one, so it is not used.

mod parameters;
mod read;
mod write;

pub use read::C3dReader;
pub use write::{C3dWriter, write_frames};

const BLOCK: usize = 512;
