//! A posed template as the camera sees it: what is visible, and where its own outline runs.

use nalgebra::Vector2;

use super::Likeness;
use crate::base::statistics::spread;
use crate::scene::{Camera, Material, Pixel, Point};
use crate::vision::outline::{Outline, Region};
use crate::vision::raster::{Fragment, Projected, rasterise};

/// Metres about loose clothes, and about anything else, in which the silhouette is looked for.
pub const MARGINS: [f64; 2] = [0.23, 0.13];
const SPARSE_RIM: usize = 140;

/// A vertex on the template's outline.
#[derive(Clone, Copy)]
pub struct Rim {
    pub vertex: usize,
    /// The way out, in the image.
    pub normal: Vector2<f64>,
    /// Pixels from the outline as it is rasterised, which errs as the image's does.
    pub offset: f64,
}

/// As many vertices of a `rim` as a pose needs.
pub fn sparse(rim: &[Rim]) -> Vec<Rim> {
    spread(rim.len(), SPARSE_RIM).map(|own| rim[own]).collect()
}

pub struct Projection<'a> {
    /// Each vertex's pixel and depth.
    pub vertices: Vec<Option<(Pixel, f64)>>,
    pub outline: Outline,
    /// Pixels to a metre.
    pub scale: f64,
    triangles: &'a [[usize; 3]],
    fragments: Vec<Option<Fragment>>,
}

impl<'a> Projection<'a> {
    /// Of a template's vertices at some `places`. `None` if it is not in the image, whose size the `camera` has.
    pub fn new(camera: &Camera, places: &[Point], likeness: &'a Likeness) -> Option<Self> {
        let vertices = Vec::from_iter(places.iter().map(|place| camera.project_own_for_drawing(place)));
        let scale = camera.matrix.m22 * places.len() as f64 / places.iter().map(|place| place.z.abs()).sum::<f64>();
        let (triangles, is_loose) =
            (&likeness.model.mesh.triangles[..], |vertex: usize| likeness.materials[vertex] == Material::Loose);
        let reach = |vertex: usize| {
            let (pixel, margin) =
                (vertices[vertex]?.0, Vector2::repeat(MARGINS[usize::from(!is_loose(vertex))] * scale));
            Some([pixel - margin, pixel + margin])
        };
        let region = Region::around((0..places.len()).step_by(3).filter_map(reach).flatten(), 2.0, camera.size?)?;
        let corner = |vertex: usize| vertices[vertex].map(|(pixel, depth)| Projected { x: pixel.x, y: pixel.y, depth });
        // Only loose clothes show their inside.
        let drawn = |&[first, second, third]: &[usize; 3]| {
            let [a, b, c] = [corner(first)?, corner(second)?, corner(third)?];
            ((b.x - a.x) * (c.y - a.y) < (b.y - a.y) * (c.x - a.x) || is_loose(first)).then_some([a, b, c])
        };
        let drawn = Vec::from_iter(triangles.iter().map(drawn));
        let (middle, band) =
            (region.rows.start.midpoint(region.rows.end), |rows| rasterise(&drawn, region.columns.clone(), rows));
        let (mut fragments, lower) = rayon::join(|| band(region.rows.start..middle), || band(middle..region.rows.end));
        fragments.extend(lower);
        let inside = Vec::from_iter(fragments.iter().map(Option::is_some));
        inside.contains(&true).then(|| Self {
            vertices,
            outline: Outline::new(region, &inside, MARGINS[0] * scale),
            scale,
            triangles,
            fragments,
        })
    }

    /// A vertex's pixel, if nothing hides it.
    pub fn shown(&self, vertex: usize) -> Option<Pixel> {
        /// Metres behind what is drawn at which a vertex is hidden.
        const HIDDEN_FROM: f64 = 0.025;
        let (pixel, depth) = self.vertices[vertex]?;
        let nearest = self.fragments[self.outline.region.number(&pixel)?];
        nearest.is_none_or(|own| depth < f64::from(own.depth) + HIDDEN_FROM).then_some(pixel)
    }

    /// A vertex of what is drawn at the region's pixel of this `number`, or else nearest to it.
    #[inline]
    pub fn owner(&self, number: usize) -> Option<usize> {
        let fragment = self.fragments[number].or_else(|| self.fragments[self.outline.nearest(number)?])?;
        Some(self.triangles[fragment.triangle as usize][0])
    }

    pub fn rim(&self) -> Vec<Rim> {
        /// Metres inside the outline up to which a vertex is on it.
        const DEPTH: f64 = 0.003;
        let on_rim = |(vertex, own): (usize, &Option<(Pixel, f64)>)| {
            self.outline
                .region
                .number(&own.as_ref()?.0)
                .filter(|&own| self.outline.distances.pixels()[own] > -1.6 - DEPTH as f32 * self.scale as f32)?;
            let offset =
                self.outline.distance(&own.as_ref()?.0).filter(|own| (-0.3 - DEPTH * self.scale..1.5).contains(own))?;
            Some(Rim { vertex, normal: self.outline.normal(&own.as_ref()?.0)?, offset })
        };
        self.vertices.iter().enumerate().filter_map(on_rim).collect()
    }

    /// The intersection over the union of what is drawn and of a silhouette with this `outline`.
    pub fn overlap(&self, outline: &Outline) -> f64 {
        let [own, other] =
            [&self.outline, outline].map(|own| own.distances.pixels().iter().filter(|own| **own < 0.0).count());
        let ([ours, theirs], mut shared) = ([&self.outline, outline].map(|own| &own.region), 0);
        for y in ours.rows.clone().filter(|y| theirs.rows.contains(y)) {
            let first = ours.columns.start.max(theirs.columns.start);
            let [ours, theirs] = [&self.outline, outline]
                .map(|own| own.distances.row(y - own.region.rows.start).iter().skip(first - own.region.columns.start));
            shared += ours.zip(theirs).filter(|(ours, theirs)| **ours < 0.0 && **theirs < 0.0).count();
        }
        shared as f64 / (own + other - shared) as f64
    }
}
