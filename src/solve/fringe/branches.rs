//! The published solver: each branch of the skeleton in turn, the worst first (Garcia and Zakhor 2015, section 4.1).

use nalgebra::{Matrix3, Vector3};

use super::matching::{Match, Matcher, Puppet, Sample};
use crate::body::Range;
use crate::scene::{Oriented, Point, Pose, Rotation};
use crate::solve::rigid::rotation_of;

/// Through all branches, and of one branch; the paper's.
const SWEEPS: usize = 4;
const FITS: usize = 4;
/// Metres: beyond which a correspondence is wrong, and the mean error of a good fit.
const REACH: f64 = 0.06;
const GOOD: f64 = 0.0015;
/// A branch with fewer correspondences stays as it is.
const FEW: f64 = 6.0;

pub struct Branches {
    /// For each branch and each vertex, the sum of the weights of its bones (eq. 1).
    weights: Vec<Vec<f64>>,
    /// `None` does without limits.
    ranges: Option<Vec<Range>>,
}

/// One frame while it is fitted.
struct Fitting<'a> {
    puppet: &'a Puppet,
    pose: Pose,
    posed: Vec<Oriented>,
    /// By sample.
    matches: Vec<Option<Match>>,
}

impl Fitting<'_> {
    /// Equation 3, for a branch with these `weights`.
    fn error(&self, weights: &[f64]) -> Option<f64> {
        let weighted = self.matches.iter().flatten().map(|own| (own.distance, weights[own.vertex]));
        let (sum, total) =
            weighted.fold((0.0, 0.0), |(sum, total), (distance, weight)| (sum + distance * weight, total + weight));
        (total > FEW).then_some(sum / total)
    }

    /// Turns a `branch` about its lead joint onto its correspondences; the root is shifted too (eq. 5 to 7).
    fn turn(&mut self, branch: usize, weights: &[f64], range: Option<&Range>) -> Option<()> {
        let bones = self.puppet.model.bones(&self.pose);
        let pair = |&Match { vertex, target, distance }: &Match| {
            let Oriented { place, normal } = self.posed[vertex];
            let weight = weights[vertex] * distance * normal.dot(&target.normal);
            (weight > 0.0).then(|| (place, place + target.normal * (target.place - place).dot(&target.normal), weight))
        };
        let pairs: Vec<(Point, Point, f64)> = self.matches.iter().flatten().filter_map(pair).collect();
        let total = Some(pairs.iter().map(|own| own.2).sum::<f64>()).filter(|own| *own > 0.0)?;
        let mean = |side: fn(&(Point, Point, f64)) -> Point| {
            Point::from(pairs.iter().map(|own| side(own).coords * own.2).sum::<Vector3<f64>>() / total)
        };
        let [from, to] = if branch == 0 { [mean(|own| own.0), mean(|own| own.1)] } else { [bones.joints[branch]; 2] };
        let turn = rotation_of(
            pairs.iter().map(|own| (own.1 - to) * (own.0 - from).transpose() * (own.2 / total)).sum::<Matrix3<f64>>(),
        )?;
        let world = bones.posed_from_rest[branch].rotation;
        // Without the normalising, rounding errors would triple with each turn.
        let turned = Rotation::new_normalize(*(self.pose.rotations[branch] * world.inverse() * turn * world));
        self.pose.rotations[branch] = range.filter(|_| branch > 0).map_or(turned, |own| own.limited(&turned));
        if branch == 0 {
            self.pose.root = to + turn * (self.pose.root - from);
        }
        Some(())
    }
}

impl Branches {
    pub fn new(Puppet { model, .. }: &Puppet, has_limits: bool) -> Self {
        let of_branch = |branch: usize| {
            let is_below = Vec::from_iter(
                (0..model.skeleton.joints.len()).map(|bone| model.skeleton.lineage(bone).any(|own| own == branch)),
            );
            model.influences.iter().map(|all| all.iter().filter(|own| is_below[own.0]).map(|own| own.1).sum()).collect()
        };
        Self {
            weights: (0..model.skeleton.joints.len()).map(of_branch).collect(),
            ranges: has_limits.then(|| Range::of_joints(&model.skeleton)),
        }
    }

    fn fit_branch(&self, fitting: &mut Fitting, branch: usize, samples: &[Sample], last: &[Point]) {
        let weights = &self.weights[branch];
        let vertices = Vec::from_iter((0..weights.len()).filter(|&own| weights[own] > 0.0));
        let owned = Vec::from_iter(
            (0..samples.len()).filter(|&own| fitting.matches[own].is_some_and(|own| weights[own.vertex] > 0.0)),
        );
        for _ in 0..FITS {
            let Some(before) = fitting.error(weights).filter(|own| *own > GOOD) else { return };
            let Some(()) = fitting.turn(branch, weights, self.ranges.as_ref().map(|all| &all[branch])) else { return };
            let bones = fitting.puppet.model.bones(&fitting.pose);
            vertices.iter().for_each(|&own| fitting.posed[own] = fitting.puppet.vertex(&bones, own));
            let matcher = Matcher::new(&fitting.posed, last, vertices.iter().copied());
            owned.iter().for_each(|&own| fitting.matches[own] = matcher.along_normal(&samples[own], REACH));
            if fitting.error(weights).is_none_or(|own| own > 0.995 * before) {
                return;
            }
        }
    }

    /// `last` has the vertices of the frame before.
    pub fn fit(&self, puppet: &Puppet, pose: Pose, samples: &[Sample], last: &[Point]) -> Pose {
        let mut fitting = Fitting { posed: puppet.posed(&pose), puppet, pose, matches: Vec::new() };
        for _ in 0..SWEEPS {
            let matcher = Matcher::new(&fitting.posed, last, 0..fitting.posed.len());
            fitting.matches = samples.iter().map(|own| matcher.along_normal(own, REACH)).collect();
            let mut left = Vec::from_iter(0..self.weights.len());
            let worst = |fitting: &Fitting, left: &[usize]| {
                let errors = left.iter().filter_map(|&own| Some((fitting.error(&self.weights[own])?, own)));
                errors.max_by(|a, b| a.0.total_cmp(&b.0)).map(|own| own.1)
            };
            while let Some(branch) = worst(&fitting, &left) {
                self.fit_branch(&mut fitting, branch, samples, last);
                left.retain(|own| *own != branch);
            }
        }
        fitting.pose
    }
}
