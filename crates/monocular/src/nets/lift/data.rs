//! The training data of `lift`: simulated windows of keypoints, with their joints in space.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use embercap_core::random::Random;
use embercap_core::scene::LiftedPose;
use embercap_core::scene::keypoints::mirror_keypoint;
use embercap_core::settings::{require, require_fraction};
use embercap_core::{Error, Observer, Result};
use embercap_io::axes::UpAxis;
use embercap_io::trial::TrainingFiles;
use embercap_nn::{Dataset, Illustration, Model, Preset, Recipe, Split, hold_out};
use embercap_synth::poses::{POSES_PER_SECOND, PoseSampler, read_clips};

use super::window::{KEYPOINTS, LAGS};
use super::{KeypointWindow, Lift, LiftSample, lift_file};
use crate::synth::keypoint_windows::simulate_keypoint_window;

/// The number of samples in one draw, since one alone is hardly worth a task.
const SAMPLES_PER_DRAW: usize = 16;

/// The `[data]` table of the training settings of [`Lift`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LiftData {
    /// The fraction of the motions that is held out for validation.
    #[serde(rename = "validation_share")]
    pub validation_fraction: f64,
    /// Whether poses are mirrored, mixed and perturbed.
    pub augment: bool,
    /// The factor on the detector's errors. With 0 it also misses and swaps nothing.
    pub noise: f64,
}

impl Default for LiftData {
    fn default() -> Self {
        Self {
            validation_fraction: 0.05,
            augment: true,
            noise: 1.0,
        }
    }
}

impl Recipe for Lift {
    const SUMMARY: &str = "Gives joints in space from the keypoints of one video";
    const PRESETS: &[Preset] = &[
        Preset {
            name: "shipped",
            toml: include_str!("presets/shipped.toml"),
        },
        Preset {
            name: "paper",
            toml: include_str!("presets/paper.toml"),
        },
    ];

    type Data = LiftData;

    fn validate_data(&self, data: &LiftData) -> Result<()> {
        require_fraction(data.validation_fraction, "data.validation_share")?;
        require(
            (0.0..=10.0).contains(&data.noise),
            "data.noise",
            "from 0 to 10",
        )
    }

    fn dataset(
        &self,
        data: &LiftData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<LiftSample>> {
        let motions = hold_out(
            find_motions(folders)?,
            data.validation_fraction,
            split,
            seed,
        );
        let sampler = PoseSampler::from_clips(read_clips(&motions)?);
        let augment = data.augment && split == Split::Training;
        let noise = data.noise;

        Ok(Dataset::from_groups(move |random| {
            let examples =
                (0..SAMPLES_PER_DRAW).map(|_| draw_window(&sampler, augment, noise, random));
            examples
                .filter_map(|(window, truth)| LiftSample::new(&window, &truth))
                .collect()
        }))
    }

    fn predict_file(model: &Model<Self>, path: &Path) -> Result<serde_json::Value> {
        Ok(serde_json::to_value(lift_file(model, path, None, None)?)?)
    }
}

/// Returns the BVH and AMC files at some paths. Fails if paths are given and hold none.
pub fn find_motions(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let motions = TrainingFiles::find(paths, UpAxis::Z)?.motions;
    if motions.is_empty()
        && let Some(path) = paths.first()
    {
        return Err(Error::at(
            path,
            "has no motions (BVH, AMC), which is what `lift` needs",
        ));
    }
    Ok(motions)
}

/// Draws a window with someone in it, and returns it with their true pose. Without `augment`, the
/// poses are as they were recorded.
pub fn draw_window(
    sampler: &PoseSampler,
    augment: bool,
    noise: f64,
    random: &mut Random,
) -> (KeypointWindow, LiftedPose) {
    loop {
        // The same seed for every lag gives earlier poses of the same motion.
        let seed = random.next_seed();
        let augmentation = augment.then(|| random.uniform(0.1..1.1).powi(2));
        let poses_with_ages = LAGS.map(|lag| {
            let pose = sampler.sample_lagged(lag, augmentation, &mut Random::new("", &[seed]));
            (pose, lag as f64 / POSES_PER_SECOND)
        });

        let (frames, truth) = simulate_keypoint_window(poses_with_ages, noise, random);
        let window = KeypointWindow { frames };
        if window.encode().is_some() {
            return (window, truth);
        }
    }
}

/// Draws a sample's newest keypoints, with the left ones brighter.
pub(super) fn illustrate(sample: &LiftSample) -> Illustration {
    let mut dots = Vec::new();
    for (keypoint, &[x, y, is_missing]) in sample
        .features
        .as_chunks()
        .0
        .iter()
        .take(KEYPOINTS)
        .enumerate()
    {
        if is_missing == 0.0 {
            let brightness = if mirror_keypoint(keypoint) > keypoint {
                1.0
            } else {
                0.5
            };
            dots.push(([x / 4.0, y / 4.0], brightness));
        }
    }
    let caption = format!("{} points", dots.len());
    Illustration::of_dots(dots, caption)
}
