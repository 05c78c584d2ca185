//! Defines, trains, saves, loads and evaluates networks.
//!
//! A [`Network`] describes an architecture: how to build its Burn module, and the loss of a batch.
//! A [`Model`] is a network with weights. A [`Trainer`] fits a model to a [`Dataset`], and can be
//! stopped and resumed. `examples/train_own_network.rs` shows all four.
//!
//! A network that also has a [`Recipe`], which is its presets and its data, can be trained from
//! settings files by [`train()`], as `embercap train` does.
//!
//! The hidden modules `convnet`, `direct` and `stages`, and all other hidden items, serve the
//! built-in networks. They are no part of the promised API.

#![warn(missing_docs)]

mod checkpoint;
#[doc(hidden)]
pub mod convnet;
mod convolution;
mod dataset;
mod device;
#[doc(hidden)]
pub mod direct;
pub mod engine;
mod initialiser;
#[cfg(feature = "tch")]
mod libtorch;
mod model;
mod network;
pub mod ops;
mod recipe;
#[doc(hidden)]
pub mod stages;
#[cfg(test)]
mod toy;
mod train;

pub use burn;
pub use embercap_core::random::Random;

pub use self::checkpoint::Checkpoint;
pub use self::convolution::Convolution;
pub use self::dataset::{Dataset, Split, hold_out};
pub use self::device::DeviceId;
pub use self::engine::Engine;
pub use self::initialiser::Initialiser;
pub use self::model::{Metrics, Model};
pub use self::network::{Illustration, Loss, Mode, Network, Predict, RawForward};
pub use self::recipe::{NetworkEntry, Preset, Recipe, RunConfig, RunOptions, entry, train};
pub use self::train::{
    OptimiserKind, RunFolder, RunSummary, Schedule, TrainOptions, TrainedRun, Trainer, Validation,
};
