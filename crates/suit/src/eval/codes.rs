//! Scores RecogNet, or Tesseract in its place, on the crops of annotated squares.

use std::collections::BTreeMap;

use rayon::prelude::*;
use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::{Alphabet, Code};
use embercap_core::statistics::fraction_of;
use embercap_core::vision::GrayImage;
use embercap_core::{Observer, Result};
use embercap_nn::Model;
use embercap_pipeline::eval::{Confusion, Evaluation, Gallery};

use super::SuitEvaluation;
use super::examples::{EvalData, Examples};
use super::tesseract::{self, TesseractSettings};
use crate::nets::data::RequiredLabels;
use crate::nets::{Reading, Recog};

/// How well codes are read.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CodeMetrics {
    /// The number of annotated codes.
    pub codes: usize,
    /// The fraction of them whose symbols were both read rightly.
    pub accuracy: Option<f64>,
    /// The fraction of their symbols that were read rightly.
    pub symbol_accuracy: Option<f64>,
    /// The metrics of each style of lettering that the annotations name.
    #[serde(rename = "by_writing", skip_serializing_if = "BTreeMap::is_empty")]
    pub by_style: BTreeMap<String, StyleMetrics>,
}

/// How well the codes in one style of lettering are read.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct StyleMetrics {
    /// The number of annotated codes.
    pub codes: usize,
    /// The fraction of them whose symbols were both read rightly.
    pub accuracy: Option<f64>,
}

/// Scores RecogNet. The confusion matrix is of symbols.
pub fn evaluate_recog(
    model: &Model<Recog>,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CodeMetrics>> {
    let read = |crops: &[GrayImage]| Ok(model.predict(crops).into_iter().map(Some).collect());
    evaluate_code_reader(
        "recog",
        read,
        model.architecture().alphabet(),
        data,
        observer,
    )
}

/// Scores the `tesseract` program on the default alphabet, as a baseline for [`evaluate_recog`].
pub fn evaluate_tesseract(
    settings: &TesseractSettings,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CodeMetrics>> {
    let alphabet = Alphabet::default();
    let read_crop = |crop: &GrayImage| {
        let code = tesseract::read_code(crop, &alphabet, settings)?;
        Ok(code.map(|code| Reading {
            code,
            confidence: 1.0,
        }))
    };
    evaluate_code_reader(
        "tesseract",
        |crops| crops.par_iter().map(read_crop).collect(),
        &alphabet,
        data,
        observer,
    )
}

/// `read` gives a reading of each crop, where it has one.
fn evaluate_code_reader(
    subject: &'static str,
    read: impl Fn(&[GrayImage]) -> Result<Vec<Option<Reading>>> + Sync,
    alphabet: &Alphabet,
    data: &EvalData,
    observer: &dyn Observer,
) -> Result<SuitEvaluation<CodeMetrics>> {
    let examples = Examples::open(data, RequiredLabels::Codes(alphabet))?;
    let mut scorer = CodeScorer::new(alphabet);
    examples.predict_and_score(
        |example| {
            let crops = example.crops();
            Ok((read(&crops)?, crops))
        },
        |example, (readings, crops)| {
            for ((reading, crop), truth) in readings.into_iter().zip(crops).zip(example.codes()) {
                scorer.add(reading, truth, crop, example.lettering_style.as_deref());
            }
        },
        observer,
    )?;
    Ok(examples.to_suit_evaluation(subject, scorer.finish()))
}

#[derive(Default)]
struct CodeCounts {
    total: usize,
    right: usize,
}

impl CodeCounts {
    fn add(&mut self, is_right: bool) {
        self.total += 1;
        self.right += usize::from(is_right);
    }

    fn metrics(&self) -> StyleMetrics {
        StyleMetrics {
            codes: self.total,
            accuracy: fraction_of(self.right, self.total),
        }
    }
}

/// Running totals of readings against annotations.
struct CodeScorer<'a> {
    alphabet: &'a Alphabet,
    codes: CodeCounts,
    codes_by_style: BTreeMap<String, CodeCounts>,
    right_symbols: usize,
    confusion: Confusion,
    worst: Gallery,
}

impl<'a> CodeScorer<'a> {
    fn new(alphabet: &'a Alphabet) -> Self {
        Self {
            alphabet,
            codes: CodeCounts::default(),
            codes_by_style: BTreeMap::new(),
            right_symbols: 0,
            confusion: Confusion::new(alphabet.symbols()),
            worst: Gallery::default(),
        }
    }

    fn add(&mut self, reading: Option<Reading>, truth: Code, crop: GrayImage, style: Option<&str>) {
        let is_right = reading.is_some_and(|reading| reading.code == truth);
        self.codes.add(is_right);
        if let Some(style) = style {
            self.codes_by_style
                .entry(style.to_owned())
                .or_default()
                .add(is_right);
        }

        let Some(Reading { code, confidence }) = reading else {
            self.worst
                .keep_if_among_worst(0.0, || (crop, format!("{truth} unread")));
            return;
        };
        if !is_right {
            self.worst.keep_if_among_worst(confidence.into(), || {
                (crop, format!("{truth}>{code} {confidence:.2}"))
            });
        }
        if let (Some(true_symbols), Some(read_symbols)) =
            (self.alphabet.indices(truth), self.alphabet.indices(code))
        {
            for (true_symbol, read_symbol) in true_symbols.into_iter().zip(read_symbols) {
                self.confusion.add(true_symbol, read_symbol);
                self.right_symbols += usize::from(true_symbol == read_symbol);
            }
        }
    }

    fn finish(self) -> Evaluation<CodeMetrics> {
        let StyleMetrics { codes, accuracy } = self.codes.metrics();
        let metrics = CodeMetrics {
            codes,
            accuracy,
            symbol_accuracy: fraction_of(self.right_symbols, 2 * codes),
            by_style: self
                .codes_by_style
                .into_iter()
                .map(|(style, counts)| (style, counts.metrics()))
                .collect(),
        };
        Evaluation {
            metrics,
            confusion: Some(self.confusion),
            worst: self.worst,
        }
    }
}
