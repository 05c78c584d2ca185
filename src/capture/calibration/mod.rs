//! From recordings of a board to a rig.

mod outcome;
mod sightings;
pub mod sources;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Vector3};
use rayon::prelude::*;

pub use self::outcome::{Calibration, Coverage};
use self::sightings::Sightings;
use super::footage::check_size;
use super::offsets::Offsets;
use super::recording::Recording;
use super::timeline;
use crate::base::statistics::{median, spread};
use crate::base::{Error, InFile, Result, files};
use crate::formats::matching::camera_named;
use crate::scene::{ASSUMED_RATE, Board, Camera, Rig};
use crate::solve::calibration::{self, Bundle, LEAST_VIEWS, Model, Scene, View, calibrate_lens, pose_of};
use crate::vision::board::{Corners, Variant};

/// The views that are adjusted together. More of one recording add time, and little else.
const SHARED_INSTANTS: usize = 300;
const LONE_VIEWS: usize = 40;
/// The frames of a board on the floor that are looked at.
const FLOOR_FRAMES: usize = 5;

/// Where a board on the ground is seen.
pub enum Floor {
    Folder(PathBuf),
    /// In this frame of the recordings.
    Frame(usize),
}

pub struct Calibrator<'a> {
    pub board: Board,
    pub model: Model,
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

/// All that one camera saw.
struct Watch {
    name: String,
    offset: isize,
    together: Sightings,
    alone: Sightings,
    floor: Sightings,
}

impl Watch {
    fn all(&self) -> [&Sightings; 3] {
        [&self.together, &self.alone, &self.floor]
    }
}

impl Calibrator<'_> {
    /// With the frame rate and warnings.
    fn watch(&self, inputs: &[PathBuf]) -> Result<(Vec<Watch>, Option<f64>, Vec<String>)> {
        let inside = |names: &[&str]| files::find(&inputs[0], names).filter(|own| inputs.len() == 1 && own.is_dir());
        let (mut together, lenses) = (sources::together(inputs)?, inside(&sources::LENSES));
        let floor = match &self.floor {
            Some(Floor::Folder(folder)) => Some(folder.clone()),
            Some(Floor::Frame(_)) => None,
            None => inside(&sources::FLOOR),
        };
        if let Some(lenses) = lenses.as_ref().filter(|_| together.is_empty()) {
            together = sources::in_folder(lenses)?
                .into_iter()
                .map(|own| (own.0, Recording::of_images(&own.1.path, Vec::new())))
                .collect();
        }
        if together.is_empty() {
            return Err(Error::at(&inputs[0], "holds no videos or images")
                .with_help("give it a video or a folder of images for each camera"));
        }
        let (names, mut recordings): (Vec<String>, Vec<Recording>) = together.into_iter().unzip();
        let known = Vec::from_iter(names.iter().map(String::as_str));
        let (mut warnings, rate) = match self.lenses_only {
            true => (Vec::new(), None),
            false => (Recording::align(&mut recordings)?, Recording::shared_rate(recordings.iter())?),
        };
        // Views of a board need not follow each other.
        warnings.retain(|warning| !warning.contains(timeline::SKIP));
        let [alone, floor] = [lenses, floor].map(|folder| {
            folder.map_or(Ok(known.iter().map(|_| None).collect()), |own| sources::of_cameras(&own, &known))
        });
        let look = |recording: Option<Recording>, pace| {
            recording.map_or(Ok(Sightings::default()), |own| Sightings::of(own, &self.board, pace, self.stepped))
        };
        let watch = |((((name, offset), mut together), alone), floor): ((((&String, isize), Recording), _), _)| {
            together.offset = offset;
            let [together, alone] = [Some(together), alone].map(|own| look(own, [self.every, usize::MAX]));
            Ok(Watch {
                name: name.clone(),
                offset,
                together: together?,
                alone: alone?,
                floor: look(floor, [1, FLOOR_FRAMES])?,
            })
        };
        let watches = names.iter().zip((self.offsets)(&known)?).zip(recordings).zip(alone?).zip(floor?).map(watch);
        Ok((watches.collect::<Result<_>>()?, rate, warnings))
    }

    fn lens(&self, watch: &Watch, variant: Option<Variant>) -> Result<Camera> {
        let (name, path) = (&watch.name, &watch.together.path);
        let sizes = BTreeSet::from_iter(watch.all().into_iter().filter_map(|own| own.size));
        let size = *sizes.first().filter(|_| sizes.len() == 1).ok_or_else(|| {
            Error::at(path, format!("the images of camera \"{name}\" must have one size, and have {sizes:?}"))
        })?;
        if let Some((rig, rig_path)) = &self.lenses {
            let lens = camera_named(name, &Vec::from_iter(rig.cameras.iter().map(|own| own.name.as_str())));
            let lens = lens.ok_or_else(|| Error::at(rig_path, format!("has no camera \"{name}\"")))?;
            let camera = Camera { name: name.clone(), ..rig.cameras[lens].clone() };
            return check_size(&camera, size, path)
                .in_file(rig_path)
                .map(|()| Camera { size: camera.size.or(Some(size)), ..camera });
        }
        let views =
            Vec::from_iter([&watch.together, &watch.alone].into_iter().flat_map(|own| own.corners(variant)).flatten());
        if views.len() < LEAST_VIEWS {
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
                    "camera \"{name}\" sees the board in {} frame(s), and its lens needs {LEAST_VIEWS}",
                    views.len()
                ),
            )
            .with_help(help));
        }
        calibrate_lens(name, size, self.model, &self.board, &views).ok_or_else(|| {
            Error::at(path, format!("the views of camera \"{name}\" give no lens"))
                .with_help("tilt the board in many directions, or try another `--lens`")
        })
    }

    /// The views to adjust, and the instant on the floor. `posed` is by camera, then by frame.
    fn choose(
        &self,
        watches: &[Watch],
        cameras: &[Camera],
        posed: &[Vec<Option<View>>],
        variant: Option<Variant>,
    ) -> (Vec<View>, Option<usize>) {
        let frames = posed.iter().map(Vec::len).max().unwrap_or(0);
        let at = |frame: usize| Vec::from_iter(posed.iter().filter_map(|own| own.get(frame)?.clone()));
        let (mut shared, mut lone) = (BTreeMap::<_, Vec<usize>>::new(), vec![Vec::new(); cameras.len()]);
        for (frame, views) in (0..frames).map(|frame| (frame, at(frame))) {
            for (index, view) in views.iter().enumerate() {
                lone[view.camera].extend((views.len() == 1 || self.lenses_only).then(|| view.clone()));
                views[..index]
                    .iter()
                    .filter(|_| !self.lenses_only)
                    .for_each(|other| shared.entry([other.camera, view.camera]).or_default().push(frame));
            }
        }
        // Every pair gets its share, so that a rare link is not lost.
        let each = (SHARED_INSTANTS / shared.len().max(1)).max(5);
        let chosen =
            BTreeSet::from_iter(shared.values().flat_map(|frames| spread(frames.len(), each).map(|own| frames[own])));
        let mut instants = Vec::from_iter(chosen.into_iter().map(at));
        for (camera, watch) in watches.iter().enumerate() {
            let alone = Vec::from_iter(watch.alone.corners(variant).flatten());
            let alone = spread(alone.len(), LONE_VIEWS).filter_map(|own| self.view(cameras, camera, alone[own]));
            instants.extend(
                spread(lone[camera].len(), LONE_VIEWS)
                    .map(|own| lone[camera][own].clone())
                    .chain(alone)
                    .map(|view| vec![view]),
            );
        }
        let on_floor = |(camera, watch): (usize, &Watch)| {
            self.view(cameras, camera, watch.floor.corners(variant).flatten().max_by_key(|own| own.len())?)
        };
        let floor = match self.floor {
            Some(Floor::Frame(frame)) => at(frame / self.every),
            _ => watches.iter().enumerate().filter_map(on_floor).collect(),
        };
        let on_floor = (!floor.is_empty()).then_some(instants.len());
        let numbered = instants
            .into_iter()
            .chain([floor])
            .enumerate()
            .flat_map(|(instant, views)| views.into_iter().map(move |view| View { instant, ..view }));
        (numbered.collect(), on_floor)
    }

    fn view(&self, cameras: &[Camera], camera: usize, corners: &Corners) -> Option<View> {
        Some(View {
            camera,
            instant: 0,
            camera_from_board: pose_of(&cameras[camera], &self.board, corners)?,
            corners: corners.clone(),
            drifts: Vec::new(),
        })
    }

    fn link(&self, cameras: Vec<Camera>, views: &mut [View]) -> Result<Scene> {
        if self.lenses_only {
            let cameras =
                cameras.into_iter().map(|own| Camera { camera_from_world: Isometry3::identity(), ..own }).collect();
            return Ok(Scene::new(cameras, views.iter().map(|own| own.camera_from_board).collect()));
        }
        let names = Vec::from_iter(cameras.iter().map(|own| own.name.clone()));
        calibration::link(&self.board, cameras, views).map_err(|apart| {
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
    fn adjust(&self, mut scene: Scene, views: &mut Vec<View>) -> (Scene, usize) {
        /// Fewer cannot tell a board's flaws from a lens's; more corners than this cost too much time.
        const VIEWS_FOR_FLAWS: usize = 8;
        const MOST_FLAWS: usize = 300;
        let (board, count) = (&self.board, views.len());
        let models = vec![Some(self.model).filter(|_| self.lenses.is_none()); scene.cameras.len()];
        let bundle = Bundle { board, views, models: &models };
        scene = bundle.adjust(scene, 1);
        scene.allow_jitter(views);
        scene = bundle.adjust(scene, 2);
        let usual = bundle.usual_errors(&scene);
        let fits = |view: &&View| {
            median(bundle.misses(&scene, view).iter().map(|own| own.norm()).collect())
                < Some((6.0 * usual[view.camera]).max(1.5))
        };
        *views = views.iter().filter(fits).cloned().collect();
        if scene.world_from_board.len() >= VIEWS_FOR_FLAWS && board.corner_count() <= MOST_FLAWS {
            scene.flaws = vec![Vector3::zeros(); board.corner_count()];
        }
        (Bundle { board, views, models: &models }.adjust(scene, 2), count - views.len())
    }

    /// A warning for each camera that is out of step by a part of a frame.
    fn late_cameras(&self, scene: &Scene) -> Vec<String> {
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
                "camera \"{}\" is out of step by {delay:.2} of a frame, which bends the poses; `--sync` allows for it",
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
            cameras.push(Camera { offset: watch.offset, ..self.lens(watch, variant)? });
        }
        let posed = |(camera, watch): (usize, &Watch)| -> Vec<Option<View>> {
            let frames = Vec::from_iter(watch.together.corners(variant));
            let view = |frame: usize| {
                let around = [frame.wrapping_sub(1), frame + 1].map(|other| *frames.get(other)?);
                Some(View {
                    drifts: calibration::drifts(frames[frame]?, around),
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
        let lags = calibration::offsets(&self.board, &poses, if self.lenses_only { 0 } else { reach });
        let mut offsets = Offsets(lags.iter().map(|lag| lag.map(|lag| lag * self.every as isize)).collect());
        for ((views, camera), (lag, offset)) in
            posed.iter_mut().zip(&mut cameras).zip(lags.iter().zip(&mut offsets.0)).filter(|_| self.sync.1)
        {
            let lag = lag.unwrap_or(0);
            views.splice(..(lag.max(0) as usize).min(views.len()), vec![None; (-lag).max(0) as usize]);
            camera.offset += offset.as_mut().map_or(0, std::mem::take);
        }
        warnings.extend(offsets.warnings(&cameras));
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
        let late = self.late_cameras(&scene);
        if !late.is_empty() && !self.sync.1 {
            scene = Bundle::adjust_as_given(&self.board, &mut views, scene);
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
