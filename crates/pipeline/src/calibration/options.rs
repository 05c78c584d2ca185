//! The options of a calibration.

use std::path::PathBuf;

use embercap_core::scene::Board;
use embercap_solve::calibration::LensModel;

use crate::SyncOptions;

/// Where a board that lies on the ground is seen. It gives the world its origin and its up axis.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Floor {
    /// In this folder, which has pictures from some of the cameras.
    Folder(PathBuf),
    /// In this frame of the recordings, counted from 0.
    Frame(usize),
}

/// The options of a calibration. Start from [`Options::new`] and set what differs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The board that was recorded.
    pub board: Board,
    /// The model of the cameras' lenses.
    pub lens: LensModel,
    /// A calibration whose lenses are kept, so that only the poses are found.
    pub intrinsics: Option<PathBuf>,
    /// Finds no poses, for cameras that were recorded one by one.
    pub lenses_only: bool,
    /// Where the board lies on the ground; by default in the input's `floor/`, if there is one.
    pub floor: Option<Floor>,
    /// A `fringe.toml` whose projectors are calibrated too; by default the input's, if there is
    /// one. The input then has a folder for each pose of the board.
    pub setup: Option<PathBuf>,
    /// Looks at one frame in so many.
    pub frame_step: usize,
    /// How cameras that share no trigger are brought into step.
    pub sync: SyncOptions,
}

impl Options {
    /// Returns the default options for recordings of a `board`.
    pub fn new(board: Board) -> Self {
        Self {
            board,
            lens: LensModel::default(),
            intrinsics: None,
            lenses_only: false,
            floor: None,
            setup: None,
            frame_step: 1,
            sync: SyncOptions::default(),
        }
    }
}
