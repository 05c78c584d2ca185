//! The flags that several of the suit's commands take.

use std::path::PathBuf;

use crate::cli::context::Context;
use crate::settings::Settings;
use crate::suit::{SuitNetworks, SuitReader, SuitSettings};
use crate::{Alphabet, Result};

#[derive(clap::Args)]
pub struct CheckpointFlags {
    /// Use this checkpoint in place of the shipped one; one for each network
    #[arg(long, value_name = "FILE")]
    pub checkpoint: Vec<PathBuf>,
}

#[derive(clap::Args)]
pub struct ReaderFlags {
    #[command(flatten)]
    checkpoints: CheckpointFlags,
    /// The suit's layout.json or CID_list.txt
    #[arg(long, value_name = "FILE")]
    pub layout: Option<PathBuf>,
    /// The pipeline's settings, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl CheckpointFlags {
    pub fn to_networks(&self, context: &Context) -> SuitNetworks {
        let mut networks = SuitNetworks::default();
        networks.checkpoints = self.checkpoint.clone();
        networks.device = context.device;
        networks
    }
}

impl ReaderFlags {
    pub fn load_reader(&self, context: &Context) -> Result<SuitReader> {
        SuitReader::new(
            &self.checkpoints.to_networks(context),
            SuitSettings::read(self.config.as_deref())?,
        )
    }
}

pub fn parse_alphabet(text: &str) -> Result<Alphabet, String> {
    Alphabet::try_from(text.to_uppercase()).map_err(|error| error.to_string())
}
