//! Poses from labelled points: each frame on its own, then smoothed through time.

use std::ops::Range;

use rayon::prelude::*;

use super::bridging::{Sighted, bridge};
use super::fitter::{Fit, Fitter, JointLimits, Points, PosePrior, Smoothness, Spread, Subject, Terms};
use super::least_squares::Loss;
use super::rigid::motion_between;
use super::windows::in_windows;
use crate::base::Result;
use crate::base::statistics::median_vector;
use crate::body::{ActorModel, Bones, Site};
use crate::scene::{Point, Pose, Rotation};

/// Skinning misses a point by about this much. It misses its neighbours alike, hence the weight.
pub(super) const SKINNING_ERROR: Spread = Spread { deviation: 0.012, loss: Loss::Cauchy, weight: 0.6 };
/// Tighter than that, so that a pose follows the firm parts of a limb and not its shaking flesh.
const POSING: Spread = Spread { deviation: 0.006, loss: Loss::Cauchy, weight: 1.0 };
/// The points that settle a bone.
const POINTS_FOR_A_BONE: usize = 6;

pub fn pairs<'a>(
    sites: impl IntoIterator<Item = Option<&'a Site>>,
    points: &[Option<Point>],
) -> Vec<(&'a Site, Point)> {
    sites.into_iter().zip(points).filter_map(|(site, point)| site.zip(*point)).collect()
}

/// A pose that needs no start: each bone is laid on its own points.
fn guess(subject: &Subject, pairs: &[(&Site, Point)]) -> Option<Pose> {
    let skeleton = subject.skeleton;
    let laid = |belongs: &dyn Fn(usize) -> bool| {
        let own = pairs.iter().filter(|(site, _)| belongs(site.influences[0].0));
        let own: Vec<_> = own.map(|(site, point)| (site.rest, *point)).collect();
        Some(motion_between(&own, 2.0 * SKINNING_ERROR.deviation).filter(|_| own.len() >= POINTS_FOR_A_BONE)?.rotation)
    };
    let (mut pose, mut orientations) = (skeleton.rest_pose(), Vec::<Rotation>::new());
    for (index, joint) in skeleton.joints.iter().enumerate() {
        let own = laid(&|bone| bone == index);
        let above = match joint.parent {
            Some(parent) => orientations[parent],
            None => own.or_else(|| laid(&|_| true))?,
        };
        orientations.push(own.unwrap_or(above));
        pose.rotations[index] = if index == 0 { above } else { above.inverse() * orientations[index] };
    }
    let bones = Bones::new(skeleton, &pose, subject.skinning);
    let misses: Vec<_> = pairs.iter().map(|(site, point)| point - bones.place(site)).collect();
    pose.root += median_vector(&misses)?;
    Some(pose)
}

fn terms<'a>(pairs: Vec<(&'a Site, Point)>, towards: Option<&'a Pose>) -> Terms<'a> {
    vec![Box::new(Points(pairs, POSING)), Box::new(PosePrior { towards }), Box::new(JointLimits)]
}

/// The pose of one frame; `None` if it has too few points.
pub fn find_pose(subject: &Subject, pairs: Vec<(&Site, Point)>) -> Option<Pose> {
    Some(subject.improve(guess(subject, &pairs)?, terms(pairs, None), 12).0)
}

/// Follows one actor.
pub struct Tracker<'a> {
    subject: Subject<'a>,
    sites: Vec<Site>,
}

impl<'a> Tracker<'a> {
    pub fn new(model: &'a ActorModel) -> Self {
        Self { subject: Subject::of_actor(model), sites: model.point_sites() }
    }

    fn pairs(&self, points: &[Option<Point>]) -> Vec<(&Site, Point)> {
        pairs(self.sites.iter().map(Some), points)
    }

    pub fn pose(&self, points: &[Option<Point>]) -> Option<Pose> {
        find_pose(&self.subject, self.pairs(points))
    }

    fn sight(&self, points: &[Option<Point>]) -> Sighted {
        // For each joint: the points of its own bone that are seen, and all of them.
        let mut counts = vec![[0; 2]; self.subject.ranges.len()];
        for (site, point) in self.sites.iter().zip(points) {
            let [seen, all] = &mut counts[site.influences[0].0];
            (*seen, *all) = (*seen + usize::from(point.is_some()), *all + 1);
        }
        let is_settled = |&[seen, all]: &[usize; 2]| seen >= POINTS_FOR_A_BONE.min(all / 2);
        let mut settled: Vec<bool> = counts.iter().map(is_settled).collect();
        // The trunk and the legs settle the hips between them.
        settled[0] = 8 * points.iter().flatten().count() >= self.sites.len() || settled[0];
        Sighted(self.pose(points), settled)
    }

    /// Improves the poses of some frames, which are neighbours in time if there is a `smoothness`.
    /// Then a joint without points keeps its turn, where otherwise it would return to the rest pose.
    pub fn improve(&self, poses: &[Pose], frames: &[Vec<Option<Point>>], smoothness: Option<Smoothness>) -> Vec<Pose> {
        let frames =
            frames.iter().zip(poses).map(|(points, pose)| terms(self.pairs(points), smoothness.and(Some(pose))));
        let fitter = Fitter { subject: &self.subject, frames: frames.collect(), smoothness };
        fitter.solve(Fit { poses: poses.to_vec(), shape: Vec::new() }, 2).0.poses
    }

    /// A pose for each of `count` frames, and the frames that had too few points for one. `read`
    /// gives the points of some frames, and `rate` is `None` if they are unrelated.
    pub fn follow(
        &self,
        count: usize,
        rate: Option<f64>,
        mut read: impl FnMut(Range<usize>) -> Result<Vec<Vec<Option<Point>>>>,
    ) -> Result<(Vec<Pose>, Vec<usize>)> {
        const FRAMES_AT_ONCE: usize = 128;
        let mut sighted = Vec::new();
        for start in (0..count).step_by(FRAMES_AT_ONCE) {
            sighted.par_extend(
                read(start..count.min(start + FRAMES_AT_ONCE))?.par_iter().map(|points| self.sight(points)),
            );
        }
        let unposed = (0..count).filter(|&frame| sighted[frame].0.is_none()).collect();
        let (rough, mut smooth) = (bridge(self.subject.skeleton, &sighted, rate.is_some()), Vec::new());
        let Some(rate) = rate else { return Ok((rough, unposed)) };
        let solve =
            |window: Range<usize>| Ok(self.improve(&rough[window.clone()], &read(window)?, Some(Smoothness { rate })));
        in_windows(count, solve, Pose::towards, |pose| {
            smooth.push(pose);
            Ok(())
        })?;
        Ok((smooth, unposed))
    }
}
