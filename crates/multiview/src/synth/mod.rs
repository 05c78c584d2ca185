//! People in their clothes, and what a pose detector and a scanner make of them.

pub mod feet;
mod scanner;
pub mod scene;
