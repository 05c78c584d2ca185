//! The flags of `synth monocular`.

use std::path::PathBuf;

use crate::cli::synth::SceneFlags;
use crate::monocular::MonocularMethod;
use crate::monocular::synth::Options;
use crate::{Error, KeypointLayout, Result};

#[derive(clap::Args)]
pub struct MonocularSceneFlags {
    /// The detector's layout [default: body25, with a face]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<KeypointLayout>,
    /// A folder of MakeHuman's .mhclo outfits and shoes [default: made-up ones]
    #[arg(long, value_name = "DIR")]
    clothes: Option<PathBuf>,
    /// A board hides the actor for a second from this frame on
    #[arg(long, value_name = "FRAME")]
    hide_from: Option<u32>,
    /// The number of cameras, which must be 1
    #[arg(long, value_name = "N", default_value_t = 1, hide = true)]
    cameras: u8,
}

impl SceneFlags<MonocularMethod> for MonocularSceneFlags {
    const EXAMPLES: &[&str] = &["--out scene --hide-from 40"];

    fn apply(&self, options: &mut Options) {
        if let Some(layout) = self.keypoints {
            options.keypoint_layout = layout;
        }
        options.clothes = self.clothes.clone();
        options.hidden_from = self.hide_from.map(|frame| frame as usize);
    }

    fn validate(&self) -> Result<()> {
        if self.cameras != 1 {
            return Err(Error::usage(
                "`synth monocular` has one camera and one person",
            ));
        }
        Ok(())
    }
}
