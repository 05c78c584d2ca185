//! What marker capture makes of a take.

use embercap_core::body::{BodyFrame, PointSource};
use embercap_core::scene::{Point, Pose};

use crate::solve::{CalibratedActor, MarkerPoseSolver, MarkerPositions, marker_offsets};

/// One frame of a take, with the markers in the order of their set's labels.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MarkerFrame {
    /// `None` in a gap.
    pub measured: Vec<Option<Point>>,
    /// The same with the gaps filled.
    pub filled: Vec<Point>,
    /// Each at its bone's root.
    pub joints: Vec<Point>,
    /// The place of the hips, and each joint's rotation.
    pub pose: Pose,
    /// Whether the frame had too few markers, so that its pose is that of its neighbours.
    pub is_guessed: bool,
}

/// All by frame.
pub struct Solution {
    pub wearer: CalibratedActor,
    pub poses: Vec<Pose>,
    pub measured: Vec<MarkerPositions>,
    /// Those of the measured markers that lie on the body.
    pub trusted: Vec<MarkerPositions>,
    /// The points that are no marker.
    pub leftovers: Vec<Vec<Point>>,
    /// The frames without a pose of their own, ascending.
    pub unposed: Vec<usize>,
    /// DeMoCap's joints, if a network gave them; else empty.
    pub joints: Vec<MarkerPositions>,
    /// `None` if the frames are unrelated.
    pub rate: Option<f64>,
    /// Whether the markers come from depth sensors or from a network, and so are centimetres off.
    pub is_noisy: bool,
}

impl Solution {
    /// Their detail is that of the markers alone.
    pub(super) fn body_frames(&self) -> impl Iterator<Item = BodyFrame> {
        let source = |(measured, trusted): (&Option<Point>, &Option<Point>)| match (measured, trusted) {
            (_, Some(_)) => PointSource::Measured,
            (Some(_), None) => PointSource::Outlier,
            (None, None) => PointSource::Filled,
        };
        let details = marker_offsets(&MarkerPoseSolver::new(&self.wearer), &self.poses, &self.trusted, self.rate);
        details.into_iter().enumerate().map(move |(frame, detail)| {
            let sources: Vec<PointSource> = self.measured[frame].iter().zip(&self.trusted[frame]).map(source).collect();

            BodyFrame { pose: self.poses[frame].clone(), detail, sources }
        })
    }

    pub(super) fn frames(&self) -> Vec<MarkerFrame> {
        let poser = MarkerPoseSolver::new(&self.wearer);
        let frame = |(index, BodyFrame { pose, detail, .. }): (usize, BodyFrame)| {
            let (bones, measured) = (poser.bones(&pose), self.measured[index].clone());
            let markers = measured.iter().zip(&self.wearer.sites).zip(detail);
            let filled = markers
                .map(|((own, site), detail)| own.unwrap_or_else(|| bones.skin(&(site.rest + detail), &site.influences)))
                .collect();
            MarkerFrame {
                filled,
                measured,
                joints: bones.joints,
                pose,
                is_guessed: self.unposed.binary_search(&index).is_ok(),
            }
        };
        self.body_frames().enumerate().map(frame).collect()
    }
}
