//! The binary as users run it. One program holds these tests, so that they are linked once and keep
//! every core busy.

mod ablations;
mod bad_input;
mod body;
mod body_models;
mod calibration;
#[path = "../common/mod.rs"]
mod common;
mod convert;
mod custom_suit;
mod experiments;
mod fringe;
mod markers;
mod monocular;
mod multiview;
mod recordings;
mod resuming;
mod sharding;
mod stored_formats;
mod suit;
mod training;
