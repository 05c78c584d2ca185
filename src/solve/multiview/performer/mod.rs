//! The fit of one person through a take, stage by stage.

mod clouds;
mod expressions;

use rayon::prelude::*;

use super::Evidence;
use super::contact::anchors;
use super::fingers::pose_fingers;
use super::physique::{Key, Physique};
use super::posing::Poser;
use super::steadying::steadied;
use super::surface::{Matched, planes};
use crate::base::{Error, Result};
use crate::body::{ActorModel, WholeBody};
use crate::scene::keypoints::{BODY, FEET, twin};
use crate::scene::{Mesh, Point, Pose};
use crate::solve::bridging::bridge;
use crate::solve::fitter::{PosePrior, Rays, Smoothness, Spread, UnevenPoints};
use crate::solve::keys::key_frames;
use crate::solve::least_squares::Loss;
use crate::solve::rays::Sight;
use crate::solve::windows::smooth_poses;

const KEY_FRAMES: usize = 24;

/// A vertex, with where each of some cameras sees it.
pub type Step = (usize, Vec<Sight>);

pub struct Performer<'a> {
    pub evidence: Evidence,
    /// `None` if the frames are unrelated.
    pub rate: Option<f64>,
    physique: Physique<'a>,
    /// With all keypoints.
    pub model: ActorModel,
    poser: Poser,
    /// Without the fingers.
    pub poses: Vec<Pose>,
    /// The frames without a pose of their own, ascending.
    pub unposed: Vec<usize>,
    /// By frame.
    pub surface: Vec<Vec<Matched>>,
    /// By frame: keypoints of the feet, each with its place and its firmness.
    pub planted: Vec<Vec<(usize, Point, f64)>>,
}

/// The fullest frame in each of some even stretches of `frames`.
fn fullest_frames(evidence: &Evidence, frames: &[usize], count: usize) -> Vec<usize> {
    key_frames(frames, count, |frame| evidence.point_count(frame) as f64)
}

impl<'a> Performer<'a> {
    /// Fits a shape and a pose for each frame, revises the evidence by them, and fits again. The person is
    /// `size` times as tall as the body's mean.
    pub fn new(body: &'a WholeBody, evidence: Evidence, size: f64, rate: Option<f64>) -> Result<Self> {
        let physique = Physique::of_size(body, size);
        let (model, frames) = (physique.model(), evidence.frames());
        let poser = Poser::new(&model, &evidence);
        let mut own = Self {
            evidence,
            rate,
            physique,
            model,
            poser,
            poses: Vec::new(),
            unposed: Vec::new(),
            surface: vec![Vec::new(); frames],
            planted: vec![Vec::new(); frames],
        };
        let seen = Vec::from_iter((0..frames).filter(|&frame| own.evidence.point_count(frame) > 0));
        let found = fullest_frames(&own.evidence, &seen, KEY_FRAMES)
            .into_par_iter()
            .filter_map(|frame| Some(own.key(frame, &own.poser.find(&own.evidence, frame, 4.0)?)));
        let mut keys: Vec<Key> = found.collect();
        if keys.is_empty() {
            return Err(Error::new("no frame has enough keypoints of the person for a pose"));
        }
        own.reshape(&mut keys, 3.0);
        let poses: Vec<Option<Pose>> =
            (0..frames).into_par_iter().map(|frame| own.poser.find(&own.evidence, frame, 2.0)).collect();
        let expected = Vec::from_iter(poses.iter().map(|pose| Some(own.poser.places(pose.as_ref()?, BODY))));
        own.evidence.revise(&expected, own.model.height());
        own.reshape(&mut keys, 1.0);
        own.unposed = (0..frames).filter(|&frame| poses[frame].is_none()).collect();
        let improved = poses.into_par_iter().enumerate().map(|(frame, pose)| {
            let pose = pose.map(|pose| own.poser.improve(pose, own.poser.terms(&own.evidence, frame, 1.0, None), 4));
            own.poser.sight(pose, &own.evidence, frame)
        });
        own.poses = bridge(&own.poser.branch.skeleton, &improved.collect::<Vec<_>>(), rate.is_some());
        Ok(own)
    }

    fn key(&self, frame: usize, pose: &Pose) -> Key {
        Key { frame, pose: self.model.skeleton.pose_like(&self.poser.branch.skeleton, pose), surface: Vec::new() }
    }

    fn reshape(&mut self, keys: &mut [Key], looseness: f64) {
        // A detector errs alike for about a second.
        let independent = self.rate.map_or(f64::MAX, |rate| self.evidence.frames() as f64 / rate).clamp(1.5, 8.0);
        self.physique.fit(&self.evidence, keys, independent, looseness);
        self.remodel();
    }

    fn remodel(&mut self) {
        self.model = self.physique.model();
        self.poser = Poser::new(&self.model, &self.evidence);
    }

    pub fn truncate(&mut self, frames: usize) {
        self.evidence.truncate(frames);
        self.poses.truncate(frames);
        self.surface.truncate(frames);
        self.planted.truncate(frames);
        self.unposed.retain(|&frame| frame < frames);
    }

    /// `pose` is without the fingers.
    pub fn mesh(&self, pose: &Pose) -> Mesh {
        Mesh { vertices: self.poser.places(pose, usize::MAX), triangles: self.model.mesh.triangles.clone() }
    }

    /// Where a vertex is, for any number of them in one frame.
    pub fn placer(&self, frame: usize) -> impl Fn(usize) -> Point {
        let bones = self.poser.bones(&self.poses[frame]);
        move |vertex| bones.place(&self.poser.sites[vertex])
    }

    fn steps_term(&self, steps: Vec<Step>) -> Box<Rays<'_>> {
        Box::new(Rays {
            pairs: steps.into_iter().map(|(vertex, sights)| (&self.poser.sites[vertex], sights)).collect(),
            weight: 0.3,
        })
    }

    /// Poses a frame from the one before it, and from where that frame's vertices have gone.
    pub fn carry_into(&mut self, frame: usize, steps: Vec<Step>) {
        let before = &self.poses[frame - 1];
        let mut terms = self.poser.terms(&self.evidence, frame, 1.0, Some(before));
        let loose = steps.iter().map(|(vertex, sights)| {
            (*vertex, sights.iter().map(|sight| Sight { deviation: 8.0 * sight.deviation, ..*sight }).collect())
        });
        let near = self.poser.improve(
            before.clone(),
            vec![self.steps_term(loose.collect()), Box::new(PosePrior { towards: Some(before) })],
            3,
        );
        terms.push(self.steps_term(steps));
        self.poses[frame] = self.poser.improve(near, terms, 4);
    }

    /// Fits all frames together, with the `steps` that lead into each, and with the feet that are planted.
    pub fn smooth(&mut self, steps: impl Fn(&Self, usize) -> Vec<Step> + Sync) {
        /// Detectors jitter more than markers do, so accelerations count as if the motion were this much faster.
        const CAUTION: f64 = 2.0;
        const PLANTED: Spread = Spread { deviation: 4e-4, loss: Loss::Squared, weight: 1.0 };
        let Some(rate) = self.rate else { return };
        self.poses = smooth_poses(&self.poser.subject(), &self.poses, Smoothness { rate: CAUTION * rate }, |frame| {
            let feet = self.planted[frame]
                .iter()
                .map(|&(keypoint, place, firmness)| (&self.poser.sites[keypoint], (place, firmness.recip())));
            let mut terms = self.poser.terms(&self.evidence, frame, 1.0, Some(&self.poses[frame]));
            terms.push(planes(&self.poser.sites, &self.surface[frame], 1.0));
            terms.push(Box::new(UnevenPoints(feet.collect(), PLANTED)));
            terms.push(self.steps_term(steps(self, frame)));
            terms
        });
    }

    /// Finds where the toes, the balls and the heels are planted, for [`Self::smooth`] to hold them there.
    pub fn plant_feet(&mut self) {
        let Some(rate) = self.rate else { return };
        let places = Vec::from_iter(self.poses.iter().map(|pose| self.poser.places(pose, BODY)));
        let path = |keypoint: usize| Vec::from_iter(places.iter().map(|own| own[keypoint]));
        for keypoint in FEET.into_iter().flat_map(|[big_toe, _, heel, ball]| [big_toe, heel, ball]) {
            let found = self.planted.iter_mut().zip(anchors(&path(keypoint), &path(twin(keypoint)), rate));
            found.for_each(|(planted, anchor)| {
                planted.extend(anchor.map(|(place, firmness)| (keypoint, place, firmness)))
            });
        }
    }

    /// By frame, then for each of the evidence's keypoints.
    pub fn points(&self) -> Vec<Vec<Option<Point>>> {
        let path = |&keypoint: &usize| {
            steadied(
                &Vec::from_iter((0..self.poses.len()).map(|frame| self.evidence.located(frame, keypoint))),
                self.rate,
            )
        };
        let paths: Vec<_> = self.evidence.keypoints.par_iter().map(path).collect();
        (0..self.poses.len()).map(|frame| paths.iter().map(|path| path[frame]).collect()).collect()
    }

    /// Of the whole skeleton.
    pub fn whole_poses(&self) -> Vec<Pose> {
        let mut poses = Vec::from_iter(
            self.poses.iter().map(|pose| self.model.skeleton.pose_like(&self.poser.branch.skeleton, pose)),
        );
        pose_fingers(&self.model, &self.evidence, &mut poses, self.rate);
        poses
    }
}
