//! Poses from labelled markers.

use nalgebra::Matrix3;

use super::{Marked, Wearer};
use crate::body::{Bones, Site, Skinning};
use crate::scene::{Point, Pose, Rotation};
use crate::solve::bridging::{Sighted, bridge};
use crate::solve::fitter::{JointLimits, PosePrior, Smoothness, Spread, Subject, Terms, UnevenPoints};
use crate::solve::least_squares::Loss;
use crate::solve::rigid::{motion_between, rotation_of};
use crate::solve::windows::smooth_poses;

/// Misses follow Student's t with four degrees of freedom. This is twice its negative logarithm.
const MISSES: Spread = Spread { deviation: 2.0, loss: Loss::Cauchy, weight: 7.0 };

pub struct Poser<'a> {
    pub wearer: &'a Wearer,
    subject: Subject<'a>,
}

impl<'a> Poser<'a> {
    /// Fewer markers give no pose.
    pub const LEAST_MARKERS: usize = 6;

    pub fn new(wearer: &'a Wearer) -> Self {
        Self { wearer, subject: Self::supple(Subject::new(&wearer.skeleton, Skinning::Linear, &[])) }
    }

    /// A few markers pull less than a suit's many corners, so the rest pose must too.
    pub(super) fn supple(mut subject: Subject) -> Subject {
        subject.ranges.iter_mut().for_each(|range| range.usual *= 1.5);
        subject
    }

    /// The negative logarithm of how likely a miss of so many deviations, squared, is.
    pub(super) fn surprise(square: f64) -> f64 {
        0.5 * MISSES.weight * MISSES.loss.of(square / MISSES.deviation.powi(2)).0
    }

    /// `looseness` multiplies the deviations.
    pub(super) fn terms<'b>(
        sites: &'b [Site],
        deviations: &[f64],
        frame: &[Option<Point>],
        [looseness, weight]: [f64; 2],
        towards: Option<&'b Pose>,
    ) -> Terms<'b> {
        let pairs = sites
            .iter()
            .zip(frame)
            .zip(deviations)
            .filter_map(|((site, place), own)| Some((site, ((*place)?, own * looseness))));
        let points = UnevenPoints(pairs.collect(), Spread { weight: MISSES.weight * weight, ..MISSES });
        vec![Box::new(points), Box::new(PosePrior { towards }), Box::new(JointLimits)]
    }

    pub fn bones(&self, pose: &Pose) -> Bones {
        Bones::new(&self.wearer.skeleton, pose, Skinning::Linear)
    }

    pub fn places(&self, pose: &Pose) -> Vec<Point> {
        let bones = self.bones(pose);
        self.wearer.sites.iter().map(|site| bones.place(site)).collect()
    }

    /// With the negative logarithm of its probability.
    pub fn improve(&self, pose: Pose, frame: &[Option<Point>], looseness: f64, trials: usize) -> (Pose, f64) {
        let terms = Self::terms(&self.wearer.sites, &self.wearer.deviations, frame, [looseness, 1.0], None);
        let (pose, cost) = self.subject.improve(pose, terms, trials);
        (pose, 0.5 * cost)
    }

    /// Needs no start: the trunk is laid on its markers, then each bone is turned towards those that it carries.
    pub fn find(&self, frame: &[Option<Point>]) -> Option<Pose> {
        let skeleton = &self.wearer.skeleton;
        let seen: Vec<(usize, Point, Point)> = self
            .wearer
            .sites
            .iter()
            .zip(frame)
            .filter_map(|(site, place)| Some((site.influences[0].0, site.rest, (*place)?)))
            .collect();
        let laid = |parts: &[&str], least: usize| {
            let own = seen.iter().filter(|own| parts.iter().any(|part| skeleton.joints[own.0].name.contains(part)));
            let pairs: Vec<_> = own.map(|own| (own.1, own.2)).collect();
            motion_between(&pairs, 0.08).filter(|_| pairs.len() >= least && seen.len() >= Self::LEAST_MARKERS)
        };
        let trunk = laid(&["Hips", "Spine", "Shoulder"], 5).or_else(|| laid(&[""], 0))?;
        let mut pose = Pose { root: trunk * skeleton.joints[0].rest, ..skeleton.rest_pose() };
        pose.rotations[0] = trunk.rotation;
        for joint in (1..skeleton.joints.len())
            .filter(|&joint| ["Arm", "Leg"].iter().any(|part| skeleton.joints[joint].name.ends_with(part)))
        {
            let (bone, pivot) = (skeleton.posed_from_rest(&pose)[joint], skeleton.joints[joint].rest);
            let pull = |&(own, rest, place): &(usize, Point, Point)| {
                let generations = skeleton.lineage(own).position(|above| above == joint)?;
                let (from, to) = (rest - pivot, bone.inverse_transform_point(&place) - pivot);
                // A marker of the bone itself keeps its distance from the joint, unless it is mislabelled.
                let weight =
                    if generations == 0 { Loss::Cauchy.of(((to.norm() - from.norm()) / 0.08).powi(2)).1 } else { 0.04 };
                Some(to * from.transpose() * weight)
            };
            let scatter = seen.iter().filter_map(pull).fold(Matrix3::identity() * 1e-4, |sum, own| sum + own);
            let turn = rotation_of(scatter).unwrap_or_else(Rotation::identity);
            pose.rotations[joint] = self.subject.ranges[joint].clamped(&turn);
        }
        let loosest = 0.06 / self.wearer.deviations.iter().copied().fold(f64::MAX, f64::min);
        Some(
            [loosest, loosest.sqrt()]
                .into_iter()
                .fold(pose, |pose, looseness| self.improve(pose, frame, looseness, 6).0),
        )
    }

    fn sight(&self, pose: Option<Pose>, frame: &Marked) -> Sighted {
        // For each joint: the markers below it that are seen, and all of them.
        let mut counts = vec![[0; 2]; self.wearer.skeleton.joints.len()];
        for (site, place) in self.wearer.sites.iter().zip(frame) {
            for joint in self.wearer.skeleton.lineage(site.influences[0].0) {
                counts[joint] = [counts[joint][0] + usize::from(place.is_some()), counts[joint][1] + 1];
            }
        }
        Sighted(pose, counts.iter().map(|&[seen, all]: &[usize; 2]| seen >= all.div_ceil(2).min(3)).collect())
    }

    /// A pose for every frame, from those that some have.
    pub fn bridge(&self, poses: Vec<Option<Pose>>, frames: &[Marked], are_related: bool) -> Vec<Pose> {
        let sighted: Vec<Sighted> =
            poses.into_iter().zip(frames).map(|(pose, frame)| self.sight(pose, frame)).collect();
        bridge(&self.wearer.skeleton, &sighted, are_related)
    }

    /// Bridges, then fits all frames together. `rate` is `None` if they are unrelated.
    pub fn smooth(&self, poses: Vec<Option<Pose>>, frames: &[Marked], rate: Option<f64>) -> Vec<Pose> {
        let (rough, Wearer { sites, deviations, .. }) = (self.bridge(poses, frames, rate.is_some()), self.wearer);
        let Some(rate) = rate else { return rough };
        smooth_poses(&self.subject, &rough, Smoothness { rate }, |frame| {
            Self::terms(sites, deviations, &frames[frame], [1.0; 2], Some(&rough[frame]))
        })
    }
}
