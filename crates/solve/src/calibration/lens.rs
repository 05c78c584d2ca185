//! One camera's lens from several views of a board, and the board's pose in one view (Zhang 2000).

use std::f64::consts::PI;

use nalgebra::{Isometry3, Matrix3, Matrix4, Vector2, Vector3, Vector4};

use embercap_core::scene::{Board, Camera, Lens, Pixel, Rotation};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::vision::board::BoardCorners;
use embercap_core::vision::homography::Homography;

use super::{BoardView, BundleAdjustment, CalibrationState, LensModel};
use crate::rigid::nearest_rotation;

/// The number of views that a lens needs. Each gives two equations for the camera matrix, and the
/// distortion needs more.
pub const MIN_LENS_VIEWS: usize = 3;

/// Returns the homography from the board's plane to its `corners`, after `normalise` has been
/// applied to them.
fn fit_homography(
    board: &Board,
    corners: &BoardCorners,
    normalise: impl Fn(&Pixel) -> Option<Vector2<f64>>,
) -> Option<Matrix3<f64>> {
    let pairs: Vec<_> = corners
        .iter()
        .filter_map(|corner| {
            Some((
                board.corner_position(corner.index).xy(),
                normalise(&corner.pixel)?.into(),
            ))
        })
        .collect();
    if pairs.len() < 4 {
        return None;
    }
    let matrix = Homography::fit(&pairs)?.matrix;
    Some(matrix)
}

/// Returns the board's pose from the homography of the undistorted corners (Zhang 2000, section
/// 3.1).
fn initial_board_pose(
    camera: &Camera,
    board: &Board,
    corners: &BoardCorners,
) -> Option<Isometry3<f64>> {
    let homography = fit_homography(board, corners, |pixel| camera.unproject(pixel))?;
    let scale =
        2.0 * homography.m33.signum() / (homography.column(0).norm() + homography.column(1).norm());
    let scaled = homography * scale;
    let [x_axis, y_axis, translation] =
        [0, 1, 2].map(|column| Vector3::from(scaled.column(column)));
    let rotation = nearest_rotation(Matrix3::from_columns(&[
        x_axis,
        y_axis,
        x_axis.cross(&y_axis),
    ]))?;
    Some(Isometry3::from_parts(translation.into(), rotation))
}

/// One camera at the origin, with a pose of the board for each view.
struct SingleCamera<'a> {
    board: &'a Board,
    scene: CalibrationState,
    views: Vec<BoardView>,
}

impl<'a> SingleCamera<'a> {
    fn new(
        camera: &Camera,
        board: &'a Board,
        posed: impl IntoIterator<Item = (Isometry3<f64>, BoardCorners)>,
    ) -> Self {
        let view = |(instant, (camera_from_board, corners))| BoardView {
            camera: 0,
            instant,
            corners,
            corner_motions: Vec::new(),
            camera_from_board,
        };
        let views: Vec<BoardView> = posed.into_iter().enumerate().map(view).collect();
        let cameras = vec![camera.clone().with_pose(Isometry3::identity())];
        let scene = CalibrationState::new(
            cameras,
            views.iter().map(|view| view.camera_from_board).collect(),
        );
        Self {
            board,
            scene,
            views,
        }
    }

    /// Adjusts the board's poses, and the lens if there is a `model`.
    fn adjust(mut self, model: Option<LensModel>, rounds: usize) -> Self {
        self.scene = BundleAdjustment {
            board: self.board,
            views: &self.views,
            models: &[model],
        }
        .adjust(self.scene, rounds);
        self
    }

    /// Returns the sum of the errors of a view's corners, in pixels.
    fn view_error(&self, view: &BoardView) -> f64 {
        let bundle = BundleAdjustment {
            board: self.board,
            views: &self.views,
            models: &[],
        };
        bundle
            .residuals(&self.scene, view)
            .iter()
            .map(Vector2::norm)
            .sum()
    }

    fn median_view_error(&self) -> f64 {
        median(
            self.views
                .iter()
                .map(|view| self.view_error(view))
                .collect(),
        )
        .unwrap_or(f64::MAX)
    }

    /// Fits the lens, finds the board's poses afresh with that lens, and fits it again.
    fn refine_lens(self, model: LensModel) -> Self {
        let Self {
            board,
            scene,
            views,
        } = self.adjust(Some(model), 2);
        let camera = &scene.cameras[0];
        let posed = views.into_iter().filter_map(|view| {
            Some((
                estimate_board_pose(camera, board, &view.corners)?,
                view.corners,
            ))
        });
        Self::new(camera, board, posed).adjust(Some(model), 1)
    }
}

fn with_smallest_error<'a>(
    candidates: impl Iterator<Item = SingleCamera<'a>>,
) -> Option<SingleCamera<'a>> {
    let scored = candidates.map(|candidate| (candidate.median_view_error(), candidate));
    let (_, best) = scored.min_by(|(left, _), (right, _)| left.total_cmp(right))?;
    Some(best)
}

/// Returns the board's pose in the camera's frame.
pub fn estimate_board_pose(
    camera: &Camera,
    board: &Board,
    corners: &BoardCorners,
) -> Option<Isometry3<f64>> {
    let initial = initial_board_pose(camera, board, corners)?;
    // From afar, a board looks nearly the same if it leans the other way.
    let flip_about = |axis: Vector3<f64>| Rotation::new(axis.normalize() * PI);
    let mirrored_rotation =
        flip_about(initial.translation.vector) * initial.rotation * flip_about(Vector3::z());
    let mirrored = Isometry3::from_parts(initial.translation, mirrored_rotation);

    let refined = [initial, mirrored].map(|start| {
        let adjusted = SingleCamera::new(camera, board, [(start, corners.clone())]).adjust(None, 1);
        (
            adjusted.view_error(&adjusted.views[0]),
            adjusted.scene.world_from_board[0],
        )
    });
    let finite = refined.into_iter().filter(|(error, _)| error.is_finite());
    let (_, best) = finite.min_by(|(left, _), (right, _)| left.total_cmp(right))?;
    Some(best)
}

/// Focal lengths and a principal point, measured from the image's middle in units of its longer
/// side.
struct NormalisedIntrinsics {
    fx: f64,
    fy: f64,
    cx: f64,
    cy: f64,
}

/// Returns the intrinsics in closed form, if they are plausible (Zhang 2000, eq. 8 and appendix B,
/// without skew). The `homographies` are to coordinates that are normalised in the same way.
fn closed_form_intrinsics(
    homographies: impl Iterator<Item = Matrix3<f64>>,
) -> Option<NormalisedIntrinsics> {
    let mut normal_matrix = Matrix4::zeros();
    let mut right_side = Vector4::zeros();
    for homography in homographies {
        let homography = homography / homography.columns(0, 2).norm();
        // The coefficients of B11, B22, B13 and B23 in `hiᵀ B hj`, and the constant that B33 = 1
        // leaves.
        let product_terms = |i: usize, j: usize| {
            let hi = homography.column(i);
            let hj = homography.column(j);
            let coefficients = Vector4::new(
                hi.x * hj.x,
                hi.y * hj.y,
                hi.z * hj.x + hi.x * hj.z,
                hi.z * hj.y + hi.y * hj.z,
            );
            (coefficients, hi.z * hj.z)
        };
        let (x_coefficients, x_constant) = product_terms(0, 0);
        let (y_coefficients, y_constant) = product_terms(1, 1);
        let axes_are_orthogonal = product_terms(0, 1);
        let axes_are_equally_long = (x_coefficients - y_coefficients, x_constant - y_constant);
        for (row, constant) in [axes_are_orthogonal, axes_are_equally_long] {
            normal_matrix += row * row.transpose();
            right_side -= row * constant;
        }
    }

    let [b11, b22, b13, b23]: [f64; 4] = (normal_matrix.try_inverse()? * right_side).into();
    let scale = 1.0 - b13 * b13 / b11 - b23 * b23 / b22;
    let found = NormalisedIntrinsics {
        fx: (scale / b11).sqrt(),
        fy: (scale / b22).sqrt(),
        cx: -b13 / b11,
        cy: -b23 / b22,
    };
    let is_plausible =
        (0.7..1.4).contains(&(found.fx / found.fy)) && found.cx.abs().max(found.cy.abs()) < 0.3;
    is_plausible.then_some(found)
}

/// Returns a camera at the origin, from its `views` in images of a `size`. `None` if they give no
/// lens.
pub fn calibrate_lens(
    name: &str,
    size: [usize; 2],
    model: LensModel,
    board: &Board,
    views: &[&BoardCorners],
) -> Option<Camera> {
    const MAX_VIEWS: usize = 40;
    /// As a fraction of the image's longer side.
    const MIN_FOCAL_LENGTH: f64 = 0.05;

    let views: Vec<&BoardCorners> = evenly_spaced(views.len(), MAX_VIEWS)
        .map(|view| views[view])
        .collect();
    let middle = Vector2::from(size.map(|side| 0.5 * (side - 1) as f64));
    let unit = size[0].max(size[1]) as f64;
    let lens = if model == LensModel::Fisheye {
        Lens::Fisheye([0.0; 4])
    } else {
        Lens::Rational([0.0; 8])
    };
    let start_from = |NormalisedIntrinsics { fx, fy, cx, cy }| {
        let matrix = Matrix3::new(
            fx * unit,
            0.0,
            middle.x + cx * unit,
            0.0,
            fy * unit,
            middle.y + cy * unit,
            0.0,
            0.0,
            1.0,
        );
        let camera = Camera::new(name, matrix, Isometry3::identity())
            .with_size(Some(size))
            .with_lens(lens);
        let posed = views.iter().filter_map(|&corners| {
            Some((
                initial_board_pose(&camera, board, corners)?,
                corners.clone(),
            ))
        });
        let start = SingleCamera::new(&camera, board, posed);
        (start.views.len() >= MIN_LENS_VIEWS.max(views.len() / 2)).then_some(start)
    };

    let normalise = |pixel: &Pixel| Some((pixel.coords - middle) / unit);
    let homographies = views
        .iter()
        .filter_map(|corners| fit_homography(board, corners, normalise));
    let from_closed_form = closed_form_intrinsics(homographies).and_then(start_from);

    // A wide lens bends a board too far for a homography, so a range of focal lengths is tried too.
    let focal_lengths = (-8..16).map(|step| 1.2f64.powi(step));
    let guesses = focal_lengths.map(|focal| NormalisedIntrinsics {
        fx: focal,
        fy: focal,
        cx: 0.0,
        cy: 0.0,
    });
    let from_search = with_smallest_error(guesses.filter_map(start_from));

    let refined = [from_closed_form, from_search]
        .into_iter()
        .flatten()
        .map(|start| start.refine_lens(model));
    let camera = with_smallest_error(refined)?.scene.cameras.pop()?;
    (camera.matrix.m11.min(camera.matrix.m22) > MIN_FOCAL_LENGTH * unit).then_some(camera)
}
