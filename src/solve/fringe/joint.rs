//! Our solver: iterated closest points over all bones at once.

use rayon::prelude::*;

use super::matching::{Match, Matcher, Puppet, Sample};
use crate::scene::{Point, Pose};
use crate::solve::fitter::{Planes, PosePrior, Spread, Subject, SwingLimits, Terms, Weighted};
use crate::solve::least_squares::Loss;

/// Each round's usual distance in metres, and the step between the samples that it uses.
const ROUNDS: [(f64, usize); 5] = [(0.03, 3), (0.02, 3), (0.012, 2), (0.007, 2), (0.005, 1)];
/// The independent measurements that all the samples count for.
const WORTH: f64 = 600.0;
/// What the expected pose counts for, and the rest pose, which keeps a twist that nothing shows from drifting.
const PRIORS: [f64; 2] = [4.0, 0.5];

/// From the `expected` pose on. `last` has the vertices of the frame before.
pub fn fit(puppet: &Puppet, expected: &Pose, samples: &[Sample], last: &[Point], has_limits: bool) -> Pose {
    let (model, subject) = (&puppet.model, Subject::of_actor(&puppet.model));
    let round = |pose: Pose, (deviation, step): (f64, usize)| {
        let posed = puppet.posed(&pose);
        let matcher = Matcher::new(&posed, last, 0..posed.len());
        let pair = |sample: &Sample| {
            let Match { vertex, target, .. } = matcher.nearest(sample);
            // The mean of both normals allows for the curve between the two points.
            let normal = Some(target.normal + posed[vertex].normal).filter(|own| own.norm() > 1.4)?.normalize();
            Some((model.site(vertex), (target.place, normal)))
        };
        let pairs: Vec<_> = samples.par_iter().step_by(step).filter_map(pair).collect();
        let spread = Spread { deviation, loss: Loss::Cauchy, weight: WORTH * step as f64 / samples.len() as f64 };
        let mut terms: Terms = vec![
            Box::new(Planes { pairs: pairs.iter().map(|own| (&own.0, own.1)).collect(), friction: 0.1, spread }),
            Box::new(Weighted(vec![Box::new(PosePrior { towards: Some(expected) })], PRIORS[0])),
            Box::new(Weighted(vec![Box::new(PosePrior { towards: None })], PRIORS[1])),
        ];
        if has_limits {
            terms.push(Box::new(SwingLimits));
        }
        subject.improve(pose, terms, 1).0
    };
    ROUNDS.into_iter().fold(expected.clone(), round)
}
