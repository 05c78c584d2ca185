//! The stage that fits a person's shape, clothes and poses to point clouds.

use rayon::prelude::*;

use embercap_core::Result;
use embercap_core::scene::keypoints::BODY_KEYPOINT_COUNT;
use embercap_core::scene::{Mesh, OrientedPoint, Pose};

use super::{KEY_FRAMES, PersonFit, fullest_frames};
use crate::solve::shape::ShapeKeyFrame;
use crate::solve::surface::{
    BodyCloud, CloudMatch, find_fine_parts, normal_displacements, plane_term, sample_vertices,
};

/// The number of vertices that are held to a cloud.
const SAMPLE_COUNT: usize = 700;

impl PersonFit<'_> {
    /// Fits the shape, then optionally the clothes, then each pose, to the clouds that `read_cloud`
    /// gives for `frames`.
    pub fn fit_clouds(
        &mut self,
        frames: &[usize],
        read_cloud: &(dyn Fn(usize) -> Result<Vec<OrientedPoint>> + Sync),
        with_clothes: bool,
    ) -> Result<()> {
        let has_pose = |frame: &usize| *frame < self.poses.len() && self.is_posed(*frame);
        let frames: Vec<usize> = frames.iter().copied().filter(has_pose).collect();
        if frames.is_empty() {
            return Ok(());
        }

        let mut keys: Vec<ShapeKeyFrame> =
            fullest_frames(&self.observations, &frames, KEY_FRAMES / 2)
                .into_iter()
                .map(|frame| self.key_frame(frame, &self.poses[frame]))
                .collect();
        let clouds: Vec<BodyCloud> = keys
            .par_iter()
            .map(|key| Ok(self.crop_cloud(key.frame, &read_cloud(key.frame)?)))
            .collect::<Result<_>>()?;
        let vertices = sample_vertices(&self.model, SAMPLE_COUNT);

        self.fit_shape_to_clouds(&mut keys, &clouds, &vertices);
        if with_clothes {
            self.fit_clothes(&keys, &clouds);
        }

        let fitted: Vec<_> = frames
            .par_iter()
            .map(|&frame| {
                Ok(self.fit_pose_to_cloud(
                    frame,
                    &self.crop_cloud(frame, &read_cloud(frame)?),
                    &vertices,
                ))
            })
            .collect::<Result<_>>()?;
        for (frame, (pose, matches)) in frames.into_iter().zip(fitted) {
            self.poses[frame] = pose;
            self.cloud_matches[frame] = matches;
        }
        Ok(())
    }

    /// Returns those `points` that are near the body in a `frame`.
    fn crop_cloud(&self, frame: usize, points: &[OrientedPoint]) -> BodyCloud {
        BodyCloud::around(
            points,
            &self
                .solver
                .positions(&self.poses[frame], BODY_KEYPOINT_COUNT),
        )
    }

    fn key_frame_mesh(&self, key: &ShapeKeyFrame) -> Mesh {
        self.posed_mesh(
            &self
                .solver
                .branch
                .skeleton
                .copy_pose_from(&self.model.skeleton, &key.pose),
        )
    }

    /// Matches `vertices` to the key frames' clouds and fits the shape in turn, with ever tighter
    /// tolerances.
    fn fit_shape_to_clouds(
        &mut self,
        keys: &mut [ShapeKeyFrame],
        clouds: &[BodyCloud],
        vertices: &[usize],
    ) {
        for (max_distance, deviation_scale) in [(0.1, 2.5), (0.08, 1.5), (0.06, 1.0)] {
            keys.par_iter_mut().zip(clouds).for_each(|(key, cloud)| {
                key.cloud_matches =
                    cloud.match_vertices(&self.key_frame_mesh(key), vertices, max_distance);
            });
            self.fit_shape(keys, deviation_scale);
        }
    }

    /// Displaces the model's surface along its normals towards the key frames' clouds.
    fn fit_clothes(&mut self, keys: &[ShapeKeyFrame], clouds: &[BodyCloud]) {
        let is_fine = find_fine_parts(&self.model);
        let coarse_vertices: Vec<usize> = (0..is_fine.len())
            .filter(|&vertex| !is_fine[vertex])
            .collect();
        for max_distance in [0.08, 0.04] {
            let match_key_frame = |(key, cloud): (&ShapeKeyFrame, &BodyCloud)| {
                let mesh = self.key_frame_mesh(key);
                let matches = cloud.match_vertices(&mesh, &coarse_vertices, max_distance);
                (mesh, matches)
            };
            let matched: Vec<_> = keys.par_iter().zip(clouds).map(match_key_frame).collect();
            let heights = normal_displacements(&self.model, &matched);
            let normals = self.model.mesh.vertex_normals();
            for ((offset, normal), height) in self
                .shape
                .vertex_offsets
                .iter_mut()
                .zip(normals)
                .zip(heights)
            {
                *offset += normal * height;
            }
            self.rebuild_model();
        }
    }

    /// Returns a frame's pose, fitted to its keypoints and its `cloud`, and the last matches.
    fn fit_pose_to_cloud(
        &self,
        frame: usize,
        cloud: &BodyCloud,
        vertices: &[usize],
    ) -> (Pose, Vec<CloudMatch>) {
        let mut pose = self.poses[frame].clone();
        let mut matches = Vec::new();
        for (max_distance, deviation_scale) in [(0.08, 2.0), (0.05, 1.0)] {
            matches = cloud.match_vertices(&self.posed_mesh(&pose), vertices, max_distance);
            let mut terms = self.solver.terms(&self.observations, frame, 1.0, None);
            terms.push(plane_term(&self.solver.sites, &matches, deviation_scale));
            pose = self.solver.refine(pose, terms, 3);
        }
        (pose, matches)
    }
}
