//! Bundle adjustment of lenses, cameras, the board's poses and the board's shape.

use nalgebra::{Isometry3, Matrix2x3, Vector2, Vector3};

use embercap_core::scene::{Board, Camera, Point};
use embercap_core::statistics::median;
use embercap_core::vision::board::BoardCorner;

use super::priors::{add_board_prior, add_lens_prior, add_timing_priors};
use super::timing::{RetimedPixel, ShutterTiming};
use super::{BoardView, LensModel};
use crate::least_squares::{JacobianColumn, LeastSquaresProblem, Loss, NormalEquations, minimise};

/// The parameters of a pose: a translation, then a rotation vector.
pub(super) const POSE_SIZE: usize = 6;
// A camera's parameters are its pose, then fx, fy, cx and cy, then the distortion, then the timing.
const INTRINSICS_START: usize = POSE_SIZE;
const DISTORTION_START: usize = INTRINSICS_START + 4;
pub(super) const DELAY_INDEX: usize = DISTORTION_START + 8;
pub(super) const READOUT_INDEX: usize = DELAY_INDEX + 1;
const CAMERA_SIZE: usize = READOUT_INDEX + 1;

/// The standard deviations at which an error starts to count as a false corner's.
const OUTLIER_THRESHOLD: f64 = 4.0;
/// The pixels of error along each axis that stand in for a corner which cannot be projected.
const UNPROJECTABLE_ERROR: f64 = 1e4;
/// In pixels. No detector is better, but exact corners would give zero.
const MIN_NOISE: f64 = 0.02;

/// The frames by which a camera is later than usual at one instant. Webcams are uneven.
#[derive(Clone)]
pub(super) struct Jitter {
    camera: usize,
    pub delay: f64,
}

/// Everything that a calibration estimates.
#[derive(Clone)]
pub struct CalibrationState {
    pub cameras: Vec<Camera>,
    /// For each camera.
    pub timings: Vec<ShutterTiming>,
    /// For each instant.
    pub world_from_board: Vec<Isometry3<f64>>,
    /// For each instant, those of the cameras that see it.
    pub(super) jitters: Vec<Vec<Jitter>>,
    /// How far each corner lies from its position on a perfect board; empty for a perfect one. A
    /// printed board is bent by a fraction of a millimetre, which would otherwise go into the focal
    /// length (Strobl and Hirzinger 2011).
    pub corner_offsets: Vec<Vector3<f64>>,
}

impl CalibrationState {
    /// Returns a state with perfect timing and a perfect board.
    pub fn new(cameras: Vec<Camera>, world_from_board: Vec<Isometry3<f64>>) -> Self {
        let timings = vec![ShutterTiming::default(); cameras.len()];
        Self {
            timings,
            cameras,
            world_from_board,
            jitters: Vec::new(),
            corner_offsets: Vec::new(),
        }
    }

    /// Gives a jitter to each of the `views` that shares its instant with another.
    pub fn allow_jitter(&mut self, views: &[BoardView]) {
        self.jitters = vec![Vec::new(); self.world_from_board.len()];
        for view in views {
            self.jitters[view.instant].push(Jitter {
                camera: view.camera,
                delay: 0.0,
            });
        }
        for jitters in &mut self.jitters {
            if jitters.len() < 2 {
                jitters.clear();
            }
        }
    }

    fn jitters_at(&self, instant: usize) -> &[Jitter] {
        self.jitters.get(instant).map_or(&[], Vec::as_slice)
    }

    /// Returns a corner's position in the frame of the imperfect board.
    fn corner_on_board(&self, board: &Board, corner: usize) -> Point {
        board.corner_position(corner) + self.corner_offsets.get(corner).copied().unwrap_or_default()
    }

    /// Returns the corners of a view, moved to the instant that the cameras share.
    fn retimed_corners(&self, view: &BoardView) -> impl Iterator<Item = (usize, RetimedPixel)> {
        let [_, height] = self.cameras[view.camera].size.unwrap_or([1; 2]);
        let jitter = self
            .jitters_at(view.instant)
            .iter()
            .find(|jitter| jitter.camera == view.camera);
        let mut timing = self.timings[view.camera];
        timing.delay += jitter.map_or(0.0, |jitter| jitter.delay);
        let corners = view.corners.iter().enumerate();
        corners.map(
            move |(
                index,
                &BoardCorner {
                    index: corner,
                    pixel,
                },
            )| {
                (
                    corner,
                    timing.retime(pixel, view.corner_motions.get(index), height),
                )
            },
        )
    }
}

/// The order of the parameters: each instant's pose and jitters, then each camera, then each
/// corner's offset.
pub(super) struct ParameterLayout {
    pub instant_starts: Vec<usize>,
    cameras_start: usize,
    pub offsets_start: usize,
    size: usize,
}

impl ParameterLayout {
    fn new(scene: &CalibrationState) -> Self {
        let mut instant_starts = Vec::new();
        let mut next = 0;
        for instant in 0..scene.world_from_board.len() {
            instant_starts.push(next);
            next += POSE_SIZE + scene.jitters_at(instant).len();
        }
        let offsets_start = next + CAMERA_SIZE * scene.cameras.len();
        Self {
            instant_starts,
            cameras_start: next,
            offsets_start,
            size: offsets_start + 3 * scene.corner_offsets.len(),
        }
    }

    pub(super) fn camera_start(&self, camera: usize) -> usize {
        self.cameras_start + CAMERA_SIZE * camera
    }

    /// Returns the first parameter that shares a residual with a `parameter`. No two instants share
    /// one.
    fn first_coupled(&self, parameter: usize) -> usize {
        if parameter >= self.cameras_start {
            return 0;
        }
        let instant = self
            .instant_starts
            .partition_point(|&start| start <= parameter)
            - 1;
        self.instant_starts[instant]
    }
}

/// The views of a board that a calibration is adjusted to.
pub struct BundleAdjustment<'a> {
    pub board: &'a Board,
    pub views: &'a [BoardView],
    /// The lens that is fitted to each camera; `None` keeps the one that it has.
    pub models: &'a [Option<LensModel>],
}

impl BundleAdjustment<'_> {
    /// Returns the vector in pixels from each corner of a view to where the `scene` projects it.
    pub fn residuals(&self, scene: &CalibrationState, view: &BoardView) -> Vec<Vector2<f64>> {
        let residual = |(corner, observed): (usize, RetimedPixel)| {
            let in_world =
                scene.world_from_board[view.instant] * scene.corner_on_board(self.board, corner);
            let projected = scene.cameras[view.camera].project(&in_world);
            projected.map_or(Vector2::repeat(UNPROJECTABLE_ERROR), |projected| {
                projected - observed.pixel
            })
        };
        scene.retimed_corners(view).map(residual).collect()
    }

    /// Returns the median error of each camera's corners, in pixels.
    pub fn median_errors(&self, scene: &CalibrationState) -> Vec<f64> {
        let mut errors = vec![Vec::new(); scene.cameras.len()];
        for view in self.views {
            errors[view.camera].extend(self.residuals(scene, view).iter().map(Vector2::norm));
        }
        errors
            .into_iter()
            .map(|camera_errors| median(camera_errors).unwrap_or(1.0))
            .collect()
    }

    /// Minimises the robust reprojection error. The first camera stays where it is. Each round
    /// measures the noise anew.
    pub fn adjust(&self, mut scene: CalibrationState, rounds: usize) -> CalibrationState {
        for _ in 0..rounds {
            let noise = self
                .median_errors(&scene)
                .iter()
                .map(|error| error.max(MIN_NOISE))
                .collect();
            scene = minimise(
                &BundleProblem {
                    bundle: self,
                    noise,
                    loss: Loss::Cauchy,
                },
                scene,
                30,
            )
            .state;
        }
        scene
    }
}

impl LensModel {
    /// Returns how large each of its coefficients usually is.
    pub(super) fn usual_coefficients(self) -> &'static [f64] {
        const RATIONAL: [f64; 8] = [1.0, 0.3, 0.003, 0.003, 0.1, 0.5, 0.3, 0.1];
        match self {
            Self::Pinhole => &RATIONAL[..5],
            Self::Rational => &RATIONAL,
            Self::Fisheye => &[0.3, 0.1, 0.05, 0.02],
            Self::Ideal => &[],
            Self::Projector => &[0.05, 0.03, 0.001, 0.001],
        }
    }
}

/// Returns the derivatives of a pixel by a small motion of a `point`, given its derivative by that
/// point.
fn pose_columns(
    start: usize,
    by_point: Matrix2x3<f64>,
    point: Vector3<f64>,
) -> impl Iterator<Item = JacobianColumn<2>> {
    (0..POSE_SIZE).map(move |axis| {
        let velocity = if axis < 3 {
            Vector3::ith(axis, 1.0)
        } else {
            Vector3::ith(axis - 3, 1.0).cross(&point)
        };
        JacobianColumn::new(start + axis, by_point * velocity)
    })
}

/// Returns the motion that the first six numbers of a step stand for.
fn pose_step(step: &[f64]) -> Isometry3<f64> {
    Isometry3::new(
        Vector3::from_row_slice(&step[..3]),
        Vector3::from_row_slice(&step[3..POSE_SIZE]),
    )
}

/// Returns the derivatives of a pixel by fx, fy, cx, cy and the coefficients of a `model`.
fn lens_derivatives(
    camera: &Camera,
    model: LensModel,
    undistorted: Vector2<f64>,
) -> impl Iterator<Item = Vector2<f64>> {
    const STEP: f64 = 1e-7;

    let (distorted, _) = camera.lens.distort(undistorted);
    let focal_lengths = camera.matrix.diagonal().xy();
    let by_coefficient = move |index: usize| {
        let mut lens = camera.lens;
        lens.coefficients_mut()[index] += STEP;
        let (perturbed, _) = lens.distort(undistorted);
        (perturbed - distorted).component_mul(&focal_lengths) / STEP
    };
    let by_intrinsics = [
        Vector2::x() * distorted.x,
        Vector2::y() * distorted.y,
        Vector2::x(),
        Vector2::y(),
    ];
    by_intrinsics
        .into_iter()
        .chain((0..model.usual_coefficients().len()).map(by_coefficient))
}

/// A bundle adjustment with the weights of its corners.
pub(super) struct BundleProblem<'a> {
    pub bundle: &'a BundleAdjustment<'a>,
    /// The pixels by which each camera's corners are usually off.
    pub noise: Vec<f64>,
    pub loss: Loss,
}

impl BundleProblem<'_> {
    /// Adds the reprojection errors of one view. `jacobian` is a buffer.
    fn add_view(
        &self,
        system: &mut NormalEquations,
        layout: &ParameterLayout,
        scene: &CalibrationState,
        view: &BoardView,
        jacobian: &mut Vec<JacobianColumn<2>>,
    ) {
        const WEIGHT: f64 = OUTLIER_THRESHOLD * OUTLIER_THRESHOLD;

        let camera = &scene.cameras[view.camera];
        let world_from_board = &scene.world_from_board[view.instant];
        let instant_start = layout.instant_starts[view.instant];
        let camera_start = layout.camera_start(view.camera);
        let jitter_index = scene
            .jitters_at(view.instant)
            .iter()
            .position(|jitter| jitter.camera == view.camera);
        let scale = 1.0 / (OUTLIER_THRESHOLD * self.noise[view.camera]);
        // The first camera defines the world and the clock.
        let is_reference = view.camera == 0;

        for (corner, observed) in scene.retimed_corners(view) {
            let on_board = scene.corner_on_board(self.bundle.board, corner);
            let Some((projected, by_world)) =
                camera.project_with_jacobian(&(world_from_board * on_board))
            else {
                system.add_residual(
                    Vector2::repeat(UNPROJECTABLE_ERROR * scale),
                    &[],
                    self.loss,
                    WEIGHT,
                );
                continue;
            };
            let in_camera = (camera.camera_from_world * world_from_board * on_board).coords;
            let by_board = by_world * world_from_board.rotation.to_rotation_matrix();
            let by_camera = by_world
                * camera
                    .camera_from_world
                    .rotation
                    .inverse()
                    .to_rotation_matrix();

            jacobian.clear();
            jacobian.extend(pose_columns(instant_start, by_board, on_board.coords));
            if let Some(index) = jitter_index {
                jacobian.push(JacobianColumn::new(
                    instant_start + POSE_SIZE + index,
                    -observed.by_delay,
                ));
            }
            if !is_reference {
                jacobian.extend(pose_columns(camera_start, by_camera, in_camera));
            }
            if let Some(model) = self.bundle.models[view.camera] {
                let derivatives = lens_derivatives(camera, model, in_camera.xy() / in_camera.z);
                let parameters = camera_start + INTRINSICS_START..;
                jacobian.extend(
                    parameters
                        .zip(derivatives)
                        .map(|(parameter, derivative)| JacobianColumn::new(parameter, derivative)),
                );
            }
            if !is_reference {
                jacobian.push(JacobianColumn::new(
                    camera_start + DELAY_INDEX,
                    -observed.by_delay,
                ));
            }
            jacobian.push(JacobianColumn::new(
                camera_start + READOUT_INDEX,
                -observed.by_readout,
            ));
            if !scene.corner_offsets.is_empty() {
                let start = layout.offsets_start + 3 * corner;
                jacobian.extend(
                    (0..3).map(|axis| {
                        JacobianColumn::new(start + axis, by_board.column(axis).into())
                    }),
                );
            }

            for column in jacobian.iter_mut() {
                column.derivative *= scale;
            }
            system.add_residual(
                (projected - observed.pixel) * scale,
                jacobian,
                self.loss,
                WEIGHT,
            );
        }
    }
}

/// Applies a camera's part of a step, but for the timing.
fn apply_camera_step(camera: &mut Camera, step: &[f64]) {
    /// Where fx, fy, cx and cy are in the camera matrix.
    const INTRINSICS: [(usize, usize); 4] = [(0, 0), (1, 1), (0, 2), (1, 2)];

    camera.camera_from_world = pose_step(step) * camera.camera_from_world;
    for (entry, change) in INTRINSICS.into_iter().zip(&step[INTRINSICS_START..]) {
        camera.matrix[entry] += change;
    }
    for (coefficient, change) in camera
        .lens
        .coefficients_mut()
        .iter_mut()
        .zip(&step[DISTORTION_START..])
    {
        *coefficient += change;
    }
}

impl LeastSquaresProblem for BundleProblem<'_> {
    type State = CalibrationState;

    fn linearise(&self, scene: &CalibrationState) -> NormalEquations {
        let layout = ParameterLayout::new(scene);
        let mut system =
            NormalEquations::new((0..layout.size).map(|parameter| layout.first_coupled(parameter)));
        let mut jacobian = Vec::new();
        for view in self.bundle.views {
            self.add_view(&mut system, &layout, scene, view, &mut jacobian);
        }

        for (index, (camera, model)) in scene.cameras.iter().zip(self.bundle.models).enumerate() {
            if let Some(model) = *model {
                add_lens_prior(
                    &mut system,
                    layout.camera_start(index) + INTRINSICS_START,
                    camera,
                    model,
                );
            }
        }
        add_timing_priors(&mut system, &layout, scene);
        add_board_prior(&mut system, &layout, scene, self.bundle.board);
        system
    }

    fn apply_step(&self, scene: &CalibrationState, step: &[f64]) -> CalibrationState {
        let layout = ParameterLayout::new(scene);
        let mut scene = scene.clone();
        for (pose, &start) in scene
            .world_from_board
            .iter_mut()
            .zip(&layout.instant_starts)
        {
            *pose *= pose_step(&step[start..]);
        }
        for (jitters, &start) in scene.jitters.iter_mut().zip(&layout.instant_starts) {
            for (jitter, change) in jitters.iter_mut().zip(&step[start + POSE_SIZE..]) {
                jitter.delay += change;
            }
        }

        // A parameter without columns stays, whatever the step: the first camera's pose and delay,
        // and the parts of a lens that are not fitted.
        let mut camera_steps = step[layout.cameras_start..layout.offsets_start].to_vec();
        camera_steps[..POSE_SIZE].fill(0.0);
        camera_steps[DELAY_INDEX] = 0.0;
        let cameras = scene.cameras.iter_mut().zip(self.bundle.models);
        for ((camera, model), step) in cameras.zip(camera_steps.chunks_mut(CAMERA_SIZE)) {
            let fitted_end = model.map_or(INTRINSICS_START, |model| {
                DISTORTION_START + model.usual_coefficients().len()
            });
            step[fitted_end..DELAY_INDEX].fill(0.0);
            apply_camera_step(camera, step);
        }
        for (timing, step) in scene
            .timings
            .iter_mut()
            .zip(camera_steps.chunks(CAMERA_SIZE))
        {
            timing.delay += step[DELAY_INDEX];
            timing.readout += step[READOUT_INDEX];
        }

        for (offset, change) in scene
            .corner_offsets
            .iter_mut()
            .zip(step[layout.offsets_start..].chunks(3))
        {
            *offset += Vector3::from_row_slice(change);
        }
        scene
    }
}
