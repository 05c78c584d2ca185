//! Turns detections into views of the board, and selects those that go into the bundle adjustment.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use embercap_core::scene::{Board, Camera};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::board::{BoardCorners, CharucoVariant};
use embercap_solve::calibration::{BoardView, estimate_board_pose, estimate_corner_motions};

use super::cameras::CameraDetections;
use super::{Floor, Options};

/// About how many instants with several views are adjusted. More of one recording add time, and
/// little else.
const SHARED_INSTANTS: usize = 300;
/// Every pair of cameras gets at least so many of them, so that a rare link is not lost.
const MIN_INSTANTS_PER_PAIR: usize = 5;
/// The most views from one recording that no other camera shares.
const MAX_SINGLE_VIEWS: usize = 40;

/// One camera's view of the board in each frame that was looked at.
pub type ViewsByFrame = Vec<Option<BoardView>>;

/// The views to adjust.
pub struct ViewSelection {
    pub views: Vec<BoardView>,
    /// The instant at which the board lies on the floor.
    pub floor_instant: Option<usize>,
}

/// Returns each camera's views in the simultaneous recordings.
pub fn views_by_frame(
    board: &Board,
    detections: &[CameraDetections],
    cameras: &[Camera],
    variant: Option<CharucoVariant>,
) -> Vec<ViewsByFrame> {
    let mut views = Vec::new();
    for (camera, detections) in detections.iter().enumerate() {
        let frames: Vec<Option<&BoardCorners>> =
            detections.simultaneous.corners_by_frame(variant).collect();
        let view_in = |frame: usize| {
            let corners = frames[frame]?;
            let neighbours =
                [frame.wrapping_sub(1), frame + 1].map(|neighbour| *frames.get(neighbour)?);
            let mut view = estimate_view(board, cameras, camera, corners)?;
            view.corner_motions = estimate_corner_motions(corners, neighbours);
            Some(view)
        };
        views.push((0..frames.len()).into_par_iter().map(view_in).collect());
    }
    views
}

/// Selects views that link the cameras, then views for each lens alone, and last those of the
/// floor.
pub fn select_views(
    frames: &[ViewsByFrame],
    detections: &[CameraDetections],
    cameras: &[Camera],
    variant: Option<CharucoVariant>,
    options: &Options,
) -> ViewSelection {
    let board = &options.board;
    let FrameGroups {
        frames_by_pair,
        single_views,
    } = FrameGroups::new(frames, options.lenses_only);
    let shared_frames = select_shared_frames(&frames_by_pair);
    let mut instants: Vec<Vec<BoardView>> = shared_frames
        .into_iter()
        .map(|frame| views_at(frames, frame))
        .collect();

    for (camera, detections) in detections.iter().enumerate() {
        for index in evenly_spaced(single_views[camera].len(), MAX_SINGLE_VIEWS) {
            instants.push(vec![single_views[camera][index].clone()]);
        }
        let lens_corners: Vec<&BoardCorners> = detections
            .lens
            .corners_by_frame(variant)
            .flatten()
            .collect();
        for index in evenly_spaced(lens_corners.len(), MAX_SINGLE_VIEWS) {
            if let Some(view) = estimate_view(board, cameras, camera, lens_corners[index]) {
                instants.push(vec![view]);
            }
        }
    }

    let best_floor_view = |(camera, detections): (usize, &CameraDetections)| {
        let corners = detections
            .floor
            .corners_by_frame(variant)
            .flatten()
            .max_by_key(|corners| corners.len())?;
        estimate_view(board, cameras, camera, corners)
    };
    let floor_views = match options.floor {
        Some(Floor::Frame(frame)) => views_at(frames, frame / options.frame_step),
        _ => detections
            .iter()
            .enumerate()
            .filter_map(best_floor_view)
            .collect(),
    };
    let floor_instant = (!floor_views.is_empty()).then_some(instants.len());
    instants.push(floor_views);

    let mut views = Vec::new();
    for (instant, simultaneous) in instants.into_iter().enumerate() {
        views.extend(
            simultaneous
                .into_iter()
                .map(|view| BoardView { instant, ..view }),
        );
    }
    ViewSelection {
        views,
        floor_instant,
    }
}

/// The frames of the simultaneous recordings, grouped by the cameras that see the board.
struct FrameGroups {
    /// For each pair of cameras, the frames in which both see it.
    frames_by_pair: BTreeMap<[usize; 2], Vec<usize>>,
    /// For each camera, the views that no other camera shares.
    single_views: Vec<Vec<BoardView>>,
}

impl FrameGroups {
    /// With `lenses_only`, no views are shared.
    fn new(frames: &[ViewsByFrame], lenses_only: bool) -> Self {
        let mut frames_by_pair = BTreeMap::<[usize; 2], Vec<usize>>::new();
        let mut single_views = vec![Vec::new(); frames.len()];

        let frame_count = frames.iter().map(Vec::len).max().unwrap_or(0);
        for frame in 0..frame_count {
            let views = views_at(frames, frame);
            for (index, view) in views.iter().enumerate() {
                if views.len() == 1 || lenses_only {
                    single_views[view.camera].push(view.clone());
                    continue;
                }
                for earlier in &views[..index] {
                    frames_by_pair
                        .entry([earlier.camera, view.camera])
                        .or_default()
                        .push(frame);
                }
            }
        }
        Self {
            frames_by_pair,
            single_views,
        }
    }
}

/// Returns evenly spaced frames of each pair of cameras.
fn select_shared_frames(frames_by_pair: &BTreeMap<[usize; 2], Vec<usize>>) -> BTreeSet<usize> {
    let count_per_pair = (SHARED_INSTANTS / frames_by_pair.len().max(1)).max(MIN_INSTANTS_PER_PAIR);
    let mut selected = BTreeSet::new();
    for frames in frames_by_pair.values() {
        selected.extend(evenly_spaced(frames.len(), count_per_pair).map(|index| frames[index]));
    }
    selected
}

/// Returns the views of all cameras that see the board in a `frame`.
fn views_at(frames: &[ViewsByFrame], frame: usize) -> Vec<BoardView> {
    frames
        .iter()
        .filter_map(|views| views.get(frame)?.clone())
        .collect()
}

fn estimate_view(
    board: &Board,
    cameras: &[Camera],
    camera: usize,
    corners: &BoardCorners,
) -> Option<BoardView> {
    Some(BoardView {
        camera,
        instant: 0,
        camera_from_board: estimate_board_pose(&cameras[camera], board, corners)?,
        corners: corners.clone(),
        corner_motions: Vec::new(),
    })
}
