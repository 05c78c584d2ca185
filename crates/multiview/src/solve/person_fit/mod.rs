//! The fit of one person through a take, stage by stage.

mod clouds;
mod expressions;

use rayon::prelude::*;

use embercap_core::body::{ActorModel, WholeBody};
use embercap_core::scene::keypoints::{BODY_KEYPOINT_COUNT, FEET, mirror_keypoint};
use embercap_core::scene::{Mesh, Point, Pose};
use embercap_core::{Error, Result};
use embercap_solve::fitter::{
    CostTerms, MeasurementNoise, PosePrior, RayTerm, ScaledPointTerm, Smoothness,
};
use embercap_solve::key_frames::best_frame_per_interval;
use embercap_solve::least_squares::Loss;
use embercap_solve::pose_interpolation::interpolate_poses;
use embercap_solve::rays::WeightedRay;
use embercap_solve::windows::smooth_poses;

use super::KeypointObservations;
use super::contact::{FootContact, detect_contacts};
use super::fingers::pose_fingers;
use super::posing::MultiviewPoseSolver;
use super::surface::{CloudMatch, plane_term};
use crate::solve::shape::{ShapeFit, ShapeKeyFrame};
use crate::solve::smoothing::smooth_trajectory;

/// The number of frames that the shape is fitted in.
const KEY_FRAMES: usize = 24;
/// Detectors jitter more than markers do, so accelerations count as if the motion were this many
/// times as fast.
const SMOOTHING_RATE_FACTOR: f64 = 2.0;
/// How tightly a planted foot is held.
const CONTACT_SPREAD: MeasurementNoise = MeasurementNoise {
    deviation: 4e-4,
    loss: Loss::Squared,
    weight: 1.0,
};

/// A vertex, with the rays on which optical flow puts it in some cameras.
pub struct FlowObservation {
    pub vertex: usize,
    pub rays: Vec<WeightedRay>,
}

/// The shape of one person, and their pose in every frame of a take.
pub struct PersonFit<'a> {
    pub observations: KeypointObservations,
    /// The frames per second; `None` if the frames are unrelated.
    pub rate: Option<f64>,
    shape: ShapeFit<'a>,
    /// The person's body, whose first vertices are all of the keypoints.
    pub model: ActorModel,
    solver: MultiviewPoseSolver,
    /// The pose in each frame, without the fingers.
    pub poses: Vec<Pose>,
    /// The frames that have too few keypoints for a pose, in ascending order.
    pub unposed_frames: Vec<usize>,
    /// The vertices that are matched to a point cloud, by frame.
    pub cloud_matches: Vec<Vec<CloudMatch>>,
    /// The keypoints of the feet that are on the ground, by frame.
    pub foot_contacts: Vec<Vec<(usize, FootContact)>>,
}

/// Returns the frame with the most triangulated keypoints in each of `count` even stretches of
/// `frames`.
fn fullest_frames(
    observations: &KeypointObservations,
    frames: &[usize],
    count: usize,
) -> Vec<usize> {
    best_frame_per_interval(frames, count, |frame| {
        observations.body_point_count(frame) as f64
    })
}

impl<'a> PersonFit<'a> {
    /// Fits a shape and a pose for each frame, revises the observations by them, and fits again.
    /// The person is `size` times as tall as the mean `body`.
    pub fn new(
        body: &'a WholeBody,
        observations: KeypointObservations,
        size: f64,
        rate: Option<f64>,
    ) -> Result<Self> {
        let shape = ShapeFit::of_size(body, size);
        let model = shape.model();
        let solver = MultiviewPoseSolver::new(&model, &observations);
        let frame_count = observations.frame_count();
        let mut fit = Self {
            observations,
            rate,
            shape,
            model,
            solver,
            poses: Vec::new(),
            unposed_frames: Vec::new(),
            cloud_matches: vec![Vec::new(); frame_count],
            foot_contacts: vec![Vec::new(); frame_count],
        };

        let mut keys = fit.find_key_frames()?;
        fit.fit_shape(&mut keys, 3.0);
        let rough_poses: Vec<Option<Pose>> = (0..frame_count)
            .into_par_iter()
            .map(|frame| fit.solver.find_pose(&fit.observations, frame, 2.0))
            .collect();

        let predicted: Vec<_> = rough_poses
            .iter()
            .map(|pose| Some(fit.solver.positions(pose.as_ref()?, BODY_KEYPOINT_COUNT)))
            .collect();
        fit.observations
            .retriangulate_from_prediction(&predicted, fit.model.height());
        fit.fit_shape(&mut keys, 1.0);

        fit.unposed_frames = (0..frame_count)
            .filter(|&frame| rough_poses[frame].is_none())
            .collect();
        fit.poses = fit.refine_and_fill(rough_poses);
        Ok(fit)
    }

    /// Chooses the frames that the shape is fitted in, and finds their poses.
    fn find_key_frames(&self) -> Result<Vec<ShapeKeyFrame>> {
        let observed: Vec<usize> = (0..self.observations.frame_count())
            .filter(|&frame| self.observations.body_point_count(frame) > 0)
            .collect();
        let keys: Vec<ShapeKeyFrame> = fullest_frames(&self.observations, &observed, KEY_FRAMES)
            .into_par_iter()
            .filter_map(|frame| {
                Some(self.key_frame(
                    frame,
                    &self.solver.find_pose(&self.observations, frame, 4.0)?,
                ))
            })
            .collect();
        if keys.is_empty() {
            return Err(Error::new(
                "no frame has enough keypoints of the person for a pose",
            ));
        }
        Ok(keys)
    }

    /// Refines each pose, and fills in the frames and joints that the keypoints do not determine.
    fn refine_and_fill(&self, poses: Vec<Option<Pose>>) -> Vec<Pose> {
        let refine = |(frame, pose): (usize, Option<Pose>)| {
            let pose = pose.map(|pose| {
                self.solver.refine(
                    pose,
                    self.solver.terms(&self.observations, frame, 1.0, None),
                    4,
                )
            });
            self.solver
                .mark_observed_joints(pose, &self.observations, frame)
        };
        let refined: Vec<_> = poses.into_par_iter().enumerate().map(refine).collect();
        interpolate_poses(&self.solver.branch.skeleton, &refined, self.rate.is_some())
    }

    fn key_frame(&self, frame: usize, pose: &Pose) -> ShapeKeyFrame {
        ShapeKeyFrame {
            frame,
            pose: self.on_full_skeleton(pose),
            cloud_matches: Vec::new(),
        }
    }

    /// Converts a pose without fingers to one of the whole skeleton.
    fn on_full_skeleton(&self, pose: &Pose) -> Pose {
        self.model
            .skeleton
            .copy_pose_from(&self.solver.branch.skeleton, pose)
    }

    fn fit_shape(&mut self, keys: &mut [ShapeKeyFrame], deviation_scale: f64) {
        // A detector's errors are correlated for about a second.
        let seconds = self.rate.map_or(f64::MAX, |rate| {
            self.observations.frame_count() as f64 / rate
        });
        self.shape.fit(
            &self.observations,
            keys,
            seconds.clamp(1.5, 8.0),
            deviation_scale,
        );
        self.rebuild_model();
    }

    fn rebuild_model(&mut self) {
        self.model = self.shape.model();
        self.solver = MultiviewPoseSolver::new(&self.model, &self.observations);
    }

    /// Whether a frame had enough keypoints for a pose that is not just that of its neighbours.
    pub fn is_posed(&self, frame: usize) -> bool {
        self.unposed_frames.binary_search(&frame).is_err()
    }

    /// Keeps only the first `frame_count` frames.
    pub fn truncate(&mut self, frame_count: usize) {
        self.observations.truncate(frame_count);
        self.poses.truncate(frame_count);
        self.cloud_matches.truncate(frame_count);
        self.foot_contacts.truncate(frame_count);
        self.unposed_frames.retain(|&frame| frame < frame_count);
    }

    /// Returns the model's mesh in a `pose` without the fingers.
    pub fn posed_mesh(&self, pose: &Pose) -> Mesh {
        Mesh {
            vertices: self.solver.positions(pose, usize::MAX),
            triangles: self.model.mesh.triangles.clone(),
        }
    }

    /// Returns a function that gives the position of any vertex in one `frame`.
    pub fn vertex_positions(&self, frame: usize) -> impl Fn(usize) -> Point {
        let bones = self.solver.bones(&self.poses[frame]);
        move |vertex| bones.position_of(&self.solver.sites[vertex])
    }

    fn flow_term(&self, flow: Vec<FlowObservation>) -> Box<RayTerm<'_>> {
        let pairs = flow
            .into_iter()
            .map(|FlowObservation { vertex, rays }| (&self.solver.sites[vertex], rays))
            .collect();
        Box::new(RayTerm { pairs, weight: 0.3 })
    }

    /// Poses a `frame` from the one before it, and from where optical `flow` has taken that frame's
    /// vertices.
    pub fn propagate_pose(&mut self, frame: usize, flow: Vec<FlowObservation>) {
        let previous = &self.poses[frame - 1];

        // Wide tolerances first, so that the robust loss does not reject a large motion.
        let widen = |ray: &WeightedRay| WeightedRay {
            deviation: 8.0 * ray.deviation,
            ..*ray
        };
        let wide_flow = flow
            .iter()
            .map(|FlowObservation { vertex, rays }| FlowObservation {
                vertex: *vertex,
                rays: rays.iter().map(widen).collect(),
            })
            .collect();
        let rough_terms: CostTerms = vec![
            self.flow_term(wide_flow),
            Box::new(PosePrior {
                towards: Some(previous),
            }),
        ];
        let rough = self.solver.refine(previous.clone(), rough_terms, 3);

        let mut terms = self
            .solver
            .terms(&self.observations, frame, 1.0, Some(previous));
        terms.push(self.flow_term(flow));
        self.poses[frame] = self.solver.refine(rough, terms, 4);
    }

    /// Fits all frames together, with the optical flow that leads into each, and with the feet that
    /// are planted.
    pub fn smooth(&mut self, flow_into: impl Fn(&Self, usize) -> Vec<FlowObservation> + Sync) {
        let Some(rate) = self.rate else { return };
        let smoothness = Smoothness {
            rate: SMOOTHING_RATE_FACTOR * rate,
        };
        let sites = &self.solver.sites;
        self.poses = smooth_poses(
            &self.solver.articulated_body(),
            &self.poses,
            smoothness,
            |frame| {
                let feet = self.foot_contacts[frame].iter().map(|(keypoint, contact)| {
                    (
                        &sites[*keypoint],
                        (contact.position, contact.strength.recip()),
                    )
                });
                let mut terms =
                    self.solver
                        .terms(&self.observations, frame, 1.0, Some(&self.poses[frame]));
                terms.push(plane_term(sites, &self.cloud_matches[frame], 1.0));
                terms.push(Box::new(ScaledPointTerm {
                    pairs: feet.collect(),
                    noise: CONTACT_SPREAD,
                }));
                terms.push(self.flow_term(flow_into(self, frame)));
                terms
            },
        );
    }

    /// Finds where the toes, the balls and the heels are planted, for [`Self::smooth`] to hold them
    /// there.
    pub fn detect_foot_contacts(&mut self) {
        let Some(rate) = self.rate else { return };
        let positions: Vec<Vec<Point>> = self
            .poses
            .iter()
            .map(|pose| self.solver.positions(pose, BODY_KEYPOINT_COUNT))
            .collect();
        let trajectory = |keypoint: usize| -> Vec<Point> {
            positions.iter().map(|frame| frame[keypoint]).collect()
        };
        for keypoint in FEET
            .into_iter()
            .flat_map(|[big_toe, _, heel, ball]| [big_toe, heel, ball])
        {
            let contacts = detect_contacts(
                &trajectory(keypoint),
                &trajectory(mirror_keypoint(keypoint)),
                rate,
            );
            for (frame_contacts, contact) in self.foot_contacts.iter_mut().zip(contacts) {
                if let Some(contact) = contact {
                    frame_contacts.push((keypoint, contact));
                }
            }
        }
    }

    /// Returns the triangulated and smoothed keypoints: by frame, then for each observed keypoint.
    pub fn smoothed_keypoints(&self) -> Vec<Vec<Option<Point>>> {
        let frames = 0..self.poses.len();
        let smooth_keypoint = |&keypoint: &usize| {
            let measured: Vec<_> = frames
                .clone()
                .map(|frame| self.observations.triangulation(frame, keypoint))
                .collect();
            smooth_trajectory(&measured, self.rate)
        };
        let trajectories: Vec<_> = self
            .observations
            .keypoints
            .par_iter()
            .map(smooth_keypoint)
            .collect();
        frames
            .map(|frame| {
                trajectories
                    .iter()
                    .map(|trajectory| trajectory[frame])
                    .collect()
            })
            .collect()
    }

    /// Fits the fingers, and returns each frame's pose of the whole skeleton.
    pub fn poses_with_fingers(&self) -> Vec<Pose> {
        let mut poses: Vec<Pose> = self
            .poses
            .iter()
            .map(|pose| self.on_full_skeleton(pose))
            .collect();
        pose_fingers(&self.model, &self.observations, &mut poses, self.rate);
        poses
    }
}
