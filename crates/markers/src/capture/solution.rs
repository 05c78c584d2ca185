//! The result of marker capture for one take.

use embercap_core::body::{BodyFrame, PointSource};
use embercap_core::scene::{Point, Pose};

use crate::solve::{CalibratedActor, MarkerPoseSolver, MarkerPositions, gap_filled_rest_offsets};

/// An actor, with their pose and their markers in each frame.
pub struct MarkerSolution {
    pub actor: CalibratedActor,
    pub poses: Vec<Pose>,
    pub measured: Vec<MarkerPositions>,
    /// Those of the measured markers that lie on the body.
    pub inliers: Vec<MarkerPositions>,
    /// The points that are no marker.
    pub unlabelled: Vec<Vec<Point>>,
    /// The frames whose pose is that of their neighbours, ascending.
    pub unposed: Vec<usize>,
    /// DeMoCap's joints, if a network gave them; else empty.
    pub joints: Vec<MarkerPositions>,
    /// Frames a second, or `None` if the frames are unrelated.
    pub rate: Option<f64>,
    /// Whether the markers come from depth sensors or from a network, and so are centimetres off.
    pub is_noisy: bool,
}

impl MarkerSolution {
    /// Returns the body in each frame. Its detail is the offsets of the markers alone.
    pub fn body_frames(&self) -> impl Iterator<Item = BodyFrame> {
        let offsets = gap_filled_rest_offsets(
            &MarkerPoseSolver::new(&self.actor),
            &self.poses,
            &self.inliers,
            self.rate,
        );
        offsets
            .into_iter()
            .enumerate()
            .map(|(frame, detail)| BodyFrame {
                pose: self.poses[frame].clone(),
                detail,
                sources: self.marker_sources(frame),
            })
    }

    fn marker_sources(&self, frame: usize) -> Vec<PointSource> {
        let markers = self.measured[frame].iter().zip(&self.inliers[frame]);
        let sources = markers.map(|(measured, inlier)| match (measured, inlier) {
            (_, Some(_)) => PointSource::Measured,
            (Some(_), None) => PointSource::Outlier,
            (None, None) => PointSource::Filled,
        });
        sources.collect()
    }
}
