//! The options that `predict`, `eval` and `capture` share.

use std::path::{Path, PathBuf};

use super::context::Context;
use crate::base::settings::Settings;
use crate::base::{Result, files};
use crate::capture::suit::{SuitNetworks, SuitReader, SuitSettings};
use crate::nets::{Checkpoint, Network, Trained};

#[derive(clap::Args, Default)]
pub struct PipelineOptions {
    /// Use this checkpoint in place of the shipped one; for `suit`, one for each network
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Vec<PathBuf>,
    /// The suit's layout.json or CID_list.txt
    #[arg(long, value_name = "FILE")]
    pub layout: Option<PathBuf>,
    /// The pipeline's settings, in TOML
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

impl PipelineOptions {
    pub fn network<N: Network>(&self, context: &Context) -> Result<Trained<N>> {
        self.checkpoint_of::<N>()?.load(context.device)
    }

    pub fn misuse_for_one_network(&self) -> Option<&'static str> {
        (self.checkpoint.len() > 1 || self.layout.is_some() || self.config.is_some())
            .then_some("one network takes one `--checkpoint`, and no `--layout` or `--config`")
    }

    pub fn checkpoint_of<N: Network>(&self) -> Result<Checkpoint> {
        Checkpoint::or_shipped::<N>(self.checkpoint.first().map(PathBuf::as_path))
    }

    pub fn reader(&self, context: &Context) -> Result<SuitReader> {
        self.reader_with(self.settings()?, context)
    }

    pub fn reader_with(&self, settings: SuitSettings, context: &Context) -> Result<SuitReader> {
        SuitReader::new(&SuitNetworks { checkpoints: self.checkpoint.clone(), device: context.device }, settings)
    }

    pub fn has_checkpoints(&self) -> bool {
        !self.checkpoint.is_empty()
    }

    pub fn settings(&self) -> Result<SuitSettings> {
        SuitSettings::read(self.config.as_deref())
    }

    /// The layout that was given, or else that of a capture folder.
    pub fn layout_for(&self, folder: &Path) -> Option<PathBuf> {
        self.layout.clone().or_else(|| files::find(folder, &["layout.json", "CID_list.txt"]))
    }
}
