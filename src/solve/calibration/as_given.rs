//! Poses for cameras that are out of step, if their frames are to be taken for simultaneous all the same.
//!
//! The cameras then never see the same rigid board. So each corner is set free, as a point is in a capture, and the
//! board gives only the scale. Anipose and Caliscope adjust their rigs so too.

use nalgebra::Isometry3;

use super::bundle::Weighted;
use super::{Bundle, Scene, View};
use crate::base::statistics::{median, spread};
use crate::scene::{Board, Point};
use crate::solve::least_squares::{Loss, minimise};
use crate::solve::rigid::motion_between;

const MOST_POINTS: usize = 3000;

/// Lenses and timings stay as they are. The `views` are in the order of their instants.
pub fn adjust_as_given(board: &Board, views: &mut [View], mut scene: Scene) -> Scene {
    let shared = Vec::from_iter(views.chunk_by(|a, b| a.instant == b.instant).filter(|alike| alike.len() > 1));
    // Each point is an instant of its own, at which the board has that one corner.
    let (mut points, mut sights) = (Vec::new(), Vec::new());
    for alike in spread(shared.len(), MOST_POINTS.div_ceil(board.corner_count())).map(|own| shared[own]) {
        for corner in 0..board.corner_count() {
            let sight = |view: &View| {
                let (corners, drifts) = (vec![*view.corners.iter().find(|own| own.0 == corner)?], Vec::new());
                Some(View { instant: points.len(), corners, drifts, ..*view })
            };
            if let Some(seen) = Some(Vec::from_iter(alike.iter().filter_map(sight))).filter(|seen| seen.len() > 1) {
                sights.extend(seen);
                points.push((alike[0].instant, corner));
            }
        }
    }
    // Two rays meet under many poses, so such a rig is better left as it is.
    if 2 * sights.len() < 5 * points.len() {
        return scene;
    }
    let start = Scene::new(scene.cameras.clone(), points.iter().map(|own| scene.world_from_board[own.0]).collect());
    let bundle = Bundle { board, views: &sights, models: &vec![None; scene.cameras.len()] };
    let free = minimise(&Weighted(&bundle, vec![1.0; scene.cameras.len()], Loss::Squared), start, 30).0;
    let placed = |(&(instant, corner), pose): (&(usize, usize), &Isometry3<f64>)| {
        (instant, board.place(corner), pose * board.place(corner))
    };
    let placed: Vec<(usize, Point, Point)> = points.iter().zip(&free.world_from_board).map(placed).collect();
    let boards = || placed.chunk_by(|a, b| a.0 == b.0).filter(|own| own.len() > 3);
    let scale_of = |own: &[(usize, Point, Point)]| {
        let spans = own
            .iter()
            .flat_map(|one| own.iter().map(move |other| [(one.1 - other.1).norm(), (one.2 - other.2).norm()]));
        let [due, measured] = spans.fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
        due / measured
    };
    let Some(scale) = median(boards().map(scale_of).collect()).filter(|scale| scale.is_normal()) else { return scene };
    views.iter_mut().for_each(|view| view.drifts.clear());
    let earlier = std::mem::replace(&mut scene.cameras, free.cameras);
    scene.cameras.iter_mut().for_each(|camera| camera.camera_from_world.translation.vector *= scale);
    // Any other board goes with the first camera that sees it.
    for view in views.chunk_by(|a, b| a.instant == b.instant).map(|alike| &alike[0]) {
        let motion = scene.cameras[view.camera].camera_from_world.inverse() * earlier[view.camera].camera_from_world;
        scene.world_from_board[view.instant] = motion * scene.world_from_board[view.instant];
    }
    for own in boards() {
        let pairs = Vec::from_iter(own.iter().map(|own| (own.1, own.2 * scale)));
        motion_between(&pairs, board.side).into_iter().for_each(|pose| scene.world_from_board[own[0].0] = pose);
    }
    scene
}
