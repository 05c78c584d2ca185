//! The ground truth of a suit in one image.

use super::{Code, Pixel};

/// The true corners and codes of a suit in one image.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Annotation {
    /// The corners that a detector should find.
    pub corners: Vec<Pixel>,
    /// Corners that are barely visible: finding one is no error, and neither is missing it.
    pub unclear_corners: Vec<Pixel>,
    pub squares: Vec<CodedSquare>,
}

/// A white square with a legible code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CodedSquare {
    /// The corners, clockwise from the upright code's top left.
    pub corners: [Pixel; 4],
    pub code: Code,
}
