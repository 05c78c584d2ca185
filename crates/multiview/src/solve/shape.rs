//! One shape for a person, fitted together with their poses in some key frames.

use nalgebra::Vector3;

use embercap_core::body::{
    ActorModel, BodyPoint, ShapeBasis, Skinning, SubSkeleton, WholeBody, apply_shape,
};
use embercap_core::scene::Pose;
use embercap_core::scene::keypoints::{
    BODY_KEYPOINT_COUNT, FACE, HEAD_TOP, HIPS, KEYPOINT_COUNT, MID_HIP, UPPER_NECK,
    is_rigid_keypoint, mirror_keypoint,
};
use embercap_solve::fitter::{
    ArticulatedBody, BodyFit, CostTerms, JointLimits, PosePrior, SeamTerm, WeightedTerms,
};

use super::KeypointObservations;
use super::posing::keypoint_term;
use super::surface::{CloudMatch, plane_term};

/// The number of components that let the body's keypoints slide: three for each.
const OFFSET_COMPONENTS: usize = 3 * BODY_KEYPOINT_COUNT;

/// A frame that a shape is fitted in.
pub struct ShapeKeyFrame {
    pub frame: usize,
    /// The pose of the whole skeleton.
    pub pose: Pose,
    pub cloud_matches: Vec<CloudMatch>,
}

/// The estimate of a person's shape.
pub struct ShapeFit<'a> {
    pub body: &'a WholeBody,
    /// The coefficients of the body's shape, then of the keypoints' offsets, in standard
    /// deviations.
    coefficients: Vec<f64>,
    /// What clothes, hair and facial features add to each vertex, in metres in the rest pose.
    pub vertex_offsets: Vec<Vector3<f64>>,
}

impl<'a> ShapeFit<'a> {
    /// Returns the likeliest person who is `size` times as tall as the mean.
    pub fn of_size(body: &'a WholeBody, size: f64) -> Self {
        let template = &body.template;
        let skeleton = &template.mean.skeleton;
        let [head, foot] = ["Head", "LeftFoot"].map(|name| skeleton.find(name).unwrap_or(0));
        let height_gradient: Vec<f64> = template.joint_bases[head]
            .iter()
            .zip(&template.joint_bases[foot])
            .map(|(head, foot)| head.z - foot.z)
            .collect();

        // The smallest coefficients that give the extra height.
        let extra_height =
            (size - 1.0) * (skeleton.joints[head].rest - skeleton.joints[foot].rest).z;
        let norm_squared = height_gradient
            .iter()
            .map(|growth| growth * growth)
            .sum::<f64>()
            + 1e-6;
        let shape = height_gradient
            .iter()
            .map(|growth| growth * extra_height / norm_squared);
        Self {
            body,
            coefficients: shape.chain([0.0; OFFSET_COMPONENTS]).collect(),
            vertex_offsets: vec![Vector3::zeros(); template.mean.mesh.vertices.len()],
        }
    }

    /// Returns the body in this shape. Its first vertices are all of the keypoints.
    pub fn model(&self) -> ActorModel {
        let (shape, keypoint_offsets) =
            self.coefficients.split_at(self.body.template.shape_count());
        let mut model = self.body.template.with_shape(shape);
        for (vertex, offset) in model.mesh.vertices.iter_mut().zip(&self.vertex_offsets) {
            *vertex += offset;
        }
        for (keypoint, position) in model
            .mesh
            .vertices
            .iter_mut()
            .enumerate()
            .take(BODY_KEYPOINT_COUNT)
        {
            *position = apply_shape(position, &keypoint_offset_basis(keypoint), keypoint_offsets);
        }
        model
    }

    /// Fits the shape and the `keys`' poses, body and fingers together. The keys count for
    /// `independent_frames` in all.
    pub fn fit(
        &mut self,
        observations: &KeypointObservations,
        keys: &mut [ShapeKeyFrame],
        independent_frames: f64,
        deviation_scale: f64,
    ) {
        let template = &self.body.template;
        let skeleton = &template.mean.skeleton;
        let sees_hands = observations
            .keypoints
            .iter()
            .any(|keypoint| (BODY_KEYPOINT_COUNT..FACE.start).contains(keypoint));
        let branch = SubSkeleton::new(skeleton, |joint| {
            sees_hands || skeleton.wrist_above(joint).is_none()
        });
        let has_fingers =
            skeleton.joints.len() > SubSkeleton::without_fingers(skeleton).joints.len();
        let is_fitted = |&keypoint: &usize| {
            is_rigid_keypoint(keypoint) || (has_fingers && keypoint < FACE.start)
        };
        let keypoints: Vec<usize> = observations
            .keypoints
            .iter()
            .copied()
            .filter(is_fitted)
            .collect();

        let has_clouds = keys.iter().any(|key| !key.cloud_matches.is_empty());
        let site_count = if has_clouds {
            self.vertex_offsets.len()
        } else {
            KEYPOINT_COUNT
        };
        let sites: Vec<BodyPoint> = (0..site_count)
            .map(|vertex| branch.remap_point(self.site(vertex)))
            .collect();

        let weight = (independent_frames / keys.len() as f64).min(1.0);
        let key_terms = |key: &ShapeKeyFrame| -> CostTerms {
            let terms: CostTerms = vec![
                keypoint_term(
                    observations,
                    key.frame,
                    &sites,
                    &keypoints,
                    deviation_scale,
                    1.0,
                ),
                plane_term(&sites, &key.cloud_matches, deviation_scale),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ];
            vec![Box::new(WeightedTerms { terms, weight })]
        };
        let mut frame_terms: Vec<CostTerms> = keys.iter().map(key_terms).collect();
        if let Some(first) = frame_terms.first_mut() {
            first.push(Box::new(SeamTerm {
                seams: &self.body.seams,
            }));
        }

        // The keypoints' offsets do not move the joints.
        let joint_basis = |&joint: &usize| {
            [
                &template.joint_bases[joint][..],
                &[Vector3::zeros(); OFFSET_COMPONENTS],
            ]
            .concat()
        };
        let joint_bases: Vec<ShapeBasis> = branch.joints.iter().map(joint_basis).collect();
        let body = ArticulatedBody::new(&branch.skeleton, Skinning::Linear, &joint_bases);
        let poses = keys
            .iter()
            .map(|key| branch.skeleton.copy_pose_from(skeleton, &key.pose))
            .collect();
        let fit = body
            .fit(
                BodyFit {
                    poses,
                    shape: self.coefficients.clone(),
                },
                frame_terms,
                6,
            )
            .state;

        for (key, pose) in keys.iter_mut().zip(&fit.poses) {
            key.pose = skeleton.copy_pose_from(&branch.skeleton, pose);
        }
        self.coefficients = fit.shape;
    }

    fn site(&self, vertex: usize) -> BodyPoint {
        let mut site = self.body.template.point_at_vertex(vertex);
        site.rest += self.vertex_offsets[vertex];
        if vertex < BODY_KEYPOINT_COUNT {
            site.shape_basis.extend(keypoint_offset_basis(vertex));
        }
        site
    }
}

/// Returns the basis that lets a keypoint of the body slide, symmetrically with its twin. A
/// detector's keypoint is not quite where the model has it.
fn keypoint_offset_basis(keypoint: usize) -> ShapeBasis {
    // In metres. Annotators guess at hips, and heads have hair.
    let deviation = if [HIPS[0], HIPS[1], MID_HIP, UPPER_NECK, HEAD_TOP].contains(&keypoint) {
        0.015
    } else {
        0.008
    };
    let first_component = 3 * keypoint.min(mirror_keypoint(keypoint));

    let mut basis = vec![Vector3::zeros(); OFFSET_COMPONENTS];
    for axis in 0..3 {
        let is_mirrored = axis == 0 && mirror_keypoint(keypoint) < keypoint;
        basis[first_component + axis][axis] = if is_mirrored { -deviation } else { deviation };
    }
    basis
}
