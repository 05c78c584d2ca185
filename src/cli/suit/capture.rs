//! `capture suit`.

use std::path::PathBuf;

use super::flags::CheckpointFlags;
use crate::cli::camera_flags::FootageFlags;
use crate::cli::capture::CaptureFlags;
use crate::cli::cluster::ClusterFlags;
use crate::suit::{Options, SuitMethod};

#[derive(clap::Args)]
pub struct SuitCaptureFlags {
    /// The suit's layout.json or CID_list.txt [default: the one in INPUT, or beside it]
    #[arg(long, value_name = "FILE")]
    layout: Option<PathBuf>,
    #[command(flatten)]
    checkpoints: CheckpointFlags,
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

impl CaptureFlags<SuitMethod> for SuitCaptureFlags {
    const INPUT: &str = "A folder with a video or a folder of images for each camera; a C3D, TRC or CSV file of \
        corners that are labelled C0000 and on; or a take";
    const EXAMPLES: &[&str] = &[
        "my-capture --out my-take --export trc,obj",
        "my-capture --out my-take --slurm 32 --sbatch --partition=short",
    ];

    fn apply(&self, options: &mut Options) {
        self.footage.apply(&mut options.capture);
        options.capture.checkpoints = self.checkpoints.checkpoint.clone();
        options.layout = self.layout.clone();
        options.actor = self.actor.clone();
        options.independent_frames = self.independent_frames;
    }

    fn cluster(&self) -> Option<&ClusterFlags> {
        Some(&self.cluster)
    }
}
