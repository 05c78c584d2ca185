//! `predict lift`: the network's joints for each frame of one camera's keypoints.

use std::path::Path;

use nalgebra::{Isometry3, Matrix3};
use serde_json::{Value, json};

use super::rounded;
use crate::base::statistics::median;
use crate::base::{Error, Result};
use crate::capture::multiview::Inputs;
use crate::nets::Trained;
use crate::nets::lift::{History, Lift};
use crate::scene::keypoints::{Detection, Layout};
use crate::scene::{ASSUMED_RATE, Camera, POSE_JOINTS};
use crate::solve::monocular::{Follower, pixels_per_metre};

#[derive(clap::Args, Default, PartialEq)]
pub struct KeypointFlags {
    /// For lift: the layout of the keypoints [default: as the data shows]
    #[arg(long, value_name = "LAYOUT", ignore_case = true)]
    keypoints: Option<Layout>,
    /// For lift: frames a second [default: 30]
    #[arg(long, value_name = "HZ", value_parser = crate::cli::rate)]
    rate: Option<f64>,
}

/// Keypoints tell nothing of their camera, so it is taken to look at where the person mostly is.
fn camera_for(person: &[&Detection]) -> Option<Camera> {
    /// Metres.
    const DISTANCE: f64 = 4.0;
    let focal = DISTANCE * median(person.iter().filter_map(|own| pixels_per_metre(own)).collect())?;
    let middle =
        |axis: usize| median(person.iter().flat_map(|own| own.points()).map(|own| own.1.pixel[axis]).collect());
    Some(Camera::new(
        "",
        Matrix3::new(focal, 0.0, middle(0)?, 0.0, focal, middle(1)?, 0.0, 0.0, 1.0),
        Isometry3::identity(),
    ))
}

impl KeypointFlags {
    pub fn predict(&self, network: &Trained<Lift>, file: &Path) -> Result<Value> {
        let (inputs, rate) = (
            Inputs::of_files(&[file.to_owned()], &[(None, 0)], file, self.keypoints)?,
            self.rate.unwrap_or(ASSUMED_RATE),
        );
        let person = Follower::through(&inputs.detections.concat(), rate);
        let camera = camera_for(&Vec::from_iter(person.iter().flatten()))
            .ok_or_else(|| Error::at(file, "the keypoints have no one in them"))?;
        let mut history = History::new(rate);
        let frame = |own: &Option<Detection>| {
            let lifted = network.lift(&history.push(&camera, own.as_ref()))?;
            Some(
                json!({ "joints": lifted.joints.map(|own| <[f64; 3]>::from(own).map(rounded)), "errors": lifted.errors.map(rounded) }),
            )
        };
        Ok(json!({ "joints": POSE_JOINTS, "frames": Vec::from_iter(person.iter().map(frame)) }))
    }
}
