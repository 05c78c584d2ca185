//! `synth suit`.

use std::path::PathBuf;

use crate::cli::synth::SceneFlags;
use crate::suit::SuitMethod;
use crate::suit::synth::Options;

#[derive(clap::Args)]
pub struct SuitSceneFlags {
    /// Cameras in the ring [default: 16]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// Print the codes in this TTF or OTF font [default: handwritten]
    #[arg(long, value_name = "FILE")]
    font: Option<PathBuf>,
    /// In place of images, write points.c3d with the points that the cameras would measure
    #[arg(long)]
    points_only: bool,
}

impl SceneFlags<SuitMethod> for SuitSceneFlags {
    const EXAMPLES: &[&str] = &["--out scene --frames 2 --seed 7"];

    fn apply(&self, options: &mut Options) {
        if let Some(cameras) = self.cameras {
            options.scene.cameras = cameras.into();
        }
        options.scene.font = self.font.clone();
        options.scene.points_only = self.points_only;
    }
}
