//! A checkered pattern, grown from one square by measuring each neighbouring corner where the
//! others predict it.

use std::collections::{BTreeMap, BTreeSet};

use super::{crossing, rotate_cell};
use crate::scene::{GridCell, Pixel};
use crate::vision::GrayImage;
use crate::vision::homography::Homography;

/// The contrast that a corner needs, as a fraction of the first corner's. This allows for a shadow.
const MIN_RELATIVE_CONTRAST: f64 = 0.2;

/// The cells of a square's corners, clockwise.
const UNIT_SQUARE: [GridCell; 4] = [[0, 0], [1, 0], [1, 1], [0, 1]];

/// The corners of a checkered pattern in an image. Its columns and rows run as x and y do, up to a
/// rotation.
pub struct CornerGrid {
    pub corners: BTreeMap<GridCell, Pixel>,
    /// The signed contrast of the corner `[0, 0]`.
    contrast: f64,
}

/// Returns a cell's position on the board, in squares.
pub fn board_position([column, row]: GridCell) -> Pixel {
    Pixel::new(column.into(), row.into())
}

impl CornerGrid {
    /// Starts a grid from a square's corners, clockwise. Returns `None` unless all four are
    /// crossings. Each is refined from the pattern within `radius` squares of it.
    pub fn from_square(image: &GrayImage, square: [Pixel; 4], radius: f64) -> Option<Self> {
        let mut grid = Self {
            corners: UNIT_SQUARE.into_iter().zip(square).collect(),
            contrast: 0.0,
        };
        grid.contrast = crossing::refine(
            image,
            &grid.image_from_board([0, 0])?,
            Pixel::origin(),
            radius,
        )?
        .contrast;

        let mut refined = BTreeMap::new();
        for &cell in grid.corners.keys() {
            refined.insert(cell, grid.measure_corner(image, cell, radius)?);
        }
        grid.corners = refined;
        Some(grid)
    }

    /// Adds neighbouring corners until no more are found or there are `max_corners`, and then
    /// refines all again.
    pub fn grow(&mut self, image: &GrayImage, radius: f64, max_corners: usize) {
        let adjacent = |&[column, row]: &GridCell| {
            [
                [column + 1, row],
                [column - 1, row],
                [column, row + 1],
                [column, row - 1],
            ]
        };
        // A cell is tried again once it has more corners about it.
        let mut attempts = BTreeSet::new();
        while self.corners.len() < max_corners {
            let previous_count = self.corners.len();
            let frontier: BTreeSet<GridCell> = self.corners.keys().flat_map(adjacent).collect();
            for cell in frontier {
                if self.corners.contains_key(&cell) {
                    continue;
                }
                let is_new_attempt =
                    attempts.insert((cell, self.correspondences_near(cell, 2).len()));
                if is_new_attempt && let Some(pixel) = self.measure_corner(image, cell, radius) {
                    self.corners.insert(cell, pixel);
                }
            }
            if self.corners.len() == previous_count {
                break;
            }
        }

        self.corners = self
            .corners
            .iter()
            .map(|(&cell, &pixel)| {
                (
                    cell,
                    self.measure_corner(image, cell, radius).unwrap_or(pixel),
                )
            })
            .collect();
    }

    /// Returns the minimum and the maximum column and row of the grid after a rotation.
    pub fn bounds(&self, quarter_turns: usize) -> [GridCell; 2] {
        let coordinates = |axis: usize| {
            self.corners
                .keys()
                .map(move |&cell| rotate_cell(cell, quarter_turns)[axis])
        };
        let min = [0, 1].map(|axis| coordinates(axis).min().unwrap_or(0));
        let max = [0, 1].map(|axis| coordinates(axis).max().unwrap_or(0));
        [min, max]
    }

    /// Returns whether the square after a corner is dark.
    pub fn is_dark(&self, [column, row]: GridCell) -> bool {
        (self.contrast < 0.0) == ((column + row) & 1 == 0)
    }

    /// Fits a homography to the corners about a cell alone, so that it follows the lens.
    pub fn image_from_board(&self, cell: GridCell) -> Option<Homography> {
        let nearest = self.correspondences_near(cell, 1);
        if nearest.len() >= 6 {
            return Homography::fit(&nearest);
        }
        let wider = self.correspondences_near(cell, 2);
        if wider.len() >= 4 {
            Homography::fit(&wider)
        } else {
            None
        }
    }

    /// Returns the position on the board and in the image of each corner within `radius` cells of a
    /// cell.
    fn correspondences_near(&self, [column, row]: GridCell, radius: i32) -> Vec<(Pixel, Pixel)> {
        let cells = (-radius..=radius)
            .flat_map(|dy| (-radius..=radius).map(move |dx| [column + dx, row + dy]));
        cells
            .filter_map(|cell| Some((board_position(cell), *self.corners.get(&cell)?)))
            .collect()
    }

    /// Finds a cell's corner near where its neighbours predict it, if one with the expected colours
    /// is there.
    fn measure_corner(&self, image: &GrayImage, cell: GridCell, radius: f64) -> Option<Pixel> {
        let crossing = crossing::refine(
            image,
            &self.image_from_board(cell)?,
            board_position(cell),
            radius,
        )?;
        let has_expected_colours = (crossing.contrast < 0.0) == self.is_dark(cell);
        let has_contrast = crossing.contrast.abs() > MIN_RELATIVE_CONTRAST * self.contrast.abs();
        (has_expected_colours && has_contrast).then_some(crossing.pixel)
    }
}
