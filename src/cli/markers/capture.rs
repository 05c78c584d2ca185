//! `capture markers`.

use std::path::PathBuf;

use super::flags::MarkerFlags;
use crate::Result;
use crate::cli::camera_flags::FootageFlags;
use crate::cli::capture::CaptureFlags;
use crate::cli::cluster::ClusterFlags;
use crate::markers::{Labelling, MarkersMethod, Options};

#[derive(clap::Args)]
pub struct MarkerCaptureFlags {
    #[command(flatten)]
    markers: MarkerFlags,
    /// Trust the file's labels, and only fill gaps and fit the body
    #[arg(long, conflicts_with_all = ["network_only", "checkpoint"])]
    keep_labels: bool,
    /// Take markers and joints from marker-pose alone, as DeMoCap does
    #[arg(long, conflicts_with = "actor")]
    network_only: bool,
    /// Use this checkpoint in place of the shipped one; one for each network
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
    /// Reuse the actor model of this take, or this actor.safetensors [default: learn one]
    #[arg(long, value_name = "DIR|FILE")]
    actor: Option<PathBuf>,
    /// The frames are unrelated poses, so nothing is smoothed or filled through time
    #[arg(long)]
    independent_frames: bool,
    #[command(flatten)]
    footage: FootageFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
}

impl CaptureFlags<MarkersMethod> for MarkerCaptureFlags {
    const INPUT: &str = "A C3D, TRC or CSV file of markers; a take; or a folder with infrared/ and depth/, \
                         each with a folder of images for each sensor";
    const EXAMPLES: &[&str] = &["trial.c3d --out my-take"];

    fn apply(&self, options: &mut Options) {
        self.footage.apply(&mut options.capture);
        options.capture.checkpoints = self.checkpoint.clone();
        options.marker_set = self.markers.marker_set.clone();
        options.scale = self.markers.scale;
        options.actor = self.actor.clone();
        options.independent_frames = self.independent_frames;
        if self.keep_labels {
            options.labelling = Labelling::KeepLabels;
        } else if self.network_only {
            options.labelling = Labelling::NetworkOnly;
        }
    }

    fn validate(&self) -> Result<()> {
        let mut options = Options::default();
        self.apply(&mut options);
        // Shards are of use only if they can be merged.
        options.capture.merge_shards = self.cluster.is_used();
        options.validate()
    }

    fn cluster(&self) -> Option<&ClusterFlags> {
        Some(&self.cluster)
    }
}
