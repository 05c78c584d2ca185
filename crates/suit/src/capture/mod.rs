//! The stages of a suit capture (Chen et al. 2021).

pub mod actor;
pub mod body;
pub mod footage;
pub mod import;
pub mod labels;
pub mod lattice;
mod quads;
pub mod reader;
pub mod reconstruction;
mod statistics;
pub mod triangulation;
