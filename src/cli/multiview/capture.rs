//! `capture multiview`.

use std::path::PathBuf;

use clap::builder::TypedValueParser;

use super::keypoint_flags::KeypointFlags;
use crate::cli::camera_flags::FootageFlags;
use crate::cli::capture::CaptureFlags;
use crate::cli::values::{self, FlagValue};
use crate::multiview::{FootSource, MultiviewMethod, Options};

#[derive(clap::Args)]
pub struct MultiviewFlags {
    #[command(flatten)]
    footage: FootageFlags,
    #[command(flatten)]
    keypoint_flags: KeypointFlags,
    /// Where the toes and heels come from [default: the files, if they have any]
    #[arg(long, value_name = "SOURCE", value_parser = foot_source())]
    feet: Option<FootSource>,
    /// Use this checkpoint of the foot network in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
    /// A folder with a PLY point cloud for some or all frames [default: clouds/ in INPUT]
    #[arg(long, value_name = "DIR")]
    clouds: Option<PathBuf>,
    /// A model of `embercap body`, or a .npz of the SMPL family [default: the built-in one]
    #[arg(long, value_name = "FILE")]
    body: Option<PathBuf>,
    /// The frames are unrelated poses, so nothing is smoothed or filled through time
    #[arg(long)]
    independent_frames: bool,
}

fn foot_source() -> impl TypedValueParser<Value = FootSource> {
    values::one_of(vec![
        FlagValue::new("files", FootSource::Files).with_help("The keypoint files'"),
        FlagValue::new("net", FootSource::Network).with_help("The foot network's, from the videos"),
    ])
}

impl CaptureFlags<MultiviewMethod> for MultiviewFlags {
    const INPUT: &str =
        "A folder with each camera's keypoints under pose/, and any videos and point clouds";
    const EXAMPLES: &[&str] = &["my-trial --rig Calib.qca.txt --sync --out my-take"];

    fn apply(&self, options: &mut Options) {
        self.footage.apply(&mut options.capture);
        options.capture.checkpoints = self.checkpoint.clone();
        options.settings.independent_frames |= self.independent_frames;
        options.keypoints = self.keypoint_flags.to_options();
        options.feet = self.feet;
        options.clouds = self.clouds.clone();
        options.body = self.body.clone();
    }
}
