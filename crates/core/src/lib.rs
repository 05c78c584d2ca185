//! The shared foundations: errors, files and their encodings, limits, seeded randomness, settings,
//! statistics and SIMD.

pub mod body;
mod device;
pub mod encoding;
mod error;
pub mod files;
pub mod limits;
pub mod names;
mod observer;
pub mod output;
pub mod random;
pub mod scene;
pub mod settings;
pub mod simd;
pub mod statistics;
pub mod text;
pub mod vision;

pub use crate::error::{Error, InFile, Result};
pub use device::Device;
pub use observer::{Event, Observer, Silent, Stage};
