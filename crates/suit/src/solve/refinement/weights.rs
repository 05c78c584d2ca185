//! Solves for each point's skinning weights, given the poses. The weights are not negative, and sum
//! to one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BoneWeight, Influences, PosedBones, strongest_influences};
use embercap_core::scene::Mesh;

use super::{PosedFrames, bone_weight};
use crate::solve::tracking::SKINNING_ERROR;

/// The number of nearest bones that a point may follow.
const CANDIDATE_COUNT: usize = 7;

/// The number of bones that a point follows in the end, which is all that [`Influences`] holds.
const MAX_INFLUENCES: usize = 4;

/// The weight above which a vertex belongs to a bone's region.
const MIN_REGION_WEIGHT: f64 = 0.05;

/// The cost of a whole weight one metre from the bone's region (Chen et al. 2021, eq. 5).
const GEODESIC_COST: f64 = 100.0;

/// The cost of a whole weight's difference from what the neighbours suggest. It keeps a few poses
/// from being overfitted.
const SMOOTHNESS_COST: f64 = 15.0;

/// The fraction of its neighbours' change from the initial weights that a point is expected to
/// follow.
const NEIGHBOUR_FRACTION: f64 = 0.9;

/// The number of sweeps over all pairs of bones in one minimisation.
const DESCENT_SWEEPS: usize = 40;

/// The weight of each of a point's candidate bones.
type Weights = SVector<f64, CANDIDATE_COUNT>;

/// A bone that a point may follow.
#[derive(Clone, Copy)]
struct CandidateBone {
    bone: usize,
    /// Metres over the mesh from the point to the bone's region.
    distance: f64,
}

/// The cost `wᵀ A w − 2 bᵀ w` of a point's weights `w`.
struct QuadraticCost {
    /// The matrix `A`.
    hessian: SMatrix<f64, CANDIDATE_COUNT, CANDIDATE_COUNT>,
    /// The vector `b`.
    linear: Weights,
}

impl QuadraticCost {
    /// Lowers the cost by moving weight between pairs of the `active` candidates, none of which
    /// becomes negative.
    fn descend(&self, weights: &mut Weights, active: &[usize]) {
        let Self { hessian, linear } = self;
        for _ in 0..DESCENT_SWEEPS {
            for (index, &to) in active.iter().enumerate() {
                for &from in &active[..index] {
                    let gradient = (hessian.column(to) - hessian.column(from)).dot(weights)
                        - (linear[to] - linear[from]);
                    let curvature =
                        hessian[(to, to)] + hessian[(from, from)] - 2.0 * hessian[(to, from)];
                    let transfer = (-gradient / curvature).max(-weights[to]).min(weights[from]);
                    weights[to] += transfer;
                    weights[from] -= transfer;
                }
            }
        }
    }

    /// Minimises the cost over all candidates, and then again over the strongest few, which it
    /// returns.
    fn minimise_sparsely(&self, weights: &mut Weights) -> Vec<usize> {
        let mut active: Vec<usize> = (0..CANDIDATE_COUNT).collect();
        self.descend(weights, &active);

        active.sort_by(|&left, &right| weights[right].total_cmp(&weights[left]));
        for dropped in active.split_off(MAX_INFLUENCES) {
            weights[active[0]] += weights[dropped];
            weights[dropped] = 0.0;
        }
        self.descend(weights, &active);
        active
    }
}

/// The normal equations of one point's measurements, over its weights and the shift of its rest
/// position.
struct PointEquations {
    weight_cost: QuadraticCost,
    rest_hessian: Matrix3<f64>,
    rest_linear: Vector3<f64>,
    /// The block of the Hessian between the rest position and the weights.
    coupling: SMatrix<f64, 3, CANDIDATE_COUNT>,
}

impl PointEquations {
    /// Linearises the measurements of a point at the weights in `influences`.
    fn new(
        model: &ActorModel,
        examples: &PosedFrames,
        frame_bones: &[PosedBones],
        point: usize,
        influences: &[BoneWeight],
    ) -> Self {
        let precision = SKINNING_ERROR.deviation.powi(-2);
        let mut equations = Self {
            weight_cost: QuadraticCost {
                hessian: SMatrix::zeros(),
                linear: Weights::zeros(),
            },
            rest_hessian: Matrix3::zeros(),
            rest_linear: Vector3::zeros(),
            coupling: SMatrix::zeros(),
        };

        let mut contributions = Vec::new();
        for (bones, measured) in examples.observations(frame_bones, point) {
            let residual = measured
                - bones.skin_with_derivatives(
                    &model.mesh.vertices[point],
                    influences,
                    &mut contributions,
                );
            let by_weights = SMatrix::<f64, 3, CANDIDATE_COUNT>::from_fn(|axis, candidate| {
                contributions[candidate].by_weight[axis]
            });
            let by_rest: Matrix3<f64> = contributions
                .iter()
                .map(|contribution| contribution.by_position * bones.rotations[contribution.bone])
                .sum();
            let (_, robust_weight) = SKINNING_ERROR
                .loss
                .evaluate(residual.norm_squared() * precision);
            let residual_weight = robust_weight * precision * examples.frame_weight();

            equations.weight_cost.hessian += by_weights.tr_mul(&by_weights) * residual_weight;
            equations.weight_cost.linear += by_weights.tr_mul(&residual) * residual_weight;
            equations.rest_hessian += by_rest.tr_mul(&by_rest) * residual_weight;
            equations.rest_linear += by_rest.tr_mul(&residual) * residual_weight;
            equations.coupling += by_rest.tr_mul(&by_weights) * residual_weight;
        }
        equations
    }
}

/// A point's new weights, with the shift of its rest position that goes with them.
struct PointUpdate {
    influences: Influences,
    shift: Vector3<f64>,
}

/// Fits the skinning weights of a model's measured points.
pub struct SkinWeightSolver<'a> {
    initial: &'a ActorModel,
    neighbours: Vec<Vec<usize>>,
    /// The bones that each point may follow.
    candidates: Vec<[CandidateBone; CANDIDATE_COUNT]>,
}

impl<'a> SkinWeightSolver<'a> {
    /// Chooses each point's candidate bones from the `initial` weights.
    pub fn new(initial: &'a ActorModel) -> Self {
        let neighbours = initial.mesh.neighbours();
        let distances_to_region = |bone| {
            let is_in_region =
                |vertex: usize| bone_weight(bone, &initial.influences[vertex]) > MIN_REGION_WEIGHT;
            geodesic_distances(&initial.mesh, &neighbours, is_in_region)
        };
        let region_distances: Vec<Vec<f64>> = (0..initial.skeleton.joints.len())
            .map(distances_to_region)
            .collect();

        let candidates = (0..initial.point_labels.len())
            .map(|point| nearest_bones(&region_distances, point, &initial.influences[point]))
            .collect();
        Self {
            initial,
            neighbours,
            candidates,
        }
    }

    /// Updates the weights of every measured point. Its rest position moves too, as it must when
    /// the weights do.
    pub fn update(&self, model: &mut ActorModel, examples: &PosedFrames) {
        let frame_bones = examples.posed_bones(model);
        let updates: Vec<Option<PointUpdate>> = (0..model.point_labels.len())
            .into_par_iter()
            .map(|point| self.solve_point(model, examples, &frame_bones, point))
            .collect();

        for (point, update) in updates.into_iter().enumerate() {
            if let Some(PointUpdate { influences, shift }) = update {
                model.influences[point] = influences;
                model.mesh.vertices[point] += shift;
            }
        }
    }

    /// Solves for one point. Returns `None` if its measurements do not determine its rest position.
    fn solve_point(
        &self,
        model: &ActorModel,
        examples: &PosedFrames,
        frame_bones: &[PosedBones],
        point: usize,
    ) -> Option<PointUpdate> {
        let candidates = &self.candidates[point];
        let mut weights = self.candidate_weights(point, &model.influences[point]);
        let influences: Vec<BoneWeight> = candidates
            .iter()
            .zip(&weights)
            .map(|(candidate, &weight)| BoneWeight::new(candidate.bone, weight))
            .collect();
        let PointEquations {
            weight_cost: mut cost,
            rest_hessian,
            rest_linear,
            coupling,
        } = PointEquations::new(model, examples, frame_bones, point, &influences);

        // The Schur complement eliminates the rest position.
        let rest_inverse = rest_hessian.try_inverse()?;
        cost.hessian -= coupling.tr_mul(&(rest_inverse * coupling));
        cost.linear -= coupling.tr_mul(&(rest_inverse * rest_linear));

        let prior_costs: Weights = candidates
            .map(|candidate| SMOOTHNESS_COST + GEODESIC_COST * candidate.distance)
            .into();
        cost.hessian += SMatrix::from_diagonal(&prior_costs);
        cost.linear += self.expected_weights(model, point) * SMOOTHNESS_COST;

        let active = cost.minimise_sparsely(&mut weights);
        Some(PointUpdate {
            influences: strongest_influences(
                active
                    .iter()
                    .map(|&index| BoneWeight::new(candidates[index].bone, weights[index])),
            ),
            shift: rest_inverse * (rest_linear - coupling * weights),
        })
    }

    /// Returns the weights that some influences give to a point's candidate bones.
    fn candidate_weights(&self, point: usize, influences: &Influences) -> Weights {
        self.candidates[point]
            .map(|candidate| bone_weight(candidate.bone, influences))
            .into()
    }

    /// Returns a point's initial weights, plus most of the mean change of its measured neighbours'
    /// weights.
    fn expected_weights(&self, model: &ActorModel, point: usize) -> Weights {
        let weights_at = |model: &ActorModel, vertex: usize| {
            self.candidate_weights(point, &model.influences[vertex])
        };
        let neighbours = self.neighbours[point]
            .iter()
            .filter(|&&vertex| vertex < model.point_labels.len());
        let neighbour_count = neighbours.clone().count().max(1);
        let total_change: Weights = neighbours
            .map(|&vertex| weights_at(model, vertex) - weights_at(self.initial, vertex))
            .sum();
        weights_at(self.initial, point) + total_change * NEIGHBOUR_FRACTION / neighbour_count as f64
    }
}

/// Returns the bones whose regions are nearest to a point. Among those at the point, the strongest
/// come first.
fn nearest_bones(
    region_distances: &[Vec<f64>],
    point: usize,
    influences: &Influences,
) -> [CandidateBone; CANDIDATE_COUNT] {
    let mut bones: Vec<CandidateBone> = region_distances
        .iter()
        .enumerate()
        .map(|(bone, distances)| CandidateBone {
            bone,
            distance: distances[point],
        })
        .collect();
    let rank =
        |candidate: &CandidateBone| candidate.distance - bone_weight(candidate.bone, influences);
    bones.sort_by(|left, right| rank(left).total_cmp(&rank(right)));
    std::array::from_fn(|index| bones[index])
}

/// Returns each vertex's distance in metres along the edges of a mesh from the nearest source, by
/// Dijkstra's method.
fn geodesic_distances(
    mesh: &Mesh,
    neighbours: &[Vec<usize>],
    is_source: impl Fn(usize) -> bool,
) -> Vec<f64> {
    /// The distance of a vertex that no source leads to, which is more than any on a body.
    const MAX_DISTANCE: f64 = 10.0;

    // Floats that are not negative have the order of their bits.
    let queue_entry = |distance: f64, vertex: usize| Reverse((distance.to_bits(), vertex));
    let sources = (0..neighbours.len()).filter(|&vertex| is_source(vertex));
    let mut queue: BinaryHeap<_> = sources.map(|vertex| queue_entry(0.0, vertex)).collect();

    let mut distances = vec![MAX_DISTANCE; neighbours.len()];
    while let Some(Reverse((bits, vertex))) = queue.pop() {
        let distance = f64::from_bits(bits);
        if distance < distances[vertex] {
            distances[vertex] = distance;
            for &neighbour in &neighbours[vertex] {
                let edge_length = (mesh.vertices[neighbour] - mesh.vertices[vertex]).norm();
                queue.push(queue_entry(distance + edge_length, neighbour));
            }
        }
    }
    distances
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn descent_finds_the_nearest_weights_that_are_not_negative_and_sum_to_one() {
        let cost = QuadraticCost {
            hessian: SMatrix::identity(),
            linear: [0.9, 0.5, -0.3, 0.0, 0.1, 0.0, 0.0].into(),
        };
        let mut weights = Weights::ith(6, 1.0);

        cost.descend(&mut weights, &[0, 1, 2, 3, 4, 5, 6]);

        assert!((weights - Weights::from([0.7, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0])).norm() < 1e-6);
    }
}
