//! The stages of marker capture: DeMoCap (Chatzitofis et al. 2021), and labelling with a body fit
//! beyond it.

mod actor_calibration;
mod body_fit;
mod clusters;
mod displaced_markers;
mod input;
mod labelling;
mod networks;
mod recording;
mod regression;
mod sensors;
mod set_matching;
mod solution;
mod validation;
mod writing;

pub use self::body_fit::BodyFit;
pub use self::input::{MarkerInput, open_given_set};
pub use self::labelling::label_and_fit;
pub use self::networks::MarkerNetworks;
pub use self::recording::Recording;
pub use self::sensors::{DepthSensors, SensorDetections};
pub use self::set_matching::guess_set;
pub use self::solution::MarkerSolution;
pub use self::validation::validate_height;
pub use self::writing::SolvedCapture;
