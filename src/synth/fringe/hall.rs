//! The stations about a stage, with the floor and the wall that they light.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use super::beam::{FOCUS, Lit};
use crate::base::Result;
use crate::base::random::Random;
use crate::formats::fringe::{SETUP, usual_sequence, write_setup};
use crate::formats::rig::pinhole;
use crate::scene::{Camera, FringeSetup, Lens, Oriented, Pixel, Point, StationNames};
use crate::synth::cloth::mottle;
use crate::synth::script::Script;
use crate::synth::sensor::Sensor;
use crate::synth::studio::write_cameras;

/// The paper's projectors have 1.6 times the width of its cameras.
const PROJECTOR: [f64; 2] = [1.6, 1.2];
const PERIOD: f64 = 16.0;
/// Metres to the side of the projector: of the two geometry cameras, and of the colour camera.
const BASELINES: [f64; 3] = [-0.42, 0.68, 0.15];
/// Metres from the middle.
const WALL: f64 = 3.4;
/// Of the room's own light, against the projector's.
pub const AMBIENT: f32 = 0.04;

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    Whole,
    WaistUp,
}

pub struct Station {
    pub projector: Camera,
    /// Two for the geometry, and one for colours.
    pub cameras: [Camera; 3],
    pub gamma: f64,
    pub sensor: Sensor,
}

pub struct Hall {
    pub stations: Vec<Station>,
    pub setup: FringeSetup,
}

impl Station {
    fn new(
        names: &StationNames,
        bearing: f64,
        [size, projector]: [[usize; 2]; 2],
        framing: Framing,
        random: &mut Random,
    ) -> Self {
        // The height that is looked at, and the metres of it in view.
        let (level, span) = if framing == Framing::Whole { (1.0, 2.35) } else { (1.43, 1.15) };
        let (outward, mut about) =
            (Vector3::new(bearing.cos(), bearing.sin(), 0.0), |reach: f32| f64::from(random.around(reach)));
        // A projector's lens is shifted, so that it throws upwards.
        let mut device = |name: &String, size: [usize; 2], aside: f64, shift: f64, bulge: f64| {
            let ([width, height], aim) =
                (size.map(|own| own as f64), Point::new(about(0.03), about(0.03), level - shift * span));
            let eye = Point::from(outward * FOCUS + Vector3::z().cross(&outward) * aside)
                + Vector3::z() * (1.35 - shift * span + about(0.05));
            let pose = Isometry3::face_towards(&eye, &aim, &Vector3::new(about(0.02), about(0.02), -1.0));
            let focal = height * FOCUS / span * (1.0 + about(0.02));
            let matrix = pinhole([focal, focal, width * (0.5 + about(0.01)), height * (0.5 + shift + about(0.01))]);
            let lens = Lens::Rational([
                bulge * (1.0 + about(0.3)),
                -0.5 * bulge,
                about(0.0005),
                about(0.0005),
                0.0,
                0.0,
                0.0,
                0.0,
            ]);
            Camera { size: Some(size), lens, ..Camera::new(name, matrix, pose.inverse()) }
        };
        let names = Vec::from_iter(names.all());
        let (projector, cameras) = (
            device(names[0], projector, 0.0, 0.15, 0.02),
            [0, 1, 2].map(|own| device(names[own + 1], size, BASELINES[own], 0.0, -0.1)),
        );
        let sensor = Sensor { blur: random.uniform(0.5..0.7), noise: 0.01, gain: 0.72, ..Sensor::studio(random) };
        Self { projector, cameras, gamma: random.uniform(1.9..2.5).into(), sensor }
    }

    /// For each pixel of a camera: the reflectance of the empty hall, and its light.
    pub fn backdrop(&self, camera: &Camera) -> Vec<(f32, Option<Lit>)> {
        let ([width, height], eye) = (camera.size.unwrap_or_default(), camera.centre());
        let at = |pixel: usize| {
            let ray = camera.ray(&Pixel::new((pixel % width) as f64, (pixel / width) as f64)).unwrap_or_default();
            let way = camera.camera_from_world.inverse_transform_vector(&ray.push(1.0));
            let (square, half) = (way.xy().norm_squared(), eye.coords.xy().dot(&way.xy()));
            let wall = eye
                + way * ((half * half + square * (WALL * WALL - eye.coords.xy().norm_squared())).sqrt() - half)
                    / square;
            let (place, normal, level) = match wall.z > 0.0 {
                true => (wall, -wall.coords.xy().push(0.0) / WALL, 0.2),
                false => (eye - way * (eye.z / way.z), Vector3::z(), 0.3),
            };
            let stain = mottle(7, 3.0 * (place.x + place.z) as f32, 3.0 * (place.y - place.z) as f32);
            (level * (0.6 + 0.8 * stain), Lit::new(&self.projector, &Oriented { place, normal }))
        };
        (0..width * height).into_par_iter().map(at).collect()
    }
}

impl Hall {
    /// The script's cameras are the stations.
    pub fn new(&Script { seed, cameras: count, size, .. }: &Script, framing: Framing) -> Self {
        let (random, projector) =
            (&mut Random::new("hall", &[seed]), PROJECTOR.map(|own| (own * size[0] as f64) as usize));
        let names = Vec::from_iter((0..count).map(StationNames::usual));
        // The actor starts facing the first.
        let station = |(index, names)| {
            Station::new(names, TAU * (index as f64 / count as f64 - 0.25), [size, projector], framing, random)
        };
        let stations = names.iter().enumerate().map(station).collect();
        Self {
            stations,
            setup: FringeSetup {
                projector,
                period: PERIOD,
                is_packed: false,
                sequence: usual_sequence(PERIOD),
                stations: names,
            },
        }
    }

    /// Writes the setup, and the rig with each device as it is `known`.
    pub fn write(&self, folder: &Path, rate: f64, known: impl FnMut(&Camera) -> Camera) -> Result<()> {
        let cameras =
            self.stations.iter().flat_map(|own| own.cameras.iter().chain([&own.projector])).map(known).collect();
        write_cameras(folder, cameras, rate)?;
        write_setup(&folder.join(SETUP), &self.setup)
    }
}
