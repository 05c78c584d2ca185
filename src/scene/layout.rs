use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Code;
use crate::base::{Error, Result};

/// One coded square of a suit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayoutSquare {
    /// What is written in it.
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
    /// Corners are named `C0000` to `C9999`.
    const MOST_CORNERS: usize = 10_000;

    /// Checks that no code repeats and that at most two squares meet at each of the
    /// `corner_count` corners.
    pub fn new(corner_count: usize, squares: Vec<LayoutSquare>) -> Result<Self> {
        if squares.is_empty() {
            return Err(Error::new("the layout has no codes"));
        }
        if corner_count > Self::MOST_CORNERS {
            return Err(Error::new(format!("a layout has at most {} corners, not {corner_count}", Self::MOST_CORNERS)));
        }
        let mut square_of_code = BTreeMap::new();
        let mut squares_at_corner = vec![Vec::new(); corner_count];
        for (index, &LayoutSquare { code, corners }) in squares.iter().enumerate() {
            if let Some(first) = square_of_code.insert(code, index) {
                let first = squares[first].corners;
                return Err(Error::new(format!("code {code} is repeated: at corners {first:?} and {corners:?}"))
                    .with_help("a code names one square; correct or remove one of the two"));
            }
            for corner in corners {
                let fault = match squares_at_corner.get_mut(corner) {
                    None => format!("but the layout has {corner_count} corners"),
                    Some(met) if met.contains(&index) => "twice".to_owned(),
                    Some(met) if met.len() == 2 => "which two other codes share already".to_owned(),
                    Some(met) => {
                        met.push(index);
                        continue;
                    }
                };
                return Err(Error::new(format!("code {code} names corner {corner}, {fault}")));
            }
        }
        Ok(Self { squares, square_of_code, squares_at_corner })
    }

    /// Corner IDs run from zero to one below this.
    pub fn corner_count(&self) -> usize {
        self.squares_at_corner.len()
    }

    /// Every coded square.
    pub fn squares(&self) -> &[LayoutSquare] {
        &self.squares
    }

    /// The square that bears `code`.
    pub fn square(&self, code: Code) -> Option<&LayoutSquare> {
        self.square_of_code.get(&code).map(|&index| &self.squares[index])
    }

    /// The one or two squares that meet at a corner.
    pub(crate) fn squares_at(&self, corner: usize) -> impl Iterator<Item = &LayoutSquare> {
        self.squares_at_corner[corner].iter().map(|&index| &self.squares[index])
    }

    /// The labels of the corners in a take, by ID.
    pub(crate) fn corner_names(&self) -> Vec<String> {
        (0..self.corner_count()).map(|id| format!("C{id:04}")).collect()
    }
}
