//! An experiment's results as a page for a browser, as Markdown and as CSV.

mod csv;
mod html;
mod markdown;
mod tables;

pub use self::csv::{results_csv, runs_csv};
pub use self::html::html;
pub use self::markdown::markdown;
