//! What every layer needs: errors, safe files, seeded randomness, settings and statistics.

mod error;
pub mod files;
pub mod random;
pub mod settings;
pub mod statistics;
pub mod text;

pub use error::{Error, InFile, Result};
