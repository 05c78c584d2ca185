//! The corners and codes of a suit in one image.

use super::{Code, Pixel};

/// What one image shows of a suit.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SuitView {
    /// Every checkerboard corner, on the suit or not.
    pub corners: Vec<SuitCorner>,
    /// The squares whose codes are known. No code occurs twice.
    pub quads: Vec<SuitQuad>,
}

/// A checkerboard corner in an image.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SuitCorner {
    /// The position, to a fraction of a pixel.
    pub position: Pixel,
    /// CornerdetNet's probability that this is a corner.
    pub confidence: f32,
    /// Its ID in the layout, where that is known. No ID occurs twice in a view.
    pub id: Option<usize>,
}

impl SuitCorner {
    /// Creates a corner.
    pub fn new(position: Pixel, confidence: f32, id: Option<usize>) -> Self {
        Self {
            position,
            confidence,
            id,
        }
    }
}

/// A white square whose code is known.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SuitQuad {
    /// The code, as read or as inferred from the layout and the neighbouring squares.
    pub code: Code,
    /// Indices into [`SuitView::corners`], clockwise from the upright code's top left.
    pub corners: [usize; 4],
    /// Whether RecogNet read the code. Otherwise it was inferred.
    pub is_read: bool,
}

impl SuitQuad {
    /// Creates a square.
    pub fn new(code: Code, corners: [usize; 4], is_read: bool) -> Self {
        Self {
            code,
            corners,
            is_read,
        }
    }
}

/// A corner with an ID, reduced to what triangulation needs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LabelledCorner {
    /// The ID in the layout.
    pub id: usize,
    /// The position, rounded to 32-bit floats so that a capture's journal stores it exactly.
    pub pixel: Pixel,
    /// Whether the camera counts as support for the 3D point. Otherwise it may only refine the
    /// point.
    pub supports_point: bool,
}
