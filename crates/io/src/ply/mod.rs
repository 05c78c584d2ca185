//! Point clouds and meshes in PLY files.

mod header;
mod read;
mod write;

pub use read::{Ply, read_ply};
pub(super) use write::COLOUR_PROPERTIES;
pub(super) use write::encode_colour;
pub(super) use write::encode_file;
pub(super) use write::encode_floats;
pub use write::{write_cloud, write_mesh, write_surface};
