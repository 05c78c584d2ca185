//! Poses from labelled points: each frame alone, then smoothed through time.

use std::ops::Range;

use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::body::{ActorModel, BodyPoint, PosedBones};
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_core::statistics::median_vector;
use embercap_solve::fitter::{
    ArticulatedBody, BodyFit, BodyFitter, CostTerms, JointLimits, MeasurementNoise, PointTerm,
    PosePrior, Smoothness, main_bone,
};
use embercap_solve::least_squares::Loss;
use embercap_solve::pose_interpolation::{PartialPose, interpolate_poses};
use embercap_solve::rigid::fit_rigid_transform;
use embercap_solve::windows::solve_in_windows;

/// Skinning misses a point by about this much. It misses its neighbours alike, hence the weight.
pub(super) const SKINNING_ERROR: MeasurementNoise = MeasurementNoise {
    deviation: 0.012,
    loss: Loss::Cauchy,
    weight: 0.6,
};
/// Tighter than that, so that a pose follows the firm parts of a limb and not its shaking flesh.
const POSING_NOISE: MeasurementNoise = MeasurementNoise {
    deviation: 0.006,
    loss: Loss::Cauchy,
    weight: 1.0,
};
/// The number of points that determine a bone's orientation.
const MIN_POINTS_PER_BONE: usize = 6;

/// Pairs each site with its measured point, where there are both.
pub fn correspondences<'a>(
    sites: impl IntoIterator<Item = Option<&'a BodyPoint>>,
    points: &[Option<Point>],
) -> Vec<(&'a BodyPoint, Point)> {
    sites
        .into_iter()
        .zip(points)
        .filter_map(|(site, point)| site.zip(*point))
        .collect()
}

/// Returns the rigid rotation of the points that belong to some bones, if there are enough.
fn fit_orientation(
    pairs: &[(&BodyPoint, Point)],
    includes_bone: impl Fn(usize) -> bool,
) -> Option<Rotation> {
    let points: Vec<_> = pairs
        .iter()
        .filter(|(site, _)| includes_bone(main_bone(site)))
        .map(|(site, point)| (site.rest, *point))
        .collect();
    if points.len() < MIN_POINTS_PER_BONE {
        return None;
    }
    Some(fit_rigid_transform(&points, 2.0 * SKINNING_ERROR.deviation)?.rotation)
}

/// Returns a pose that needs no starting value: each bone is aligned with its points.
fn initial_pose(body: &ArticulatedBody, pairs: &[(&BodyPoint, Point)]) -> Option<Pose> {
    let skeleton = body.skeleton;
    let mut pose = skeleton.rest_pose();
    let mut orientations: Vec<Rotation> = Vec::new();
    for (index, joint) in skeleton.joints.iter().enumerate() {
        let measured = fit_orientation(pairs, |bone| bone == index);
        let inherited = match joint.parent {
            Some(parent) => orientations[parent],
            None => measured.or_else(|| fit_orientation(pairs, |_| true))?,
        };
        orientations.push(measured.unwrap_or(inherited));
        pose.rotations[index] = if index == 0 {
            inherited
        } else {
            inherited.inverse() * orientations[index]
        };
    }

    let bones = PosedBones::new(skeleton, &pose, body.skinning);
    let offsets: Vec<_> = pairs
        .iter()
        .map(|(site, point)| point - bones.position_of(site))
        .collect();
    pose.root += median_vector(&offsets)?;
    Some(pose)
}

fn pose_terms<'a>(pairs: Vec<(&'a BodyPoint, Point)>, prior: Option<&'a Pose>) -> CostTerms<'a> {
    vec![
        Box::new(PointTerm {
            pairs,
            noise: POSING_NOISE,
        }),
        Box::new(PosePrior { towards: prior }),
        Box::new(JointLimits),
    ]
}

/// Returns the pose of one frame, or `None` if it has too few points.
pub fn find_pose(body: &ArticulatedBody, pairs: Vec<(&BodyPoint, Point)>) -> Option<Pose> {
    let start = initial_pose(body, &pairs)?;
    Some(body.refine_pose(start, pose_terms(pairs, None), 12).state)
}

/// Fits one actor's poses to their labelled points.
pub struct PointTracker<'a> {
    body: ArticulatedBody<'a>,
    sites: Vec<BodyPoint>,
}

impl<'a> PointTracker<'a> {
    pub fn new(model: &'a ActorModel) -> Self {
        Self {
            body: ArticulatedBody::from_actor(model),
            sites: model.labelled_body_points(),
        }
    }

    fn match_sites(&self, points: &[Option<Point>]) -> Vec<(&BodyPoint, Point)> {
        correspondences(self.sites.iter().map(Some), points)
    }

    /// Returns the pose of one frame, or `None` if it has too few points.
    pub fn fit_pose(&self, points: &[Option<Point>]) -> Option<Pose> {
        find_pose(&self.body, self.match_sites(points))
    }

    /// Returns the pose of one frame, with the joints that its points determine.
    fn fit_partial_pose(&self, points: &[Option<Point>]) -> PartialPose {
        let joint_count = self.body.ranges.len();
        let mut seen_counts = vec![0; joint_count];
        let mut site_counts = vec![0; joint_count];
        for (site, point) in self.sites.iter().zip(points) {
            seen_counts[main_bone(site)] += usize::from(point.is_some());
            site_counts[main_bone(site)] += 1;
        }

        let is_determined =
            |joint: usize| seen_counts[joint] >= MIN_POINTS_PER_BONE.min(site_counts[joint] / 2);
        let mut are_determined: Vec<bool> = (0..joint_count).map(is_determined).collect();
        // The trunk and the legs determine the hips between them.
        are_determined[0] |= 8 * points.iter().flatten().count() >= self.sites.len();
        PartialPose {
            pose: self.fit_pose(points),
            are_determined,
        }
    }

    /// Refines the poses of some frames, which are neighbours in time if there is a `smoothness`.
    /// Then a joint without points keeps its rotation, where otherwise it would return to the rest
    /// pose.
    pub fn refine_poses(
        &self,
        poses: &[Pose],
        frames: &[Vec<Option<Point>>],
        smoothness: Option<Smoothness>,
    ) -> Vec<Pose> {
        let terms = frames
            .iter()
            .zip(poses)
            .map(|(points, pose)| pose_terms(self.match_sites(points), smoothness.and(Some(pose))));
        let fitter = BodyFitter {
            body: &self.body,
            frames: terms.collect(),
            smoothness,
        };
        let fit = fitter
            .solve(
                BodyFit {
                    poses: poses.to_vec(),
                    shape: Vec::new(),
                },
                2,
            )
            .state;
        fit.poses
    }

    /// Returns a pose for each frame of a take, and the frames that had too few points for one.
    /// `read` returns the points of some frames, and `rate` is `None` if they are unrelated.
    pub fn track(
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
        let unposed = (0..frame_count)
            .filter(|&frame| partial_poses[frame].pose().is_none())
            .collect();
        let initial = interpolate_poses(self.body.skeleton, &partial_poses, rate.is_some());
        let Some(rate) = rate else {
            return Ok((initial, unposed));
        };

        let mut smoothed = Vec::new();
        let smooth_window = |window: Range<usize>| {
            Ok(self.refine_poses(
                &initial[window.clone()],
                &read(window)?,
                Some(Smoothness { rate }),
            ))
        };
        solve_in_windows(frame_count, smooth_window, Pose::interpolate, |pose| {
            smoothed.push(pose);
            Ok(())
        })?;
        Ok((smoothed, unposed))
    }
}
