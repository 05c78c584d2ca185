//! People in their clothes, and what a pose detector and a scanner make of them.

mod detector;
mod outfit;
mod player;
pub mod shoot;
