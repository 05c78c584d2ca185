//! A body against a cloud of points: closest points for the fit, and the clothes that the model lacks
//! (Joo et al. 2018, eq. 13 to 16).

use nalgebra::Vector3;

use crate::base::statistics::median;
use crate::body::{ActorModel, Site};
use crate::scene::keypoints::{COUNT, FACE};
use crate::scene::{Mesh, Oriented, Point};
use crate::solve::fitter::{Planes, Spread};
use crate::solve::laplacian::Stiffness;
use crate::solve::least_squares::Loss;
use crate::solve::nearest::Nearest;

/// A vertex, with the point of a cloud that it lies under.
pub type Matched = (usize, Oriented);

/// The part of a cloud that is near one body.
pub struct Cloud {
    points: Vec<Oriented>,
    tree: Nearest,
}

impl Cloud {
    pub fn around(points: &[Oriented], body: &[Point]) -> Self {
        const MARGIN: f64 = 0.25;
        const MOST: usize = 40_000;
        let [low, high] = body.iter().fold([body[0]; 2], |[low, high], own| [low.inf(own), high.sup(own)]);
        let near = points.iter().filter(|own| (own.place - low).min().min((high - own.place).min()) > -MARGIN);
        let points: Vec<Oriented> = near.clone().step_by(near.count().div_ceil(MOST).max(1)).copied().collect();
        Self { tree: Nearest::new(points.iter().copied().enumerate()), points }
    }

    /// For those of some `vertices` that have a point within `reach` metres over or under them that faces alike.
    pub fn matches(&self, mesh: &Mesh, vertices: &[usize], reach: f64) -> Vec<Matched> {
        /// Metres along the surface. A point that is farther lies at the rim of a hole.
        const ASIDE: f64 = 0.02;
        let normals = mesh.vertex_normals();
        let matched = |&vertex: &usize| {
            let own = Oriented { place: mesh.vertices[vertex], normal: normals[vertex] };
            let point = self.points.get(self.tree.to(&own).0)?;
            let (normal, away) =
                (if point.normal == Vector3::zeros() { own.normal } else { point.normal }, point.place - own.place);
            let is_over = away.norm() < reach && away.cross(&normal).norm() < ASIDE + 0.3 * away.norm();
            (is_over && normal.dot(&own.normal) > 0.6).then_some((vertex, Oriented { normal, ..*point }))
        };
        vertices.iter().filter_map(matched).collect()
    }
}

/// The point-to-plane term. Neighbours err alike, so each counts for little.
pub(super) fn planes<'a>(sites: &'a [Site], matches: &[Matched], looseness: f64) -> Box<Planes<'a>> {
    let pairs = matches.iter().map(|(vertex, point)| (&sites[*vertex], (point.place, point.normal))).collect();
    Box::new(Planes {
        pairs,
        friction: 0.0,
        spread: Spread { deviation: 0.012 * looseness, loss: Loss::Cauchy, weight: 1.5 },
    })
}

/// Whether each vertex is of the hands or the face, which a cloud is too coarse for, or is a keypoint.
pub fn fine_parts(model: &ActorModel) -> Vec<bool> {
    let (skeleton, places) = (&model.skeleton, &model.mesh.vertices);
    let is_fine = |vertex: usize| {
        let bone = model.influences[vertex][0].0;
        let is_near = |keypoint: usize| (places[keypoint] - places[vertex]).norm() < 0.03;
        let name = &skeleton.joints[bone].name;
        vertex < COUNT || name.contains("Hand") || name == "Head" && FACE.chain(0..5).any(is_near)
    };
    (0..places.len()).map(is_fine).collect()
}

/// About `count` vertices that are spread evenly over the surface, but for its fine parts.
pub fn samples(model: &ActorModel, count: usize) -> Vec<usize> {
    let areas = Vec::from_iter(
        model
            .mesh
            .vertex_areas()
            .into_iter()
            .zip(fine_parts(model))
            .map(|(area, is_fine)| if is_fine { 0.0 } else { area }),
    );
    let (each, mut sum) = (areas.iter().sum::<f64>() / count as f64, 0.0);
    let is_due = |&vertex: &usize| {
        sum += areas[vertex] / each;
        (sum >= 1.0).then(|| sum = sum.fract()).is_some()
    };
    (0..areas.len()).filter(is_due).collect()
}

/// The smooth displacement along each normal that takes a model to its `matches` in some frames, each with the
/// model's mesh in that frame. Skinning turns normals and displacements alike, so it holds in the rest pose.
pub fn displacements(model: &ActorModel, frames: &[(Mesh, Vec<Matched>)]) -> Vec<f64> {
    /// Metres over which a displacement is evened out.
    const EVENNESS: f64 = 0.015;
    /// The same, over which it fades where no cloud has points.
    const FADING: f64 = 0.1;
    let (areas, are_fine) = (model.mesh.vertex_areas(), fine_parts(model));
    let mut heights = vec![Vec::new(); areas.len()];
    for (mesh, matches) in frames {
        matches.iter().for_each(|(vertex, point)| {
            heights[*vertex].push((point.place - mesh.vertices[*vertex]).dot(&point.normal))
        });
    }
    let target = |(vertex, heights): (usize, Vec<f64>)| {
        let seen = if are_fine[vertex] { 10.0 } else { (2.0 * heights.len() as f64 / frames.len() as f64).min(1.0) };
        let height = median(heights).filter(|_| !are_fine[vertex]);
        (height.unwrap_or(0.0), seen * areas[vertex] / EVENNESS.powi(2))
    };
    Stiffness::new(&model.mesh, 1.0, 0.0, FADING)
        .nearest_to(&Vec::from_iter(heights.into_iter().enumerate().map(target)))
}
