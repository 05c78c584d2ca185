//! A file for each outside format. Units and axes are converted here and nowhere else.

mod acclaim;
pub mod actor;
pub mod annotation;
pub mod axes;
pub mod body_frames;
pub mod bvh;
pub mod c3d;
pub mod clouds;
mod democap;
pub mod export;
pub mod glb;
pub mod layout;
mod mesh_files;
pub mod motion;
pub mod picture;
pub mod point_csv;
pub mod rig;
pub mod take;
pub mod tracks;
mod trc;
pub mod trial;
pub mod video;
mod words;
