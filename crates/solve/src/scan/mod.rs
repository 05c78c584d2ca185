//! Finds the body in a cloud of oriented points without labels, from many starts, and binds a
//! dressed surface to it.

mod binding;
mod limbs;
mod standing;

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;

use embercap_core::body::{BlendedTransform, BodyPoint, BodyTemplate, PosedBones, apply_shape};
use embercap_core::scene::{OrientedPoint, Point, Pose, Rotation, Skeleton};

use crate::fitter::{
    ArticulatedBody, BodyFit, CostTerms, JointLimits, MeasurementNoise, PointToPlaneTerm,
    PosePrior, main_bone,
};
use crate::least_squares::{Loss, Solution};
use crate::nearest::OrientedKdTree;

pub use binding::SurfaceBinding;
pub use limbs::search_limbs;

/// The metres between samples of the skin.
const SAMPLE_SPACING: f64 = 0.03;
/// A cloud is subsampled to at most this many points.
const MAX_POINTS: usize = 450;
const HEADINGS: usize = 8;
/// The number of starts that go on to the fine stages.
const KEPT_STARTS: usize = 6;

/// A run of iterative closest points.
struct IcpStage {
    /// The usual distance in metres.
    deviation: f64,
    rounds: usize,
    shape_components: usize,
    /// Whether the limbs are searched for afresh before it.
    searches_limbs: bool,
}

const COARSE_STAGES: [IcpStage; 2] = [
    IcpStage {
        deviation: 0.08,
        rounds: 4,
        shape_components: 1,
        searches_limbs: false,
    },
    IcpStage {
        deviation: 0.04,
        rounds: 5,
        shape_components: 2,
        searches_limbs: true,
    },
];
const FINE_STAGES: [IcpStage; 2] = [
    IcpStage {
        deviation: 0.025,
        rounds: 6,
        shape_components: 6,
        searches_limbs: true,
    },
    IcpStage {
        deviation: 0.015,
        rounds: 8,
        shape_components: 10,
        searches_limbs: true,
    },
];

/// Whether a site is on the head, the neck or a hand.
pub fn is_bare_skin(skeleton: &Skeleton, site: &BodyPoint) -> bool {
    ["Neck", "Head", "Hand"]
        .iter()
        .any(|part| skeleton.joints[main_bone(site)].name.ends_with(part))
}

/// Returns at most `MAX_POINTS` of a cloud that is not empty.
fn subsample(cloud: &[OrientedPoint]) -> Vec<OrientedPoint> {
    cloud
        .iter()
        .step_by(cloud.len().div_ceil(MAX_POINTS))
        .copied()
        .collect()
}

/// Sorts fits by their costs, and keeps the first `count`.
fn keep_best(fits: &mut Vec<(BodyFit, f64)>, count: usize) {
    fits.sort_by(|(_, left), (_, right)| left.total_cmp(right));
    fits.truncate(count);
}

/// A template's body, with its skin reduced to evenly spaced samples.
pub struct SampledBody<'a> {
    pub body: &'a ArticulatedBody<'a>,
    pub sites: Vec<BodyPoint>,
    /// Each sample's normal at rest.
    normals: Vec<Vector3<f64>>,
    /// The samples that are not bare, ascending. A head that is free to match would take a raised
    /// arm.
    clothed: Vec<usize>,
}

impl<'a> SampledBody<'a> {
    pub fn new(template: &BodyTemplate, body: &'a ArticulatedBody) -> Self {
        let mesh = &template.mean.mesh;
        let vertex_normals = mesh.vertex_normals();

        // A voxel has one sample for each of the six directions in which its skin may face.
        let mut samples = BTreeMap::new();
        for (vertex, (position, normal)) in mesh.vertices.iter().zip(&vertex_normals).enumerate() {
            if normal.amax() > 0.0 {
                let voxel: [i32; 3] = position
                    .map(|metres| (metres / SAMPLE_SPACING).floor() as i32)
                    .into();
                let axis = normal.iamax();
                samples
                    .entry((voxel, axis, normal[axis] > 0.0))
                    .or_insert(vertex);
            }
        }

        let sites: Vec<BodyPoint> = samples
            .values()
            .map(|&vertex| template.point_at_vertex(vertex))
            .collect();
        let normals = samples
            .values()
            .map(|&vertex| vertex_normals[vertex])
            .collect();
        let clothed = (0..sites.len())
            .filter(|&sample| !is_bare_skin(body.skeleton, &sites[sample]))
            .collect();
        Self {
            body,
            sites,
            normals,
            clothed,
        }
    }

    /// Returns the bones for a `pose` and a `shape`.
    pub fn bones(&self, pose: &Pose, shape: &[f64]) -> PosedBones {
        PosedBones::new(&self.body.shaped_skeleton(shape), pose, self.body.skinning)
    }

    /// Returns the samples for a `pose` and a `shape`.
    pub fn posed_samples(&self, pose: &Pose, shape: &[f64]) -> Vec<OrientedPoint> {
        let bones = self.bones(pose, shape);
        let pose_sample = |(site, normal): (&BodyPoint, &Vector3<f64>)| {
            let BlendedTransform {
                matrix,
                translation,
            } = bones.blended_transform(&site.influences);
            let normal = (matrix * normal).try_normalize(0.0).unwrap_or_default();
            OrientedPoint {
                position: matrix * apply_shape(&site.rest, &site.shape_basis, shape) + translation,
                normal,
            }
        };
        self.sites
            .iter()
            .zip(&self.normals)
            .map(pose_sample)
            .collect()
    }

    /// Returns a search tree of the clothed samples that a filter `includes`.
    fn clothed_sample_kd_tree(
        &self,
        fit: &BodyFit,
        includes: impl Fn(&BodyPoint) -> bool,
    ) -> OrientedKdTree {
        let samples = self.posed_samples(&fit.poses[0], &fit.shape);
        let included = self
            .clothed
            .iter()
            .filter(|&&sample| includes(&self.sites[sample]));
        OrientedKdTree::new(included.map(|&sample| (sample, samples[sample])))
    }

    /// Returns fits of one pose to a cloud that is not empty, with their costs, the best first.
    pub fn fit_any_pose(&self, cloud: &[OrientedPoint]) -> Vec<(BodyFit, f64)> {
        let cloud = subsample(cloud);
        let mut fits: Vec<_> = self
            .starting_poses(&cloud)
            .into_iter()
            .map(|pose| (BodyFit::from_pose(pose), 0.0))
            .collect();
        for stages in [&COARSE_STAGES, &FINE_STAGES] {
            fits = fits
                .into_par_iter()
                .map(|(fit, _)| self.run_stages(fit, &cloud, stages))
                .collect();
            keep_best(&mut fits, KEPT_STARTS);
        }
        fits
    }

    /// Returns the rest pose at every heading, upright and along the cloud's long axis.
    fn starting_poses(&self, cloud: &[OrientedPoint]) -> Vec<Pose> {
        /// The cosine within which the long axis is as good as upright.
        const UPRIGHT_COSINE: f64 = 0.97;
        /// The standard deviation of a whole body along its long axis is more than so many metres.
        const MIN_BODY_DEVIATION: f64 = 0.34;

        let count = cloud.len() as f64;
        let centre = Point::from(
            cloud
                .iter()
                .map(|point| point.position.coords)
                .sum::<Vector3<f64>>()
                / count,
        );
        let scatter: Matrix3<f64> = cloud
            .iter()
            .map(|point| point.position - centre)
            .map(|offset| offset * offset.transpose())
            .sum();
        let eigen = (scatter / count).symmetric_eigen();
        let (axis, variance) = eigen.eigenvalues.argmax();
        let long_axis = eigen.eigenvectors.column(axis).into_owned();
        let mut up_directions = vec![Vector3::z(), long_axis, -long_axis];
        up_directions.retain(|up| *up == Vector3::z() || up.z < UPRIGHT_COSINE);

        // The metres from the middle of the cloud up to the hips. A short cloud may be a shirt or
        // trousers.
        let hip_heights: &[f64] = if variance.sqrt() > MIN_BODY_DEVIATION {
            &[0.03]
        } else {
            &[0.03, -0.25, 0.3]
        };

        let mut poses = Vec::new();
        for up in &up_directions {
            let tilt = Rotation::rotation_between(&Vector3::z(), up)
                .unwrap_or_else(|| Rotation::new(Vector3::x() * PI));
            for &hip_height in hip_heights {
                for heading in 0..HEADINGS {
                    let mut pose = self
                        .body
                        .skeleton
                        .rest_pose()
                        .with_root(centre + up * hip_height);
                    pose.rotations[0] =
                        tilt * Rotation::new(Vector3::z() * TAU * heading as f64 / HEADINGS as f64);
                    poses.push(pose);
                }
            }
        }
        poses
    }

    /// Returns the fit after some `stages`, and its last cost.
    fn run_stages(
        &self,
        mut fit: BodyFit,
        cloud: &[OrientedPoint],
        stages: &[IcpStage],
    ) -> (BodyFit, f64) {
        let mut cost = 0.0;
        for stage in stages {
            if stage.searches_limbs {
                search_limbs(self, &mut fit, cloud);
            }
            fit.shape.resize(stage.shape_components, 0.0);
            for _ in 0..stage.rounds {
                let terms = self.closest_point_terms(&fit, cloud, stage.deviation);
                Solution { state: fit, cost } = self.body.fit(fit, vec![terms], 2);
            }
        }
        (fit, cost)
    }

    /// Matches each point of a cloud to the nearest clothed sample.
    fn closest_point_terms(
        &self,
        fit: &BodyFit,
        cloud: &[OrientedPoint],
        deviation: f64,
    ) -> CostTerms<'_> {
        let tree = self.clothed_sample_kd_tree(fit, |_| true);
        let pairs = cloud.iter().map(|point| {
            (
                &self.sites[tree.nearest_index(point)],
                (point.position, point.normal),
            )
        });
        let noise = MeasurementNoise {
            deviation,
            loss: Loss::Cauchy,
            weight: MAX_POINTS as f64 / cloud.len() as f64,
        };
        vec![
            Box::new(PointToPlaneTerm {
                pairs: pairs.collect(),
                tangential_weight: 0.35,
                noise,
            }),
            Box::new(PosePrior { towards: None }),
            Box::new(JointLimits),
        ]
    }
}
