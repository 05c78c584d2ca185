//! Finds where each corner of a suit lies on the body, with no hand-picked points.
//!
//! The body is sought in the most upright, open frames. Each hypothesis is then tried on other
//! frames, where one that faces backwards has to bend its knees and elbows the wrong way.

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyPoint, BodyTemplate, Skinning, apply_shape};
use embercap_core::scene::{MeshAnchor, OrientedPoint, Pose};
use embercap_core::statistics::median_vector;
use embercap_solve::fitter::{
    ArticulatedBody, BodyFit, BodyFitter, CostTerms, JointLimits, MeasurementNoise,
    PointToPlaneTerm, PosePrior,
};
use embercap_solve::least_squares::{Loss, Solution};
use embercap_solve::nearest::{NearestPoint, OrientedKdTree, SurfaceIndex};
use embercap_solve::scan::SampledBody;

use crate::capture::lattice::{self, OrientedFrame};
use crate::solve::tracking::{correspondences, find_pose};

/// The number of frames in which the body is sought.
const SEED_FRAMES: usize = 3;
/// The number of evenly spread frames that settle the shape and the corners' anchors.
const FITTING_FRAMES: usize = 10;
/// The rounds of fitting that each hypothesis gets.
const TRIAL_ROUNDS: usize = 3;
/// The further rounds that the best hypothesis gets.
const FINAL_ROUNDS: usize = 14;
/// The metres from the skin within which a measured corner is on the body.
const MAX_SKIN_DISTANCE: f64 = 0.06;
/// The most corners of a frame that take part in a fit.
const MAX_FITTED_CORNERS: usize = 500;
/// The radians by which a second hypothesis must face away from the best one.
const MIN_HEADING_DIFFERENCE: f64 = 1.0;
/// The metres in front of a corner that are free in an open pose.
const CLEARANCE: f64 = 0.06;
const CORNER_NOISE: MeasurementNoise = MeasurementNoise {
    deviation: 0.012,
    loss: Loss::Cauchy,
    weight: 0.5,
};

/// Where a suit lies on the built-in body.
pub struct Registration {
    pub shape: Vec<f64>,
    /// The anchor on the template of each corner that was seen on the body.
    pub anchors: Vec<Option<MeshAnchor>>,
}

/// A registration in the making.
struct Hypothesis {
    anchors: Vec<Option<MeshAnchor>>,
    /// The shape, and a pose for each of the `frames`.
    fit: BodyFit,
    frames: Vec<usize>,
    cost: f64,
}

struct RegistrationProblem<'a> {
    template: &'static BodyTemplate,
    sampled_body: SampledBody<'a>,
    frames: &'a [OrientedFrame],
}

/// Registers the corners to the built-in body. Returns `None` if no frame has enough of them to
/// pose it.
pub fn register(frames: &[OrientedFrame], skinning: Skinning) -> Option<Registration> {
    let _span = tracing::info_span!("register the suit");
    let template = BodyTemplate::built_in();
    let body = ArticulatedBody::from_template(template, skinning);
    let problem = RegistrationProblem {
        template,
        sampled_body: SampledBody::new(template, &body),
        frames,
    };

    let seed_frames = choose_seed_frames(frames);
    let mut fitting_frames: Vec<usize> = (0..frames.len())
        .step_by(frames.len().div_ceil(FITTING_FRAMES).max(1))
        .collect();
    fitting_frames.extend(&seed_frames);
    fitting_frames.sort_unstable();
    fitting_frames.dedup();

    let hypotheses: Vec<Hypothesis> = seed_frames
        .iter()
        .flat_map(|&frame| problem.hypotheses_from(frame))
        .collect();
    let best = hypotheses
        .into_par_iter()
        .filter_map(|hypothesis| problem.optimise(hypothesis, &fitting_frames, TRIAL_ROUNDS))
        .min_by(|left, right| left.cost.total_cmp(&right.cost))?;
    let best = problem.optimise(best, &fitting_frames, FINAL_ROUNDS)?;

    // The other frames add the corners that only they show.
    let all_frames: Vec<usize> = (0..frames.len()).collect();
    let complete = problem.optimise(best, &all_frames, 0)?;
    Some(Registration {
        shape: complete.fit.shape,
        anchors: complete.anchors,
    })
}

fn choose_seed_frames(frames: &[OrientedFrame]) -> Vec<usize> {
    let scores: Vec<f64> = frames.par_iter().map(open_pose_score).collect();
    let mut ranked: Vec<usize> = (0..frames.len())
        .filter(|&frame| scores[frame] > 0.0)
        .collect();
    ranked.sort_by(|&left, &right| scores[right].total_cmp(&scores[left]));
    ranked.truncate(SEED_FRAMES);
    ranked
}

/// Returns a score that is larger for a frame that is tall, shows much, and has few corners face to
/// face with others.
fn open_pose_score(frame: &OrientedFrame) -> f64 {
    let corners: Vec<OrientedPoint> = frame.iter().flatten().copied().collect();
    let count = corners.len().max(1) as f64;
    let mean_height = corners.iter().map(|corner| corner.position.z).sum::<f64>() / count;
    let height_spread = corners
        .iter()
        .map(|corner| (corner.position.z - mean_height).abs())
        .sum::<f64>()
        / count;

    let tree = OrientedKdTree::new(corners.iter().copied().enumerate());
    let is_free = |corner: &&OrientedPoint| {
        let opposite = OrientedPoint {
            position: corner.position + corner.normal * 0.5 * CLEARANCE,
            normal: -corner.normal,
        };
        let distance = tree.nearest(&opposite).distance;
        distance > 0.8 * CLEARANCE
    };
    height_spread * corners.iter().filter(is_free).count() as f64
}

impl RegistrationProblem<'_> {
    /// Returns the best fit to one frame, and the best that faces another way.
    fn hypotheses_from(&self, frame: usize) -> Vec<Hypothesis> {
        let corners: Vec<OrientedPoint> = self.frames[frame].iter().flatten().copied().collect();
        let fits = self.sampled_body.fit_any_pose(&corners);
        let Some((best_fit, best_cost)) = fits.first() else {
            return Vec::new();
        };

        let root_rotation = |fit: &BodyFit| fit.poses[0].rotations[0];
        let faces_away = |fit: &BodyFit| {
            root_rotation(fit).angle_to(&root_rotation(best_fit)) > MIN_HEADING_DIFFERENCE
        };

        let mut hypotheses = vec![self.start_hypothesis(frame, best_fit.clone(), *best_cost)];
        if let Some((fit, cost)) = fits.iter().find(|(fit, _)| faces_away(fit)) {
            hypotheses.push(self.start_hypothesis(frame, fit.clone(), *cost));
        }
        hypotheses
    }

    fn start_hypothesis(&self, frame: usize, mut fit: BodyFit, cost: f64) -> Hypothesis {
        fit.shape.resize(self.template.shape_count(), 0.0);
        let mut hypothesis = Hypothesis {
            anchors: Vec::new(),
            fit,
            frames: vec![frame],
            cost,
        };
        self.update_anchors(&mut hypothesis, &vec![None; self.frames[frame].len()]);
        hypothesis
    }

    /// Poses the body in `frames`, and lets the corners slide over it for some rounds.
    fn optimise(
        &self,
        mut hypothesis: Hypothesis,
        frames: &[usize],
        rounds: usize,
    ) -> Option<Hypothesis> {
        let body_points = self.body_points(&hypothesis);
        let (posed_frames, poses) = self.find_poses(&body_points, &hypothesis.fit.shape, frames);
        if posed_frames.is_empty() {
            return None;
        }
        hypothesis.frames = posed_frames;
        hypothesis.fit.poses = poses;
        self.update_anchors(&mut hypothesis, &body_points);

        for _ in 0..rounds {
            let body_points = self.body_points(&hypothesis);
            self.update_fit(&mut hypothesis, &body_points);
            self.update_anchors(&mut hypothesis, &body_points);
        }
        Some(hypothesis)
    }

    /// Returns the point of the template at each corner's anchor.
    fn body_points(&self, hypothesis: &Hypothesis) -> Vec<Option<BodyPoint>> {
        let point_at = |anchor: MeshAnchor| {
            self.template
                .point_in_triangle(anchor.triangle, anchor.weights)
        };
        hypothesis
            .anchors
            .iter()
            .map(|anchor| anchor.map(point_at))
            .collect()
    }

    /// Returns those of the `frames` in which a body of this `shape` can be posed, and their poses.
    fn find_poses(
        &self,
        body_points: &[Option<BodyPoint>],
        shape: &[f64],
        frames: &[usize],
    ) -> (Vec<usize>, Vec<Pose>) {
        let with_shape = |point: &BodyPoint| BodyPoint {
            rest: apply_shape(&point.rest, &point.shape_basis, shape),
            shape_basis: Vec::new(),
            ..*point
        };
        let shaped: Vec<Option<BodyPoint>> = body_points
            .iter()
            .map(|point| point.as_ref().map(with_shape))
            .collect();
        let model = ActorModel {
            skinning: self.sampled_body.body.skinning,
            ..self.template.with_shape(shape)
        };
        let body = ArticulatedBody::from_actor(&model);

        let pose_frame = |&frame: &usize| {
            let pairs = correspondences(
                shaped.iter().map(Option::as_ref),
                &lattice::positions(&self.frames[frame]),
            );
            Some((frame, find_pose(&body, pairs)?))
        };
        frames.par_iter().filter_map(pose_frame).unzip()
    }

    /// Fits the poses and the shape. Corners hold firmly across the skin and loosely along it.
    fn update_fit(&self, hypothesis: &mut Hypothesis, body_points: &[Option<BodyPoint>]) {
        let stride = body_points.len().div_ceil(MAX_FITTED_CORNERS);
        let mut terms_by_frame: Vec<CostTerms> = Vec::new();
        let mut off_body_count = 0;
        for &frame in &hypothesis.frames {
            let mut pairs = Vec::new();
            for (body_point, corner) in body_points.iter().zip(&self.frames[frame]).step_by(stride)
            {
                match (body_point, corner) {
                    (Some(body_point), Some(corner)) => {
                        pairs.push((body_point, (corner.position, corner.normal)))
                    }
                    (None, Some(_)) => off_body_count += 1,
                    (_, None) => {}
                }
            }
            terms_by_frame.push(vec![
                Box::new(PointToPlaneTerm {
                    pairs,
                    tangential_weight: 0.3,
                    noise: CORNER_NOISE,
                }),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ]);
        }

        let fitter = BodyFitter {
            body: self.sampled_body.body,
            frames: terms_by_frame,
            smoothness: None,
        };
        let Solution { state: fit, cost } = fitter.solve(hypothesis.fit.clone(), 2);

        // A hypothesis must not gain by leaving corners off the body.
        let (off_body_loss, _) = CORNER_NOISE
            .loss
            .evaluate((MAX_SKIN_DISTANCE / CORNER_NOISE.deviation).powi(2));
        hypothesis.fit = fit;
        hypothesis.cost = cost + f64::from(off_body_count) * (CORNER_NOISE.weight * off_body_loss);
    }

    /// Unposes every frame, and anchors each corner on the skin nearest to the median of its rest
    /// positions.
    fn update_anchors(&self, hypothesis: &mut Hypothesis, body_points: &[Option<BodyPoint>]) {
        let shape = &hypothesis.fit.shape;
        let posed_frames = hypothesis.frames.par_iter().zip(&hypothesis.fit.poses);
        let frames_at_rest: Vec<OrientedFrame> = posed_frames
            .map(|(&frame, pose)| self.unpose(&self.frames[frame], pose, shape, body_points))
            .collect();

        let mesh = self.template.with_shape(shape).mesh;
        let surface = SurfaceIndex::new(&mesh);
        let anchor_of = |corner: usize| {
            let at_rest = || frames_at_rest.iter().filter_map(|frame| frame[corner]);
            let positions: Vec<Vector3<f64>> =
                at_rest().map(|point| point.position.coords).collect();
            let normal_sum: Vector3<f64> = at_rest().map(|point| point.normal).sum();
            let normal = normal_sum.try_normalize(0.0).unwrap_or_default();
            Some(surface.closest_anchor(&OrientedPoint {
                position: median_vector(&positions)?.into(),
                normal,
            }))
        };
        hypothesis.anchors = (0..body_points.len())
            .into_par_iter()
            .map(anchor_of)
            .collect();
    }

    /// Takes a frame's corners to the rest pose. Each moves with its body point if that is near,
    /// and otherwise with the nearest skin. One that is off the body is dropped.
    fn unpose(
        &self,
        frame: &OrientedFrame,
        pose: &Pose,
        shape: &[f64],
        body_points: &[Option<BodyPoint>],
    ) -> OrientedFrame {
        let bones = self.sampled_body.bones(pose, shape);
        let skin = OrientedKdTree::new(
            self.sampled_body
                .posed_samples(pose, shape)
                .into_iter()
                .enumerate(),
        );

        let unpose_corner = |(corner, body_point): (&Option<OrientedPoint>, &Option<BodyPoint>)| {
            let corner = corner.as_ref()?;
            let is_near = |point: &&BodyPoint| {
                let posed = bones.skin(
                    &apply_shape(&point.rest, &point.shape_basis, shape),
                    &point.influences,
                );
                (posed - corner.position).norm() < MAX_SKIN_DISTANCE
            };
            let nearest_on_skin = || {
                let NearestPoint {
                    index: sample,
                    distance,
                } = skin.nearest(corner);
                (distance < MAX_SKIN_DISTANCE).then(|| &self.sampled_body.sites[sample])
            };

            let influences = &body_point
                .as_ref()
                .filter(is_near)
                .or_else(nearest_on_skin)?
                .influences;
            let linear_part = bones.blended_transform(influences).matrix;
            Some(OrientedPoint {
                position: bones.unskin(&corner.position, influences),
                normal: linear_part.tr_mul(&corner.normal),
            })
        };
        frame.iter().zip(body_points).map(unpose_corner).collect()
    }
}
