//! Scores RejectorNet on the crops of annotated squares, and on their rotations and mirror images.

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::Code;
use embercap_core::statistics::fraction_of;
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result};
use embercap_nn::Model;
use embercap_pipeline::eval::{Confusion, Evaluation, Gallery};

use super::SuitEvaluation;
use super::examples::{EvalData, Examples};
use crate::nets::Rejector;
use crate::nets::data::RequiredLabels;
use crate::nets::inference::predict_lazily;
use crate::nets::rejector::VALIDITY_THRESHOLD;

/// The classes of the confusion matrix.
const VALID: usize = 0;
const INVALID: usize = 1;

/// How well upright crops are told from their rotations and mirror images.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RejectorMetrics {
    /// The number of upright crops.
    pub crops: usize,
    /// The fraction of the accepted crops that are upright.
    pub precision: Option<f64>,
    /// The fraction of the upright crops that are accepted.
    pub recall: Option<f64>,
    /// The fractions of the other crops that are accepted.
    pub accepted: FalseAcceptance,
    /// The number of mirror images that look like a code, as `AM` does.
    pub mirror_images_that_are_codes: usize,
}

/// The fractions of the crops that are accepted although they are not upright.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FalseAcceptance {
    /// Among all of them.
    pub rotations_and_mirror_images: Option<f64>,
    /// Among the rotations.
    pub rotations: Option<f64>,
    /// Among the mirror images that look like no code.
    pub mirror_images_that_are_no_code: Option<f64>,
    /// Among the mirror images that look like a code.
    pub mirror_images_that_are_codes: Option<f64>,
}

/// Scores RejectorNet. It should accept each upright crop, and reject its three rotations and four
/// mirror images.
pub fn evaluate_rejector(
    model: &Model<Rejector>,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<RejectorMetrics>> {
    let orientations: [Orientation; 8] = std::array::from_fn(|index| Orientation {
        is_mirrored: index >= 4,
        quarter_turns: index % 4,
    });
    let judge = |crop: GrayImage| {
        let validities =
            predict_lazily(model, &orientations, |orientation| orientation.apply(&crop));
        (crop, validities)
    };

    let examples = Examples::open(data, RequiredLabels::Squares)?;
    let mut scorer = RejectorScorer::new();
    examples.predict_and_score(
        |example| Ok(example.crops().into_iter().map(judge).collect::<Vec<_>>()),
        |example, judged| {
            for ((crop, validities), code) in judged.into_iter().zip(example.codes()) {
                for (orientation, validity) in orientations.into_iter().zip(validities) {
                    scorer.add(&crop, code, orientation, validity);
                }
            }
        },
        observer,
    )?;
    Ok(examples.to_suit_evaluation("rejector", scorer.finish()))
}

/// One of the eight ways to lay a crop down: mirrored or not, and then rotated.
#[derive(Clone, Copy)]
struct Orientation {
    is_mirrored: bool,
    quarter_turns: usize,
}

/// What a code looks like in some orientation.
#[derive(Clone, Copy, PartialEq)]
enum CropKind {
    Upright,
    Rotated,
    Mirrored,
    /// A mirror image that still is a code: `AM` in a mirror is `MA`, and `BC` on its head is `BC`.
    Symmetric,
}

impl Orientation {
    fn apply(self, crop: &GrayImage) -> GrayImage {
        if self.is_mirrored {
            crop.mirrored().rotated(self.quarter_turns)
        } else {
            crop.rotated(self.quarter_turns)
        }
    }

    fn kind_for(self, code: Code) -> CropKind {
        let consists_of = |symbols: &str| {
            code.symbols()
                .iter()
                .all(|&symbol| symbols.contains(symbol))
        };
        match (self.is_mirrored, self.quarter_turns) {
            (false, 0) => CropKind::Upright,
            (false, _) => CropKind::Rotated,
            (true, 0) if consists_of("AHIMOTUVWXY08") => CropKind::Symmetric,
            (true, 2) if consists_of("BCDEHIKOX038") => CropKind::Symmetric,
            (true, _) => CropKind::Mirrored,
        }
    }
}

impl CropKind {
    fn caption(self) -> &'static str {
        match self {
            Self::Upright => "upright",
            Self::Rotated => "turned",
            Self::Mirrored => "mirrored",
            Self::Symmetric => "symmetric",
        }
    }
}

/// Running totals of RejectorNet's answers. The counts are by [`CropKind`].
struct RejectorScorer {
    totals: [usize; 4],
    accepted: [usize; 4],
    confusion: Confusion,
    worst: Gallery,
}

impl RejectorScorer {
    fn new() -> Self {
        Self {
            totals: [0; 4],
            accepted: [0; 4],
            confusion: Confusion::new(["valid", "invalid"]),
            worst: Gallery::default(),
        }
    }

    fn add(
        &mut self,
        upright_crop: &GrayImage,
        code: Code,
        orientation: Orientation,
        validity: f32,
    ) {
        let kind = orientation.kind_for(code);
        let is_accepted = validity >= VALIDITY_THRESHOLD;
        self.totals[kind as usize] += 1;
        self.accepted[kind as usize] += usize::from(is_accepted);

        let truth = if kind == CropKind::Upright {
            VALID
        } else {
            INVALID
        };
        let answer = if is_accepted { VALID } else { INVALID };
        self.confusion.add(truth, answer);
        if answer != truth {
            let error = (validity - VALIDITY_THRESHOLD).abs().into();
            self.worst.keep_if_among_worst(error, || {
                (
                    orientation.apply(upright_crop),
                    format!("{} {validity:.2}", kind.caption()),
                )
            });
        }
    }

    fn accepted_fraction(&self, kinds: &[CropKind]) -> Option<f64> {
        let sum = |counts: &[usize; 4]| kinds.iter().map(|&kind| counts[kind as usize]).sum();
        fraction_of(sum(&self.accepted), sum(&self.totals))
    }

    fn finish(self) -> Evaluation<RejectorMetrics> {
        use CropKind::{Mirrored, Rotated, Symmetric, Upright};

        let metrics = RejectorMetrics {
            crops: self.totals[Upright as usize],
            precision: self.confusion.precision(VALID),
            recall: self.confusion.recall(VALID),
            accepted: FalseAcceptance {
                rotations_and_mirror_images: self
                    .accepted_fraction(&[Rotated, Mirrored, Symmetric]),
                rotations: self.accepted_fraction(&[Rotated]),
                mirror_images_that_are_no_code: self.accepted_fraction(&[Mirrored]),
                mirror_images_that_are_codes: self.accepted_fraction(&[Symmetric]),
            },
            mirror_images_that_are_codes: self.totals[Symmetric as usize],
        };
        Evaluation {
            metrics,
            confusion: Some(self.confusion),
            worst: self.worst,
        }
    }
}
