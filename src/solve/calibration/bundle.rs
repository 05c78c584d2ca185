//! Bundle adjustment of lenses, cameras, the board's poses and the board's own shape.

use nalgebra::{Isometry3, Matrix2x3, Vector1, Vector2, Vector3};

use super::{Model, View};
use crate::base::statistics::median;
use crate::scene::{Board, Camera, Pixel};
use crate::solve::least_squares::{Column, Loss, Problem, System, minimise};

/// A pose, then fx, fy, cx and cy, then the distortion.
const CAMERA: usize = 6 + 4 + 8;
/// Deviations at which an error starts to count as a false corner's.
const OUTLIER: f64 = 4.0;
/// Pixels. No detector is better, but exact corners would give zero.
const LEAST_NOISE: f64 = 0.02;

#[derive(Clone)]
pub struct Scene {
    pub cameras: Vec<Camera>,
    /// By instant.
    pub world_from_board: Vec<Isometry3<f64>>,
    /// How far each corner lies from its place on a perfect board; empty for a perfect one. A printed board is bent
    /// by a fraction of a millimetre, which would otherwise go into the focal length (Strobl and Hirzinger 2011).
    pub flaws: Vec<Vector3<f64>>,
}

pub struct Bundle<'a> {
    pub board: &'a Board,
    pub views: &'a [View],
    /// The lens that is fitted to each camera; `None` keeps the one that it has.
    pub models: &'a [Option<Model>],
}

/// A bundle, with the pixels by which each camera's corners are usually off.
pub(super) struct Weighted<'a>(pub &'a Bundle<'a>, pub Vec<f64>);

impl Model {
    /// How large each of its coefficients usually is.
    fn usual_coefficients(self) -> &'static [f64] {
        const RATIONAL: [f64; 8] = [1.0, 0.3, 0.003, 0.003, 0.1, 0.5, 0.3, 0.1];
        match self {
            Self::Pinhole => &RATIONAL[..5],
            Self::Rational => &RATIONAL,
            Self::Fisheye => &[0.3, 0.1, 0.05, 0.02],
            Self::Ideal => &[],
        }
    }
}

impl Bundle<'_> {
    /// From each corner of a view to where the `scene` has it, in pixels.
    pub fn misses(&self, scene: &Scene, view: &View) -> Vec<Vector2<f64>> {
        let miss = |&(corner, pixel): &(usize, Pixel)| {
            let place = self.board.place(corner) + scene.flaws.get(corner).copied().unwrap_or_default();
            let projected = scene.cameras[view.camera].project(&(scene.world_from_board[view.instant] * place));
            projected.map_or(Vector2::repeat(1e4), |own| own - pixel)
        };
        view.corners.iter().map(miss).collect()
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
            minimise(&Weighted(self, noise), scene, 30).0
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
    let centre = [0, 1].map(|axis| (k[(axis, 2)] - 0.5 * (size[axis] - 1.0), 0.03 * size[0].max(size[1])));
    let coefficients = camera.lens.coefficients().iter().copied().zip(model.usual_coefficients().iter().copied());
    for (parameter, (value, usual)) in (first + 2..).zip(centre.into_iter().chain(coefficients)) {
        system.add(Vector1::new(value / usual), &[(parameter, Vector1::new(1.0 / usual))], Loss::Squared, 1.0);
    }
}

impl Problem for Weighted<'_> {
    type State = Scene;

    fn linearise(&self, scene: &Scene) -> System {
        let Self(Bundle { board, views, models }, noise) = self;
        let first_camera = 6 * scene.world_from_board.len();
        let first_flaw = first_camera + CAMERA * scene.cameras.len();
        let partner = |parameter: usize| if parameter < first_camera { parameter / 6 * 6 } else { 0 };
        let (mut system, mut columns) = (System::new((0..first_flaw + 3 * scene.flaws.len()).map(partner)), Vec::new());
        for view in *views {
            let (camera, pose, first) = (
                &scene.cameras[view.camera],
                &scene.world_from_board[view.instant],
                first_camera + CAMERA * view.camera,
            );
            let scale = 1.0 / (OUTLIER * noise[view.camera]);
            for &(corner, pixel) in &view.corners {
                let on_board = board.place(corner) + scene.flaws.get(corner).copied().unwrap_or_default();
                let Some((projected, by_world)) = camera.project_with_jacobian(&(pose * on_board)) else {
                    system.add(Vector2::repeat(1e4 * scale), &[], Loss::Cauchy, OUTLIER * OUTLIER);
                    continue;
                };
                let local = (camera.camera_from_world * pose * on_board).coords;
                let [by_board, by_local] = [pose.rotation, camera.camera_from_world.rotation.inverse()]
                    .map(|own| by_world * own.to_rotation_matrix());
                columns.clear();
                columns.extend(by_pose(6 * view.instant, by_board, on_board.coords));
                columns.extend(by_pose(first, by_local, local).filter(|_| view.camera > 0));
                columns.extend((first + 6..).zip(
                    models[view.camera].into_iter().flat_map(|model| by_lens(camera, model, local.xy() / local.z)),
                ));
                columns.extend(
                    (0..3)
                        .filter(|_| !scene.flaws.is_empty())
                        .map(|axis| (first_flaw + 3 * corner + axis, by_board.column(axis).into())),
                );
                columns.iter_mut().for_each(|column| column.1 *= scale);
                system.add((projected - pixel) * scale, &columns, Loss::Cauchy, OUTLIER * OUTLIER);
            }
        }
        for (index, (camera, model)) in scene.cameras.iter().zip(*models).enumerate() {
            model
                .iter()
                .for_each(|&model| add_lens_prior(&mut system, first_camera + CAMERA * index + 6, camera, model));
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
        let (mut scene, (poses, rest)) = (scene.clone(), step.split_at(6 * scene.world_from_board.len()));
        let (cameras, flaws) = rest.split_at(CAMERA * scene.cameras.len());
        scene.world_from_board.iter_mut().zip(poses.chunks(6)).for_each(|(pose, step)| *pose *= motion(step));
        for (camera, step) in scene.cameras.iter_mut().zip(cameras.chunks(CAMERA)) {
            camera.camera_from_world = motion(step) * camera.camera_from_world;
            [(0, 0), (1, 1), (0, 2), (1, 2)]
                .into_iter()
                .zip(&step[6..])
                .for_each(|(entry, step)| camera.matrix[entry] += step);
            camera.lens.coefficients_mut().iter_mut().zip(&step[10..]).for_each(|(own, step)| *own += step);
        }
        scene.flaws.iter_mut().zip(flaws.chunks(3)).for_each(|(flaw, step)| *flaw += Vector3::from_row_slice(step));
        scene
    }
}
