//! Point clouds and meshes in PLY files.

mod header;
mod read;
mod write;

pub use read::{Ply, read_ply};
pub(super) use write::{COLOUR_PROPERTIES, encode_colour, encode_file, encode_floats};
pub use write::{write_cloud, write_mesh, write_surface};
