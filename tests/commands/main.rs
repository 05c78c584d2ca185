//! The binary as users run it. One program holds these tests, so that they are linked once and keep every core busy.

mod ablations;
mod bad_input;
mod body;
mod body_models;
mod calibration;
mod capture;
#[path = "../common/mod.rs"]
mod common;
mod convert;
mod experiments;
mod fringe;
mod markers;
mod monocular;
mod multiview;
mod own_suit;
mod recordings;
mod resuming;
mod sharding;
mod stored_formats;
mod training;
