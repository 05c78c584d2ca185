use std::f64::consts::FRAC_PI_2;

use nalgebra::{Isometry3, Vector3};

use super::Point;

/// A column and a row.
pub type Cell = [i32; 2];

/// What is said of a ChArUco board's markers. A detector finds out the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Markers {
    /// Such as `4x4`.
    pub dictionary: Option<&'static str>,
    /// Of a square's side.
    pub share: Option<f64>,
    /// Whether it is printed white on black.
    pub is_inverted: bool,
}

/// A calibration board. Seen from the front, its X runs right and its Y down, from its middle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Board {
    /// The columns and rows of its inner corners, which are numbered row by row.
    pub corners: [usize; 2],
    /// Of a square, in metres.
    pub side: f64,
    pub markers: Option<Markers>,
}

impl Board {
    pub fn corner_count(&self) -> usize {
        self.corners[0] * self.corners[1]
    }

    pub fn place(&self, corner: usize) -> Point {
        let [columns, rows] = self.corners;
        let centred = |index: usize, count: usize| (index as f64 - 0.5 * (count - 1) as f64) * self.side;
        Point::new(centred(corner % columns, columns), centred(corner / columns, rows), 0.0)
    }

    pub fn index(&self, [column, row]: Cell) -> Option<usize> {
        let inside = |own: i32, count: usize| usize::try_from(own).ok().filter(|own| *own < count);
        Some(inside(row, self.corners[1])? * self.corners[0] + inside(column, self.corners[0])?)
    }

    /// From the middle to an outermost inner corner.
    pub fn radius(&self) -> f64 {
        self.place(0).coords.norm()
    }

    /// The turns that leave its inner corners looking the same, the first of which is none.
    pub fn symmetries(&self) -> Vec<Isometry3<f64>> {
        let [columns, rows] = self.corners;
        let step = match self.markers {
            None if columns == rows && columns % 2 == 0 => 1,
            None if (columns + rows) % 2 == 0 => 2,
            _ => 4,
        };
        (0..4)
            .step_by(step)
            .map(|quarters| Isometry3::rotation(Vector3::z() * f64::from(quarters) * FRAC_PI_2))
            .collect()
    }

    /// The corner that one of its symmetries takes a `corner` to.
    pub fn turned(&self, corner: usize, symmetry: &Isometry3<f64>) -> usize {
        let place = (symmetry * self.place(corner) - self.place(0)) / self.side;
        self.index([place.x.round() as i32, place.y.round() as i32]).unwrap_or(corner)
    }
}
