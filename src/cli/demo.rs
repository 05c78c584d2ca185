//! `demo METHOD`.

use std::path::Path;

use embercap_core::Result;
use embercap_core::settings::Settings;
use embercap_pipeline::{CaptureMethod, CaptureOptions, Take, capture};
use embercap_synth::SyntheticMethod;

use super::context::Context;

/// Renders a method's demo into the folder `scene`, and captures it into the folder `take`.
pub fn render_and_capture<M: CaptureMethod + SyntheticMethod>(
    scene: &Path,
    take: &Path,
    context: &Context,
) -> Result<Vec<Take>> {
    let scene_options = M::demo_scene();
    let common = scene_options.as_ref();
    context.note(format!("rendering {} frames from {} {}(s)", common.frames, common.cameras, M::SENSOR_NAME));
    M::write_scene(scene, &scene_options, context)?;

    context.note("capturing them");
    let mut capture_options = CaptureOptions::default();
    capture_options.device = context.device;
    capture_options.overwrite = true;
    capture::<M>(scene, take, &M::options(capture_options, M::Settings::read(None)?), context)
}
