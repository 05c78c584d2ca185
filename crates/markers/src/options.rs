//! The options of a marker capture.

use std::path::PathBuf;

use embercap_core::{Error, Result};
use embercap_pipeline::CaptureOptions;

use crate::MarkerSettings;

/// The options of [`capture`](crate::capture()). Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods share.
    pub capture: CaptureOptions,
    /// What a settings file holds.
    pub settings: MarkerSettings,
    /// `vicon53`, `cmu41`, or the file of a marker set. By default it is the `marker-set.toml`
    /// beside the actor or the input, or else the one of the network's sets that fits best.
    pub marker_set: Option<PathBuf>,
    /// A factor for the lengths in a file of points that states a wrong unit.
    pub scale: Option<f64>,
    /// Where the labels come from.
    pub labelling: Labelling,
    /// A take, or an `actor.safetensors`, whose actor model is reused. By default one is learnt.
    pub actor: Option<PathBuf>,
    /// Turns on [`MarkerSettings::independent_frames`], and looks for no offsets between the
    /// sensors either.
    pub independent_frames: bool,
}

/// Where a capture's labels come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Labelling {
    /// `marker-label` votes, and a fitted body corrects it.
    #[default]
    NetworkAndBody,
    /// The file's labels are trusted. Only gaps are filled, and the body is fitted.
    KeepLabels,
    /// `marker-pose` alone gives the markers and the joints, as in DeMoCap.
    NetworkOnly,
}

impl Options {
    /// Fails with a usage error if options do not go together, as far as that shows without the
    /// input.
    pub fn validate(&self) -> Result<()> {
        if self.labelling == Labelling::NetworkOnly && self.actor.is_some() {
            return Err(Error::usage("`--network-only` takes no `--actor`"));
        }
        if self.capture.merge_shards {
            self.validate_for_shards()?;
        }
        Ok(())
    }

    pub(crate) fn validate_for_shards(&self) -> Result<()> {
        if self.capture.cameras.sync.estimate {
            return Err(Error::usage(
                "the sensors' offsets show only in the whole take, so shards need `--offset` in place of `--sync`",
            ));
        }
        Ok(())
    }

    pub(crate) fn has_independent_frames(&self) -> bool {
        self.independent_frames || self.settings.independent_frames
    }
}

impl AsRef<CaptureOptions> for Options {
    fn as_ref(&self) -> &CaptureOptions {
        &self.capture
    }
}
