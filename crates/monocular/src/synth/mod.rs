//! Synthetic scenes for monocular capture: one camera on someone in a skirt that swings.

mod dancer;
pub(crate) mod keypoint_windows;
mod room;
mod scene;
mod skirt;

use std::path::{Path, PathBuf};

use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::{Error, Observer, Result, Stage};
use embercap_synth::options::SceneOptions;
use embercap_synth::{SyntheticMethod, render_scene};

use self::scene::MonocularScene;
use crate::MonocularMethod;

const DEFAULT_MOTION: &str = "dance";

/// The options of a synthetic scene. The default is four seconds of a dance, at 540×960.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The options that all scenes share. It must have one camera.
    pub scene: SceneOptions,
    /// The layout of the simulated detector's keypoints. `body25` comes with a face.
    pub keypoint_layout: KeypointLayout,
    /// A folder of MakeHuman's `.mhclo` outfits and shoes; by default they are made up.
    pub clothes: Option<PathBuf>,
    /// The frame from which a board hides the actor for a second.
    pub hidden_from: Option<usize>,
}

impl Default for Options {
    fn default() -> Self {
        let mut scene = SceneOptions::new(120, 1, [540, 960]);
        scene.motion = Some(DEFAULT_MOTION.into());
        Self {
            scene,
            keypoint_layout: KeypointLayout::Body25,
            clothes: None,
            hidden_from: None,
        }
    }
}

impl AsRef<SceneOptions> for Options {
    fn as_ref(&self) -> &SceneOptions {
        &self.scene
    }
}

impl AsMut<SceneOptions> for Options {
    fn as_mut(&mut self) -> &mut SceneOptions {
        &mut self.scene
    }
}

/// Renders a capture folder into `out`: the video, its keypoints, a scan, the empty room, and the
/// true take in `truth/`.
pub fn render(out: impl AsRef<Path>, options: &Options, observer: &dyn Observer) -> Result<()> {
    render_scene::<MonocularMethod>(out.as_ref(), options, observer)
}

impl SyntheticMethod for MonocularMethod {
    const SCENE_SUMMARY: &str =
        "One camera on someone in a skirt that swings, with their scan and their keypoints";

    type SceneOptions = Options;

    fn demo_scene() -> Options {
        Options::default()
    }

    fn write_scene(out: &Path, options: &Options, observer: &dyn Observer) -> Result<()> {
        if options.scene.cameras != 1 || options.scene.points_only {
            return Err(Error::usage(
                "a monocular scene has one camera, and always has images",
            ));
        }
        let stage = Stage::start(observer, "rendering", Some(options.scene.frames));
        MonocularScene::new(options.clone())?.write(out, &stage)
    }
}
