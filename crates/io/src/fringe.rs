//! `fringe.toml`, and the notation for a sequence of projected patterns.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use embercap_core::scene::{FringeSetup, PatternGroup, StationNames};
use embercap_core::settings::{self, require, unknown_name_error};
use embercap_core::{Error, InFile, Result, files};

const FORMAT_VERSION: u32 = 1;
/// The name of the file that describes a structured-light setup.
pub const FRINGE_TOML: &str = "fringe.toml";
/// The names of the projector's axes 0 and 1.
pub const AXIS_NAMES: [&str; 2] = ["columns", "rows"];
/// The valid lengths of a sinusoid's period or a Gray code's cell, in projector pixels.
pub const PERIOD_RANGE_PX: RangeInclusive<f64> = 3.0..=16384.0;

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
pub fn parse_period(text: &str) -> Result<f64> {
    parse_fraction(text)
        .filter(|pixels| PERIOD_RANGE_PX.contains(pixels))
        .ok_or_else(|| {
            Error::new(format!(
                "`{text}` is no number of pixels from {} to {}",
                PERIOD_RANGE_PX.start(),
                PERIOD_RANGE_PX.end()
            ))
        })
}

/// Parses a sequence of patterns, such as `200/3,100,gray:100,white,black`. The words `columns` and
/// `rows` set the axis of the patterns after them.
pub fn parse_sequence(text: &str) -> Result<Vec<PatternGroup>> {
    let text = text.to_lowercase();
    let mut runs = Vec::new();
    let mut axis = 0;
    for word in text
        .split(',')
        .map(str::trim)
        .filter(|word| !word.is_empty())
    {
        let (kind, size) = word.split_once(':').unwrap_or((word, ""));
        match (kind.trim(), size) {
            ("columns", "") => axis = 0,
            ("rows", "") => axis = 1,
            ("white", "") => runs.push(PatternGroup::White),
            ("black", "") => runs.push(PatternGroup::Black),
            ("gray" | "grey", size) => runs.push(PatternGroup::Gray {
                axis,
                cell: parse_period(size)?,
            }),
            ("rgb", size) => runs.push(PatternGroup::Sinusoids {
                axis,
                period: parse_period(size)?,
                is_packed: true,
            }),
            _ if word.starts_with(char::is_alphabetic) => {
                return Err(unknown_name_error(
                    "pattern",
                    word,
                    ["columns", "rows", "white", "black", "gray:16", "rgb:16"],
                ));
            }
            _ => runs.push(PatternGroup::Sinusoids {
                axis,
                period: parse_period(word)?,
                is_packed: false,
            }),
        }
    }

    require(
        runs.iter().any(|run| run.axis().is_some()),
        "sequence",
        "one with a period or a Gray code",
    )?;
    Ok(runs)
}

/// Returns the text that [`parse_sequence`] reads.
fn format_sequence(runs: &[PatternGroup]) -> String {
    let mut words = Vec::new();
    let mut current_axis = 0;
    for run in runs {
        if let Some(axis) = run.axis()
            && axis != current_axis
        {
            words.push(AXIS_NAMES[axis].to_owned());
            current_axis = axis;
        }
        words.push(match *run {
            PatternGroup::Sinusoids {
                period,
                is_packed: true,
                ..
            } => format!("rgb:{period}"),
            PatternGroup::Sinusoids {
                period,
                is_packed: false,
                ..
            } => period.to_string(),
            PatternGroup::Gray { cell, .. } => format!("gray:{cell}"),
            PatternGroup::White => "white".into(),
            PatternGroup::Black => "black".into(),
        });
    }
    words.join(",")
}

/// Returns the sequence that a calibration needs: sinusoids and a Gray code along each axis, then
/// white and black.
pub fn default_sequence(period: f64) -> Vec<PatternGroup> {
    let along_axis = |axis| {
        [
            PatternGroup::Sinusoids {
                axis,
                period,
                is_packed: false,
            },
            PatternGroup::Gray { axis, cell: period },
        ]
    };
    [
        along_axis(0),
        along_axis(1),
        [PatternGroup::White, PatternGroup::Black],
    ]
    .concat()
}

fn check_unique_names(stations: &[StationNames]) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in stations.iter().flat_map(StationNames::all) {
        if !seen.insert(name) {
            return Err(Error::new(format!(
                "\"{name}\" is named twice among the stations"
            )));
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

    let SetupFile {
        projector,
        period,
        packed,
        sequence,
        stations,
    } = settings::from_table(table)?;
    let has_valid_size = projector.iter().all(|side| (16..=16384).contains(side));
    require(
        has_valid_size,
        "projector",
        "a width and a height from 16 to 16384",
    )?;
    require(
        PERIOD_RANGE_PX.contains(&period),
        "period",
        &format!("in {PERIOD_RANGE_PX:?}"),
    )?;
    check_unique_names(&stations)?;

    let sequence = match sequence {
        Some(notation) => parse_sequence(&notation)?,
        None => default_sequence(period),
    };
    Ok(FringeSetup {
        projector_size: projector,
        period,
        is_packed: packed,
        sequence,
        stations,
    })
}

/// Reads and validates a `fringe.toml`.
pub fn read_fringe_setup(path: &Path) -> Result<FringeSetup> {
    parse_setup(&files::read_text(path)?).in_file(path)
}

/// Writes a `fringe.toml`.
pub fn write_fringe_setup(path: &Path, setup: &FringeSetup) -> Result<()> {
    let FringeSetup {
        projector_size: projector,
        period,
        is_packed,
        sequence,
        stations,
    } = setup;
    let mut text =
        format!("format = {FORMAT_VERSION}\nprojector = {projector:?}\nperiod = {period:?}\n");
    text += &format!(
        "packed = {is_packed}\nsequence = \"{}\"\n",
        format_sequence(sequence)
    );
    for StationNames {
        projector,
        cameras,
        colour,
    } in stations
    {
        text += &format!(
            "\n[[stations]]\nprojector = {}\ncameras = {cameras:?}\n",
            json!(projector)
        );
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
        let sequence =
            parse_sequence(" 200/3, RGB:100,rows,grey:50,white,columns,gray:100,black").unwrap();
        assert_eq!(
            sequence[2],
            PatternGroup::Gray {
                axis: 1,
                cell: 50.0
            }
        );
        let stations = (0..2).map(StationNames::default_for).collect();
        let setup = FringeSetup {
            projector_size: [1920, 1080],
            period: 18.5,
            is_packed: true,
            sequence,
            stations,
        };

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(FRINGE_TOML);
        write_fringe_setup(&path, &setup).unwrap();
        assert_eq!(read_fringe_setup(&path).unwrap(), setup);
    }

    #[test]
    fn invalid_sequences_are_refused() {
        for invalid in ["white", "1/0", "gray", "whit,16", "-16"] {
            assert!(parse_sequence(invalid).is_err(), "{invalid}");
        }
    }
}
