//! Annotations that the networks make: a draft to be corrected, or what a take's 3D points say of an image.

use std::collections::BTreeSet;

use embercap_core::scene::{Annotation, Camera, CodedSquare, LayoutSquare, Pixel, Point, SuitLayout, SuitView};
use embercap_core::vision::rectify::corner_sines;
use embercap_core::vision::{GrayImage, PixelIndex};

use super::labels::without_overlaps;
use super::reader::SuitReader;
use crate::nets::cornerdet::CORNER_FROM;

impl SuitReader {
    /// What [`Self::read`] gives, and that as an annotation, with the likely squares that it has no code for.
    pub fn draft(&self, image: &GrayImage, layout: Option<&SuitLayout>) -> (SuitView, Annotation, Vec<[Pixel; 4]>) {
        let (corners, mut candidates) = self.propose(image);
        let view = self.label(&corners, &candidates, layout);
        let square = |quad: &embercap_core::scene::SuitQuad| CodedSquare {
            corners: quad.corners.map(|own| view.corners[own].position),
            code: quad.code,
        };
        let squares = Vec::from_iter(view.quads.iter().map(square));
        candidates
            .retain(|own| f64::from(own.validity) >= self.settings.validity && own.faintest_corner >= CORNER_FROM);
        let mut unread = Vec::from_iter(
            without_overlaps(candidates).iter().map(|own| own.corners.map(|corner| corners[corner].position)),
        );
        unread.retain(|own| {
            squares.iter().all(|square| square.corners.iter().filter(|corner| own.contains(corner)).count() < 2)
        });
        let annotation = Annotation {
            corners: view.corners.iter().map(|own| own.position).collect(),
            unclear_corners: Vec::new(),
            squares,
        };
        (view, annotation, unread)
    }
}

/// The squares of a `layout` whose measured `points` face a camera, and land on corners in its `image`. The other
/// cameras thus give their codes to the squares that this one misreads. Corners without a point are unclear.
pub fn annotate_frame(
    reader: &SuitReader,
    (camera, image): (&Camera, &GrayImage),
    points: &[Option<Point>],
    layout: &SuitLayout,
) -> Annotation {
    /// The cosine of the steepest view in which a code is legible.
    const LEAST_FACING: f64 = 0.45;
    let corners = reader.propose(image).0;
    let (near, reach) = (PixelIndex::new(corners.iter().map(|own| own.position)), reader.settings.most_error_px);
    let mut used = BTreeSet::new();
    let square = |square: &LayoutSquare| {
        let [a, b, c, d] = square.corners.map(|id| points.get(id).copied().flatten());
        let places @ [a, b, c, d] = [a?, b?, c?, d?];
        let [first, second, third, fourth] = places.map(|own| near.nearest(camera.project(&own)?, reach));
        let found = [first?, second?, third?, fourth?];
        let (outline, facing) =
            (found.map(|own| corners[own].position), (d - b).cross(&(c - a)).angle(&(camera.centre() - a)).cos());
        (facing > LEAST_FACING && corner_sines(&outline).iter().all(|sine| *sine > 0.0)).then_some(())?;
        used.extend(found);
        Some(CodedSquare { corners: outline, code: square.code })
    };
    let squares = layout.squares().iter().filter_map(square).collect();
    let unclear = (0..corners.len()).filter(|own| !used.contains(own) && corners[*own].confidence >= CORNER_FROM);
    Annotation {
        corners: used.iter().map(|&own| corners[own].position).collect(),
        unclear_corners: unclear.map(|own| corners[own].position).collect(),
        squares,
    }
}
