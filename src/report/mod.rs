//! Reports, pictures, plots and tables for people to read.

pub mod ablation;
mod body_map;
pub mod calibration;
mod canvas;
mod colours;
pub mod foot;
pub mod fringes;
mod html;
pub mod matrix;
mod page;
mod plot;
pub mod pose;
pub mod scores;
pub mod sheet;
pub mod suit;
pub mod table;
pub mod take;
pub mod training;
