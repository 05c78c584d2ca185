//! The marker sets that one network knows.

use serde::{Deserialize, Serialize};

use embercap_core::body::{Marker, MarkerSet};
use embercap_core::settings::require;
use embercap_core::{Error, Result};

/// The marker sets that a network is trained for. A marker's name that several of them have is one
/// output.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<MarkerSet>", into = "Vec<MarkerSet>")]
pub struct MarkerVocabulary {
    pub(crate) sets: Vec<MarkerSet>,
    /// The marker of each output.
    pub(crate) markers: Vec<Marker>,
    /// For each set, the output of each of its markers.
    pub(crate) outputs: Vec<Vec<usize>>,
}

impl TryFrom<Vec<MarkerSet>> for MarkerVocabulary {
    type Error = Error;

    fn try_from(sets: Vec<MarkerSet>) -> Result<Self> {
        require(
            (1..=16).contains(&sets.len()),
            "marker_sets",
            "a list of 1 to 16 names or files",
        )?;

        let mut markers: Vec<Marker> = Vec::new();
        let mut outputs = Vec::new();
        for set in &sets {
            let mut set_outputs = Vec::new();
            for marker in &set.markers {
                let known = markers.iter().position(|known| known.name == marker.name);
                set_outputs.push(known.unwrap_or(markers.len()));
                if known.is_none() {
                    markers.push(marker.clone());
                }
            }
            outputs.push(set_outputs);
        }
        Ok(Self {
            sets,
            markers,
            outputs,
        })
    }
}

impl From<MarkerVocabulary> for Vec<MarkerSet> {
    fn from(vocabulary: MarkerVocabulary) -> Self {
        vocabulary.sets
    }
}

impl MarkerVocabulary {
    /// Returns the sets.
    pub fn sets(&self) -> &[MarkerSet] {
        &self.sets
    }

    /// Returns the network's output for each marker of `set`. `None` unless a known set has all
    /// of those names, and they are at least four fifths of it.
    #[doc(hidden)]
    pub fn outputs_for(&self, set: &MarkerSet) -> Option<Vec<usize>> {
        self.sets
            .iter()
            .zip(&self.outputs)
            .find_map(|(known_set, known_outputs)| {
                let output_of =
                    |marker: &Marker| Some(known_outputs[known_set.find(&marker.name)?]);
                let outputs: Vec<usize> =
                    set.markers.iter().map(output_of).collect::<Option<_>>()?;
                (5 * outputs.len() >= 4 * known_outputs.len()).then_some(outputs)
            })
    }

    /// Lists the sets' names for a message.
    pub(crate) fn set_names(&self) -> String {
        let names: Vec<&str> = self.sets.iter().map(|set| set.name.as_str()).collect();
        names.join(" and ")
    }
}
