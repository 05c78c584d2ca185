//! The trait of a capture method that has synthetic scenes.

use std::path::Path;

use embercap_core::{Observer, Result, output};

use crate::options::SceneOptions;

/// A capture method whose input can be rendered, with its truth.
pub trait SyntheticMethod {
    /// One line on what a scene shows, for `--help`.
    const SCENE_SUMMARY: &str;
    /// What the scene's `cameras` count.
    const SENSOR_NAME: &str = "camera";

    /// The options of its scenes, which hold the common ones. The default is a scene of the usual
    /// size.
    type SceneOptions: Default + AsRef<SceneOptions> + AsMut<SceneOptions>;

    /// Returns the options of the short scene that `embercap demo` captures.
    fn demo_scene() -> Self::SceneOptions;

    /// Writes a capture folder, with the true take in `truth/`.
    fn write_scene(out: &Path, options: &Self::SceneOptions, observer: &dyn Observer)
    -> Result<()>;
}

/// Renders a scene into the folder `out`, which must be empty unless the options say to overwrite
/// it.
pub fn render_scene<M: SyntheticMethod>(
    out: &Path,
    options: &M::SceneOptions,
    observer: &dyn Observer,
) -> Result<()> {
    output::check_folder(out, options.as_ref().overwrite)?;
    M::write_scene(out, options, observer)
}
