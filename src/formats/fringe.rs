//! `fringe.toml`, and the notation for a sequence of projected patterns.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use crate::base::settings::{self, require, unknown};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{FringeSetup, Run, StationNames};

const FORMAT_VERSION: u32 = 1;
/// The name of the file that describes a structured-light setup.
//=> FRINGE_TOML
pub const SETUP: &str = "fringe.toml";
/// The names of the projector's axes 0 and 1.
//=> AXIS_NAMES
pub const AXES: [&str; 2] = ["columns", "rows"];
/// The valid lengths of a sinusoid's period or a Gray code's cell, in projector pixels.
//=> PERIOD_RANGE_PX
pub const PERIODS: RangeInclusive<f64> = 3.0..=16384.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SetupFile {
    projector: [usize; 2],
    period: f64,
    #[serde(default)]
    packed: bool,
    sequence: Option<String>,
    #[serde(default)]
    stations: Vec<StationNames>,
}

fn parse_fraction(text: &str) -> Option<f64> {
    let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
    let numerator: f64 = numerator.trim().parse().ok()?;
    let denominator: f64 = denominator.trim().parse().ok()?;
    Some(numerator / denominator)
}

/// Parses a period in projector pixels, such as `16` or `200/3`.
//=> parse_period
pub fn period(text: &str) -> Result<f64> {
    parse_fraction(text).filter(|pixels| PERIODS.contains(pixels)).ok_or_else(|| {
        Error::new(format!("`{text}` is no number of pixels from {} to {}", PERIODS.start(), PERIODS.end()))
    })
}

/// Parses a sequence of patterns, such as `200/3,100,gray:100,white,black`. The words `columns` and `rows` set the axis
/// of the patterns after them.
pub fn parse_sequence(text: &str) -> Result<Vec<Run>> {
    let text = text.to_lowercase();
    let mut runs = Vec::new();
    let mut axis = 0;
    for word in text.split(',').map(str::trim).filter(|word| !word.is_empty()) {
        let (kind, size) = word.split_once(':').unwrap_or((word, ""));
        match (kind.trim(), size) {
            ("columns", "") => axis = 0,
            ("rows", "") => axis = 1,
            ("white", "") => runs.push(Run::White),
            ("black", "") => runs.push(Run::Black),
            ("gray" | "grey", size) => runs.push(Run::Gray { axis, cell: period(size)? }),
            ("rgb", size) => runs.push(Run::Sinusoids { axis, period: period(size)?, is_packed: true }),
            _ if word.starts_with(char::is_alphabetic) => {
                return Err(unknown("pattern", word, ["columns", "rows", "white", "black", "gray:16", "rgb:16"]));
            }
            _ => runs.push(Run::Sinusoids { axis, period: period(word)?, is_packed: false }),
        }
    }

    require(runs.iter().any(|run| run.axis().is_some()), "sequence", "one with a period or a Gray code")?;
    Ok(runs)
}

/// Returns the text that [`parse_sequence`] reads.
fn format_sequence(runs: &[Run]) -> String {
    let mut words = Vec::new();
    let mut current_axis = 0;
    for run in runs {
        if let Some(axis) = run.axis()
            && axis != current_axis
        {
            words.push(AXES[axis].to_owned());
            current_axis = axis;
        }
        words.push(match *run {
            Run::Sinusoids { period, is_packed: true, .. } => format!("rgb:{period}"),
            Run::Sinusoids { period, is_packed: false, .. } => period.to_string(),
            Run::Gray { cell, .. } => format!("gray:{cell}"),
            Run::White => "white".into(),
            Run::Black => "black".into(),
        });
    }
    words.join(",")
}

/// Returns the sequence that a calibration needs: sinusoids and a Gray code along each axis, then white and black.
//=> default_sequence
pub fn usual_sequence(period: f64) -> Vec<Run> {
    let along_axis = |axis| [Run::Sinusoids { axis, period, is_packed: false }, Run::Gray { axis, cell: period }];
    [along_axis(0), along_axis(1), [Run::White, Run::Black]].concat()
}

fn check_unique_names(stations: &[StationNames]) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in stations.iter().flat_map(StationNames::all) {
        if !seen.insert(name) {
            return Err(Error::new(format!("\"{name}\" is named twice among the stations")));
        }
    }
    Ok(())
}

fn parse_setup(text: &str) -> Result<FringeSetup> {
    let mut table = settings::parse(text)?;
    let version = match table.remove("format") {
        Some(version) => version.try_into().map_err(Error::new)?,
        None => FORMAT_VERSION,
    };
    files::check_format(version, FORMAT_VERSION)?;

    let SetupFile { projector, period, packed, sequence, stations } = settings::interpret(table)?;
    let has_valid_size = projector.iter().all(|side| (16..=16384).contains(side));
    require(has_valid_size, "projector", "a width and a height from 16 to 16384")?;
    require(PERIODS.contains(&period), "period", &format!("in {PERIODS:?}"))?;
    check_unique_names(&stations)?;

    let sequence = match sequence {
        Some(notation) => parse_sequence(&notation)?,
        None => usual_sequence(period),
    };
    Ok(FringeSetup { projector, period, is_packed: packed, sequence, stations })
}

/// Reads and validates a `fringe.toml`.
//=> read_fringe_setup
pub fn read_setup(path: &Path) -> Result<FringeSetup> {
    parse_setup(&files::read_text(path)?).in_file(path)
}

/// Writes a `fringe.toml`.
//=> write_fringe_setup
pub fn write_setup(path: &Path, setup: &FringeSetup) -> Result<()> {
    let FringeSetup { projector, period, is_packed, sequence, stations } = setup;
    let mut text = format!("format = {FORMAT_VERSION}\nprojector = {projector:?}\nperiod = {period:?}\n");
    text += &format!("packed = {is_packed}\nsequence = \"{}\"\n", format_sequence(sequence));
    for StationNames { projector, cameras, colour } in stations {
        text += &format!("\n[[stations]]\nprojector = {}\ncameras = {cameras:?}\n", json!(projector));
        if let Some(colour_camera) = colour {
            text += &format!("colour = {}\n", json!(colour_camera));
        }
    }
    files::write(path, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_setup_reads_back() {
        let sequence = parse_sequence(" 200/3, RGB:100,rows,grey:50,white,columns,gray:100,black").unwrap();
        assert_eq!(sequence[2], Run::Gray { axis: 1, cell: 50.0 });
        let stations = (0..2).map(StationNames::usual).collect();
        let setup = FringeSetup { projector: [1920, 1080], period: 18.5, is_packed: true, sequence, stations };

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(SETUP);
        write_setup(&path, &setup).unwrap();
        assert_eq!(read_setup(&path).unwrap(), setup);
    }

    #[test]
    fn invalid_sequences_are_refused() {
        for invalid in ["white", "1/0", "gray", "whit,16", "-16"] {
            assert!(parse_sequence(invalid).is_err(), "{invalid}");
        }
    }
}
