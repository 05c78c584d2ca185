//! Scores of the networks, of baselines for them, and of the whole reader, on annotated or
//! synthetic images.
//!
//! ```no_run
//! use embercap_core::{Device, Silent};
//! use embercap_nn::Model;
//! use embercap_suit::eval::{EvalData, evaluate_recog};
//!
//! let evaluation = evaluate_recog(&Model::pretrained(Device::Cpu)?, &EvalData::default(), &Silent)?;
//! println!("{:?}", evaluation.scores().metrics.accuracy);
//! # Ok::<(), embercap_core::Error>(())
//! ```

mod codes;
mod corners;
mod examples;
mod reader;
mod rejector;
mod tesseract;

use std::path::Path;

use serde::Serialize;

use embercap_core::Result;
use embercap_pipeline::eval::{Evaluation, ImageScores};
use embercap_pipeline::report::write_image_scores;

pub use self::codes::{CodeMetrics, StyleMetrics, evaluate_recog, evaluate_tesseract};
pub use self::corners::{CornerMetrics, evaluate_cornerdet, evaluate_feature_detector};
pub use self::examples::EvalData;
pub use self::reader::{LabelMetrics, ReaderMetrics, evaluate_reader};
pub use self::rejector::{FalseAcceptance, RejectorMetrics, evaluate_rejector};
pub use self::tesseract::TesseractSettings;

/// The scores of an evaluation, with pictures of its worst errors.
pub struct SuitEvaluation<M> {
    /// What was scored, for the report's title.
    subject: &'static str,
    scores: ImageScores<M>,
    evaluation: Evaluation<M>,
}

impl<M: Serialize> SuitEvaluation<M> {
    /// Returns the metrics, with the confusion matrix and the name of the data.
    pub fn scores(&self) -> &ImageScores<M> {
        &self.scores
    }

    /// Writes the scores into a folder, with a report of the confusion matrix and the worst errors.
    pub fn write_report(self, folder: impl AsRef<Path>) -> Result<()> {
        write_image_scores(folder.as_ref(), self.subject, &self.scores, self.evaluation)
    }
}
