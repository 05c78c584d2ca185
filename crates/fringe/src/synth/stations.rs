//! A ring of stations about a stage, in a round room whose floor and wall they also light.

use std::f64::consts::TAU;
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::random::Random;
use embercap_core::scene::{Camera, FringeSetup, Lens, OrientedPoint, Pixel, Point, StationNames};
use embercap_io::fringe::{FRINGE_TOML, default_sequence, write_fringe_setup};
use embercap_io::rig::pinhole_matrix;
use embercap_synth::camera_ring::write_cameras;
use embercap_synth::noise::value_noise;
use embercap_synth::options::SceneOptions;
use embercap_synth::sensor::SensorModel;

use crate::synth::projector::{FOCUS_DISTANCE, Illumination};

/// A projector's width and height, as multiples of a camera's width. The paper's are 1.6 times as
/// wide too.
const PROJECTOR_SCALE: [f64; 2] = [1.6, 1.2];
/// The period of the fringes, in the projector's pixels.
const PERIOD: f64 = 16.0;
/// How far a station's cameras stand to the side of its projector, in metres.
const BASELINES: [f64; 3] = [-0.42, 0.68, 0.15];
/// The index of the colour camera among a station's cameras.
pub const COLOUR_CAMERA: usize = 2;
/// In metres.
const ROOM_RADIUS: f64 = 3.4;
/// The light of the room, relative to a projector's.
pub const AMBIENT_LIGHT: f32 = 0.04;

/// How much of the actor the stations see.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// From head to foot.
    Whole,
    /// From the waist up, as in the paper.
    WaistUp,
}

/// A projector with its cameras.
pub struct SyntheticStation {
    pub projector: Camera,
    /// Two cameras for the geometry, and then one for colours.
    pub cameras: [Camera; 3],
    /// The projector's gamma.
    pub gamma: f64,
    pub sensor: SensorModel,
}

/// All stations of a scene, and the setup that describes them to a capture.
pub struct StationLayout {
    pub stations: Vec<SyntheticStation>,
    pub setup: FringeSetup,
}

/// A point of a surface, as far as its brightness depends on it.
#[derive(Clone, Copy)]
pub struct SurfaceSample {
    pub reflectance: f32,
    /// `None` where the projector's light does not reach.
    pub illumination: Option<Illumination>,
}

/// The nominal mounting and optics of a camera or a projector.
struct DeviceSpec<'a> {
    name: &'a str,
    size: [usize; 2],
    /// The distance to the side of the station's middle, in metres.
    baseline: f64,
    /// The vertical shift of the lens, as a fraction of the image's height.
    lens_shift: f64,
    /// The scale of the radial distortion coefficients.
    distortion: f64,
}

impl DeviceSpec<'_> {
    /// Builds the device, with random tolerances, in a station at a `bearing` in radians.
    fn build(&self, bearing: f64, framing: Framing, random: &mut Random) -> Camera {
        let &Self {
            name,
            size,
            baseline,
            lens_shift,
            distortion,
        } = self;
        let mut jitter = |max: f32| f64::from(random.symmetric(max));
        // Both in metres, at the middle of the stage.
        let (target_height, view_height) = match framing {
            Framing::Whole => (1.0, 2.35),
            Framing::WaistUp => (1.43, 1.15),
        };

        let outward = Vector3::new(bearing.cos(), bearing.sin(), 0.0);
        let target = Point::new(
            jitter(0.03),
            jitter(0.03),
            target_height - lens_shift * view_height,
        );
        let on_floor =
            Point::from(outward * FOCUS_DISTANCE + Vector3::z().cross(&outward) * baseline);
        let eye = on_floor + Vector3::z() * (1.35 - lens_shift * view_height + jitter(0.05));
        let down = Vector3::new(jitter(0.02), jitter(0.02), -1.0);
        let world_from_camera = Isometry3::face_towards(&eye, &target, &down);

        let [width, height] = size.map(|side| side as f64);
        let focal = height * FOCUS_DISTANCE / view_height * (1.0 + jitter(0.02));
        let centre_x = width * (0.5 + jitter(0.01));
        let centre_y = height * (0.5 + lens_shift + jitter(0.01));
        let matrix = pinhole_matrix([focal, focal, centre_x, centre_y]);

        let k1 = distortion * (1.0 + jitter(0.3));
        let k2 = -0.5 * distortion;
        let lens = Lens::Rational([k1, k2, jitter(0.0005), jitter(0.0005), 0.0, 0.0, 0.0, 0.0]);
        Camera::new(name, matrix, world_from_camera.inverse())
            .with_size(Some(size))
            .with_lens(lens)
    }
}

impl SyntheticStation {
    fn new(
        names: &StationNames,
        bearing: f64,
        camera_size: [usize; 2],
        projector_size: [usize; 2],
        framing: Framing,
        random: &mut Random,
    ) -> Self {
        let names: Vec<&String> = names.all().collect();

        // A projector's lens is shifted, so that it throws upwards.
        let spec = DeviceSpec {
            name: names[0],
            size: projector_size,
            baseline: 0.0,
            lens_shift: 0.15,
            distortion: 0.02,
        };
        let projector = spec.build(bearing, framing, random);

        let cameras = std::array::from_fn(|camera| {
            let name = names[camera + 1];
            let baseline = BASELINES[camera];
            let spec = DeviceSpec {
                name,
                size: camera_size,
                baseline,
                lens_shift: 0.0,
                distortion: -0.1,
            };
            spec.build(bearing, framing, random)
        });

        let sensor = SensorModel {
            blur: random.uniform(0.5..0.7),
            noise: 0.01,
            gain: 0.72,
            ..SensorModel::studio(random)
        };
        let gamma = f64::from(random.uniform(1.9..2.5));
        Self {
            projector,
            cameras,
            gamma,
            sensor,
        }
    }

    /// Returns what each pixel of a `camera` sees of the empty room, row by row.
    pub fn background(&self, camera: &Camera) -> Vec<SurfaceSample> {
        let [width, height] = camera.size.unwrap_or_default();
        let eye = camera.centre();

        let sample_at = |index: usize| {
            let ray = camera
                .unproject(&Pixel::new((index % width) as f64, (index / width) as f64))
                .unwrap_or_default();
            let direction = camera
                .camera_from_world
                .inverse_transform_vector(&ray.push(1.0));
            let (point, mean_reflectance) = intersect_room(eye, direction);

            let position = point.position;
            let stain = value_noise(
                7,
                3.0 * (position.x + position.z) as f32,
                3.0 * (position.y - position.z) as f32,
            );
            let reflectance = mean_reflectance * (0.6 + 0.8 * stain);
            SurfaceSample {
                reflectance,
                illumination: Illumination::new(&self.projector, &point),
            }
        };
        (0..width * height).into_par_iter().map(sample_at).collect()
    }
}

/// Returns where a ray from inside the room meets the wall or the floor, and that surface's mean
/// reflectance.
fn intersect_room(eye: Point, direction: Vector3<f64>) -> (OrientedPoint, f32) {
    // The wall is a cylinder, so this solves a quadratic equation.
    let quadratic = direction.xy().norm_squared();
    let half_linear = eye.coords.xy().dot(&direction.xy());
    let discriminant = half_linear * half_linear
        + quadratic * (ROOM_RADIUS * ROOM_RADIUS - eye.coords.xy().norm_squared());
    let on_wall = eye + direction * (discriminant.sqrt() - half_linear) / quadratic;

    if on_wall.z > 0.0 {
        (
            OrientedPoint {
                position: on_wall,
                normal: -on_wall.coords.xy().push(0.0) / ROOM_RADIUS,
            },
            0.2,
        )
    } else {
        (
            OrientedPoint {
                position: eye - direction * (eye.z / direction.z),
                normal: Vector3::z(),
            },
            0.3,
        )
    }
}

impl StationLayout {
    /// Places a station for each of the scene's cameras, evenly about the stage.
    pub fn new(options: &SceneOptions, framing: Framing) -> Self {
        let &SceneOptions {
            seed,
            cameras: station_count,
            size: camera_size,
            ..
        } = options;
        let random = &mut Random::new("hall", &[seed]);
        let projector_size = PROJECTOR_SCALE.map(|scale| (scale * camera_size[0] as f64) as usize);
        let station_names: Vec<StationNames> =
            (0..station_count).map(StationNames::default_for).collect();

        let mut stations = Vec::new();
        for (index, names) in station_names.iter().enumerate() {
            // The actor starts facing the first station.
            let bearing = TAU * (index as f64 / station_count as f64 - 0.25);
            stations.push(SyntheticStation::new(
                names,
                bearing,
                camera_size,
                projector_size,
                framing,
                random,
            ));
        }

        let setup = FringeSetup {
            projector_size,
            period: PERIOD,
            is_packed: false,
            sequence: default_sequence(PERIOD),
            stations: station_names,
        };
        Self { stations, setup }
    }

    /// Writes the setup and the rig. `calibrate` gives what the rig holds for each true camera and
    /// projector.
    pub fn write(
        &self,
        folder: &Path,
        rate: f64,
        calibrate: impl FnMut(&Camera) -> Camera,
    ) -> Result<()> {
        let devices = self
            .stations
            .iter()
            .flat_map(|station| station.cameras.iter().chain([&station.projector]));
        write_cameras(folder, devices.map(calibrate).collect(), rate)?;
        write_fringe_setup(&folder.join(FRINGE_TOML), &self.setup)
    }
}
