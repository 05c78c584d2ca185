//! The arrangement of codes and corners on a suit.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Code;
use crate::{Error, Result};

/// One coded square of a suit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayoutSquare {
    /// The code that is written in the square.
    pub code: Code,
    /// Corner IDs, clockwise from the upright code's top left.
    pub corners: [usize; 4],
}

/// Which corners surround which code on one suit.
#[derive(Debug, Clone, PartialEq)]
pub struct SuitLayout {
    squares: Vec<LayoutSquare>,
    square_of_code: BTreeMap<Code, usize>,
    squares_at_corner: Vec<Vec<usize>>,
}

impl SuitLayout {
    /// The largest number of corners, which are named `C0000` to `C9999`.
    const MAX_CORNERS: usize = 10_000;

    /// Creates a layout with `corner_count` corners.
    ///
    /// Fails if a code repeats, or if more than two squares meet at a corner.
    pub fn new(corner_count: usize, squares: Vec<LayoutSquare>) -> Result<Self> {
        if squares.is_empty() {
            return Err(Error::new("the layout has no codes"));
        }
        if corner_count > Self::MAX_CORNERS {
            return Err(Error::new(format!(
                "a layout has at most {} corners, not {corner_count}",
                Self::MAX_CORNERS
            )));
        }

        let mut square_of_code = BTreeMap::new();
        let mut squares_at_corner = vec![Vec::new(); corner_count];
        for (index, &LayoutSquare { code, corners }) in squares.iter().enumerate() {
            if let Some(earlier) = square_of_code.insert(code, index) {
                let earlier_corners = squares[earlier].corners;
                let cause = format!(
                    "code {code} is repeated: at corners {earlier_corners:?} and {corners:?}"
                );
                return Err(Error::new(cause)
                    .with_help("a code names one square; correct or remove one of the two"));
            }

            for corner in corners {
                let corner_error =
                    |fault: &str| Error::new(format!("code {code} names corner {corner}, {fault}"));
                let Some(adjacent_squares) = squares_at_corner.get_mut(corner) else {
                    return Err(corner_error(&format!(
                        "but the layout has {corner_count} corners"
                    )));
                };
                if adjacent_squares.contains(&index) {
                    return Err(corner_error("twice"));
                }
                if adjacent_squares.len() == 2 {
                    return Err(corner_error("which two other codes share already"));
                }
                adjacent_squares.push(index);
            }
        }
        Ok(Self {
            squares,
            square_of_code,
            squares_at_corner,
        })
    }

    /// Returns the number of corners. Their IDs run from zero to one below it.
    pub fn corner_count(&self) -> usize {
        self.squares_at_corner.len()
    }

    /// Returns every coded square.
    pub fn squares(&self) -> &[LayoutSquare] {
        &self.squares
    }

    /// Returns the square that bears `code`.
    pub fn square(&self, code: Code) -> Option<&LayoutSquare> {
        self.square_of_code
            .get(&code)
            .map(|&index| &self.squares[index])
    }

    /// Returns the one or two squares that meet at a corner.
    #[doc(hidden)]
    pub fn squares_at(&self, corner: usize) -> impl Iterator<Item = &LayoutSquare> {
        self.squares_at_corner[corner]
            .iter()
            .map(|&index| &self.squares[index])
    }

    /// Returns the labels of the corners in a take, by ID.
    pub fn corner_names(&self) -> Vec<String> {
        (0..self.corner_count())
            .map(|id| format!("C{id:04}"))
            .collect()
    }
}
