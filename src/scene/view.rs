use super::{Code, Pixel};

/// What one image shows of a suit.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SuitView {
    /// Every checkerboard corner, on the suit or not.
    pub corners: Vec<SuitCorner>,
    /// No code occurs twice.
    pub quads: Vec<SuitQuad>,
}

/// A checkerboard corner in an image.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SuitCorner {
    /// To a fraction of a pixel.
    pub position: Pixel,
    /// CornerdetNet's probability that it is one.
    pub confidence: f32,
    /// Its ID in the layout, where that is known. No ID occurs twice in a view.
    pub id: Option<usize>,
}

/// A white square whose code is known.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct SuitQuad {
    /// As read, or as the layout and its neighbours make it.
    pub code: Code,
    /// Indices into [`SuitView::corners`], clockwise from the upright code's top left.
    pub corners: [usize; 4],
    /// Whether RecogNet read this code, and did not leave it to the layout.
    pub is_read: bool,
}

/// What a 3D point needs of a corner with an ID.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LabelledCorner {
    pub id: usize,
    /// As precise as a 32-bit float, so that a capture's journal keeps it whole.
    pub pixel: Pixel,
    /// Whether the camera vouches for it, or may only refine it.
    pub is_witness: bool,
}
