//! Synthetic data for structured light: stations, and their images of an actor or a calibration
//! board.

mod calibration;
mod projector;
mod scene;
mod stations;

use std::path::{Path, PathBuf};

use embercap_core::scene::Board;
use embercap_core::{Observer, Result};
use embercap_io::mhclo::read_garments;
use embercap_synth::options::SceneOptions;
use embercap_synth::{SyntheticMethod, render_scene};

use self::calibration::render_board;
use self::scene::FringeScene;
use crate::FringeMethod;

pub use self::stations::Framing;

/// The exercise in which the actor turns and reaches across their body.
const DEFAULT_MOTION: &str = "cross";
/// With three stations, the board then faces each of them, and each gap between them, three times.
const DEFAULT_BOARD_POSES: usize = 18;

/// The options of a synthetic scene. Start from the default and set what differs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The options that all scenes share. Its `cameras` count the stations.
    pub scene: SceneOptions,
    /// How much of the actor the stations see.
    pub framing: Framing,
    /// A folder of MakeHuman's `.mhclo` outfits and shoes; by default the clothes are made up.
    pub clothes: Option<PathBuf>,
    /// A board to film in place of the actor, to calibrate the stations. Each frame is one pose of
    /// it.
    pub board: Option<Board>,
}

impl Options {
    /// Returns the default options for a scene of a calibration `board`.
    pub fn for_board(board: Board) -> Self {
        let mut options = Self {
            board: Some(board),
            ..Self::default()
        };
        options.scene.frames = DEFAULT_BOARD_POSES;
        options
    }
}

impl Default for Options {
    fn default() -> Self {
        let mut scene = SceneOptions::new(40, 3, [640, 480]);
        scene.rate = 20.0;
        scene.motion = Some(DEFAULT_MOTION.into());
        Self {
            scene,
            framing: Framing::Whole,
            clothes: None,
            board: None,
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

/// Renders a capture folder into `out`, with its truth in `truth/`.
pub fn render(out: impl AsRef<Path>, options: &Options, observer: &dyn Observer) -> Result<()> {
    render_scene::<FringeMethod>(out.as_ref(), options, observer)
}

impl SyntheticMethod for FringeMethod {
    const SCENE_SUMMARY: &str =
        "Stations of structured light, on someone who turns and reaches across their body";
    const SENSOR_NAME: &str = "station";

    type SceneOptions = Options;

    fn demo_scene() -> Options {
        Options::default()
    }

    fn write_scene(out: &Path, options: &Options, observer: &dyn Observer) -> Result<()> {
        if let Some(board) = &options.board {
            return render_board(&options.scene, board, options.framing, out, observer);
        }
        let garments = options
            .clothes
            .as_deref()
            .map(read_garments)
            .transpose()?
            .unwrap_or_default();
        FringeScene::new(options.scene.clone(), &garments, options.framing)?.write(out, observer)
    }
}
