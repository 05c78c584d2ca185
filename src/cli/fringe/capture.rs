//! `capture fringe`.

use std::path::PathBuf;

use crate::cli::capture::CaptureFlags;
use crate::fringe::{FringeMethod, Options};

#[derive(clap::Args)]
pub struct FringeCaptureFlags {
    /// The stations and their patterns [default: fringe.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    setup: Option<PathBuf>,
    /// Write each camera's scan of each frame into the take's scans/, as a PLY mesh
    #[arg(long)]
    keep_scans: bool,
    /// Reuse the template of this take, or this actor.safetensors [default: build one]
    #[arg(long, value_name = "DIR|FILE")]
    actor: Option<PathBuf>,
    /// Leave out this camera's station, or this colour camera or folder of scans; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
}

impl CaptureFlags<FringeMethod> for FringeCaptureFlags {
    const INPUT: &str =
        "A folder with a video or a folder of images for each camera, or with folders of PLY scans";
    const EXAMPLES: &[&str] = &["my-capture --keep-scans --out my-take"];

    fn apply(&self, options: &mut Options) {
        options.setup = self.setup.clone();
        options.keep_scans = self.keep_scans;
        options.actor = self.actor.clone();
        options.capture.without = self.without.clone();
    }
}
