//! The points of C3D files, read and written a frame at a time.
//!
//! The `c3dio` crate is not used, because it holds a whole file in memory, drops labels past the
//! 255th, and takes a truncated file for a short one.

mod parameters;
mod read;
mod write;

pub use read::C3dReader;
pub use write::{C3dWriter, write_c3d};

/// Each section of a file starts at a multiple of this size.
const BLOCK_BYTES: usize = 512;
/// The second byte of every C3D file.
const MAGIC: u8 = 0x50;
