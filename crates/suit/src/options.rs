//! The options of a suit capture.

use std::path::{Path, PathBuf};

use embercap_core::files;
use embercap_pipeline::CaptureOptions;

use crate::{SuitNetworks, SuitSettings};

/// The name of the layout's file in a capture folder and in a take.
pub const LAYOUT_JSON: &str = "layout.json";

/// The options of [`capture`](crate::capture()). Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods share.
    pub capture: CaptureOptions,
    /// The thresholds, and how the body is fitted.
    pub settings: SuitSettings,
    /// The suit's `layout.json` or `CID_list.txt`; by default the one in the capture folder.
    pub layout: Option<PathBuf>,
    /// A take or an `actor.safetensors` whose actor model is reused; by default one is learnt.
    pub actor: Option<PathBuf>,
    /// Whether the frames are unrelated poses. Then nothing is smoothed or filled through time, and
    /// no offsets between the cameras are looked for.
    pub independent_frames: bool,
}

impl Options {
    pub(crate) fn networks(&self) -> SuitNetworks {
        SuitNetworks {
            checkpoints: self.capture.checkpoints.clone(),
            device: self.capture.device,
        }
    }
}

impl AsRef<CaptureOptions> for Options {
    fn as_ref(&self) -> &CaptureOptions {
        &self.capture
    }
}

/// Returns the `layout.json` or `CID_list.txt` in a folder, if it has one.
pub fn find_layout(folder: &Path) -> Option<PathBuf> {
    files::find(folder, &[LAYOUT_JSON, "CID_list.txt"])
}
