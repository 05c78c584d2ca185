//! Windows of keypoints from motions, with their joints in space.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::clouds::read_clips;
use super::{Source, Split, Trainable, dotted, hold_out};
use crate::base::random::Random;
use crate::base::settings::{require, require_share};
use crate::base::{Error, Result};
use crate::formats::axes::Up;
use crate::formats::trial::Holdings;
use crate::nets::lift::{KEYPOINTS, LAGS, Lift, LiftSample, Window};
use crate::scene::Lifted;
use crate::scene::keypoints::twin;
use crate::synth::monocular::glimpses::glimpses;
use crate::synth::poses::{RATE, Repertoire};
use crate::vision::GrayImage;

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
    let motions = Holdings::find(places, Up::Z)?.motions;
    match places.first().filter(|_| motions.is_empty()) {
        Some(place) => Err(Error::at(place, "has no motions (BVH, AMC), which is what `lift` needs")),
        None => Ok(motions),
    }
}

/// A window with someone in it. Without `augment`, its poses are as they were recorded.
pub fn example(repertoire: &Repertoire, augment: bool, noise: f64, random: &mut Random) -> (Window, Lifted) {
    loop {
        let (seed, liberty) = (random.seed(), augment.then(|| random.uniform(0.1..1.1).powi(2)));
        let pose = |lag: usize| (repertoire.before(lag, liberty, &mut Random::new("", &[seed])), lag as f64 / RATE);
        let (glimpses, truth) = glimpses(LAGS.map(pose), noise, random);
        if Window(glimpses).encode().is_some() {
            return (Window(glimpses), truth);
        }
    }
}

impl Trainable for Lift {
    type Data = LiftData;

    const PRESETS: &[(&str, &str)] =
        &[("shipped", include_str!("presets/lift.toml")), ("paper", include_str!("presets/lift-paper.toml"))];

    fn check(&self, data: &LiftData) -> Result<()> {
        require_share(data.validation_share, "data.validation_share")?;
        require((0.0..=10.0).contains(&data.noise), "data.noise", "from 0 to 10")
    }

    fn sources(
        &self,
        data: &LiftData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<LiftSample>>> {
        /// Samples in a draw, since one alone is hardly worth a task.
        const AT_ONCE: usize = 16;
        let motions = hold_out(find_motions(folders)?, data.validation_share, split, seed);
        let (repertoire, augment, noise) =
            (Repertoire::of_clips(read_clips(&motions)?), data.augment && split == Split::Training, data.noise);
        Ok(vec![Source::new(1.0, move |random| {
            let examples = (0..AT_ONCE).map(|_| example(&repertoire, augment, noise, random));
            examples.filter_map(|(window, truth)| LiftSample::new(&window, &truth)).collect()
        })])
    }

    /// The newest keypoints, with the left ones brighter.
    fn illustrate(&self, sample: &LiftSample) -> (GrayImage, String) {
        let seen = || sample.features.chunks(3).take(KEYPOINTS).enumerate().filter(|own| own.1[2] == 0.0);
        let dot = |(keypoint, own): (usize, &[f32])| {
            ([own[0] / 4.0, own[1] / 4.0], if twin(keypoint) > keypoint { 1.0 } else { 0.5 })
        };
        (dotted(seen().map(dot)), format!("{} points", seen().count()))
    }
}
