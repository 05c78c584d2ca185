//! Synthetic scenes: clothed people, with simulated pose detections and scans.

pub(crate) mod feet;
mod scanner;
mod scene;

use std::path::{Path, PathBuf};

use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::{Observer, Result};
use embercap_synth::options::SceneOptions;
use embercap_synth::{SyntheticMethod, render_scene};

use self::scene::MultiviewScene;
use crate::MultiviewMethod;

/// The options of [`render`]. The default is 60 frames of one person, from four cameras of 960×960
/// pixels.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods' scenes share. With `points_only`, no images are written.
    pub scene: SceneOptions,
    /// The number of people, who walk past each other.
    pub people: usize,
    /// The keypoints that are detected. The default, `body25`, comes with hands and a face.
    pub layout: KeypointLayout,
    /// A folder of MakeHuman's `.mhclo` outfits and shoes. Without one, the clothes are made up.
    pub clothes: Option<PathBuf>,
    /// Whether point clouds are written, and with them the true silhouettes and surfaces.
    pub clouds: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            scene: SceneOptions::new(60, 4, [960, 960]),
            people: 1,
            layout: KeypointLayout::Body25,
            clothes: None,
            clouds: true,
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

/// Renders a capture folder into `out`, with each person's true take in `truth/`.
pub fn render(out: impl AsRef<Path>, options: &Options, observer: &dyn Observer) -> Result<()> {
    render_scene::<MultiviewMethod>(out.as_ref(), options, observer)
}

impl SyntheticMethod for MultiviewMethod {
    const SCENE_SUMMARY: &str = "People in clothes, with their keypoints and point clouds";

    type SceneOptions = Options;

    fn demo_scene() -> Options {
        let mut scene = SceneOptions::new(45, 4, [720, 720]);
        scene.motion = Some("stretch".into());
        Options {
            scene,
            ..Options::default()
        }
    }

    fn write_scene(out: &Path, options: &Options, observer: &dyn Observer) -> Result<()> {
        MultiviewScene::new(options)?.write(out, observer)
    }
}
