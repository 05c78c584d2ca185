//! Clouds with the marker and the region of each point.

use std::path::PathBuf;

use super::clouds::{CloudData, Example};
use super::{Source, Split, Trainable};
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
        const SIDE: usize = 96;
        const METRES: f32 = 2.4;
        let mut picture = GrayImage::filled(SIDE, SIDE, 0.0);
        for (place, truth) in sample.tokens.places.iter().zip(&sample.truths) {
            let [x, y] =
                [place.x, -place.z].map(|metres| (((metres / METRES + 0.5) * SIDE as f32) as usize).min(SIDE - 2));
            for step in [0, 1, SIDE, SIDE + 1] {
                picture.pixels_mut()[y * SIDE + x + step] = if truth.is_some() { 1.0 } else { 0.35 };
            }
        }
        (picture, sample.set.map_or("made up".into(), |set| self.marker_sets.sets[set].name.clone()))
    }
}
