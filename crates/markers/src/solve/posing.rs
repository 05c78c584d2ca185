//! Fits poses to labelled markers.

use nalgebra::{Isometry3, Matrix3};

use embercap_core::body::{BodyPoint, PosedBones, Skinning};
use embercap_core::scene::{Point, Pose, Rotation};
use embercap_solve::fitter::{
    ArticulatedBody, CostTerms, JointLimits, MeasurementNoise, PosePrior, ScaledPointTerm,
    Smoothness,
};
use embercap_solve::least_squares::{Loss, Solution};
use embercap_solve::pose_interpolation::{PartialPose, interpolate_poses};
use embercap_solve::rigid::{fit_rigid_transform, nearest_rotation};
use embercap_solve::windows::smooth_poses;

use super::{CalibratedActor, MarkerPositions};

/// Residuals follow Student's t with four degrees of freedom. This loss is twice its negative
/// logarithm.
const MARKER_LOSS: MeasurementNoise = MeasurementNoise {
    deviation: 2.0,
    loss: Loss::Cauchy,
    weight: 7.0,
};

/// A marker that is visible in a frame.
struct VisibleMarker {
    bone: usize,
    rest: Point,
    position: Point,
}

/// Poses a calibrated actor from the positions of their markers.
pub struct MarkerPoseSolver<'a> {
    pub actor: &'a CalibratedActor,
    body: ArticulatedBody<'a>,
}

impl<'a> MarkerPoseSolver<'a> {
    /// Fewer markers give no pose.
    pub const MIN_MARKERS: usize = 6;

    pub fn new(actor: &'a CalibratedActor) -> Self {
        Self {
            actor,
            body: Self::relax_prior(ArticulatedBody::new(&actor.skeleton, Skinning::Linear, &[])),
        }
    }

    /// Weakens the pull towards the rest pose, since a few markers pull less than a suit's many
    /// corners.
    pub(super) fn relax_prior(mut body: ArticulatedBody) -> ArticulatedBody {
        for range in &mut body.ranges {
            range.typical *= 1.5;
        }
        body
    }

    /// Returns the negative log-likelihood of a marker's squared error, in standard deviations.
    pub(super) fn negative_log_likelihood(squared_error: f64) -> f64 {
        let (loss, _) = MARKER_LOSS
            .loss
            .evaluate(squared_error / MARKER_LOSS.deviation.powi(2));
        0.5 * MARKER_LOSS.weight * loss
    }

    /// Returns the term that holds `sites` to `markers`, the joint limits, and the pose prior,
    /// centred on `prior` if there is one. `deviation_scale` multiplies the `deviations`, and
    /// `weight` the markers' term.
    pub(super) fn terms<'b>(
        sites: &'b [BodyPoint],
        deviations: &[f64],
        markers: &[Option<Point>],
        deviation_scale: f64,
        weight: f64,
        prior: Option<&'b Pose>,
    ) -> CostTerms<'b> {
        let pairs = sites.iter().zip(markers).zip(deviations).filter_map(
            |((site, &position), deviation)| Some((site, (position?, deviation * deviation_scale))),
        );
        let points = ScaledPointTerm {
            pairs: pairs.collect(),
            noise: MeasurementNoise {
                weight: MARKER_LOSS.weight * weight,
                ..MARKER_LOSS
            },
        };
        vec![
            Box::new(points),
            Box::new(PosePrior { towards: prior }),
            Box::new(JointLimits),
        ]
    }

    pub fn bones(&self, pose: &Pose) -> PosedBones {
        PosedBones::new(&self.actor.skeleton, pose, Skinning::Linear)
    }

    /// Returns where each marker is in a `pose`.
    pub fn predict_markers(&self, pose: &Pose) -> Vec<Point> {
        let bones = self.bones(pose);
        self.actor
            .sites
            .iter()
            .map(|site| bones.position_of(site))
            .collect()
    }

    /// Fits a `pose` to some `markers`, and returns it with its negative log-probability.
    pub fn refine(
        &self,
        pose: Pose,
        markers: &[Option<Point>],
        deviation_scale: f64,
        max_iterations: usize,
    ) -> (Pose, f64) {
        let terms = Self::terms(
            &self.actor.sites,
            &self.actor.deviations,
            markers,
            deviation_scale,
            1.0,
            None,
        );
        let Solution { state: pose, cost } = self.body.refine_pose(pose, terms, max_iterations);
        (pose, 0.5 * cost)
    }

    /// Finds a pose without an initial guess: aligns the trunk with its markers, rotates each
    /// limb's bones towards those that they carry, and refines the result.
    pub fn find_pose(&self, markers: &[Option<Point>]) -> Option<Pose> {
        let skeleton = &self.actor.skeleton;
        let visible_marker = |(site, &position): (&BodyPoint, &Option<Point>)| {
            let bone = site.influences[0].bone;
            Some(VisibleMarker {
                bone,
                rest: site.rest,
                position: position?,
            })
        };
        let visible: Vec<VisibleMarker> = self
            .actor
            .sites
            .iter()
            .zip(markers)
            .filter_map(visible_marker)
            .collect();
        if visible.len() < Self::MIN_MARKERS {
            return None;
        }

        let trunk = self.align_trunk(&visible)?;
        let mut pose = skeleton.rest_pose();
        pose.root = trunk * skeleton.joints[0].rest;
        pose.rotations[0] = trunk.rotation;
        for (index, joint) in skeleton.joints.iter().enumerate().skip(1) {
            if joint.name.ends_with("Arm") || joint.name.ends_with("Leg") {
                pose.rotations[index] = self.aim_joint(index, &pose, &visible);
            }
        }

        // At first, even the most precise marker is given a deviation of 6 cm.
        let widest_scale = 0.06
            / self
                .actor
                .deviations
                .iter()
                .copied()
                .fold(f64::MAX, f64::min);
        for deviation_scale in [widest_scale, widest_scale.sqrt()] {
            (pose, _) = self.refine(pose, markers, deviation_scale, 6);
        }
        Some(pose)
    }

    /// Returns the rigid motion of the trunk's markers, or of all markers if those do not give one.
    fn align_trunk(&self, visible: &[VisibleMarker]) -> Option<Isometry3<f64>> {
        const MIN_TRUNK_MARKERS: usize = 5;

        let is_on_trunk = |marker: &&VisibleMarker| {
            let name = &self.actor.skeleton.joints[marker.bone].name;
            ["Hips", "Spine", "Shoulder"]
                .iter()
                .any(|part| name.contains(part))
        };
        let correspondence = |marker: &VisibleMarker| (marker.rest, marker.position);
        let trunk_pairs: Vec<_> = visible
            .iter()
            .filter(is_on_trunk)
            .map(correspondence)
            .collect();
        if trunk_pairs.len() >= MIN_TRUNK_MARKERS
            && let Some(motion) = fit_rigid_transform(&trunk_pairs, 0.08)
        {
            return Some(motion);
        }
        let all_pairs: Vec<_> = visible.iter().map(correspondence).collect();
        fit_rigid_transform(&all_pairs, 0.08)
    }

    /// Returns the rotation, within its limits, that best turns a `joint` towards the markers below
    /// it.
    fn aim_joint(&self, joint: usize, pose: &Pose, visible: &[VisibleMarker]) -> Rotation {
        /// The weight of a marker on a bone further down the limb.
        const DESCENDANT_WEIGHT: f64 = 0.04;

        let skeleton = &self.actor.skeleton;
        let posed_from_rest = skeleton.posed_from_rest(pose)[joint];
        let pivot = skeleton.joints[joint].rest;
        let mut covariance = Matrix3::identity() * 1e-4;
        for marker in visible.iter().filter(|marker| {
            skeleton
                .path_to_root(marker.bone)
                .any(|ancestor| ancestor == joint)
        }) {
            let from = marker.rest - pivot;
            let to = posed_from_rest.inverse_transform_point(&marker.position) - pivot;
            let weight = if marker.bone == joint {
                // A marker of the bone itself keeps its distance from the joint, unless it is
                // mislabelled.
                let (_, robust_weight) =
                    Loss::Cauchy.evaluate(((to.norm() - from.norm()) / 0.08).powi(2));
                robust_weight
            } else {
                DESCENDANT_WEIGHT
            };
            covariance += to * from.transpose() * weight;
        }
        self.body.ranges[joint]
            .clamp_rotation_vector(&nearest_rotation(covariance).unwrap_or_else(Rotation::identity))
    }

    /// Pairs a `pose` with the joints that some `markers` determine: those with three, or half, of
    /// theirs visible.
    fn mark_observed_joints(&self, pose: Option<Pose>, markers: &MarkerPositions) -> PartialPose {
        let skeleton = &self.actor.skeleton;
        let mut visible_counts = vec![0; skeleton.joints.len()];
        let mut total_counts = vec![0_usize; skeleton.joints.len()];
        for (site, position) in self.actor.sites.iter().zip(markers) {
            let bone = site.influences[0].bone;
            for joint in skeleton.path_to_root(bone) {
                visible_counts[joint] += usize::from(position.is_some());
                total_counts[joint] += 1;
            }
        }
        let counts = visible_counts.into_iter().zip(total_counts);
        PartialPose {
            pose,
            are_determined: counts
                .map(|(visible, total)| visible >= total.div_ceil(2).min(3))
                .collect(),
        }
    }

    /// Returns a pose for every frame, by filling in the frames and joints that the markers do not
    /// determine.
    pub fn fill_gaps(
        &self,
        poses: Vec<Option<Pose>>,
        frames: &[MarkerPositions],
        are_related: bool,
    ) -> Vec<Pose> {
        let observed: Vec<PartialPose> = poses
            .into_iter()
            .zip(frames)
            .map(|(pose, markers)| self.mark_observed_joints(pose, markers))
            .collect();
        interpolate_poses(&self.actor.skeleton, &observed, are_related)
    }

    /// Fills the gaps, then fits all frames together. `rate` is `None` if they are unrelated.
    pub fn smooth(
        &self,
        poses: Vec<Option<Pose>>,
        frames: &[MarkerPositions],
        rate: Option<f64>,
    ) -> Vec<Pose> {
        let rough = self.fill_gaps(poses, frames, rate.is_some());
        let Some(rate) = rate else { return rough };
        smooth_poses(&self.body, &rough, Smoothness { rate }, |frame| {
            Self::terms(
                &self.actor.sites,
                &self.actor.deviations,
                &frames[frame],
                1.0,
                1.0,
                Some(&rough[frame]),
            )
        })
    }
}
