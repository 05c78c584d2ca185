//! Where the vertices on the template's outline belong on the silhouette (Habermann et al. 2019, eq. 5 and 10).

use nalgebra::Vector2;

use super::projection::{Projection, Rim};
use super::segmentation::Silhouette;
use crate::scene::{Material, Pixel};
use crate::vision::background::SURE;

/// A line in the image that a vertex belongs on.
#[derive(Clone, Copy)]
pub struct Target {
    pub vertex: usize,
    pub pixel: Pixel,
    pub normal: Vector2<f64>,
    /// Metres from the vertex to it.
    pub distance: f64,
    /// From 0 to 1: how clearly the image has an outline there.
    pub weight: f64,
}

pub struct Matcher<'a> {
    pub projection: &'a Projection<'a>,
    pub silhouette: &'a Silhouette,
    pub materials: &'a [Material],
    /// The body part of each vertex; `None` does without the masks of the parts.
    pub parts: Option<&'a [usize]>,
    pub direction_sign: bool,
}

impl Matcher<'_> {
    /// Whether another part is about to close the gap beside a vertex, or lies nearer to its `target` (figure 4).
    fn is_masked(&self, rim: &Rim, target: &Pixel) -> bool {
        /// Metres by which each part is widened; the paper's ten pixels.
        const DILATION: f64 = 0.025;
        let (Some(parts), Some((pixel, _))) = (self.parts, self.projection.vertices[rim.vertex]) else { return false };
        // The trunk has preference, so it gives way only to what lies nearer.
        let reach = DILATION * self.projection.scale * if parts[rim.vertex] == 0 { 0.5 } else { 1.0 };
        [*target, pixel + rim.normal * reach].iter().any(|own| {
            let owner = self.projection.outline.region.number(own).and_then(|number| self.projection.owner(number));
            owner.is_some_and(|owner| parts[owner] != parts[rim.vertex])
        })
    }

    /// For a vertex of the rim that is now at a `pixel`.
    pub fn target(&self, rim: &Rim, pixel: Pixel) -> Option<Target> {
        /// Metres within which the outline of loose clothes is looked for, and that of anything else.
        const REACHES: [f64; 2] = [0.22, 0.08];
        /// The cosine below which two outlines do not run alike, and what such a match is worth.
        const ALIKE: f64 = 0.4;
        const DOUBTFUL: f64 = 0.2;
        /// Pixels to either side at which the image should differ.
        const FLANK: f64 = 1.5;
        let (Silhouette { outline, evidence, .. }, scale) = (self.silhouette, self.projection.scale);
        let (away, outward) = (outline.distance(&pixel)?, outline.normal(&pixel)?);
        let (distance, agreement) = ((away - rim.offset).abs() / scale, outward.dot(&rim.normal));
        if distance > REACHES[usize::from(self.materials[rim.vertex] != Material::Loose)] || agreement.abs() < ALIKE {
            return None;
        }
        let [inner, outer] = [-FLANK, FLANK].map(|step| {
            let [x, y] = outline.region.local(&(pixel + outward * (step - away)));
            evidence.sample(x, y)
        });
        let clarity = f64::from((inner - outer) / SURE).clamp(0.0, 1.0) * if agreement < 0.0 { DOUBTFUL } else { 1.0 };
        // Inside, an outline that faces the other way is the far side's, so the vertex goes away from it (figure 3).
        let normal = if self.direction_sign && away < 0.0 && agreement < 0.0 { -outward } else { outward };
        let target = pixel - normal * (away - rim.offset);
        (clarity > 0.0 && !self.is_masked(rim, &target)).then_some(Target {
            vertex: rim.vertex,
            pixel: target,
            normal,
            distance,
            weight: clarity,
        })
    }
}
