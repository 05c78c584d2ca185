//! Geometric solvers. They see points, never tensors.

pub mod assignment;
pub mod calibration;
pub mod conjugate_gradient;
pub mod decimation;
pub mod edges;
pub mod envelope;
pub mod fitter;
mod isosurface;
pub mod key_frames;
pub mod laplacian;
pub mod least_squares;
pub mod mesh_equations;
pub mod modelling;
pub mod nearest;
pub mod poisson;
pub mod pose_interpolation;
pub mod rays;
pub mod remesh;
pub mod rigid;
pub mod scan;
pub mod synchronisation;
pub mod triangulation;
pub mod windows;
