//! The infrared image and the depth image that a stereo sensor takes of a person in markers.

use nalgebra::{Isometry3, Vector3};

use embercap_core::random::Random;
use embercap_core::scene::{Camera, Mesh, Pixel, PixelWithDepth, Point};
use embercap_core::vision::GrayImage;
use embercap_core::vision::blobs::neighbourhood;
use embercap_core::vision::raster::{Fragment, ProjectedVertex, rasterise};
use embercap_io::rig::pinhole_matrix;

use crate::synth::measurement::{DEPTH_NOISE, MISS_PROBABILITY, flying_pixel_error};

/// The focal length, in image heights.
const FOCAL_LENGTH: f64 = 0.7;
/// In metres.
const MARKER_RADIUS: f64 = 0.007;
/// Metres in one step of a depth image.
const DEPTH_UNIT: f64 = 0.001;
/// Pixels over which the lens spreads a point of light.
const BLOOM: f64 = 0.9;
/// The probability that some skin or a buckle glints in an image.
const GLINT_PROBABILITY: f32 = 0.5;

/// Returns a sensor at `eye` that looks at the middle of the stage.
pub fn sensor_at(eye: &Point, name: String, size: [usize; 2]) -> Camera {
    let [width, height] = size.map(|side| side as f64);
    let focal = FOCAL_LENGTH * height;
    let matrix = pinhole_matrix([focal, focal, 0.5 * width, 0.5 * height]);
    let world_from_camera =
        Isometry3::face_towards(eye, &Point::new(0.0, 0.0, 1.05), &-Vector3::z());
    let mut sensor = Camera::new(name, matrix, world_from_camera.inverse());
    sensor.size = Some(size);
    sensor
}

/// What a sensor records in one frame.
pub struct SensorImages {
    pub infrared: GrayImage,
    /// Depth as a fraction of 65,535 steps. It is zero except on the person, since nothing else is
    /// within range.
    pub depth: GrayImage,
}

/// Where a marker or a glint appears.
pub struct ProjectedMarker {
    pixel: Pixel,
    /// In metres.
    depth: f64,
}

/// A body, rasterised for one sensor.
pub struct DepthView<'a> {
    camera: &'a Camera,
    size: [usize; 2],
    /// The nearest surface at each pixel, row by row.
    fragments: Vec<Option<Fragment>>,
}

impl<'a> DepthView<'a> {
    pub fn new(camera: &'a Camera, size: [usize; 2], body: &Mesh) -> Self {
        let project = |vertex| {
            camera
                .project_for_drawing(vertex)
                .map(|PixelWithDepth { pixel, depth }| ProjectedVertex {
                    x: pixel.x,
                    y: pixel.y,
                    depth,
                })
        };
        let vertices: Vec<Option<ProjectedVertex>> = body.vertices.iter().map(project).collect();
        let triangles: Vec<_> = body
            .triangles
            .iter()
            .map(|&[a, b, c]| Some([vertices[a]?, vertices[b]?, vertices[c]?]))
            .collect();
        Self {
            camera,
            size,
            fragments: rasterise(&triangles, 0..size[0], 0..size[1]),
        }
    }

    /// Returns where a marker appears, if it is in the image and the body does not occlude it.
    pub fn project_if_visible(&self, marker: &Point) -> Option<ProjectedMarker> {
        let [width, height] = self.size;
        let PixelWithDepth { pixel, depth } = self.camera.project_for_drawing(marker)?;
        let x = pixel.x.round();
        let y = pixel.y.round();
        if !(0.0..width as f64).contains(&x) || !(0.0..height as f64).contains(&y) {
            return None;
        }
        let skin = self.fragments[y as usize * width + x as usize];
        let is_visible = skin.is_none_or(|skin| depth - MARKER_RADIUS < skin.depth.into());
        is_visible.then_some(ProjectedMarker { pixel, depth })
    }

    /// Renders the body and its markers, with the sensor's noise, missed markers and glints.
    pub fn render(&self, body: &Mesh, markers: &[Point], random: &mut Random) -> SensorImages {
        let mut images = self.render_body(body, random);

        let mut glint = None;
        if random.chance(GLINT_PROBABILITY) {
            glint = Some(random.choose(markers) + random.normal_vector(1.0) * 0.15);
        }
        let mut blobs: Vec<ProjectedMarker> = markers
            .iter()
            .chain(&glint)
            .filter_map(|marker| self.project_if_visible(marker))
            .collect();
        blobs.retain(|_| !random.chance(MISS_PROBABILITY));

        // Near blobs are painted last, over the far ones.
        blobs.sort_by(|first, second| second.depth.total_cmp(&first.depth));
        for blob in blobs {
            self.paint_blob(&mut images, blob, random);
        }
        images
    }

    fn render_body(&self, body: &Mesh, random: &mut Random) -> SensorImages {
        let [width, height] = self.size;
        let mut infrared = GrayImage::filled(width, height, 0.03);
        let mut depth = GrayImage::filled(width, height, 0.0);
        for (index, fragment) in self.fragments.iter().enumerate() {
            let Some(skin) = fragment else { continue };
            let [a, b, c] =
                body.triangles[skin.triangle as usize].map(|vertex| body.vertices[vertex]);
            let normal = (b - a).cross(&(c - a));
            let incidence_cosine = normal.angle(&(self.camera.centre() - a)).cos().abs() as f32;
            infrared.pixels_mut()[index] = 0.08 + 0.25 * incidence_cosine + random.normal(0.01);

            let true_depth = f64::from(skin.depth);
            depth.pixels_mut()[index] = encode_depth(true_depth + depth_noise(true_depth, random));
        }
        SensorImages { infrared, depth }
    }

    fn paint_blob(&self, images: &mut SensorImages, marker: ProjectedMarker, random: &mut Random) {
        let ProjectedMarker { pixel, depth } = marker;
        // Stereo matching makes the same error over a patch, so a blob's pixels do not average it
        // away.
        let measured_depth =
            depth - MARKER_RADIUS + depth_noise(depth, random) + flying_pixel_error(random);
        let sigma = BLOOM.hypot(0.5 * self.camera.matrix.m11 * MARKER_RADIUS / depth);

        let centre = [pixel.x.round() as usize, pixel.y.round() as usize];
        for [x, y] in neighbourhood(centre, (3.0 * sigma).ceil() as usize, self.size) {
            let index = y * self.size[0] + x;
            let sigmas_squared =
                (Pixel::new(x as f64, y as f64) - pixel).norm_squared() / (sigma * sigma);
            images.infrared.pixels_mut()[index] += 2.0 * (-0.5 * sigmas_squared).exp() as f32;
            if sigmas_squared < 4.0 {
                images.depth.pixels_mut()[index] =
                    encode_depth(measured_depth + 0.3 * depth_noise(depth, random));
            }
        }
    }
}

/// Draws the error of a depth. Both are in metres.
fn depth_noise(depth: f64, random: &mut Random) -> f64 {
    f64::from(random.normal(1.0)) * DEPTH_NOISE * depth * depth
}

fn encode_depth(metres: f64) -> f32 {
    ((metres / DEPTH_UNIT).round() / 65535.0) as f32
}
