//! A depth-buffered rasteriser that says which triangle covers each sample, and where.

use std::ops::Range;

use super::GrayImage;
use crate::scene::{Camera, Mesh, Pixel, PixelWithDepth};

/// A vertex on the sampling grid, with its depth in front of the camera.
#[derive(Clone, Copy)]
pub struct ProjectedVertex {
    pub x: f64,
    pub y: f64,
    pub depth: f64,
}

/// The nearest triangle at one sample.
#[derive(Clone, Copy)]
pub struct Fragment {
    /// The triangle's index.
    pub triangle: u32,
    pub depth: f32,
}

/// Returns the perspective-correct barycentric weights and the depth at a position, inside the
/// triangle or not.
#[inline]
pub fn interpolate([a, b, c]: &[ProjectedVertex; 3], x: f64, y: f64) -> ([f64; 3], f64) {
    let area = |from: &ProjectedVertex, to: &ProjectedVertex| {
        (from.x - x) * (to.y - y) - (from.y - y) * (to.x - x)
    };
    let areas = [area(b, c), area(c, a), area(a, b)];
    let weights = [
        areas[0] * b.depth * c.depth,
        areas[1] * a.depth * c.depth,
        areas[2] * a.depth * b.depth,
    ];
    let scale = 1.0 / (weights[0] + weights[1] + weights[2]);
    let depth = (areas[0] + areas[1] + areas[2]) * a.depth * b.depth * c.depth * scale;
    (weights.map(|weight| weight * scale), depth)
}

/// Returns the whole numbers within `limits` that lie between the smallest and the largest of three
/// coordinates. They are signed, since signed integers convert from and to floats several times
/// faster.
#[inline(always)]
fn covered_range([a, b, c]: [f64; 3], limits: &Range<usize>) -> Range<i32> {
    let sort = |first: f64, second: f64| {
        if first < second {
            [first, second]
        } else {
            [second, first]
        }
    };
    let [min_ab, max_ab] = sort(a, b);
    let [min_bc, max_bc] = sort(b, c);
    let min = if min_ab < min_bc { min_ab } else { min_bc };
    let max = if max_ab > max_bc { max_ab } else { max_bc };

    let start = ((min + 1.0 - 1e-9) as i32).max(limits.start as i32);
    let end = ((max + 1.0) as i32).min(limits.end as i32);
    start..end
}

/// Twice the area that a triangle's edge spans with a position, as a linear function of that
/// position.
#[derive(Clone, Copy)]
struct EdgeFunction {
    constant: f64,
    per_x: f64,
    per_y: f64,
}

impl EdgeFunction {
    /// With the `sign` of the triangle's area, the function is positive on the inner side of the
    /// edge.
    #[inline(always)]
    fn new(from: &ProjectedVertex, to: &ProjectedVertex, sign: f64) -> Self {
        Self {
            constant: (from.x * to.y - from.y * to.x) * sign,
            per_x: (from.y - to.y) * sign,
            per_y: (to.x - from.x) * sign,
        }
    }
}

/// Returns the nearest triangle at each whole-numbered position of a rectangle, row by row.
/// A triangle that is `None` is not drawn.
pub fn rasterise(
    triangles: &[Option<[ProjectedVertex; 3]>],
    columns: Range<usize>,
    rows: Range<usize>,
) -> Vec<Option<Fragment>> {
    let mut fragments: Vec<Option<Fragment>> = vec![None; columns.len() * rows.len()];
    for (index, triangle) in triangles.iter().enumerate() {
        let Some([a, b, c]) = triangle else { continue };
        let x_range = covered_range([a.x, b.x, c.x], &columns);
        let y_range = covered_range([a.y, b.y, c.y], &rows);
        let double_area = (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
        if x_range.is_empty() || y_range.is_empty() || double_area == 0.0 {
            continue;
        }

        // The inverse of the depth is linear in the position, so it is a weighted sum of the edge
        // functions.
        let sign = double_area.signum();
        let edges = [
            EdgeFunction::new(b, c, sign),
            EdgeFunction::new(c, a, sign),
            EdgeFunction::new(a, b, sign),
        ];
        let weights = [a, b, c].map(|vertex| 1.0 / (vertex.depth * double_area.abs()));
        for y in y_range {
            let areas_at_x0 = edges.map(|edge| edge.constant + edge.per_y * f64::from(y));
            let first =
                (y as usize - rows.start) * columns.len() + x_range.start as usize - columns.start;
            for (x, fragment) in x_range.clone().zip(&mut fragments[first..]) {
                let areas = [0, 1, 2].map(|i| areas_at_x0[i] + edges[i].per_x * f64::from(x));
                if (areas[0] >= 0.0) & (areas[1] >= 0.0) & (areas[2] >= 0.0) {
                    let depth =
                        (areas[0] * weights[0] + areas[1] * weights[1] + areas[2] * weights[2])
                            .recip() as f32;
                    if fragment.is_none_or(|nearest| depth < nearest.depth) {
                        *fragment = Some(Fragment {
                            triangle: index as u32,
                            depth,
                        });
                    }
                }
            }
        }
    }
    fragments
}

/// The depth of some meshes from a camera, all over its image.
pub struct DepthMap {
    fragments: Vec<Option<Fragment>>,
    size: [usize; 2],
    /// The number of image pixels across one pixel of the map.
    scale: f64,
}

impl DepthMap {
    /// Renders `meshes` for an image of `image_size`, into a map with at most `max_side` pixels
    /// along a side.
    pub fn new(camera: &Camera, image_size: [usize; 2], max_side: usize, meshes: &[Mesh]) -> Self {
        let scale = image_size[0].max(image_size[1]).div_ceil(max_side);
        let size = image_size.map(|side| side.div_ceil(scale));
        let scale = scale as f64;

        let project = |vertex| {
            let PixelWithDepth { pixel, depth } = camera.project_for_drawing(vertex)?;
            Some(ProjectedVertex {
                x: pixel.x / scale,
                y: pixel.y / scale,
                depth,
            })
        };
        let mut triangles = Vec::new();
        for mesh in meshes {
            let vertices: Vec<_> = mesh.vertices.iter().map(project).collect();
            triangles.extend(
                mesh.triangles
                    .iter()
                    .map(|&[a, b, c]| Some([vertices[a]?, vertices[b]?, vertices[c]?])),
            );
        }
        Self {
            fragments: rasterise(&triangles, 0..size[0], 0..size[1]),
            size,
            scale,
        }
    }

    /// Returns the index of the map's pixel at a position in the image, or `None` outside the
    /// image.
    #[inline]
    fn index_of(&self, pixel: &Pixel) -> Option<usize> {
        let [width, height] = self.size;
        let x = pixel.x / self.scale + 0.5;
        let y = pixel.y / self.scale + 0.5;
        let is_inside = x > 0.0 && x < width as f64 && y > 0.0 && y < height as f64;
        is_inside.then(|| y as u32 as usize * width + x as u32 as usize)
    }

    /// Returns whether a pixel is in the image, with nothing nearer than `depth` there.
    #[inline]
    pub fn is_visible(&self, pixel: &Pixel, depth: f64) -> bool {
        let Some(index) = self.index_of(pixel) else {
            return false;
        };
        self.fragments[index].is_none_or(|fragment| f64::from(fragment.depth) > depth)
    }

    /// Returns the depth of the nearest mesh at a pixel, or `None` where there is none.
    #[inline]
    pub fn depth(&self, pixel: &Pixel) -> Option<f64> {
        let fragment = self.fragments[self.index_of(pixel)?]?;
        Some(fragment.depth.into())
    }

    /// Returns an image of the map's size that is white where there is a mesh.
    pub fn silhouette(&self) -> GrayImage {
        let [width, height] = self.size;
        GrayImage::from_fn(width, height, |x, y| {
            f32::from(self.fragments[y * width + x].is_some())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearer_triangle_hides_the_farther() {
        let triangle = |side: f64, depth| {
            Some(
                [[0.0, 0.0], [side, 0.0], [0.0, side]].map(|[x, y]| ProjectedVertex {
                    x,
                    y,
                    depth,
                }),
            )
        };
        let row = rasterise(&[triangle(4.5, 1.0), triangle(6.5, 2.0)], 2..8, 1..2);
        let visible: Vec<_> = row
            .iter()
            .map(|fragment| fragment.map(|fragment| fragment.triangle))
            .collect();
        assert_eq!(visible, [Some(0), Some(0), Some(1), Some(1), None, None]);
    }
}
