//! Synthetic data with known truth.

mod actor;
pub mod board;
mod cloth;
mod clutter;
mod drape;
mod fabric;
pub mod feet;
mod flesh;
pub mod fringe;
mod glyph;
pub mod lettering;
pub mod markers;
pub mod monocular;
pub mod motions;
pub mod multiview;
pub mod pattern;
mod performance;
pub mod poses;
mod render;
pub mod sensor;
pub mod shoot;
mod sightings;
mod strokes;
mod studio;
mod subdivision;
mod suit;
pub mod swatch;
