//! Descriptions of calibration boards: a short notation such as `9x6:25mm`, or Caliscope's
//! `charuco.toml`.

use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;

use embercap_core::scene::{Board, CharucoSpec};
use embercap_core::vision::board::ArucoDictionary;
use embercap_core::{Error, InFile, Result, settings};

use crate::tracks::unit_in_metres;

const NOTATION_HELP: &str = "write 9x6:25mm for a checkerboard's inner corners, or charuco:5x7:40mm for a ChArUco board's squares";
/// Lengths outside this range are taken for mistakes.
const LENGTH_RANGE_M: RangeInclusive<f64> = 1e-4..=100.0;

/// Parses a number and its unit, such as `25mm`, into metres.
pub fn parse_length(text: &str) -> Option<f64> {
    let unit_start = text.find(char::is_alphabetic)?;
    let (number, unit) = text.split_at(unit_start);
    let number: f64 = number.trim().replace(',', ".").parse().ok()?;
    let metres = number * unit_in_metres(unit.trim())?;
    LENGTH_RANGE_M.contains(&metres).then_some(metres)
}

/// Parses a number of columns and of rows, such as `9x6`.
pub fn parse_grid_size(text: &str) -> Option<[usize; 2]> {
    let (columns, rows) = text.split_once(['x', 'X', '×'])?;
    Some([columns.trim().parse().ok()?, rows.trim().parse().ok()?])
}

/// Finds the ArUco dictionary for a name such as `DICT_5X5_100`. Its size is ignored, because
/// OpenCV's smaller dictionaries are the first markers of its larger ones.
fn find_dictionary(name: &str) -> Result<&'static str> {
    let name = name.to_lowercase();
    let known_names: Vec<&str> = ArucoDictionary::all()
        .iter()
        .map(|dictionary| dictionary.name)
        .collect();
    let bare_name = name.trim_start_matches("dict_");
    known_names
        .iter()
        .copied()
        .find(|known| bare_name.starts_with(known))
        .ok_or_else(|| {
            Error::new(format!("\"{name}\" is no dictionary of markers"))
                .with_help(format!("use one of {}", known_names.join(", ")))
        })
}

/// Validates a board. `grid_size` counts squares if it has `markers`, and inner corners otherwise.
fn build_board(grid_size: [usize; 2], side: f64, markers: Option<CharucoSpec>) -> Result<Board> {
    if !grid_size.iter().all(|count| (3..=60).contains(count)) {
        return Err(Error::new("a board has 3 to 60 columns and rows"));
    }
    let marker_fraction = markers.and_then(|markers| markers.side_fraction);
    let has_valid_markers = marker_fraction.is_none_or(|fraction| (0.3..0.96).contains(&fraction));
    if !LENGTH_RANGE_M.contains(&side) || !has_valid_markers {
        return Err(Error::new(
            "a board's squares need a size, and its markers 30 to 95% of that",
        ));
    }

    let corners = if markers.is_some() {
        grid_size.map(|squares| squares - 1)
    } else {
        grid_size
    };
    Ok(Board {
        corners,
        square_size: side,
        markers,
    })
}

fn parse_notation(notation: &str) -> Result<Board> {
    let notation = notation.trim().to_lowercase();
    let invalid =
        || Error::new(format!("\"{notation}\" is no board and no file")).with_help(NOTATION_HELP);

    let mut parts = notation.split(':').map(str::trim).peekable();
    let mut markers = parts.next_if_eq(&"charuco").map(|_| CharucoSpec::default());
    let grid_size = parts.next().and_then(parse_grid_size).ok_or_else(invalid)?;
    let side = parts.next().and_then(parse_length).ok_or_else(invalid)?;
    for option in parts {
        let markers = markers.as_mut().ok_or_else(invalid)?;
        if let Some(marker_side) = parse_length(option) {
            markers.side_fraction = Some(marker_side / side);
        } else if option == "inverted" {
            markers.is_inverted = true;
        } else {
            markers.dictionary = Some(find_dictionary(option)?);
        }
    }
    build_board(grid_size, side, markers)
}

/// The contents of Caliscope's `charuco.toml`.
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
    let nested_table = table
        .remove("charuco")
        .and_then(|charuco| charuco.as_table().cloned());
    let board: Caliscope = settings::from_table(nested_table.unwrap_or(table))?;

    let dictionary = find_dictionary(&board.dictionary)?;
    let markers = CharucoSpec {
        dictionary: Some(dictionary),
        side_fraction: board.aruco_scale,
        is_inverted: board.inverted,
    };
    build_board(
        [board.columns, board.rows],
        board.square_size_override_cm / 100.0,
        Some(markers),
    )
}

/// Reads a board from the path of a `charuco.toml`, or from notation such as `9x6:25mm` or
/// `charuco:5x7:40mm`. The latter may be followed by the marker's side (`:30mm`), the dictionary
/// (`:5x5`) and `:inverted`.
pub fn read_board(path_or_notation: &str) -> Result<Board> {
    let path = Path::new(path_or_notation);
    if path.is_file() {
        read_caliscope(path).in_file(path)
    } else {
        parse_notation(path_or_notation)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkerboard_counts_inner_corners_and_a_charuco_board_squares() {
        assert_eq!(
            parse_notation("9X6:2,5 cm").unwrap(),
            Board {
                corners: [9, 6],
                square_size: 0.025,
                markers: None
            }
        );

        let markers = Some(CharucoSpec {
            dictionary: Some("5x5"),
            side_fraction: Some(0.5),
            is_inverted: true,
        });
        let charuco = parse_notation("charuco:4x5:2in:DICT_5X5_100:1in:inverted").unwrap();
        assert_eq!(
            charuco,
            Board {
                corners: [3, 4],
                square_size: 0.0508,
                markers
            }
        );
    }

    #[test]
    fn invalid_boards_are_refused() {
        for invalid in [
            "9x6",
            "9x6:25",
            "9x6:25mm:4x4",
            "1x6:25mm",
            "charuco:4x5:9mm:3x3",
        ] {
            assert!(parse_notation(invalid).is_err(), "{invalid}");
        }
    }
}
