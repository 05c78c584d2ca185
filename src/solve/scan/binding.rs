//! Skinning weights for a dressed surface, from the body within it.

use rayon::prelude::*;

use crate::body::{ActorModel, Bones, Influences, strongest};
use crate::scene::Oriented;
use crate::solve::edges::neighbour_means;

/// Those of the body with rigid hands.
const BONES: usize = 22;
/// Metres off the body between which cloth goes from following the skin to following the cloth about it.
const LOOSENING: [f64; 2] = [0.02, 0.05];
/// Of what the legs would carry of hanging cloth, the share that the hips take.
const HANGING: f32 = 0.5;
const SMOOTHINGS: usize = 40;

/// For each vertex of the surface.
pub struct Binding {
    pub influences: Vec<Influences>,
    /// That of the skin beneath it.
    pub bones: Vec<usize>,
    /// Metres to that skin.
    pub gaps: Vec<f64>,
}

/// The nearest point of the `skin` that faces alike and lies beneath, so that a skirt does not cling to a hand.
fn beneath(skin: &[(usize, Oriented)], point: &Oriented) -> (usize, f64) {
    let cost = |own: &Oriented| {
        let away = point.place - own.place;
        away.norm() + 0.02 * (1.0 - own.normal.dot(&point.normal)) + 3.0 * (-away.dot(&point.normal) - 0.015).max(0.0)
    };
    let best = skin.iter().fold((f64::MAX, &skin[0]), |best, own| {
        let is_near = (own.1.place - point.place).norm_squared() < best.0 * best.0;
        if is_near && cost(&own.1) < best.0 { (cost(&own.1), own) } else { best }
    });
    let (vertex, Oriented { place, normal }) = best.1;
    // The skin's vertices lie a centimetre or two apart, which is no gap.
    (*vertex, (point.place - place).dot(normal).max((point.place - place).norm() - 0.02))
}

impl Binding {
    /// The `body` stands in the `surface` with these `bones`.
    pub fn new(body: &ActorModel, bones: &Bones, surface: &[Oriented], edges: &[[usize; 2]]) -> Self {
        let skin = body.skinned(bones).oriented().into_iter().enumerate();
        let skin = Vec::from_iter(skin.filter(|own| own.1.normal.norm_squared() > 0.0));
        let found: Vec<(usize, f64)> = surface.par_iter().map(|point| beneath(&skin, point)).collect();
        let mut gaps = Vec::from_iter(found.iter().map(|own| Some([own.1 as f32])));
        for _ in 0..2 {
            gaps = neighbour_means(edges, &gaps).into_iter().zip(gaps).map(|(mean, own)| mean.or(own)).collect();
        }
        let gaps = Vec::from_iter(gaps.into_iter().map(|own| f64::from(own.unwrap_or_default()[0])));
        let looseness =
            |vertex: usize| ((gaps[vertex] - LOOSENING[0]) / (LOOSENING[1] - LOOSENING[0])).clamp(0.0, 1.0) as f32;
        let is_of_leg =
            |bone: usize| body.skeleton.lineage(bone).any(|above| body.skeleton.joints[above].name.ends_with("UpLeg"));
        let of_skin = |vertex: usize| {
            let mut weights = [0.0; BONES];
            for (bone, weight) in body.influences[found[vertex].0] {
                let given = if is_of_leg(bone) { HANGING * looseness(vertex) } else { 0.0 };
                weights[bone] += (1.0 - given) * weight as f32;
                weights[0] += given * weight as f32;
            }
            weights
        };
        let first = Vec::from_iter((0..surface.len()).map(of_skin));
        let mut weights = Vec::from_iter(first.iter().copied().map(Some));
        for _ in 0..SMOOTHINGS {
            for (vertex, mean) in neighbour_means(edges, &weights).into_iter().enumerate() {
                let (own, mean, share) = (first[vertex], mean.unwrap_or(first[vertex]), 0.4 + 0.59 * looseness(vertex));
                weights[vertex] = Some(std::array::from_fn(|bone| own[bone] + share * (mean[bone] - own[bone])));
            }
        }
        Self {
            influences: weights
                .into_iter()
                .flatten()
                .map(|own| strongest(own.map(f64::from).into_iter().enumerate()))
                .collect(),
            bones: found.iter().map(|own| body.influences[own.0][0].0).collect(),
            gaps,
        }
    }
}
