//! What the commands for markers share.

use std::path::{Path, PathBuf};

use super::context::Context;
use crate::base::{Result, files};
use crate::body::MarkerSet;
use crate::capture::markers::{Recording, likeliest_set, outputs_of};
use crate::formats::axes::Up;
use crate::formats::take::MARKER_SET;
use crate::formats::tracks::TrackReader;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::{Checkpoint, Network, Roster, Trained};

#[derive(clap::Args, Default)]
pub struct MarkerOptions {
    /// For markers: vicon53, cmu41, or the file of a marker set [default: marker-set.toml beside the
    /// points, or the one of the network's that fits best]
    #[arg(long, value_name = "NAME|FILE")]
    pub marker_set: Option<PathBuf>,
    /// For markers: multiply the lengths in a file of points, if it states a wrong unit
    #[arg(long, value_name = "FACTOR", value_parser = super::positive)]
    pub scale: Option<f64>,
}

impl MarkerOptions {
    pub fn is_used(&self) -> bool {
        self.marker_set.is_some() || self.scale.is_some()
    }

    pub fn read(&self, path: &Path, up: Option<Up>, rate: Option<f64>, limit: usize) -> Result<Recording> {
        Recording::read(path, TrackReader::open(path, up.unwrap_or_default(), rate)?, limit, self.scale.unwrap_or(1.0))
    }

    /// The set that was given, or else that of the first of some folders to have one.
    pub fn stated_set<'a>(&self, folders: impl IntoIterator<Item = &'a Path>) -> Result<Option<MarkerSet>> {
        let beside = || folders.into_iter().find_map(|folder| files::find(folder, &[MARKER_SET]));
        self.marker_set.clone().or_else(beside).map(MarkerSet::open).transpose()
    }
}

/// A marker network for one set, with the outputs of its markers.
pub fn load<N: Network>(
    checkpoint: &Checkpoint,
    roster: fn(&N) -> &Roster,
    set: &MarkerSet,
    context: &Context,
) -> Result<(Trained<N>, Vec<usize>)> {
    let network = checkpoint.load::<N>(context.device)?;
    outputs_of::<N>(roster(&network.architecture), set, checkpoint).map(|outputs| (network, outputs))
}

/// Which of a `roster`'s sets some points are of, in the opinion of a checkpoint of `marker-label`.
pub fn guess_set(
    roster: &Roster,
    labeller: &Checkpoint,
    recording: &Recording,
    context: &Context,
) -> Result<MarkerSet> {
    let likeliest = match &roster.sets[..] {
        [only] => return Ok(only.clone()),
        _ => likeliest_set(&labeller.load::<MarkerLabel>(context.device)?, &recording.clouds),
    };
    context.note(format!("taking the markers for {}; `--marker-set` names another set", likeliest.name));
    Ok(likeliest)
}
