//! Clouds and meshes in PLY files.

mod read;
mod write;

pub use read::{Ply, read_ply};
pub(super) use write::{COLOUR_PROPERTIES, binary, colour_bytes, floats};
pub use write::{write_cloud, write_mesh, write_surface};
