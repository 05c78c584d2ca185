//! The template's pose and surface, frame after frame.

use rayon::prelude::*;

use super::branches::Branches;
use super::matching::{Matcher, Puppet, Sample, samples};
use super::settings::{Solver, TrackingSettings};
use super::{detail, joint};
use crate::body::{ActorModel, BodyFrame, Range, Source, Template};
use crate::scene::{Oriented, Point, Pose, SurfaceScan};
use crate::solve::edges::edges_of;
use crate::solve::fitter::{Fit, Subject};
use crate::solve::scan::{Mannequin, search_limbs};

const SAMPLES: usize = 2400;
/// With fewer points than this, nobody is in a frame.
const LEAST_POINTS: usize = 150;
/// Of the last step, the share that the next is expected to repeat.
const MOMENTUM: f64 = 0.8;
/// Metres, in which the normals count too, beyond which the template does not explain a point.
const UNEXPLAINED: f64 = 0.04;
/// The shares of such points at which a limb is lost, at which the whole pose is, and at which this is not the actor.
const LOST: [f64; 3] = [0.015, 0.2, 0.6];

pub struct Tracked {
    pub frame: BodyFrame,
    /// The share of the scans that lies off the template.
    pub unexplained: f64,
}

pub struct Tracking {
    puppet: Puppet,
    settings: TrackingSettings,
    branches: Branches,
    ranges: Vec<Range>,
    edges: Vec<[usize; 2]>,
    /// Where the next frame starts; `None` once the actor is lost.
    expected: Option<Pose>,
    /// The last frame's pose, and its skinned vertices.
    last: Option<(Pose, Vec<Point>)>,
    /// The share of the points that the last search left unexplained, such as a prop's. It fades, so that the search is repeated.
    excused: f64,
}

/// A pose with its vertices, and the share of the samples that it leaves unexplained.
type Candidate = (Pose, Vec<Oriented>, f64);

impl Tracking {
    /// Without the first frame's `pose`, it is searched for.
    pub fn new(model: ActorModel, pose: Option<Pose>, settings: &TrackingSettings) -> Self {
        let (ranges, edges) = (Range::of_joints(&model.skeleton), edges_of(&model.mesh));
        let puppet = Puppet { normals: model.mesh.vertex_normals(), model };
        Self {
            branches: Branches::new(&puppet, settings.limits),
            puppet,
            settings: settings.clone(),
            ranges,
            edges,
            expected: pose,
            last: None,
            excused: 0.0,
        }
    }

    pub fn model(&self) -> &ActorModel {
        &self.puppet.model
    }

    fn limited(&self, mut pose: Pose) -> Pose {
        let joints = pose.rotations.iter_mut().zip(&self.ranges).skip(1).filter(|_| self.settings.limits);
        joints.for_each(|(own, range)| *own = range.limited(own));
        pose
    }

    fn last_places(&self) -> &[Point] {
        self.last.as_ref().map_or(&[], |own| &own.1)
    }

    fn fit(&self, start: Pose, samples: &[Sample], last: &[Point]) -> Candidate {
        let pose = match self.settings.solver {
            Solver::Joint => self.limited(joint::fit(&self.puppet, &start, samples, last, self.settings.limits)),
            Solver::Branches => self.branches.fit(&self.puppet, self.limited(start), samples, last),
        };
        let posed = self.puppet.posed(&pose);
        let matcher = Matcher::new(&posed, last, 0..posed.len());
        let unexplained = samples.par_iter().filter(|own| matcher.nearest(own).distance > UNEXPLAINED).count();
        (pose, posed, unexplained as f64 / samples.len() as f64)
    }

    /// A fit that owes nothing to the last frame but the `trunk` of a pose, if there is one.
    fn search(&self, trunk: Option<&Pose>, samples: &[Sample]) -> Candidate {
        let model = self.model();
        let template = Template {
            mean: model.clone(),
            vertex_moves: vec![Vec::new(); model.mesh.vertices.len()],
            joint_moves: Vec::new(),
        };
        let subject = Subject::of_actor(model);
        let (mannequin, cloud) = (Mannequin::new(&template, &subject), Vec::from_iter(samples.iter().map(|own| own.0)));
        let limbs = |pose: &Pose| {
            let mut fit = Fit::of(pose.clone());
            search_limbs(&mannequin, &mut fit, &Vec::from_iter(cloud.iter().step_by(4).copied()));
            fit
        };
        self.fit(trunk.map_or_else(|| mannequin.find_upright(&cloud, 0), limbs).poses.swap_remove(0), samples, &[])
    }

    /// Goes on by a frame. `None` if the actor is not in its `scans`.
    pub fn track(&mut self, scans: &[SurfaceScan]) -> Option<Tracked> {
        let samples = samples(scans, SAMPLES);
        let mut best = self
            .expected
            .take()
            .filter(|_| samples.len() >= LEAST_POINTS)
            .map(|own| self.fit(own, &samples, self.last_places()));
        let mut excused = 0.93 * self.excused;
        for (threshold, keeps_trunk) in [(LOST[0], true), (LOST[1], false)] {
            let is_lost =
                best.as_ref().map_or(!keeps_trunk, |own| self.settings.search && own.2 > threshold + self.excused);
            if is_lost && samples.len() >= LEAST_POINTS {
                let found = self.search(best.as_ref().filter(|_| keeps_trunk).map(|own| &own.0), &samples);
                if best.as_ref().is_none_or(|own| found.2 < 0.7 * own.2) {
                    (best, self.last) = (Some(found), None);
                }
                excused = best.as_ref().map_or(0.0, |own| own.2);
            }
        }
        self.excused = excused;
        let Some((pose, posed, unexplained)) = best.filter(|own| own.2 < LOST[2]) else {
            self.last = None;
            return None;
        };
        let heights = detail::heights(&posed, self.last_places(), &self.edges, scans);
        let lifts = detail::faded(&self.edges, &heights);
        let frame = BodyFrame {
            pose: pose.clone(),
            detail: self.puppet.normals.iter().zip(lifts).map(|(normal, lift)| normal * lift).collect(),
            sources: heights.iter().map(|own| own.map_or(Source::Filled, |_| Source::Measured)).collect(),
        };
        self.expected = Some(self.last.as_ref().map_or(pose.clone(), |last| last.0.towards(&pose, 1.0 + MOMENTUM)));
        self.last = Some((pose, posed.iter().map(|own| own.place).collect()));
        Some(Tracked { frame, unexplained })
    }
}
