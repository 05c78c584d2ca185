//! What every method does to its take's folder, before and after it writes its own files.

use std::path::Path;

use crate::base::{Error, Result, files};
use crate::capture::camera_log::CameraLog;
use crate::cli::context::Context;
use crate::cli::interrupt;
use crate::formats::export::Export;
use crate::formats::take::{ACCOUNT, ACTOR, CAMERAS, POINTS, write_take};
use crate::report::take::write_report;
use crate::scene::Take;

/// `others` are the names that the take removes or replaces beside its points and what comes of them.
pub fn check_survives(input: &Path, out: &Path, others: &[&str]) -> Result<()> {
    let mut written =
        Export::derived_files(out).into_iter().chain(others.iter().chain(&[POINTS]).map(|name| out.join(name)));
    if written.any(|path| path.canonicalize().is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path))) {
        return Err(Error::at(input, "would be overwritten by the take that is made from it")
            .with_help("choose another `--out`"));
    }
    Ok(())
}

pub fn holds_take(folder: &Path) -> bool {
    folder.join(ACCOUNT).exists()
}

/// Removes what a take in a `folder` made of its points, and the files that `others` name.
pub fn remove_derived(folder: &Path, others: &[&str]) -> Result<()> {
    let others = others.iter().map(|name| folder.join(name));
    Export::derived_files(folder).into_iter().chain(others).try_for_each(|path| files::remove_if_present(&path))
}

/// Removes what an earlier take in a `folder` would leave behind in a new one.
pub fn clear(folder: &Path) -> Result<()> {
    if holds_take(folder) { remove_derived(folder, &[CAMERAS, POINTS, ACTOR, ACCOUNT]) } else { Ok(()) }
}

/// Writes a take's account, tells the user its `warnings`, and adds the report and, unless interrupted, the `exports`.
pub fn finish(
    folder: &Path,
    take: &Take,
    log: &CameraLog,
    warnings: &[String],
    exports: &[Export],
    context: &Context,
) -> Result<()> {
    write_take(folder, take)?;
    context.warn_of_each(warnings);
    write_report(folder, take, log)?;
    exports.iter().filter(|_| !interrupt::is_requested()).try_for_each(|export| export.add_to(folder, take))
}
