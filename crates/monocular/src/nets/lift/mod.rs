//! `lift`: a person's joints in space from their keypoints in one video.

pub(crate) mod data;
mod sequence;
mod window;

use burn::module::Module;
use burn::nn::Linear;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::{LiftedPose, POSE_JOINTS};
use embercap_core::settings::require;
use embercap_nn::engine::{Activation, Engine, Rows};
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network, Predict, RawForward};

use self::window::{EncodedWindow, FEATURES};

pub use self::data::LiftData;
pub use self::sequence::{LiftedFrame, LiftedSequence, lift_file};
pub use self::window::{KeypointHistory, KeypointWindow};

const JOINTS: usize = POSE_JOINTS.len();
/// The number of vectors that the network gives: the joints, and then the up direction.
const VECTORS: usize = JOINTS + 1;
/// The index of the up direction among them.
const UP: usize = JOINTS;
/// The metres in a unit of the outputs. The up direction has length 1, so this also sets its weight
/// in the loss.
const OUTPUT_UNIT: f64 = 0.25;
/// The expected error in metres that an output of zero stands for.
const TYPICAL_ERROR: f64 = 0.05;
/// The weight of the expected errors' loss, relative to that of the vectors.
const ERROR_LOSS_WEIGHT: f32 = 0.02;
/// A pose with a joint so many metres from the hips is discarded.
const MAX_JOINT_DISTANCE: f64 = 100.0;

/// The network `lift`, which gives a person's joints in space from their keypoints in one video.
///
/// It has the role of VNect in Habermann et al. 2019. It is a residual perceptron, after Martinez
/// et al. 2017, over a causal window of keypoints.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lift {
    width: usize,
    blocks: usize,
}

#[derive(Module, Debug)]
struct ResidualBlock {
    first: Linear,
    second: Linear,
}

/// The layers of [`Lift`].
#[derive(Module, Debug)]
pub struct Lifter {
    input: Linear,
    blocks: Vec<ResidualBlock>,
    /// The head that gives the vectors.
    places: Linear,
    /// The head that gives the logarithm of each vector's expected error.
    errors: Linear,
}

/// The outputs of both heads, with a row for each input.
struct HeadOutputs {
    vectors: Rows,
    log_errors: Rows,
}

impl Lifter {
    fn forward(&self, features: Vec<f32>, engine: &Engine) -> HeadOutputs {
        let mut hidden = engine
            .rows(features, FEATURES)
            .linear(&self.input, Activation::Identity);
        for block in &self.blocks {
            let residual = hidden
                .rms_norm()
                .linear(&block.first, Activation::Relu)
                .linear(&block.second, Activation::Identity);
            hidden = residual.add(&hidden);
        }

        let hidden = hidden.rms_norm();
        HeadOutputs {
            vectors: hidden.linear(&self.places, Activation::Identity),
            log_errors: hidden.linear(&self.errors, Activation::Identity),
        }
    }
}

/// An encoded window of keypoints with its true joints, which [`Lift`] is trained on.
pub struct LiftSample {
    features: Vec<f32>,
    true_vectors: Vec<f32>,
}

impl LiftSample {
    /// Encodes a window and its true pose. Returns `None` if the window has nobody.
    pub fn new(window: &KeypointWindow, truth: &LiftedPose) -> Option<Self> {
        let EncodedWindow {
            features,
            view_from_camera,
        } = window.encode()?;
        let vectors = truth
            .joints
            .iter()
            .map(|joint| joint / OUTPUT_UNIT)
            .chain([truth.up]);
        let true_vectors = vectors
            .flat_map(|vector| <[f32; 3]>::from((view_from_camera * vector).cast()))
            .collect();
        Some(Self {
            features,
            true_vectors,
        })
    }
}

impl Network for Lift {
    const NAME: &str = "lift";
    const SHIPPED: Option<&[u8]> = Some(embercap_checkpoints::LIFT);
    const INFERENCE_BATCH: usize = 48;

    type Module = Lifter;
    type Sample = LiftSample;

    fn build(&self, initialiser: &mut Initialiser) -> Result<Lifter> {
        let &Self { width, blocks } = self;
        require((1..=4096).contains(&width), "model.width", "from 1 to 4096")?;
        require((1..=32).contains(&blocks), "model.blocks", "from 1 to 32")?;

        let input = initialiser.linear(FEATURES, width, 1.0);
        let new_block = |_| ResidualBlock {
            first: initialiser.linear(width, width, 1.0),
            second: initialiser.linear(width, width, 0.3),
        };
        Ok(Lifter {
            input,
            blocks: (0..blocks).map(new_block).collect(),
            places: initialiser.linear(width, 3 * VECTORS, 0.1),
            errors: initialiser.linear(width, VECTORS, 0.1),
        })
    }

    fn loss(&self, module: &Lifter, batch: &[LiftSample], mode: &mut Mode) -> Loss {
        let mut features = Vec::with_capacity(batch.len() * FEATURES);
        let mut true_vectors = Vec::with_capacity(batch.len() * 3 * VECTORS);
        for sample in batch {
            features.extend_from_slice(&sample.features);
            true_vectors.extend_from_slice(&sample.true_vectors);
        }

        let outputs = module.forward(features, &Engine::Burn(mode.device().clone()));
        let vectors = outputs.vectors.into_tensor();
        let log_errors = outputs.log_errors.into_tensor();
        let truth = tensor(true_vectors, vectors.dims(), mode.device());
        let squared_errors = (vectors - truth)
            .square()
            .reshape([batch.len() * VECTORS, 3])
            .sum_dim(1);
        let errors = (squared_errors + 1e-6)
            .sqrt()
            .reshape([batch.len(), VECTORS]);

        // The negative log-likelihood of the errors as they are, under an exponential distribution.
        let error_loss =
            errors.clone().detach() * (OUTPUT_UNIT / TYPICAL_ERROR) * (-log_errors.clone()).exp()
                + log_errors;

        // The hips are the origin, so they have no error.
        let joint_error_sum: f32 = to_vec(errors.clone())
            .chunks(VECTORS)
            .flat_map(|row| &row[1..JOINTS])
            .sum();
        let joint_error_mm =
            1000.0 * OUTPUT_UNIT * f64::from(joint_error_sum) / (batch.len() * (JOINTS - 1)) as f64;
        Loss::new(errors.mean() + error_loss.mean() * ERROR_LOSS_WEIGHT)
            .with_metric("pjpe_mm", joint_error_mm)
    }

    fn illustrate(&self, sample: &LiftSample) -> Option<Illustration> {
        Some(data::illustrate(sample))
    }
}

impl Predict for Lift {
    type Input = KeypointWindow;
    /// The mean of the poses for a window and for its mirror image; `None` if the window has
    /// nobody.
    type Output = Option<LiftedPose>;

    fn predict(
        &self,
        module: &Lifter,
        windows: &[KeypointWindow],
        engine: &Engine,
    ) -> Vec<Option<LiftedPose>> {
        let encoded: Vec<Option<[EncodedWindow; 2]>> = windows
            .iter()
            .map(|window| Some([window.encode()?, window.mirrored().encode()?]))
            .collect();
        let features: Vec<f32> = encoded
            .iter()
            .flatten()
            .flatten()
            .flat_map(|view| &view.features)
            .copied()
            .collect();
        if features.is_empty() {
            return windows.iter().map(|_| None).collect();
        }

        let outputs = module.forward(features, engine);
        let vectors = outputs.vectors.into_vec();
        let log_errors = outputs.log_errors.into_vec();

        // Each window with someone in it has two rows.
        let mut row_pairs = vectors
            .chunks(2 * 3 * VECTORS)
            .zip(log_errors.chunks(2 * VECTORS));
        let decode = |views: Option<[EncodedWindow; 2]>| {
            let views = views?;
            let (vectors, log_errors) = row_pairs.next()?;
            decode_pose(&views, vectors, log_errors)
        };
        encoded.into_iter().map(decode).collect()
    }
}

impl RawForward for Lift {
    fn input_len(&self) -> usize {
        FEATURES
    }

    fn forward_raw(&self, module: &Lifter, inputs: Vec<f32>, engine: &Engine) -> Vec<f32> {
        let outputs = module.forward(inputs, engine);
        outputs.vectors.concat(&outputs.log_errors).into_vec()
    }
}

/// Returns the pose for one window, or `None` if it has nobody.
pub(crate) fn lift_window(model: &Model<Lift>, window: &KeypointWindow) -> Option<LiftedPose> {
    model.predict(std::slice::from_ref(window)).pop().flatten()
}

/// Averages the outputs for a window and for its mirror image, in the camera's axes.
fn decode_pose(
    views: &[EncodedWindow; 2],
    vectors: &[f32],
    log_errors: &[f32],
) -> Option<LiftedPose> {
    let camera_vector = |view: usize, index: usize| {
        let in_view = Vector3::from_row_slice(&vectors[3 * (view * VECTORS + index)..][..3]);
        views[view].view_from_camera.inverse() * in_view.cast::<f64>()
    };
    let mean_vector = |index: usize, mirrored_index: usize| {
        let unmirrored =
            camera_vector(1, mirrored_index).component_mul(&Vector3::new(-1.0, 1.0, 1.0));
        (camera_vector(0, index) + unmirrored) / 2.0
    };
    let mirrored_joints: [usize; JOINTS] = std::array::from_fn(mirror_joint);
    let expected_error = |joint: usize| {
        let mean_log = 0.5 * (log_errors[joint] + log_errors[VECTORS + mirrored_joints[joint]]);
        f64::from(mean_log).clamp(-3.0, 3.0).exp() * TYPICAL_ERROR
    };

    let hips = mean_vector(0, 0);
    let pose = LiftedPose {
        joints: std::array::from_fn(|joint| {
            (mean_vector(joint, mirrored_joints[joint]) - hips) * OUTPUT_UNIT
        }),
        expected_errors: std::array::from_fn(expected_error),
        up: mean_vector(UP, UP)
            .try_normalize(1e-9)
            .unwrap_or(-Vector3::y()),
    };
    pose.joints
        .iter()
        .all(|joint| joint.norm() < MAX_JOINT_DISTANCE)
        .then_some(pose)
}

/// Returns the same joint on the other side of the body.
fn mirror_joint(joint: usize) -> usize {
    let name = POSE_JOINTS[joint];
    let mirrored_name = match name.strip_prefix("Left") {
        Some(part) => format!("Right{part}"),
        None => name.replace("Right", "Left"),
    };
    POSE_JOINTS
        .iter()
        .position(|candidate| *candidate == mirrored_name)
        .unwrap_or(joint)
}
