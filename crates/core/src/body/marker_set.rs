//! A laboratory's marker set: its markers and their sites on the body.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::LazyLock;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::BodyTemplate;
use crate::body::marker_placement::{MarkerPlacement, SampledSkin};
use crate::scene::Point;
use crate::settings::{self, require};
use crate::text::format_list;
use crate::{Error, InFile, Result, files};

/// The version of the file format.
const FORMAT: u32 = 1;

const BUILT_IN_FILES: [&str; 2] = [embercap_datasets::VICON53, embercap_datasets::CMU41];

/// The numbers of markers that a set may have. Fewer cannot pose a body.
pub const MARKER_COUNTS: RangeInclusive<usize> = 12..=250;

/// Metres from the skin beyond which a marker's position is a mistake: even a wand is shorter.
const MAX_SKIN_DISTANCE: f64 = 0.25;

/// One marker of a set.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Marker {
    pub name: String,
    /// The marker's centre on the built-in body of mean shape at rest, in metres.
    #[serde(rename = "place", alias = "position")]
    pub position: [f64; 3],
    /// The standard deviation of its position along the skin on different people, in metres.
    #[serde(rename = "play", alias = "tolerance")]
    pub tolerance: f64,
}

impl Marker {
    /// Checks that the tolerance and the position are plausible lengths in metres.
    fn validate(&self) -> Result<()> {
        let name = &self.name;
        require(
            (0.001..=0.1).contains(&self.tolerance),
            &format!("play` of `{name}"),
            "from 0.001 to 0.1 metres",
        )?;

        let position = Point::from(self.position);
        let vertices = &BodyTemplate::built_in().mean.mesh.vertices;
        let is_on_body = vertices
            .iter()
            .any(|vertex| (vertex - position).norm() < MAX_SKIN_DISTANCE);
        require(
            is_on_body,
            &format!("place` of `{name}"),
            "on the body, in metres",
        )
    }

    fn to_toml_line(&self) -> String {
        let name = toml_string(&self.name);
        let [x, y, z] = self.position;
        format!(
            "    {{ name = {name}, place = [{x:.3}, {y:.3}, {z:.3}], play = {:.3} }},\n",
            self.tolerance
        )
    }
}

fn toml_string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// The markers that an actor wears, each with its name and its usual position on the body.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct MarkerSet {
    format: u32,
    /// The name of the marker set.
    pub name: String,
    #[doc(hidden)]
    pub markers: Vec<Marker>,
}

/// Returns a label without the subject's name, which some systems put before a colon.
pub fn strip_subject_prefix(label: &str) -> &str {
    label.rsplit(':').next().unwrap_or(label).trim()
}

impl MarkerSet {
    /// Creates a set, and validates its markers.
    #[doc(hidden)]
    pub fn new(name: String, markers: Vec<Marker>) -> Result<Self> {
        Self {
            format: FORMAT,
            name,
            markers,
        }
        .validate()
    }

    /// Returns the built-in sets: `vicon53`, then `cmu41`.
    pub fn built_in() -> &'static [Self] {
        static SETS: LazyLock<[MarkerSet; 2]> = LazyLock::new(|| {
            BUILT_IN_FILES
                .map(|text| MarkerSet::parse(text).expect("a test reads the built-in sets"))
        });
        &*SETS
    }

    /// Returns the built-in set `vicon53` or `cmu41`, or reads a set from a file.
    pub fn open(name_or_file: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_file.as_ref();
        if let Some(set) = Self::built_in()
            .iter()
            .find(|set| path.as_os_str().eq_ignore_ascii_case(&set.name))
        {
            return Ok(set.clone());
        }
        if !path.exists() {
            return Err(Error::at(path, "is no file, and neither vicon53 nor cmu41")
                .with_help("`embercap marker-set` makes the file of another marker set"));
        }
        Self::parse(&files::read_text(path)?).in_file(path)
    }

    fn parse(text: &str) -> Result<Self> {
        let table = settings::parse(text)?;
        if let Some(format) = table.get("format").and_then(toml::Value::as_integer) {
            files::check_format(format.try_into().unwrap_or(0), FORMAT)?;
        }
        settings::from_table(table)
    }

    fn validate(self) -> Result<Self> {
        files::check_format(self.format, FORMAT)?;
        let (min, max) = MARKER_COUNTS.into_inner();
        require(
            MARKER_COUNTS.contains(&self.markers.len()),
            "markers",
            &format!("{min} to {max} in number"),
        )?;

        for (index, marker) in self.markers.iter().enumerate() {
            let name = &marker.name;
            if name.is_empty()
                || strip_subject_prefix(name) != name
                || self.find(name) != Some(index)
            {
                return Err(Error::new(format!(
                    "the marker name \"{name}\" is empty, repeated, or has a colon"
                )));
            }
            marker.validate()?;
        }
        Ok(self)
    }

    /// Returns the names of the markers, in the order of every list of their points.
    pub fn labels(&self) -> Vec<String> {
        self.markers
            .iter()
            .map(|marker| marker.name.clone())
            .collect()
    }

    /// Returns the index of the marker with a label, whatever its case and its subject's prefix.
    #[doc(hidden)]
    pub fn find(&self, label: &str) -> Option<usize> {
        self.markers.iter().position(|marker| {
            marker
                .name
                .eq_ignore_ascii_case(strip_subject_prefix(label))
        })
    }

    /// Returns each marker's index among a file's `labels`. Fails if a marker occurs twice.
    #[doc(hidden)]
    pub fn columns(&self, labels: &[String]) -> Result<Vec<Option<usize>>> {
        let mut columns = vec![None; self.markers.len()];
        for (column, label) in labels.iter().enumerate() {
            let Some(marker) = self.find(label) else {
                continue;
            };
            if columns[marker].is_some() {
                return Err(Error::new(format!(
                    "has the marker {} twice",
                    strip_subject_prefix(label)
                ))
                .with_help("export one person to a file"));
            }
            columns[marker] = Some(column);
        }
        Ok(columns)
    }

    /// Returns the index of the set that a file's `labels` cover best. They must name over half of
    /// its markers.
    #[doc(hidden)]
    pub fn best_match(sets: &[Self], labels: &[String]) -> Result<usize> {
        let coverages = sets.iter().map(|set| set.coverage(labels)).enumerate();
        if let Some((best, coverage)) =
            coverages.max_by(|(_, left), (_, right)| left.total_cmp(right))
            && coverage > 0.5
        {
            return Ok(best);
        }

        let names: Vec<&str> = sets.iter().map(|set| set.name.as_str()).collect();
        Err(Error::new(format!(
            "its labels are not those of {}; they are: {}",
            names.join(" or "),
            format_list(labels)
        )))
    }

    /// Returns the number of `labels` that name a marker, as a fraction of the number of markers.
    fn coverage(&self, labels: &[String]) -> f64 {
        let known_count = labels
            .iter()
            .filter(|label| self.find(label).is_some())
            .count();
        known_count as f64 / self.markers.len() as f64
    }

    /// Returns each marker's placement on the built-in body.
    #[doc(hidden)]
    pub fn placements(&self) -> Vec<MarkerPlacement> {
        self.markers
            .iter()
            .map(|marker| SampledSkin::built_in().place_marker(marker.position.into()))
            .collect()
    }

    /// Formats the set as a file, to the millimetre and with one marker on each line.
    pub fn to_toml(&self) -> String {
        let lines: String = self.markers.iter().map(Marker::to_toml_line).collect();
        format!(
            "format = {FORMAT}\nname = {}\nmarkers = [\n{lines}]\n",
            toml_string(&self.name)
        )
    }
}

/// Settings and checkpoints store a built-in set by its name, and any other in full.
impl Serialize for MarkerSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if Self::built_in().contains(self) {
            self.name.serialize(serializer)
        } else {
            Self::serialize(self, serializer)
        }
    }
}

impl<'de> Deserialize<'de> for MarkerSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let set = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(name_or_file) => Self::open(name_or_file),
            table => Self::deserialize(table)
                .map_err(Error::new)
                .and_then(Self::validate),
        };
        set.map_err(|error| serde::de::Error::custom(error.to_single_line()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_sets_read_back_and_are_told_apart_by_their_labels() {
        let sets = MarkerSet::built_in();
        let marker_counts: Vec<usize> = sets.iter().map(|set| set.markers.len()).collect();
        assert_eq!(marker_counts, [53, 41]);

        for (index, set) in sets.iter().enumerate() {
            assert_eq!(&MarkerSet::parse(&set.to_toml()).unwrap(), set);
            let labels: Vec<String> = set
                .labels()
                .iter()
                .map(|name| format!("Ada:{}", name.to_lowercase()))
                .collect();
            assert_eq!(MarkerSet::best_match(sets, &labels).unwrap(), index);
        }
    }

    #[test]
    fn a_position_in_millimetres_and_a_repeated_name_are_refused() {
        let text = MarkerSet::built_in()[0].to_toml();
        let error_after_replacing = |from: &str, to: &str| {
            MarkerSet::parse(&text.replacen(from, to, 1))
                .unwrap_err()
                .to_string()
        };
        assert!(
            error_after_replacing("place = [0.000", "place = [120")
                .contains("`place` of `ARIEL` must be on the body")
        );
        assert!(error_after_replacing("\"C7\"", "\"clav\"").contains("repeated"));
    }
}
