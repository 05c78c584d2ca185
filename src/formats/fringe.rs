//! `fringe.toml`, and the words for a sequence of patterns.

use std::collections::BTreeSet;
use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use crate::base::settings::{self, require, unknown};
use crate::base::{Error, InFile, Result, files};
use crate::scene::{FringeSetup, Run, StationNames};

const FORMAT: u32 = 1;
pub const SETUP: &str = "fringe.toml";
pub const AXES: [&str; 2] = ["columns", "rows"];
/// Projector pixels in a period or a cell.
pub const PERIODS: std::ops::RangeInclusive<f64> = 3.0..=16384.0;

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

/// Such as `16`, or `200/3`.
pub fn period(text: &str) -> Result<f64> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let pixels = above.trim().parse::<f64>().ok().zip(below.trim().parse::<f64>().ok()).map(|own| own.0 / own.1);
    pixels.filter(|own| PERIODS.contains(own)).ok_or_else(|| {
        Error::new(format!("`{text}` is no number of pixels from {} to {}", PERIODS.start(), PERIODS.end()))
    })
}

/// Such as `200/3,100,gray:100,white,black`.
pub fn parse_sequence(text: &str) -> Result<Vec<Run>> {
    let (text, mut runs, mut axis) = (text.to_lowercase(), Vec::new(), 0);
    for word in text.split(',').map(str::trim).filter(|word| !word.is_empty()) {
        match word.split_once(':').map_or((word, ""), |(kind, size)| (kind.trim(), size)) {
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
    require(runs.iter().any(|run| run.axis().is_some()), "sequence", "one with a period or a Gray code").map(|()| runs)
}

fn sequence_text(runs: &[Run]) -> String {
    let (mut words, mut current) = (Vec::new(), 0);
    for run in runs {
        if let Some(axis) = run.axis().filter(|&own| own != current) {
            words.push(AXES[axis].to_owned());
            current = axis;
        }
        words.push(match *run {
            Run::Sinusoids { period, is_packed, .. } => format!("{}{period}", if is_packed { "rgb:" } else { "" }),
            Run::Gray { cell, .. } => format!("gray:{cell}"),
            Run::White => "white".into(),
            Run::Black => "black".into(),
        });
    }
    words.join(",")
}

/// Sinusoids and a Gray code along both axes, which is what a calibration needs.
pub fn usual_sequence(period: f64) -> Vec<Run> {
    let along = |axis| [Run::Sinusoids { axis, period, is_packed: false }, Run::Gray { axis, cell: period }];
    [along(0), along(1), [Run::White, Run::Black]].concat()
}

fn parse(text: &str) -> Result<FringeSetup> {
    let mut table = settings::parse(text)?;
    let format = table.remove("format").map_or(Ok(FORMAT), |own| own.try_into().map_err(Error::new))?;
    files::check_format(format, FORMAT)?;
    let SetupFile { projector, period, packed, sequence, stations } = settings::interpret(table)?;
    require(
        projector.iter().all(|side| (16..=16384).contains(side)),
        "projector",
        "a width and a height from 16 to 16384",
    )?;
    require(PERIODS.contains(&period), "period", &format!("in {PERIODS:?}"))?;
    let mut names = BTreeSet::new();
    if let Some(twice) = stations.iter().flat_map(StationNames::all).find(|name| !names.insert(*name)) {
        return Err(Error::new(format!("\"{twice}\" is named twice among the stations")));
    }
    let sequence = sequence.map_or_else(|| Ok(usual_sequence(period)), |own| parse_sequence(&own))?;
    Ok(FringeSetup { projector, period, is_packed: packed, sequence, stations })
}

pub fn read_setup(path: &Path) -> Result<FringeSetup> {
    parse(&files::read_text(path)?).in_file(path)
}

pub fn write_setup(
    path: &Path,
    FringeSetup { projector, period, is_packed, sequence, stations }: &FringeSetup,
) -> Result<()> {
    let station = |StationNames { projector, cameras, colour }: &StationNames| {
        let colour = colour.as_ref().map(|own| format!("colour = {}\n", json!(own))).unwrap_or_default();
        format!("\n[[stations]]\nprojector = {}\ncameras = {cameras:?}\n{colour}", json!(projector))
    };
    let (sequence, stations) = (sequence_text(sequence), String::from_iter(stations.iter().map(station)));
    let head = format!("format = {FORMAT}\nprojector = {projector:?}\nperiod = {period:?}\npacked = {is_packed}");
    files::write(path, format!("{head}\nsequence = \"{sequence}\"\n{stations}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setup_survives_its_file() {
        let sequence = parse_sequence(" 200/3, RGB:100,rows,grey:50,white,columns,gray:100,black").unwrap();
        assert_eq!(sequence[2], Run::Gray { axis: 1, cell: 50.0 });
        let stations = (0..2).map(StationNames::usual).collect();
        let (setup, folder) = (
            FringeSetup { projector: [1920, 1080], period: 18.5, is_packed: true, sequence, stations },
            tempfile::tempdir().unwrap(),
        );
        write_setup(&folder.path().join(SETUP), &setup).unwrap();
        assert_eq!(read_setup(&folder.path().join(SETUP)).unwrap(), setup);
        for wrong in ["white", "1/0", "gray", "whit,16", "-16"] {
            assert!(parse_sequence(wrong).is_err(), "{wrong}");
        }
    }
}
