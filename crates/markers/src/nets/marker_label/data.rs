//! Clouds with the marker and the region of each point.

use std::path::PathBuf;

use embercap_core::body::SampledSkin;
use embercap_core::random::Random;
use embercap_core::{Observer, Result};
use embercap_nn::{Dataset, Illustration, Preset, Recipe, Split};

use super::MarkerLabel;
use super::tokens::Tokens;
use crate::nets::MarkerVocabulary;
use crate::nets::data::{CloudData, CloudExample};

/// A cloud's tokens with the right answer for each.
pub struct LabelSample {
    pub(super) tokens: Tokens,
    /// The index of its marker set, or `None` if the set is random.
    pub(super) set: Option<usize>,
    /// By token; `None` for a ghost.
    pub(super) targets: Vec<Option<TokenTarget>>,
}

#[derive(Clone, Copy)]
pub(super) struct TokenTarget {
    /// The index in the sample's set.
    pub marker: usize,
    pub region: usize,
}

impl LabelSample {
    /// Encodes an example, as seen from a random side.
    fn new(
        CloudExample {
            set,
            cloud,
            rest_positions,
        }: CloudExample,
        random: &mut Random,
    ) -> Self {
        let tokens = Tokens::new(&cloud.positions(), random.chance(0.5));
        let target = |members: &Vec<usize>| {
            let marker = members
                .iter()
                .find_map(|&member| cloud.points[member].marker)?;
            Some(TokenTarget {
                marker,
                region: SampledSkin::built_in().region_at(&rest_positions[marker]),
            })
        };
        let targets = tokens.members.iter().map(target).collect();
        Self {
            tokens,
            set,
            targets,
        }
    }

    /// Draws the cloud from the front or the back, with ghosts in grey.
    pub(super) fn illustrate(&self, vocabulary: &MarkerVocabulary) -> Illustration {
        const SIDE_METRES: f32 = 2.4;

        let dots = self
            .tokens
            .positions
            .iter()
            .zip(&self.targets)
            .map(|(position, target)| {
                let brightness = if target.is_some() { 1.0 } else { 0.35 };
                (
                    [position.x / SIDE_METRES, -position.z / SIDE_METRES],
                    brightness,
                )
            });
        let caption = self.set.map_or("made up", |set| &vocabulary.sets[set].name);
        Illustration::of_dots(dots, caption)
    }
}

impl Recipe for MarkerLabel {
    type Data = CloudData;

    const SUMMARY: &str = "Says which marker each point of a cloud is";
    const PRESETS: &[Preset] = &[
        Preset {
            name: "shipped",
            toml: include_str!("presets/shipped.toml"),
        },
        Preset {
            name: "new-set",
            toml: include_str!("presets/new-set.toml"),
        },
    ];

    fn validate_data(&self, data: &CloudData) -> Result<()> {
        data.validate(self.marker_sets.sets.len())
    }

    fn dataset(
        &self,
        data: &CloudData,
        folders: &[PathBuf],
        split: Split,
        seed: u64,
        _: &dyn Observer,
    ) -> Result<Dataset<LabelSample>> {
        data.dataset(
            &self.marker_sets.sets,
            folders,
            split,
            seed,
            LabelSample::new,
        )
    }
}
