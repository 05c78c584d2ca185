//! Pictures, plots and tables for people to read.

mod canvas;
pub mod matrix;
pub mod plot;
pub mod sheet;
pub mod suit;
pub mod table;
