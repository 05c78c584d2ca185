//! The default pose solver: iterated closest points over all bones at once.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::BodyPoint;
use embercap_core::scene::{Point, Pose};
use embercap_solve::fitter::{
    ArticulatedBody, CostTerms, MeasurementNoise, PointToPlaneTerm, PosePrior, SwingLimits,
    WeightedTerms,
};
use embercap_solve::least_squares::Loss;

use super::matching::{ScanSample, SkinnedTemplate, VertexMatch, VertexMatcher, mean_normal};

/// One iteration of the coarse-to-fine schedule.
struct Iteration {
    /// A typical residual, in metres.
    residual_scale: f64,
    /// The step between the samples that are used.
    stride: usize,
}

const SCHEDULE: [Iteration; 5] = [
    Iteration {
        residual_scale: 0.03,
        stride: 3,
    },
    Iteration {
        residual_scale: 0.02,
        stride: 3,
    },
    Iteration {
        residual_scale: 0.012,
        stride: 2,
    },
    Iteration {
        residual_scale: 0.007,
        stride: 2,
    },
    Iteration {
        residual_scale: 0.005,
        stride: 1,
    },
];
/// The number of independent measurements that all the samples count for.
const TOTAL_WEIGHT: f64 = 600.0;
const PREDICTED_POSE_WEIGHT: f64 = 4.0;
/// The pull towards the rest pose keeps a twist that nothing shows from drifting.
const REST_POSE_WEIGHT: f64 = 0.5;
/// The length that the sum of two unit normals needs for them to face alike: they are then within
/// about 90°.
const MIN_NORMAL_SUM: f64 = 1.4;

/// A vertex of the template, and the plane on which a sample says it should lie.
struct PlaneTarget {
    site: BodyPoint,
    position: Point,
    normal: Vector3<f64>,
}

/// Fits the pose to the `samples`, starting from the `predicted` one. `previous_vertices` are those
/// of the frame before.
pub fn fit_pose(
    template: &SkinnedTemplate,
    predicted: &Pose,
    samples: &[ScanSample],
    previous_vertices: &[Point],
    has_limits: bool,
) -> Pose {
    let body = ArticulatedBody::from_actor(&template.model);
    let mut pose = predicted.clone();
    for Iteration {
        residual_scale,
        stride,
    } in SCHEDULE
    {
        let posed = template.posed_vertices(&pose);
        let matcher = VertexMatcher::new(&posed, previous_vertices, 0..posed.len());
        let target_of = |sample: &ScanSample| {
            let VertexMatch { vertex, target, .. } = matcher.nearest(sample);
            let normal = mean_normal(&target, &posed[vertex], MIN_NORMAL_SUM)?;
            Some(PlaneTarget {
                site: template.model.body_point(vertex),
                position: target.position,
                normal,
            })
        };
        let targets: Vec<PlaneTarget> = samples
            .par_iter()
            .step_by(stride)
            .filter_map(target_of)
            .collect();

        let weight = TOTAL_WEIGHT * stride as f64 / samples.len() as f64;
        let point_to_plane = PointToPlaneTerm {
            pairs: targets
                .iter()
                .map(|target| (&target.site, (target.position, target.normal)))
                .collect(),
            tangential_weight: 0.1,
            noise: MeasurementNoise {
                deviation: residual_scale,
                loss: Loss::Cauchy,
                weight,
            },
        };
        let mut terms: CostTerms = vec![
            Box::new(point_to_plane),
            Box::new(WeightedTerms {
                terms: vec![Box::new(PosePrior {
                    towards: Some(predicted),
                })],
                weight: PREDICTED_POSE_WEIGHT,
            }),
            Box::new(WeightedTerms {
                terms: vec![Box::new(PosePrior { towards: None })],
                weight: REST_POSE_WEIGHT,
            }),
        ];
        if has_limits {
            terms.push(Box::new(SwingLimits));
        }
        pose = body.refine_pose(pose, terms, 1).state;
    }
    pose
}
