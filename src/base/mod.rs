//! What every layer needs: errors, safe files and their text, limits, seeded randomness, settings, statistics and vector instructions.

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
