//! A file for each outside format. Units and axes are converted here and nowhere else.

mod acclaim;
pub mod annotation;
mod bvh;
pub mod c3d;
pub mod layout;
pub mod motion;
pub mod picture;
pub mod rig;
pub mod take;
pub mod video;
mod words;
