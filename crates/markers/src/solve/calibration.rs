//! Calibrates the body to one actor: shape, limb lengths, joint centres, and where each marker
//! sits.

use nalgebra::Vector3;

use embercap_core::body::{
    ActorModel, BodyPoint, BodyTemplate, MarkerSet, STRETCH_COUNT, ShapeBasis, Skinning,
    apply_shape, joint_body_points, stretch_basis,
};
use embercap_core::scene::cloud::bounding_box;
use embercap_core::scene::{POSE_JOINTS, Point, Pose, Skeleton};
use embercap_core::statistics::median;
use embercap_solve::fitter::{ArticulatedBody, BodyFit};
use embercap_solve::remesh::remesh;

use super::{MarkerPoseSolver, MarkerPositions};

/// The metres along each axis by which a joint lies off its usual position under the skin.
const JOINT_DEVIATION: f64 = 0.008;
/// The metres along each axis by which a body that is not yet fitted misses a marker.
const INITIAL_DEVIATION: f64 = 0.03;
/// The least that is assumed for a fitted body.
const MIN_DEVIATION: f64 = 0.006;
/// The standard deviations in one unit of a coefficient, which the fitter holds by a unit normal
/// prior. Skin slides the same way in similar poses, so this makes the key frames count for a
/// quarter of their number.
const COEFFICIENT_UNIT: f64 = 0.5;

/// One actor with one placement of markers.
#[derive(Clone)]
pub struct CalibratedActor {
    pub skeleton: Skeleton,
    /// The site of each marker, and then of any joints that are observed too.
    pub sites: Vec<BodyPoint>,
    /// For each site, the standard deviation of its error along each axis, in metres.
    pub deviations: Vec<f64>,
    /// The coefficients of the calibration; empty for an actor that was read from a file.
    coefficients: Vec<f64>,
}

impl CalibratedActor {
    /// The standard deviations from its usual position within which an operator puts a marker.
    pub const MAX_PLACEMENT_ERROR: f64 = 6.0;

    /// Returns the actor whose markers are the points of a `model`.
    pub fn from_model(model: &ActorModel) -> Self {
        let sites = model.labelled_body_points();
        let deviations = vec![INITIAL_DEVIATION; sites.len()];
        Self {
            skeleton: model.skeleton.clone(),
            sites,
            deviations,
            coefficients: Vec::new(),
        }
    }

    /// Returns the height in metres, estimated from the skeleton.
    pub fn height(&self) -> f64 {
        let vertical_span = |skeleton: &Skeleton| {
            bounding_box(skeleton.joints.iter().map(|joint| &joint.rest))
                .map_or(0.0, |[low, high]| high.z - low.z)
        };
        let mean = &BodyTemplate::built_in().mean;
        mean.height() * vertical_span(&self.skeleton) / vertical_span(&mean.skeleton)
    }

    /// Returns the markers that a fit has moved further from their usual positions than any
    /// operator would.
    pub fn misplaced_markers(&self) -> Vec<usize> {
        let Some(first) = self.coefficients.len().checked_sub(3 * self.sites.len()) else {
            return Vec::new();
        };
        let placement_error = |marker: usize| {
            COEFFICIENT_UNIT
                * Vector3::from_row_slice(&self.coefficients[first + 3 * marker..][..3]).norm()
        };
        (0..self.sites.len())
            .filter(|&marker| placement_error(marker) > Self::MAX_PLACEMENT_ERROR)
            .collect()
    }

    /// Estimates each site's deviation from how far some `poses` miss the markers of their
    /// `frames`.
    fn estimate_deviations(&self, poses: &[Pose], frames: &[MarkerPositions]) -> Vec<f64> {
        /// The median length of a standard normal vector is 1.54, and a fit absorbs a part of each
        /// error.
        const DEVIATION_PER_MEDIAN: f64 = 1.3 / 1.54;

        let solver = MarkerPoseSolver::new(self);
        let mut errors = vec![Vec::new(); self.sites.len()];
        for (pose, markers) in poses.iter().zip(frames) {
            for ((predicted, measured), site_errors) in solver
                .predict_markers(pose)
                .iter()
                .zip(markers)
                .zip(&mut errors)
            {
                if let Some(measured) = measured {
                    site_errors.push(DEVIATION_PER_MEDIAN * (measured - predicted).norm());
                }
            }
        }

        // Each estimate is the root mean square of the site's median and of the overall one.
        let overall = median(errors.concat()).unwrap_or(INITIAL_DEVIATION);
        let deviation = |site_errors: Vec<f64>| {
            let limit = 3.0 * overall;
            let of_site = if site_errors.len() < 3 {
                limit
            } else {
                median(site_errors).unwrap_or(overall).min(limit)
            };
            (of_site.hypot(overall) / 2f64.sqrt()).clamp(MIN_DEVIATION, INITIAL_DEVIATION)
        };
        errors.into_iter().map(deviation).collect()
    }
}

/// The linear model that an actor is calibrated with. Its coefficients are the body's shapes, its
/// limb stretches, three for each joint and three for each marker.
pub struct ActorCalibration {
    sites: Vec<BodyPoint>,
    /// How each coefficient moves each joint.
    joint_bases: Vec<ShapeBasis>,
    marker_count: usize,
    /// An actor that is not to be changed.
    fixed_actor: Option<CalibratedActor>,
}

impl ActorCalibration {
    /// The number of frames that an actor is calibrated in.
    pub const KEY_FRAMES: usize = 32;

    /// Creates the model for a marker `set`. If frames come `with_joints`, these hold the skeleton,
    /// which then keeps its position under the skin.
    pub fn new(set: &MarkerSet, with_joints: bool) -> Self {
        let joints = joint_body_points();
        let spots = set.placements();
        let shared_count = joints[0].shape_basis.len();
        // Extends a site's basis with the three directions that move it alone.
        let with_offset_basis =
            |mut site: BodyPoint, slot: usize, directions: [Vector3<f64>; 3]| {
                site.shape_basis.resize(
                    shared_count + 3 * (joints.len() + spots.len()),
                    Vector3::zeros(),
                );
                site.shape_basis[shared_count + 3 * slot..][..3].copy_from_slice(&directions);
                for direction in &mut site.shape_basis {
                    *direction *= COEFFICIENT_UNIT;
                }
                site
            };

        let joint_deviation = if with_joints { 0.0 } else { JOINT_DEVIATION };
        let joint_directions = [0, 1, 2].map(|axis| Vector3::ith(axis, joint_deviation));
        let joint_site =
            |joint: usize| with_offset_basis(joints[joint].clone(), joint, joint_directions);
        let marker_site = |marker: usize| {
            let spot = &spots[marker];
            let tangent = spot
                .normal
                .cross(&Vector3::ith(spot.normal.iamin(), 1.0))
                .normalize();
            let bitangent = spot.normal.cross(&tangent);
            let along_skin = set.markers[marker].tolerance;
            // Skin curves, so a marker that slips along it also sinks.
            let along_normal = spot.height_deviation().hypot(0.3 * along_skin);
            let directions = [
                tangent * along_skin,
                bitangent * along_skin,
                spot.normal * along_normal,
            ];
            with_offset_basis(spot.body_point(), joints.len() + marker, directions)
        };

        let mut sites: Vec<BodyPoint> = (0..spots.len()).map(marker_site).collect();
        if with_joints {
            let skeleton = &BodyTemplate::built_in().mean.skeleton;
            sites.extend(
                POSE_JOINTS
                    .iter()
                    .filter_map(|name| skeleton.find(name))
                    .map(joint_site),
            );
        }
        let joint_bases = (0..joints.len())
            .map(|joint| joint_site(joint).shape_basis)
            .collect();
        Self {
            sites,
            joint_bases,
            marker_count: spots.len(),
            fixed_actor: None,
        }
    }

    /// Creates a calibration that keeps an actor's `model`, and estimates only the deviations.
    pub fn fixed(model: &ActorModel) -> Self {
        Self {
            sites: Vec::new(),
            joint_bases: Vec::new(),
            marker_count: 0,
            fixed_actor: Some(CalibratedActor::from_model(model)),
        }
    }

    /// Returns the actor before any fit: someone who is `size` times as tall as the mean.
    pub fn initial_actor(&self, size: f64) -> CalibratedActor {
        /// The first shape is height. This is the mean height, in that shape's standard deviations.
        const MEAN_HEIGHT: f64 = 16.8;

        if let Some(actor) = &self.fixed_actor {
            return actor.clone();
        }
        let mut coefficients = vec![0.0; self.joint_bases[0].len()];
        coefficients[0] = (size - 1.0) * MEAN_HEIGHT / COEFFICIENT_UNIT;
        self.actor_with(coefficients)
    }

    /// Refines an actor from a `start`, together with the `poses` of some `frames`.
    pub fn fit(
        &self,
        start: &CalibratedActor,
        poses: Vec<Pose>,
        frames: &[MarkerPositions],
    ) -> (CalibratedActor, Vec<Pose>) {
        let (mut actor, poses) = if self.fixed_actor.is_some() || poses.is_empty() {
            (start.clone(), poses)
        } else {
            let weight = Self::KEY_FRAMES as f64 / frames.len() as f64;
            let terms = frames.iter().map(|markers| {
                MarkerPoseSolver::terms(&self.sites, &start.deviations, markers, 1.0, weight, None)
            });
            let fit = self
                .articulated_body()
                .fit(
                    BodyFit {
                        poses,
                        shape: start.coefficients.clone(),
                    },
                    terms.collect(),
                    8,
                )
                .state;
            (self.actor_with(fit.shape), fit.poses)
        };
        actor.deviations = actor.estimate_deviations(&poses, frames);
        (actor, poses)
    }

    /// Returns the position on the mean body of each marker, as this `actor` wears it.
    pub fn marker_placement(&self, actor: &CalibratedActor) -> Vec<Point> {
        let first_marker_coefficient = actor.coefficients.len() - 3 * self.marker_count;
        let position = |(marker, site): (usize, &BodyPoint)| {
            let first = first_marker_coefficient + 3 * marker;
            apply_shape(
                &site.rest,
                &site.shape_basis[first..],
                &actor.coefficients[first..][..3],
            )
        };
        self.sites
            .iter()
            .take(self.marker_count)
            .enumerate()
            .map(position)
            .collect()
    }

    /// Returns an `actor`'s model. Its vertices are the markers with these `labels`, and then the
    /// skin.
    pub fn actor_model(actor: &CalibratedActor, labels: Vec<String>) -> ActorModel {
        /// The longest edge that is made as the skin is simplified, in metres.
        const MAX_EDGE_LENGTH: f64 = 0.05;

        let template = BodyTemplate::built_in();
        let shape: Vec<f64> = actor
            .coefficients
            .iter()
            .map(|coefficient| coefficient * COEFFICIENT_UNIT)
            .collect();
        let limb_stretches = &shape[template.shape_count()..][..STRETCH_COUNT];
        let mut skin = template.with_shape(&shape);
        for (vertex, position) in skin.mesh.vertices.iter_mut().enumerate() {
            let basis = stretch_basis(
                &template.mean.mesh.vertices[vertex],
                &skin.influences[vertex],
            );
            *position = apply_shape(position, &basis, limb_stretches);
        }

        let mut model = remesh(&skin, &vec![None; labels.len()], MAX_EDGE_LENGTH);
        for (marker, site) in actor.sites.iter().take(labels.len()).enumerate() {
            model.mesh.vertices[marker] = site.rest;
            model.influences[marker] = site.influences;
        }
        ActorModel {
            skeleton: actor.skeleton.clone(),
            point_labels: labels,
            ..model
        }
    }

    fn articulated_body(&self) -> ArticulatedBody<'_> {
        MarkerPoseSolver::relax_prior(ArticulatedBody::new(
            &BodyTemplate::built_in().mean.skeleton,
            Skinning::Linear,
            &self.joint_bases,
        ))
    }

    fn actor_with(&self, coefficients: Vec<f64>) -> CalibratedActor {
        let shaped_site = |site: &BodyPoint| BodyPoint {
            rest: apply_shape(&site.rest, &site.shape_basis, &coefficients),
            influences: site.influences,
            shape_basis: Vec::new(),
        };
        CalibratedActor {
            skeleton: self.articulated_body().shaped_skeleton(&coefficients),
            sites: self.sites.iter().map(shaped_site).collect(),
            deviations: vec![INITIAL_DEVIATION; self.sites.len()],
            coefficients,
        }
    }
}
