//! People in their clothes, and what a pose detector and a scanner make of them.

pub(super) mod detector;
mod outfit;
pub(super) mod player;
mod scanner;
pub mod shoot;
