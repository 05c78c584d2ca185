//! Synthetic data for structured light: stations, and their images of an actor or a calibration board.

mod beam;
mod calibration;
mod hall;
mod shoot;

pub use calibration::shoot_board;
pub use hall::Framing;
pub use shoot::FringeShoot;
pub(super) use shoot::remove_frames;
