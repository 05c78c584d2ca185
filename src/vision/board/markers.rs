//! The ArUco markers in a grid's squares, which say where on a ChArUco board it lies.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use nalgebra::Vector2;
use serde::Serialize;

use super::grid::{Grid, place_of};
use super::turned;
use crate::scene::{Board, Cell};
use crate::vision::GrayImage;

pub struct Dictionary {
    pub name: &'static str,
    /// The bits along a marker's side, within its black border.
    pub side: usize,
    /// By ID: a bit for each white cell, row by row from the lowest bit.
    pub markers: Vec<u64>,
}

impl Dictionary {
    pub fn all() -> &'static [Self] {
        static ALL: LazyLock<Vec<Dictionary>> = LazyLock::new(|| {
            let parse = |line: &'static str| {
                let mut words = line.split(' ');
                let (name, side) = (words.next()?, words.next()?.parse().ok()?);
                Some(Dictionary {
                    name,
                    side,
                    markers: words.filter_map(|word| u64::from_str_radix(word, 16).ok()).collect(),
                })
            };
            include_str!("../../../datasets/aruco.txt").lines().filter_map(parse).collect()
        });
        &ALL
    }
}

/// How a ChArUco board turns out to be printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Variant {
    pub dictionary: &'static str,
    pub inverted: bool,
    /// Whether it begins with a marker, as OpenCV before 4.6 drew boards with an even number of rows.
    pub legacy: bool,
    /// Whether its columns are those that were stated as rows.
    pub sideways: bool,
}

/// Whether a marker of `side` bits is inverted, and its bits at each quarter turn, from the brightness at places in
/// its own sides from its middle.
fn read(side: usize, at: impl Fn(Vector2<f64>) -> f32) -> Option<(bool, [u64; 4])> {
    let count = side as i32 + 2;
    // In halves of a bit from the middle.
    let cells = Vec::from_iter(
        (0..count).flat_map(|row| (0..count).map(move |column| [column, row].map(|own| 2 * own + 1 - count))),
    );
    let values = Vec::from_iter(cells.iter().map(|&cell| at(place_of(cell).coords / f64::from(2 * count))));
    let is_border = |cell: &Cell| cell[0].abs().max(cell[1].abs()) == count - 1;
    let middle =
        0.5 * (values.iter().copied().fold(f32::MAX, f32::min) + values.iter().copied().fold(f32::MIN, f32::max));
    let (border, bright) =
        (4 * (side + 1), cells.iter().zip(&values).filter(|own| is_border(own.0) && *own.1 > middle).count());
    let is_inverted = 2 * bright > border;
    let bits = |quarters: usize| {
        let is_set = |cell: &Cell| {
            let [column, row] = turned(*cell, 4 - quarters).map(|own| (own + count - 1) / 2);
            (values[(row * count + column) as usize] > middle) != is_inverted
        };
        cells.iter().filter(|cell| !is_border(cell)).rev().fold(0, |word, cell| word << 1 | u64::from(is_set(cell)))
    };
    (8 * bright.min(border - bright) <= border).then(|| (is_inverted, [0, 1, 2, 3].map(bits)))
}

/// A board's kind, and the quarter turns and then the shift that take a grid's cells to its corners.
type Placing = (Variant, usize, Cell);

/// The placings under which marker `id` lies in the `square` after a corner of the grid, turned by some `quarters`.
fn placings(board: &Board, variant: Variant, id: usize, square: Cell, quarters: usize) -> Vec<Placing> {
    let [stated_columns, stated_rows] = board.corners.map(|corners| corners + 1);
    let ways = [(false, stated_columns, stated_rows), (true, stated_rows, stated_columns)];
    let mut placings = Vec::new();
    for (sideways, columns, rows) in ways.into_iter().take(if stated_columns == stated_rows { 1 } else { 2 }) {
        for legacy in [false, true].into_iter().take(2 - rows % 2) {
            let has_marker =
                |own: &usize| *own < columns * rows && (own % columns + own / columns).is_multiple_of(2) == legacy;
            let Some(own) = [2 * id, 2 * id + 1].into_iter().find(has_marker) else { continue };
            // The middles of squares, in half squares from the first inner corner.
            let printed = [own % columns, own / columns].map(|own| 2 * own as i32 - 1);
            let stated = if sideways { [2 * (rows as i32 - 2) - printed[1], printed[0]] } else { printed };
            let quarters = (quarters + usize::from(sideways)) % 4;
            let seen = turned(square.map(|own| 2 * own + 1), quarters);
            placings.push((
                Variant { legacy, sideways, ..variant },
                quarters,
                [0, 1].map(|axis| (stated[axis] - seen[axis]) / 2),
            ));
        }
    }
    placings
}

/// The one placing that most markers agree on, at least two.
pub fn place(image: &GrayImage, grid: &Grid, board: &Board) -> Option<Placing> {
    let (stated, ids) = (board.markers?, ((board.corners[0] + 1) * (board.corners[1] + 1)).div_ceil(2));
    let shares = Vec::from_iter(stated.share.into_iter().chain((0..10).map(|step| 0.45 + 0.05 * f64::from(step))));
    let dictionaries = Dictionary::all().iter().filter(|own| stated.dictionary.is_none_or(|name| name == own.name));
    let about = |&[column, row]: &Cell| [[column, row], [column - 1, row], [column, row - 1], [column - 1, row - 1]];
    let mut votes: BTreeMap<Placing, BTreeSet<Cell>> = BTreeMap::new();
    for square in BTreeSet::from_iter(grid.corners.keys().flat_map(about)) {
        let nearest = [[0, 0], [1, 0], [0, 1], [1, 1]].map(|[across, down]| [square[0] + across, square[1] + down]);
        let Some(image_from_board) =
            nearest.iter().filter(|own| grid.corners.contains_key(*own)).find_map(|own| grid.image_from_board(*own))
        else {
            continue;
        };
        for (dictionary, share) in dictionaries.clone().flat_map(|own| shares.iter().map(move |share| (own, share))) {
            let at = |step: Vector2<f64>| {
                let pixel = image_from_board.map(place_of(square) + (step * *share).add_scalar(0.5));
                image.sample(pixel.x as f32, pixel.y as f32)
            };
            let Some((inverted, words)) = read(dictionary.side, at).filter(|own| own.0 == grid.is_dark(square)) else {
                continue;
            };
            let variant = Variant { dictionary: dictionary.name, inverted, legacy: false, sideways: false };
            for (id, marker) in dictionary.markers.iter().take(ids).enumerate() {
                let is_near =
                    |quarters: &usize| (words[*quarters] ^ marker).count_ones() as usize <= dictionary.side.pow(2) / 12;
                for placing in
                    (0..4).filter(is_near).flat_map(|quarters| placings(board, variant, id, square, quarters))
                {
                    votes.entry(placing).or_default().insert(square);
                }
            }
        }
    }
    let mut votes = Vec::from_iter(votes.into_iter().map(|(placing, squares)| (squares.len(), placing)));
    votes.sort_unstable();
    // On a large grid, a few agree by chance, or because the board has other counts than were stated.
    let (count, placing) = votes.pop().filter(|best| best.0 >= 2.max(grid.corners.len() / 6))?;
    votes.last().is_none_or(|second| second.0 < count).then_some(placing)
}
