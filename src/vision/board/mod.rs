//! Finds the corners of a checkerboard or a ChArUco board in an image.

mod crossing;
mod grid;
mod markers;

use self::grid::Grid;
pub use self::markers::{Dictionary, Variant};
use super::GrayImage;
use crate::scene::{Board, Cell, Pixel};

/// Corners of a board by their numbers, in ascending order.
pub type Corners = Vec<(usize, Pixel)>;

/// What an image shows.
pub enum Finding {
    /// With the kind of a ChArUco board.
    Board(Corners, Option<Variant>),
    /// Not the board, but a pattern with so many columns and rows of corners.
    Other([usize; 2]),
    Nothing,
}

/// By a number of quarter turns, clockwise in an image.
fn turned([column, row]: Cell, quarters: usize) -> Cell {
    [[column, row], [-row, column], [-column, -row], [row, -column]][quarters % 4]
}

/// The corners that lie on a `board` once a grid is turned and shifted.
fn numbered(grid: &Grid, board: &Board, quarters: usize, shift: Cell) -> Corners {
    let number = |(cell, pixel): (&Cell, &Pixel)| {
        let [column, row] = turned(*cell, quarters);
        Some((board.index([column + shift[0], row + shift[1]])?, *pixel))
    };
    let mut corners = Vec::from_iter(grid.corners.iter().filter_map(number));
    corners.sort_by_key(|own| own.0);
    corners
}

/// A checkerboard must show whole, and in one place of the grid. If its colours can tell, its first square is dark.
fn whole_checkerboard(grid: &Grid, board: &Board) -> Option<Corners> {
    let mut placings = Vec::new();
    for quarters in 0..4 {
        let [low, high] = grid.bounds(quarters);
        let starts = |axis: usize| low[axis]..=high[axis] + 1 - board.corners[axis] as i32;
        for start in starts(0).flat_map(|column| starts(1).map(move |row| [column, row])) {
            let cell =
                |own: usize| [start[0] + (own % board.corners[0]) as i32, start[1] + (own / board.corners[0]) as i32];
            if (0..board.corner_count()).all(|own| grid.corners.contains_key(&turned(cell(own), 4 - quarters))) {
                let is_dark = grid.is_dark(start) == (quarters % 2 == 0);
                placings.push((quarters, is_dark, numbered(grid, board, quarters, start.map(|own| -own))));
            }
        }
    }
    let is_unique = |own: &(usize, bool, Corners)| placings.iter().filter(|other| other.0 == own.0).count() == 1;
    placings.iter().all(is_unique).then_some(())?;
    placings.into_iter().min_by_key(|own| !own.1).map(|own| own.2)
}

/// Whether corners span the board's plane well enough to give its pose.
fn is_spread(corners: &Corners, board: &Board) -> bool {
    let lines_with_two = |line_of: &dyn Fn(usize) -> usize| {
        let mut lines = Vec::from_iter(corners.iter().map(|own| line_of(own.0)));
        lines.sort_unstable();
        lines.chunk_by(|a, b| a == b).filter(|line| line.len() >= 2).count()
    };
    let columns = board.corners[0];
    corners.len() >= board.corner_count().min(6)
        && lines_with_two(&|own| own % columns).min(lines_with_two(&|own| own / columns)) >= 2
}

pub fn find(image: &GrayImage, board: &Board) -> Finding {
    // A marker's border is near a corner, and its bits are not symmetric about it.
    let reach = if board.markers.is_some() { 0.18 } else { 0.3 };
    let mut grids = grid::find_all(image, reach, 100 + 2 * board.corner_count());
    grids.sort_by_key(|grid| std::cmp::Reverse(grid.corners.len()));
    let read = |grid: &Grid| match board.markers {
        None => Some(Finding::Board(whole_checkerboard(grid, board)?, None)),
        Some(_) => {
            let (variant, quarters, shift) = markers::place(image, grid, board)?;
            let corners = numbered(grid, board, quarters, shift);
            is_spread(&corners, board).then_some(Finding::Board(corners, Some(variant)))
        }
    };
    let other = |grid: &Grid| {
        let [low, high] = grid.bounds(0);
        let [columns, rows] = [0, 1].map(|axis| (high[axis] + 1 - low[axis]) as usize);
        (grid.corners.len() >= 9).then_some(Finding::Other([columns.max(rows), columns.min(rows)]))
    };
    grids.iter().find_map(read).or_else(|| other(grids.first()?)).unwrap_or(Finding::Nothing)
}
