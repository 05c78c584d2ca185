//! Bundle adjustment of lenses, cameras, the board's poses and the board's own shape.

use nalgebra::{Isometry3, Matrix2x3, Vector1, Vector2, Vector3};

use super::timing::Timing;
use super::{Model, View};
use crate::base::statistics::median;
use crate::scene::{Board, Camera, Pixel};
use crate::solve::least_squares::{Column, Loss, Problem, System, minimise};

/// A pose, then fx, fy, cx and cy, then the distortion, then the timing.
const CAMERA: usize = TIMING + 2;
const TIMING: usize = 6 + 4 + 8;
/// Deviations at which an error starts to count as a false corner's.
const OUTLIER: f64 = 4.0;
/// In frames.
const USUAL_JITTER: f64 = 0.05;
/// Pixels. No detector is better, but exact corners would give zero.
const LEAST_NOISE: f64 = 0.02;

#[derive(Clone)]
pub struct Scene {
    pub cameras: Vec<Camera>,
    pub timings: Vec<Timing>,
    /// By instant.
    pub world_from_board: Vec<Isometry3<f64>>,
    /// By instant: the cameras that see it, each with the frames by which it is later than usual. Webcams are uneven.
    pub(super) jitters: Vec<Vec<(usize, f64)>>,
    /// How far each corner lies from its place on a perfect board; empty for a perfect one. A printed board is bent
    /// by a fraction of a millimetre, which would otherwise go into the focal length (Strobl and Hirzinger 2011).
    pub flaws: Vec<Vector3<f64>>,
}

impl Scene {
    /// With perfect timing and a perfect board.
    pub fn new(cameras: Vec<Camera>, world_from_board: Vec<Isometry3<f64>>) -> Self {
        let timings = vec![Timing::default(); cameras.len()];
        Self { timings, cameras, world_from_board, jitters: Vec::new(), flaws: Vec::new() }
    }

    /// Gives a jitter to each of the `views` that shares its instant.
    pub fn allow_jitter(&mut self, views: &[View]) {
        self.jitters = vec![Vec::new(); self.world_from_board.len()];
        views.iter().for_each(|view| self.jitters[view.instant].push((view.camera, 0.0)));
        self.jitters.iter_mut().filter(|own| own.len() < 2).for_each(Vec::clear);
    }

    fn jitters_at(&self, instant: usize) -> &[(usize, f64)] {
        self.jitters.get(instant).map_or(&[], Vec::as_slice)
    }

    /// Where each instant's pose and jitters begin among the parameters, and where the last one's end.
    fn starts(&self) -> Vec<usize> {
        let mut starts = vec![0];
        (0..self.world_from_board.len())
            .for_each(|instant| starts.push(starts[instant] + 6 + self.jitters_at(instant).len()));
        starts
    }

    /// The corners of a view at the instant that the cameras share, each with its derivatives by the timing.
    fn timed(&self, view: &View) -> impl Iterator<Item = (usize, (Pixel, [Vector2<f64>; 2]))> {
        let (mut timing, [_, height]) = (self.timings[view.camera], self.cameras[view.camera].size.unwrap_or([1; 2]));
        timing.delay += self.jitters_at(view.instant).iter().find(|own| own.0 == view.camera).map_or(0.0, |own| own.1);
        (0..).zip(&view.corners).map(move |(index, &(corner, pixel)): (usize, _)| {
            (corner, timing.correct(pixel, view.drifts.get(index), height))
        })
    }
}

pub struct Bundle<'a> {
    pub board: &'a Board,
    pub views: &'a [View],
    /// The lens that is fitted to each camera; `None` keeps the one that it has.
    pub models: &'a [Option<Model>],
}

/// A bundle, with the pixels by which each camera's corners are usually off, and their loss.
pub(super) struct Weighted<'a>(pub &'a Bundle<'a>, pub Vec<f64>, pub Loss);

impl Model {
    /// How large each of its coefficients usually is.
    fn usual_coefficients(self) -> &'static [f64] {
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

impl Bundle<'_> {
    /// From each corner of a view to where the `scene` has it, in pixels.
    pub fn misses(&self, scene: &Scene, view: &View) -> Vec<Vector2<f64>> {
        let miss = |(corner, (pixel, _)): (usize, (Pixel, _))| {
            let place = self.board.place(corner) + scene.flaws.get(corner).copied().unwrap_or_default();
            let projected = scene.cameras[view.camera].project(&(scene.world_from_board[view.instant] * place));
            projected.map_or(Vector2::repeat(1e4), |own| own - pixel)
        };
        scene.timed(view).map(miss).collect()
    }

    /// The median error of each camera's corners.
    pub fn usual_errors(&self, scene: &Scene) -> Vec<f64> {
        let mut errors = vec![Vec::new(); scene.cameras.len()];
        self.views
            .iter()
            .for_each(|view| errors[view.camera].extend(self.misses(scene, view).iter().map(Vector2::norm)));
        errors.into_iter().map(|own| median(own).unwrap_or(1.0)).collect()
    }

    /// The first camera stays where it is. Each round measures the noise anew.
    pub fn adjust(&self, scene: Scene, rounds: usize) -> Scene {
        (0..rounds).fold(scene, |scene, _| {
            let noise = self.usual_errors(&scene).iter().map(|error| error.max(LEAST_NOISE)).collect();
            minimise(&Weighted(self, noise, Loss::Cauchy), scene, 30).0
        })
    }
}

/// Of a pixel by a pose that is moved on its left, given its derivative by the `point` that the pose gave.
fn by_pose(first: usize, by_point: Matrix2x3<f64>, point: Vector3<f64>) -> impl Iterator<Item = Column<2>> {
    let column = move |axis: usize| {
        by_point * if axis < 3 { Vector3::ith(axis, 1.0) } else { Vector3::ith(axis - 3, 1.0).cross(&point) }
    };
    (0..6).map(move |axis| (first + axis, column(axis)))
}

fn motion(step: &[f64]) -> Isometry3<f64> {
    Isometry3::new(Vector3::from_row_slice(&step[..3]), Vector3::from_row_slice(&step[3..6]))
}

/// Of a pixel by fx, fy, cx, cy and the coefficients of a `model`.
fn by_lens(camera: &Camera, model: Model, ideal: Vector2<f64>) -> impl Iterator<Item = Vector2<f64>> {
    const STEP: f64 = 1e-7;
    let (bent, focal) = (camera.lens.distort(ideal).0, camera.matrix.diagonal().xy());
    let by_coefficient = move |index: usize| {
        let mut lens = camera.lens;
        lens.coefficients_mut()[index] += STEP;
        (lens.distort(ideal).0 - bent).component_mul(&focal) / STEP
    };
    let by_matrix = [Vector2::x() * bent.x, Vector2::y() * bent.y, Vector2::x(), Vector2::y()];
    by_matrix.into_iter().chain((0..model.usual_coefficients().len()).map(by_coefficient))
}

/// What the views leave open stays as lenses usually have it: square pixels, a centre near the middle, and little
/// distortion of a high order.
fn add_lens_prior(system: &mut System, first: usize, camera: &Camera, model: Model) {
    let (k, size) = (&camera.matrix, camera.size.unwrap_or([1; 2]).map(|side| side as f64));
    let squareness = Vector1::new(1.0 / (0.002 * size[0].max(size[1])));
    system.add(squareness * (k.m11 - k.m22), &[(first, squareness), (first + 1, -squareness)], Loss::Cauchy, 1.0);
    let shift = if model == Model::Projector { 0.4 } else { 0.03 };
    let centre = [0, 1].map(|axis| (k[(axis, 2)] - 0.5 * (size[axis] - 1.0), shift * size[0].max(size[1])));
    let coefficients = camera.lens.coefficients().iter().copied().zip(model.usual_coefficients().iter().copied());
    for (parameter, (value, usual)) in (first + 2..).zip(centre.into_iter().chain(coefficients)) {
        system.add(Vector1::new(value / usual), &[(parameter, Vector1::new(1.0 / usual))], Loss::Squared, 1.0);
    }
}

impl Problem for Weighted<'_> {
    type State = Scene;

    fn linearise(&self, scene: &Scene) -> System {
        let Self(Bundle { board, views, models }, noise, loss) = self;
        let starts = scene.starts();
        let first_camera = starts[starts.len() - 1];
        let first_flaw = first_camera + CAMERA * scene.cameras.len();
        let partner = |parameter: usize| {
            if parameter < first_camera { starts[starts.partition_point(|start| *start <= parameter) - 1] } else { 0 }
        };
        let (mut system, mut columns) = (System::new((0..first_flaw + 3 * scene.flaws.len()).map(partner)), Vec::new());
        for view in *views {
            let (camera, pose, first) = (
                &scene.cameras[view.camera],
                &scene.world_from_board[view.instant],
                first_camera + CAMERA * view.camera,
            );
            let jitter = scene.jitters_at(view.instant).iter().position(|own| own.0 == view.camera);
            let scale = 1.0 / (OUTLIER * noise[view.camera]);
            for (corner, (pixel, by_timing)) in scene.timed(view) {
                let on_board = board.place(corner) + scene.flaws.get(corner).copied().unwrap_or_default();
                let Some((projected, by_world)) = camera.project_with_jacobian(&(pose * on_board)) else {
                    system.add(Vector2::repeat(1e4 * scale), &[], *loss, OUTLIER * OUTLIER);
                    continue;
                };
                let local = (camera.camera_from_world * pose * on_board).coords;
                let [by_board, by_local] = [pose.rotation, camera.camera_from_world.rotation.inverse()]
                    .map(|own| by_world * own.to_rotation_matrix());
                columns.clear();
                columns.extend(by_pose(starts[view.instant], by_board, on_board.coords));
                columns.extend(jitter.map(|own| (starts[view.instant] + 6 + own, -by_timing[0])));
                columns.extend(by_pose(first, by_local, local).filter(|_| view.camera > 0));
                columns.extend((first + 6..).zip(
                    models[view.camera].into_iter().flat_map(|model| by_lens(camera, model, local.xy() / local.z)),
                ));
                columns.extend((first + TIMING..).zip(by_timing.map(|own| -own)).skip(usize::from(view.camera == 0)));
                columns.extend(
                    (0..3)
                        .filter(|_| !scene.flaws.is_empty())
                        .map(|axis| (first_flaw + 3 * corner + axis, by_board.column(axis).into())),
                );
                columns.iter_mut().for_each(|column| column.1 *= scale);
                system.add((projected - pixel) * scale, &columns, *loss, OUTLIER * OUTLIER);
            }
        }
        for (index, (camera, model)) in scene.cameras.iter().zip(*models).enumerate() {
            model
                .iter()
                .for_each(|&model| add_lens_prior(&mut system, first_camera + CAMERA * index + 6, camera, model));
        }
        for (index, Timing { delay, readout }) in scene.timings.iter().enumerate() {
            // Each is less than a frame.
            for (parameter, frames) in (first_camera + CAMERA * index + TIMING..).zip([delay, readout]) {
                system.add(Vector1::new(2.0 * frames), &[(parameter, Vector1::new(2.0))], Loss::Squared, 1.0);
            }
        }
        for (jitters, start) in scene.jitters.iter().zip(&starts) {
            let slope = Vector1::new(1.0 / USUAL_JITTER);
            (start + 6..)
                .zip(jitters)
                .for_each(|(parameter, own)| system.add(slope * own.1, &[(parameter, slope)], Loss::Huber, 1.0));
        }
        // Of the board's radius: a printer's error, and the paper's bending. This also holds the board's scale.
        let usual = [0.001, 0.001, 0.005].map(|share| share * board.radius());
        for (index, flaw) in scene.flaws.iter().flatten().enumerate() {
            let slope = Vector1::new(1.0 / usual[index % 3]);
            system.add(slope * *flaw, &[(first_flaw + index, slope)], Loss::Squared, 1.0);
        }
        system
    }

    fn moved(&self, scene: &Scene, step: &[f64]) -> Scene {
        let (starts, mut scene) = (scene.starts(), scene.clone());
        let (cameras, flaws) = step[starts[starts.len() - 1]..].split_at(CAMERA * scene.cameras.len());
        scene.world_from_board.iter_mut().zip(&starts).for_each(|(pose, start)| *pose *= motion(&step[*start..]));
        for (jitters, start) in scene.jitters.iter_mut().zip(&starts) {
            jitters.iter_mut().zip(&step[start + 6..]).for_each(|(own, step)| own.1 += step);
        }
        let mut cameras = cameras.to_vec();
        // What has no columns stays, whatever the step.
        cameras[..6].fill(0.0);
        cameras[TIMING] = 0.0;
        for ((camera, step), model) in scene.cameras.iter_mut().zip(cameras.chunks_mut(CAMERA)).zip(self.0.models) {
            step[model.map_or(6, |own| 10 + own.usual_coefficients().len())..TIMING].fill(0.0);
            camera.camera_from_world = motion(step) * camera.camera_from_world;
            [(0, 0), (1, 1), (0, 2), (1, 2)]
                .into_iter()
                .zip(&step[6..])
                .for_each(|(entry, step)| camera.matrix[entry] += step);
            camera.lens.coefficients_mut().iter_mut().zip(&step[10..]).for_each(|(own, step)| *own += step);
        }
        for (timing, step) in scene.timings.iter_mut().zip(cameras.chunks(CAMERA)) {
            (timing.delay, timing.readout) = (timing.delay + step[TIMING], timing.readout + step[TIMING + 1]);
        }
        scene.flaws.iter_mut().zip(flaws.chunks(3)).for_each(|(flaw, step)| *flaw += Vector3::from_row_slice(step));
        scene
    }
}
