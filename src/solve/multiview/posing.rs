//! The pose of a body in one frame: the torso first, then every keypoint (Joo et al. 2018, section 4.3).

use super::Evidence;
use crate::body::{ActorModel, Bones, Branch, Site, Skinning};
use crate::scene::keypoints::{
    ANKLES, BODY, COUNT, ELBOWS, FACE, HANDS, HIPS, KNEES, MID_HIP, NECK, SHOULDERS, WRISTS,
};
use crate::scene::{Point, Pose};
use crate::solve::bridging::Sighted;
use crate::solve::fitter::{JointLimits, PosePrior, Rays, Subject, Terms};
use crate::solve::rigid::motion_between;

const TORSO: [usize; 4] = [SHOULDERS[0], SHOULDERS[1], HIPS[0], HIPS[1]];
/// The bridge of the nose, the nostrils and the corners of the eyes, which expressions hardly move.
const STEADY_FACE: [usize; 10] = [27, 28, 29, 30, 31, 35, 36, 39, 42, 45];
/// Fewer points give no pose.
const LEAST_POINTS: usize = 5;

/// Whether a keypoint moves with the body's joints alone.
pub fn is_rigid(keypoint: usize) -> bool {
    let in_hand = HANDS.iter().find(|hand| hand.contains(&keypoint)).map(|hand| keypoint - hand.start);
    keypoint < BODY
        || in_hand.is_some_and(|own| own == 0 || own % 4 == 1)
        || FACE.contains(&keypoint) && STEADY_FACE.contains(&(keypoint - FACE.start))
}

/// Holds the `sites` of some `keypoints` to their rays. `looseness` multiplies what the model itself may miss by.
pub fn keypoint_term<'a>(
    evidence: &Evidence,
    frame: usize,
    sites: &'a [Site],
    keypoints: &[usize],
    [looseness, weight]: [f64; 2],
) -> Box<Rays<'a>> {
    let pair = |&keypoint: &usize| {
        // Metres. Some detectors only put the neck and the hips' middle between their neighbours.
        let own_miss = match keypoint {
            NECK | MID_HIP => 0.02,
            ..BODY => 0.006,
            _ => 0.002,
        };
        let mut sights = evidence.sights(frame, keypoint);
        sights.iter_mut().for_each(|sight| sight.deviation = sight.deviation.hypot(own_miss * looseness));
        (!sights.is_empty()).then(|| (&sites[keypoint], sights))
    };
    Box::new(Rays { pairs: keypoints.iter().filter_map(pair).collect(), weight })
}

/// One person with rigid hands.
pub struct Poser {
    pub branch: Branch,
    /// For each vertex of the model, of which the keypoints are the first.
    pub sites: Vec<Site>,
    /// Those that are fitted.
    keypoints: Vec<usize>,
}

impl Poser {
    pub fn new(model: &ActorModel, evidence: &Evidence) -> Self {
        let branch = Branch::without_fingers(&model.skeleton);
        let sites = (0..model.mesh.vertices.len()).map(|vertex| branch.site(model.site(vertex))).collect();
        Self { sites, branch, keypoints: evidence.keypoints.iter().copied().filter(|&own| is_rigid(own)).collect() }
    }

    pub fn subject(&self) -> Subject<'_> {
        Subject::new(&self.branch.skeleton, Skinning::Linear, &[])
    }

    pub fn bones(&self, pose: &Pose) -> Bones {
        Bones::new(&self.branch.skeleton, pose, Skinning::Linear)
    }

    /// Of the first so many vertices.
    pub fn places(&self, pose: &Pose, count: usize) -> Vec<Point> {
        let bones = self.bones(pose);
        self.sites.iter().take(count).map(|site| bones.place(site)).collect()
    }

    pub fn terms<'a>(
        &'a self,
        evidence: &Evidence,
        frame: usize,
        looseness: f64,
        towards: Option<&'a Pose>,
    ) -> Terms<'a> {
        vec![
            keypoint_term(evidence, frame, &self.sites, &self.keypoints, [looseness, 1.0]),
            Box::new(PosePrior { towards }),
            Box::new(JointLimits),
        ]
    }

    pub fn improve(&self, pose: Pose, terms: Terms, trials: usize) -> Pose {
        self.subject().improve(pose, terms, trials).0
    }

    /// Needs no start. `None` if the frame has too few points.
    pub fn find(&self, evidence: &Evidence, frame: usize, looseness: f64) -> Option<Pose> {
        let (skeleton, subject) = (&self.branch.skeleton, self.subject());
        let pairs = |keypoints: &[usize]| {
            Vec::from_iter(
                keypoints.iter().filter_map(|&own| Some((self.sites[own].rest, evidence.point(frame, own)?))),
            )
        };
        let all = Some(pairs(&Vec::from_iter(0..BODY))).filter(|all| all.len() >= LEAST_POINTS)?;
        let torso = motion_between(&pairs(&TORSO), 0.1).or_else(|| motion_between(&all, 0.1))?;
        let mut pose = Pose { root: torso * skeleton.joints[0].rest, ..skeleton.rest_pose() };
        pose.rotations[0] = torso.rotation;
        // With little weight on the keypoints, the priors keep the torso in one piece.
        let terms: Terms = vec![
            keypoint_term(evidence, frame, &self.sites, &TORSO, [8.0, 0.5]),
            Box::new(PosePrior { towards: None }),
        ];
        pose = self.improve(pose, terms, 2);
        for (limb, keypoints) in [[SHOULDERS, ELBOWS, WRISTS], [HIPS, KNEES, ANKLES]].into_iter().enumerate() {
            for (index, side) in ["Left", "Right"].into_iter().enumerate() {
                let keypoints = keypoints.map(|pair| pair[index]);
                let seen = keypoints.map(|own| evidence.point(frame, own));
                subject.aim_limb(&mut pose, (side, limb), keypoints.map(|own| self.sites[own].rest), seen)?;
            }
        }
        Some(
            [10.0, looseness]
                .into_iter()
                .fold(pose, |pose, looseness| self.improve(pose, self.terms(evidence, frame, looseness, None), 5)),
        )
    }

    /// A joint is settled by a point well below it.
    pub fn sight(&self, pose: Option<Pose>, evidence: &Evidence, frame: usize) -> Sighted {
        let joints = &self.branch.skeleton.joints;
        let mut are_settled = vec![false; joints.len()];
        for site in (0..COUNT).filter(|&own| evidence.point(frame, own).is_some()).map(|own| &self.sites[own]) {
            let moves = |&joint: &usize| (joints[joint].rest - site.rest).norm() > 0.045;
            self.branch
                .skeleton
                .lineage(site.influences[0].0)
                .filter(moves)
                .for_each(|joint| are_settled[joint] = true);
        }
        Sighted(pose, are_settled)
    }
}
