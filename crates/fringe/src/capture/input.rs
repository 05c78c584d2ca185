//! Opens a capture folder, which holds phase images or scans.

use std::path::{Path, PathBuf};

use embercap_core::scene::Rig;
use embercap_core::{Error, Result, files};
use embercap_io::camera_matching::list_recordings;
use embercap_io::fringe::{FRINGE_TOML, read_fringe_setup};
use embercap_io::rig::{find_rig, read_rig};
use embercap_io::take::SCANS;
use embercap_pipeline::input::missing_file;
use embercap_pipeline::{FrameRate, RigFile};

use super::scan_files::{ScanFiles, find_scan_folders};
use super::source::ScanSource;
use super::station_set::StationSet;
use crate::Options;

/// An open capture folder.
pub struct FringeInput {
    pub source: Box<dyn ScanSource>,
    pub rate: FrameRate,
    pub rig_path: Option<PathBuf>,
    pub setup_path: Option<PathBuf>,
}

impl FringeInput {
    /// Opens the phase images in a `folder` or else its scans, which a take in `out` must not
    /// replace.
    pub fn open(folder: &Path, out: &Path, options: &Options) -> Result<Self> {
        if !folder.is_dir() {
            return Err(Error::at(
                folder,
                "is no folder of phase images or of scans",
            ));
        }
        let Options {
            capture, settings, ..
        } = options;
        let rig_path = capture.rig.clone().or_else(|| find_rig(folder));
        let setup_path = options
            .setup
            .clone()
            .or_else(|| files::find(folder, &[FRINGE_TOML]));

        let up = capture.up.unwrap_or_default();
        let mut rig = rig_path
            .as_deref()
            .map_or(Ok(Rig::new(Vec::new())), read_rig)?;
        for camera in &mut rig.cameras {
            up.import_camera(camera);
        }

        let has_phase_images = setup_path.is_some() && !list_recordings(folder)?.is_empty();
        let mut scan_folders = if has_phase_images {
            Vec::new()
        } else {
            find_scan_folders(folder)
        };
        if !scan_folders.is_empty() {
            ensure_scans_not_overwritten(&scan_folders, out)?;
            leave_out(&mut scan_folders, &capture.without, folder)?;
            let scans = ScanFiles::open(&scan_folders, &rig.cameras, up, &settings.scans)?;
            let rate = capture.frame_rate(rig.rate, || Ok(None))?;
            return Ok(Self {
                source: Box::new(scans),
                rate,
                rig_path,
                setup_path,
            });
        }

        let Some(setup_file) = &setup_path else {
            return Err(missing_file(
                folder,
                "fringe.toml, and no folders of PLY scans",
                "setup",
            ));
        };
        let setup = read_fringe_setup(setup_file)?;
        let rig = RigFile {
            rig,
            path: rig_path
                .clone()
                .ok_or_else(|| missing_file(folder, "rig.toml", "rig"))?,
        };
        let stations = StationSet::open(folder, &setup, setup_file, &rig, options)?;
        let rate = capture.frame_rate(rig.rig.rate, || stations.rate())?;
        Ok(Self {
            source: Box::new(stations),
            rate,
            rig_path,
            setup_path,
        })
    }
}

fn ensure_scans_not_overwritten(scan_folders: &[PathBuf], out: &Path) -> Result<()> {
    let Ok(kept_scans) = out.join(SCANS).canonicalize() else {
        return Ok(());
    };
    for folder in scan_folders {
        if folder
            .canonicalize()
            .is_ok_and(|folder| folder.starts_with(&kept_scans))
        {
            return Err(Error::at(
                folder,
                "would be overwritten by the take that is made from it",
            )
            .with_help("choose another `--out`"));
        }
    }
    Ok(())
}

/// Removes the `scan_folders` with some `names`. Fails if a name is that of no folder in the
/// `input`.
fn leave_out(scan_folders: &mut Vec<PathBuf>, names: &[String], input: &Path) -> Result<()> {
    for name in names {
        if !scan_folders
            .iter()
            .any(|folder| files::name(folder) == *name)
        {
            return Err(Error::at(
                input,
                format!("has no folder of scans \"{name}\", which `--without` names"),
            ));
        }
    }
    scan_folders.retain(|folder| !names.contains(&files::name(folder)));
    Ok(())
}
