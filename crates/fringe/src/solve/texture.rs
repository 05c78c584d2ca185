//! The template's colours: those of the frame that it was made from, and elsewhere the median over
//! the take (Garcia and Zakhor 2015, section 5).

use embercap_core::scene::{Camera, Colour, Mesh, OrientedPoint, PixelWithDepth, SurfaceScan};
use embercap_core::vision::ColourImage;
use embercap_core::vision::raster::DepthMap;
use embercap_solve::edges::{diffuse_into_gaps, fill_colours, stitched_edges};
use embercap_solve::nearest::{NearestPoint, OrientedKdTree};

/// The number of frames whose colours are kept, however long the take.
const MAX_FRAMES: usize = 48;
/// The cosine of the viewing angle beyond which a colour is mixed with what lies beside it.
const MIN_VIEW_COSINE: f64 = 0.35;
/// The metres behind the nearest surface from which a vertex is hidden.
const OCCLUSION_TOLERANCE: f64 = 0.02;
const DEPTH_MAP_SIDE_PX: usize = 640;
/// The metres within which a vertex takes the colour of a scan's point.
const MAX_POINT_DISTANCE: f64 = 0.02;
/// The number of rings of vertices over which a seam is blended.
const BLEND_RINGS: usize = 12;

/// Returns the colour of each vertex of a `mesh` in some `views`. A view counts less the more
/// obliquely it sees a vertex.
pub fn vertex_colours_from_views(
    mesh: &Mesh,
    views: &[(&Camera, &ColourImage)],
) -> Vec<Option<Colour>> {
    let normals = mesh.vertex_normals();
    let mut sums = vec![Colour::zeros(); mesh.vertices.len()];
    let mut weights = vec![0.0; mesh.vertices.len()];
    for (camera, image) in views {
        let size = image.size();
        let camera_centre = camera.centre();
        let depths = DepthMap::new(camera, size, DEPTH_MAP_SIDE_PX, std::slice::from_ref(mesh));
        for (vertex, (position, normal)) in mesh.vertices.iter().zip(&normals).enumerate() {
            let Some(PixelWithDepth { pixel, depth }) = camera.project_for_drawing(position) else {
                continue;
            };
            let facing = normal.dot(&(camera_centre - position).normalize()) - MIN_VIEW_COSINE;
            if facing > 0.0 && depths.is_visible(&pixel, depth - OCCLUSION_TOLERANCE) {
                let uv = [0, 1].map(|axis| ((pixel[axis] + 0.5) / size[axis] as f64) as f32);
                let weight = (facing * facing) as f32;
                sums[vertex] += image.texel(uv) * weight;
                weights[vertex] += weight;
            }
        }
    }
    sums.into_iter()
        .zip(weights)
        .map(|(sum, weight)| (weight > 0.0).then(|| sum / weight))
        .collect()
}

/// Returns the colour of each vertex of a `mesh` from the nearest point of `scans` that have
/// colours.
pub fn vertex_colours_from_scans(mesh: &Mesh, scans: &[SurfaceScan]) -> Vec<Option<Colour>> {
    let (points, colours): (Vec<_>, Vec<Colour>) = scans
        .iter()
        .flat_map(|scan| scan.oriented_points().zip(scan.colours.iter().copied()))
        .unzip();
    let nearest = OrientedKdTree::new(points.into_iter().enumerate());
    let colour_of = |vertex: &OrientedPoint| {
        let NearestPoint {
            index: point,
            distance,
        } = nearest.nearest(vertex);
        (distance < MAX_POINT_DISTANCE).then(|| colours[point])
    };
    mesh.oriented_points().iter().map(colour_of).collect()
}

/// Gathers the colours of the template's vertices over a take.
#[derive(Default)]
pub struct VertexColourAccumulator {
    /// The frames that are kept, evenly spread over the take. The first is the template's.
    frames: Vec<ColouredFrame>,
    frame_count: usize,
    /// The base 2 logarithm of the step between the frames that are kept.
    log2_stride: u32,
}

struct ColouredFrame {
    /// The frame's index among all that were added.
    index: usize,
    colours: Vec<Option<Colour>>,
}

impl VertexColourAccumulator {
    /// Adds the next frame. `compute_colours` is called only if the frame is kept.
    pub fn add_frame(&mut self, compute_colours: impl FnOnce() -> Vec<Option<Colour>>) {
        if self.frame_count.is_multiple_of(1 << self.log2_stride) {
            self.frames.push(ColouredFrame {
                index: self.frame_count,
                colours: compute_colours(),
            });
        }
        self.frame_count += 1;
        if self.frames.len() > MAX_FRAMES {
            self.log2_stride += 1;
            self.frames
                .retain(|frame| frame.index.is_multiple_of(1 << self.log2_stride));
        }
    }

    /// Returns the vertex's colour with the median value, in the sense of HSV.
    fn median(&self, vertex: usize) -> Option<Colour> {
        let mut colours: Vec<Colour> = self
            .frames
            .iter()
            .filter_map(|frame| frame.colours[vertex])
            .collect();
        colours.sort_by(|a, b| a.max().total_cmp(&b.max()));
        colours.get(colours.len() / 2).copied()
    }

    /// Returns a colour for each vertex of the template's `mesh`, or `None` if no colour was seen.
    ///
    /// The medians are shifted by how the first frame differs from them along its border, so that
    /// no seam shows.
    pub fn colours(&self, mesh: &Mesh) -> Option<Vec<Colour>> {
        let first_colours = &self.frames.first()?.colours;
        let edges = stitched_edges(mesh);
        let medians: Vec<_> = (0..first_colours.len())
            .map(|vertex| self.median(vertex))
            .collect();

        let known_shifts: Vec<Option<[f32; 3]>> = first_colours
            .iter()
            .zip(&medians)
            .map(|(&first, &median)| Some((first? - median?).into()))
            .collect();
        let shifts = diffuse_into_gaps(&edges, &known_shifts, BLEND_RINGS);
        let blended: Vec<_> = medians
            .iter()
            .zip(shifts)
            .map(|(&median, shift)| Some(median? + Colour::from(shift.unwrap_or_default())))
            .collect();
        blended
            .iter()
            .any(Option::is_some)
            .then(|| fill_colours(&edges, &blended))
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::scene::Point;

    use super::*;

    #[test]
    fn what_the_first_frame_hides_gets_its_median_without_a_seam() {
        let strip = Mesh {
            vertices: (0..8)
                .map(|i| Point::new(f64::from(i / 2), f64::from(i % 2), 0.0))
                .collect(),
            triangles: (0..6).map(|i| [i, i + 1, i + 2]).collect(),
        };
        let mut texture = VertexColourAccumulator::default();
        texture.add_frame(|| {
            (0..8)
                .map(|vertex| (vertex < 4).then_some(Colour::repeat(0.6)))
                .collect()
        });

        // Later the light is dimmer, the last two vertices are darker, and a hand covers them now
        // and then.
        for frame in 1..200 {
            let level = |vertex| match vertex {
                _ if frame % 5 == 0 => 1.0,
                0..6 => 0.5,
                _ => 0.2,
            };
            texture.add_frame(|| {
                (0..8)
                    .map(|vertex| Some(Colour::repeat(level(vertex))))
                    .collect()
            });
        }

        let colours = texture.colours(&strip).unwrap();
        assert!(texture.frames.len() <= MAX_FRAMES);
        for (vertex, expected) in [0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.3, 0.3]
            .into_iter()
            .enumerate()
        {
            assert!((colours[vertex].x - expected).abs() < 1e-4, "{colours:?}");
        }
    }
}
