//! Which markers a laboratory uses, and where on the body it puts them.

use std::path::Path;
use std::sync::LazyLock;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::skin::{Skin, Spot};
use crate::base::settings::{self, require};
use crate::base::text::listed;
use crate::base::{Error, InFile, Result, files};
use crate::scene::Point;

const FORMAT: u32 = 1;
const BUILT_IN: [&str; 2] =
    [include_str!("../../datasets/marker-sets/vicon53.toml"), include_str!("../../datasets/marker-sets/cmu41.toml")];
/// Fewer cannot pose a body.
pub const MARKER_COUNTS: std::ops::RangeInclusive<usize> = 12..=250;
/// Metres from the skin beyond which a place is a mistake: a wand is shorter.
const FARTHEST: f64 = 0.25;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Marker {
    pub name: String,
    /// Its centre on the built-in body of mean shape, at rest.
    pub place: [f64; 3],
    /// How far along the skin it lies from there on different people, as a standard deviation.
    pub play: f64,
}

/// The markers that an actor wears, each with its name and its usual place on the body.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct MarkerSet {
    format: u32,
    pub(crate) name: String,
    pub(crate) markers: Vec<Marker>,
}

/// A label without the subject's name that some systems put before a colon.
pub fn bare_label(label: &str) -> &str {
    label.rsplit(':').next().unwrap_or(label).trim()
}

impl MarkerSet {
    pub(crate) fn new(name: String, markers: Vec<Marker>) -> Result<Self> {
        Self { format: FORMAT, name, markers }.checked()
    }

    pub(crate) fn built_in() -> &'static [Self] {
        static SETS: LazyLock<[MarkerSet; 2]> =
            LazyLock::new(|| BUILT_IN.map(|text| MarkerSet::parse(text).expect("a test reads the built-in sets")));
        &*SETS
    }

    /// The built-in set `vicon53` or `cmu41`, or the one in a file.
    pub fn open(name_or_file: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_file.as_ref();
        if let Some(set) = Self::built_in().iter().find(|set| path.as_os_str().eq_ignore_ascii_case(&set.name)) {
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
        settings::interpret(table)
    }

    fn checked(self) -> Result<Self> {
        files::check_format(self.format, FORMAT)?;
        let (least, most) = MARKER_COUNTS.into_inner();
        require(MARKER_COUNTS.contains(&self.markers.len()), "markers", &format!("{least} to {most} in number"))?;
        for (index, Marker { name, place, play }) in self.markers.iter().enumerate() {
            if name.is_empty() || bare_label(name) != name || self.find(name) != Some(index) {
                return Err(Error::new(format!("the marker name \"{name}\" is empty, repeated, or has a colon")));
            }
            require((0.001..=0.1).contains(play), &format!("play` of `{name}"), "from 0.001 to 0.1 metres")?;
            let is_near = |vertex: &Point| (vertex - Point::from(*place)).norm() < FARTHEST;
            let is_on_the_body = super::Template::built_in().mean.mesh.vertices.iter().any(is_near);
            require(is_on_the_body, &format!("place` of `{name}"), "on the body, in metres")?;
        }
        Ok(self)
    }

    /// The names of the markers, in the order of every list of their points.
    pub fn labels(&self) -> Vec<String> {
        self.markers.iter().map(|marker| marker.name.clone()).collect()
    }

    pub(crate) fn find(&self, label: &str) -> Option<usize> {
        self.markers.iter().position(|marker| marker.name.eq_ignore_ascii_case(bare_label(label)))
    }

    /// For each marker, its place among a file's `labels`.
    pub(crate) fn columns(&self, labels: &[String]) -> Result<Vec<Option<usize>>> {
        let mut columns = vec![None; self.markers.len()];
        for (column, label) in labels.iter().enumerate() {
            if self.find(label).is_some_and(|marker| columns[marker].replace(column).is_some()) {
                return Err(Error::new(format!("has the marker {} twice", bare_label(label)))
                    .with_help("export one person to a file"));
            }
        }
        Ok(columns)
    }

    /// Which of `sets` has most of a file's `labels`, which must be over half of its own.
    pub(crate) fn named_by(sets: &[Self], labels: &[String]) -> Result<usize> {
        let share = |set: &Self| {
            labels.iter().filter(|label| set.find(label).is_some()).count() as f64 / set.markers.len() as f64
        };
        let best = (0..sets.len()).max_by(|&a, &b| share(&sets[a]).total_cmp(&share(&sets[b])));
        best.filter(|&best| share(&sets[best]) > 0.5).ok_or_else(|| {
            let names: Vec<&str> = sets.iter().map(|set| set.name.as_str()).collect();
            Error::new(format!("its labels are not those of {}; they are: {}", names.join(" or "), listed(labels)))
        })
    }

    pub(crate) fn spots(&self) -> Vec<Spot> {
        self.markers.iter().map(|marker| Skin::built_in().spot(marker.place.into())).collect()
    }

    /// To the millimetre, a marker to a line.
    pub(crate) fn to_toml(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let line = |Marker { name, place: [x, y, z], play }: &Marker| {
            format!("    {{ name = {}, place = [{x:.3}, {y:.3}, {z:.3}], play = {play:.3} }},\n", quoted(name))
        };
        let lines: String = self.markers.iter().map(line).collect();
        format!("format = {FORMAT}\nname = {}\nmarkers = [\n{lines}]\n", quoted(&self.name))
    }
}

/// Settings and checkpoints name a built-in set, and hold any other whole.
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
            table => Self::deserialize(table).map_err(Error::new).and_then(Self::checked),
        };
        set.map_err(|error| serde::de::Error::custom(error.in_one_line()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_built_in_sets_read_back_and_are_told_apart_by_their_labels() {
        let sets = MarkerSet::built_in();
        assert_eq!(Vec::from_iter(sets.iter().map(|set| set.markers.len())), [53, 41]);
        for (index, set) in sets.iter().enumerate() {
            assert_eq!(&MarkerSet::parse(&set.to_toml()).unwrap(), set);
            let labels: Vec<String> = set.labels().iter().map(|name| format!("Ada:{}", name.to_lowercase())).collect();
            assert_eq!(MarkerSet::named_by(sets, &labels).unwrap(), index);
        }
    }

    #[test]
    fn a_place_in_millimetres_and_a_repeated_name_are_refused() {
        let text = MarkerSet::built_in()[0].to_toml();
        let refusal = |from: &str, to: &str| MarkerSet::parse(&text.replacen(from, to, 1)).unwrap_err().to_string();
        assert!(refusal("place = [0.000", "place = [120").contains("`place` of `ARIEL` must be on the body"));
        assert!(refusal("\"C7\"", "\"clav\"").contains("repeated"));
    }
}
