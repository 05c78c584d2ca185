//! Fits poses, and a shape that they share, to whatever terms a method adds.

mod limbs;
mod priors;
mod stance;
mod terms;
#[cfg(test)]
mod tests;

use nalgebra::Vector3;
use rayon::prelude::*;

pub use limbs::LIMBS;
pub use priors::{JointLimits, PosePrior, Seams, Smoothness, SwingLimits};
pub use stance::{Derivatives, Stance};
pub use terms::{Pixels, Planes, Points, Rays, Spread, UnevenPoints};

use super::least_squares::{Loss, Problem, System, minimise};
use crate::body::{ActorModel, Moves, Range, Skinning, Template, shaped};
use crate::scene::{Pose, Rotation, Skeleton};

/// What the fitter moves.
pub struct Subject<'a> {
    pub skeleton: &'a Skeleton,
    pub skinning: Skinning,
    pub ranges: Vec<Range>,
    /// Empty if the shape is settled.
    joint_moves: &'a [Moves],
    /// For each joint, a bit for itself and for each joint above it.
    lineages: Vec<u128>,
}

impl<'a> Subject<'a> {
    pub fn new(skeleton: &'a Skeleton, skinning: Skinning, joint_moves: &'a [Moves]) -> Self {
        let lineage = |joint| skeleton.lineage(joint).fold(0, |bits, above| bits | 1 << above);
        Self {
            skeleton,
            skinning,
            ranges: Range::of_joints(skeleton),
            joint_moves,
            lineages: (0..skeleton.joints.len()).map(lineage).collect(),
        }
    }

    pub fn of_actor(model: &'a ActorModel) -> Self {
        Self::new(&model.skeleton, model.skinning, &[])
    }

    pub fn of_template(template: &'a Template, skinning: Skinning) -> Self {
        Self::new(&template.mean.skeleton, skinning, &template.joint_moves)
    }

    pub fn skeleton_with(&self, shape: &[f64]) -> Skeleton {
        let mut skeleton = self.skeleton.clone();
        let joints = skeleton.joints.iter_mut().zip(self.joint_moves);
        joints.for_each(|(joint, moves)| joint.rest = shaped(&joint.rest, moves, shape));
        skeleton
    }

    /// Fits unrelated `frames`, and the shape that they share, in at most `trials` steps. With the cost.
    pub fn fit(&self, start: Fit, frames: Vec<Terms>, trials: usize) -> (Fit, f64) {
        Fitter { subject: self, frames, smoothness: None }.solve(start, trials)
    }

    /// The same for one pose of a settled shape.
    pub fn improve(&self, pose: Pose, terms: Terms, trials: usize) -> (Pose, f64) {
        let (mut fit, cost) = self.fit(Fit::of(pose), vec![terms], trials);
        (fit.poses.swap_remove(0), cost)
    }

    /// A frame's parameters: the root's place, then a small turn of each joint in its own axes.
    fn pose_parameters(&self) -> usize {
        turn_parameter(self.skeleton.joints.len())
    }
}

fn turn_parameter(joint: usize) -> usize {
    3 + 3 * joint
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub poses: Vec<Pose>,
    /// The first components, in standard deviations. Each is held by a unit normal prior.
    pub shape: Vec<f64>,
}

impl Fit {
    /// One pose, without components of shape.
    pub fn of(pose: Pose) -> Self {
        Self { poses: vec![pose], shape: Vec::new() }
    }
}

/// Residuals of one frame.
pub trait Term: Sync {
    fn add_to(&self, system: &mut System, stance: &Stance);
}

pub type Terms<'a> = Vec<Box<dyn Term + Send + 'a>>;

/// Terms that count for more or less than they would.
pub struct Weighted<'a>(pub Terms<'a>, pub f64);

impl Term for Weighted<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        let outer = system.scale;
        system.scale *= self.1;
        self.0.iter().for_each(|term| term.add_to(system, stance));
        system.scale = outer;
    }
}

pub struct Fitter<'a> {
    pub subject: &'a Subject<'a>,
    pub frames: Vec<Terms<'a>>,
    /// `None` if the frames are unrelated.
    pub smoothness: Option<Smoothness>,
}

impl Fitter<'_> {
    /// The fit after at most `trials` steps, and its cost.
    pub fn solve(&self, start: Fit, trials: usize) -> (Fit, f64) {
        minimise(self, start, trials)
    }
}

impl Problem for Fitter<'_> {
    type State = Fit;

    fn linearise(&self, Fit { poses, shape }: &Fit) -> System {
        let (skeleton, width) = (self.subject.skeleton_with(shape), self.subject.pose_parameters());
        let frame = |(terms, pose): (&Terms, &Pose)| {
            let (mut system, stance) =
                (System::dense(width + shape.len()), Stance::new(self.subject, &skeleton, pose, shape));
            terms.iter().for_each(|term| term.add_to(&mut system, &stance));
            system
        };
        if let ([terms], [pose], []) = (&self.frames[..], &poses[..], &shape[..]) {
            return frame((terms, pose));
        }
        let parts: Vec<System> = self.frames.par_iter().zip(poses).map(frame).collect();
        let shared = width * poses.len();
        let first_partner = |parameter: usize| match (parameter / width, parameter % width) {
            _ if parameter >= shared => 0,
            (frame @ 2.., own) if self.smoothness.is_some() => (frame - 2) * width + own - own % 3,
            (1, own) if self.smoothness.is_some() => own - own % 3,
            (frame, _) => frame * width,
        };
        let mut system = System::new((0..shared + shape.len()).map(first_partner));
        for (frame, part) in parts.iter().enumerate() {
            system.absorb(part, |own| if own < width { frame * width + own } else { shared + own - width });
        }
        for (parameter, &amount) in (shared..).zip(shape) {
            system.add([amount].into(), &[(parameter, [1.0].into())], Loss::Squared, 1.0);
        }
        self.smoothness.iter().for_each(|smoothness| smoothness.add_to(&mut system, poses, width));
        system
    }

    fn moved(&self, Fit { poses, shape }: &Fit, step: &[f64]) -> Fit {
        let (turns, growth) = step.split_at(step.len() - shape.len());
        let pose = |(pose, step): (&Pose, &[f64])| {
            let steps = step.as_chunks::<3>().0;
            let turned =
                pose.rotations.iter().zip(&steps[1..]).map(|(own, &turn)| own * Rotation::new(Vector3::from(turn)));
            Pose { root: pose.root + Vector3::from(steps[0]), rotations: turned.collect() }
        };
        Fit {
            poses: poses.iter().zip(turns.chunks(self.subject.pose_parameters())).map(pose).collect(),
            shape: shape.iter().zip(growth).map(|(amount, step)| amount + step).collect(),
        }
    }
}
