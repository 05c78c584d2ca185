//! The stage that fits a person's facial features, and their expression in each frame.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::BodyPoint;
use embercap_core::scene::Point;
use embercap_core::scene::keypoints::FACE;
use embercap_core::statistics::{evenly_spaced, median_vector};
use embercap_solve::pose_interpolation::{FrameBracket, bracketing_frames};

use super::PersonFit;
use crate::solve::face::{ExpressionBasis, FaceOffsets};

/// The standard deviation of a smoothed keypoint of the face, in metres.
const FACE_DEVIATION: f64 = 0.002;
/// The number of frames from which the person's features are estimated.
const FEATURE_FRAMES: usize = 400;

impl PersonFit<'_> {
    /// Returns the expression weights of each frame, from the smoothed keypoints' `points`; none
    /// without a face. The model's keypoints take on the person's features.
    pub fn fit_expressions(&mut self, points: &[Vec<Option<Point>>]) -> Vec<Vec<f64>> {
        let columns: Vec<Option<usize>> = FACE
            .map(|keypoint| self.observations.keypoints.binary_search(&keypoint).ok())
            .collect();
        if columns.iter().all(Option::is_none) || self.shape.body.expressions.is_empty() {
            return Vec::new();
        }
        let basis = ExpressionBasis::new(self.shape.body);

        let sampled: Vec<FaceOffsets> = evenly_spaced(points.len(), FEATURE_FRAMES)
            .map(|frame| self.face_offsets(frame, &points[frame], &columns))
            .collect();
        let features = basis.neutral_offsets(&median_offsets(&sampled));
        for (offset, feature) in self.shape.vertex_offsets[FACE].iter_mut().zip(features) {
            *offset += feature;
        }
        self.rebuild_model();

        let fitted: Vec<Option<Vec<f64>>> = (0..points.len())
            .into_par_iter()
            .map(|frame| {
                basis.fit(
                    &self.face_offsets(frame, &points[frame], &columns),
                    FACE_DEVIATION,
                )
            })
            .collect();
        if self.rate.is_some() {
            interpolate_gaps(&fitted)
        } else {
            fitted.into_iter().map(Option::unwrap_or_default).collect()
        }
    }

    /// Returns the face's offsets in one `frame`. `columns` has each face keypoint's index among
    /// the `points`.
    fn face_offsets(
        &self,
        frame: usize,
        points: &[Option<Point>],
        columns: &[Option<usize>],
    ) -> FaceOffsets {
        let bones = self.solver.bones(&self.poses[frame]);
        let offset = |(site, &column): (&BodyPoint, &Option<usize>)| {
            let point = points[column?]?;
            Some(bones.unskin(&point, &site.influences) - site.rest)
        };
        self.solver.sites[FACE]
            .iter()
            .zip(columns)
            .map(offset)
            .collect()
    }
}

/// Returns each keypoint's median offset over some `frames`.
fn median_offsets(frames: &[FaceOffsets]) -> FaceOffsets {
    let median_offset = |keypoint: usize| {
        let offsets: Vec<Vector3<f64>> =
            frames.iter().filter_map(|frame| frame[keypoint]).collect();
        median_vector(&offsets)
    };
    (0..FACE.len()).map(median_offset).collect()
}

/// Gives the frames that have no expression weights a blend of their neighbours'.
fn interpolate_gaps(weights: &[Option<Vec<f64>>]) -> Vec<Vec<f64>> {
    let known: Vec<usize> = (0..weights.len())
        .filter(|&frame| weights[frame].is_some())
        .collect();
    let interpolate = |frame: usize| {
        let FrameBracket {
            before,
            after,
            fraction,
        } = bracketing_frames(&known, frame)?;
        let pairs = weights[before]
            .as_ref()?
            .iter()
            .zip(weights[after].as_ref()?);
        Some(
            pairs
                .map(|(from, to)| from + (to - from) * fraction)
                .collect(),
        )
    };
    (0..weights.len())
        .map(|frame| {
            weights[frame]
                .clone()
                .or_else(|| interpolate(frame))
                .unwrap_or_default()
        })
        .collect()
}
