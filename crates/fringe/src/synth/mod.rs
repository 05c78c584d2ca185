//! Synthetic data for structured light: stations, and their images of an actor or a calibration board.

mod calibration;
mod projector;
mod scene;
mod stations;

pub use calibration::render_fringe_board;
pub use scene::FringeScene;
pub use stations::Framing;
