//! The infrared and the depth image that a stereo sensor takes of a person in markers.

use nalgebra::{Isometry3, Vector3};

use super::faults::{DEPTH_NOISE, FLYING, MISSED, flight};
use crate::base::random::Random;
use crate::formats::rig::pinhole;
use crate::scene::{Camera, Mesh, Pixel, Point};
use crate::vision::GrayImage;
use crate::vision::blobs::around;
use crate::vision::raster::{Fragment, Projected, rasterise};

/// In image heights.
const FOCAL_LENGTH: f64 = 0.7;
const MARKER_RADIUS: f64 = 0.007;
/// Metres in a step of a depth image.
const DEPTH_UNIT: f64 = 0.001;
/// Pixels over which a lens spreads a spot of light.
const BLOOM: f64 = 0.9;
/// The chance that some skin or a buckle glints in an image.
const GLINT: f32 = 0.5;

/// A sensor at `eye` that looks at the middle of the stage.
pub fn sensor_at(eye: &Point, name: String, size: [usize; 2]) -> Camera {
    let [width, height] = size.map(|side| side as f64);
    let (focal, pose) =
        (FOCAL_LENGTH * height, Isometry3::face_towards(eye, &Point::new(0.0, 0.0, 1.05), &-Vector3::z()));
    let matrix = pinhole([focal, focal, 0.5 * width, 0.5 * height]);
    Camera { size: Some(size), ..Camera::new(name, matrix, pose.inverse()) }
}

/// A body as one sensor has it.
pub struct DepthView<'a> {
    camera: &'a Camera,
    size: [usize; 2],
    surface: Vec<Option<Fragment>>,
}

impl<'a> DepthView<'a> {
    pub fn new(camera: &'a Camera, size: [usize; 2], body: &Mesh) -> Self {
        let project = |vertex| {
            camera.project_for_drawing(vertex).map(|(pixel, depth)| Projected { x: pixel.x, y: pixel.y, depth })
        };
        let vertices: Vec<Option<Projected>> = body.vertices.iter().map(project).collect();
        let triangles: Vec<_> =
            body.triangles.iter().map(|&[a, b, c]| Some([vertices[a]?, vertices[b]?, vertices[c]?])).collect();
        Self { camera, size, surface: rasterise(&triangles, 0..size[0], 0..size[1]) }
    }

    /// Where a marker appears and its depth, if it is in the frame and the body does not hide it.
    pub fn find(&self, marker: &Point) -> Option<(Pixel, f64)> {
        let (pixel, depth) = self.camera.project_for_drawing(marker)?;
        let [x, y] =
            [0, 1].map(|axis| Some(pixel[axis].round()).filter(|own| (0.0..self.size[axis] as f64).contains(own)));
        let skin = self.surface[y? as usize * self.size[0] + x? as usize];
        skin.is_none_or(|skin| depth - MARKER_RADIUS < skin.depth.into()).then_some((pixel, depth))
    }

    /// Infrared, and depth as a share of 65,535 steps. Nothing but the person is within range.
    pub fn record(&self, body: &Mesh, markers: &[Point], random: &mut Random) -> [GrayImage; 2] {
        let [width, height] = self.size;
        let (mut light, mut depths) = (GrayImage::filled(width, height, 0.03), GrayImage::filled(width, height, 0.0));
        let stored = |metres: f64| ((metres / DEPTH_UNIT).round() / 65535.0) as f32;
        let noise = |metres: f64, random: &mut Random| f64::from(random.normal(1.0)) * DEPTH_NOISE * metres * metres;
        for (index, skin) in self.surface.iter().enumerate().filter_map(|(index, skin)| Some((index, (*skin)?))) {
            let [a, b, c] = body.triangles[skin.triangle as usize].map(|vertex| body.vertices[vertex]);
            let facing = (b - a).cross(&(c - a)).angle(&(self.camera.centre() - a)).cos().abs() as f32;
            light.pixels_mut()[index] = 0.08 + 0.25 * facing + random.normal(0.01);
            depths.pixels_mut()[index] = stored(f64::from(skin.depth) + noise(skin.depth.into(), random));
        }
        let glint = random.chance(GLINT).then(|| random.pick(markers) + random.normal_vector(1.0) * 0.15);
        let mut spots: Vec<(Pixel, f64)> =
            markers.iter().chain(&glint).filter_map(|marker| self.find(marker)).collect();
        spots.retain(|_| !random.chance(MISSED));
        spots.sort_by(|a, b| b.1.total_cmp(&a.1));
        for (pixel, depth) in spots {
            // Stereo matching errs alike over a patch, so a blob's pixels do not average the error away.
            let measured =
                depth - MARKER_RADIUS + noise(depth, random) + if random.chance(FLYING) { flight(random) } else { 0.0 };
            let spread = BLOOM.hypot(0.5 * self.camera.matrix.m11 * MARKER_RADIUS / depth);
            for [x, y] in
                around([pixel.x, pixel.y].map(|own| own.round() as usize), (3.0 * spread).ceil() as usize, self.size)
            {
                let square = (Pixel::new(x as f64, y as f64) - pixel).norm_squared() / (spread * spread);
                light.pixels_mut()[y * width + x] += 2.0 * (-0.5 * square).exp() as f32;
                if square < 4.0 {
                    depths.pixels_mut()[y * width + x] = stored(measured + 0.3 * noise(depth, random));
                }
            }
        }
        [light, depths]
    }
}
