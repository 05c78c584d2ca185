//! Moves a set's markers to where the trials' actors wear them.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{MarkerSet, SampledSkin};
use embercap_core::scene::{Point, Pose};
use embercap_core::statistics::median;

use crate::solve::{ActorCalibration, CalibratedActor, MarkerPoseSolver, MarkerPositions};

/// Metres from the skin to the centre of a usual marker.
const MARKER_HEIGHT: f64 = 0.014;

/// A set's markers as some actors wear them, on average.
pub struct SetFit {
    pub first_actor: CalibratedActor,
    /// Each marker's position on the mean body at rest.
    pub positions: Vec<Point>,
    /// Each marker's median distance from the fitted body, in metres.
    pub residuals: Vec<f64>,
}

impl SetFit {
    /// Fits an actor to each trial's frames. There is at least one trial.
    pub fn new(set: &MarkerSet, frames_by_trial: &[Vec<MarkerPositions>]) -> Self {
        let mut fits: Vec<Self> = frames_by_trial
            .iter()
            .map(|frames| Self::of_one_actor(set, frames))
            .collect();

        let count = fits.len() as f64;
        let mean_position = |marker: usize| {
            fits.iter()
                .map(|fit| fit.positions[marker].coords)
                .sum::<Vector3<f64>>()
                / count
        };
        let mean_residual =
            |marker: usize| fits.iter().map(|fit| fit.residuals[marker]).sum::<f64>() / count;
        let positions = (0..set.markers.len())
            .map(mean_position)
            .map(Point::from)
            .collect();
        let residuals = (0..set.markers.len()).map(mean_residual).collect();
        Self {
            first_actor: fits.swap_remove(0).first_actor,
            positions,
            residuals,
        }
    }

    fn of_one_actor(set: &MarkerSet, frames: &[MarkerPositions]) -> Self {
        let has_joints = frames.iter().any(|frame| frame.len() > set.markers.len());
        let calibration = ActorCalibration::new(set, has_joints);
        let initial = calibration.initial_actor(1.0);
        let (poses, frames): (Vec<Pose>, Vec<MarkerPositions>) = frames
            .par_iter()
            .filter_map(|frame| {
                Some((
                    MarkerPoseSolver::new(&initial).find_pose(frame)?,
                    frame.clone(),
                ))
            })
            .unzip();

        let (actor, poses) = calibration.fit(&initial, poses, &frames);
        let (actor, poses) = calibration.fit(&actor, poses, &frames);

        let solver = MarkerPoseSolver::new(&actor);
        let mut distances = vec![Vec::new(); set.markers.len()];
        for (pose, frame) in poses.iter().zip(&frames) {
            let predicted = solver.predict_markers(pose);
            for (marker, marker_distances) in distances.iter_mut().enumerate() {
                if let Some(measured) = frame[marker] {
                    marker_distances.push((measured - predicted[marker]).norm());
                }
            }
        }

        let residuals = distances
            .into_iter()
            .map(|distances| median(distances).unwrap_or(0.0))
            .collect();
        Self {
            positions: calibration.marker_placement(&actor),
            first_actor: actor,
            residuals,
        }
    }
}

/// Moves a position along the skin's normal, to the height of a usual marker.
pub fn project_onto_skin(position: Point) -> Point {
    let placement = SampledSkin::built_in().place_marker(position);
    position - placement.normal * (placement.height() - MARKER_HEIGHT)
}
