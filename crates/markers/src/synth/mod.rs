//! Synthetic scenes: a person in markers, as depth sensors see them.

pub(crate) mod capsule_body;
mod depth_sensor;
pub(crate) mod measurement;
pub(crate) mod placement;
mod scene;

use std::path::{Path, PathBuf};

use embercap_core::body::MarkerSet;
use embercap_core::{Observer, Result, Stage};
use embercap_synth::options::SceneOptions;
use embercap_synth::{SyntheticMethod, render_scene};

use self::scene::MarkerScene;
use crate::MarkersMethod;

/// The options of [`render`]. The default is 60 frames of `vicon53` from four sensors.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The options that all scenes share.
    pub scene: SceneOptions,
    /// `vicon53`, `cmu41`, or the file of a marker set.
    pub marker_set: PathBuf,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            scene: SceneOptions::new(60, 4, [720, 720]),
            marker_set: "vicon53".into(),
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

/// Renders a capture folder into `out`, with the true take in `truth/`.
pub fn render(out: impl AsRef<Path>, options: &Options, observer: &dyn Observer) -> Result<()> {
    render_scene::<MarkersMethod>(out.as_ref(), options, observer)
}

impl SyntheticMethod for MarkersMethod {
    const SCENE_SUMMARY: &str = "Markers, as depth sensors see them";

    type SceneOptions = Options;

    fn demo_scene() -> Options {
        let mut options = Options::default();
        options.scene.frames = 90;
        options.scene.motion = Some("jacks".into());
        options
    }

    fn write_scene(out: &Path, options: &Options, observer: &dyn Observer) -> Result<()> {
        let scene = MarkerScene::new(options.scene.clone(), MarkerSet::open(&options.marker_set)?)?;
        scene.write(
            out,
            &Stage::start(observer, "rendering", Some(options.scene.frames)),
        )
    }
}
