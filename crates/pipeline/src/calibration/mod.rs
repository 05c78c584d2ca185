//! From recordings of a board to a rig.

mod outcome;
mod projectors;
pub mod report;
mod sightings;
mod sources;
mod views;
mod watching;
mod world;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

use embercap_core::scene::{ASSUMED_RATE, Board, Camera, FringeSetup, Rig};
use embercap_core::statistics::median;
use embercap_core::vision::board::CharucoVariant;
use embercap_core::{Error, InFile, Result};
use embercap_io::camera_matching::find_camera_by_name;
use embercap_solve::calibration::{
    self, BoardView, BundleAdjustment, CalibrationState, LensModel, MIN_LENS_VIEWS, calibrate_lens,
};

use self::sightings::Sightings;
use self::watching::Watch;
use crate::footage::check_size;
use crate::offsets::Offsets;

pub use outcome::{Calibration, Coverage};

/// Where a board on the ground is seen.
pub enum Floor {
    Folder(PathBuf),
    /// In this frame of the recordings.
    Frame(usize),
}

pub struct Calibrator<'a> {
    pub board: Board,
    pub model: LensModel,
    /// Stations of structured light, whose projectors are calibrated too, and their file.
    pub stations: Option<(FringeSetup, PathBuf)>,
    /// Lenses that are known, and their file.
    pub lenses: Option<(Rig, &'a Path)>,
    /// Whether the cameras get no poses.
    pub lenses_only: bool,
    pub floor: Option<Floor>,
    /// One frame in so many is looked at.
    pub every: usize,
    /// The seconds by which a camera may be out of step, and whether that is mended.
    pub sync: (f64, bool),
    /// Gives each camera its offset.
    pub offsets: &'a (dyn Fn(&[&str]) -> Result<Vec<isize>> + Sync),
    /// Follows each frame that is looked at.
    pub stepped: &'a (dyn Fn() + Sync),
}

impl Calibrator<'_> {
    fn model_of(&self, name: &str) -> LensModel {
        let is_projector = self.stations.iter().flat_map(|own| &own.0.stations).any(|own| own.projector == name);
        if is_projector { LensModel::Projector } else { self.model }
    }

    fn lens(&self, watch: &Watch, variant: Option<CharucoVariant>) -> Result<Camera> {
        let (name, path) = (&watch.name, &watch.together.path);
        let sizes = BTreeSet::from_iter(watch.all().into_iter().filter_map(|own| own.size));
        let size = *sizes.first().filter(|_| sizes.len() == 1).ok_or_else(|| {
            Error::at(path, format!("the images of camera \"{name}\" must have one size, and have {sizes:?}"))
        })?;
        if let Some((rig, rig_path)) = &self.lenses {
            let lens = find_camera_by_name(name, &Vec::from_iter(rig.cameras.iter().map(|own| own.name.as_str())));
            let lens = lens.ok_or_else(|| Error::at(rig_path, format!("has no camera \"{name}\"")))?;
            let camera = Camera { name: name.clone(), ..rig.cameras[lens].clone() };
            return check_size(&camera, size, path)
                .in_file(rig_path)
                .map(|()| Camera { size: camera.size.or(Some(size)), ..camera });
        }
        let views =
            Vec::from_iter([&watch.together, &watch.alone].into_iter().flat_map(|own| own.corners(variant)).flatten());
        if views.len() < MIN_LENS_VIEWS {
            let help = match (watch.all().into_iter().find_map(Sightings::other_pattern), self.board.markers) {
                (Some([columns, rows]), None) => format!(
                    "it shows a pattern of {columns}x{rows} inner corners; `--board` counts those, and a checkerboard must show whole"
                ),
                (Some([columns, rows]), Some(_)) => {
                    format!("it shows a pattern of {}x{} squares; check `--board`", columns + 1, rows + 1)
                }
                (None, _) => "the board must be sharp and evenly lit, with squares of 12 px or more".into(),
            };
            return Err(Error::at(
                path,
                format!(
                    "camera \"{name}\" sees the board in {} frame(s), and its lens needs {MIN_LENS_VIEWS}",
                    views.len()
                ),
            )
            .with_help(help));
        }
        calibrate_lens(name, size, self.model_of(name), &self.board, &views).ok_or_else(|| {
            Error::at(path, format!("the views of camera \"{name}\" give no lens"))
                .with_help("tilt the board in many directions, or try another `--lens`")
        })
    }

    fn link(&self, cameras: Vec<Camera>, views: &mut [BoardView]) -> Result<CalibrationState> {
        if self.lenses_only {
            let cameras =
                cameras.into_iter().map(|own| Camera { camera_from_world: Isometry3::identity(), ..own }).collect();
            return Ok(CalibrationState::new(cameras, views.iter().map(|own| own.camera_from_board).collect()));
        }
        let names = Vec::from_iter(cameras.iter().map(|own| own.name.clone()));
        calibration::link_cameras(&self.board, cameras, views).map_err(|apart| {
            let apart = Vec::from_iter(apart.into_iter().map(|own| names[own].as_str())).join(", ");
            let error = Error::new(format!("no views that agree link {apart} to camera \"{}\"", names[0]))
                .with_help("show the board to neighbouring cameras at once, and check that they are in step; or pass `--lenses-only`");
            match self.board.symmetries().len() {
                1 => error,
                _ => error.with_note("this board looks the same upside down, so each link needs several poses of it"),
            }
        })
    }

    /// Adjusts, leaves out the views that do not fit, and adjusts again. Gives how many were left out.
    fn adjust(&self, mut scene: CalibrationState, views: &mut Vec<BoardView>) -> (CalibrationState, usize) {
        /// Fewer cannot tell a board's flaws from a lens's; more corners than this cost too much time.
        const VIEWS_FOR_FLAWS: usize = 8;
        const MOST_FLAWS: usize = 300;
        let (board, count) = (&self.board, views.len());
        let models =
            Vec::from_iter(scene.cameras.iter().map(|own| self.lenses.is_none().then(|| self.model_of(&own.name))));
        let bundle = BundleAdjustment { board, views, models: &models };
        scene = bundle.adjust(scene, 1);
        scene.allow_jitter(views);
        scene = bundle.adjust(scene, 2);
        let usual = bundle.median_errors(&scene);
        let fits = |view: &&BoardView| {
            median(bundle.residuals(&scene, view).iter().map(|own| own.norm()).collect())
                < Some((6.0 * usual[view.camera]).max(1.5))
        };
        *views = views.iter().filter(fits).cloned().collect();
        if scene.world_from_board.len() >= VIEWS_FOR_FLAWS && board.corner_count() <= MOST_FLAWS {
            scene.corner_offsets = vec![Vector3::zeros(); board.corner_count()];
        }
        (BundleAdjustment { board, views, models: &models }.adjust(scene, 2), count - views.len())
    }

    /// A warning for each camera that is out of step by a part of a frame.
    fn late_cameras(&self, scene: &CalibrationState) -> Vec<String> {
        const NOTABLE: f64 = 0.25;
        let mut delays = Vec::from_iter(scene.timings.iter().map(|own| own.delay * self.every as f64));
        let usual = delays
            .iter()
            .copied()
            .filter(|own| 2 * delays.iter().filter(|other| (*other - own).abs() < NOTABLE).count() > delays.len());
        let usual = median(usual.collect()).unwrap_or(0.0);
        delays.iter_mut().for_each(|own| *own -= usual);
        let warning = |(camera, delay): (&Camera, f64)| {
            format!(
                "camera \"{}\" is out of step by {delay:.2} of a frame; `--sync` allows for that, and gives truer poses",
                camera.name
            )
        };
        scene.cameras.iter().zip(delays).filter(|own| own.1.abs() > NOTABLE * self.every as f64).map(warning).collect()
    }

    /// `inputs` are a folder, or each camera's video or folder, or images.
    pub fn run(&self, inputs: &[PathBuf]) -> Result<Calibration> {
        let (watches, rate, mut warnings) = self.watch(inputs)?;
        let variant = Sightings::variant(watches.iter().flat_map(Watch::all));
        let mut cameras = Vec::new();
        for watch in &watches {
            cameras.push(Camera { frame_offset: watch.offset, ..self.lens(watch, variant)? });
        }
        let posed = |(camera, watch): (usize, &Watch)| -> Vec<Option<BoardView>> {
            let frames = Vec::from_iter(watch.together.corners(variant));
            let view = |frame: usize| {
                let around = [frame.wrapping_sub(1), frame + 1].map(|other| *frames.get(other)?);
                Some(BoardView {
                    corner_motions: calibration::estimate_corner_motions(frames[frame]?, around),
                    ..self.view(&cameras, camera, frames[frame]?)?
                })
            };
            (0..frames.len()).into_par_iter().map(view).collect()
        };
        let mut posed = Vec::from_iter(watches.iter().enumerate().map(posed));
        let poses = Vec::from_iter(
            posed.iter().map(|own| own.iter().map(|view| Some(view.as_ref()?.camera_from_board)).collect()),
        );
        let reach = (self.sync.0 * rate.unwrap_or(ASSUMED_RATE)) as usize / self.every;
        let lags = calibration::offsets_from_board_poses(
            &self.board,
            &poses,
            if self.lenses_only || self.stations.is_some() { 0 } else { reach },
        );
        let mut offsets = Offsets(lags.iter().map(|lag| lag.map(|lag| lag * self.every as isize)).collect());
        for ((views, camera), (lag, offset)) in
            posed.iter_mut().zip(&mut cameras).zip(lags.iter().zip(&mut offsets.0)).filter(|_| self.sync.1)
        {
            let lag = lag.unwrap_or(0);
            views.splice(..(lag.max(0) as usize).min(views.len()), vec![None; (-lag).max(0) as usize]);
            camera.frame_offset += offset.as_mut().map_or(0, std::mem::take);
        }
        warnings.extend(offsets.warnings(&cameras));
        warnings.extend(offsets.unknown(&cameras).filter(|_| self.sync.1));
        let (mut views, floor) = self.choose(&watches, &cameras, &posed, variant);
        if floor.is_none() && (self.floor.is_some() || watches.iter().any(|own| own.floor.size.is_some())) {
            return Err(Error::at(&inputs[0], "no camera sees the board on the floor")
                .with_help("lay it where a camera sees it large, and not too flat on"));
        }
        let scene = self
            .link(cameras, &mut views)
            .map_err(|error| warnings.iter().fold(error, Error::with_note))
            .in_file(&inputs[0])?;
        let (mut scene, left_out) = self.adjust(scene, &mut views);
        for view in views.iter().filter(|_| self.lenses_only) {
            let pose = &mut scene.world_from_board[view.instant];
            *pose = scene.cameras[view.camera].camera_from_world * *pose;
        }
        scene
            .cameras
            .iter_mut()
            .filter(|_| self.lenses_only)
            .for_each(|own| own.camera_from_world = Isometry3::identity());
        let late = self.late_cameras(&scene);
        if !late.is_empty() && !self.sync.1 {
            scene = calibration::adjust_as_simultaneous(&self.board, &mut views, scene);
            warnings.extend(late.into_iter().filter(|_| offsets.are_zero()));
        }
        warnings.extend((!self.lenses_only).then(|| world::settle(&mut scene, floor)).flatten());
        let counts = watches.iter().map(|watch| {
            let frames = || watch.all().into_iter().flat_map(|own| own.corners(variant));
            [frames().count(), frames().flatten().count()]
        });
        let mut calibration = Calibration::new(&self.board, scene, &views, counts.collect(), rate, warnings);
        calibration.describe(variant, left_out, floor.is_some(), offsets.figures(&calibration.rig.cameras));
        Ok(calibration)
    }
}
