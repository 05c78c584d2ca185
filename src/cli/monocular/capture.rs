//! The flags of `capture monocular`.

use std::path::PathBuf;

use crate::KeypointLayout;
use crate::cli::camera_flags::RotateFlag;
use crate::cli::capture::CaptureFlags;
use crate::formats::parse_length;
use crate::monocular::{MonocularMethod, Options};

#[derive(clap::Args)]
pub struct MonocularFlags {
    /// The file or folder of the keypoints, or a folder with those of each camera [default: pose/
    /// in INPUT]
    #[arg(long, value_name = "PATH")]
    pose: Option<PathBuf>,
    /// The layout of the keypoints [default: as the data shows]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<KeypointLayout>,
    /// The camera of the rig, and of a folder with several [default: the one that is named like the
    /// video]
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
    /// Without a rig: the field of view across the longer side [default: a guess of 60]
    #[arg(long, value_name = "DEGREES", value_parser = field_of_view, conflicts_with = "rig")]
    fov: Option<f64>,
    #[command(flatten)]
    rotation: RotateFlag,
    /// An OBJ, PLY or GLB scan of the actor [default: scan.* in INPUT, or a body that fits the
    /// video]
    #[arg(long, value_name = "FILE", alias = "template")]
    scan: Option<PathBuf>,
    /// A video, an image or a folder of images of the empty scene [default: background in INPUT]
    #[arg(long, value_name = "PATH")]
    background: Option<PathBuf>,
    /// A video or a folder of images in which the actor is white [default: masks in INPUT]
    #[arg(long, value_name = "PATH")]
    masks: Option<PathBuf>,
    /// A human parser's label images of some frames [default: labels/ in INPUT]
    #[arg(long, value_name = "DIR")]
    labels: Option<PathBuf>,
    /// A picture of cloth for the result's clothes, or an edited copy of the scan's texture
    #[arg(long, value_name = "FILE")]
    texture: Option<PathBuf>,
    /// The actor's height, such as 1.68 or 168cm [default: the scan's, or the likeliest]
    #[arg(long, value_name = "LENGTH", value_parser = height)]
    height: Option<f64>,
    /// Use this checkpoint of lift in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Vec<PathBuf>,
}

impl CaptureFlags<MonocularMethod> for MonocularFlags {
    const INPUT: &str =
        "A video, a folder of images, or a capture folder with one and its keypoints under pose/";
    const EXAMPLES: &[&str] =
        &["dance.mp4 --pose dance_json --scan actor.glb --background empty.mp4 --out my-take"];

    fn apply(&self, options: &mut Options) {
        options.capture.cameras.rotations = self.rotation.rotate.clone();
        options.capture.checkpoints = self.checkpoint.clone();
        options.keypoints = self.pose.clone();
        options.keypoint_layout = self.keypoints;
        options.camera = self.camera.clone();
        options.field_of_view_degrees = self.fov;
        options.scan = self.scan.clone();
        options.background = self.background.clone();
        options.masks = self.masks.clone();
        options.labels = self.labels.clone();
        options.texture = self.texture.clone();
        options.height_m = self.height;
    }
}

fn field_of_view(text: &str) -> Result<f64, &'static str> {
    let degrees = text.parse().ok();
    degrees
        .filter(|degrees| (2.0..=150.0).contains(degrees))
        .ok_or("it must be from 2 to 150")
}

fn height(text: &str) -> Result<f64, &'static str> {
    let metres = text.parse().ok().or_else(|| parse_length(text));
    metres
        .filter(|metres| (0.5..=2.8).contains(metres))
        .ok_or("it must be a person's, such as 1.68 or 168cm")
}
