//! Poses for cameras that are out of step, if their frames are to be taken for simultaneous all the
//! same.
//!
//! The cameras then never see the same rigid board. So each corner is set free, as a point is in a
//! capture, and the board gives only the scale. Anipose and Caliscope adjust their rigs so too.

use embercap_core::scene::{Board, Camera, Point};
use embercap_core::statistics::{evenly_spaced, median};

use super::bundle::BundleProblem;
use super::{BoardView, BundleAdjustment, CalibrationState, same_instant};
use crate::least_squares::{Loss, minimise};
use crate::rigid::fit_rigid_transform;

/// About so many corners are adjusted, which bounds the time.
const MAX_POINTS: usize = 3000;
/// A board with fewer adjusted corners gives neither a scale nor a pose.
const MIN_CORNERS: usize = 4;

/// One corner at one instant, free of the rest of the board.
struct FreeCorner {
    instant: usize,
    on_board: Point,
}

/// A free corner, and where the adjustment has put it.
struct AdjustedCorner {
    instant: usize,
    on_board: Point,
    in_world: Point,
}

/// Returns a sample of the corners that several cameras see, and views of them. For those views,
/// each corner is a separate instant, at which the board has only that corner.
fn split_into_corners(board: &Board, views: &[BoardView]) -> (Vec<FreeCorner>, Vec<BoardView>) {
    let shared: Vec<&[BoardView]> = views
        .chunk_by(same_instant)
        .filter(|simultaneous| simultaneous.len() > 1)
        .collect();
    let mut corners = Vec::new();
    let mut corner_views = Vec::new();
    for index in evenly_spaced(shared.len(), MAX_POINTS.div_ceil(board.corner_count())) {
        let simultaneous = shared[index];
        for corner in 0..board.corner_count() {
            let view_of_corner = |view: &BoardView| {
                let detection = *view
                    .corners
                    .iter()
                    .find(|detected| detected.index == corner)?;
                Some(BoardView {
                    instant: corners.len(),
                    corners: vec![detection],
                    corner_motions: Vec::new(),
                    ..*view
                })
            };
            let seen: Vec<BoardView> = simultaneous.iter().filter_map(view_of_corner).collect();
            if seen.len() > 1 {
                corner_views.extend(seen);
                corners.push(FreeCorner {
                    instant: simultaneous[0].instant,
                    on_board: board.corner_position(corner),
                });
            }
        }
    }
    (corners, corner_views)
}

/// Adjusts the cameras' poses and the free corners together.
fn adjust_free_corners(
    board: &Board,
    scene: &CalibrationState,
    corners: &[FreeCorner],
    views: &[BoardView],
) -> (Vec<Camera>, Vec<AdjustedCorner>) {
    let poses = corners
        .iter()
        .map(|corner| scene.world_from_board[corner.instant])
        .collect();
    let bundle = BundleAdjustment {
        board,
        views,
        models: &vec![None; scene.cameras.len()],
    };
    let problem = BundleProblem {
        bundle: &bundle,
        noise: vec![1.0; scene.cameras.len()],
        loss: Loss::Squared,
    };
    let adjusted = minimise(
        &problem,
        CalibrationState::new(scene.cameras.clone(), poses),
        30,
    )
    .state;

    let corners = corners
        .iter()
        .zip(&adjusted.world_from_board)
        .map(|(&FreeCorner { instant, on_board }, pose)| AdjustedCorner {
            instant,
            on_board,
            in_world: pose * on_board,
        })
        .collect();
    (adjusted.cameras, corners)
}

/// Returns the factor that gives one board's adjusted `corners` their true distances.
fn scale_to_board(corners: &[AdjustedCorner]) -> f64 {
    let mut true_distances = 0.0;
    let mut adjusted_distances = 0.0;
    for first in corners {
        for second in corners {
            true_distances += (first.on_board - second.on_board).norm();
            adjusted_distances += (first.in_world - second.in_world).norm();
        }
    }
    true_distances / adjusted_distances
}

/// Adjusts the poses as though views of one instant were simultaneous. Lenses and timings stay as
/// they are. The `views` must be in the order of their instants.
pub fn adjust_as_simultaneous(
    board: &Board,
    views: &mut [BoardView],
    mut scene: CalibrationState,
) -> CalibrationState {
    let (corners, corner_views) = split_into_corners(board, views);
    // Two rays meet under many poses, so a rig with under 2.5 views to a corner is better left as
    // it is.
    if 2 * corner_views.len() < 5 * corners.len() {
        return scene;
    }

    let (cameras, corners) = adjust_free_corners(board, &scene, &corners, &corner_views);
    let boards: Vec<&[AdjustedCorner]> = corners
        .chunk_by(|left, right| left.instant == right.instant)
        .filter(|corners| corners.len() >= MIN_CORNERS)
        .collect();
    let scales = boards
        .iter()
        .map(|corners| scale_to_board(corners))
        .collect();
    let Some(scale) = median(scales).filter(|scale| scale.is_normal()) else {
        return scene;
    };

    for view in views.iter_mut() {
        view.corner_motions.clear();
    }
    let old_cameras = std::mem::replace(&mut scene.cameras, cameras);
    for camera in &mut scene.cameras {
        camera.camera_from_world.translation.vector *= scale;
    }

    // Each board moves with the first camera that sees it, and then onto its adjusted corners if it
    // has some.
    for simultaneous in views.chunk_by(same_instant) {
        let BoardView {
            camera, instant, ..
        } = simultaneous[0];
        let new_from_old = scene.cameras[camera].camera_from_world.inverse()
            * old_cameras[camera].camera_from_world;
        scene.world_from_board[instant] = new_from_old * scene.world_from_board[instant];
    }
    for corners in boards {
        let pairs: Vec<_> = corners
            .iter()
            .map(|corner| (corner.on_board, corner.in_world * scale))
            .collect();
        if let Some(pose) = fit_rigid_transform(&pairs, board.square_size) {
            scene.world_from_board[corners[0].instant] = pose;
        }
    }
    scene
}
