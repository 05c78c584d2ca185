//! Each point's skinning weights for given poses: not negative, and summing to one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};
use rayon::prelude::*;

use super::{Examples, weight_of};
use crate::body::{ActorModel, Bones, Influences, strongest};
use crate::scene::Mesh;
use crate::solve::tracking::SKINNING_ERROR;

/// The nearest bones that a point may follow.
const CANDIDATES: usize = 7;
/// A vertex with more than this weight belongs to a bone's region.
const REGION_FROM: f64 = 0.05;
/// The cost of a whole weight one metre from the bone's region (Chen et al. 2021, eq. 5).
const GEODESIC_COST: f64 = 100.0;
/// The cost of a whole weight's difference from what the neighbours suggest. Without it, a few
/// poses are learnt by heart.
const ROUGHNESS_COST: f64 = 15.0;
/// The share of its neighbours' change from the initial weights that a point is expected to follow.
const CONFORMITY: f64 = 0.9;

type Weights = SVector<f64, CANDIDATES>;
type Curvature = SMatrix<f64, CANDIDATES, CANDIDATES>;

pub struct Weigher<'a> {
    initial: &'a ActorModel,
    neighbours: Vec<Vec<usize>>,
    /// For each point: bones, with the metres over the mesh to their regions.
    candidates: Vec<[(usize, f64); CANDIDATES]>,
}

/// Metres along the sides of a mesh from the nearest source, by Dijkstra's method.
fn distances(mesh: &Mesh, neighbours: &[Vec<usize>], is_source: impl Fn(usize) -> bool) -> Vec<f64> {
    const UNREACHED: f64 = 10.0;
    let mut distances = vec![UNREACHED; neighbours.len()];
    // Floats that are not negative have the order of their bits.
    let mut queue: BinaryHeap<_> =
        (0..neighbours.len()).filter(|&vertex| is_source(vertex)).map(|vertex| Reverse((0, vertex))).collect();
    while let Some(Reverse((bits, vertex))) = queue.pop() {
        if f64::from_bits(bits) < distances[vertex] {
            distances[vertex] = f64::from_bits(bits);
            let onward =
                |&next: &usize| (distances[vertex] + (mesh.vertices[next] - mesh.vertices[vertex]).norm()).to_bits();
            queue.extend(neighbours[vertex].iter().map(|next| Reverse((onward(next), *next))));
        }
    }
    distances
}

/// Lowers `wᵀ A w − 2 bᵀ w` by moving weight between pairs of the `open` bones.
fn descend(curvature: &Curvature, pull: &Weights, weights: &mut Weights, open: &[usize]) {
    for _ in 0..40 {
        for (&to, &from) in
            open.iter().enumerate().flat_map(|(place, to)| open[..place].iter().map(move |from| (to, from)))
        {
            let slope = (curvature.column(to) - curvature.column(from)).dot(weights) - (pull[to] - pull[from]);
            let bend = curvature[(to, to)] + curvature[(from, from)] - 2.0 * curvature[(to, from)];
            let moved = (-slope / bend).max(-weights[to]).min(weights[from]);
            (weights[to], weights[from]) = (weights[to] + moved, weights[from] - moved);
        }
    }
}

impl<'a> Weigher<'a> {
    pub fn new(initial: &'a ActorModel) -> Self {
        let neighbours = initial.mesh.neighbours();
        let of_bone = |bone| {
            distances(&initial.mesh, &neighbours, |vertex| weight_of(bone, &initial.influences[vertex]) > REGION_FROM)
        };
        let distances: Vec<Vec<f64>> = (0..initial.skeleton.joints.len()).map(of_bone).collect();
        let nearest = |point: usize| {
            let mut bones: Vec<(usize, f64)> = distances.iter().map(|distances| distances[point]).enumerate().collect();
            let rank = |&(bone, distance): &(usize, f64)| distance - weight_of(bone, &initial.influences[point]);
            bones.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
            std::array::from_fn(|place| bones[place])
        };
        Self { candidates: (0..initial.points.len()).map(nearest).collect(), initial, neighbours }
    }

    /// The rest places move too, as they must when the weights do.
    pub fn reweigh(&self, model: &mut ActorModel, examples: &Examples) {
        let bones: Vec<Bones> = examples.poses.iter().map(|pose| model.bones(pose)).collect();
        let points = (0..model.points.len()).into_par_iter();
        let changes: Vec<_> = points.map(|point| self.weigh(model, examples, &bones, point)).collect();
        for (point, (influences, shift)) in
            changes.into_iter().enumerate().filter_map(|(point, change)| Some((point, change?)))
        {
            model.influences[point] = influences;
            model.mesh.vertices[point] += shift;
        }
    }

    fn weigh(
        &self,
        model: &ActorModel,
        examples: &Examples,
        bones: &[Bones],
        point: usize,
    ) -> Option<(Influences, Vector3<f64>)> {
        let candidates = &self.candidates[point];
        let of = |model: &ActorModel, vertex: usize| {
            Weights::from(candidates.map(|(bone, _)| weight_of(bone, &model.influences[vertex])))
        };
        let mut weights = of(model, point);
        let influences: Vec<(usize, f64)> =
            candidates.iter().zip(&weights).map(|(bone, weight)| (bone.0, *weight)).collect();
        // The normal equations of the weights, of the rest place, and between them.
        let (mut curvature, mut pull) = (Curvature::zeros(), Weights::zeros());
        let (mut firmness, mut push, mut coupling) =
            (Matrix3::zeros(), Vector3::zeros(), SMatrix::<f64, 3, CANDIDATES>::zeros());
        let mut shares = Vec::new();
        for (bones, measured) in examples.sightings(bones, point) {
            let miss = measured - bones.differentiate(&model.mesh.vertices[point], &influences, &mut shares);
            let by_weights = SMatrix::<f64, 3, CANDIDATES>::from_fn(|axis, bone| shares[bone].by_weight[axis]);
            let by_rest: Matrix3<f64> = shares.iter().map(|share| share.by_place * bones.axes[share.bone]).sum();
            let precision = SKINNING_ERROR.deviation.powi(-2);
            let trust = SKINNING_ERROR.loss.of(miss.norm_squared() * precision).1 * precision * examples.weight();
            curvature += by_weights.tr_mul(&by_weights) * trust;
            pull += by_weights.tr_mul(&miss) * trust;
            firmness += by_rest.tr_mul(&by_rest) * trust;
            push += by_rest.tr_mul(&miss) * trust;
            coupling += by_rest.tr_mul(&by_weights) * trust;
        }
        let compliance = firmness.try_inverse()?;
        curvature -= coupling.tr_mul(&(compliance * coupling));
        pull -= coupling.tr_mul(&(compliance * push));

        let ring = self.neighbours[point].iter().filter(|&&vertex| vertex < model.points.len());
        let change: Weights = ring.clone().map(|&vertex| of(model, vertex) - of(self.initial, vertex)).sum();
        pull += (of(self.initial, point) + change * CONFORMITY / ring.count().max(1) as f64) * ROUGHNESS_COST;
        curvature +=
            Curvature::from_diagonal(&candidates.map(|(_, distance)| ROUGHNESS_COST + GEODESIC_COST * distance).into());

        let mut open: Vec<usize> = (0..CANDIDATES).collect();
        descend(&curvature, &pull, &mut weights, &open);
        open.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
        for dropped in open.split_off(4) {
            weights[open[0]] += std::mem::take(&mut weights[dropped]);
        }
        descend(&curvature, &pull, &mut weights, &open);
        Some((
            strongest(open.iter().map(|&bone| (candidates[bone].0, weights[bone]))),
            compliance * (push - coupling * weights),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn descent_finds_the_nearest_weights_that_are_not_negative_and_sum_to_one() {
        let mut weights = Weights::ith(6, 1.0);
        descend(
            &Curvature::identity(),
            &[0.9, 0.5, -0.3, 0.0, 0.1, 0.0, 0.0].into(),
            &mut weights,
            &[0, 1, 2, 3, 4, 5, 6],
        );
        assert!((weights - Weights::from([0.7, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0])).norm() < 1e-6);
    }
}
