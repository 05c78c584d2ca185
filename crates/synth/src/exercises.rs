//! Procedural motions, so that nothing has to be downloaded to see a body move.

use std::f64::consts::TAU;

use embercap_core::scene::{Motion, Pose, Rotation, Skeleton};

/// Frames a second.
const RATE: f64 = 60.0;

/// A built-in cyclic motion.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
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

/// Joints of the trunk or of the left side, each with its Euler angles about x, y and z in radians.
///
/// About x a hanging limb swings back, about y a left limb sinks, and about z the body turns to its
/// left.
type JointAngles = Vec<(&'static str, [f64; 3])>;

impl Exercise {
    /// Returns the exercise with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "walk" => Some(Self::Walk),
            "jacks" => Some(Self::Jacks),
            "squat" => Some(Self::Squat),
            "stretch" => Some(Self::Stretch),
            "range" => Some(Self::Range),
            "turn" => Some(Self::Turn),
            "dance" => Some(Self::Dance),
            "cross" => Some(Self::Cross),
            _ => None,
        }
    }

    /// The exercises that a seed picks from.
    #[doc(hidden)]
    pub const SHORT: [Self; 4] = [Self::Walk, Self::Jacks, Self::Squat, Self::Stretch];

    /// Returns two cycles of the exercise, with the lower foot on the floor.
    pub fn motion(self, skeleton: &Skeleton) -> Motion {
        let last_frame = (2.0 * self.period() * RATE).round() as usize;
        let poses = (0..=last_frame)
            .map(|frame| self.pose(skeleton, frame as f64 / RATE / self.period()))
            .collect();
        Motion {
            skeleton: skeleton.clone(),
            poses,
            rate: RATE,
        }
    }

    /// Returns the duration of one cycle, in seconds.
    fn period(self) -> f64 {
        match self {
            Self::Walk | Self::Jacks => 1.2,
            Self::Squat | Self::Stretch => 3.0,
            Self::Range => 20.0,
            Self::Turn => 8.0,
            Self::Dance => 4.0,
            Self::Cross => 7.5,
        }
    }

    /// Returns the fraction of a cycle by which the right side lags behind the left.
    fn right_side_lag(self) -> f64 {
        match self {
            Self::Walk | Self::Stretch => 0.5,
            Self::Jacks | Self::Squat | Self::Turn => 0.0,
            Self::Range => 0.31,
            Self::Dance => 0.125,
            Self::Cross => 1.0 / 6.0,
        }
    }

    /// Returns the pose at a time that is measured in cycles.
    fn pose(self, skeleton: &Skeleton, cycle: f64) -> Pose {
        let mut pose = skeleton.rest_pose();
        for (side, lag, mirror) in [
            ("", 0.0, 1.0),
            ("Left", 0.0, 1.0),
            ("Right", self.right_side_lag(), -1.0),
        ] {
            for (name, [x, y, z]) in self.joint_angles(cycle - lag) {
                if let Some(joint) = skeleton.find(&format!("{side}{name}")) {
                    pose.rotations[joint] = Rotation::from_euler_angles(x, mirror * y, mirror * z);
                }
            }
        }
        if self == Self::Dance {
            pose.root.x = 0.12 * (4.0 * TAU * cycle).sin();
            pose.root.y = 0.15 * (TAU * cycle).sin();
        }
        pose.root.z -= skeleton.floor_clearance(&pose);
        pose
    }

    fn joint_angles(self, cycle: f64) -> JointAngles {
        match self {
            Self::Walk => walk(cycle),
            Self::Jacks => jumping_jacks(cycle),
            Self::Squat => squat(cycle),
            Self::Stretch => stretch(cycle),
            Self::Range => range_of_motion(cycle),
            Self::Turn => turn_on_the_spot(cycle),
            Self::Dance => dance(cycle),
            Self::Cross => reach_across(cycle),
        }
    }
}

/// Rises from zero to one and falls again in each cycle.
fn raised_cosine(cycle: f64) -> f64 {
    0.5 - 0.5 * (TAU * cycle).cos()
}

fn walk(cycle: f64) -> JointAngles {
    let swing = (TAU * cycle).sin();
    vec![
        ("UpLeg", [-0.15 - 0.4 * swing, 0.07, 0.0]),
        (
            "Leg",
            [0.1 + 0.9 * (1.0 - raised_cosine(cycle)).powi(3), 0.0, 0.0],
        ),
        ("Shoulder", [0.0, 0.05, 0.0]),
        ("Arm", [0.0, 0.4, 0.0]),
        ("ForeArm", [0.25 * swing, 0.0, 0.0]),
        ("Spine1", [0.04, 0.0, 0.15 * swing]),
    ]
}

fn jumping_jacks(cycle: f64) -> JointAngles {
    let spread = raised_cosine(cycle);
    vec![
        ("UpLeg", [0.0, 0.06 - 0.3 * spread, 0.0]),
        ("Shoulder", [0.0, -0.4 * spread, 0.0]),
        ("Arm", [0.0, 0.35 - 1.5 * spread, 0.0]),
        ("ForeArm", [0.3, 0.0, 0.3]),
    ]
}

fn squat(cycle: f64) -> JointAngles {
    let depth = raised_cosine(cycle);
    vec![
        ("Hips", [0.45 * depth, 0.0, 0.0]),
        ("UpLeg", [-1.5 * depth, -0.05, 0.2 * depth]),
        ("Leg", [1.55 * depth, 0.0, 0.0]),
        ("Foot", [-0.5 * depth, 0.0, 0.0]),
        ("Arm", [-1.2 * depth, 0.0, -0.2 * depth]),
        ("Head", [-0.3 * depth, 0.0, 0.0]),
    ]
}

fn stretch(cycle: f64) -> JointAngles {
    let swing = (TAU * cycle).sin();
    let bend = [
        0.0,
        -0.14 * swing,
        0.15 * (1.0 - 2.0 * raised_cosine(cycle)),
    ];
    vec![
        ("Spine", bend),
        ("Spine1", bend),
        ("Spine2", bend),
        ("Shoulder", [0.0, -0.15 - 0.15 * swing, 0.0]),
        ("Arm", [0.0, -0.55 - 0.6 * swing, 0.0]),
        ("UpLeg", [0.0, -0.08, 0.0]),
    ]
}

fn turn_on_the_spot(cycle: f64) -> JointAngles {
    vec![
        ("Hips", [0.0, 0.0, TAU * cycle]),
        ("UpLeg", [0.0, -0.05, 0.0]),
        ("Arm", [0.0, -0.2, 0.0]),
    ]
}

fn dance(cycle: f64) -> JointAngles {
    let beat = 4.0 * TAU * cycle;
    let step = beat.sin().max(0.0).powi(2);
    let twist = (beat + 1.0).sin();
    let wave = (0.5 * beat).sin();
    let spin_progress = ((cycle.rem_euclid(1.0) - 0.55) / 0.4).clamp(0.0, 1.0);
    let spin = TAU * spin_progress * spin_progress * (3.0 - 2.0 * spin_progress);
    vec![
        ("Hips", [0.0, 0.08 * beat.sin(), 0.45 * twist + spin]),
        ("Spine1", [0.04, -0.1 * beat.sin(), -0.25 * twist]),
        ("Head", [0.15 * wave, 0.0, 0.4 * (0.75 * beat).sin()]),
        ("UpLeg", [-0.1 - 0.35 * step, 0.04 - 0.1 * step, 0.0]),
        ("Leg", [0.15 + 0.6 * step, 0.0, 0.0]),
        ("Arm", [-0.2 + 0.35 * beat.sin(), -0.1 + 0.4 * wave, 0.0]),
        ("ForeArm", [-0.2 - 0.3 * wave, 0.0, -0.2 - 0.25 * wave]),
    ]
}

fn reach_across(cycle: f64) -> JointAngles {
    let beat = 3.0 * TAU * cycle;
    let step = (6.0 * TAU * cycle).sin().max(0.0).powi(2);
    let extension = 0.5 - 0.5 * beat.cos();
    vec![
        ("Hips", [0.0, 0.0, TAU * cycle]),
        (
            "Spine1",
            [0.1 * extension, 0.08 * beat.sin(), 0.25 * beat.cos()],
        ),
        (
            "Head",
            [0.15 * beat.sin(), 0.0, 0.4 * (2.0 * TAU * cycle).sin()],
        ),
        ("Shoulder", [0.0, 0.0, -0.25 * extension]),
        (
            "Arm",
            [
                -0.55 * extension,
                0.1 * extension - 0.3 * (1.0 - extension),
                -1.35 * extension,
            ],
        ),
        ("ForeArm", [-0.35 * extension, 0.0, -0.35 * extension]),
        ("UpLeg", [-0.05 - 0.35 * step, 0.0, 0.0]),
        ("Leg", [0.1 + 0.6 * step, 0.0, 0.0]),
    ]
}

fn range_of_motion(cycle: f64) -> JointAngles {
    /// Each joint, its mean angles, and their amplitudes.
    const RANGES: [(&str, [f64; 3], [f64; 3]); 11] = [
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

    let mut joint_angles = JointAngles::new();
    for (joint, (name, mean, amplitude)) in RANGES.into_iter().enumerate() {
        // Each angle has a different frequency, so that no two move in step.
        let wave = |axis: usize| {
            let frequency = 3.0 + 5.0 * ((3 * joint + axis) as f64 * 0.618).fract();
            (TAU * cycle * frequency).sin()
        };
        let angles = if name == "ForeArm" {
            // The elbow is a hinge, so its angles about x and z move together.
            [-0.25 - 0.7 * wave(0), 0.3 * wave(1), -0.25 - 0.6 * wave(0)]
        } else {
            [0, 1, 2].map(|axis| mean[axis] + amplitude[axis] * wave(axis))
        };
        joint_angles.push((name, angles));
    }
    joint_angles
}
