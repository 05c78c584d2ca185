//! From each camera's separate poses of the board to one world: the cameras' lags, their poses, and
//! the board's.

use std::collections::BTreeMap;

use nalgebra::Isometry3;

use embercap_core::scene::{Board, Camera, Point};
use embercap_core::statistics::{evenly_spaced, median, median_vector};
use embercap_core::vision::board::BoardCorner;

use super::{BoardView, BundleAdjustment, CalibrationState, same_instant};
use crate::rigid::fit_rigid_transform;
use crate::synchronisation::{self, MIN_SHARED_FRAMES};

/// The radians, or fractions of the distance, beyond which two poses of a board are not the same.
const MAX_POSE_DIFFERENCE: f64 = 0.3;

/// Returns how badly the board's path in one camera fits its path in another, relative to how far
/// it travels. `poses` has the two cameras' poses of the board in frames that may be simultaneous.
fn path_mismatch(board: &Board, poses: &[(Isometry3<f64>, Isometry3<f64>)]) -> Option<f64> {
    if poses.len() < MIN_SHARED_FRAMES {
        return None;
    }

    // The middle and the normal are the same whichever way up a symmetric board was read.
    let paths: [Vec<(Point, Point)>; 2] = [0.0, board.radius()].map(|height| {
        let on_normal = Point::new(0.0, 0.0, height);
        poses
            .iter()
            .map(|(first, second)| (first * on_normal, second * on_normal))
            .collect()
    });
    let pairs = paths.concat();
    let second_from_first = fit_rigid_transform(&pairs, 0.2 * board.radius())?;
    let error = median(
        pairs
            .iter()
            .map(|(first, second)| (second_from_first * first - second).norm())
            .collect(),
    )?;

    let mut distances = Vec::new();
    for path in &paths {
        let positions: Vec<_> = path.iter().map(|(_, second)| second.coords).collect();
        let centre = median_vector(&positions)?;
        distances.extend(positions.iter().map(|position| (position - centre).norm()));
    }
    let travel = median(distances).filter(|&travel| travel > 0.0)?;

    // A few poses can be aligned with any others.
    Some(error / travel + 2.0 / poses.len() as f64)
}

/// Returns each camera's offset in frames, up to `max_lag`, from its `poses` of the board by frame.
/// Its frame `n + offset` shows what most cameras show in frame `n`.
pub fn offsets_from_board_poses(
    board: &Board,
    poses: &[Vec<Option<Isometry3<f64>>>],
    max_lag: usize,
) -> Vec<Option<isize>> {
    let frame_count = poses.iter().map(Vec::len).max().unwrap_or(0);
    let pairs: Vec<_> = (0..poses.len())
        .flat_map(|second| (0..second).map(move |first| [first, second]))
        .collect();
    let pose_at = |camera: usize, frame: usize| *poses[camera].get(frame)?;
    let mismatch_of = |[first, second]: [usize; 2]| {
        move |lag: isize| {
            let shared: Vec<_> = synchronisation::frame_pairs_at_lag(frame_count, lag)
                .filter_map(|[first_frame, second_frame]| {
                    pose_at(first, first_frame).zip(pose_at(second, second_frame))
                })
                .collect();
            path_mismatch(board, &shared)
        }
    };
    synchronisation::offsets_from_mismatches(poses.len(), &pairs, frame_count, max_lag, mismatch_of)
}

/// How a board's pose compares with another, allowing for the board's symmetries.
struct PoseComparison {
    /// From 0 to 1.
    difference: f64,
    /// The symmetry that takes the pose nearest to the other.
    symmetry: Isometry3<f64>,
}

/// Compares two poses of a board in one camera's frame.
fn compare_poses(
    board: &Board,
    pose: &Isometry3<f64>,
    expected: &Isometry3<f64>,
) -> PoseComparison {
    let relative_shift = (pose.translation.vector - expected.translation.vector).norm()
        / pose.translation.vector.norm();
    let (angle, symmetry) = board
        .symmetries()
        .into_iter()
        .map(|symmetry| {
            (
                (pose.rotation * symmetry.rotation).angle_to(&expected.rotation),
                symmetry,
            )
        })
        .min_by(|(left, _), (right, _)| left.total_cmp(right))
        .unwrap_or_default();
    PoseComparison {
        difference: ((angle + relative_shift) / MAX_POSE_DIFFERENCE).min(1.0),
        symmetry,
    }
}

/// The pose of a camera relative to another.
#[derive(Clone, Copy)]
struct RelativePose {
    first_from_second: Isometry3<f64>,
    /// About how many shared views agree with it.
    support: f64,
}

/// Returns the relative pose that most of two cameras' `shared` views agree on, unless a very
/// different one has nearly as much support.
fn find_relative_pose(board: &Board, shared: &[[&BoardView; 2]]) -> Option<RelativePose> {
    const MAX_VIEWS: usize = 40;
    /// The support by which a pose must beat any that differs from it by `DISTINCT_ANGLE` radians.
    const MIN_MARGIN: f64 = 0.3;
    const DISTINCT_ANGLE: f64 = 1.0;

    let poses: Vec<_> = evenly_spaced(shared.len(), MAX_VIEWS)
        .map(|index| shared[index].map(|view| view.camera_from_board))
        .collect();
    let mut candidates = Vec::new();
    for [first, second] in &poses {
        for symmetry in board.symmetries() {
            let first_from_second = first * symmetry * second.inverse();
            let agreement = |[first, second]: &[Isometry3<f64>; 2]| {
                1.0 - compare_poses(board, first, &(first_from_second * second)).difference
            };
            candidates.push(RelativePose {
                first_from_second,
                support: poses.iter().map(agreement).sum(),
            });
        }
    }

    let best = *candidates
        .iter()
        .max_by(|left, right| left.support.total_cmp(&right.support))?;
    let is_unambiguous = candidates.iter().all(|candidate| {
        candidate.support < best.support - MIN_MARGIN
            || candidate
                .first_from_second
                .rotation
                .angle_to(&best.first_from_second.rotation)
                < DISTINCT_ANGLE
    });
    is_unambiguous.then_some(best)
}

/// Returns the relative pose of each pair of cameras that has one, the best supported first. The
/// `views` are sorted by instant and camera.
fn find_links(board: &Board, views: &[BoardView]) -> Vec<([usize; 2], RelativePose)> {
    let mut shared: BTreeMap<[usize; 2], Vec<[&BoardView; 2]>> = BTreeMap::new();
    for simultaneous in views.chunk_by(same_instant) {
        for (index, second) in simultaneous.iter().enumerate() {
            for first in &simultaneous[..index] {
                shared
                    .entry([first.camera, second.camera])
                    .or_default()
                    .push([first, second]);
            }
        }
    }

    let mut links: Vec<_> = shared
        .iter()
        .filter_map(|(&cameras, views)| Some((cameras, find_relative_pose(board, views)?)))
        .collect();
    links.sort_by(|(_, left), (_, right)| right.support.total_cmp(&left.support));
    links
}

/// Returns each camera's pose relative to the first, along the spanning tree of the best `links`.
fn chain_poses(
    camera_count: usize,
    links: &[([usize; 2], RelativePose)],
) -> Vec<Option<Isometry3<f64>>> {
    let mut poses: Vec<_> = (0..camera_count)
        .map(|camera| (camera == 0).then(Isometry3::identity))
        .collect();
    loop {
        let newly_posed =
            links.iter().find_map(
                |&([first, second], link)| match (poses[first], poses[second]) {
                    (None, Some(second_from_world)) => {
                        Some((first, link.first_from_second * second_from_world))
                    }
                    (Some(first_from_world), None) => {
                        Some((second, link.first_from_second.inverse() * first_from_world))
                    }
                    _ => None,
                },
            );
        let Some((camera, pose)) = newly_posed else {
            return poses;
        };
        poses[camera] = Some(pose);
    }
}

/// Returns a view with its corners renumbered by the symmetry that best fits the board's `expected`
/// pose.
fn renumber_corners(board: &Board, view: &BoardView, expected: &Isometry3<f64>) -> BoardView {
    let symmetry = compare_poses(board, &view.camera_from_board, expected).symmetry;
    let corners = view
        .corners
        .iter()
        .map(|corner| BoardCorner {
            index: board.rotate_corner(corner.index, &symmetry.inverse()),
            pixel: corner.pixel,
        })
        .collect();
    BoardView {
        corners,
        camera_from_board: view.camera_from_board * symmetry,
        ..view.clone()
    }
}

/// Adds the board's pose at the next instant to a `scene`, and renumbers that instant's `views` to
/// match. Each camera proposes a pose, and the one that all of them see best is taken.
fn push_board_pose(board: &Board, scene: &mut CalibrationState, views: &mut [BoardView]) {
    struct Proposal {
        cost: f64,
        world_from_board: Isometry3<f64>,
        views: Vec<BoardView>,
    }

    let instant = scene.world_from_board.len();
    scene.world_from_board.push(Isometry3::identity());
    let bundle = BundleAdjustment {
        board,
        views: &[],
        models: &[],
    };
    let propose = |proposer: &BoardView| {
        let world_from_board =
            scene.cameras[proposer.camera].camera_from_world.inverse() * proposer.camera_from_board;
        scene.world_from_board[instant] = world_from_board;
        let renumbered: Vec<BoardView> = views
            .iter()
            .map(|view| {
                renumber_corners(
                    board,
                    view,
                    &(scene.cameras[view.camera].camera_from_world * world_from_board),
                )
            })
            .collect();
        let residuals = renumbered
            .iter()
            .flat_map(|view| bundle.residuals(scene, view));
        let cost = residuals.map(|residual| residual.norm().ln_1p()).sum();
        Proposal {
            cost,
            world_from_board,
            views: renumbered,
        }
    };

    if let Some(best) = views
        .iter()
        .map(propose)
        .min_by(|left, right| left.cost.total_cmp(&right.cost))
    {
        scene.world_from_board[instant] = best.world_from_board;
        views.clone_from_slice(&best.views);
    }
}

/// Poses the `cameras`, each by the one that it agrees with most, and the board at each of the
/// `views`' instants, which count from zero. The corners of a symmetric board are renumbered alike.
/// Fails with the cameras that are not connected to the first.
pub fn link_cameras(
    board: &Board,
    mut cameras: Vec<Camera>,
    views: &mut [BoardView],
) -> Result<CalibrationState, Vec<usize>> {
    views.sort_by_key(|view| (view.instant, view.camera));
    let poses = chain_poses(cameras.len(), &find_links(board, views));
    if poses.contains(&None) {
        return Err((0..cameras.len())
            .filter(|&camera| poses[camera].is_none())
            .collect());
    }
    for (camera, pose) in cameras.iter_mut().zip(poses.into_iter().flatten()) {
        camera.camera_from_world = pose;
    }

    let mut scene = CalibrationState::new(cameras, Vec::new());
    for simultaneous in views.chunk_by_mut(same_instant) {
        push_board_pose(board, &mut scene, simultaneous);
    }
    Ok(scene)
}
