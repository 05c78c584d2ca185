//! The options of a capture with structured light.

use std::path::PathBuf;

use embercap_pipeline::CaptureOptions;

use crate::FringeSettings;

/// The options of [`capture`](crate::capture()). Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods share. To leave out a projector or one of its two cameras is to
    /// leave out the station.
    pub capture: CaptureOptions,
    /// The settings of each stage.
    pub settings: FringeSettings,
    /// The file with the stations and their patterns; by default `fringe.toml` in the input.
    pub setup: Option<PathBuf>,
    /// A take, or its `actor.safetensors`, whose template is reused; by default one is built.
    pub actor: Option<PathBuf>,
    /// Writes each camera's scan of each frame into the take's `scans/`, as a PLY mesh.
    pub keep_scans: bool,
}

impl AsRef<CaptureOptions> for Options {
    fn as_ref(&self) -> &CaptureOptions {
        &self.capture
    }
}
