//! Renders a calibration board in several poses, while each station projects its sequence of
//! patterns.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use embercap_core::random::Random;
use embercap_core::scene::{Board, Camera, FringeSetup, OrientedPoint, Pixel, Point};
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result, Stage};
use embercap_io::fringe::{FRINGE_TOML, write_fringe_setup};
use embercap_io::images::{BitDepth, write_gray_png};
use embercap_synth::board::BoardPrint;
use embercap_synth::options::SceneOptions;

use crate::synth::projector::{Illumination, ProjectedPattern};
use crate::synth::stations::{
    AMBIENT_LIGHT, COLOUR_CAMERA, Framing, StationLayout, SyntheticStation,
};

/// The cosine of the slant beyond which a camera takes no picture of the board.
const MIN_FACING_COSINE: f64 = 0.3;
/// The folder of the pose in which the board lies on the floor.
const FLOOR: &str = "floor";

/// One pose of the board.
struct BoardPlacement {
    /// The name of its folder.
    name: String,
    world_from_board: Isometry3<f64>,
}

/// Writes a folder for each of the scene's frames and one for the floor, and the rig as
/// `truth/rig.toml`.
pub fn render_board(
    options: &SceneOptions,
    board: &Board,
    framing: Framing,
    folder: &Path,
    observer: &dyn Observer,
) -> Result<()> {
    let layout = StationLayout::new(options, framing);
    let print = BoardPrint::new(board)?;

    let mut placements: Vec<BoardPlacement> = (0..options.frames)
        .map(|frame| BoardPlacement::upright(options.seed, frame, layout.stations.len()))
        .collect();
    placements.push(BoardPlacement {
        name: FLOOR.into(),
        world_from_board: Isometry3::rotation(Vector3::x() * PI),
    });

    let stage = Stage::start(
        observer,
        "rendering",
        Some(placements.len() * layout.stations.len()),
    );
    let renderer = BoardRenderer {
        options,
        setup: &layout.setup,
        print: &print,
        folder,
    };
    placements
        .par_iter()
        .enumerate()
        .try_for_each(|(index, placement)| -> Result<()> {
            for station in &layout.stations {
                renderer.render(index, placement, station)?;
                stage.advance()?;
            }
            Ok(())
        })?;

    layout.write(&folder.join("truth"), options.rate, Clone::clone)?;
    write_fringe_setup(&folder.join(FRINGE_TOML), &layout.setup)
}

impl BoardPlacement {
    /// Returns the random pose of a `frame`, in which the board is held up on the stage.
    fn upright(seed: u64, frame: usize, station_count: usize) -> Self {
        let mut random = Random::new("board", &[seed, frame as u64]);
        let mut jitter = |max: f32| f64::from(random.symmetric(max));

        // In a ring, the board faces a station and then the gap to the next, which links the two.
        let is_ring = station_count > 2;
        let revolutions = if is_ring {
            frame as f64 / (2 * station_count) as f64
        } else {
            (frame % station_count) as f64 / station_count as f64
        };
        let bearing = TAU * (revolutions - 0.25);
        let outward = Vector3::new(bearing.cos(), bearing.sin(), 0.0);
        let faces_gap = is_ring && frame % 2 == 1;
        let max_yaw = if faces_gap { 0.1 } else { 0.55 };

        let centre = Point::new(jitter(0.45), jitter(0.45), 1.05 + jitter(0.45)) + outward * 0.2;
        let tilt = Vector3::new(jitter(0.5), jitter(max_yaw), jitter(0.4));
        let facing_outward = Isometry3::face_towards(&centre, &(centre - outward), &-Vector3::z());
        Self {
            name: format!("pose_{frame:02}"),
            world_from_board: facing_outward * Isometry3::rotation(tilt),
        }
    }

    /// Returns the unit normal of the printed side.
    fn normal(&self) -> Vector3<f64> {
        self.world_from_board * -Vector3::z()
    }

    fn faces(&self, camera: &Camera) -> bool {
        let to_camera = (camera.centre() - self.world_from_board * Point::origin()).normalize();
        to_camera.dot(&self.normal()) > MIN_FACING_COSINE
    }

    /// Returns, for each pixel of a `camera`, how a `projector` lights the board there.
    fn illumination(
        &self,
        projector: &Camera,
        camera: &Camera,
        reflectance: &GrayImage,
    ) -> Vec<Option<Illumination>> {
        let normal = self.normal();
        let eye = camera.centre();
        let plane_offset = (self.world_from_board.translation.vector - eye.coords).dot(&normal);

        let illuminate = |index: usize| {
            let [width, _] = camera.size?;
            let ray =
                camera.unproject(&Pixel::new((index % width) as f64, (index / width) as f64))?;
            let direction = camera
                .camera_from_world
                .inverse_transform_vector(&ray.push(1.0));
            let position = eye + direction * (plane_offset / direction.dot(&normal));
            Illumination::new(projector, &OrientedPoint { position, normal })
        };
        let pixels = reflectance.pixels().iter().enumerate();
        pixels
            .map(|(index, &reflectance)| {
                if reflectance > 0.0 {
                    illuminate(index)
                } else {
                    None
                }
            })
            .collect()
    }
}

/// What all poses and stations share.
struct BoardRenderer<'a> {
    options: &'a SceneOptions,
    setup: &'a FringeSetup,
    print: &'a BoardPrint,
    folder: &'a Path,
}

impl BoardRenderer<'_> {
    /// Writes one station's images of the `placement` that has this `index`.
    fn render(
        &self,
        index: usize,
        placement: &BoardPlacement,
        station: &SyntheticStation,
    ) -> Result<()> {
        let [width, height] = self.options.size;
        let name = &placement.name;
        let patterns = self.patterns(station.gamma);
        let random = &mut Random::new(
            "film",
            &[self.options.seed, index as u64, station.gamma.to_bits()],
        );

        for camera in station
            .cameras
            .iter()
            .filter(|camera| placement.faces(camera))
        {
            let mut reflectance = GrayImage::filled(width, height, 0.0);
            self.print
                .paint(&mut reflectance, camera, &placement.world_from_board);

            let needs_no_patterns = name == FLOOR || *camera == station.cameras[COLOUR_CAMERA];
            if needs_no_patterns {
                let path = self.folder.join(format!("{name}/{}.png", camera.name));
                write_gray_png(
                    &path,
                    &station.sensor.record(&reflectance, random),
                    BitDepth::Eight,
                )?;
                continue;
            }

            let illumination = placement.illumination(&station.projector, camera, &reflectance);
            for (image, pattern) in patterns.iter().enumerate() {
                let radiance = GrayImage::from_fn(width, height, |x, y| {
                    let projected =
                        illumination[y * width + x].map_or(0.0, |light| pattern.irradiance(&light));
                    reflectance.at(x, y) * (AMBIENT_LIGHT + 0.75 * projected)
                });
                let file = format!(
                    "{name}/{}/{}/{image:02}.png",
                    station.projector.name, camera.name
                );
                write_gray_png(
                    &self.folder.join(file),
                    &station.sensor.record(&radiance, random),
                    BitDepth::Eight,
                )?;
            }
        }
        Ok(())
    }

    /// Returns the whole sequence of patterns, as a projector with this `gamma` emits them.
    fn patterns(&self, gamma: f64) -> Vec<ProjectedPattern> {
        let projector_size = self.setup.projector_size;
        let mut patterns = Vec::new();
        for run in &self.setup.sequence {
            for index in 0..run.pattern_count(projector_size) {
                patterns.push(ProjectedPattern::new(run, index, projector_size, gamma));
            }
        }
        patterns
    }
}
