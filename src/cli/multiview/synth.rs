//! `synth multiview`.

use std::path::PathBuf;

use crate::KeypointLayout;
use crate::cli::synth::SceneFlags;
use crate::multiview::MultiviewMethod;
use crate::multiview::synth::Options;

#[derive(clap::Args)]
pub struct MultiviewSceneFlags {
    /// Cameras in the ring [default: 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..100))]
    cameras: Option<u8>,
    /// So many people, who walk past each other [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=8))]
    people: Option<u8>,
    /// The detector's layout [default: body25, with hands and a face]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<KeypointLayout>,
    /// A folder of MakeHuman's .mhclo outfits and shoes [default: made-up ones]
    #[arg(long, value_name = "DIR")]
    clothes: Option<PathBuf>,
    /// Write no images, just the keypoints and the clouds
    #[arg(long)]
    points_only: bool,
    /// Write no point clouds, and no true silhouettes or surfaces
    #[arg(long)]
    no_clouds: bool,
}

impl SceneFlags<MultiviewMethod> for MultiviewSceneFlags {
    const EXAMPLES: &[&str] = &["--out scene --people 2"];

    fn apply(&self, options: &mut Options) {
        if let Some(cameras) = self.cameras {
            options.scene.cameras = cameras.into();
        }
        if let Some(people) = self.people {
            options.people = people.into();
        }
        if let Some(layout) = self.keypoints {
            options.layout = layout;
        }
        options.clothes = self.clothes.clone();
        options.scene.points_only = self.points_only;
        options.clouds = !self.no_clouds;
    }
}
