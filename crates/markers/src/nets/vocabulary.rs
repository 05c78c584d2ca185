//! The marker sets that one network knows. A name that several of them have is one output.

use serde::{Deserialize, Serialize};

use embercap_core::body::{Marker, MarkerSet};
use embercap_core::settings::require;
use embercap_core::{Error, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<MarkerSet>", into = "Vec<MarkerSet>")]
pub struct Roster {
    pub sets: Vec<MarkerSet>,
    /// One for each output.
    pub markers: Vec<Marker>,
    /// For each set, the output of each of its markers.
    pub outputs: Vec<Vec<usize>>,
}

impl TryFrom<Vec<MarkerSet>> for Roster {
    type Error = Error;

    fn try_from(sets: Vec<MarkerSet>) -> Result<Self> {
        require((1..=16).contains(&sets.len()), "marker_sets", "a list of 1 to 16 names or files")?;
        let mut markers: Vec<Marker> = Vec::new();
        let mut output = |marker: &Marker| {
            markers.iter().position(|known| known.name == marker.name).unwrap_or_else(|| {
                markers.push(marker.clone());
                markers.len() - 1
            })
        };
        let outputs = sets.iter().map(|set| set.markers.iter().map(&mut output).collect()).collect();
        Ok(Self { sets, markers, outputs })
    }
}

impl From<Roster> for Vec<MarkerSet> {
    fn from(roster: Roster) -> Self {
        roster.sets
    }
}

impl Roster {
    /// The outputs for the markers of `set`, if the network was trained for a set with those names.
    pub fn outputs_for(&self, set: &MarkerSet) -> Option<Vec<usize>> {
        self.sets.iter().zip(&self.outputs).find_map(|(known, outputs)| {
            let own = set.markers.iter().map(|marker| Some(outputs[known.find(&marker.name)?]));
            own.collect::<Option<Vec<_>>>().filter(|own| 5 * own.len() >= 4 * outputs.len())
        })
    }

    pub fn names(&self) -> String {
        Vec::from_iter(self.sets.iter().map(|set| set.name.as_str())).join(" and ")
    }
}
