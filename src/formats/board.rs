//! How a calibration board is stated: in a few words, or by Caliscope's `charuco.toml`.

use std::path::Path;

use serde::Deserialize;

use super::tracks::metres_per;
use crate::base::{Error, InFile, Result, settings};
use crate::scene::{Board, Markers};
use crate::vision::board::Dictionary;

const EXAMPLES: &str =
    "write 9x6:25mm for a checkerboard's inner corners, or charuco:5x7:40mm for a ChArUco board's squares";

/// Metres, from a number and its unit.
pub fn length(text: &str) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let metres = number.trim().replace(',', ".").parse::<f64>().ok()? * metres_per(unit.trim())?;
    (1e-4..=100.0).contains(&metres).then_some(metres)
}

pub fn counts(text: &str) -> Option<[usize; 2]> {
    let (columns, rows) = text.split_once(['x', 'X', '×'])?;
    Some([columns.trim().parse().ok()?, rows.trim().parse().ok()?])
}

/// OpenCV's smaller dictionaries are the first markers of its larger ones.
fn dictionary(name: &str) -> Result<&'static str> {
    let (name, known) = (name.to_lowercase(), Vec::from_iter(Dictionary::all().iter().map(|own| own.name)));
    known.iter().copied().find(|own| name.trim_start_matches("dict_").starts_with(own)).ok_or_else(|| {
        Error::new(format!("\"{name}\" is no dictionary of markers"))
            .with_help(format!("use one of {}", known.join(", ")))
    })
}

fn checked(counts: [usize; 2], side: f64, markers: Option<Markers>) -> Result<Board> {
    if !counts.iter().all(|count| (3..=60).contains(count)) {
        return Err(Error::new("a board has 3 to 60 columns and rows"));
    } else if !(1e-4..=100.0).contains(&side)
        || markers.and_then(|own| own.share).is_some_and(|own| !(0.3..0.96).contains(&own))
    {
        return Err(Error::new("a board's squares need a size, and its markers 30 to 95% of that"));
    }
    Ok(Board { corners: counts.map(|count| count - usize::from(markers.is_some())), side, markers })
}

fn parse(spec: &str) -> Result<Board> {
    let spec = spec.trim().to_lowercase();
    let mut parts = spec.split(':').map(str::trim).peekable();
    let mut markers = parts.next_if_eq(&"charuco").map(|_| Markers::default());
    let faulty = || Error::new(format!("\"{spec}\" is no board and no file")).with_help(EXAMPLES);
    let (counts, side) = parts.next().and_then(counts).zip(parts.next().and_then(length)).ok_or_else(faulty)?;
    for part in parts {
        let markers = markers.as_mut().ok_or_else(faulty)?;
        match length(part) {
            Some(marker) => markers.share = Some(marker / side),
            None if part == "inverted" => markers.is_inverted = true,
            None => markers.dictionary = Some(dictionary(part)?),
        }
    }
    checked(counts, side, markers)
}

#[derive(Deserialize)]
struct Caliscope {
    columns: usize,
    rows: usize,
    dictionary: String,
    aruco_scale: Option<f64>,
    #[serde(alias = "square_size_overide_cm")]
    square_size_override_cm: f64,
    #[serde(default)]
    inverted: bool,
}

fn read_caliscope(path: &Path) -> Result<Board> {
    let mut table = settings::read(path)?;
    let own: Caliscope =
        settings::interpret(table.remove("charuco").and_then(|own| own.as_table().cloned()).unwrap_or(table))?;
    let markers =
        Markers { dictionary: Some(dictionary(&own.dictionary)?), share: own.aruco_scale, is_inverted: own.inverted };
    checked([own.columns, own.rows], own.square_size_override_cm / 100.0, Some(markers))
}

/// From `9x6:25mm`, from `charuco:5x7:40mm` with any of `:30mm`, `:5x5` and `:inverted` after it, or from a file.
pub fn read_board(spec: &str) -> Result<Board> {
    let path = Path::new(spec);
    if path.is_file() { read_caliscope(path).in_file(path) } else { parse(spec) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkerboard_counts_inner_corners_and_a_charuco_board_squares() {
        assert_eq!(parse("9X6:2,5 cm").unwrap(), Board { corners: [9, 6], side: 0.025, markers: None });
        let markers = Some(Markers { dictionary: Some("5x5"), share: Some(0.5), is_inverted: true });
        assert_eq!(
            parse("charuco:4x5:2in:DICT_5X5_100:1in:inverted").unwrap(),
            Board { corners: [3, 4], side: 0.0508, markers }
        );
        assert!(
            ["9x6", "9x6:25", "9x6:25mm:4x4", "1x6:25mm", "charuco:4x5:9mm:3x3"]
                .iter()
                .all(|spec| parse(spec).is_err())
        );
    }
}
