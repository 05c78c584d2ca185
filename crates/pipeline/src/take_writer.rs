//! The steps on a take's folder that all methods share, before and after they write their own
//! files.

use std::path::Path;

use embercap_core::scene::TakeManifest;
use embercap_core::{Error, Observer, Result, files};
use embercap_io::export::ExportFormat;
use embercap_io::take::{ACTOR, CAMERAS, POINTS, TAKE_JSON, write_take};

use crate::Take;
use crate::camera_log::CameraLog;
use crate::report::take::write_report;

/// Fails if a take in `out` would replace `input`. Beside its points and what is derived from
/// them, the take replaces the files with `other_names`.
pub fn ensure_input_not_overwritten(input: &Path, out: &Path, other_names: &[&str]) -> Result<()> {
    let Ok(canonical_input) = input.canonicalize() else {
        return Ok(());
    };

    let mut written = ExportFormat::derived_files(out);
    written.push(out.join(POINTS));
    written.extend(other_names.iter().map(|name| out.join(name)));
    if written.iter().any(|path| {
        path.canonicalize()
            .is_ok_and(|path| path == canonical_input)
    }) {
        return Err(Error::at(
            input,
            "would be overwritten by the take that is made from it",
        )
        .with_help("choose another `--out`"));
    }
    Ok(())
}

/// Whether a folder has a take's manifest.
pub fn holds_take(folder: &Path) -> bool {
    folder.join(TAKE_JSON).exists()
}

/// Removes what a take derived from its points, and the files with `other_names`.
pub fn remove_derived_files(folder: &Path, other_names: &[&str]) -> Result<()> {
    for path in ExportFormat::derived_files(folder) {
        files::remove_if_present(&path)?;
    }
    for name in other_names {
        files::remove_if_present(&folder.join(name))?;
    }
    Ok(())
}

/// Removes what an earlier take in a folder would leave behind in a new one.
pub fn remove_earlier_take(folder: &Path) -> Result<()> {
    if holds_take(folder) {
        remove_derived_files(folder, &[CAMERAS, POINTS, ACTOR, TAKE_JSON])?;
    }
    Ok(())
}

/// Writes a take's manifest and report and, unless the work is cancelled, the `exports`.
pub fn finish_take(
    folder: &Path,
    manifest: TakeManifest,
    log: &CameraLog,
    exports: &[ExportFormat],
    observer: &dyn Observer,
) -> Result<Take> {
    let _span = tracing::info_span!("report and exports");
    write_take(folder, &manifest)?;
    write_report(folder, &manifest, log)?;
    for export in exports {
        if !observer.is_cancelled() {
            export.add_to_take(folder, &manifest)?;
        }
    }
    Ok(Take::new(folder, manifest))
}
