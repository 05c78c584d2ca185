//! From each camera's own poses of the board to one world: the cameras' lags, their poses, and the board's.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Vector2};

use super::{Bundle, Scene, View};
use crate::base::statistics::{median, median_vector, spread};
use crate::scene::{Board, Camera, Point};
use crate::solve::rigid::motion_between;
use crate::solve::synchrony::{self, LEAST_FRAMES};

/// Radians, or shares of the distance, beyond which two poses of a board are not the same.
const APART: f64 = 0.3;

/// Each camera's [offset](synchrony::offsets), from its `poses` of the board by frame.
pub fn offsets(board: &Board, poses: &[Vec<Option<Isometry3<f64>>>], reach: usize) -> Vec<Option<isize>> {
    let frames = poses.iter().map(Vec::len).max().unwrap_or(0);
    let pairs = Vec::from_iter((0..poses.len()).flat_map(|second| (0..second).map(move |first| [first, second])));
    let discord_of = |cameras: [usize; 2]| {
        move |lag: isize| {
            let both =
                |frames: [usize; 2]| (*poses[cameras[0]].get(frames[0])?).zip(*poses[cameras[1]].get(frames[1])?);
            let shared = Some(Vec::from_iter(synchrony::paired(frames, lag).filter_map(both)))
                .filter(|own| own.len() >= LEAST_FRAMES)?;
            // The middle and the normal are the same whichever way up a symmetric board was read.
            let paths =
                [0.0, board.radius()].map(|height| {
                    Vec::from_iter(shared.iter().map(|(own, theirs)| {
                        (own * Point::new(0.0, 0.0, height), theirs * Point::new(0.0, 0.0, height))
                    }))
                });
            let (motion, mut travel) = (motion_between(&paths.concat(), 0.2 * board.radius())?, Vec::new());
            for path in &paths {
                let middle = median_vector(&Vec::from_iter(path.iter().map(|own| own.1.coords)))?;
                travel.extend(path.iter().map(|own| (own.1.coords - middle).norm()));
            }
            let miss = median(paths.iter().flatten().map(|own| (motion * own.0 - own.1).norm()).collect())?;
            // A few poses can be laid on any others.
            Some(miss / median(travel).filter(|own| *own > 0.0)? + 2.0 / shared.len() as f64)
        }
    };
    synchrony::offsets(poses.len(), &pairs, [frames, reach], discord_of)
}

/// From 0 to 1, with the symmetry that takes `own` nearest to `other`. Both are in a camera's frame.
fn difference(board: &Board, own: &Isometry3<f64>, other: &Isometry3<f64>) -> (f64, Isometry3<f64>) {
    let shift = (own.translation.vector - other.translation.vector).norm() / own.translation.vector.norm();
    let turned = board
        .symmetries()
        .into_iter()
        .map(|symmetry| ((own.rotation * symmetry.rotation).angle_to(&other.rotation), symmetry));
    let (angle, symmetry) = turned.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    (((angle + shift) / APART).min(1.0), symmetry)
}

/// The transform from a second camera to a first that most of their `shared` views agree on, and how many do.
fn relative_pose(board: &Board, shared: &[[&View; 2]]) -> Option<(f64, Isometry3<f64>)> {
    let shared = Vec::from_iter(spread(shared.len(), 40).map(|own| shared[own].map(|view| view.camera_from_board)));
    let support = |pose: Isometry3<f64>| {
        (shared.iter().map(|[own, theirs]| 1.0 - difference(board, own, &(pose * theirs)).0).sum::<f64>(), pose)
    };
    let tried = shared
        .iter()
        .flat_map(|[own, theirs]| board.symmetries().into_iter().map(move |turn| own * turn * theirs.inverse()));
    let tried = Vec::from_iter(tried.map(support));
    let best = tried.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0))?;
    tried
        .iter()
        .all(|rival| rival.0 < best.0 - 0.3 || rival.1.rotation.angle_to(&best.1.rotation) < 1.0)
        .then_some(best)
}

/// Poses the `cameras`, each by the one that it agrees with most, and the board at each of the `views`' instants,
/// which count from zero. The corners of a symmetric board are renumbered alike. Fails with the cameras that
/// cannot be reached from the first.
pub fn link(board: &Board, mut cameras: Vec<Camera>, views: &mut [View]) -> Result<Scene, Vec<usize>> {
    views.sort_by_key(|view| (view.instant, view.camera));
    let mut shared: BTreeMap<[usize; 2], Vec<[&View; 2]>> = BTreeMap::new();
    for alike in views.chunk_by(|a, b| a.instant == b.instant) {
        for (first, second) in
            (0..alike.len()).flat_map(|second| (0..second).map(move |first| (&alike[first], &alike[second])))
        {
            shared.entry([first.camera, second.camera]).or_default().push([first, second]);
        }
    }
    let mut links =
        Vec::from_iter(shared.iter().filter_map(|(pair, views)| Some((*pair, relative_pose(board, views)?))));
    links.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
    let mut poses = Vec::from_iter((0..cameras.len()).map(|camera| (camera == 0).then(Isometry3::identity)));
    while let Some(&([first, second], (_, first_from_second))) =
        links.iter().find(|own| poses[own.0[0]].is_some() != poses[own.0[1]].is_some())
    {
        poses[first] = poses[first].or(poses[second].map(|pose| first_from_second * pose));
        poses[second] = poses[second].or(poses[first].map(|pose| first_from_second.inverse() * pose));
    }
    if poses.contains(&None) {
        return Err((0..cameras.len()).filter(|&camera| poses[camera].is_none()).collect());
    }
    cameras.iter_mut().zip(poses).for_each(|(camera, pose)| camera.camera_from_world = pose.unwrap_or_default());
    let mut scene = Scene::new(cameras, Vec::new());
    for (instant, alike) in views.chunk_by_mut(|a, b| a.instant == b.instant).enumerate() {
        scene.world_from_board.push(Isometry3::identity());
        // Each camera proposes the board's pose, and the one that the others see best is taken.
        let mut proposal = |view: &View| {
            let pose = scene.cameras[view.camera].camera_from_world.inverse() * view.camera_from_board;
            scene.world_from_board[instant] = pose;
            let renumbered = Vec::from_iter(
                alike.iter().map(|own| renumbered(board, own, &(scene.cameras[own.camera].camera_from_world * pose))),
            );
            let misses =
                renumbered.iter().flat_map(|own| Bundle { board, views: &[], models: &[] }.misses(&scene, own));
            (misses.map(|miss| Vector2::norm(&miss).ln_1p()).sum::<f64>(), pose, renumbered)
        };
        if let Some((_, pose, renumbered)) = alike.iter().map(&mut proposal).min_by(|a, b| a.0.total_cmp(&b.0)) {
            scene.world_from_board[instant] = pose;
            alike.clone_from_slice(&renumbered);
        }
    }
    Ok(scene)
}

/// A view of a board that is `expected` in a pose.
fn renumbered(board: &Board, view: &View, expected: &Isometry3<f64>) -> View {
    let symmetry = difference(board, &view.camera_from_board, expected).1;
    let corners =
        view.corners.iter().map(|&(corner, pixel)| (board.turned(corner, &symmetry.inverse()), pixel)).collect();
    View { corners, camera_from_board: view.camera_from_board * symmetry, ..view.clone() }
}
