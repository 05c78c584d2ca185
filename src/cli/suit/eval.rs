//! `eval cornerdet`, `eval rejector`, `eval recog` and `eval suit`.

use std::path::PathBuf;

use clap::builder::TypedValueParser;
use schemars::{Schema, schema_for};
use serde::Serialize;
use toml::Table;

use super::flags::ReaderFlags;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values::{self, FlagValue};
use crate::eval::{
    ClassicalDetector, FeatureSettings, ImageScores, check_score_folder, image_scores_text,
};
use crate::formats::read_layout;
use crate::nn::{Model, Network};
use crate::settings::Settings;
use crate::suit::eval::{
    self, CodeMetrics, CornerMetrics, EvalData, ReaderMetrics, RejectorMetrics, SuitEvaluation,
    TesseractSettings,
};
use crate::suit::{SuitSettings, find_layout};
use crate::{Error, Result};

/// Recall, precision and localisation of corners
#[derive(clap::Args)]
struct EvalCornerdet {
    #[command(flatten)]
    images: ImageFlags,
    #[command(flatten)]
    network: NetworkFlag,
    /// Score this classical detector in place of the network
    #[arg(long, value_name = "NAME", conflicts_with = "checkpoint", value_parser = detector_name())]
    baseline: Option<ClassicalDetector>,
    /// The baseline's settings, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// How many upright crops it accepts, and how many turned or mirrored ones
#[derive(clap::Args)]
struct EvalRejector {
    #[command(flatten)]
    images: ImageFlags,
    #[command(flatten)]
    network: NetworkFlag,
}

/// Accuracy of codes, and the confusion of symbols
#[derive(clap::Args)]
struct EvalRecog {
    #[command(flatten)]
    images: ImageFlags,
    #[command(flatten)]
    network: NetworkFlag,
    /// Score this program in place of the network
    #[arg(long, value_name = "NAME", conflicts_with = "checkpoint", value_parser = ["tesseract"])]
    baseline: Option<String>,
    /// The baseline's settings, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Corners, codes and IDs in whole images; needs --data
#[derive(clap::Args)]
#[command(mut_arg("samples", |flag| flag.hide(true)), mut_arg("seed", |flag| flag.hide(true)))]
struct EvalSuit {
    #[command(flatten)]
    images: ImageFlags,
    #[command(flatten)]
    reader: ReaderFlags,
}

#[derive(clap::Args)]
struct NetworkFlag {
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

#[derive(clap::Args)]
struct ImageFlags {
    /// A folder of annotated images; may be repeated [default: synthetic swatches]
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    /// Write the scores, and a report with the confusion matrix and the worst errors, here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of synthetic swatches
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    samples: u32,
    /// Seeds the synthetic swatches
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub fn entries() -> [CommandEntry; 4] {
    [
        CommandEntry::new::<EvalCornerdet>("eval cornerdet")
            .example("--data photos")
            .example("--data photos --baseline harris"),
        CommandEntry::new::<EvalRejector>("eval rejector").example("--samples 500"),
        CommandEntry::new::<EvalRecog>("eval recog")
            .example("--data photos --checkpoint my-run/best.safetensors --out scores"),
        CommandEntry::new::<EvalSuit>("eval suit")
            .help("data", "A folder of annotated images; may be repeated")
            .example("--data photos --layout layout.json"),
    ]
}

fn detector_name() -> impl TypedValueParser<Value = ClassicalDetector> {
    values::one_of(vec![
        FlagValue::new("harris", ClassicalDetector::Harris),
        FlagValue::new("shi-tomasi", ClassicalDetector::ShiTomasi),
    ])
}

impl Command for EvalCornerdet {
    fn run(&self, context: &Context) -> Result<()> {
        if let Some(detector) = self.baseline {
            let settings = FeatureSettings::read(self.config.as_deref())?;
            return self.images.score(
                |data| eval::evaluate_feature_detector(detector, &settings, data, context),
                context,
            );
        }
        let model = self.network.load(context)?;
        self.images.score(
            |data| eval::evaluate_cornerdet(&model, data, context),
            context,
        )
    }

    fn validate(&self) -> Result<()> {
        check_config_has_baseline(self.config.is_some(), self.baseline.is_some())
    }

    fn validate_settings(&self, settings: Table) -> Result<()> {
        check_config_has_baseline(true, self.baseline.is_some())?;
        FeatureSettings::from_table(settings)?;
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(ImageScores<CornerMetrics>))
    }
}

impl Command for EvalRejector {
    fn run(&self, context: &Context) -> Result<()> {
        let model = self.network.load(context)?;
        self.images.score(
            |data| eval::evaluate_rejector(&model, data, context),
            context,
        )
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(ImageScores<RejectorMetrics>))
    }
}

impl Command for EvalRecog {
    fn run(&self, context: &Context) -> Result<()> {
        if self.baseline.is_some() {
            let settings = TesseractSettings::read(self.config.as_deref())?;
            return self.images.score(
                |data| eval::evaluate_tesseract(&settings, data, context),
                context,
            );
        }
        let model = self.network.load(context)?;
        self.images
            .score(|data| eval::evaluate_recog(&model, data, context), context)
    }

    fn validate(&self) -> Result<()> {
        check_config_has_baseline(self.config.is_some(), self.baseline.is_some())
    }

    fn validate_settings(&self, settings: Table) -> Result<()> {
        check_config_has_baseline(true, self.baseline.is_some())?;
        TesseractSettings::from_table(settings)?;
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(ImageScores<CodeMetrics>))
    }
}

impl Command for EvalSuit {
    fn run(&self, context: &Context) -> Result<()> {
        let reader = self.reader.load_reader(context)?;
        let layout_path = self
            .reader
            .layout
            .clone()
            .or_else(|| find_layout(self.images.data.first()?));
        let layout = layout_path.as_deref().map(read_layout).transpose()?;
        self.images.score(
            |data| eval::evaluate_reader(&reader, layout.as_ref(), data, context),
            context,
        )
    }

    fn validate(&self) -> Result<()> {
        if self.images.data.is_empty() {
            return Err(Error::usage(
                "`eval suit` needs `--data DIR`; `embercap synth suit` makes such a folder",
            ));
        }
        Ok(())
    }

    fn validate_settings(&self, settings: Table) -> Result<()> {
        SuitSettings::from_table(settings)?;
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(ImageScores<ReaderMetrics>))
    }
}

fn check_config_has_baseline(has_config: bool, has_baseline: bool) -> Result<()> {
    if has_config && !has_baseline {
        return Err(Error::usage(
            "one network takes one `--checkpoint`, and no `--layout` or `--config`",
        ));
    }
    Ok(())
}

impl NetworkFlag {
    fn load<N: Network>(&self, context: &Context) -> Result<Model<N>> {
        Model::load_or_pretrained(self.checkpoint.as_deref(), context.device)
    }
}

impl ImageFlags {
    /// Runs an evaluation on the images, writes its report, and prints its scores.
    fn score<M: Serialize + Clone>(
        &self,
        evaluate: impl FnOnce(&EvalData) -> Result<SuitEvaluation<M>>,
        context: &Context,
    ) -> Result<()> {
        if let Some(out) = &self.out {
            check_score_folder(out, context.force)?;
        }
        let mut data = EvalData::default();
        data.folders = self.data.clone();
        data.samples = self.samples as usize;
        data.seed = self.seed;

        let evaluation = evaluate(&data)?;
        let scores = evaluation.scores().clone();
        match &self.out {
            Some(out) => evaluation.write_report(out)?,
            None => context
                .note("`--out DIR` writes a report with the confusion matrix and the worst errors"),
        }
        context.print(&scores, || image_scores_text(&scores))
    }
}
