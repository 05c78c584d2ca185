//! Matches the template's contour vertices to the silhouette in the image (Habermann et al. 2019,
//! eq. 5 and 10).

use nalgebra::Vector2;

use embercap_core::scene::{Material, Pixel};
use embercap_core::vision::background::MAX_LOG_ODDS;

use super::projection::{ContourVertex, ProjectedTemplate};
use super::segmentation::Silhouette;

/// How far the silhouette is searched for, in metres: from loose clothes, and from anything else.
const MAX_LOOSE_DISTANCE: f64 = 0.22;
const MAX_TIGHT_DISTANCE: f64 = 0.08;
/// The cosine between two outlines' normals below which they are not parallel enough to match.
const MIN_NORMAL_COSINE: f64 = 0.4;
/// The weight of a match whose normals point in opposite directions.
const OPPOSED_WEIGHT: f64 = 0.2;
/// The pixels to either side of the outline at which the image's contrast is measured.
const CONTRAST_OFFSET_PX: f64 = 1.5;
/// The metres by which each body part's mask is widened; the paper uses ten pixels.
const PART_DILATION: f64 = 0.025;

/// A line in the image, given by a pixel and a normal, on which a vertex should lie.
#[derive(Clone, Copy)]
pub struct ContourTarget {
    pub vertex: usize,
    pub pixel: Pixel,
    pub normal: Vector2<f64>,
    /// The distance from the vertex to the line, in metres.
    pub distance: f64,
    /// How clearly the image has an outline there, from 0 to 1.
    pub weight: f64,
}

/// Finds the targets of a projected template's contour vertices on a silhouette.
pub struct ContourMatcher<'a> {
    pub projection: &'a ProjectedTemplate<'a>,
    pub silhouette: &'a Silhouette,
    pub materials: &'a [Material],
    /// The body part of each vertex; `None` turns the part masks off.
    pub parts: Option<&'a [usize]>,
    /// Whether a vertex inside the silhouette is led away from an outline that faces the other way.
    pub direction_sign: bool,
}

impl ContourMatcher<'_> {
    /// Returns the target of a contour vertex that is now at `pixel`, if it has one.
    pub fn find_target(&self, contour: &ContourVertex, pixel: Pixel) -> Option<ContourTarget> {
        let outline = &self.silhouette.outline;
        let signed_distance = outline.distance(&pixel)?;
        let outward = outline.normal(&pixel)?;
        let distance = (signed_distance - contour.offset).abs() / self.projection.pixels_per_metre;
        let cosine = outward.dot(&contour.normal);
        let is_loose = self.materials[contour.vertex] == Material::Loose;
        let max_distance = if is_loose {
            MAX_LOOSE_DISTANCE
        } else {
            MAX_TIGHT_DISTANCE
        };
        if distance > max_distance || cosine.abs() < MIN_NORMAL_COSINE {
            return None;
        }

        let [inner_odds, outer_odds] = [-CONTRAST_OFFSET_PX, CONTRAST_OFFSET_PX].map(|offset| {
            let [x, y] = outline
                .region
                .local_coordinates(&(pixel + outward * (offset - signed_distance)));
            self.silhouette.log_odds.sample(x, y)
        });
        let contrast = f64::from((inner_odds - outer_odds) / MAX_LOG_ODDS).clamp(0.0, 1.0);
        let is_opposed = cosine < 0.0;
        let weight = contrast * if is_opposed { OPPOSED_WEIGHT } else { 1.0 };

        // Inside, an outline that faces the other way is the far side's, so the vertex moves away
        // from it (figure 3).
        let normal = if self.direction_sign && signed_distance < 0.0 && is_opposed {
            -outward
        } else {
            outward
        };
        let target = pixel - normal * (signed_distance - contour.offset);
        let is_usable = weight > 0.0 && !self.is_masked(contour, &target);
        is_usable.then_some(ContourTarget {
            vertex: contour.vertex,
            pixel: target,
            normal,
            distance,
            weight,
        })
    }

    /// Returns whether another part is about to close the gap beside a vertex, or is nearer to its
    /// `target` (figure 4).
    fn is_masked(&self, contour: &ContourVertex, target: &Pixel) -> bool {
        let projection = self.projection;
        let Some(parts) = self.parts else {
            return false;
        };
        let Some(pixel) = projection.pixel(contour.vertex) else {
            return false;
        };
        let part = parts[contour.vertex];

        // The trunk has priority, so it gives way only to what lies nearer.
        let dilation =
            PART_DILATION * projection.pixels_per_metre * if part == 0 { 0.5 } else { 1.0 };
        [*target, pixel + contour.normal * dilation]
            .iter()
            .any(|probe| {
                let nearest = projection
                    .outline
                    .region
                    .pixel_index(probe)
                    .and_then(|index| projection.nearest_vertex(index));
                nearest.is_some_and(|vertex| parts[vertex] != part)
            })
    }
}
