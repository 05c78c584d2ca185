//! `synth fringe`.

use std::path::PathBuf;

use crate::calibration::Board;
use crate::cli::calibrate::parse_board;
use crate::cli::synth::SceneFlags;
use crate::fringe::FringeMethod;
use crate::fringe::synth::{Framing, Options};

#[derive(clap::Args)]
pub struct FringeSceneFlags {
    /// The number of stations about the stage [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=12))]
    stations: Option<u8>,
    /// The stations see the actor from the waist up, as the paper's do
    #[arg(long)]
    waist_up: bool,
    /// A folder of MakeHuman's .mhclo outfits and shoes [default: made-up ones]
    #[arg(long, value_name = "DIR")]
    clothes: Option<PathBuf>,
    /// Film this board, as for `calibrate`, to calibrate the stations; --frames then counts its
    /// poses, by default 18
    #[arg(long, value_name = "SPEC", value_parser = parse_board)]
    board: Option<Board>,
}

impl SceneFlags<FringeMethod> for FringeSceneFlags {
    const EXAMPLES: &[&str] = &["--out scene --frames 20 --waist-up"];

    fn apply(&self, options: &mut Options) {
        if let Some(board) = self.board {
            *options = Options::for_board(board);
        }
        if let Some(stations) = self.stations {
            options.scene.cameras = stations.into();
        }
        if self.waist_up {
            options.framing = Framing::WaistUp;
        }
        options.clothes = self.clothes.clone();
    }
}
