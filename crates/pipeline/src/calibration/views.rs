//! Which sightings of the board go into the bundle adjustment.

use std::collections::{BTreeMap, BTreeSet};

use embercap_core::scene::Camera;
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::board::{BoardCorners, CharucoVariant};
use embercap_solve::calibration::{BoardView, estimate_board_pose};

use super::watching::Watch;
use super::{Calibrator, Floor};

/// The views that are adjusted together. More of one recording add time, and little else.
const SHARED_INSTANTS: usize = 300;
const LONE_VIEWS: usize = 40;

impl Calibrator<'_> {
    /// The views to adjust, and the instant on the floor. `posed` is by camera, then by frame.
    pub(super) fn choose(
        &self,
        watches: &[Watch],
        cameras: &[Camera],
        posed: &[Vec<Option<BoardView>>],
        variant: Option<CharucoVariant>,
    ) -> (Vec<BoardView>, Option<usize>) {
        let frames = posed.iter().map(Vec::len).max().unwrap_or(0);
        let at = |frame: usize| Vec::from_iter(posed.iter().filter_map(|own| own.get(frame)?.clone()));
        let (mut shared, mut lone) = (BTreeMap::<_, Vec<usize>>::new(), vec![Vec::new(); cameras.len()]);
        for (frame, views) in (0..frames).map(|frame| (frame, at(frame))) {
            for (index, view) in views.iter().enumerate() {
                lone[view.camera].extend((views.len() == 1 || self.lenses_only).then(|| view.clone()));
                views[..index]
                    .iter()
                    .filter(|_| !self.lenses_only)
                    .for_each(|other| shared.entry([other.camera, view.camera]).or_default().push(frame));
            }
        }
        // Every pair gets its share, so that a rare link is not lost.
        let each = (SHARED_INSTANTS / shared.len().max(1)).max(5);
        let chosen = BTreeSet::from_iter(
            shared.values().flat_map(|frames| evenly_spaced(frames.len(), each).map(|own| frames[own])),
        );
        let mut instants = Vec::from_iter(chosen.into_iter().map(at));
        for (camera, watch) in watches.iter().enumerate() {
            let alone = Vec::from_iter(watch.alone.corners(variant).flatten());
            let alone = evenly_spaced(alone.len(), LONE_VIEWS).filter_map(|own| self.view(cameras, camera, alone[own]));
            instants.extend(
                evenly_spaced(lone[camera].len(), LONE_VIEWS)
                    .map(|own| lone[camera][own].clone())
                    .chain(alone)
                    .map(|view| vec![view]),
            );
        }
        let on_floor = |(camera, watch): (usize, &Watch)| {
            self.view(cameras, camera, watch.floor.corners(variant).flatten().max_by_key(|own| own.len())?)
        };
        let floor = match self.floor {
            Some(Floor::Frame(frame)) => at(frame / self.every),
            _ => watches.iter().enumerate().filter_map(on_floor).collect(),
        };
        let on_floor = (!floor.is_empty()).then_some(instants.len());
        let numbered = instants
            .into_iter()
            .chain([floor])
            .enumerate()
            .flat_map(|(instant, views)| views.into_iter().map(move |view| BoardView { instant, ..view }));
        (numbered.collect(), on_floor)
    }

    pub(super) fn view(&self, cameras: &[Camera], camera: usize, corners: &BoardCorners) -> Option<BoardView> {
        Some(BoardView {
            camera,
            instant: 0,
            camera_from_board: estimate_board_pose(&cameras[camera], &self.board, corners)?,
            corners: corners.clone(),
            corner_motions: Vec::new(),
        })
    }
}
