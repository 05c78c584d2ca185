//! Defines, trains, saves, loads and evaluates networks.
//!
//! A [`Network`] describes an architecture: how to build its Burn module, and the loss of a batch.
//! A [`Model`] is a network with weights. A [`Trainer`] fits a model to a [`Dataset`], and can be
//! stopped and resumed. `examples/train_own_network.rs` shows all four.
//!
//! A network that also has a [`Recipe`], which is its presets and its data, can be trained from
//! settings files by [`train()`], as `embercap train` does.

mod checkpoint;
pub mod convnet;
mod dataset;
mod device;
pub mod direct;
pub mod engine;
mod initialiser;
#[cfg(feature = "tch")]
mod libtorch;
mod model;
mod network;
pub mod ops;
mod recipe;
pub mod stages;
mod train;

pub use burn;

pub use self::checkpoint::Checkpoint;
pub use self::dataset::{Dataset, Split, hold_out};
pub use self::device::DeviceId;
pub use self::engine::Engine;
pub use self::initialiser::Initialiser;
pub use self::model::{Metrics, Model};
pub use self::network::{Illustration, Loss, Mode, Network, Predict, RawForward};
pub use self::recipe::{NetworkEntry, Preset, Recipe, RunConfig, RunOptions, entry, train};
pub use self::train::{OptimiserKind, RunFolder, RunSummary, Schedule, TrainOptions, TrainedRun, Trainer, Validation};
