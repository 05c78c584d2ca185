//! Fits the body under the clothes of a scan, to position the template's joints.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{BodyPoint, BodyTemplate, Skinning};
use embercap_core::scene::{OrientedPoint, Point};
use embercap_solve::fitter::{
    ArticulatedBody, BodyFit, CostTerms, JointLimits, MeasurementNoise, PointToPlaneTerm, PosePrior,
};
use embercap_solve::least_squares::Loss;
use embercap_solve::nearest::SurfaceIndex;
use embercap_solve::scan::is_bare_skin;

use super::matching::mean_normal;

const ITERATIONS: usize = 7;
const MAX_POINTS: usize = 2000;
/// The metres by which the scan lies above the skin of the head and the hands.
const BARE_OFFSET: f64 = 0.002;
/// The metres by which the scan lies above the rest of the skin.
const CLOTHED_OFFSET: f64 = 0.008;
/// A typical residual, in metres.
const RESIDUAL_SCALE: f64 = 0.008;
/// The number of independent measurements that the whole scan counts for.
const TOTAL_WEIGHT: f64 = 800.0;
/// The weight of a point that lies further out than expected, as on loose cloth, relative to one
/// inside the body.
const LOOSE_CLOTH_WEIGHT: f64 = 0.5;
/// The length that the sum of two unit normals needs for them to face alike: they are then within
/// about 90°.
const MIN_NORMAL_SUM: f64 = 1.4;

/// A site on the skin, and the plane on which the scan says it should lie.
struct SkinTarget {
    site: BodyPoint,
    position: Point,
    normal: Vector3<f64>,
    is_outside_body: bool,
}

/// Improves the shape and the pose of a `fit` of `body_model` that already lies in the `cloud`.
pub fn fit_under_clothes(
    body_model: &BodyTemplate,
    mut fit: BodyFit,
    cloud: &[OrientedPoint],
) -> BodyFit {
    let body = ArticulatedBody::from_template(body_model, Skinning::Linear);
    for _ in 0..ITERATIONS {
        let targets = find_targets(body_model, &body, &fit, cloud);
        let (outside, inside): (Vec<_>, Vec<_>) =
            targets.iter().partition(|target| target.is_outside_body);
        let terms: CostTerms = vec![
            Box::new(point_to_plane_term(
                &outside,
                LOOSE_CLOTH_WEIGHT * TOTAL_WEIGHT / targets.len() as f64,
            )),
            Box::new(point_to_plane_term(
                &inside,
                TOTAL_WEIGHT / targets.len() as f64,
            )),
            Box::new(PosePrior { towards: None }),
            Box::new(JointLimits),
        ];
        fit = body.fit(fit, vec![terms], 1).state;
    }
    fit
}

/// Pairs some points of the `cloud` with the nearest sites on the fitted skin.
fn find_targets(
    body_model: &BodyTemplate,
    body: &ArticulatedBody,
    fit: &BodyFit,
    cloud: &[OrientedPoint],
) -> Vec<SkinTarget> {
    let shaped = body_model.with_shape(&fit.shape);
    let (skin, _) = shaped
        .skinned_mesh(&shaped.bones(&fit.poses[0]))
        .without_unused_vertices();
    let surface = SurfaceIndex::new(&skin);

    let target_of = |point: &OrientedPoint| {
        let anchor = surface.closest_anchor(point);
        let on_skin = surface.point_at(&anchor);
        let site = body_model.point_in_triangle(anchor.triangle, anchor.weights);
        let normal = mean_normal(&on_skin, point, MIN_NORMAL_SUM)?;
        let offset = if is_bare_skin(body.skeleton, &site) {
            BARE_OFFSET
        } else {
            CLOTHED_OFFSET
        };
        let position = point.position - normal * offset;
        Some(SkinTarget {
            site,
            position,
            normal,
            is_outside_body: (position - on_skin.position).dot(&normal) > 0.0,
        })
    };
    cloud
        .par_iter()
        .step_by(cloud.len().div_ceil(MAX_POINTS))
        .filter_map(target_of)
        .collect()
}

fn point_to_plane_term<'a>(targets: &[&'a SkinTarget], weight: f64) -> PointToPlaneTerm<'a> {
    PointToPlaneTerm {
        pairs: targets
            .iter()
            .map(|target| (&target.site, (target.position, target.normal)))
            .collect(),
        tangential_weight: 0.05,
        noise: MeasurementNoise {
            deviation: RESIDUAL_SCALE,
            loss: Loss::Cauchy,
            weight,
        },
    }
}
