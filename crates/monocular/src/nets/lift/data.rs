//! Windows of keypoints from motions, with their joints in space.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use embercap_core::random::Random;
use embercap_core::scene::LiftedPose;
use embercap_core::scene::keypoints::mirror_keypoint;
use embercap_core::settings::{require, require_fraction};
use embercap_core::{Error, Observer, Result};
use embercap_io::axes::UpAxis;
use embercap_io::trial::TrainingFiles;
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split, hold_out};
use embercap_synth::poses::{POSES_PER_SECOND, PoseSampler, read_clips};

use super::{KEYPOINTS, LAGS, Lift, LiftSample, Window};
use crate::synth::keypoint_windows::simulate_keypoint_window;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LiftData {
    /// Of the motions, held out.
    validation_share: f64,
    /// Whether poses are mirrored, mixed and shaken.
    augment: bool,
    /// Multiplies the detector's errors. With 0 it also misses and swaps nothing.
    noise: f64,
}

impl Default for LiftData {
    fn default() -> Self {
        Self { validation_share: 0.05, augment: true, noise: 1.0 }
    }
}

/// The BVH and AMC files in some `places`.
pub fn find_motions(places: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let motions = TrainingFiles::find(places, UpAxis::Z)?.motions;
    match places.first().filter(|_| motions.is_empty()) {
        Some(place) => Err(Error::at(place, "has no motions (BVH, AMC), which is what `lift` needs")),
        None => Ok(motions),
    }
}

/// A window with someone in it. Without `augment`, its poses are as they were recorded.
pub fn example(repertoire: &PoseSampler, augment: bool, noise: f64, random: &mut Random) -> (Window, LiftedPose) {
    loop {
        let (seed, liberty) = (random.next_seed(), augment.then(|| random.uniform(0.1..1.1).powi(2)));
        let pose = |lag: usize| {
            (repertoire.sample_lagged(lag, liberty, &mut Random::new("", &[seed])), lag as f64 / POSES_PER_SECOND)
        };
        let (glimpses, truth) = simulate_keypoint_window(LAGS.map(pose), noise, random);
        if Window(glimpses).encode().is_some() {
            return (Window(glimpses), truth);
        }
    }
}

impl Recipe for Lift {
    type Data = LiftData;

    const SUMMARY: &str = "Gives joints in space from the keypoints of one video";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "paper", toml: include_str!("presets/paper.toml") },
    ];

    fn validate_data(&self, data: &LiftData) -> Result<()> {
        require_fraction(data.validation_share, "data.validation_share")?;
        require((0.0..=10.0).contains(&data.noise), "data.noise", "from 0 to 10")
    }

    fn dataset(
        &self,
        data: &LiftData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<LiftSample>> {
        /// Samples in a draw, since one alone is hardly worth a task.
        const AT_ONCE: usize = 16;
        let motions = hold_out(find_motions(folders)?, data.validation_share, split, seed);
        let (repertoire, augment, noise) =
            (PoseSampler::from_clips(read_clips(&motions)?), data.augment && split == Split::Training, data.noise);
        Ok(Dataset::from_groups(move |random| {
            let examples = (0..AT_ONCE).map(|_| example(&repertoire, augment, noise, random));
            examples.filter_map(|(window, truth)| LiftSample::new(&window, &truth)).collect()
        }))
    }
}

/// The newest keypoints, with the left ones brighter.
pub(super) fn illustrate(_: &Lift, sample: &LiftSample) -> Illustration {
    let seen = || sample.features.chunks(3).take(KEYPOINTS).enumerate().filter(|own| own.1[2] == 0.0);
    let dot = |(keypoint, own): (usize, &[f32])| {
        ([own[0] / 4.0, own[1] / 4.0], if mirror_keypoint(keypoint) > keypoint { 1.0 } else { 0.5 })
    };
    Illustration::of_dots(seen().map(dot), format!("{} points", seen().count()))
}
