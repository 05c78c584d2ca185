//! Poses from labelled points: each frame alone, then smoothed through time.

use std::ops::Range;

use rayon::prelude::*;

use super::bridging::{Sighted, bridge};
use super::fitter::{Fit, Fitter, JointLimits, Points, PosePrior, Smoothness, Spread, Subject, Terms, main_bone};
use super::least_squares::Loss;
use super::rigid::motion_between;
use super::windows::solve_in_windows;
use crate::base::Result;
use crate::base::statistics::median_vector;
use crate::body::{ActorModel, Bones, Site};
use crate::scene::{Point, Pose, Rotation};

/// Skinning misses a point by about this much. It misses its neighbours alike, hence the weight.
pub(super) const SKINNING_ERROR: Spread = Spread { deviation: 0.012, loss: Loss::Cauchy, weight: 0.6 };
/// Tighter than that, so that a pose follows the firm parts of a limb and not its shaking flesh.
const POSING_NOISE: Spread = Spread { deviation: 0.006, loss: Loss::Cauchy, weight: 1.0 };
/// The number of points that determine a bone's orientation.
const MIN_POINTS_PER_BONE: usize = 6;

/// Pairs each site with its measured point, where there are both.
//=> correspondences
pub fn pairs<'a>(
    sites: impl IntoIterator<Item = Option<&'a Site>>,
    points: &[Option<Point>],
) -> Vec<(&'a Site, Point)> {
    sites.into_iter().zip(points).filter_map(|(site, point)| site.zip(*point)).collect()
}

/// Returns the rigid rotation of the points that belong to some bones, if there are enough.
fn fit_orientation(pairs: &[(&Site, Point)], includes_bone: impl Fn(usize) -> bool) -> Option<Rotation> {
    let points: Vec<_> = pairs
        .iter()
        .filter(|(site, _)| includes_bone(main_bone(site)))
        .map(|(site, point)| (site.rest, *point))
        .collect();
    if points.len() < MIN_POINTS_PER_BONE {
        return None;
    }
    Some(motion_between(&points, 2.0 * SKINNING_ERROR.deviation)?.rotation)
}

/// Returns a pose that needs no starting value: each bone is aligned with its points.
fn initial_pose(subject: &Subject, pairs: &[(&Site, Point)]) -> Option<Pose> {
    let skeleton = subject.skeleton;
    let mut pose = skeleton.rest_pose();
    let mut orientations: Vec<Rotation> = Vec::new();
    for (index, joint) in skeleton.joints.iter().enumerate() {
        let measured = fit_orientation(pairs, |bone| bone == index);
        let inherited = match joint.parent {
            Some(parent) => orientations[parent],
            None => measured.or_else(|| fit_orientation(pairs, |_| true))?,
        };
        orientations.push(measured.unwrap_or(inherited));
        pose.rotations[index] = if index == 0 { inherited } else { inherited.inverse() * orientations[index] };
    }

    let bones = Bones::new(skeleton, &pose, subject.skinning);
    let offsets: Vec<_> = pairs.iter().map(|(site, point)| point - bones.place(site)).collect();
    pose.root += median_vector(&offsets)?;
    Some(pose)
}

fn pose_terms<'a>(pairs: Vec<(&'a Site, Point)>, prior: Option<&'a Pose>) -> Terms<'a> {
    vec![Box::new(Points(pairs, POSING_NOISE)), Box::new(PosePrior { towards: prior }), Box::new(JointLimits)]
}

/// Returns the pose of one frame, or `None` if it has too few points.
pub fn find_pose(subject: &Subject, pairs: Vec<(&Site, Point)>) -> Option<Pose> {
    let start = initial_pose(subject, &pairs)?;
    let (pose, _) = subject.improve(start, pose_terms(pairs, None), 12);
    Some(pose)
}

/// Fits one actor's poses to their labelled points.
//=> PointTracker
pub struct Tracker<'a> {
    subject: Subject<'a>,
    sites: Vec<Site>,
}

impl<'a> Tracker<'a> {
    pub fn new(model: &'a ActorModel) -> Self {
        Self { subject: Subject::of_actor(model), sites: model.point_sites() }
    }

    fn match_sites(&self, points: &[Option<Point>]) -> Vec<(&Site, Point)> {
        pairs(self.sites.iter().map(Some), points)
    }

    /// Returns the pose of one frame, or `None` if it has too few points.
    //=> fit_pose
    pub fn pose(&self, points: &[Option<Point>]) -> Option<Pose> {
        find_pose(&self.subject, self.match_sites(points))
    }

    /// Returns the pose of one frame, with the joints that its points determine.
    fn fit_partial_pose(&self, points: &[Option<Point>]) -> Sighted {
        let joint_count = self.subject.ranges.len();
        let mut seen_counts = vec![0; joint_count];
        let mut site_counts = vec![0; joint_count];
        for (site, point) in self.sites.iter().zip(points) {
            seen_counts[main_bone(site)] += usize::from(point.is_some());
            site_counts[main_bone(site)] += 1;
        }

        let is_determined = |joint: usize| seen_counts[joint] >= MIN_POINTS_PER_BONE.min(site_counts[joint] / 2);
        let mut are_determined: Vec<bool> = (0..joint_count).map(is_determined).collect();
        // The trunk and the legs determine the hips between them.
        are_determined[0] |= 8 * points.iter().flatten().count() >= self.sites.len();
        Sighted(self.pose(points), are_determined)
    }

    /// Refines the poses of some frames, which are neighbours in time if there is a `smoothness`.
    /// Then a joint without points keeps its rotation, where otherwise it would return to the rest pose.
    //=> refine_poses
    pub fn improve(&self, poses: &[Pose], frames: &[Vec<Option<Point>>], smoothness: Option<Smoothness>) -> Vec<Pose> {
        let terms = frames
            .iter()
            .zip(poses)
            .map(|(points, pose)| pose_terms(self.match_sites(points), smoothness.and(Some(pose))));
        let fitter = Fitter { subject: &self.subject, frames: terms.collect(), smoothness };
        let (fit, _) = fitter.solve(Fit { poses: poses.to_vec(), shape: Vec::new() }, 2);
        fit.poses
    }

    /// Returns a pose for each frame of a take, and the frames that had too few points for one. `read`
    /// returns the points of some frames, and `rate` is `None` if they are unrelated.
    //=> track
    pub fn follow(
        &self,
        frame_count: usize,
        rate: Option<f64>,
        mut read: impl FnMut(Range<usize>) -> Result<Vec<Vec<Option<Point>>>>,
    ) -> Result<(Vec<Pose>, Vec<usize>)> {
        const FRAMES_PER_BATCH: usize = 128;

        let mut partial_poses = Vec::new();
        for start in (0..frame_count).step_by(FRAMES_PER_BATCH) {
            let batch = read(start..frame_count.min(start + FRAMES_PER_BATCH))?;
            partial_poses.par_extend(batch.par_iter().map(|points| self.fit_partial_pose(points)));
        }
        let unposed = (0..frame_count).filter(|&frame| partial_poses[frame].pose().is_none()).collect();
        let initial = bridge(self.subject.skeleton, &partial_poses, rate.is_some());
        let Some(rate) = rate else { return Ok((initial, unposed)) };

        let mut smoothed = Vec::new();
        let smooth_window = |window: Range<usize>| {
            Ok(self.improve(&initial[window.clone()], &read(window)?, Some(Smoothness { rate })))
        };
        solve_in_windows(frame_count, smooth_window, Pose::towards, |pose| {
            smoothed.push(pose);
            Ok(())
        })?;
        Ok((smoothed, unposed))
    }
}
