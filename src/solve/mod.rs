//! Geometric solvers. They see points, never tensors.

mod envelope;
pub mod filling;
pub mod fitter;
mod inpainting;
mod laplacian;
pub mod least_squares;
pub mod nearest;
pub mod refinement;
pub mod remesh;
pub mod scan;
pub mod tracking;
pub mod triangulation;
mod windows;
