//! Clouds with the marker and the region of each point.

use std::path::PathBuf;

use super::clouds::{CloudData, Example};
use super::{Source, Split, Trainable, dotted};
use crate::base::Result;
use crate::body::Skin;
use crate::nets::marker_label::{LabelSample, MarkerLabel, Tokens};
use crate::vision::GrayImage;

impl Trainable for MarkerLabel {
    type Data = CloudData;

    const PRESETS: &[(&str, &str)] = &[
        ("shipped", include_str!("presets/marker-label.toml")),
        ("new-set", include_str!("presets/marker-label-new-set.toml")),
    ];

    fn check(&self, data: &CloudData) -> Result<()> {
        data.check(self.marker_sets.sets.len())
    }

    fn sources(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
    ) -> Result<Vec<Source<LabelSample>>> {
        data.sources(&self.marker_sets.sets, folders, split, seed, |Example { set, cloud, places }, random| {
            let tokens = Tokens::new(&cloud.places(), random.chance(0.5));
            let truth = |members: &Vec<usize>| {
                let marker = members.iter().find_map(|&member| cloud.points[member].1)?;
                Some((marker, Skin::built_in().region(&places[marker])))
            };
            LabelSample { truths: tokens.members.iter().map(truth).collect(), tokens, set }
        })
    }

    /// From the front or the back, with ghosts in grey.
    fn illustrate(&self, sample: &LabelSample) -> (GrayImage, String) {
        const METRES: f32 = 2.4;
        let dots =
            sample.tokens.places.iter().zip(&sample.truths).map(|(place, truth)| {
                ([place.x / METRES, -place.z / METRES], if truth.is_some() { 1.0 } else { 0.35 })
            });
        (dotted(dots), sample.set.map_or("made up".into(), |set| self.marker_sets.sets[set].name.clone()))
    }
}
