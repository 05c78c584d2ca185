//! Settles the body under the clothes of a scan, which is what places the template's joints.

use rayon::prelude::*;

use crate::body::{ActorModel, Site, Skinning, Template};
use crate::scene::{Mesh, Oriented, Pose};
use crate::solve::fitter::{Fit, Fitter, JointLimits, Planes, PosePrior, Spread, Subject, Terms, Weighted};
use crate::solve::least_squares::Loss;
use crate::solve::nearest::Surface;

const ROUNDS: f64 = 8.0;
const POINTS: f64 = 2000.0;
/// Metres by which the surface lies off the skin: of the head and the hands, and of the rest.
const BARE: f64 = 0.002;
const CLOTH: f64 = 0.008;
/// Metres of a usual miss, and the independent measurements that the whole surface counts for.
const USUAL: f64 = 0.008;
const MEASUREMENTS: f64 = 800.0;
/// What a point counts for that lies above its place, as on loose cloth, against one that would be inside the body.
const LOOSE: f64 = 0.5;
const STILLNESS: f64 = 1.0;
const FRICTION: f64 = 0.05;

/// The skin of a `body` in a `pose`.
pub fn skin_of(body: &ActorModel, pose: &Pose) -> Mesh {
    let bones = body.bones(pose);
    let places = body.mesh.vertices.iter().zip(&body.influences).map(|(rest, own)| bones.skin(rest, own));
    Mesh { vertices: places.collect(), triangles: body.mesh.triangles.clone() }
}

/// Improves a `fit` of `anyone` that already lies in the `cloud`.
pub fn tailored(anyone: &Template, fit: Fit, cloud: &[Oriented]) -> Fit {
    let (subject, joints) = (Subject::of_template(anyone, Skinning::Linear), &anyone.mean.skeleton.joints);
    let round = |fit: Fit, _| {
        let skin = skin_of(&anyone.with_shape(&fit.shape), &fit.poses[0]).compacted().0;
        let surface = Surface::new(&skin);
        let pair = |point: &Oriented| {
            let anchor = surface.nearest(point);
            let (own, site) = (surface.at(&anchor), anyone.site_in(anchor.triangle, anchor.weights));
            let normal = Some(own.normal + point.normal).filter(|own| own.norm() > 1.4)?.normalize();
            let is_bare = ["Neck", "Head", "Hand"].iter().any(|part| joints[site.influences[0].0].name.ends_with(part));
            let target = point.place - normal * if is_bare { BARE } else { CLOTH };
            Some((site, (target, normal), (target - own.place).dot(&normal) > 0.0))
        };
        let pairs: Vec<(Site, _, bool)> =
            cloud.par_iter().step_by(cloud.len().div_ceil(POINTS as usize)).filter_map(pair).collect();
        let planes = |is_above: bool, share: f64| {
            let spread =
                Spread { deviation: USUAL, loss: Loss::Cauchy, weight: share * MEASUREMENTS / pairs.len() as f64 };
            let pairs = pairs.iter().filter(|own| own.2 == is_above).map(|own| (&own.0, own.1)).collect();
            Box::new(Planes { pairs, friction: FRICTION, spread })
        };
        let terms: Terms = vec![
            planes(true, LOOSE),
            planes(false, 1.0),
            Box::new(Weighted(vec![Box::new(PosePrior { towards: None })], STILLNESS)),
            Box::new(JointLimits),
        ];
        Fitter { subject: &subject, frames: vec![terms], smoothness: None }.solve(fit, 1).0
    };
    (0..ROUNDS as usize).fold(fit, round)
}
