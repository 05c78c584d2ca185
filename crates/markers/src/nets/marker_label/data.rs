//! Clouds with the marker and the region of each point.

use std::path::PathBuf;

use embercap_core::body::SampledSkin;
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::{LabelSample, MarkerLabel, Tokens};
use crate::nets::data::{CloudData, Example};

impl Recipe for MarkerLabel {
    type Data = CloudData;

    const SUMMARY: &str = "Says which marker each point of a cloud is";
    const PRESETS: &[Preset] = &[
        Preset { name: "shipped", toml: include_str!("presets/shipped.toml") },
        Preset { name: "new-set", toml: include_str!("presets/new-set.toml") },
    ];

    fn validate_data(&self, data: &CloudData) -> Result<()> {
        data.check(self.marker_sets.sets.len())
    }

    fn dataset(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<LabelSample>> {
        data.sources(&self.marker_sets.sets, folders, split, seed, |Example { set, cloud, places }, random| {
            let tokens = Tokens::new(&cloud.positions(), random.chance(0.5));
            let truth = |members: &Vec<usize>| {
                let marker = members.iter().find_map(|&member| cloud.points[member].1)?;
                Some((marker, SampledSkin::built_in().region_at(&places[marker])))
            };
            LabelSample { truths: tokens.members.iter().map(truth).collect(), tokens, set }
        })
    }
}

/// From the front or the back, with ghosts in grey.
pub(super) fn illustrate(net: &MarkerLabel, sample: &LabelSample) -> Illustration {
    const METRES: f32 = 2.4;
    let dots = sample
        .tokens
        .places
        .iter()
        .zip(&sample.truths)
        .map(|(place, truth)| ([place.x / METRES, -place.z / METRES], if truth.is_some() { 1.0 } else { 0.35 }));
    Illustration::of_dots(dots, sample.set.map_or("made up".into(), |set| net.marker_sets.sets[set].name.clone()))
}
