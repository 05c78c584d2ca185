//! Fits a model's rest shape, joints and skinning weights to one actor (Chen et al. 2021, section
//! 5.1).

mod rest_shape;
mod weights;

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BoneWeight, Influences, PosedBones, strongest_influences};
use embercap_core::scene::{Point, Pose};
use embercap_solve::laplacian::{MeshInterpolator, StiffnessMatrix};
use embercap_solve::least_squares::minimise;

use self::weights::SkinWeightSolver;
use super::tracking::PointTracker;
use crate::solve::refinement::rest_shape::RestShapeProblem;

/// Any number of frames counts for at most this many, since errors repeat from frame to frame.
const MAX_EFFECTIVE_FRAMES: f64 = 25.0;

/// Metres over which a change of the rest shape fades where nothing is measured.
const SHAPE_FADE_DISTANCE: f64 = 0.5;

/// Metres over which a change of the weights fades where nothing is measured.
const WEIGHT_FADE_DISTANCE: f64 = 0.04;

/// Frames of measured points, each with the actor's pose.
pub struct PosedFrames<'a> {
    /// For each frame, the position of each of the model's points that was measured.
    pub frames: &'a [Vec<Option<Point>>],
    pub poses: Vec<Pose>,
}

impl PosedFrames<'_> {
    /// Returns the weight of one frame's residuals.
    fn frame_weight(&self) -> f64 {
        (MAX_EFFECTIVE_FRAMES / self.frames.len() as f64).min(1.0)
    }

    /// Returns a model's bones in each frame.
    fn posed_bones(&self, model: &ActorModel) -> Vec<PosedBones> {
        self.poses.iter().map(|pose| model.bones(pose)).collect()
    }

    /// Returns each measurement of a point, with the bones of its frame.
    fn observations<'a>(
        &'a self,
        frame_bones: &'a [PosedBones],
        point: usize,
    ) -> impl Iterator<Item = (&'a PosedBones, Point)> {
        frame_bones
            .iter()
            .zip(self.frames)
            .filter_map(move |(bones, frame)| Some((bones, frame[point]?)))
    }

    /// Returns whether any frame measures a vertex.
    fn is_observed(&self, vertex: usize) -> bool {
        self.frames
            .iter()
            .any(|frame| frame.get(vertex).is_some_and(Option::is_some))
    }

    /// Fits each frame's pose to a changed model.
    fn refit_poses(&mut self, model: &ActorModel) {
        let tracker = PointTracker::new(model);
        // The tracker takes sequences, and each of these frames stands alone.
        let sequences = self.poses.par_chunks(1).zip(self.frames.par_chunks(1));
        self.poses = sequences
            .flat_map_iter(|(poses, frames)| tracker.refine_poses(poses, frames, None))
            .collect();
    }
}

/// Fits a model to some frames, and updates their poses.
///
/// Each round solves in turn for the rest shape with the joints, for the skinning weights, and for
/// the poses.
pub fn refine_model(initial: &ActorModel, examples: &mut PosedFrames, rounds: usize) -> ActorModel {
    let weight_solver = SkinWeightSolver::new(initial);
    let mut model = initial.clone();
    for _ in 0..rounds {
        model = minimise(&RestShapeProblem { initial, examples }, model, 1).state;
        weight_solver.update(&mut model, examples);
        examples.refit_poses(&model);
    }

    // Vertices that were never measured change as their surroundings did.
    let is_observed: Vec<bool> = (0..initial.influences.len())
        .map(|vertex| examples.is_observed(vertex))
        .collect();
    interpolate_unobserved_positions(initial, &mut model, &is_observed);
    interpolate_unobserved_weights(initial, &mut model, &is_observed);
    model
}

/// Returns the skinning weight of one bone, which is zero if it is not among the influences.
fn bone_weight(bone: usize, influences: &Influences) -> f64 {
    influences
        .iter()
        .filter(|influence| influence.bone == bone)
        .map(|influence| influence.weight)
        .sum()
}

/// Returns an interpolator that spreads values from the observed vertices, and fades them over
/// `fade_distance` metres.
fn interpolator_from_observed(
    model: &ActorModel,
    is_observed: &[bool],
    fade_distance: f64,
) -> MeshInterpolator {
    MeshInterpolator::new(
        &StiffnessMatrix::membrane(&model.mesh, fade_distance),
        |vertex| is_observed[vertex],
    )
}

/// Spreads the change in rest position from the observed vertices to the others.
fn interpolate_unobserved_positions(
    initial: &ActorModel,
    model: &mut ActorModel,
    is_observed: &[bool],
) {
    let initial_positions = &initial.mesh.vertices;
    let mut displacements: Vec<Vector3<f64>> = model
        .mesh
        .vertices
        .iter()
        .zip(initial_positions)
        .map(|(after, before)| after - before)
        .collect();
    interpolator_from_observed(initial, is_observed, SHAPE_FADE_DISTANCE).fill(&mut displacements);
    model.mesh.vertices = initial_positions
        .iter()
        .zip(displacements)
        .map(|(position, displacement)| position + displacement)
        .collect();
}

/// Spreads the change in skinning weights from the observed vertices to the others.
fn interpolate_unobserved_weights(
    initial: &ActorModel,
    model: &mut ActorModel,
    is_observed: &[bool],
) {
    let interpolator = interpolator_from_observed(initial, is_observed, WEIGHT_FADE_DISTANCE);
    let mut changes_of_bone = Vec::new();
    for bone in 0..model.skeleton.joints.len() {
        let pairs = model.influences.iter().zip(&initial.influences);
        let mut changes: Vec<f64> = pairs
            .map(|(after, before)| bone_weight(bone, after) - bone_weight(bone, before))
            .collect();
        interpolator.fill(&mut changes);
        changes_of_bone.push(changes);
    }

    for vertex in (0..is_observed.len()).filter(|&vertex| !is_observed[vertex]) {
        let changes = BoneWeight::enumerate(changes_of_bone.iter().map(|changes| changes[vertex]));
        model.influences[vertex] = strongest_influences(changes.chain(initial.influences[vertex]));
    }
}
