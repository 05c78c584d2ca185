//! Draws a mesh over an image, with 2×2 samples to a pixel.

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::random::Random;
use embercap_core::scene::{Camera, Colour, Mesh, Pixel, PixelWithDepth, Point};
use embercap_core::vision::raster::{self, Fragment, ProjectedVertex};
use embercap_core::vision::{GrayImage, RgbPlanes};

/// Samples along each side of a pixel.
const SUPERSAMPLING: usize = 2;
const SAMPLES_PER_PIXEL: usize = SUPERSAMPLING * SUPERSAMPLING;
/// Metres that a surface may lie behind the nearest sample and still be visible.
const DEPTH_TOLERANCE: f64 = 0.004;

/// Directional lamps and ambient light.
pub struct Lighting {
    ambient: f64,
    /// The direction towards each lamp, scaled by its strength.
    lamps: Vec<Vector3<f64>>,
}

impl Lighting {
    /// Draws the lighting of a studio, with five soft boxes all round.
    pub fn random(random: &mut Random) -> Self {
        let first_azimuth = random.angle();
        let draw_lamp = |index: u8| {
            let azimuth = first_azimuth + f32::from(index) * 1.26 + random.symmetric(0.4);
            let direction =
                Vector3::new(azimuth.cos(), azimuth.sin(), random.uniform(-0.1..1.2)).normalize();
            let strength = random.uniform(0.15..0.55);
            (direction * strength).cast()
        };
        let lamps = (0..5).map(draw_lamp).collect();
        Self {
            lamps,
            ambient: random.uniform(0.15..0.3).into(),
        }
    }

    /// Draws lighting with more ambient light and weaker lamps, as in a room or a scanner.
    pub fn random_diffuse(random: &mut Random) -> Self {
        let Self { ambient, lamps } = Self::random(random);
        Self {
            ambient: ambient + 0.25,
            lamps: lamps.iter().map(|lamp| lamp * 0.5).collect(),
        }
    }

    /// Adds a lamp. The vector points towards it, and its length is the strength.
    pub fn with_lamp(mut self, lamp: Vector3<f64>) -> Self {
        self.lamps.push(lamp);
        self
    }

    /// Returns the light that falls on a surface with this `normal`.
    pub fn irradiance(&self, normal: &Vector3<f64>) -> f64 {
        self.ambient
            + self
                .lamps
                .iter()
                .map(|lamp| lamp.dot(normal).max(0.0))
                .sum::<f64>()
    }
}

/// Where a sample falls on a mesh.
pub struct SurfaceHit {
    pub triangle: usize,
    /// The barycentric weights of the triangle's vertices.
    pub weights: [f64; 3],
    /// The weights at the next sample across and the next one down.
    pub next_weights: [[f64; 3]; 2],
}

/// A mesh, rasterised for one camera.
pub struct MeshView<'a> {
    camera: &'a Camera,
    /// The triangles on the grid of samples. Those that face away or cannot be projected are
    /// `None`.
    triangles: Vec<Option<[ProjectedVertex; 3]>>,
    /// The bounding box of the mesh, in samples.
    columns: Range<usize>,
    rows: Range<usize>,
    /// The nearest surface at each sample of the bounding box, row by row.
    fragments: Vec<Option<Fragment>>,
}

fn project_to_samples(camera: &Camera, point: &Point) -> Option<ProjectedVertex> {
    let PixelWithDepth { pixel, depth } = camera.project_for_drawing(point)?;
    let [x, y] =
        [pixel.x, pixel.y].map(|coordinate| (coordinate + 0.5) * SUPERSAMPLING as f64 - 0.5);
    Some(ProjectedVertex { x, y, depth })
}

fn is_front_facing([a, b, c]: &[ProjectedVertex; 3]) -> bool {
    (b.x - a.x) * (c.y - a.y) < (b.y - a.y) * (c.x - a.x)
}

/// Returns the samples of the whole pixels that some `coordinates` span, along an image's side of
/// `pixel_count`.
fn sample_span(coordinates: impl Iterator<Item = f64> + Clone, pixel_count: usize) -> Range<usize> {
    let pixels =
        coordinates.map(|coordinate| (coordinate as usize / SUPERSAMPLING).min(pixel_count - 1));
    let first = pixels.clone().min().unwrap_or(0);
    let last = pixels.max().unwrap_or(0);
    first * SUPERSAMPLING..(last + 1) * SUPERSAMPLING
}

/// Returns the pixels that a span of samples covers.
fn pixel_span(samples: &Range<usize>) -> Range<usize> {
    samples.start / SUPERSAMPLING..samples.end / SUPERSAMPLING
}

impl<'a> MeshView<'a> {
    /// Rasterises a mesh. Lens distortion moves vertices but does not bend edges, so the triangles
    /// must be small.
    pub fn new(camera: &'a Camera, [width, height]: [usize; 2], mesh: &Mesh) -> Self {
        let vertices: Vec<Option<ProjectedVertex>> = mesh
            .vertices
            .iter()
            .map(|vertex| project_to_samples(camera, vertex))
            .collect();
        let project_triangle = |&[a, b, c]: &[usize; 3]| {
            Some([vertices[a]?, vertices[b]?, vertices[c]?]).filter(is_front_facing)
        };
        let triangles: Vec<_> = mesh.triangles.iter().map(project_triangle).collect();

        let corners = triangles.iter().flatten().flatten();
        let columns = sample_span(corners.clone().map(|corner| corner.x), width);
        let rows = sample_span(corners.map(|corner| corner.y), height);
        let fragments = raster::rasterise(&triangles, columns.clone(), rows.clone());
        Self {
            camera,
            triangles,
            columns,
            rows,
            fragments,
        }
    }

    /// Returns the nearest surface at a sample.
    fn fragment(&self, x: usize, y: usize) -> Option<Fragment> {
        if !self.columns.contains(&x) || !self.rows.contains(&y) {
            return None;
        }
        self.fragments[(y - self.rows.start) * self.columns.len() + x - self.columns.start]
    }

    /// Returns the pixel of a `point` on a triangle, if it is in the image and nothing occludes it.
    pub fn project_if_visible(&self, triangle: usize, point: &Point) -> Option<Pixel> {
        let is_visible =
            self.triangles[triangle].is_some() && self.is_visible(point, DEPTH_TOLERANCE);
        if is_visible {
            self.camera.project(point)
        } else {
            None
        }
    }

    /// Returns whether a point is in the image, and less than `tolerance` metres behind the surface
    /// seen there.
    pub fn is_visible(&self, point: &Point, tolerance: f64) -> bool {
        let sample =
            project_to_samples(self.camera, point).filter(|sample| sample.x.min(sample.y) >= 0.0);
        let Some(sample) = sample else { return false };
        let nearest = self.fragment(sample.x.round() as usize, sample.y.round() as usize);
        nearest.is_some_and(|nearest| sample.depth < f64::from(nearest.depth) + tolerance)
    }

    /// Returns the triangle that is seen in a pixel.
    pub fn triangle_at(&self, x: usize, y: usize) -> Option<usize> {
        self.fragment(x * SUPERSAMPLING, y * SUPERSAMPLING)
            .map(|fragment| fragment.triangle as usize)
    }

    /// Returns where one `sample` of a pixel falls on the mesh. A pixel's samples are numbered row
    /// by row.
    #[inline]
    fn hit(&self, pixel_x: usize, pixel_y: usize, sample: usize) -> Option<SurfaceHit> {
        let x = pixel_x * SUPERSAMPLING + sample % SUPERSAMPLING;
        let y = pixel_y * SUPERSAMPLING + sample / SUPERSAMPLING;
        let triangle = self.fragment(x, y)?.triangle as usize;
        let corners = self.triangles[triangle].as_ref()?;
        let weights_at = |x: usize, y: usize| {
            let (weights, _) = raster::interpolate(corners, x as f64, y as f64);
            weights
        };
        Some(SurfaceHit {
            triangle,
            weights: weights_at(x, y),
            next_weights: [weights_at(x + 1, y), weights_at(x, y + 1)],
        })
    }

    /// Paints the mesh over a colour image. `shade` gives the colour at a hit.
    pub fn paint_in_colour(&self, image: &mut RgbPlanes, shade: impl Fn(&SurfaceHit) -> Colour) {
        let [width, _] = image.size();
        for y in pixel_span(&self.rows) {
            for x in pixel_span(&self.columns) {
                let samples = (0..SAMPLES_PER_PIXEL).map(|sample| {
                    self.hit(x, y, sample)
                        .map_or_else(|| image.at(x, y), |hit| shade(&hit))
                });
                let mean = samples.sum::<Colour>() / SAMPLES_PER_PIXEL as f32;
                for (plane, level) in image.planes.iter_mut().zip(&mean) {
                    plane.pixels_mut()[y * width + x] = *level;
                }
            }
        }
    }

    /// Paints the mesh over a grey image, with rows in parallel. `shade` gives the brightness at a
    /// hit.
    pub fn paint(&self, image: &mut GrayImage, shade: impl Fn(&SurfaceHit) -> f32 + Sync) {
        let width = image.width();
        let columns = pixel_span(&self.columns);
        let rows = image.pixels_mut().par_chunks_mut(width).enumerate();
        rows.filter(|(y, _)| self.rows.contains(&(y * SUPERSAMPLING)))
            .for_each(|(y, row)| {
                for (x, pixel) in row
                    .iter_mut()
                    .enumerate()
                    .take(columns.end)
                    .skip(columns.start)
                {
                    let samples = (0..SAMPLES_PER_PIXEL)
                        .map(|sample| self.hit(x, y, sample).map_or(*pixel, |hit| shade(&hit)));
                    *pixel = samples.sum::<f32>() / SAMPLES_PER_PIXEL as f32;
                }
            });
    }
}
