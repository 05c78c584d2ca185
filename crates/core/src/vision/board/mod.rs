//! Finds the corners of a checkerboard or a ChArUco board in an image.

mod crossing;
mod grid;
mod markers;
mod search;

use std::cmp::Reverse;

use self::grid::CornerGrid;
use super::GrayImage;
use crate::scene::{Board, GridCell, Pixel};

pub use markers::{ArucoDictionary, CharucoVariant};

/// The radius, in squares, of the window from which a checkerboard's corner is refined.
const CHECKERBOARD_RADIUS: f64 = 0.3;
/// The same for a ChArUco board. A marker's border is near each corner, and its bits are not
/// symmetric about that.
const CHARUCO_RADIUS: f64 = 0.18;
/// The number of corners from which a pattern that is not the board is reported.
const MIN_REPORTED_CORNERS: usize = 9;

/// A corner of a board, as an image shows it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BoardCorner {
    /// The corner's index on the board.
    pub index: usize,
    pub pixel: Pixel,
}

/// Corners of a board, each as its index and its position in an image, in order of index.
pub type BoardCorners = Vec<BoardCorner>;

/// The result of looking for a board in an image.
pub enum BoardDetection {
    /// The board's corners and, for a ChArUco board, its variant.
    Board(BoardCorners, Option<CharucoVariant>),
    /// A pattern that is not the board, with its numbers of columns and rows of corners, the larger
    /// first.
    OtherPattern([usize; 2]),
    Nothing,
}

/// Looks for a `board` in an image.
pub fn find(image: &GrayImage, board: &Board) -> BoardDetection {
    let radius = if board.markers.is_some() {
        CHARUCO_RADIUS
    } else {
        CHECKERBOARD_RADIUS
    };
    let mut grids = search::find_grids(image, radius, 100 + 2 * board.corner_count());
    grids.sort_by_key(|grid| Reverse(grid.corners.len()));

    if let Some(detection) = grids
        .iter()
        .find_map(|grid| match_board(image, grid, board))
    {
        return detection;
    }
    match grids.first() {
        Some(largest) if largest.corners.len() >= MIN_REPORTED_CORNERS => {
            let [min, max] = largest.bounds(0);
            let [columns, rows] = [0, 1].map(|axis| (max[axis] + 1 - min[axis]) as usize);
            BoardDetection::OtherPattern([columns.max(rows), columns.min(rows)])
        }
        _ => BoardDetection::Nothing,
    }
}

/// Returns the board's corners, if the grid is of that board.
fn match_board(image: &GrayImage, grid: &CornerGrid, board: &Board) -> Option<BoardDetection> {
    if board.markers.is_none() {
        return Some(BoardDetection::Board(
            match_checkerboard(grid, board)?,
            None,
        ));
    }
    let placement = markers::locate_grid(image, grid, board)?;
    let corners = index_corners(grid, board, placement.quarter_turns, placement.shift);
    determines_pose(&corners, board)
        .then_some(BoardDetection::Board(corners, Some(placement.variant)))
}

/// Rotates a cell about the origin, clockwise in an image.
fn rotate_cell([column, row]: GridCell, quarter_turns: usize) -> GridCell {
    [
        [column, row],
        [-row, column],
        [-column, -row],
        [row, -column],
    ][quarter_turns % 4]
}

/// Returns the corners of a grid that lie on a `board` once the grid is rotated and shifted.
fn index_corners(
    grid: &CornerGrid,
    board: &Board,
    quarter_turns: usize,
    shift: GridCell,
) -> BoardCorners {
    let mut corners = BoardCorners::new();
    for (&cell, &pixel) in &grid.corners {
        let [column, row] = rotate_cell(cell, quarter_turns);
        if let Some(index) = board.corner_index([column + shift[0], row + shift[1]]) {
            corners.push(BoardCorner { index, pixel });
        }
    }
    corners.sort_by_key(|corner| corner.index);
    corners
}

/// Finds a checkerboard in a grid. It must show whole, and in one position only for each rotation.
/// If its colours tell the rotations apart, its first square is the dark one.
fn match_checkerboard(grid: &CornerGrid, board: &Board) -> Option<BoardCorners> {
    struct Candidate {
        starts_dark: bool,
        corners: BoardCorners,
    }

    let mut candidates = Vec::new();
    for quarter_turns in 0..4 {
        match checkerboard_origins(grid, board, quarter_turns)[..] {
            [] => {}
            [origin] => candidates.push(Candidate {
                starts_dark: grid.is_dark(origin) == (quarter_turns % 2 == 0),
                corners: index_corners(grid, board, quarter_turns, [-origin[0], -origin[1]]),
            }),
            _ => return None,
        }
    }
    let best = candidates
        .into_iter()
        .min_by_key(|candidate| !candidate.starts_dark)?;
    Some(best.corners)
}

/// Returns the cells of a rotated grid at which the board's first corner can lie, with all the
/// others on the grid too.
fn checkerboard_origins(grid: &CornerGrid, board: &Board, quarter_turns: usize) -> Vec<GridCell> {
    let columns = board.corners[0];
    let is_whole_from = |origin: &GridCell| {
        (0..board.corner_count()).all(|index| {
            let cell = [
                origin[0] + (index % columns) as i32,
                origin[1] + (index / columns) as i32,
            ];
            grid.corners
                .contains_key(&rotate_cell(cell, 4 - quarter_turns))
        })
    };

    let [min, max] = grid.bounds(quarter_turns);
    let starts = |axis: usize| min[axis]..=max[axis] + 1 - board.corners[axis] as i32;
    starts(0)
        .flat_map(|column| starts(1).map(move |row| [column, row]))
        .filter(is_whole_from)
        .collect()
}

/// Returns whether corners span the board's plane well enough to give its pose.
fn determines_pose(corners: &BoardCorners, board: &Board) -> bool {
    let count_lines_with_two = |line_of: &dyn Fn(usize) -> usize| {
        let mut lines: Vec<usize> = corners.iter().map(|corner| line_of(corner.index)).collect();
        lines.sort_unstable();
        lines
            .chunk_by(|a, b| a == b)
            .filter(|line| line.len() >= 2)
            .count()
    };
    let columns = board.corners[0];
    corners.len() >= board.corner_count().min(6)
        && count_lines_with_two(&|index| index % columns) >= 2
        && count_lines_with_two(&|index| index / columns) >= 2
}
