//! Settles the body under the clothes of a scan, which is what places the template's joints.

use rayon::prelude::*;

use crate::body::{Site, Skinning, Template};
use crate::scene::Oriented;
use crate::solve::fitter::{Fit, JointLimits, Planes, PosePrior, Spread, Subject, Terms};
use crate::solve::least_squares::Loss;
use crate::solve::nearest::Surface;
use crate::solve::scan::is_bare;

const ROUNDS: usize = 7;
const POINTS: usize = 2000;
/// Metres by which the surface lies off the skin: of the head and the hands, and of the rest.
const BARE: f64 = 0.002;
const CLOTH: f64 = 0.008;
/// Metres of a usual miss, and the independent measurements that the whole surface counts for.
const USUAL: f64 = 0.008;
const MEASUREMENTS: f64 = 800.0;
/// What a point counts for that lies above its place, as on loose cloth, against one that would be inside the body.
const LOOSE: f64 = 0.5;

/// Improves a `fit` of `anyone` that already lies in the `cloud`.
pub fn tailored(anyone: &Template, fit: Fit, cloud: &[Oriented]) -> Fit {
    let subject = Subject::of_template(anyone, Skinning::Linear);
    let round = |fit: Fit, _| {
        let body = anyone.with_shape(&fit.shape);
        let skin = body.skinned(&body.bones(&fit.poses[0])).compacted().0;
        let surface = Surface::new(&skin);
        let pair = |point: &Oriented| {
            let anchor = surface.nearest(point);
            let (own, site) = (surface.at(&anchor), anyone.site_in(anchor.triangle, anchor.weights));
            let normal = Some(own.normal + point.normal).filter(|own| own.norm() > 1.4)?.normalize();
            let target = point.place - normal * if is_bare(subject.skeleton, &site) { BARE } else { CLOTH };
            Some((site, (target, normal), (target - own.place).dot(&normal) > 0.0))
        };
        let pairs: Vec<(Site, _, bool)> =
            cloud.par_iter().step_by(cloud.len().div_ceil(POINTS)).filter_map(pair).collect();
        let planes = |is_above: bool, share: f64| {
            let spread =
                Spread { deviation: USUAL, loss: Loss::Cauchy, weight: share * MEASUREMENTS / pairs.len() as f64 };
            let pairs = pairs.iter().filter(|own| own.2 == is_above).map(|own| (&own.0, own.1)).collect();
            Box::new(Planes { pairs, friction: 0.05, spread })
        };
        let terms: Terms =
            vec![planes(true, LOOSE), planes(false, 1.0), Box::new(PosePrior { towards: None }), Box::new(JointLimits)];
        subject.fit(fit, vec![terms], 1).0
    };
    (0..ROUNDS).fold(fit, round)
}
