//! The flags that say how to read a file of markers.

use std::path::PathBuf;

use crate::cli::values;

#[derive(clap::Args)]
pub struct MarkerFlags {
    /// vicon53, cmu41, or the file of a marker set [default: marker-set.toml beside the points, or
    /// the one of the network's that fits best]
    #[arg(long, value_name = "NAME|FILE")]
    pub marker_set: Option<PathBuf>,
    /// Multiply the lengths in a file of points, if it states a wrong unit
    #[arg(long, value_name = "FACTOR", value_parser = values::positive)]
    pub scale: Option<f64>,
}
