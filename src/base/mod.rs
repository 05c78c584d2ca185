//! What every layer needs: errors, files and their encodings, limits, seeded randomness, settings, statistics and SIMD.

pub mod encoding;
mod error;
pub mod files;
pub mod limits;
pub mod names;
pub mod random;
pub mod settings;
pub mod simd;
pub mod statistics;
pub mod text;

pub use error::{Error, InFile, Result};
