pub mod matrix;
pub mod pose;
pub mod scores;
pub mod table;
pub mod take;
