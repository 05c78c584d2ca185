//! A folder for each method, each ending in a take.

pub mod footage;
mod matching;
pub mod suit;
mod timeline;
