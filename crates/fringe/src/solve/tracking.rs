//! Tracks the template's pose and surface, frame after frame.

use rayon::prelude::*;

use embercap_core::body::{ActorModel, BodyFrame, BodyTemplate, JointRange, PointSource};
use embercap_core::scene::{OrientedPoint, Point, Pose, SurfaceScan};
use embercap_solve::edges::stitched_edges;
use embercap_solve::fitter::{ArticulatedBody, BodyFit};
use embercap_solve::scan::{SampledBody, search_limbs};

use super::detail;
use super::matching::{ScanSample, SkinnedTemplate, VertexMatcher, sample_scans};
use super::settings::{PoseSolver, TrackingSettings};
use crate::solve::branch_solver::BranchSolver;
use crate::solve::joint_solver;

const SAMPLE_COUNT: usize = 2400;
/// With fewer samples than this, nobody is in a frame.
const MIN_SAMPLES: usize = 150;
/// The fraction of the last step that the next is expected to repeat.
const MOMENTUM: f64 = 0.8;
/// The metres from the template, in which the normals count too, beyond which a sample is an
/// outlier.
const OUTLIER_DISTANCE: f64 = 0.04;
/// The fraction of outliers from which a limb is lost.
const LOST_LIMB_FRACTION: f64 = 0.015;
/// The fraction of outliers from which the whole pose is lost.
const LOST_POSE_FRACTION: f64 = 0.2;
/// The fraction of outliers from which the scans do not show the actor.
const LOST_ACTOR_FRACTION: f64 = 0.6;
/// A search's result replaces a fit if it has fewer outliers than this fraction of the fit's.
const REQUIRED_IMPROVEMENT: f64 = 0.7;
/// The factor by which the tolerated outliers shrink in each frame, so that a search is repeated in
/// time.
const TOLERANCE_DECAY: f64 = 0.93;

/// The actor in one frame of scans.
pub struct TrackedScanFrame {
    pub frame: BodyFrame,
    /// The fraction of the scans that lies off the template.
    pub outlier_fraction: f64,
}

/// Follows an actor's template through a sequence of scans.
pub struct ScanTemplateTracker {
    template: SkinnedTemplate,
    settings: TrackingSettings,
    branch_solver: BranchSolver,
    joint_limits: Vec<JointRange>,
    edges: Vec<[usize; 2]>,
    /// The pose that the next frame starts from; `None` once the actor is lost.
    predicted_pose: Option<Pose>,
    previous: Option<PreviousFrame>,
    /// The fraction of outliers that the last search left, such as a prop's points. These do not
    /// start another.
    tolerated_outliers: f64,
}

struct PreviousFrame {
    pose: Pose,
    vertices: Vec<Point>,
}

/// A pose that was fitted to a frame.
struct Candidate {
    pose: Pose,
    vertices: Vec<OrientedPoint>,
    outlier_fraction: f64,
}

impl ScanTemplateTracker {
    /// Starts tracking from the first frame's `pose`. Without one, it is searched for.
    pub fn new(model: ActorModel, pose: Option<Pose>, settings: &TrackingSettings) -> Self {
        Self {
            branch_solver: BranchSolver::new(&model, settings.limits),
            joint_limits: JointRange::for_skeleton(&model.skeleton),
            edges: stitched_edges(&model.mesh),
            template: SkinnedTemplate::new(model),
            settings: settings.clone(),
            predicted_pose: pose,
            previous: None,
            tolerated_outliers: 0.0,
        }
    }

    pub fn model(&self) -> &ActorModel {
        &self.template.model
    }

    /// Advances by a frame. Returns `None` if the actor is not in its `scans`.
    pub fn track(&mut self, scans: &[SurfaceScan]) -> Option<TrackedScanFrame> {
        let best = self.find_pose(&sample_scans(scans, SAMPLE_COUNT));
        let Some(Candidate {
            pose,
            vertices,
            outlier_fraction,
        }) = best.filter(|best| best.outlier_fraction < LOST_ACTOR_FRACTION)
        else {
            self.previous = None;
            return None;
        };
        let frame = self.add_detail(pose.clone(), &vertices, scans);

        self.predicted_pose = Some(match &self.previous {
            Some(previous) => previous.pose.interpolate(&pose, 1.0 + MOMENTUM),
            None => pose.clone(),
        });
        self.previous = Some(PreviousFrame {
            pose,
            vertices: vertices.iter().map(|vertex| vertex.position).collect(),
        });
        Some(TrackedScanFrame {
            frame,
            outlier_fraction,
        })
    }

    /// Fits the predicted pose. If that leaves too many outliers, searches for the limbs, and then
    /// for the whole pose.
    fn find_pose(&mut self, samples: &[ScanSample]) -> Option<Candidate> {
        let predicted_pose = self.predicted_pose.take();
        let tolerated = self.tolerated_outliers;
        self.tolerated_outliers *= TOLERANCE_DECAY;
        if samples.len() < MIN_SAMPLES {
            return None;
        }

        let Some(predicted_pose) = predicted_pose else {
            let found = self.search(None, samples);
            self.previous = None;
            self.tolerated_outliers = found.outlier_fraction;
            return Some(found);
        };

        let mut best = self.fit(predicted_pose, samples, self.previous_vertices());
        for (threshold, keeps_trunk) in [(LOST_LIMB_FRACTION, true), (LOST_POSE_FRACTION, false)] {
            if self.settings.search && best.outlier_fraction > threshold + tolerated {
                let found = self.search(keeps_trunk.then_some(&best.pose), samples);
                if found.outlier_fraction < REQUIRED_IMPROVEMENT * best.outlier_fraction {
                    best = found;
                    self.previous = None;
                }
                self.tolerated_outliers = best.outlier_fraction;
            }
        }
        Some(best)
    }

    /// Fits a pose from `start` with the chosen solver.
    fn fit(&self, start: Pose, samples: &[ScanSample], previous_vertices: &[Point]) -> Candidate {
        let template = &self.template;
        let pose = match self.settings.solver {
            PoseSolver::Joint => self.apply_limits(joint_solver::fit_pose(
                template,
                &start,
                samples,
                previous_vertices,
                self.settings.limits,
            )),
            PoseSolver::Branches => self.branch_solver.fit_pose(
                template,
                self.apply_limits(start),
                samples,
                previous_vertices,
            ),
        };

        let vertices = template.posed_vertices(&pose);
        let matcher = VertexMatcher::new(&vertices, previous_vertices, 0..vertices.len());
        let outliers = samples
            .par_iter()
            .filter(|sample| matcher.nearest(sample).distance > OUTLIER_DISTANCE)
            .count();
        Candidate {
            pose,
            vertices,
            outlier_fraction: outliers as f64 / samples.len() as f64,
        }
    }

    /// Searches for a pose without the previous frame. Given a `trunk_pose`, it searches only for
    /// the limbs.
    fn search(&self, trunk_pose: Option<&Pose>, samples: &[ScanSample]) -> Candidate {
        let model = self.model();
        let fixed_shape = BodyTemplate {
            mean: model.clone(),
            vertex_bases: vec![Vec::new(); model.mesh.vertices.len()],
            joint_bases: Vec::new(),
        };
        let body = ArticulatedBody::from_actor(model);
        let sampled_body = SampledBody::new(&fixed_shape, &body);
        let cloud: Vec<OrientedPoint> = samples.iter().map(|sample| sample.point).collect();

        let mut fit = match trunk_pose {
            Some(pose) => {
                let sparse_cloud: Vec<OrientedPoint> = cloud.iter().step_by(4).copied().collect();
                let mut fit = BodyFit::from_pose(pose.clone());
                search_limbs(&sampled_body, &mut fit, &sparse_cloud);
                fit
            }
            None => sampled_body.fit_upright_partial(&cloud, 0),
        };
        self.fit(fit.poses.swap_remove(0), samples, &[])
    }

    /// Adds to a `pose` the displacements that take its skinned `vertices` onto the `scans`.
    fn add_detail(
        &self,
        pose: Pose,
        vertices: &[OrientedPoint],
        scans: &[SurfaceScan],
    ) -> BodyFrame {
        let measured =
            detail::measure_heights(vertices, self.previous_vertices(), &self.edges, scans);
        let heights = detail::fill_heights(&self.edges, &measured);
        BodyFrame {
            pose,
            detail: self
                .template
                .rest_normals
                .iter()
                .zip(heights)
                .map(|(normal, height)| normal * height)
                .collect(),
            sources: measured
                .iter()
                .map(|height| {
                    if height.is_some() {
                        PointSource::Measured
                    } else {
                        PointSource::Filled
                    }
                })
                .collect(),
        }
    }

    /// Clamps each joint but the root to its limits, if the settings ask for that.
    fn apply_limits(&self, mut pose: Pose) -> Pose {
        if self.settings.limits {
            for (rotation, limits) in pose.rotations.iter_mut().zip(&self.joint_limits).skip(1) {
                *rotation = limits.clamp_swing_and_twist(rotation);
            }
        }
        pose
    }

    /// Returns the skinned vertices of the previous frame, or none if it was not tracked.
    fn previous_vertices(&self) -> &[Point] {
        self.previous
            .as_ref()
            .map_or(&[], |previous| &previous.vertices)
    }
}
