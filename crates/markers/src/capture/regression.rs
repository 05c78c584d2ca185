//! The paper's method: `marker-pose` gives every marker and joint of each frame, and the body only
//! turns them into rotations.

use rayon::prelude::*;

use embercap_core::scene::{POSE_JOINTS, Point, Pose};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, Result, Stage};

use super::{BodyFit, MarkerSolution};
use crate::nets::{MarkerPose, ModelForSet, PoseEstimate};
use crate::solve::{
    ActorCalibration, CalibratedActor, MarkerPoseSolver, MarkerPositions, validate_cloud_size,
};

/// Metres from a cloud's median point to the nearest marker, beyond which the network has not
/// understood the cloud.
const MAX_MEDIAN_DISTANCE: f64 = 0.09;
/// The number of frames between two reports of progress.
const CHUNK_FRAMES: usize = 256;

/// Regresses each frame's markers and joints, and fits the body to both.
pub fn regress_and_fit(
    network: &ModelForSet<MarkerPose>,
    clouds: &[Vec<Point>],
    fit: &BodyFit,
) -> Result<MarkerSolution> {
    validate_cloud_size(clouds)?;
    let marker_count = network.outputs.len();
    let frames = regress_keypoints(network, clouds, fit)?;

    let first_joint = marker_count;
    let (posed, unposed): (Vec<usize>, Vec<usize>) =
        (0..frames.len()).partition(|&frame| frames[frame][first_joint].is_some());
    let usable_count = clouds
        .iter()
        .filter(|cloud| has_enough_points(cloud, marker_count))
        .count();
    if 2 * posed.len() <= usable_count {
        let set = &fit.set.name;
        return Err(Error::new(format!(
            "the points do not fit the marker set {set}: most frames give no pose"
        )));
    }

    let mut actor = calibrate_actor(&frames, &posed, fit)?;
    let poses = fit_poses(&actor, &frames, fit)?;
    actor.sites.truncate(marker_count);

    let measured: Vec<MarkerPositions> = frames
        .iter()
        .map(|frame| frame[..marker_count].to_vec())
        .collect();
    let joints = frames
        .iter()
        .map(|frame| frame[first_joint..][..POSE_JOINTS.len()].to_vec())
        .collect();
    Ok(MarkerSolution {
        actor,
        poses,
        inliers: measured.clone(),
        measured,
        unlabelled: Vec::new(),
        unposed,
        joints,
        rate: fit.rate,
        is_noisy: true,
    })
}

/// Returns each frame's markers and then its joints. All are `None` where the network's answer is
/// implausible.
fn regress_keypoints(
    network: &ModelForSet<MarkerPose>,
    clouds: &[Vec<Point>],
    fit: &BodyFit,
) -> Result<Vec<MarkerPositions>> {
    let stage = Stage::start(fit.observer, "labelling", Some(clouds.len()));
    let marker_count = network.outputs.len();

    let mut frames = Vec::with_capacity(clouds.len());
    for chunk in clouds.chunks(CHUNK_FRAMES) {
        for (estimate, cloud) in network.estimate(chunk).iter().zip(chunk) {
            if has_enough_points(cloud, marker_count) && explains_cloud(estimate, cloud) {
                let markers = (0..marker_count).map(|marker| estimate.markers.get(marker).copied());
                frames.push(
                    markers
                        .chain(estimate.joints.iter().copied().map(Some))
                        .collect(),
                );
            } else {
                frames.push(vec![None; marker_count + estimate.joints.len()]);
            }
        }
        stage.advance_by(chunk.len())?;
    }
    Ok(frames)
}

fn has_enough_points(cloud: &[Point], marker_count: usize) -> bool {
    3 * cloud.len() >= marker_count
}

/// Whether most points lie near one of the estimate's markers, if it has any.
fn explains_cloud(estimate: &PoseEstimate, cloud: &[Point]) -> bool {
    let to_nearest = |point: &Point| {
        estimate
            .markers
            .iter()
            .map(|marker| (marker - point).norm())
            .reduce(f64::min)
    };
    median(cloud.iter().filter_map(to_nearest).collect())
        .is_none_or(|distance| distance < MAX_MEDIAN_DISTANCE)
}

/// Fits an actor, whose sites are the markers and then the joints, to some of the `posed` frames.
fn calibrate_actor(
    frames: &[MarkerPositions],
    posed: &[usize],
    fit: &BodyFit,
) -> Result<CalibratedActor> {
    let stage = Stage::start(fit.observer, "calibrating the actor", Some(1));
    let calibration = ActorCalibration::new(fit.set, true);
    let initial = calibration.initial_actor(1.0);
    let solver = MarkerPoseSolver::new(&initial);

    let candidates =
        evenly_spaced(posed.len(), ActorCalibration::KEY_FRAMES).map(|index| &frames[posed[index]]);
    let (poses, key_frames): (Vec<Pose>, Vec<MarkerPositions>) = candidates
        .filter_map(|frame| Some((solver.find_pose(frame)?, frame.clone())))
        .unzip();
    let (actor, _) = calibration.fit(&initial, poses, &key_frames);
    stage.advance()?;
    Ok(actor)
}

fn fit_poses(
    actor: &CalibratedActor,
    frames: &[MarkerPositions],
    fit: &BodyFit,
) -> Result<Vec<Pose>> {
    const ITERATIONS: usize = 3;

    let stage = Stage::start(fit.observer, "following", Some(frames.len()));
    let solver = MarkerPoseSolver::new(actor);
    let fit_pose = |frame: &MarkerPositions| {
        let (pose, _) = solver.refine(solver.find_pose(frame)?, frame, 1.0, ITERATIONS);
        Some(pose)
    };
    let poses = frames
        .par_iter()
        .map(|frame| stage.advance().map(|()| fit_pose(frame)))
        .collect::<Result<_>>()?;
    Ok(solver.fill_gaps(poses, frames, fit.rate.is_some()))
}
