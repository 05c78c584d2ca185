//! A fitted person in the form that a take stores.

use nalgebra::Vector3;

use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::keypoints::{KEYPOINT_COUNT, labels};
use embercap_core::scene::{Mesh, Point, Pose};
use embercap_solve::pose_interpolation::{FrameBracket, bracketing_frames};

use crate::solve::PersonFit;

/// A point that lies this many metres from its position on the body is an outlier.
const OUTLIER_DISTANCE: f64 = 0.15;

/// A person's model, poses and measured points. The points are the keypoints that were ever
/// detected.
pub struct CapturedPerson {
    pub model: ActorModel,
    /// By frame, then by point.
    pub points: Vec<Vec<Option<Point>>>,
    poses: Vec<Pose>,
    expressions: Vec<Vec<f64>>,
    /// By frame, then by point: from the point on the body at rest to where it is measured, with
    /// the pose undone. `None` for a gap or an outlier.
    offsets: Vec<Vec<Option<Vector3<f64>>>>,
    /// For each point, the frames that have an offset.
    measured_frames: Vec<Vec<usize>>,
    /// Whether the frames follow each other in time.
    is_continuous: bool,
}

impl CapturedPerson {
    /// Finishes a `fit` with its expressions and its fingers.
    pub fn new(fit: &mut PersonFit) -> Self {
        let points = fit.smoothed_keypoints();
        let expressions = fit.fit_expressions(&points);
        let poses = fit.poses_with_fingers();
        let keypoints = &fit.observations.keypoints;
        let model = keep_keypoints(&fit.model, keypoints);

        let offsets: Vec<_> = poses
            .iter()
            .zip(&points)
            .map(|(pose, points)| rest_offsets(&model, pose, points))
            .collect();
        let measured_frames = (0..keypoints.len())
            .map(|point| {
                (0..poses.len())
                    .filter(|&frame| offsets[frame][point].is_some())
                    .collect()
            })
            .collect();
        Self {
            model,
            points,
            poses,
            expressions,
            offsets,
            measured_frames,
            is_continuous: fit.rate.is_some(),
        }
    }

    /// Returns a frame's pose, with the offsets of the points but not those of the surface.
    pub fn body_frame(&self, frame: usize) -> BodyFrame {
        let mut detail = Vec::new();
        let mut sources = Vec::new();
        for (point, (offset, measured)) in self.offsets[frame]
            .iter()
            .zip(&self.points[frame])
            .enumerate()
        {
            detail.push(
                offset
                    .or_else(|| self.interpolate_offset(frame, point))
                    .unwrap_or_default(),
            );
            sources.push(match (offset, measured) {
                (Some(_), _) => PointSource::Measured,
                (None, Some(_)) => PointSource::Outlier,
                (None, None) => PointSource::Filled,
            });
        }
        BodyFrame {
            pose: self.poses[frame].clone(),
            detail,
            sources,
        }
    }

    /// Returns a point's offset in a gap, through which it changes evenly.
    fn interpolate_offset(&self, frame: usize, point: usize) -> Option<Vector3<f64>> {
        if !self.is_continuous {
            return None;
        }
        let FrameBracket {
            before,
            after,
            fraction,
        } = bracketing_frames(&self.measured_frames[point], frame)?;
        Some(self.offsets[before][point]?.lerp(&self.offsets[after][point]?, fraction))
    }

    /// Whether any frame has an expression.
    pub fn has_face(&self) -> bool {
        self.expressions.iter().any(|amounts| !amounts.is_empty())
    }

    /// Returns the amount of each of the body's expressions in a frame, or nothing without a face.
    pub fn expression(&self, frame: usize) -> &[f64] {
        self.expressions.get(frame).map_or(&[], Vec::as_slice)
    }
}

/// Returns a model whose first vertices are only the given `keypoints`, in place of all.
fn keep_keypoints(model: &ActorModel, keypoints: &[usize]) -> ActorModel {
    let kept_vertices = || {
        keypoints
            .iter()
            .copied()
            .chain(KEYPOINT_COUNT..model.mesh.vertices.len())
    };
    let renumber = |vertex: usize| vertex - KEYPOINT_COUNT + keypoints.len();
    ActorModel {
        mesh: Mesh {
            vertices: kept_vertices()
                .map(|vertex| model.mesh.vertices[vertex])
                .collect(),
            triangles: model
                .mesh
                .triangles
                .iter()
                .map(|triangle| triangle.map(renumber))
                .collect(),
        },
        influences: kept_vertices()
            .map(|vertex| model.influences[vertex])
            .collect(),
        point_labels: labels(keypoints),
        skeleton: model.skeleton.clone(),
        skinning: model.skinning,
        colours: Vec::new(),
    }
}

/// Returns the offset of each measured point from the body at rest, unless it is an outlier.
fn rest_offsets(
    model: &ActorModel,
    pose: &Pose,
    points: &[Option<Point>],
) -> Vec<Option<Vector3<f64>>> {
    let bones = model.bones(pose);
    let offset_of = |point: usize| {
        let offset =
            bones.unskin(&points[point]?, &model.influences[point]) - model.mesh.vertices[point];
        (offset.norm() < OUTLIER_DISTANCE).then_some(offset)
    };
    (0..points.len()).map(offset_of).collect()
}
