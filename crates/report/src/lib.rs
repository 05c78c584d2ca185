//! Reports, pictures, plots and tables for people to read.

pub mod body_map;
pub mod canvas;
pub mod colours;
pub mod html;
pub mod metric_table;
pub mod page;
pub mod plot;
pub mod sheet;
