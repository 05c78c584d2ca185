//! Draws a mesh over a picture, with 2×2 samples to a pixel.

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::base::random::Random;
use crate::scene::{Camera, Colour, Mesh, Pixel, Point};
use crate::vision::raster::{self, Fragment, Projected};
use crate::vision::{GrayImage, Planes};

const SAMPLES: usize = 2;
/// Metres that a surface may lie behind the nearest sample and still be the one that is seen.
const DEPTH_TOLERANCE: f64 = 0.004;

/// Soft boxes all round, and light from everywhere.
pub struct Lighting {
    ambient: f64,
    /// Towards each lamp, scaled by its strength.
    lamps: Vec<Vector3<f64>>,
}

impl Lighting {
    pub fn random(random: &mut Random) -> Self {
        let start = random.angle();
        let mut lamp = |index: u8| {
            let bearing = start + f32::from(index) * 1.26 + random.around(0.4);
            (Vector3::new(bearing.cos(), bearing.sin(), random.uniform(-0.1..1.2)).normalize()
                * random.uniform(0.15..0.55))
            .cast()
        };
        Self { lamps: (0..5).map(&mut lamp).collect(), ambient: random.uniform(0.15..0.3).into() }
    }

    /// With more of it from everywhere, as in a room or a scanner.
    pub fn even(random: &mut Random) -> Self {
        let Self { ambient, lamps } = Self::random(random);
        Self { ambient: ambient + 0.25, lamps: lamps.iter().map(|lamp| lamp * 0.5).collect() }
    }

    /// With one more, whose length is its strength.
    pub fn with_lamp(mut self, lamp: Vector3<f64>) -> Self {
        self.lamps.push(lamp);
        self
    }

    pub fn on(&self, normal: &Vector3<f64>) -> f64 {
        self.ambient + self.lamps.iter().map(|lamp| lamp.dot(normal).max(0.0)).sum::<f64>()
    }
}

/// Where a sample falls on the mesh.
pub struct Hit {
    pub triangle: usize,
    pub weights: [f64; 3],
    /// The weights at the next sample across and the next one down.
    pub next_weights: [[f64; 3]; 2],
}

/// A mesh as one camera sees it.
pub struct Sight<'a> {
    camera: &'a Camera,
    triangles: Vec<Option<[Projected; 3]>>,
    /// The samples that the mesh can cover.
    columns: Range<usize>,
    rows: Range<usize>,
    fragments: Vec<Option<Fragment>>,
}

fn on_sample_grid(camera: &Camera, point: &Point) -> Option<Projected> {
    let (pixel, depth) = camera.project_for_drawing(point)?;
    let [x, y] = [pixel.x, pixel.y].map(|coordinate| (coordinate + 0.5) * SAMPLES as f64 - 0.5);
    Some(Projected { x, y, depth })
}

impl<'a> Sight<'a> {
    /// The lens bends vertices and not edges, so the triangles must be small.
    pub fn new(camera: &'a Camera, [width, height]: [usize; 2], mesh: &Mesh) -> Self {
        let vertices: Vec<Option<Projected>> =
            mesh.vertices.iter().map(|vertex| on_sample_grid(camera, vertex)).collect();
        let facing = |&[a, b, c]: &[usize; 3]| {
            Some([vertices[a]?, vertices[b]?, vertices[c]?])
                .filter(|[a, b, c]| (b.x - a.x) * (c.y - a.y) < (b.y - a.y) * (c.x - a.x))
        };
        let triangles: Vec<_> = mesh.triangles.iter().map(facing).collect();
        let span = |coordinate: fn(&Projected) -> f64, pixels: usize| {
            let places = || {
                triangles
                    .iter()
                    .flatten()
                    .flatten()
                    .map(|vertex| (coordinate(vertex) as usize / SAMPLES).min(pixels - 1))
            };
            places().min().unwrap_or(0) * SAMPLES..(places().max().unwrap_or(0) + 1) * SAMPLES
        };
        let (columns, rows) = (span(|vertex| vertex.x, width), span(|vertex| vertex.y, height));
        Self {
            fragments: raster::rasterise(&triangles, columns.clone(), rows.clone()),
            camera,
            triangles,
            columns,
            rows,
        }
    }

    fn fragment(&self, x: usize, y: usize) -> Option<Fragment> {
        let is_inside = self.columns.contains(&x) && self.rows.contains(&y);
        is_inside.then(|| self.fragments[(y - self.rows.start) * self.columns.len() + x - self.columns.start])?
    }

    /// Where a `point` of a triangle appears, if it is in the frame and nothing hides it.
    pub fn find(&self, triangle: usize, point: &Point) -> Option<Pixel> {
        self.triangles[triangle].filter(|_| self.shows(point, DEPTH_TOLERANCE)).and_then(|_| self.camera.project(point))
    }

    /// Whether a point is in the frame, and less than `tolerance` metres behind what is seen there.
    pub fn shows(&self, point: &Point, tolerance: f64) -> bool {
        let place = on_sample_grid(self.camera, point).filter(|place| place.x.min(place.y) >= 0.0);
        place.is_some_and(|place| {
            let nearest = self.fragment(place.x.round() as usize, place.y.round() as usize);
            nearest.is_some_and(|nearest| place.depth < f64::from(nearest.depth) + tolerance)
        })
    }

    /// The triangle that is seen in a pixel.
    pub fn triangle_at(&self, x: usize, y: usize) -> Option<usize> {
        self.fragment(x * SAMPLES, y * SAMPLES).map(|own| own.triangle as usize)
    }

    #[inline]
    fn hit(&self, x: usize, y: usize) -> Option<Hit> {
        let triangle = self.fragment(x, y)?.triangle as usize;
        let corners = self.triangles[triangle].as_ref()?;
        let weights_at = |x: usize, y: usize| raster::interpolate(corners, x as f64, y as f64).0;
        Some(Hit { triangle, weights: weights_at(x, y), next_weights: [weights_at(x + 1, y), weights_at(x, y + 1)] })
    }

    pub fn paint_in_colour(&self, image: &mut Planes, colour: impl Fn(&Hit) -> Colour) {
        let width = image.size()[0];
        for y in self.rows.start / SAMPLES..self.rows.end / SAMPLES {
            for x in self.columns.start / SAMPLES..self.columns.end / SAMPLES {
                let hits = (0..SAMPLES * SAMPLES)
                    .map(|own| self.hit(x * SAMPLES + own % SAMPLES, y * SAMPLES + own / SAMPLES));
                let mean = hits.map(|hit| hit.map_or_else(|| image.at(x, y), |hit| colour(&hit))).sum::<Colour>()
                    / (SAMPLES * SAMPLES) as f32;
                image.0.iter_mut().zip(&mean).for_each(|(plane, level)| plane.pixels_mut()[y * width + x] = *level);
            }
        }
    }

    pub fn paint(&self, image: &mut GrayImage, brightness: impl Fn(&Hit) -> f32 + Sync) {
        let sample = |x: usize, y: usize| self.hit(x, y).map(|hit| brightness(&hit));
        let width = image.width();
        image
            .pixels_mut()
            .par_chunks_mut(width)
            .enumerate()
            .filter(|(y, _)| self.rows.contains(&(y * SAMPLES)))
            .for_each(|(y, row)| {
                for (x, pixel) in
                    row.iter_mut().enumerate().take(self.columns.end / SAMPLES).skip(self.columns.start / SAMPLES)
                {
                    let samples = (0..SAMPLES * SAMPLES).map(|index| {
                        sample(x * SAMPLES + index % SAMPLES, y * SAMPLES + index / SAMPLES).unwrap_or(*pixel)
                    });
                    *pixel = samples.sum::<f32>() / (SAMPLES * SAMPLES) as f32;
                }
            });
    }
}
