//! Synthetic suits: scenes to capture, swatches to train on, and cloth to print.

mod actor;
mod cloth;
mod corner_measurement;
mod drape;
mod glyph;
mod handwriting;
pub(crate) mod lettering;
mod pattern;
mod scene;
mod subdivision;
mod suit;
pub(crate) mod swatch;

use std::path::Path;

use embercap_core::{Observer, Result, Stage};
use embercap_synth::options::SceneOptions;
use embercap_synth::{SyntheticMethod, render_scene};

use self::scene::SuitScene;
use crate::SuitMethod;

pub use self::pattern::{ClothPattern, sewing_pattern, sheet};

/// The options of a synthetic scene. The default is 4 frames from 16 cameras of 4000×2160 pixels.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// What the scene shows, and how it is recorded.
    pub scene: SceneOptions,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            scene: SceneOptions::new(4, 16, [4000, 2160]),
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

/// Renders an actor in the suit into the capture folder `out`, with the true take in `truth/`.
pub fn render(out: impl AsRef<Path>, options: &Options, observer: &dyn Observer) -> Result<()> {
    render_scene::<SuitMethod>(out.as_ref(), options, observer)
}

impl SyntheticMethod for SuitMethod {
    const SCENE_SUMMARY: &str = "An actor in the coded suit";

    type SceneOptions = Options;

    fn demo_scene() -> Options {
        // The cameras are upright: the suit is as large as in 4000×2160, with less room around it.
        let mut scene = SceneOptions::new(4, 12, [1500, 2160]);
        scene.rate = 4.0;
        scene.motion = Some("stretch".into());
        Options { scene }
    }

    fn write_scene(out: &Path, Options { scene }: &Options, observer: &dyn Observer) -> Result<()> {
        let stage = Stage::start(observer, "rendering", Some(scene.frames * scene.cameras));
        SuitScene::new(scene.clone())?.write(out, &stage)
    }
}
