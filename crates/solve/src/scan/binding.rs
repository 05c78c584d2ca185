//! Skinning weights for a dressed surface, from the body within it.

use rayon::prelude::*;

use embercap_core::body::{ActorModel, BoneWeight, Influences, PosedBones, strongest_influences};
use embercap_core::scene::OrientedPoint;

use crate::edges::neighbour_means;

/// The bones of the body with rigid hands.
const BONE_COUNT: usize = 22;
const HIPS: usize = 0;
/// The metres off the body up to which cloth follows the skin.
const TIGHT_GAP: f64 = 0.02;
/// The metres off the body from which cloth follows the cloth about it.
const LOOSE_GAP: f64 = 0.05;
/// The fraction of the legs' weight on hanging cloth that goes to the hips.
const HIP_FRACTION: f32 = 0.5;
const GAP_SMOOTHING_ITERATIONS: usize = 2;
const WEIGHT_SMOOTHING_ITERATIONS: usize = 40;

type BoneWeights = [f32; BONE_COUNT];

/// How each vertex of a dressed surface is attached to the body.
pub struct SurfaceBinding {
    pub influences: Vec<Influences>,
    /// The main bone of the skin beneath each vertex.
    pub bones: Vec<usize>,
    /// The metres from each vertex to that skin.
    pub gaps: Vec<f64>,
}

/// A vertex of the posed body.
struct SkinVertex {
    index: usize,
    point: OrientedPoint,
}

/// Returns the nearest vertex of the `skin` that faces alike and lies beneath a point of `cloth`,
/// so that a skirt does not cling to a hand.
fn find_skin_beneath<'a>(skin: &'a [SkinVertex], cloth: &OrientedPoint) -> &'a SkinVertex {
    let mut best = &skin[0];
    let mut best_cost = f64::MAX;
    for vertex in skin {
        let offset = cloth.position - vertex.point.position;
        // The cost is at least the distance, which is quicker to test.
        if offset.norm_squared() < best_cost * best_cost {
            let facing_penalty = 0.02 * (1.0 - vertex.point.normal.dot(&cloth.normal));
            let outside_penalty = 3.0 * (-offset.dot(&cloth.normal) - 0.015).max(0.0);
            let cost = offset.norm() + facing_penalty + outside_penalty;
            if cost < best_cost {
                best = vertex;
                best_cost = cost;
            }
        }
    }
    best
}

/// Returns the metres from each vertex of a `surface` to the skin `beneath` it, smoothed along the
/// `edges`.
fn measure_gaps(
    surface: &[OrientedPoint],
    beneath: &[&SkinVertex],
    edges: &[[usize; 2]],
) -> Vec<f64> {
    /// The skin's vertices lie up to so many metres apart, which is no gap.
    const VERTEX_SPACING: f64 = 0.02;

    let gap = |(cloth, skin): (&OrientedPoint, &&SkinVertex)| {
        let offset = cloth.position - skin.point.position;
        Some([offset
            .dot(&skin.point.normal)
            .max(offset.norm() - VERTEX_SPACING) as f32])
    };
    let mut gaps: Vec<_> = surface.iter().zip(beneath).map(gap).collect();
    for _ in 0..GAP_SMOOTHING_ITERATIONS {
        gaps = neighbour_means(edges, &gaps)
            .into_iter()
            .zip(gaps)
            .map(|(mean, gap)| mean.or(gap))
            .collect();
    }
    gaps.into_iter()
        .map(|gap| f64::from(gap.unwrap_or_default()[0]))
        .collect()
}

/// Returns 0 for cloth that follows the skin, up to 1 for cloth that hangs freely.
fn looseness(gap: f64) -> f32 {
    ((gap - TIGHT_GAP) / (LOOSE_GAP - TIGHT_GAP)).clamp(0.0, 1.0) as f32
}

/// Returns the weights of a vertex of the skin, for cloth at a `gap` above it. Loose cloth hangs
/// partly from the hips.
fn transfer_weights(body: &ActorModel, skin_vertex: usize, gap: f64) -> BoneWeights {
    let skeleton = &body.skeleton;
    let mut weights = [0.0; BONE_COUNT];
    for BoneWeight { bone, weight } in body.influences[skin_vertex] {
        let is_in_leg = skeleton
            .path_to_root(bone)
            .any(|ancestor| skeleton.joints[ancestor].name.ends_with("UpLeg"));
        let to_hips = if is_in_leg {
            HIP_FRACTION * looseness(gap)
        } else {
            0.0
        };
        weights[bone] += (1.0 - to_hips) * weight as f32;
        weights[HIPS] += to_hips * weight as f32;
    }
    weights
}

/// Smooths the `initial` weights along the `edges`, the more where the cloth is looser.
fn smooth_weights(initial: &[BoneWeights], gaps: &[f64], edges: &[[usize; 2]]) -> Vec<BoneWeights> {
    let mut weights: Vec<_> = initial.iter().copied().map(Some).collect();
    for _ in 0..WEIGHT_SMOOTHING_ITERATIONS {
        for (vertex, mean) in neighbour_means(edges, &weights).into_iter().enumerate() {
            let start = initial[vertex];
            let mean = mean.unwrap_or(start);
            let fraction = 0.4 + 0.59 * looseness(gaps[vertex]);
            weights[vertex] = Some(std::array::from_fn(|bone| {
                start[bone] + fraction * (mean[bone] - start[bone])
            }));
        }
    }
    weights.into_iter().flatten().collect()
}

impl SurfaceBinding {
    /// Binds a `surface` with its `edges` to the `body`, which stands inside it when posed with
    /// these `bones`.
    pub fn new(
        body: &ActorModel,
        bones: &PosedBones,
        surface: &[OrientedPoint],
        edges: &[[usize; 2]],
    ) -> Self {
        let posed = body
            .skinned_mesh(bones)
            .oriented_points()
            .into_iter()
            .enumerate();
        let skin: Vec<SkinVertex> = posed
            .map(|(index, point)| SkinVertex { index, point })
            .filter(|vertex| vertex.point.normal.norm_squared() > 0.0)
            .collect();
        let beneath: Vec<&SkinVertex> = surface
            .par_iter()
            .map(|cloth| find_skin_beneath(&skin, cloth))
            .collect();
        let gaps = measure_gaps(surface, &beneath, edges);

        let transferred: Vec<_> = beneath
            .iter()
            .zip(&gaps)
            .map(|(skin, &gap)| transfer_weights(body, skin.index, gap))
            .collect();
        let influences = smooth_weights(&transferred, &gaps, edges)
            .into_iter()
            .map(|weights| strongest_influences(BoneWeight::enumerate(weights.map(f64::from))))
            .collect();

        let main_bone = |skin: &&SkinVertex| body.influences[skin.index][0].bone;
        Self {
            influences,
            bones: beneath.iter().map(main_bone).collect(),
            gaps,
        }
    }
}
