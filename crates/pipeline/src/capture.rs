//! The trait of a capture method, and the steps around it that all methods share.

use std::path::Path;

use embercap_core::scene::Method;
use embercap_core::settings::Settings;
use embercap_core::{Error, Observer, Result};

use crate::sharding::{ShardOutcome, ShardRequest};
use crate::{CaptureOptions, OutputFolder, Take};

/// A way from camera data to takes. Only the built-in methods implement it, since each needs a
/// [`Method`] of its own.
pub trait CaptureMethod {
    /// The method that a take's manifest names.
    const METHOD: Method;
    /// One line on what the method takes, for `--help`.
    const SUMMARY: &str;

    /// What its settings file holds.
    type Settings: Settings;
    /// Its options, which hold the common ones and its settings.
    type Options: AsRef<CaptureOptions>;

    /// Returns its default options, but for the common ones and the settings.
    fn options(capture: CaptureOptions, settings: Self::Settings) -> Self::Options;

    /// The pipeline: writes a take for each person. It calls [`OutputFolder::mark_unfinished`]
    /// before it writes anything.
    fn run(
        input: &Path,
        out: &OutputFolder,
        options: &Self::Options,
        observer: &dyn Observer,
    ) -> Result<Vec<Take>>;

    /// Serves a request for shards, if the method's frames can be measured apart.
    fn run_shards(
        _input: &Path,
        _out: &OutputFolder,
        _request: ShardRequest,
        _options: &Self::Options,
        _observer: &dyn Observer,
    ) -> Result<ShardOutcome> {
        Err(Error::usage(format!(
            "`{}` has no shards: each frame starts from the one before",
            Self::METHOD
        )))
    }
}

/// Captures `input` into the folder `out`, and returns a take for each person.
///
/// The folder must be empty unless the options say to resume or to overwrite. A capture that is
/// to be resumed and has finished stays as it is.
pub fn capture<M: CaptureMethod>(
    input: &Path,
    out: &Path,
    options: &M::Options,
    observer: &dyn Observer,
) -> Result<Vec<Take>> {
    let common = options.as_ref();
    let folder = OutputFolder::new(M::METHOD, input, out)?;
    if let Some(finished) = folder.prepare(common, common.merge_shards, observer)? {
        return Ok(finished);
    }

    let takes = M::run(input, &folder, options, observer)?;
    if observer.is_cancelled() {
        return Err(Error::cancelled("the capture was interrupted")
            .in_file(out)
            .with_help("`--resume` carries on"));
    }

    folder.mark_finished()?;
    if common.merge_shards {
        folder.remove_shards()?;
    }
    Ok(takes)
}

/// Measures one shard of a capture, or lists those that are left. Several processes may do so at
/// once. [`capture`] with [`CaptureOptions::merge_shards`] then makes the take.
pub fn capture_shards<M: CaptureMethod>(
    input: &Path,
    out: &Path,
    request: ShardRequest,
    options: &M::Options,
    observer: &dyn Observer,
) -> Result<ShardOutcome> {
    let common = options.as_ref();
    let folder = OutputFolder::new(M::METHOD, input, out)?;
    if !common.overwrite && folder.prepare(common, true, observer)?.is_some() {
        return Ok(ShardOutcome::TakeIsFinished);
    }
    M::run_shards(input, &folder, request, options, observer)
}
