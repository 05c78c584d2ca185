//! The steps of a calibration: detection, lenses, synchronisation, linking and bundle adjustment.

use std::path::{Path, PathBuf};

use nalgebra::{Isometry3, Vector3};

use embercap_core::scene::{Camera, Rig};
use embercap_core::statistics::median;
use embercap_core::vision::board::CharucoVariant;
use embercap_core::{Error, InFile, Observer, Result, Stage, files};
use embercap_io::fringe::{FRINGE_TOML, read_fringe_setup};
use embercap_io::rig::read_rig;
use embercap_solve::calibration::{
    BoardView, BundleAdjustment, CalibrationState, LensModel, adjust_as_simultaneous, link_cameras,
};

use super::cameras::{CameraDetections, RigDetections, detect_in_recordings};
use super::detections::commonest_variant;
use super::metrics::{CameraMetrics, CameraResiduals, Metrics, root_mean_square};
use super::projectors::{SetupFile, detect_in_stations};
use super::report::ReportedSettings;
use super::views::{ViewSelection, select_views, views_by_frame};
use super::{Calibration, Options, lenses, timing, world};
use crate::{OrderedMap, RigFile};

/// With fewer instants, a board's flaws cannot be told from a lens's.
const MIN_INSTANTS_FOR_FLAWS: usize = 8;
/// The flaws of more corners than this cost too much time.
const MAX_CORNERS_FOR_FLAWS: usize = 300;
/// A view is an outlier if its median error is this many times its camera's, and at least
/// [`MIN_OUTLIER_ERROR_PX`].
const OUTLIER_FACTOR: f64 = 6.0;
const MIN_OUTLIER_ERROR_PX: f64 = 1.5;

/// One calibration, with the files that its options name.
pub struct Calibrator<'a> {
    /// A folder, or each camera's video or folder, or images. There is at least one.
    inputs: &'a [PathBuf],
    options: &'a Options,
    /// The stations of structured light, whose projectors are calibrated too.
    stations: Option<SetupFile>,
    known_lenses: Option<RigFile>,
}

impl<'a> Calibrator<'a> {
    pub fn new(inputs: &'a [PathBuf], options: &'a Options) -> Result<Self> {
        let stations = match options
            .setup
            .clone()
            .or_else(|| files::find(&inputs[0], &[FRINGE_TOML]))
        {
            Some(path) => Some(SetupFile {
                setup: read_fringe_setup(&path)?,
                path,
            }),
            None => None,
        };
        let known_lenses = match &options.intrinsics {
            Some(path) => Some(RigFile {
                rig: read_rig(path)?,
                path: path.clone(),
            }),
            None => None,
        };
        Ok(Self {
            inputs,
            options,
            stations,
            known_lenses,
        })
    }

    pub fn run(&self, observer: &dyn Observer) -> Result<Calibration> {
        let options = self.options;
        let RigDetections {
            cameras: detections,
            rate,
            mut warnings,
        } = self.detect_board(observer)?;
        let variant = commonest_variant(detections.iter().flat_map(CameraDetections::all));
        let mut cameras = self.find_lenses(&detections, variant, observer)?;

        let mut frames = views_by_frame(&options.board, &detections, &cameras, variant);
        let can_be_out_of_step = !options.lenses_only && self.stations.is_none();
        let offsets =
            timing::synchronise(&mut frames, &mut cameras, rate, can_be_out_of_step, options);
        warnings.extend(offsets.warnings(&cameras));
        if options.sync.estimate {
            warnings.extend(offsets.unknown_offset_warning(&cameras));
        }

        let ViewSelection {
            mut views,
            floor_instant,
        } = select_views(&frames, &detections, &cameras, variant, options);
        if floor_instant.is_none() {
            self.ensure_no_floor_expected(&detections)?;
        }

        // The warnings so far may explain why the cameras cannot be linked.
        let linked = self
            .link(cameras, &mut views)
            .map_err(|error| warnings.iter().fold(error, Error::with_note));
        let linked = linked.in_file(self.input())?;
        let selected_count = views.len();
        let mut state = self.adjust(linked, &mut views, observer)?;
        if options.lenses_only {
            world::move_cameras_to_origin(&mut state, &views);
        }

        let delay_warnings = timing::delay_warnings(&state, options.frame_step);
        if !delay_warnings.is_empty() && !options.sync.estimate {
            state = adjust_as_simultaneous(&options.board, &mut views, state);
            if offsets.are_zero() {
                warnings.extend(delay_warnings);
            }
        }
        if !options.lenses_only {
            warnings.extend(world::place_origin(&mut state, floor_instant));
        }

        let residuals = CameraResiduals::of_each_camera(&options.board, &state, &views);
        let camera_metrics = measure_cameras(&state, &residuals, &detections, variant);
        warnings.extend(
            camera_metrics
                .iter()
                .flat_map(|(name, metrics)| metrics.warnings(name)),
        );
        let metrics = Metrics {
            rms_px: root_mean_square(residuals.iter().flat_map(CameraResiduals::errors)),
            views_used: views.len(),
            board_flaw_mm: state
                .corner_offsets
                .iter()
                .map(|offset| 1000.0 * offset.norm())
                .reduce(f64::max),
            cameras: camera_metrics,
            charuco: variant,
            views_left_out: selected_count - views.len(),
            has_floor: floor_instant.is_some(),
            frame_offsets: offsets.totals(&state.cameras),
        };

        let board_path = state
            .world_from_board
            .iter()
            .map(|pose| pose.translation.vector.into())
            .collect();
        let mut rig = Rig::new(state.cameras);
        rig.rate = rate;
        Ok(Calibration {
            rig,
            metrics,
            warnings,
            residuals,
            board_path,
            settings: ReportedSettings::new(options),
        })
    }

    /// Returns the input that errors name.
    fn input(&self) -> &Path {
        &self.inputs[0]
    }

    fn lens_model(&self, camera: &str) -> LensModel {
        let is_projector = self
            .stations
            .as_ref()
            .is_some_and(|stations| stations.has_projector(camera));
        if is_projector {
            LensModel::Projector
        } else {
            self.options.lens
        }
    }

    fn detect_board(&self, observer: &dyn Observer) -> Result<RigDetections> {
        let stage = Stage::start(observer, "finding the board", None);
        let Some(stations) = &self.stations else {
            return detect_in_recordings(self.inputs, self.options, &stage);
        };
        let cameras = detect_in_stations(self.input(), stations, &self.options.board, &stage)?;
        Ok(RigDetections {
            cameras,
            rate: None,
            warnings: Vec::new(),
        })
    }

    /// Returns the cameras with their lenses, which are calibrated unless they are known.
    fn find_lenses(
        &self,
        detections: &[CameraDetections],
        variant: Option<CharucoVariant>,
        observer: &dyn Observer,
    ) -> Result<Vec<Camera>> {
        let _span = tracing::info_span!("lenses");
        let mut cameras = Vec::new();
        for detections in detections {
            let mut camera = match &self.known_lenses {
                Some(known) => lenses::look_up(detections, known)?,
                None => lenses::calibrate(
                    detections,
                    self.lens_model(&detections.name),
                    &self.options.board,
                    variant,
                )?,
            };
            camera.frame_offset = detections.frame_offset;
            cameras.push(camera);
            observer.check_cancelled()?;
        }
        Ok(cameras)
    }

    fn ensure_no_floor_expected(&self, detections: &[CameraDetections]) -> Result<()> {
        let has_floor_images = detections.iter().any(|camera| camera.floor.size.is_some());
        if self.options.floor.is_some() || has_floor_images {
            return Err(
                Error::at(self.input(), "no camera sees the board on the floor")
                    .with_help("lay it where a camera sees it large, and not too flat on"),
            );
        }
        Ok(())
    }

    /// Returns a first guess at the poses of the cameras and the board.
    fn link(&self, mut cameras: Vec<Camera>, views: &mut [BoardView]) -> Result<CalibrationState> {
        if self.options.lenses_only {
            for camera in &mut cameras {
                camera.camera_from_world = Isometry3::identity();
            }
            return Ok(CalibrationState::new(
                cameras,
                views.iter().map(|view| view.camera_from_board).collect(),
            ));
        }

        let names: Vec<String> = cameras.iter().map(|camera| camera.name.clone()).collect();
        link_cameras(&self.options.board, cameras, views).map_err(|unlinked| {
            let unlinked: Vec<&str> = unlinked
                .into_iter()
                .map(|camera| names[camera].as_str())
                .collect();
            self.unlinked_error(&unlinked.join(", "), &names[0])
        })
    }

    fn unlinked_error(&self, unlinked: &str, first_camera: &str) -> Error {
        let help = "show the board to neighbouring cameras at once, and check that they are in step; \
                    or pass `--lenses-only`";
        let error = Error::new(format!(
            "no views that agree link {unlinked} to camera \"{first_camera}\""
        ))
        .with_help(help);
        if self.options.board.symmetries().len() == 1 {
            return error;
        }
        error.with_note(
            "this board looks the same upside down, so each link needs several poses of it",
        )
    }

    /// Adjusts the bundle, removes the `views` that do not fit, and adjusts it again.
    fn adjust(
        &self,
        mut state: CalibrationState,
        views: &mut Vec<BoardView>,
        observer: &dyn Observer,
    ) -> Result<CalibrationState> {
        let _span = tracing::info_span!("bundle adjustment");
        let board = &self.options.board;
        let free_model = |camera: &Camera| {
            self.known_lenses
                .is_none()
                .then(|| self.lens_model(&camera.name))
        };
        let models: Vec<Option<LensModel>> = state.cameras.iter().map(free_model).collect();

        let bundle = BundleAdjustment {
            board,
            views,
            models: &models,
        };
        state = bundle.adjust(state, 1);
        observer.check_cancelled()?;
        state.allow_jitter(views);
        state = bundle.adjust(state, 2);
        observer.check_cancelled()?;

        let median_errors = bundle.median_errors(&state);
        let is_inlier = |view: &&BoardView| {
            let errors = bundle
                .residuals(&state, view)
                .iter()
                .map(|residual| residual.norm())
                .collect();
            median(errors)
                < Some((OUTLIER_FACTOR * median_errors[view.camera]).max(MIN_OUTLIER_ERROR_PX))
        };
        *views = views.iter().filter(is_inlier).cloned().collect();

        if state.world_from_board.len() >= MIN_INSTANTS_FOR_FLAWS
            && board.corner_count() <= MAX_CORNERS_FOR_FLAWS
        {
            state.corner_offsets = vec![Vector3::zeros(); board.corner_count()];
        }
        Ok(BundleAdjustment {
            board,
            views,
            models: &models,
        }
        .adjust(state, 2))
    }
}

/// Returns each camera's metrics by its name.
fn measure_cameras(
    state: &CalibrationState,
    residuals: &[CameraResiduals],
    detections: &[CameraDetections],
    variant: Option<CharucoVariant>,
) -> OrderedMap<CameraMetrics> {
    let mut cameras = OrderedMap::default();
    for (index, camera) in state.cameras.iter().enumerate() {
        let frames = detections[index].count_frames(variant);
        let metrics = CameraMetrics::new(state, index, &residuals[index], frames);
        cameras.insert(camera.name.clone(), metrics);
    }
    cameras
}
