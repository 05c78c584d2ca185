//! Synthetic data with known truth.

mod actor;
mod cloth;
mod clutter;
mod drape;
mod fabric;
pub mod feet;
mod flesh;
mod glyph;
pub mod lettering;
pub mod markers;
mod motions;
pub mod multiview;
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
