//! The stage that fits a performer's shape, clothes and poses to clouds of points.

use rayon::prelude::*;

use super::{KEY_FRAMES, Performer, fullest_frames};
use crate::base::{Error, Result};
use crate::scene::Oriented;
use crate::scene::keypoints::BODY;
use crate::solve::multiview::physique::Key;
use crate::solve::multiview::surface::{Cloud, displacements, fine_parts, planes, samples};

/// The vertices that are held to a cloud.
const SAMPLES: usize = 700;

impl Performer<'_> {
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
            fullest_frames(&self.evidence, &frames, KEY_FRAMES / 2)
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
}
