//! Matches a body to a point cloud: closest points for the fit, and the clothes that the model
//! lacks (Joo et al. 2018, eq. 13 to 16).

use nalgebra::Vector3;

use embercap_core::body::{ActorModel, BodyPoint};
use embercap_core::scene::keypoints::{FACE, KEYPOINT_COUNT};
use embercap_core::scene::{Mesh, OrientedPoint, Point};
use embercap_core::statistics::median;
use embercap_solve::fitter::{MeasurementNoise, PointToPlaneTerm};
use embercap_solve::laplacian::StiffnessMatrix;
use embercap_solve::least_squares::Loss;
use embercap_solve::nearest::OrientedKdTree;

/// The metres around the keypoints' bounding box within which points are kept.
const CROP_MARGIN: f64 = 0.25;
/// A larger cloud is thinned out.
const MAX_POINTS: usize = 40_000;
/// The metres along the surface between a vertex and its point. A point that is further lies at the
/// rim of a hole.
const MAX_TANGENTIAL_DISTANCE: f64 = 0.02;
/// The metres over which a displacement is smoothed.
const SMOOTHING_LENGTH: f64 = 0.015;
/// The metres over which a displacement fades where no cloud has points.
const FADE_LENGTH: f64 = 0.1;

/// A vertex, with the point of a cloud that it lies under.
#[derive(Clone, Copy)]
pub struct CloudMatch {
    pub vertex: usize,
    pub point: OrientedPoint,
}

/// The part of a cloud that is near one body.
pub struct BodyCloud {
    points: Vec<OrientedPoint>,
    tree: OrientedKdTree,
}

impl BodyCloud {
    /// Keeps those `points` that are near a body's `keypoints`.
    pub fn around(points: &[OrientedPoint], keypoints: &[Point]) -> Self {
        let [low, high] = keypoints
            .iter()
            .fold([keypoints[0]; 2], |[low, high], point| {
                [low.inf(point), high.sup(point)]
            });
        let near = points.iter().filter(|point| {
            (point.position - low)
                .min()
                .min((high - point.position).min())
                > -CROP_MARGIN
        });
        let stride = near.clone().count().div_ceil(MAX_POINTS).max(1);
        let points: Vec<OrientedPoint> = near.step_by(stride).copied().collect();
        Self {
            tree: OrientedKdTree::new(points.iter().copied().enumerate()),
            points,
        }
    }

    /// Matches those `vertices` that have a point with a similar normal over or under them, within
    /// `max_distance` metres.
    pub fn match_vertices(
        &self,
        mesh: &Mesh,
        vertices: &[usize],
        max_distance: f64,
    ) -> Vec<CloudMatch> {
        let normals = mesh.vertex_normals();
        let match_vertex = |&vertex: &usize| {
            let query = OrientedPoint {
                position: mesh.vertices[vertex],
                normal: normals[vertex],
            };
            let nearest = self.tree.nearest_index(&query);
            let point = self.points.get(nearest)?;
            let normal = if point.normal == Vector3::zeros() {
                query.normal
            } else {
                point.normal
            };
            let offset = point.position - query.position;
            let is_match = offset.norm() < max_distance
                && offset.cross(&normal).norm() < MAX_TANGENTIAL_DISTANCE + 0.3 * offset.norm()
                && normal.dot(&query.normal) > 0.6;
            is_match.then_some(CloudMatch {
                vertex,
                point: OrientedPoint { normal, ..*point },
            })
        };
        vertices.iter().filter_map(match_vertex).collect()
    }
}

/// Returns the point-to-plane term. The errors of neighbours are correlated, so each match counts
/// for little.
pub(super) fn plane_term<'a>(
    sites: &'a [BodyPoint],
    matches: &[CloudMatch],
    deviation_scale: f64,
) -> Box<PointToPlaneTerm<'a>> {
    let pairs = matches
        .iter()
        .map(|CloudMatch { vertex, point }| (&sites[*vertex], (point.position, point.normal)));
    let spread = MeasurementNoise {
        deviation: 0.012 * deviation_scale,
        loss: Loss::Cauchy,
        weight: 1.5,
    };
    Box::new(PointToPlaneTerm {
        pairs: pairs.collect(),
        tangential_weight: 0.0,
        noise: spread,
    })
}

/// Returns whether each vertex is a keypoint, or is of the hands or the face, which a cloud is too
/// coarse for.
pub fn find_fine_parts(model: &ActorModel) -> Vec<bool> {
    let positions = &model.mesh.vertices;
    let is_fine = |vertex: usize| {
        let bone = model.influences[vertex][0].bone;
        let name = &model.skeleton.joints[bone].name;
        let is_near = |keypoint: usize| (positions[keypoint] - positions[vertex]).norm() < 0.03;
        // The first five keypoints are the nose, the eyes and the ears.
        vertex < KEYPOINT_COUNT
            || name.contains("Hand")
            || (name == "Head" && FACE.chain(0..5).any(is_near))
    };
    (0..positions.len()).map(is_fine).collect()
}

/// Returns about `count` vertices that are spread evenly over the surface, except for its fine
/// parts.
pub fn sample_vertices(model: &ActorModel, count: usize) -> Vec<usize> {
    let mut areas = model.mesh.vertex_areas();
    for (area, is_fine) in areas.iter_mut().zip(find_fine_parts(model)) {
        if is_fine {
            *area = 0.0;
        }
    }
    let area_per_sample = areas.iter().sum::<f64>() / count as f64;

    let mut vertices = Vec::new();
    let mut samples_due: f64 = 0.0;
    for (vertex, area) in areas.iter().enumerate() {
        samples_due += area / area_per_sample;
        if samples_due >= 1.0 {
            samples_due = samples_due.fract();
            vertices.push(vertex);
        }
    }
    vertices
}

/// Returns the smooth displacement along each normal that takes a model to its matches. Each of the
/// `frames` has the posed mesh and its matches. Skinning rotates normals and displacements alike,
/// so the result holds in the rest pose.
pub fn normal_displacements(model: &ActorModel, frames: &[(Mesh, Vec<CloudMatch>)]) -> Vec<f64> {
    let areas = model.mesh.vertex_areas();
    let is_fine = find_fine_parts(model);
    let mut heights = vec![Vec::new(); areas.len()];
    for (mesh, matches) in frames {
        for &CloudMatch { vertex, point } in matches {
            heights[vertex].push((point.position - mesh.vertices[vertex]).dot(&point.normal));
        }
    }

    let weighted_target = |(vertex, heights): (usize, Vec<f64>)| {
        // Fine parts are held firmly where they are.
        let confidence = if is_fine[vertex] {
            10.0
        } else {
            (2.0 * heights.len() as f64 / frames.len() as f64).min(1.0)
        };
        let height = if is_fine[vertex] {
            0.0
        } else {
            median(heights).unwrap_or(0.0)
        };
        (
            height,
            confidence * areas[vertex] / SMOOTHING_LENGTH.powi(2),
        )
    };
    let targets: Vec<_> = heights
        .into_iter()
        .enumerate()
        .map(weighted_target)
        .collect();
    StiffnessMatrix::membrane(&model.mesh, FADE_LENGTH).fit_to_targets(&targets)
}
