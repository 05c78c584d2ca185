//! The template's colours: those of its own frame, and elsewhere the median over the take (Garcia and Zakhor 2015, section 5).

use crate::scene::{Camera, Colour, Mesh, SurfaceScan};
use crate::solve::edges::{edges_of, filled_colours, spread_out};
use crate::solve::nearest::Nearest;
use crate::vision::ColourImage;
use crate::vision::raster::DepthMap;

/// The frames whose colours are kept, however long the take.
const MOST_FRAMES: usize = 48;
/// The cosine of the slant beyond which a colour is mixed with what lies beside it.
const FACING: f64 = 0.35;
/// Metres behind the nearest surface at which a vertex is hidden.
const HIDDEN_FROM: f64 = 0.02;
/// Rings of vertices over which a seam is blended.
const BLENDING: usize = 12;

/// The colour of each vertex of a `mesh` in some `views`. Each fades out as it sees the vertex more aslant.
pub fn seen_by(mesh: &Mesh, views: &[(&Camera, &ColourImage)]) -> Vec<Option<Colour>> {
    let (normals, mut sums) = (mesh.vertex_normals(), vec![(Colour::zeros(), 0.0); mesh.vertices.len()]);
    for (camera, image) in views {
        let (size, eye) = (image.size(), camera.centre());
        let depths = DepthMap::new(camera, size, 640, std::slice::from_ref(mesh));
        for ((place, normal), sum) in mesh.vertices.iter().zip(&normals).zip(&mut sums) {
            let facing = normal.dot(&(eye - place).normalize()) - FACING;
            let seen = camera
                .project_for_drawing(place)
                .filter(|(pixel, depth)| facing > 0.0 && depths.shows(pixel, depth - HIDDEN_FROM));
            if let Some((pixel, _)) = seen {
                let (place, weight) =
                    ([0, 1].map(|axis| ((pixel[axis] + 0.5) / size[axis] as f64) as f32), (facing * facing) as f32);
                *sum = (sum.0 + image.texel(place) * weight, sum.1 + weight);
            }
        }
    }
    sums.into_iter().map(|(sum, weight)| (weight > 0.0).then(|| sum / weight)).collect()
}

/// The same from `scans` whose points have colours.
pub fn seen_in(mesh: &Mesh, scans: &[SurfaceScan]) -> Vec<Option<Colour>> {
    /// Metres.
    const NEAR: f64 = 0.02;
    let (points, colours): (Vec<_>, Vec<Colour>) =
        scans.iter().flat_map(|own| own.oriented().zip(own.colours.iter().copied())).unzip();
    let nearest = Nearest::new(points.into_iter().enumerate());
    mesh.oriented()
        .iter()
        .map(|own| Some(nearest.to(own)).filter(|own| own.1 < NEAR).map(|own| colours[own.0]))
        .collect()
}

#[derive(Default)]
pub struct Texture {
    /// Evenly spread, each with its number among those that were offered. The first is the template's.
    frames: Vec<(usize, Vec<Option<Colour>>)>,
    offered: usize,
    doublings: u32,
}

impl Texture {
    /// Offers the next frame's `colours`, which are worked out only if they are kept.
    pub fn offer(&mut self, colours: impl FnOnce() -> Vec<Option<Colour>>) {
        self.frames.extend(self.offered.is_multiple_of(1 << self.doublings).then(|| (self.offered, colours())));
        self.offered += 1;
        if self.frames.len() > MOST_FRAMES {
            self.doublings += 1;
            self.frames.retain(|own| own.0.is_multiple_of(1 << self.doublings));
        }
    }

    /// By HSV's value.
    fn median(&self, vertex: usize) -> Option<Colour> {
        let mut all = Vec::from_iter(self.frames.iter().filter_map(|own| own.1[vertex]));
        all.sort_by(|a, b| a.max().total_cmp(&b.max()));
        all.get(all.len() / 2).copied()
    }

    /// For each vertex of the template's `mesh`; `None` if no colour was seen. The medians are shifted by how the first
    /// frame differs from them along its border, so that no seam shows.
    pub fn colours(&self, mesh: &Mesh) -> Option<Vec<Colour>> {
        let (first, edges) = (&self.frames.first()?.1, edges_of(mesh));
        let medians = Vec::from_iter((0..first.len()).map(|vertex| self.median(vertex)));
        let shifts =
            Vec::from_iter(first.iter().zip(&medians).map(|(own, median)| Some(((*own)? - (*median)?).into())));
        let shifted = |(median, shift): (&Option<Colour>, Option<[f32; 3]>)| {
            Some((*median)? + Colour::from(shift.unwrap_or_default()))
        };
        let blended = Vec::from_iter(medians.iter().zip(spread_out(&edges, &shifts, BLENDING)).map(shifted));
        blended.iter().any(Option::is_some).then(|| filled_colours(&edges, &blended))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::Point;

    #[test]
    fn what_the_first_frame_hides_gets_its_median_without_a_seam() {
        let vertices = (0..8).map(|own| Point::new(f64::from(own / 2), f64::from(own % 2), 0.0)).collect();
        let (strip, mut texture) =
            (Mesh { vertices, triangles: (0..6).map(|own| [own, own + 1, own + 2]).collect() }, Texture::default());
        texture.offer(|| (0..8).map(|own| (own < 4).then_some(Colour::repeat(0.6))).collect());
        // Later the light is dimmer, the last two vertices are darker, and a hand covers them now and then.
        for frame in 1..200 {
            let level = |vertex| {
                if frame % 5 == 0 {
                    1.0
                } else if vertex < 6 {
                    0.5
                } else {
                    0.2
                }
            };
            texture.offer(|| (0..8).map(|own| Some(Colour::repeat(level(own)))).collect());
        }
        let colours = texture.colours(&strip).unwrap();
        assert!(texture.frames.len() <= MOST_FRAMES);
        assert!((0..8).all(|own| (colours[own].x - if own < 6 { 0.6 } else { 0.3 }).abs() < 1e-4), "{colours:?}");
    }
}
