//! One camera's lens from several views of a board, and the board's pose in one view (Zhang 2000).

use nalgebra::{Isometry3, Matrix3, Matrix4, Vector2, Vector3, Vector4};

use super::{Bundle, Model, Scene, View};
use crate::base::statistics::{median, spread};
use crate::scene::{Board, Camera, Lens, Pixel, Rotation};
use crate::solve::rigid::rotation_of;
use crate::vision::board::Corners;
use crate::vision::homography::Homography;

/// Each gives two equations for the camera matrix, and the distortion needs more.
pub const LEAST_VIEWS: usize = 3;

fn homography(board: &Board, corners: &Corners, seen: impl Fn(&Pixel) -> Option<Vector2<f64>>) -> Option<Matrix3<f64>> {
    let pairs = corners.iter().filter_map(|(corner, pixel)| Some((board.place(*corner).xy(), seen(pixel)?.into())));
    Some(Homography::fit(&Some(Vec::from_iter(pairs)).filter(|pairs| pairs.len() >= 4)?)?.0)
}

/// From the homography of the undistorted corners (Zhang 2000, section 3.1).
fn rough_pose(camera: &Camera, board: &Board, corners: &Corners) -> Option<Isometry3<f64>> {
    let h = homography(board, corners, |pixel| camera.ray(pixel))?;
    let h = h * (2.0 * h.m33.signum() / (h.column(0).norm() + h.column(1).norm()));
    let [x, y, place] = [0, 1, 2].map(|column| Vector3::from(h.column(column)));
    Some(Isometry3::from_parts(place.into(), rotation_of(Matrix3::from_columns(&[x, y, x.cross(&y)]))?))
}

/// One camera at the origin, with a pose of the board for each view.
fn alone(camera: &Camera, posed: impl Iterator<Item = (Isometry3<f64>, Corners)>) -> (Scene, Vec<View>) {
    let view = |(instant, (camera_from_board, corners))| View {
        camera: 0,
        instant,
        corners,
        drifts: Vec::new(),
        camera_from_board,
    };
    let views = Vec::from_iter(posed.enumerate().map(view));
    let cameras = vec![Camera { camera_from_world: Isometry3::identity(), ..camera.clone() }];
    (Scene::new(cameras, views.iter().map(|own| own.camera_from_board).collect()), views)
}

/// The board in the camera's frame.
pub fn pose_of(camera: &Camera, board: &Board, corners: &Corners) -> Option<Isometry3<f64>> {
    let rough = rough_pose(camera, board, corners)?;
    // From afar, a board looks nearly the same if it leans the other way.
    let half_turn = |axis: Vector3<f64>| Rotation::new(axis.normalize() * std::f64::consts::PI);
    let other = Isometry3::from_parts(
        rough.translation,
        half_turn(rough.translation.vector) * rough.rotation * half_turn(Vector3::z()),
    );
    let refined = [rough, other].map(|start| {
        let (scene, views) = alone(camera, [(start, corners.clone())].into_iter());
        let bundle = Bundle { board, views: &views, models: &[None] };
        let scene = bundle.adjust(scene, 1);
        (bundle.misses(&scene, &views[0]).iter().map(Vector2::norm).sum::<f64>(), scene.world_from_board[0])
    });
    refined.into_iter().filter(|own| own.0.is_finite()).min_by(|a, b| a.0.total_cmp(&b.0)).map(|own| own.1)
}

/// The focal lengths and the centre, in closed form (Zhang 2000, eq. 8 and appendix B, without skew). The pixels of
/// the `homographies` are from the image's middle, in its own size.
fn closed_form(homographies: impl Iterator<Item = Matrix3<f64>>) -> Option<[f64; 4]> {
    let (mut normal, mut pull) = (Matrix4::zeros(), Vector4::zeros());
    for h in homographies.map(|h| h / h.columns(0, 2).norm()) {
        let terms = |i: usize, j: usize| {
            let (a, b) = (h.column(i), h.column(j));
            (Vector4::new(a.x * b.x, a.y * b.y, a.z * b.x + a.x * b.z, a.z * b.y + a.y * b.z), a.z * b.z)
        };
        let (across, down) = (terms(0, 0), terms(1, 1));
        for (row, constant) in [terms(0, 1), (across.0 - down.0, across.1 - down.1)] {
            (normal, pull) = (normal + row * row.transpose(), pull - row * constant);
        }
    }
    let [b11, b22, b13, b23] = (normal.try_inverse()? * pull).into();
    let scale = 1.0 - b13 * b13 / b11 - b23 * b23 / b22;
    let found @ [fx, fy, cx, cy] = [(scale / b11).sqrt(), (scale / b22).sqrt(), -b13 / b11, -b23 / b22];
    ((0.7..1.4).contains(&(fx / fy)) && cx.abs().max(cy.abs()) < 0.3).then_some(found)
}

/// A camera at the origin, from its `views` in images of a `size`. `None` if they give no lens.
pub fn calibrate_lens(name: &str, size: [usize; 2], model: Model, board: &Board, views: &[&Corners]) -> Option<Camera> {
    const MOST_VIEWS: usize = 40;
    let views = Vec::from_iter(spread(views.len(), MOST_VIEWS).map(|view| views[view]));
    let (middle, unit) = (Vector2::from(size.map(|side| 0.5 * (side - 1) as f64)), size[0].max(size[1]) as f64);
    let lens = if model == Model::Fisheye { Lens::Fisheye([0.0; 4]) } else { Lens::Rational([0.0; 8]) };
    let start = |[fx, fy, cx, cy]: [f64; 4]| {
        let matrix =
            Matrix3::new(fx * unit, 0.0, middle.x + cx * unit, 0.0, fy * unit, middle.y + cy * unit, 0.0, 0.0, 1.0);
        let camera = Camera { size: Some(size), lens, ..Camera::new(name, matrix, Isometry3::identity()) };
        let posed = views.iter().filter_map(|&corners| Some((rough_pose(&camera, board, corners)?, corners.clone())));
        Some(alone(&camera, posed)).filter(|own| own.1.len() >= LEAST_VIEWS.max(views.len() / 2))
    };
    let models = [Some(model)];
    let error = |(scene, views): &(Scene, Vec<View>)| {
        let bundle = Bundle { board, views, models: &models };
        median(views.iter().map(|view| bundle.misses(scene, view).iter().map(Vector2::norm).sum()).collect())
            .unwrap_or(f64::MAX)
    };
    let best = |starts: &mut dyn Iterator<Item = (Scene, Vec<View>)>| {
        starts.map(|own| (error(&own), own)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|own| own.1)
    };
    // A wide lens bends a board too far for a homography, so a range of focal lengths is tried too.
    let tried = best(&mut (-8..16).map(|step| 1.2f64.powi(step)).filter_map(|focal| start([focal, focal, 0.0, 0.0])));
    let centred = |pixel: &Pixel| Some((pixel.coords - middle) / unit);
    let zhang = closed_form(views.iter().filter_map(|corners| homography(board, corners, centred))).and_then(start);
    let refined = |(scene, views): (Scene, Vec<View>)| {
        let camera = Bundle { board, views: &views, models: &models }.adjust(scene, 2).cameras.remove(0);
        let (scene, views) = alone(
            &camera,
            views.into_iter().filter_map(|own| Some((pose_of(&camera, board, &own.corners)?, own.corners))),
        );
        (Bundle { board, views: &views, models: &models }.adjust(scene, 1), views)
    };
    best(&mut zhang.into_iter().chain(tried).map(refined))?
        .0
        .cameras
        .pop()
        .filter(|camera| camera.matrix.m11.min(camera.matrix.m22) > 0.05 * unit)
}
