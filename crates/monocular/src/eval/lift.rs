//! The errors of `lift`'s joints, on synthetic keypoints of recorded motions.

use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::random::Random;
use embercap_core::scene::{LiftedPose, POSE_JOINTS, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Result, files};
use embercap_nn::Model;
use embercap_pipeline::eval::limbs::aligned_error;
use embercap_pipeline::eval::pose::PoseErrors;
use embercap_synth::poses::{PoseSampler, read_clips};

use crate::nets::lift::data::example;
use crate::nets::lift::{Lift, LiftModel};

/// Each of the `motions` is an action; without any, the built-in exercises are one.
pub fn evaluate(network: &Model<Lift>, motions: &[PathBuf], samples: usize, noise: f64, seed: u64) -> Result<Value> {
    let mut sources = Vec::from_iter(motions.chunks(1).map(|one| (files::stem(&one[0]), one)));
    sources.extend(motions.is_empty().then(|| ("exercises".to_owned(), motions)));
    let (each, mut actions, mut aligned) = (samples.div_ceil(sources.len()), Vec::new(), Mean::default());
    for (index, (name, motion)) in sources.into_iter().enumerate() {
        let (repertoire, mut errors) = (PoseSampler::from_clips(read_clips(motion)?), PoseErrors::default());
        let answer = |sample: usize| {
            let random = &mut Random::new("test window", &[seed, index as u64, sample as u64]);
            let (window, truth) = example(&repertoire, false, noise, random);
            Some([network.lift(&window)?, truth])
        };
        for [LiftedPose { joints, .. }, truth] in (0..each).into_par_iter().filter_map(answer).collect::<Vec<_>>() {
            (1..joints.len()).for_each(|own| errors.add_joint(own, 1000.0 * (joints[own] - truth.joints[own]).norm()));
            let pair = |own: usize| (POSE_JOINTS[own], Point::from(joints[own]), Point::from(truth.joints[own]));
            aligned_error((0..joints.len()).map(pair)).into_iter().for_each(|metres| aligned.add(1000.0 * metres));
        }
        actions.push((name, errors));
    }
    let mut figures = PoseErrors::report(&actions);
    (figures["windows"], figures["aligned_limb_error_mm"]) = (json!(each * actions.len()), json!(aligned.value()));
    Ok(figures)
}
