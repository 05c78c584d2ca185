//! A cluttered room in colour, with the shadows that fall on its floor and its wall, and the camera that films it.

use nalgebra::{Isometry3, Vector3};

use crate::base::random::Random;
use crate::scene::{Camera, Colour, Mesh, Point};
use crate::synth::render::Lighting;
use crate::synth::sensor::Sensor;
use crate::synth::{clutter, studio};
use crate::vision::raster::DepthMap;
use crate::vision::{ColourImage, GrayImage, Planes, filter};

/// Metres behind the middle of the stage.
const WALL: f64 = 1.3;

pub struct Room {
    pub camera: Camera,
    pub lighting: Lighting,
    size: [usize; 2],
    empty: Planes,
    /// Towards the lamp that casts shadows, and the share of the light that these take.
    lamp: (Vector3<f64>, f32),
    sensor: Sensor,
}

impl Room {
    /// The camera stands on the side of −Y.
    pub fn new(size: [usize; 2], random: &mut Random) -> Self {
        let mut camera = studio::ring_of_cameras(1, size, random).swap_remove(0);
        let eye = nalgebra::Point3::new(random.around(0.5), -random.uniform(2.8..3.2), random.uniform(0.9..1.7)).cast();
        camera.camera_from_world = Isometry3::face_towards(&eye, &Point::new(0.0, 0.0, 0.95), &-Vector3::z()).inverse();
        let lines = size[1] as f32;
        let [shared, own @ ..] =
            [50, 12, 12, 12].map(|things| clutter::background(size, things, 0.03 * lines..0.5 * lines, random));
        let channel = |own: GrayImage| {
            GrayImage::from_fn(size[0], size[1], |x, y| (0.04 + shared.at(x, y)) * (0.6 + 0.6 * own.at(x, y).min(1.0)))
        };
        let lamp = Vector3::new(
            random.uniform(0.2..0.7) * if random.chance(0.5) { 1.0 } else { -1.0 },
            -1.0,
            random.uniform(0.4..1.0),
        );
        let lamp = (lamp.normalize().cast(), random.uniform(0.35..0.55));
        let sensor = Sensor { gamma: 0.55, ..Sensor::studio(random) };
        Self {
            camera,
            lighting: Lighting::even(random).with_lamp(lamp.0 * 0.6),
            size,
            empty: Planes(own.map(channel)),
            lamp,
            sensor,
        }
    }

    /// The light from the room, in the shadow of a `mesh`.
    pub fn light(&self, mesh: &Mesh) -> Planes {
        let (towards, darkness) = self.lamp;
        let cast = |place: &Point| place - towards * (place.z / towards.z).min((place.y - WALL) / towards.y);
        let shadow = Mesh { vertices: mesh.vertices.iter().map(cast).collect(), triangles: mesh.triangles.clone() };
        let shade = filter::blur(
            &DepthMap::new(&self.camera, self.size, self.size[0].max(self.size[1]).div_ceil(4), &[shadow]).silhouette(),
            1.0,
        );
        let kept = GrayImage::from_fn(self.size[0], self.size[1], |x, y| {
            1.0 - darkness * shade.sample(x as f32 / 4.0, y as f32 / 4.0)
        });
        let mut light = self.empty.clone();
        light
            .0
            .iter_mut()
            .for_each(|plane| plane.pixels_mut().iter_mut().zip(kept.pixels()).for_each(|(own, kept)| *own *= kept));
        light
    }

    /// Covers some `columns`, as a board before the camera does.
    pub fn cover(light: &mut Planes, columns: std::ops::Range<usize>) {
        for (plane, level) in light.0.iter_mut().zip(Colour::new(0.42, 0.27, 0.12).iter()) {
            let width = plane.width();
            plane.pixels_mut().chunks_mut(width).for_each(|row| row[columns.clone()].fill(*level));
        }
    }

    pub fn record(&self, light: &Planes, random: &mut Random) -> ColourImage {
        Planes(light.0.each_ref().map(|plane| self.sensor.record(plane, random))).to_image()
    }
}
