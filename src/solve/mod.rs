//! Geometric solvers. They see points, never tensors.

pub mod alignment;
pub mod assignment;
pub mod bridging;
pub mod calibration;
mod decimation;
mod envelope;
pub mod filling;
pub mod fitter;
mod inpainting;
mod laplacian;
pub mod least_squares;
pub mod markers;
mod membrane;
pub mod modelling;
pub mod monocular;
pub mod multiview;
pub mod nearest;
pub mod rays;
pub mod refinement;
pub mod remesh;
pub mod rigid;
pub mod scan;
pub mod synchrony;
pub mod tracking;
pub mod triangulation;
mod windows;
