//! A cluttered room in colour, with shadows on its floor and its wall, and the camera that stands
//! in it.

use std::ops::Range;

use nalgebra::{Isometry3, Point3, Vector3};

use embercap_core::random::Random;
use embercap_core::scene::{Camera, Colour, Mesh, Point};
use embercap_core::vision::raster::DepthMap;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes, filter};
use embercap_synth::render::Lighting;
use embercap_synth::sensor::SensorModel;
use embercap_synth::{camera_ring, clutter};

/// The distance of the wall behind the middle of the stage, in metres.
const WALL_DISTANCE: f64 = 1.3;
/// Shadows are soft, so they are rendered at an image size that is smaller by this factor.
const SHADOW_DOWNSCALE: usize = 4;

/// The background, the light and the camera of a monocular scene.
pub struct Room {
    pub camera: Camera,
    pub lighting: Lighting,
    size: [usize; 2],
    /// The radiance of the empty room.
    background: RgbPlanes,
    /// The unit vector towards the lamp that casts shadows.
    lamp_direction: Vector3<f64>,
    /// The fraction of the light that a shadow takes away.
    shadow_strength: f32,
    sensor: SensorModel,
}

impl Room {
    /// Makes a random room for images of a `size` in pixels. The camera stands on the side of −Y.
    pub fn new(size: [usize; 2], random: &mut Random) -> Self {
        let mut camera = camera_ring::ring_of_cameras(1, size, random).swap_remove(0);
        let eye = Point3::new(
            random.symmetric(0.5),
            -random.uniform(2.8..3.2),
            random.uniform(0.9..1.7),
        )
        .cast();
        camera.camera_from_world =
            Isometry3::face_towards(&eye, &Point::new(0.0, 0.0, 0.95), &-Vector3::z()).inverse();

        let background = random_background(size, random);

        let lamp_offset = random.uniform(0.2..0.7);
        let lamp_side = if random.chance(0.5) { 1.0 } else { -1.0 };
        let lamp_height = random.uniform(0.4..1.0);
        let lamp_direction = Vector3::new(lamp_offset * lamp_side, -1.0, lamp_height)
            .normalize()
            .cast::<f64>();
        let shadow_strength = random.uniform(0.35..0.55);

        let sensor = SensorModel {
            gamma: 0.55,
            ..SensorModel::studio(random)
        };
        let lighting = Lighting::random_diffuse(random).with_lamp(lamp_direction * 0.6);
        Self {
            camera,
            lighting,
            size,
            background,
            lamp_direction,
            shadow_strength,
            sensor,
        }
    }

    /// Returns the radiance of the room with the shadow of a `mesh`, but without the mesh itself.
    pub fn render(&self, mesh: &Mesh) -> RgbPlanes {
        let [width, height] = self.size;
        let shadow_mesh = Mesh {
            vertices: mesh
                .vertices
                .iter()
                .map(|vertex| self.shadow_of(vertex))
                .collect(),
            triangles: mesh.triangles.clone(),
        };
        let shadow_side = width.max(height).div_ceil(SHADOW_DOWNSCALE);
        let hard_shadow =
            DepthMap::new(&self.camera, self.size, shadow_side, &[shadow_mesh]).silhouette();
        let shadow = filter::gaussian_blur(&hard_shadow, 1.0);

        let downscale = SHADOW_DOWNSCALE as f32;
        let attenuation = GrayImage::from_fn(width, height, |x, y| {
            1.0 - self.shadow_strength * shadow.sample(x as f32 / downscale, y as f32 / downscale)
        });
        let mut radiance = self.background.clone();
        for plane in &mut radiance.planes {
            for (pixel, factor) in plane.pixels_mut().iter_mut().zip(attenuation.pixels()) {
                *pixel *= factor;
            }
        }
        radiance
    }

    /// Returns where the shadow of a `point` falls, on the floor or on the wall.
    fn shadow_of(&self, point: &Point) -> Point {
        let to_floor = point.z / self.lamp_direction.z;
        let to_wall = (point.y - WALL_DISTANCE) / self.lamp_direction.y;
        point - self.lamp_direction * to_floor.min(to_wall)
    }

    /// Returns the image that the camera's sensor makes of a `radiance`.
    pub fn expose(&self, radiance: &RgbPlanes, random: &mut Random) -> ColourImage {
        RgbPlanes {
            planes: radiance
                .planes
                .each_ref()
                .map(|plane| self.sensor.record(plane, random)),
        }
        .to_image()
    }
}

/// Returns grey clutter, tinted by sparser clutter in each channel.
fn random_background(size: [usize; 2], random: &mut Random) -> RgbPlanes {
    let [width, height] = size;
    let object_sizes = 0.03 * height as f32..0.5 * height as f32;
    let mut draw_clutter =
        |object_count| clutter::background(size, object_count, object_sizes.clone(), random);

    let brightness = draw_clutter(50);
    RgbPlanes {
        planes: std::array::from_fn(|_| {
            let tint = draw_clutter(12);
            GrayImage::from_fn(width, height, |x, y| {
                (0.04 + brightness.at(x, y)) * (0.6 + 0.6 * tint.at(x, y).min(1.0))
            })
        }),
    }
}

/// Covers some `columns` of an image, as a board before the camera does.
pub fn cover_with_board(radiance: &mut RgbPlanes, columns: Range<usize>) {
    let board_colour = Colour::new(0.42, 0.27, 0.12);
    for (plane, &level) in radiance.planes.iter_mut().zip(board_colour.iter()) {
        let width = plane.width();
        for row in plane.pixels_mut().chunks_mut(width) {
            row[columns.clone()].fill(level);
        }
    }
}
