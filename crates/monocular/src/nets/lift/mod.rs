//! `lift`: a person's joints in space from their keypoints in one video, in the role that VNect has in
//! Habermann et al. 2019. It is a residual perceptron, after Martinez et al. 2017, over a causal window.

pub mod data;
mod window;

use burn::module::Module;
use burn::nn::Linear;
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::{LiftedPose, POSE_JOINTS};
use embercap_core::settings::require;
use embercap_nn::engine::{Engine, Rows, Then};
use embercap_nn::ops::{tensor, to_vec};
use embercap_nn::{Illustration, Initialiser, Loss, Mode, Model, Network};

use self::window::Encoded;

pub use window::{FEATURES, History, KEYPOINTS, LAGS, Window};

const JOINTS: usize = POSE_JOINTS.len();
/// The joints, and then the way up.
const PLACES: usize = JOINTS + 1;
/// Metres: the length of that way, which sets its weight in the loss, and the unit of the outputs.
const UNIT: f64 = 0.25;
/// Metres of error that an output of zero expects.
const USUAL_ERROR: f64 = 0.05;
/// Of the expected errors' loss, beside the places'.
const ERROR_WEIGHT: f32 = 0.02;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lift {
    width: usize,
    blocks: usize,
}

#[derive(Module, Debug)]
struct Block {
    first: Linear,
    second: Linear,
}

#[derive(Module, Debug)]
pub struct Lifter {
    input: Linear,
    blocks: Vec<Block>,
    places: Linear,
    /// The logarithm of each place's expected error.
    errors: Linear,
}

impl Lifter {
    /// The places, and their expected errors.
    pub(super) fn forward(&self, features: Vec<f32>, engine: &Engine) -> [Rows; 2] {
        let rows = engine.rows(features, FEATURES).through(&self.input, Then::Nothing);
        let rows = self.blocks.iter().fold(rows, |rows, Block { first, second }| {
            rows.normalised().through(first, Then::Relu).through(second, Then::Nothing).plus(&rows)
        });
        let rows = rows.normalised();
        [&self.places, &self.errors].map(|head| rows.through(head, Then::Nothing))
    }
}

pub struct LiftSample {
    pub features: Vec<f32>,
    places: Vec<f32>,
}

impl LiftSample {
    /// `None` if the window has nobody.
    pub fn new(window: &Window, truth: &LiftedPose) -> Option<Self> {
        let Encoded { features, view_from_camera } = window.encode()?;
        let places = truth.joints.iter().map(|joint| joint / UNIT).chain([truth.up]);
        Some(Self {
            features,
            places: places.flat_map(|own| <[f32; 3]>::from((view_from_camera * own).cast())).collect(),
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
        let block =
            |_| Block { first: initialiser.linear(width, width, 1.0), second: initialiser.linear(width, width, 0.3) };
        Ok(Lifter {
            input,
            blocks: (0..blocks).map(block).collect(),
            places: initialiser.linear(width, 3 * PLACES, 0.1),
            errors: initialiser.linear(width, PLACES, 0.1),
        })
    }

    fn loss(&self, module: &Lifter, batch: &[LiftSample], _: &mut Mode) -> Loss {
        let all = |part: fn(&LiftSample) -> &[f32]| Vec::from_iter(batch.iter().map(part)).concat();
        let engine = Engine::Burn(module.input.weight.val().device());
        let [places, expected] = module.forward(all(|sample| &sample.features), &engine).map(Rows::into_tensor);
        let truth = tensor(all(|sample| &sample.places), places.dims(), &places.device());
        let squares = (places - truth).square().reshape([batch.len() * PLACES, 3]).sum_dim(1);
        let errors = (squares + 1e-6).sqrt().reshape([batch.len(), PLACES]);
        // The likelihood of the errors as they are, under an exponential distribution.
        let surprise = errors.clone().detach() * (UNIT / USUAL_ERROR) * (-expected.clone()).exp() + expected;
        let of_joints: f32 = to_vec(errors.clone()).chunks(PLACES).flat_map(|own| &own[1..JOINTS]).sum();
        Loss {
            value: errors.mean() + surprise.mean() * ERROR_WEIGHT,
            metrics: vec![("pjpe_mm", 1000.0 * UNIT * f64::from(of_joints) / (batch.len() * (JOINTS - 1)) as f64)],
        }
    }

    fn illustrate(&self, sample: &Self::Sample) -> Option<Illustration> {
        Some(data::illustrate(self, sample))
    }
}

/// The joint of the other side.
fn twin(joint: usize) -> usize {
    let name = POSE_JOINTS[joint];
    let other = name.strip_prefix("Left").map_or_else(|| name.replace("Right", "Left"), |part| format!("Right{part}"));
    POSE_JOINTS.iter().position(|own| *own == other).unwrap_or(joint)
}

pub trait LiftModel {
    fn lift(&self, window: &Window) -> Option<LiftedPose>;
}

impl LiftModel for Model<Lift> {
    /// The mean of the answers for a window and for its mirror image; `None` if it has nobody.
    fn lift(&self, window: &Window) -> Option<LiftedPose> {
        let views = [window.encode()?, window.mirrored().encode()?];
        let features = [&views[0].features[..], &views[1].features].concat();
        let [places, errors] = self.module().forward(features, self.engine()).map(Rows::into_numbers);
        let place = |view: usize, own: usize| {
            views[view].view_from_camera.inverse()
                * Vector3::from_row_slice(&places[3 * (view * PLACES + own)..][..3]).cast()
        };
        let mean = |own: usize, twin: usize| {
            (place(0, own) + place(1, twin).component_mul(&Vector3::new(-1.0, 1.0, 1.0))) / 2.0
        };
        let twins: [usize; JOINTS] = std::array::from_fn(twin);
        let error =
            |joint: usize| f64::from(0.5 * (errors[joint] + errors[PLACES + twins[joint]])).clamp(-3.0, 3.0).exp();
        let lifted = LiftedPose {
            joints: std::array::from_fn(|joint| (mean(joint, twins[joint]) - mean(0, 0)) * UNIT),
            expected_errors: std::array::from_fn(|joint| error(joint) * USUAL_ERROR),
            up: mean(JOINTS, JOINTS).try_normalize(1e-9).unwrap_or(-Vector3::y()),
        };
        lifted.joints.iter().all(|joint| joint.norm() < 100.0).then_some(lifted)
    }
}
