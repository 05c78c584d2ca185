//! The solvers that fit an actor to the suit's corners, and fill the holes.

pub mod filling;
mod inpainting;
pub mod refinement;
pub mod tracking;
