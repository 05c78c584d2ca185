//! Procedural motions, so that nothing has to be downloaded to see a body move.

use std::f64::consts::TAU;

use crate::scene::{Motion, Pose, Rotation, Skeleton};

const RATE: f64 = 60.0;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Exercise {
    Walk,
    Jacks,
    Squat,
    Stretch,
    /// Every joint through its range, as for learning an actor
    Range,
    /// Round on the spot with the limbs apart, as for learning a layout
    Turn,
    /// Steps from side to side with swinging hips, and a full turn every four seconds
    Dance,
    /// A full turn in seven and a half seconds, while each arm in turn reaches across the body
    Cross,
}

/// A joint of the left side or of the trunk, and its turns about x, y and z in radians. About x a
/// hanging limb swings back, about y a left limb sinks, and about z the body turns to its left.
type Turns = Vec<(&'static str, [f64; 3])>;

/// Each joint's middle turns and its reach about them, in the exercise that goes through the ranges.
const RANGE: [(&str, [f64; 3], [f64; 3]); 11] = [
    ("Hips", [0.1, 0.0, 0.0], [0.2, 0.12, 2.5]),
    ("Spine", [0.08, 0.0, 0.0], [0.18, 0.12, 0.12]),
    ("Spine1", [0.05, 0.0, 0.0], [0.16, 0.12, 0.16]),
    ("Spine2", [0.0, 0.0, 0.0], [0.14, 0.1, 0.18]),
    ("Neck", [0.0, 0.0, 0.0], [0.2, 0.1, 0.3]),
    ("Shoulder", [0.0, -0.12, 0.0], [0.05, 0.2, 0.15]),
    ("Arm", [-0.3, -0.4, 0.0], [0.8, 0.85, 0.4]),
    ("ForeArm", [-0.25, 0.0, -0.25], [0.0, 0.0, 0.0]),
    ("UpLeg", [-0.45, -0.17, 0.1], [0.75, 0.22, 0.3]),
    ("Leg", [0.75, 0.0, 0.0], [0.75, 0.0, 0.0]),
    ("Foot", [0.1, 0.0, 0.0], [0.35, 0.1, 0.1]),
];

impl Exercise {
    /// What a seed picks from.
    pub const SHORT: [Self; 4] = [Self::Walk, Self::Jacks, Self::Squat, Self::Stretch];

    fn seconds(self) -> f64 {
        match self {
            Self::Walk | Self::Jacks => 1.2,
            Self::Squat | Self::Stretch => 3.0,
            Self::Range => 20.0,
            Self::Turn => 8.0,
            Self::Dance => 4.0,
            Self::Cross => 7.5,
        }
    }

    /// The left side leads the right by this much of a cycle.
    fn lead(self) -> f64 {
        match self {
            Self::Walk | Self::Stretch => 0.5,
            Self::Jacks | Self::Squat | Self::Turn => 0.0,
            Self::Range => 0.31,
            Self::Dance => 0.125,
            Self::Cross => 1.0 / 6.0,
        }
    }

    fn turns(self, cycle: f64) -> Turns {
        let (swing, effort) = ((TAU * cycle).sin(), 0.5 - 0.5 * (TAU * cycle).cos());
        match self {
            Self::Walk => vec![
                ("UpLeg", [-0.15 - 0.4 * swing, 0.07, 0.0]),
                ("Leg", [0.1 + 0.9 * (1.0 - effort).powi(3), 0.0, 0.0]),
                ("Shoulder", [0.0, 0.05, 0.0]),
                ("Arm", [0.0, 0.4, 0.0]),
                ("ForeArm", [0.25 * swing, 0.0, 0.0]),
                ("Spine1", [0.04, 0.0, 0.15 * swing]),
            ],
            Self::Jacks => vec![
                ("UpLeg", [0.0, 0.06 - 0.3 * effort, 0.0]),
                ("Shoulder", [0.0, -0.4 * effort, 0.0]),
                ("Arm", [0.0, 0.35 - 1.5 * effort, 0.0]),
                ("ForeArm", [0.3, 0.0, 0.3]),
            ],
            Self::Squat => vec![
                ("Hips", [0.45 * effort, 0.0, 0.0]),
                ("UpLeg", [-1.5 * effort, -0.05, 0.2 * effort]),
                ("Leg", [1.55 * effort, 0.0, 0.0]),
                ("Foot", [-0.5 * effort, 0.0, 0.0]),
                ("Arm", [-1.2 * effort, 0.0, -0.2 * effort]),
                ("Head", [-0.3 * effort, 0.0, 0.0]),
            ],
            Self::Stretch => {
                let bend = [0.0, -0.14 * swing, 0.15 * (1.0 - 2.0 * effort)];
                vec![
                    ("Spine", bend),
                    ("Spine1", bend),
                    ("Spine2", bend),
                    ("Shoulder", [0.0, -0.15 - 0.15 * swing, 0.0]),
                    ("Arm", [0.0, -0.55 - 0.6 * swing, 0.0]),
                    ("UpLeg", [0.0, -0.08, 0.0]),
                ]
            }
            Self::Turn => {
                vec![("Hips", [0.0, 0.0, TAU * cycle]), ("UpLeg", [0.0, -0.05, 0.0]), ("Arm", [0.0, -0.2, 0.0])]
            }
            Self::Dance => {
                let (beat, turn) = (4.0 * TAU * cycle, ((cycle.rem_euclid(1.0) - 0.55) / 0.4).clamp(0.0, 1.0));
                let (step, twist, wave) = (beat.sin().max(0.0).powi(2), (beat + 1.0).sin(), (0.5 * beat).sin());
                vec![
                    ("Hips", [0.0, 0.08 * beat.sin(), 0.45 * twist + TAU * turn * turn * (3.0 - 2.0 * turn)]),
                    ("Spine1", [0.04, -0.1 * beat.sin(), -0.25 * twist]),
                    ("Head", [0.15 * wave, 0.0, 0.4 * (0.75 * beat).sin()]),
                    ("UpLeg", [-0.1 - 0.35 * step, 0.04 - 0.1 * step, 0.0]),
                    ("Leg", [0.15 + 0.6 * step, 0.0, 0.0]),
                    ("Arm", [-0.2 + 0.35 * beat.sin(), -0.1 + 0.4 * wave, 0.0]),
                    ("ForeArm", [-0.2 - 0.3 * wave, 0.0, -0.2 - 0.25 * wave]),
                ]
            }
            Self::Cross => {
                let (beat, step) = (3.0 * TAU * cycle, (6.0 * TAU * cycle).sin().max(0.0).powi(2));
                let reach = 0.5 - 0.5 * beat.cos();
                vec![
                    ("Hips", [0.0, 0.0, TAU * cycle]),
                    ("Spine1", [0.1 * reach, 0.08 * beat.sin(), 0.25 * beat.cos()]),
                    ("Head", [0.15 * beat.sin(), 0.0, 0.4 * (2.0 * TAU * cycle).sin()]),
                    ("Shoulder", [0.0, 0.0, -0.25 * reach]),
                    ("Arm", [-0.55 * reach, 0.1 * reach - 0.3 * (1.0 - reach), -1.35 * reach]),
                    ("ForeArm", [-0.35 * reach, 0.0, -0.35 * reach]),
                    ("UpLeg", [-0.05 - 0.35 * step, 0.0, 0.0]),
                    ("Leg", [0.1 + 0.6 * step, 0.0, 0.0]),
                ]
            }
            Self::Range => {
                // Each angle has a pace of its own, so that no two move in step.
                let wave = |angle: usize| (TAU * cycle * (3.0 + 5.0 * (angle as f64 * 0.618).fract())).sin();
                let turns = |(joint, (name, middle, reach)): (usize, (&'static str, [f64; 3], [f64; 3]))| match name {
                    "ForeArm" => (
                        name,
                        [-0.25 - 0.7 * wave(3 * joint), 0.3 * wave(3 * joint + 1), -0.25 - 0.6 * wave(3 * joint)],
                    ),
                    _ => (name, [0, 1, 2].map(|axis| middle[axis] + reach[axis] * wave(3 * joint + axis))),
                };
                RANGE.into_iter().enumerate().map(turns).collect()
            }
        }
    }

    /// Two cycles, with the lower foot on the floor.
    pub fn motion(self, skeleton: &Skeleton) -> Motion {
        let pose = |frame: usize| {
            let (cycle, mut pose): (f64, Pose) = (frame as f64 / RATE / self.seconds(), skeleton.rest_pose());
            for (side, lag, mirror) in [("", 0.0, 1.0), ("Left", 0.0, 1.0), ("Right", self.lead(), -1.0)] {
                for (name, [x, y, z]) in self.turns(cycle - lag) {
                    if let Some(joint) = skeleton.find(&format!("{side}{name}")) {
                        pose.rotations[joint] = Rotation::from_euler_angles(x, mirror * y, mirror * z);
                    }
                }
            }
            if self == Self::Dance {
                (pose.root.x, pose.root.y) = (0.12 * (4.0 * TAU * cycle).sin(), 0.15 * (TAU * cycle).sin());
            }
            pose.root.z -= skeleton.clearance(&pose);
            pose
        };
        let frames = (2.0 * self.seconds() * RATE).round() as usize;
        Motion { skeleton: skeleton.clone(), poses: (0..=frames).map(pose).collect(), rate: RATE }
    }
}
