//! Reads the ArUco markers in a grid's squares, which say where on a ChArUco board it lies.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use nalgebra::Vector2;
use serde::Serialize;

use super::grid::{CornerGrid, board_position};
use super::rotate_cell;
use crate::scene::{Board, GridCell};
use crate::vision::GrayImage;
use crate::vision::homography::Homography;

/// A set of ArUco markers.
pub struct ArucoDictionary {
    pub name: &'static str,
    /// The number of bits along a marker's side, within its black border.
    pub bits_per_side: usize,
    /// The markers by ID. Each has a bit set for each white cell, row by row from the lowest bit.
    pub markers: Vec<u64>,
}

impl ArucoDictionary {
    /// Returns the built-in dictionaries.
    pub fn all() -> &'static [Self] {
        static ALL: LazyLock<Vec<ArucoDictionary>> = LazyLock::new(|| {
            embercap_datasets::ARUCO
                .lines()
                .filter_map(ArucoDictionary::parse)
                .collect()
        });
        &ALL
    }

    /// Parses a line that holds the name, the bits per side, and each marker in hexadecimal.
    fn parse(line: &'static str) -> Option<Self> {
        let mut words = line.split(' ');
        let name = words.next()?;
        let bits_per_side = words.next()?.parse().ok()?;
        let markers = words
            .filter_map(|word| u64::from_str_radix(word, 16).ok())
            .collect();
        Some(Self {
            name,
            bits_per_side,
            markers,
        })
    }
}

/// How a ChArUco board turns out to be printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct CharucoVariant {
    /// The name of the markers' dictionary.
    pub dictionary: &'static str,
    /// Whether black and white are swapped.
    pub inverted: bool,
    /// Whether it begins with a marker, as OpenCV before 4.6 drew boards with an even number of
    /// rows.
    pub legacy: bool,
    /// Whether its columns are those that were stated as rows.
    pub sideways: bool,
}

/// Where a grid lies on a board: the rotation, and then the shift, that take the grid's cells to
/// the board's corners.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct GridPlacement {
    pub variant: CharucoVariant,
    pub quarter_turns: usize,
    pub shift: GridCell,
}

/// The bits that were read from one square.
struct MarkerReading {
    is_inverted: bool,
    /// The bits after each number of quarter turns.
    codes: [u64; 4],
}

/// A marker that was recognised in a grid.
struct MarkerDetection {
    id: usize,
    /// The grid's corner before the marker's square.
    square: GridCell,
    /// The rotation that makes the marker upright.
    quarter_turns: usize,
}

/// Reads a marker. `brightness_at` takes an offset from the marker's centre, in units of its side.
/// Returns `None` unless seven eighths of the border have one colour.
fn read_marker(
    bits_per_side: usize,
    brightness_at: impl Fn(Vector2<f64>) -> f32,
) -> Option<MarkerReading> {
    // The cells include the border. Their coordinates are in half cells from the marker's centre.
    let side = bits_per_side as i32 + 2;
    let cells: Vec<GridCell> = (0..side)
        .flat_map(|row| (0..side).map(move |column| [2 * column + 1 - side, 2 * row + 1 - side]))
        .collect();
    let is_border = |cell: &GridCell| cell[0].abs().max(cell[1].abs()) == side - 1;

    let levels: Vec<f32> = cells
        .iter()
        .map(|&cell| brightness_at(board_position(cell).coords / f64::from(2 * side)))
        .collect();
    let darkest = levels.iter().copied().fold(f32::MAX, f32::min);
    let brightest = levels.iter().copied().fold(f32::MIN, f32::max);
    let threshold = 0.5 * (darkest + brightest);

    let border_count = 4 * (bits_per_side + 1);
    let bright_count = cells
        .iter()
        .zip(&levels)
        .filter(|&(cell, &level)| is_border(cell) && level > threshold)
        .count();
    if 8 * bright_count.min(border_count - bright_count) > border_count {
        return None;
    }
    let is_inverted = 2 * bright_count > border_count;

    let codes = [0, 1, 2, 3].map(|quarter_turns| {
        let mut code = 0;
        for &cell in cells.iter().filter(|cell| !is_border(cell)).rev() {
            let [column, row] =
                rotate_cell(cell, 4 - quarter_turns).map(|half_cells| (half_cells + side - 1) / 2);
            let is_set = (levels[(row * side + column) as usize] > threshold) != is_inverted;
            code = code << 1 | u64::from(is_set);
        }
        code
    });
    Some(MarkerReading { is_inverted, codes })
}

/// Returns the placements that agree with a marker: one for each way in which the board may be
/// printed.
fn possible_placements(
    board: &Board,
    variant: CharucoVariant,
    marker: &MarkerDetection,
) -> Vec<GridPlacement> {
    let [stated_columns, stated_rows] = board.corners.map(|corners| corners + 1);
    let mut placements = Vec::new();
    for sideways in [false, true] {
        if sideways && stated_columns == stated_rows {
            continue;
        }
        let [columns, rows] = if sideways {
            [stated_rows, stated_columns]
        } else {
            [stated_columns, stated_rows]
        };
        for legacy in [false, true] {
            if legacy && !rows.is_multiple_of(2) {
                continue;
            }
            let has_marker = |&index: &usize| {
                index < columns * rows
                    && (index % columns + index / columns).is_multiple_of(2) == legacy
            };
            let Some(index) = [2 * marker.id, 2 * marker.id + 1]
                .into_iter()
                .find(has_marker)
            else {
                continue;
            };

            // These are the square's centre, in half squares from the first inner corner.
            let printed = [index % columns, index / columns].map(|squares| 2 * squares as i32 - 1);
            let stated = if sideways {
                [2 * (rows as i32 - 2) - printed[1], printed[0]]
            } else {
                printed
            };
            let quarter_turns = (marker.quarter_turns + usize::from(sideways)) % 4;
            let observed = rotate_cell(marker.square.map(|squares| 2 * squares + 1), quarter_turns);

            placements.push(GridPlacement {
                variant: CharucoVariant {
                    legacy,
                    sideways,
                    ..variant
                },
                quarter_turns,
                shift: [0, 1].map(|axis| (stated[axis] - observed[axis]) / 2),
            });
        }
    }
    placements
}

/// Returns the markers, among a dictionary's first `id_count`, that differ from a reading in few
/// enough bits.
fn match_markers(
    dictionary: &ArucoDictionary,
    id_count: usize,
    reading: &MarkerReading,
    square: GridCell,
) -> Vec<MarkerDetection> {
    let max_wrong_bits = dictionary.bits_per_side.pow(2) / 12;
    let mut detections = Vec::new();
    for (id, marker) in dictionary.markers.iter().take(id_count).enumerate() {
        for (quarter_turns, code) in reading.codes.iter().enumerate() {
            if (code ^ marker).count_ones() as usize <= max_wrong_bits {
                detections.push(MarkerDetection {
                    id,
                    square,
                    quarter_turns,
                });
            }
        }
    }
    detections
}

/// Returns the squares that touch a corner of the grid, each by the corner before it.
fn touched_squares(grid: &CornerGrid) -> BTreeSet<GridCell> {
    let squares_at = |&[column, row]: &GridCell| {
        [
            [column, row],
            [column - 1, row],
            [column, row - 1],
            [column - 1, row - 1],
        ]
    };
    grid.corners.keys().flat_map(squares_at).collect()
}

/// Returns the local homography at the first of a square's corners that has one.
fn square_homography(grid: &CornerGrid, [column, row]: GridCell) -> Option<Homography> {
    let corners = [
        [column, row],
        [column + 1, row],
        [column, row + 1],
        [column + 1, row + 1],
    ];
    corners
        .into_iter()
        .filter(|cell| grid.corners.contains_key(cell))
        .find_map(|cell| grid.image_from_board(cell))
}

/// Returns the one placement that most markers agree on, if at least two do.
pub fn locate_grid(image: &GrayImage, grid: &CornerGrid, board: &Board) -> Option<GridPlacement> {
    let stated = board.markers?;
    let id_count = ((board.corners[0] + 1) * (board.corners[1] + 1)).div_ceil(2);
    let dictionaries = ArucoDictionary::all()
        .iter()
        .filter(|dictionary| stated.dictionary.is_none_or(|name| name == dictionary.name));
    // A marker's side as a fraction of a square's: the stated one, and then the usual range.
    let usual_sizes = (0..10).map(|step| 0.45 + 0.05 * f64::from(step));
    let marker_sizes: Vec<f64> = stated
        .side_fraction
        .into_iter()
        .chain(usual_sizes)
        .collect();

    let mut supporting_squares: BTreeMap<GridPlacement, BTreeSet<GridCell>> = BTreeMap::new();
    for square in touched_squares(grid) {
        let Some(image_from_board) = square_homography(grid, square) else {
            continue;
        };
        for dictionary in dictionaries.clone() {
            for &marker_size in &marker_sizes {
                let brightness_at = |offset: Vector2<f64>| {
                    let pixel = image_from_board.transform_point(
                        board_position(square) + (offset * marker_size).add_scalar(0.5),
                    );
                    image.sample(pixel.x as f32, pixel.y as f32)
                };
                let Some(reading) = read_marker(dictionary.bits_per_side, brightness_at) else {
                    continue;
                };
                let inverted = reading.is_inverted;
                if inverted != grid.is_dark(square) {
                    continue;
                }

                let variant = CharucoVariant {
                    dictionary: dictionary.name,
                    inverted,
                    legacy: false,
                    sideways: false,
                };
                for marker in match_markers(dictionary, id_count, &reading, square) {
                    for placement in possible_placements(board, variant, &marker) {
                        supporting_squares
                            .entry(placement)
                            .or_default()
                            .insert(square);
                    }
                }
            }
        }
    }

    // On a large grid, a few agree by chance, or because the board has other counts than were
    // stated.
    let min_votes = (grid.corners.len() / 6).max(2);
    clear_winner(supporting_squares, min_votes)
}

/// Returns the placement that more squares support than any other, if at least `min_votes` do.
fn clear_winner(
    supporting_squares: BTreeMap<GridPlacement, BTreeSet<GridCell>>,
    min_votes: usize,
) -> Option<GridPlacement> {
    let mut ranking: Vec<_> = supporting_squares
        .into_iter()
        .map(|(placement, squares)| (squares.len(), placement))
        .collect();
    ranking.sort_unstable();
    let (votes, placement) = ranking.pop()?;
    let is_alone = ranking
        .last()
        .is_none_or(|&(runner_up_votes, _)| runner_up_votes < votes);
    (votes >= min_votes && is_alone).then_some(placement)
}
