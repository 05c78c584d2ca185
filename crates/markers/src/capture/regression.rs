//! The paper's method: `marker-pose` gives every marker and joint of each frame, and the body only turns
//! them into rotations.

use rayon::prelude::*;

use embercap_core::scene::{POSE_JOINTS, Point, Pose};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, Result};
use embercap_nn::Model;

use super::solution::Solution;
use super::solving::{Solver, Stage};
use crate::nets::marker_pose::{Estimate, MarkerPose, MarkerPoseModel};
use crate::solve::{ActorCalibration, MarkerPoseSolver, MarkerPositions, validate_cloud_size};

/// Metres from the nearest point at which the usual marker of a frame shows that the network has not understood it.
const LOST: f64 = 0.09;

/// `outputs` are those of the solver's set.
pub fn regress(
    network: &Model<MarkerPose>,
    outputs: &[usize],
    clouds: &[Vec<Point>],
    solver: &Solver,
) -> Result<Solution> {
    validate_cloud_size(clouds)?;
    (solver.observer)(Stage::Labelling);
    let count = outputs.len();
    let estimates = network.estimate(&Vec::from_iter(clouds.iter().map(Vec::as_slice)), outputs);
    let keypoints = |(estimate, cloud): (Estimate, &Vec<Point>)| -> MarkerPositions {
        let miss = |point: &Point| estimate.markers.iter().map(|marker| (marker - point).norm()).reduce(f64::min);
        let is_sound =
            3 * cloud.len() >= count && median(cloud.iter().filter_map(miss).collect()).is_none_or(|miss| miss < LOST);
        let markers = (0..count).map(|marker| estimate.markers.get(marker));
        markers.chain(estimate.joints.iter().map(Some)).map(|place| place.copied().filter(|_| is_sound)).collect()
    };
    let frames: Vec<MarkerPositions> = estimates.into_iter().zip(clouds).map(keypoints).collect();
    let (posed, unposed): (Vec<usize>, Vec<usize>) =
        (0..frames.len()).partition(|&frame| frames[frame][count].is_some());
    if 2 * posed.len() <= clouds.iter().filter(|cloud| 3 * cloud.len() >= count).count() {
        return Err(Error::new(format!(
            "the points do not fit the marker set {}: most frames give no pose",
            solver.set.name
        )));
    }
    (solver.observer)(Stage::Calibrating);
    let (tailor, keys) = (
        ActorCalibration::new(solver.set, true),
        evenly_spaced(posed.len(), ActorCalibration::KEY_FRAMES).map(|index| &frames[posed[index]]),
    );
    let first = tailor.initial_actor(1.0);
    let (poses, keys): (Vec<Pose>, Vec<MarkerPositions>) =
        keys.filter_map(|frame| Some((MarkerPoseSolver::new(&first).find_pose(frame)?, frame.clone()))).unzip();
    let mut wearer = tailor.fit(&first, poses, &keys).0;
    (solver.observer)(Stage::Following);
    let poser = MarkerPoseSolver::new(&wearer);
    let poses = frames.par_iter().map(|frame| Some(poser.refine(poser.find_pose(frame)?, frame, 1.0, 3).0)).collect();
    let poses = poser.fill_gaps(poses, &frames, solver.rate.is_some());
    let (measured, joints): (Vec<MarkerPositions>, _) =
        frames.iter().map(|frame| (frame[..count].to_vec(), frame[count..][..POSE_JOINTS.len()].to_vec())).unzip();
    wearer.sites.truncate(count);
    Ok(Solution {
        wearer,
        poses,
        trusted: measured.clone(),
        measured,
        leftovers: Vec::new(),
        unposed,
        joints,
        rate: solver.rate,
        is_noisy: true,
    })
}
