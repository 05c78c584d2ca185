//! A depth-buffered rasteriser that says which triangle covers each sample, and where.

use std::ops::Range;

use super::GrayImage;
use crate::scene::{Camera, Mesh, Pixel};

/// A vertex on the sampling grid, with its depth in front of the camera.
#[derive(Clone, Copy)]
pub struct Projected {
    pub x: f64,
    pub y: f64,
    pub depth: f64,
}

#[derive(Clone, Copy)]
pub struct Fragment {
    pub triangle: u32,
    pub depth: f32,
}

/// Perspective-correct barycentric weights and depth at a place, inside the triangle or not.
#[inline]
pub fn interpolate([a, b, c]: &[Projected; 3], x: f64, y: f64) -> ([f64; 3], f64) {
    let area = |p: &Projected, q: &Projected| (p.x - x) * (q.y - y) - (p.y - y) * (q.x - x);
    let areas = [area(b, c), area(c, a), area(a, b)];
    let weights = [areas[0] * b.depth * c.depth, areas[1] * a.depth * c.depth, areas[2] * a.depth * b.depth];
    let scale = 1.0 / (weights[0] + weights[1] + weights[2]);
    (weights.map(|weight| weight * scale), (areas[0] + areas[1] + areas[2]) * a.depth * b.depth * c.depth * scale)
}

/// The nearest triangle at each whole-numbered place of a rectangle, row by row.
/// A triangle that is `None` is not drawn.
pub fn rasterise(
    triangles: &[Option<[Projected; 3]>],
    columns: Range<usize>,
    rows: Range<usize>,
) -> Vec<Option<Fragment>> {
    let mut nearest: Vec<Option<Fragment>> = vec![None; columns.len() * rows.len()];
    // Signed integers, since they convert from and to floats several times faster.
    let span = |[a, b, c]: [f64; 3], limits: &Range<usize>| {
        let [low, high] =
            [[a, b], [b, c]].map(|[first, second]| if first < second { [first, second] } else { [second, first] });
        let [least, most] =
            [if low[0] < high[0] { low[0] } else { high[0] }, if low[1] > high[1] { low[1] } else { high[1] }];
        ((least + 1.0 - 1e-9) as i32).max(limits.start as i32)..((most + 1.0) as i32).min(limits.end as i32)
    };
    for (index, triangle) in triangles.iter().enumerate() {
        let Some([a, b, c]) = triangle else { continue };
        let (across, down) = (span([a.x, b.x, c.x], &columns), span([a.y, b.y, c.y], &rows));
        let whole = (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
        if across.is_empty() || down.is_empty() || whole == 0.0 {
            continue;
        }
        // The area that each side spans with a place is linear in the place, and so is the inverse of the depth.
        let (sign, nearness) = (whole.signum(), [a, b, c].map(|own| 1.0 / (own.depth * whole.abs())));
        let sides =
            [[b, c], [c, a], [a, b]].map(|[p, q]| [p.x * q.y - p.y * q.x, p.y - q.y, q.x - p.x].map(|own| own * sign));
        for y in down {
            let starts = sides.map(|side| side[0] + side[2] * f64::from(y));
            let row = &mut nearest[(y as usize - rows.start) * columns.len() + across.start as usize - columns.start..];
            for (x, slot) in across.clone().zip(row) {
                let areas = [0, 1, 2].map(|side| starts[side] + sides[side][1] * f64::from(x));
                if (areas[0] >= 0.0) & (areas[1] >= 0.0) & (areas[2] >= 0.0) {
                    let depth =
                        (areas[0] * nearness[0] + areas[1] * nearness[1] + areas[2] * nearness[2]).recip() as f32;
                    if slot.is_none_or(|other| depth < other.depth) {
                        *slot = Some(Fragment { triangle: index as u32, depth });
                    }
                }
            }
        }
    }
    nearest
}

/// How near to a camera some meshes are, all over its image.
pub struct DepthMap {
    nearest: Vec<Option<Fragment>>,
    size: [usize; 2],
    /// Pixels of the image across one of the map.
    step: f64,
}

impl DepthMap {
    /// For an image of `size`. The map has at most `longest` pixels along a side.
    pub fn new(camera: &Camera, size: [usize; 2], longest: usize, meshes: &[Mesh]) -> Self {
        let step = size[0].max(size[1]).div_ceil(longest);
        let (size, step, mut triangles) = (size.map(|side| side.div_ceil(step)), step as f64, Vec::new());
        for mesh in meshes {
            let project = |vertex| {
                camera.project_for_drawing(vertex).map(|(pixel, depth)| Projected {
                    x: pixel.x / step,
                    y: pixel.y / step,
                    depth,
                })
            };
            let vertices = Vec::from_iter(mesh.vertices.iter().map(project));
            triangles.extend(mesh.triangles.iter().map(|&[a, b, c]| Some([vertices[a]?, vertices[b]?, vertices[c]?])));
        }
        Self { nearest: rasterise(&triangles, 0..size[0], 0..size[1]), size, step }
    }

    /// `None` outside the image.
    #[inline]
    fn fragment(&self, pixel: &Pixel) -> Option<Option<Fragment>> {
        let [x, y] = [0, 1]
            .map(|axis| Some(pixel[axis] / self.step + 0.5).filter(|own| *own > 0.0 && *own < self.size[axis] as f64));
        Some(self.nearest[y? as u32 as usize * self.size[0] + x? as u32 as usize])
    }

    /// Whether a pixel is in the image, with nothing nearer than `depth` there.
    #[inline]
    pub fn shows(&self, pixel: &Pixel, depth: f64) -> bool {
        self.fragment(pixel).is_some_and(|own| own.is_none_or(|own| f64::from(own.depth) > depth))
    }

    /// `None` where there is no mesh.
    pub fn depth(&self, pixel: &Pixel) -> Option<f64> {
        Some(self.fragment(pixel)??.depth.into())
    }

    /// White where there is a mesh.
    pub fn silhouette(&self) -> GrayImage {
        GrayImage::from_fn(self.size[0], self.size[1], |x, y| self.nearest[y * self.size[0] + x].map_or(0.0, |_| 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_triangle_hides_the_farther() {
        let triangle =
            |side: f64, depth| Some([[0.0, 0.0], [side, 0.0], [0.0, side]].map(|[x, y]| Projected { x, y, depth }));
        let row = rasterise(&[triangle(4.5, 1.0), triangle(6.5, 2.0)], 2..8, 1..2);
        let seen: Vec<_> = row.iter().map(|fragment| fragment.map(|fragment| fragment.triangle)).collect();
        assert_eq!(seen, [Some(0), Some(0), Some(1), Some(1), None, None]);
    }
}
