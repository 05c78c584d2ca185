//! `synth markers`.

use std::path::PathBuf;

use crate::cli::synth::SceneFlags;
use crate::markers::MarkersMethod;
use crate::markers::synth::Options;

#[derive(clap::Args)]
pub struct MarkerSceneFlags {
    /// Depth sensors in the ring [default: 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// vicon53, cmu41, or the file of a marker set [default: vicon53]
    #[arg(long, value_name = "NAME|FILE")]
    marker_set: Option<PathBuf>,
    /// In place of images, write points.c3d with the points that the sensors would measure
    #[arg(long)]
    points_only: bool,
}

impl SceneFlags<MarkersMethod> for MarkerSceneFlags {
    const EXAMPLES: &[&str] = &["--out scene --marker-set cmu41 --points-only"];

    fn apply(&self, options: &mut Options) {
        if let Some(cameras) = self.cameras {
            options.scene.cameras = cameras.into();
        }
        if let Some(marker_set) = &self.marker_set {
            options.marker_set = marker_set.clone();
        }
        options.scene.points_only = self.points_only;
    }
}
