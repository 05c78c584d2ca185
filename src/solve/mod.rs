//! Geometric solvers. They see points and confidences, never tensors.

pub mod triangulation;
