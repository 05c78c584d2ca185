//! Marker capture: DeMoCap (Chatzitofis et al. 2021), and labelling with a body fit beyond it.

mod adoption;
mod alignment;
mod clumps;
mod examination;
mod new_set;
mod recording;
mod regression;
mod sensors;
mod settings;
mod solution;
mod solving;
mod take;
mod tracker;

pub use alignment::align_sensors;
pub use new_set::SetMaker;
pub use recording::Recording;
pub use regression::regress;
pub use sensors::{Sensors, Sightings, credit_sensors};
pub use settings::MarkerSettings;
pub use solution::{MarkerFrame, Solution};
pub use solving::{Solver, Stage};
pub use take::write_solution;
pub use tracker::{MarkerTracker, likeliest_set, outputs_of};
