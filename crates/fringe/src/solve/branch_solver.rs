//! The published pose solver: each branch of the skeleton in turn, the worst first (Garcia and
//! Zakhor 2015, section 4.1).

use nalgebra::{Matrix3, Vector3};

use embercap_core::body::{ActorModel, JointRange};
use embercap_core::scene::{OrientedPoint, Point, Pose, Rotation};
use embercap_solve::rigid::nearest_rotation;

use super::matching::{ScanSample, SkinnedTemplate, VertexMatch, VertexMatcher};

/// The number of passes through all branches, as in the paper.
const SWEEPS: usize = 4;
/// The number of iterations for one branch, as in the paper.
const MAX_BRANCH_ITERATIONS: usize = 4;
/// The metres beyond which a correspondence is wrong.
const MAX_MATCH_DISTANCE: f64 = 0.06;
/// The mean error of a good fit, in metres.
const CONVERGED_ERROR: f64 = 0.0015;
/// A branch whose correspondences have less weight in all stays as it is.
const MIN_TOTAL_WEIGHT: f64 = 6.0;

/// Fits a pose branch by branch. A branch is a joint with all the bones below it, and has that
/// joint's index.
pub struct BranchSolver {
    /// For each branch and each vertex, the sum of the skinning weights of the branch's bones (eq.
    /// 1).
    weights: Vec<Vec<f64>>,
    /// The limits of each joint, if they are enforced.
    joint_limits: Option<Vec<JointRange>>,
}

impl BranchSolver {
    pub fn new(model: &ActorModel, has_limits: bool) -> Self {
        Self {
            weights: (0..model.skeleton.joints.len())
                .map(|branch| branch_weights(model, branch))
                .collect(),
            joint_limits: has_limits.then(|| JointRange::for_skeleton(&model.skeleton)),
        }
    }

    /// Fits the pose to the `samples`, starting from `pose`. `previous_vertices` are those of the
    /// frame before.
    pub fn fit_pose(
        &self,
        template: &SkinnedTemplate,
        pose: Pose,
        samples: &[ScanSample],
        previous_vertices: &[Point],
    ) -> Pose {
        let posed = template.posed_vertices(&pose);
        let mut frame = FrameFit {
            template,
            samples,
            previous_vertices,
            pose,
            posed,
            matches: Vec::new(),
        };
        for _ in 0..SWEEPS {
            frame.match_all();
            let mut remaining: Vec<usize> = (0..self.weights.len()).collect();
            while let Some(worst) = self.worst_branch(&frame, &remaining) {
                self.fit_branch(&mut frame, worst);
                remaining.retain(|&branch| branch != worst);
            }
        }
        frame.pose
    }

    fn worst_branch(&self, frame: &FrameFit, branches: &[usize]) -> Option<usize> {
        let errors = branches
            .iter()
            .filter_map(|&branch| Some((branch, frame.mean_error(&self.weights[branch])?)));
        let (worst, _) = errors.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        Some(worst)
    }

    /// Alternates between rotating a branch and matching it again, until its error is small or
    /// stops falling.
    fn fit_branch(&self, frame: &mut FrameFit, branch: usize) {
        let weights = &self.weights[branch];
        let limits = self.joint_limits.as_ref().map(|limits| &limits[branch]);
        let vertices: Vec<usize> = (0..weights.len())
            .filter(|&vertex| weights[vertex] > 0.0)
            .collect();
        let samples: Vec<usize> = (0..frame.samples.len())
            .filter(|&sample| {
                frame.matches[sample].is_some_and(|matched| weights[matched.vertex] > 0.0)
            })
            .collect();

        for _ in 0..MAX_BRANCH_ITERATIONS {
            let Some(error_before) = frame
                .mean_error(weights)
                .filter(|&error| error > CONVERGED_ERROR)
            else {
                return;
            };
            if frame.rotate_branch(branch, weights, limits).is_none() {
                return;
            }
            frame.rematch(&vertices, &samples);
            if frame
                .mean_error(weights)
                .is_none_or(|error| error > 0.995 * error_before)
            {
                return;
            }
        }
    }
}

/// Returns, for each vertex, the sum of the skinning weights of a branch's bones.
fn branch_weights(model: &ActorModel, branch: usize) -> Vec<f64> {
    let skeleton = &model.skeleton;
    let is_in_branch: Vec<bool> = (0..skeleton.joints.len())
        .map(|bone| {
            skeleton
                .path_to_root(bone)
                .any(|ancestor| ancestor == branch)
        })
        .collect();
    let weights_in_branch = model.influences.iter().map(|influences| {
        influences
            .iter()
            .filter(|influence| is_in_branch[influence.bone])
            .map(|influence| influence.weight)
    });
    weights_in_branch.map(Iterator::sum).collect()
}

/// A vertex, and the nearest point on the plane of its sample.
struct PointPair {
    source: Point,
    target: Point,
    weight: f64,
}

/// One frame while it is fitted.
struct FrameFit<'a> {
    template: &'a SkinnedTemplate,
    samples: &'a [ScanSample],
    previous_vertices: &'a [Point],
    pose: Pose,
    posed: Vec<OrientedPoint>,
    /// The correspondence of each sample.
    matches: Vec<Option<VertexMatch>>,
}

impl FrameFit<'_> {
    fn match_all(&mut self) {
        let matcher = VertexMatcher::new(&self.posed, self.previous_vertices, 0..self.posed.len());
        self.matches = self
            .samples
            .iter()
            .map(|sample| matcher.along_normal(sample, MAX_MATCH_DISTANCE))
            .collect();
    }

    /// Skins some `vertices` with the current pose, and matches some `samples` to them.
    fn rematch(&mut self, vertices: &[usize], samples: &[usize]) {
        let bones = self.template.model.bones(&self.pose);
        for &vertex in vertices {
            self.posed[vertex] = self.template.posed_vertex(&bones, vertex);
        }
        let matcher = VertexMatcher::new(
            &self.posed,
            self.previous_vertices,
            vertices.iter().copied(),
        );
        for &sample in samples {
            self.matches[sample] = matcher.along_normal(&self.samples[sample], MAX_MATCH_DISTANCE);
        }
    }

    /// Returns the mean distance of the correspondences of a branch with these `weights` (eq. 3),
    /// if it has enough.
    fn mean_error(&self, weights: &[f64]) -> Option<f64> {
        let mut sum = 0.0;
        let mut total_weight = 0.0;
        for matched in self.matches.iter().flatten() {
            sum += matched.distance * weights[matched.vertex];
            total_weight += weights[matched.vertex];
        }
        (total_weight > MIN_TOTAL_WEIGHT).then_some(sum / total_weight)
    }

    /// Returns the correspondences of a branch with these `weights`. Distant ones that face alike
    /// count most.
    fn point_pairs(&self, weights: &[f64]) -> Vec<PointPair> {
        let mut pairs = Vec::new();
        for &VertexMatch {
            vertex,
            target: sample,
            distance,
        } in self.matches.iter().flatten()
        {
            let weight = weights[vertex] * distance * self.posed[vertex].normal.dot(&sample.normal);
            if weight > 0.0 {
                let source = self.posed[vertex].position;
                let target =
                    source + sample.normal * (sample.position - source).dot(&sample.normal);
                pairs.push(PointPair {
                    source,
                    target,
                    weight,
                });
            }
        }
        pairs
    }

    /// Rotates a `branch` about its lead joint onto its correspondences; the root is translated too
    /// (eq. 5 to 7). Returns `None`, and changes nothing, if they do not determine a rotation.
    fn rotate_branch(
        &mut self,
        branch: usize,
        weights: &[f64],
        limits: Option<&JointRange>,
    ) -> Option<()> {
        let pairs = self.point_pairs(weights);
        if pairs.is_empty() {
            return None;
        }
        let total_weight: f64 = pairs.iter().map(|pair| pair.weight).sum();
        let centroid = |point_of: fn(&PointPair) -> Point| {
            let sum: Vector3<f64> = pairs
                .iter()
                .map(|pair| point_of(pair).coords * pair.weight)
                .sum();
            Point::from(sum / total_weight)
        };

        let bones = self.template.model.bones(&self.pose);
        let is_root = branch == 0;
        let source_pivot = if is_root {
            centroid(|pair| pair.source)
        } else {
            bones.joints[branch]
        };
        let target_pivot = if is_root {
            centroid(|pair| pair.target)
        } else {
            bones.joints[branch]
        };
        let covariance: Matrix3<f64> = pairs
            .iter()
            .map(|pair| {
                (pair.target - target_pivot)
                    * (pair.source - source_pivot).transpose()
                    * (pair.weight / total_weight)
            })
            .sum();
        let rotation = nearest_rotation(covariance)?;

        // Without the normalising, rounding errors would triple with each rotation.
        let in_world = bones.posed_from_rest[branch].rotation;
        let local = Rotation::new_normalize(
            *(self.pose.rotations[branch] * in_world.inverse() * rotation * in_world),
        );
        self.pose.rotations[branch] = match limits {
            Some(limits) if !is_root => limits.clamp_swing_and_twist(&local),
            _ => local,
        };
        if is_root {
            self.pose.root = target_pivot + rotation * (self.pose.root - source_pivot);
        }
        Some(())
    }
}
