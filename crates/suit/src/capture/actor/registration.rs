//! Finds where each corner of a suit lies on the body, with no hand-picked points.
//!
//! The body is sought in the most upright, open frames. Each likely find is then tried on other
//! frames, where one that faces backwards has to bend its knees and elbows the wrong way.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyPoint, BodyTemplate, Skinning, apply_shape};
use embercap_core::scene::{MeshAnchor, OrientedPoint, Pose};
use embercap_core::statistics::median_vector;
use embercap_solve::fitter::{
    ArticulatedBody, BodyFit, BodyFitter, CostTerms, JointLimits, MeasurementNoise, PointToPlaneTerm, PosePrior,
};
use embercap_solve::least_squares::Loss;
use embercap_solve::nearest::{OrientedKdTree, SurfaceIndex};
use embercap_solve::scan::SampledBody;

use crate::capture::lattice;
use crate::solve::tracking::{correspondences, find_pose};

type Frame = Vec<Option<OrientedPoint>>;

/// The frames in which the body is sought.
const SEEDS: usize = 3;
/// The frames that settle the shape and the corners' places.
const WITNESSES: usize = 10;
/// The rounds of sliding that each find gets, and those that the best gets after them.
const ROUNDS: [usize; 2] = [3, 14];
/// Metres from the skin within which a sighting is of the suit.
const ON_THE_BODY: f64 = 0.06;
/// The corners of a frame that take part in a fit.
const CORNERS_USED: usize = 500;

pub struct Registration {
    pub shape: Vec<f64>,
    /// On the template, for each corner that was seen on the body.
    pub anchors: Vec<Option<MeshAnchor>>,
}

/// A registration in the making, with a pose for each of its frames.
struct Attempt {
    anchors: Vec<Option<MeshAnchor>>,
    fit: BodyFit,
    frames: Vec<usize>,
    cost: f64,
}

struct Registrar<'a> {
    template: &'static BodyTemplate,
    mannequin: SampledBody<'a>,
    frames: &'a [Frame],
}

/// Larger for a frame that is tall, shows much, and has few corners face to face with others.
fn promise(frame: &Frame) -> f64 {
    // Metres in front of a corner that should be free.
    const CLEARANCE: f64 = 0.06;
    let corners: Vec<OrientedPoint> = frame.iter().flatten().copied().collect();
    let count = corners.len().max(1) as f64;
    let middle = corners.iter().map(|corner| corner.position.z).sum::<f64>() / count;
    let height = corners.iter().map(|corner| (corner.position.z - middle).abs()).sum::<f64>() / count;
    let nearest = OrientedKdTree::new(corners.iter().copied().enumerate());
    let is_free = |corner: &&OrientedPoint| {
        nearest
            .nearest(&OrientedPoint {
                position: corner.position + corner.normal * 0.5 * CLEARANCE,
                normal: -corner.normal,
            })
            .1
            > 0.8 * CLEARANCE
    };
    height * corners.iter().filter(is_free).count() as f64
}

/// `None` if no frame has enough corners to pose a body.
pub fn register(frames: &[Frame], skinning: Skinning) -> Option<Registration> {
    let template = BodyTemplate::built_in();
    let subject = ArticulatedBody::from_template(template, skinning);
    let registrar = Registrar { template, mannequin: SampledBody::new(template, &subject), frames };
    let mut ranked: Vec<(usize, f64)> =
        frames.par_iter().map(promise).enumerate().filter(|frame| frame.1 > 0.0).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let seeds: Vec<usize> = ranked.iter().take(SEEDS).map(|frame| frame.0).collect();
    let mut witnesses: Vec<usize> =
        (0..frames.len()).step_by(frames.len().div_ceil(WITNESSES).max(1)).chain(seeds.clone()).collect();
    witnesses.sort_unstable();
    witnesses.dedup();

    let finds: Vec<Attempt> = seeds.iter().flat_map(|&seed| registrar.finds(seed)).collect();
    let tried = finds.into_par_iter().filter_map(|find| registrar.develop(find, &witnesses, ROUNDS[0]));
    let best = registrar.develop(tried.min_by(|a, b| a.cost.total_cmp(&b.cost))?, &witnesses, ROUNDS[1])?;
    let whole = registrar.develop(best, &Vec::from_iter(0..frames.len()), 0)?;
    Some(Registration { shape: whole.fit.shape, anchors: whole.anchors })
}

impl Registrar<'_> {
    /// The best fit to one frame, and the best that faces another way.
    fn finds(&self, frame: usize) -> Vec<Attempt> {
        let fits = self.mannequin.fit_any_pose(&Vec::from_iter(self.frames[frame].iter().flatten().copied()));
        let turn = |fit: &BodyFit| fit.poses[0].rotations[0].angle_to(&fits[0].0.poses[0].rotations[0]);
        let attempt = |(fit, cost): &(BodyFit, f64)| {
            let anchors = vec![None; self.frames[frame].len()];
            let mut attempt = Attempt { anchors, fit: fit.clone(), frames: vec![frame], cost: *cost };
            attempt.fit.shape.resize(self.template.shape_count(), 0.0);
            self.bind(&mut attempt, &vec![None; self.frames[frame].len()]);
            attempt
        };
        fits.first().into_iter().chain(fits.iter().find(|fit| turn(&fit.0) > 1.0)).map(attempt).collect()
    }

    fn sites(&self, attempt: &Attempt) -> Vec<Option<BodyPoint>> {
        attempt
            .anchors
            .iter()
            .map(|anchor| anchor.map(|anchor| self.template.point_in_triangle(anchor.triangle, anchor.weights)))
            .collect()
    }

    /// Poses the body in `frames`, and lets the corners slide over it for some rounds.
    fn develop(&self, mut attempt: Attempt, frames: &[usize], rounds: usize) -> Option<Attempt> {
        let (sites, shape) = (self.sites(&attempt), &attempt.fit.shape);
        let settled = |site: &BodyPoint| BodyPoint {
            rest: apply_shape(&site.rest, &site.shape_basis, shape),
            shape_basis: Vec::new(),
            ..*site
        };
        let settled: Vec<Option<BodyPoint>> = sites.iter().map(|site| site.as_ref().map(settled)).collect();
        let model = ActorModel { skinning: self.mannequin.subject.skinning, ..self.template.with_shape(shape) };
        let subject = ArticulatedBody::from_actor(&model);
        let pose = |&frame: &usize| {
            Some((
                frame,
                find_pose(
                    &subject,
                    correspondences(settled.iter().map(Option::as_ref), &lattice::places(&self.frames[frame])),
                )?,
            ))
        };
        (attempt.frames, attempt.fit.poses) = frames.par_iter().filter_map(pose).unzip::<_, _, Vec<usize>, Vec<Pose>>();
        attempt.frames.first()?;
        self.bind(&mut attempt, &sites);
        for _ in 0..rounds {
            let sites = self.sites(&attempt);
            self.slide(&mut attempt, &sites);
            self.bind(&mut attempt, &sites);
        }
        Some(attempt)
    }

    /// Fits the poses and the shape. Corners hold firmly across the skin and loosely along it.
    fn slide(&self, attempt: &mut Attempt, sites: &[Option<BodyPoint>]) {
        let spread = MeasurementNoise { deviation: 0.012, loss: Loss::Cauchy, weight: 0.5 };
        let (mut frames, mut lost) = (Vec::<CostTerms>::new(), 0);
        for frame in attempt.frames.iter().map(|&frame| &self.frames[frame]) {
            let used = || sites.iter().zip(frame).step_by(sites.len().div_ceil(CORNERS_USED));
            let pairs: Vec<_> = used()
                .filter_map(|(site, seen)| Some((site.as_ref()?, seen.map(|seen| (seen.position, seen.normal))?)))
                .collect();
            lost += used().filter(|(_, seen)| seen.is_some()).count() - pairs.len();
            frames.push(vec![
                Box::new(PointToPlaneTerm { pairs, tangential_weight: 0.3, noise: spread }),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ]);
        }
        let (fit, cost) =
            BodyFitter { subject: self.mannequin.subject, frames, smoothness: None }.solve(attempt.fit.clone(), 2);
        // A find must not gain by leaving corners off the body.
        let of_lost = spread.weight * spread.loss.evaluate((ON_THE_BODY / spread.deviation).powi(2)).0;
        (attempt.fit, attempt.cost) = (fit, cost + lost as f64 * of_lost);
    }

    /// Unposes every sighting, and anchors each corner at the skin nearest to the median of its own.
    fn bind(&self, attempt: &mut Attempt, sites: &[Option<BodyPoint>]) {
        let (mannequin, shape) = (&self.mannequin, &attempt.fit.shape);
        let unpose = |(&frame, pose): (&usize, &Pose)| -> Frame {
            let (bones, skin) = (
                mannequin.bones(pose, shape),
                OrientedKdTree::new(mannequin.posed_samples(pose, shape).into_iter().enumerate()),
            );
            let corner = |(seen, site): (&Option<OrientedPoint>, &Option<BodyPoint>)| {
                let seen = seen.as_ref()?;
                let is_near = |site: &&BodyPoint| {
                    (bones.skin(&apply_shape(&site.rest, &site.shape_basis, shape), &site.influences) - seen.position)
                        .norm()
                        < ON_THE_BODY
                };
                let nearest = || {
                    Some(skin.nearest(seen))
                        .filter(|sample| sample.1 < ON_THE_BODY)
                        .map(|sample| &mannequin.sites[sample.0])
                };
                let influences = &site.as_ref().filter(is_near).or_else(nearest)?.influences;
                Some(OrientedPoint {
                    position: bones.unskin(&seen.position, influences),
                    normal: bones.blended_transform(influences).0.tr_mul(&seen.normal),
                })
            };
            self.frames[frame].iter().zip(sites).map(corner).collect()
        };
        let at_rest: Vec<Frame> = attempt.frames.par_iter().zip(&attempt.fit.poses).map(unpose).collect();
        let mesh = self.template.with_shape(shape).mesh;
        let surface = SurfaceIndex::new(&mesh);
        let anchor = |corner: usize| {
            let (places, normals): (Vec<_>, Vec<_>) = at_rest
                .iter()
                .filter_map(|frame| frame[corner])
                .map(|seen| (seen.position.coords, seen.normal))
                .unzip();
            let normal = normals.iter().sum::<Vector3<f64>>().try_normalize(0.0).unwrap_or_default();
            Some(surface.closest_anchor(&OrientedPoint { position: median_vector(&places)?.into(), normal }))
        };
        attempt.anchors = (0..sites.len()).into_par_iter().map(anchor).collect();
    }
}
