//! The errors of `lift`'s joints, on synthetic keypoints of recorded motions.

use std::path::PathBuf;

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::random::Random;
use embercap_core::scene::{LiftedPose, POSE_JOINTS, Point};
use embercap_core::statistics::Mean;
use embercap_core::{Observer, Result, files};
use embercap_nn::Model;
use embercap_pipeline::eval::PoseMetrics;
use embercap_pipeline::eval::limbs::aligned_error;
use embercap_pipeline::eval::pose::PoseErrors;
use embercap_pipeline::report::join_paths;
use embercap_synth::poses::{PoseSampler, read_clips};

use crate::nets::Lift;
use crate::nets::lift::data::{draw_window, find_motions};
use crate::nets::lift::lift_window;

/// What [`evaluate_lift`] scores on.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LiftOptions {
    /// BVH or AMC files, or folders of them. Each file is an action; without any, the built-in
    /// exercises are one.
    pub motions: Vec<PathBuf>,
    /// The number of windows of keypoints, which is rounded up to the same for each action.
    pub samples: usize,
    /// Seeds the bodies, the cameras and the detector.
    pub seed: u64,
    /// Whether the keypoints have no noise, gaps or swapped sides.
    pub clean: bool,
}

impl Default for LiftOptions {
    fn default() -> Self {
        Self {
            motions: Vec::new(),
            samples: 2000,
            seed: 1,
            clean: false,
        }
    }
}

/// The errors of `lift`'s joints.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LiftScores {
    /// What was scored on, in words.
    pub data: String,
    /// The errors of the joints relative to the hips.
    #[serde(flatten)]
    pub pose: PoseMetrics,
    /// The number of windows of keypoints.
    pub windows: usize,
    /// The mean error of the limbs' joints, after the pose is aligned with the true one.
    pub aligned_limb_error_mm: Option<f64>,
}

/// The motions that are scored together.
struct Action {
    name: String,
    motions: Vec<PathBuf>,
}

/// The network's answer for one window, with the right one.
struct Prediction {
    lifted: LiftedPose,
    truth: LiftedPose,
}

/// Scores a model on synthetic keypoints, as `embercap eval lift` does.
pub fn evaluate_lift(
    model: &Model<Lift>,
    options: &LiftOptions,
    observer: &dyn Observer,
) -> Result<LiftScores> {
    let actions = list_actions(find_motions(&options.motions)?);
    let windows_per_action = options.samples.div_ceil(actions.len());
    let noise = if options.clean { 0.0 } else { 1.0 };

    let mut errors_by_action = Vec::new();
    let mut aligned_error_mm = Mean::default();
    for (action_index, action) in actions.into_iter().enumerate() {
        observer.check_cancelled()?;
        let sampler = PoseSampler::from_clips(read_clips(&action.motions)?);
        let predict = |sample: usize| {
            let random = &mut Random::new(
                "test window",
                &[options.seed, action_index as u64, sample as u64],
            );
            let (window, truth) = draw_window(&sampler, false, noise, random);
            Some(Prediction {
                lifted: lift_window(model, &window)?,
                truth,
            })
        };
        let predictions: Vec<Prediction> = (0..windows_per_action)
            .into_par_iter()
            .filter_map(predict)
            .collect();

        let mut errors = PoseErrors::default();
        for prediction in &predictions {
            prediction.add_joint_errors(&mut errors);
            if let Some(metres) = prediction.aligned_limb_error() {
                aligned_error_mm.add(1000.0 * metres);
            }
        }
        errors_by_action.push((action.name, errors));
    }

    Ok(LiftScores {
        data: describe_data(options),
        pose: PoseMetrics::from_actions(&errors_by_action),
        windows: windows_per_action * errors_by_action.len(),
        aligned_limb_error_mm: aligned_error_mm.value(),
    })
}

impl Prediction {
    /// Adds the error of each joint but the hips, which are the origin.
    fn add_joint_errors(&self, errors: &mut PoseErrors) {
        for joint in 1..POSE_JOINTS.len() {
            errors.add_joint(
                joint,
                1000.0 * (self.lifted.joints[joint] - self.truth.joints[joint]).norm(),
            );
        }
    }

    fn aligned_limb_error(&self) -> Option<f64> {
        aligned_error(POSE_JOINTS.iter().enumerate().map(|(joint, &name)| {
            (
                name,
                Point::from(self.lifted.joints[joint]),
                Point::from(self.truth.joints[joint]),
            )
        }))
    }
}

fn list_actions(motions: Vec<PathBuf>) -> Vec<Action> {
    if motions.is_empty() {
        return vec![Action {
            name: "exercises".to_owned(),
            motions,
        }];
    }
    motions
        .into_iter()
        .map(|motion| Action {
            name: files::stem(&motion),
            motions: vec![motion],
        })
        .collect()
}

fn describe_data(options: &LiftOptions) -> String {
    let keypoints = if options.clean {
        "clean synthetic keypoints"
    } else {
        "synthetic keypoints"
    };
    if options.motions.is_empty() {
        keypoints.to_owned()
    } else {
        format!("{keypoints}, moved by {}", join_paths(&options.motions))
    }
}
