//! Finds a capture's points or sensors, and the marker set that is given for them.

use std::path::{Path, PathBuf};

use embercap_core::body::MarkerSet;
use embercap_core::{Error, InFile, Result, files};
use embercap_io::take::MARKER_SET;
use embercap_pipeline::input::find_points;

use super::DepthSensors;
use crate::{Labelling, Options};

/// What a marker capture reads.
pub enum MarkerInput {
    /// A file of points.
    Points(PathBuf),
    /// A capture folder of depth sensors.
    Sensors(PathBuf),
}

impl MarkerInput {
    /// Finds what `input` holds. Fails with a usage error if an option is for the other kind of
    /// input.
    pub fn find(input: &Path, options: &Options, is_sharded: bool) -> Result<Self> {
        std::fs::metadata(input).in_file(input)?;
        let points = if DepthSensors::find_infrared(input).is_some() {
            None
        } else {
            find_points(input)?
        };

        let Some(points) = points else {
            if options.capture.up.is_some()
                || options.scale.is_some()
                || options.labelling == Labelling::KeepLabels
            {
                return Err(Error::usage(
                    "`--up`, `--scale` and `--keep-labels` are for a file of points",
                ));
            }
            return Ok(Self::Sensors(input.to_owned()));
        };

        if is_sharded {
            return Err(Error::usage(
                "`--shard`, `--merge` and `--slurm` are for footage, not for a file of points",
            ));
        }
        if options.capture.has_footage_options() {
            return Err(Error::usage(
                "`--without`, `--sync`, `--offset` and `--rotate` are for footage, not for a file of points",
            ));
        }
        Ok(Self::Points(points))
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Points(path) | Self::Sensors(path) => path,
        }
    }

    /// Returns the folder in which files lie beside the input.
    pub fn folder(&self) -> &Path {
        match self {
            Self::Points(file) => file.parent().unwrap_or(file),
            Self::Sensors(folder) => folder,
        }
    }

    /// Returns its key among the inputs in a take's manifest.
    pub fn role(&self) -> &'static str {
        match self {
            Self::Points(_) => "points",
            Self::Sensors(_) => "folder",
        }
    }
}

/// Opens the set that `name` names, or else that of the first of some folders to have one.
pub fn open_given_set<'a>(
    name: Option<&Path>,
    folders: impl IntoIterator<Item = &'a Path>,
) -> Result<Option<MarkerSet>> {
    let path = match name {
        Some(name) => Some(name.to_owned()),
        None => folders
            .into_iter()
            .find_map(|folder| files::find(folder, &[MARKER_SET])),
    };
    path.map(MarkerSet::open).transpose()
}
