//! The fit of one person through a take, stage by stage.

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::solve::bridging;

use super::Evidence;
use super::contact::anchors;
use super::face::{Face, Shifts};
use super::fingers::pose_fingers;
use super::physique::{Key, Physique};
use super::posing::Poser;
use super::steadying::steadied;
use super::surface::{Cloud, Matched, displacements, fine_parts, planes, samples};
use crate::base::statistics::{median_vector, spread};
use crate::base::{Error, Result};
use crate::body::{ActorModel, Site, WholeBody};
use crate::scene::keypoints::{BODY, FACE, FEET, twin};
use crate::scene::{Mesh, Oriented, Point, Pose};
use crate::solve::bridging::bridge;
use crate::solve::fitter::{PosePrior, Rays, Smoothness, Spread, UnevenPoints};
use crate::solve::least_squares::Loss;
use crate::solve::rays::Sight;
use crate::solve::windows::smooth_poses;

const KEY_FRAMES: usize = 24;
/// The vertices that are held to a cloud.
const SAMPLES: usize = 700;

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
fn key_frames(evidence: &Evidence, frames: &[usize], count: usize) -> Vec<usize> {
    let best = |stretch: &[usize]| stretch.iter().copied().max_by_key(|&frame| evidence.point_count(frame));
    frames.chunks(frames.len().div_ceil(count).max(1)).filter_map(best).collect()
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
        let found = key_frames(&own.evidence, &seen, KEY_FRAMES)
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
        move |vertex| bones.skin(&self.poser.sites[vertex].rest, &self.poser.sites[vertex].influences)
    }

    /// Fits the shape, then the clothes if they are `wanted`, then each pose to the clouds of some `frames`.
    pub fn fit_clouds(
        &mut self,
        frames: &[usize],
        read: &(dyn Fn(usize) -> Result<Vec<Oriented>> + Sync),
        wanted: bool,
    ) -> Result<()> {
        let frames = Vec::from_iter(
            frames
                .iter()
                .copied()
                .filter(|frame| *frame < self.poses.len() && self.unposed.binary_search(frame).is_err()),
        );
        let cloud = |own: &Self, frame: usize| {
            Ok::<_, Error>(Cloud::around(&read(frame)?, &own.poser.places(&own.poses[frame], BODY)))
        };
        let mut keys = Vec::from_iter(
            key_frames(&self.evidence, &frames, KEY_FRAMES / 2)
                .into_iter()
                .map(|frame| self.key(frame, &self.poses[frame])),
        );
        let (clouds, samples) = (
            keys.par_iter().map(|key| cloud(self, key.frame)).collect::<Result<Vec<_>>>()?,
            samples(&self.model, SAMPLES),
        );
        let posed =
            |own: &Self, key: &Key| own.mesh(&own.poser.branch.skeleton.pose_like(&own.model.skeleton, &key.pose));
        for (reach, looseness) in [(0.1, 2.5), (0.08, 1.5), (0.06, 1.0)].into_iter().filter(|_| !frames.is_empty()) {
            keys.par_iter_mut()
                .zip(&clouds)
                .for_each(|(key, cloud)| key.surface = cloud.matches(&posed(self, key), &samples, reach));
            self.reshape(&mut keys, looseness);
        }
        let coarse =
            Vec::from_iter(fine_parts(&self.model).into_iter().enumerate().filter(|own| !own.1).map(|own| own.0));
        for reach in [0.08, 0.04].into_iter().filter(|_| wanted && !frames.is_empty()) {
            let matched = keys.par_iter().zip(&clouds).map(|(key, cloud)| {
                let mesh = posed(self, key);
                let matches = cloud.matches(&mesh, &coarse, reach);
                (mesh, matches)
            });
            let heights = displacements(&self.model, &matched.collect::<Vec<_>>());
            let moves = self.model.mesh.vertex_normals().into_iter().zip(heights);
            self.physique
                .additions
                .iter_mut()
                .zip(moves)
                .for_each(|(addition, (normal, height))| *addition += normal * height);
            self.remodel();
        }
        let fit = |&frame: &usize| {
            let (cloud, mut pose, mut matches) = (cloud(self, frame)?, self.poses[frame].clone(), Vec::new());
            for (reach, looseness) in [(0.08, 2.0), (0.05, 1.0)] {
                matches = cloud.matches(&self.mesh(&pose), &samples, reach);
                let mut terms = self.poser.terms(&self.evidence, frame, 1.0, None);
                terms.push(planes(&self.poser.sites, &matches, looseness));
                pose = self.poser.improve(pose, terms, 3);
            }
            Ok((frame, pose, matches))
        };
        for (frame, pose, matches) in frames.par_iter().map(fit).collect::<Result<Vec<_>>>()? {
            (self.poses[frame], self.surface[frame]) = (pose, matches);
        }
        Ok(())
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
        let (Some(rate), places) =
            (self.rate, Vec::from_iter(self.poses.iter().map(|pose| self.poser.places(pose, BODY))))
        else {
            return;
        };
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

    /// The amounts of the expressions in each frame, from the [`Self::points`]; none without a face. The model's
    /// keypoints take on the person's features.
    pub fn express(&mut self, points: &[Vec<Option<Point>>]) -> Vec<Vec<f64>> {
        /// Metres by which a steadied point of the face errs.
        const DEVIATION: f64 = 0.002;
        let (face, columns) = (
            Face::of(self.physique.body),
            Vec::from_iter(FACE.map(|own| self.evidence.keypoints.binary_search(&own).ok())),
        );
        let shifts = |own: &Self, frame: usize| -> Shifts {
            let bones = own.poser.bones(&own.poses[frame]);
            let shift = |(site, column): (&Site, &Option<usize>)| {
                Some(bones.unskin(&points[frame][(*column)?]?, &site.influences) - site.rest)
            };
            own.poser.sites[FACE].iter().zip(&columns).map(shift).collect()
        };
        if columns.iter().all(Option::is_none) || self.physique.body.expressions.is_empty() {
            return Vec::new();
        }
        let some = Vec::from_iter(spread(points.len(), 400).map(|frame| shifts(self, frame)));
        let usual: Shifts = (0..FACE.len())
            .map(|point| median_vector(&Vec::<Vector3<f64>>::from_iter(some.iter().filter_map(|own| own[point]))))
            .collect();
        self.physique.additions[FACE]
            .iter_mut()
            .zip(face.features(&usual))
            .for_each(|(addition, own)| *addition += own);
        self.remodel();
        let found: Vec<Option<Vec<f64>>> =
            (0..points.len()).into_par_iter().map(|frame| face.expression(&shifts(self, frame), DEVIATION)).collect();
        let known = Vec::from_iter((0..found.len()).filter(|&frame| found[frame].is_some()));
        let between = |frame: usize| {
            let (before, after, share) = bridging::around(&known, frame)?;
            Some(
                found[before]
                    .as_ref()?
                    .iter()
                    .zip(found[after].as_ref()?)
                    .map(|(from, to)| from + (to - from) * share)
                    .collect(),
            )
        };
        (0..found.len())
            .map(|frame| found[frame].clone().or_else(|| self.rate.and_then(|_| between(frame))).unwrap_or_default())
            .collect()
    }
}
