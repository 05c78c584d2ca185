//! One shape for a person, fitted with their poses in some key frames.

use nalgebra::Vector3;

use super::Evidence;
use super::posing::{is_rigid, keypoint_term};
use super::surface::{Matched, planes};
use crate::body::{ActorModel, Branch, Moves, Site, Skinning, WholeBody, shaped};
use crate::scene::Pose;
use crate::scene::keypoints::{BODY, COUNT, FACE, HEAD_TOP, HIPS, MID_HIP, UPPER_NECK, twin};
use crate::solve::fitter::{Fit, JointLimits, PosePrior, Seams, Subject, Terms, Weighted};

pub struct Physique<'a> {
    pub body: &'a WholeBody,
    /// Of the body's components, then of the keypoints' offsets, in standard deviations.
    amounts: Vec<f64>,
    /// What clothes, hair and the features of the face add to each vertex.
    pub additions: Vec<Vector3<f64>>,
}

/// A detector's keypoint is not quite where the model has it. These are the moves that let it slide, on both sides alike.
fn offsets(keypoint: usize) -> Moves {
    let mut moves = vec![Vector3::zeros(); 3 * BODY];
    // Metres. People who label images guess at hips, and heads have hair.
    let play = if [HIPS[0], HIPS[1], MID_HIP, UPPER_NECK, HEAD_TOP].contains(&keypoint) { 0.015 } else { 0.008 };
    for axis in (0..3).filter(|_| keypoint < BODY) {
        let mirror = if axis == 0 && twin(keypoint) < keypoint { -1.0 } else { 1.0 };
        moves[3 * keypoint.min(twin(keypoint)) + axis][axis] = mirror * play;
    }
    moves
}

/// A frame that a shape is fitted in.
pub struct Key {
    pub frame: usize,
    /// Of the whole skeleton.
    pub pose: Pose,
    pub surface: Vec<Matched>,
}

impl<'a> Physique<'a> {
    /// The likeliest person who is `size` times as tall as the mean.
    pub fn of_size(body: &'a WholeBody, size: f64) -> Self {
        let template = &body.template;
        let [head, foot] = ["Head", "LeftFoot"].map(|name| template.mean.skeleton.find(name).unwrap_or(0));
        let growths = Vec::from_iter(
            template.joint_moves[head].iter().zip(&template.joint_moves[foot]).map(|(head, foot)| head.z - foot.z),
        );
        let wanted =
            (size - 1.0) * (template.mean.skeleton.joints[head].rest - template.mean.skeleton.joints[foot].rest).z;
        let sum = growths.iter().map(|growth| growth * growth).sum::<f64>() + 1e-6;
        let amounts = growths.iter().map(|growth| growth * wanted / sum).chain([0.0; 3 * BODY]).collect();
        Self { body, amounts, additions: vec![Vector3::zeros(); template.mean.mesh.vertices.len()] }
    }

    fn shape(&self) -> &[f64] {
        &self.amounts[..self.body.template.shape_count()]
    }

    fn site(&self, vertex: usize) -> Site {
        let mut site = self.body.template.vertex(vertex);
        site.rest += self.additions[vertex];
        site.moves.extend((vertex < BODY).then(|| offsets(vertex)).into_iter().flatten());
        site
    }

    /// With all keypoints.
    pub fn model(&self) -> ActorModel {
        let mut model = self.body.template.with_shape(self.shape());
        model.mesh.vertices.iter_mut().zip(&self.additions).for_each(|(vertex, addition)| *vertex += addition);
        for (keypoint, place) in model.mesh.vertices.iter_mut().enumerate().take(BODY) {
            *place = shaped(place, &offsets(keypoint), &self.amounts[self.shape().len()..]);
        }
        model
    }

    /// Fits body and fingers as one. The keys count for so many `independent` frames in all.
    pub fn fit(&mut self, evidence: &Evidence, keys: &mut [Key], independent: f64, looseness: f64) {
        let template = &self.body.template;
        let (whole, has_hands) =
            (&template.mean.skeleton, evidence.keypoints.iter().any(|own| (BODY..FACE.start).contains(own)));
        let branch = Branch::of(whole, |joint| has_hands || whole.hand_above(joint).is_none());
        let has_fingers = whole.joints.len() > Branch::without_fingers(whole).joints.len();
        let keypoints = Vec::from_iter(
            evidence.keypoints.iter().copied().filter(|&own| is_rigid(own) || has_fingers && own < FACE.start),
        );
        let padded = |&joint: &usize| [&template.joint_moves[joint][..], &[Vector3::zeros(); 3 * BODY]].concat();
        let joint_moves: Vec<Moves> = branch.joints.iter().map(padded).collect();
        let vertices = if keys.iter().all(|key| key.surface.is_empty()) { COUNT } else { self.additions.len() };
        let sites: Vec<Site> = (0..vertices).map(|vertex| branch.site(self.site(vertex))).collect();
        let weight = (independent / keys.len() as f64).min(1.0);
        let terms = |key: &Key| -> Terms {
            let own: Terms = vec![
                keypoint_term(evidence, key.frame, &sites, &keypoints, [looseness, 1.0]),
                planes(&sites, &key.surface, looseness),
                Box::new(PosePrior { towards: None }),
                Box::new(JointLimits),
            ];
            vec![Box::new(Weighted(own, weight))]
        };
        let (subject, mut frames) =
            (Subject::new(&branch.skeleton, Skinning::Linear, &joint_moves), Vec::from_iter(keys.iter().map(terms)));
        frames.iter_mut().take(1).for_each(|first| first.push(Box::new(Seams(&self.body.seams))));
        let poses = keys.iter().map(|key| branch.skeleton.pose_like(whole, &key.pose)).collect();
        let fit = subject.fit(Fit { poses, shape: self.amounts.clone() }, frames, 6).0;
        keys.iter_mut().zip(&fit.poses).for_each(|(key, pose)| key.pose = whole.pose_like(&branch.skeleton, pose));
        self.amounts = fit.shape;
    }
}
