//! Completes an actor's surface from some of its points: unpose, interpolate, and leave the
//! skinning forward to the model (Chen et al. 2021, section 5.2).

use std::ops::Range;

use nalgebra::Vector3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::body::{ActorModel, BodyFrame, PointSource};
use embercap_core::scene::{Mesh, Point, Pose};
use embercap_core::statistics::median_vector;
use embercap_solve::laplacian::{MeshInterpolator, Stiffness, StiffnessMatrix};
use embercap_solve::windows::solve_in_windows;

use super::inpainting::inpaint;

/// The metres over which a displacement fades, far from any measurement.
const DECAY_LENGTH: f64 = 0.15;
/// The frames a second at which the temporal weight is stated.
const REFERENCE_RATE: f64 = 30.0;
/// Beyond this weight the preconditioner runs out of digits.
const MAX_TEMPORAL_WEIGHT: f64 = 1e7;
/// The metres by which a trusted point's displacement may differ from its neighbours'.
const TRUSTED_TOLERANCE: f64 = 0.045;
/// The same for any other point.
const UNTRUSTED_TOLERANCE: f64 = 0.025;
/// The metres from the skinned model beyond which a point is not on the body.
const MAX_DISPLACEMENT: f64 = 0.15;

/// What hole filling keeps smooth.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FillSettings {
    /// The weight of the cotangent Laplacian; 0 fills each point from its trajectory alone.
    pub spatial_weight: f64,
    /// The metres over which gradients carry on into a hole; 0 leaves a plain membrane.
    pub bending_length: f64,
    /// The weight of accelerations at 30 frames a second; 0 leaves only space.
    pub temporal_weight: f64,
}

impl Default for FillSettings {
    fn default() -> Self {
        Self {
            spatial_weight: 1.0,
            bending_length: 0.1,
            temporal_weight: 300.0,
        }
    }
}

/// One frame's measurements of the actor's points.
pub struct MeasuredPoints {
    pub points: Vec<Option<Point>>,
    /// The points that also pass the capture method's checks.
    pub trusted: Vec<Option<Point>>,
}

/// Fills the holes in one actor's measured points.
pub struct HoleFiller<'a> {
    model: &'a ActorModel,
    temporal_weight: f64,
    /// The stiffness of the part of the mesh about the points.
    stiffness: StiffnessMatrix,
    /// Makes the rest of the mesh follow that part, frame by frame.
    rest_of_mesh: MeshInterpolator,
    /// For each point, the points within two edges of it.
    two_rings: Vec<Vec<usize>>,
}

/// Returns the neighbours of a point's neighbours that are points too: those among the first
/// `point_count` vertices.
fn two_ring(neighbours: &[Vec<usize>], point: usize, point_count: usize) -> Vec<usize> {
    let mut ring: Vec<usize> = neighbours[point]
        .iter()
        .flat_map(|&next| &neighbours[next])
        .copied()
        .collect();
    ring.retain(|&vertex| vertex < point_count && vertex != point);
    ring.sort_unstable();
    ring.dedup();
    ring
}

impl<'a> HoleFiller<'a> {
    /// Prepares to fill frames at a `rate` per second, which is `None` if they are unrelated.
    pub fn new(model: &'a ActorModel, settings: &FillSettings, rate: Option<f64>) -> Self {
        let point_count = model.point_labels.len();
        let neighbours = model.mesh.neighbours();
        let is_near_point: Vec<bool> = (0..neighbours.len())
            .map(|vertex| {
                vertex < point_count
                    || neighbours[vertex]
                        .iter()
                        .any(|&neighbour| neighbour < point_count)
            })
            .collect();
        let triangles = model
            .mesh
            .triangles
            .iter()
            .filter(|corners| corners.iter().all(|&vertex| is_near_point[vertex]));
        let near_points = Mesh {
            vertices: model.mesh.vertices.clone(),
            triangles: triangles.copied().collect(),
        };

        let bending_length = settings.bending_length * settings.spatial_weight.sqrt();
        let temporal_weight = rate.map_or(0.0, |rate| {
            settings.temporal_weight * (rate / REFERENCE_RATE).powi(4)
        });
        let whole_stiffness = StiffnessMatrix::membrane(&model.mesh, DECAY_LENGTH);
        Self {
            model,
            temporal_weight: temporal_weight.min(MAX_TEMPORAL_WEIGHT),
            stiffness: StiffnessMatrix::new(
                &near_points,
                Stiffness {
                    stretch_weight: settings.spatial_weight,
                    bending_length,
                    decay_length: DECAY_LENGTH,
                },
            ),
            rest_of_mesh: MeshInterpolator::new(&whole_stiffness, |vertex| is_near_point[vertex]),
            two_rings: (0..point_count)
                .map(|point| two_ring(&neighbours, point, point_count))
                .collect(),
        }
    }

    /// Returns each point's displacement in the rest pose, or `None` if it is missing or an
    /// outlier.
    fn unpose(&self, pose: &Pose, measured: &MeasuredPoints) -> Vec<Option<Vector3<f64>>> {
        let bones = self.model.bones(pose);
        let displacement_of = |(point, position): (usize, &Option<Point>)| {
            let unposed = bones.unskin(position.as_ref()?, &self.model.influences[point]);
            let displacement = unposed - self.model.mesh.vertices[point];
            (displacement.norm() < MAX_DISPLACEMENT).then_some(displacement)
        };
        let displacements: Vec<_> = measured
            .points
            .iter()
            .enumerate()
            .map(displacement_of)
            .collect();

        let is_trusted = |point: usize| measured.trusted[point].is_some();
        let is_inlier = |point: usize, displacement: &Vector3<f64>| {
            let tolerance = if is_trusted(point) {
                TRUSTED_TOLERANCE
            } else {
                UNTRUSTED_TOLERANCE
            };
            if displacement.norm() < 0.5 * tolerance {
                return true;
            }
            let trusted_neighbours = self.two_rings[point]
                .iter()
                .filter(|&&neighbour| is_trusted(neighbour));
            let nearby: Vec<_> = trusted_neighbours
                .filter_map(|&neighbour| displacements[neighbour])
                .collect();
            (displacement - median_vector(&nearby).unwrap_or_default()).norm() < tolerance
        };
        displacements
            .iter()
            .enumerate()
            .map(|(point, displacement)| {
                displacement.filter(|displacement| is_inlier(point, displacement))
            })
            .collect()
    }

    /// Fills a take in windows, and gives `emit` each frame in order. `read` returns the
    /// measurements of some frames.
    pub fn fill_take(
        &self,
        poses: &[Pose],
        mut read: impl FnMut(Range<usize>) -> Result<Vec<MeasuredPoints>>,
        emit: impl FnMut(BodyFrame) -> Result<()>,
    ) -> Result<()> {
        let fill_window =
            |window: Range<usize>| Ok(self.fill(&poses[window.clone()], &read(window)?));
        let blend = |earlier: &BodyFrame, later: &BodyFrame, fraction: f64| {
            let detail = earlier
                .detail
                .iter()
                .zip(&later.detail)
                .map(|(from, to)| from.lerp(to, fraction));
            BodyFrame {
                detail: detail.collect(),
                pose: later.pose.clone(),
                sources: later.sources.clone(),
            }
        };
        solve_in_windows(poses.len(), fill_window, blend, emit)
    }

    /// Fills all the `frames` at once.
    pub fn fill(&self, poses: &[Pose], frames: &[MeasuredPoints]) -> Vec<BodyFrame> {
        let known: Vec<_> = poses
            .par_iter()
            .zip(frames)
            .map(|(pose, frame)| self.unpose(pose, frame))
            .collect();
        let filled = inpaint(&self.stiffness, self.temporal_weight, &known);

        let source_of = |(point, displacement): (&Option<Point>, &Option<Vector3<f64>>)| match (
            point,
            displacement,
        ) {
            (_, Some(_)) => PointSource::Measured,
            (Some(_), None) => PointSource::Outlier,
            (None, None) => PointSource::Filled,
        };
        let complete_frame = |(frame, mut detail): (usize, Vec<Vector3<f64>>)| {
            self.rest_of_mesh.fill(&mut detail);
            let sources = frames[frame]
                .points
                .iter()
                .zip(&known[frame])
                .map(source_of)
                .collect();
            BodyFrame {
                pose: poses[frame].clone(),
                detail,
                sources,
            }
        };
        filled
            .into_par_iter()
            .enumerate()
            .map(complete_frame)
            .collect()
    }
}
