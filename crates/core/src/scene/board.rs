//! Checkerboards and ChArUco boards for calibration.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use super::Point;

/// A column and a row of a board's grid.
pub type GridCell = [i32; 2];

/// What the user says of a ChArUco board's markers. The detector finds out the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct CharucoSpec {
    /// The name of the ArUco dictionary, such as `4x4`.
    pub dictionary: Option<&'static str>,
    /// A marker's side as a fraction of a square's.
    pub side_fraction: Option<f64>,
    /// Whether the board is printed white on black.
    pub is_inverted: bool,
}

/// A calibration board. Seen from the front, its X runs right and its Y down, from its centre.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Board {
    /// The columns and rows of its inner corners, which are numbered row by row.
    pub corners: [usize; 2],
    /// The side of a square, in metres.
    pub square_size: f64,
    /// The markers of a ChArUco board, or `None` for a plain checkerboard.
    #[doc(hidden)]
    pub markers: Option<CharucoSpec>,
}

impl Board {
    /// Returns the number of inner corners.
    pub fn corner_count(&self) -> usize {
        let [columns, rows] = self.corners;
        columns * rows
    }

    /// Returns the position of an inner corner in the board's frame.
    pub fn corner_position(&self, corner: usize) -> Point {
        let [columns, rows] = self.corners;
        let from_centre = |index: usize, count: usize| {
            (index as f64 - 0.5 * (count - 1) as f64) * self.square_size
        };
        Point::new(
            from_centre(corner % columns, columns),
            from_centre(corner / columns, rows),
            0.0,
        )
    }

    /// Returns the index of the inner corner at a column and a row, or `None` outside the board.
    #[doc(hidden)]
    pub fn corner_index(&self, [column, row]: GridCell) -> Option<usize> {
        let [columns, rows] = self.corners;
        let column = usize::try_from(column).ok()?;
        let row = usize::try_from(row).ok()?;
        (column < columns && row < rows).then(|| row * columns + column)
    }

    /// Returns the metres from the centre to an outermost inner corner.
    #[doc(hidden)]
    pub fn radius(&self) -> f64 {
        self.corner_position(0).coords.norm()
    }

    /// Returns the rotations that leave the inner corners looking the same. The first is the
    /// identity.
    #[doc(hidden)]
    pub fn symmetries(&self) -> Vec<Isometry3<f64>> {
        let [columns, rows] = self.corners;
        let period_in_quarter_turns = match self.markers {
            None if columns == rows && columns % 2 == 0 => 1,
            None if (columns + rows) % 2 == 0 => 2,
            _ => 4,
        };
        (0..4)
            .step_by(period_in_quarter_turns)
            .map(|quarter_turns| {
                Isometry3::rotation(Vector3::z() * f64::from(quarter_turns) * FRAC_PI_2)
            })
            .collect()
    }

    /// Returns the corner that one of the board's symmetries takes `corner` to.
    #[doc(hidden)]
    pub fn rotate_corner(&self, corner: usize, symmetry: &Isometry3<f64>) -> usize {
        let cell =
            (symmetry * self.corner_position(corner) - self.corner_position(0)) / self.square_size;
        self.corner_index([cell.x.round() as i32, cell.y.round() as i32])
            .unwrap_or(corner)
    }
}
