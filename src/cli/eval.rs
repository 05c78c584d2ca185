use std::path::PathBuf;

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::Alphabet;
use embercap_core::settings::Settings;
use embercap_core::vision::GrayImage;
use embercap_core::vision::features::{Detector, FeatureSettings};
use embercap_core::{Result, files};
use embercap_io::axes::Up;
use embercap_io::layout::read_layout;
use embercap_io::take::{REPORT, folders_of_people, people_in};
use embercap_pipeline::eval::{self, Evaluation};
use embercap_pipeline::report::{pose, scores, table};
use embercap_suit::eval::crops::evaluate_reader;
use embercap_suit::eval::examples::Examples;
use embercap_suit::eval::tesseract::Tesseract;
use embercap_suit::nets::cornerdet::Cornerdet;
use embercap_suit::nets::data::Needs;
use embercap_suit::nets::recog::{Reading, Recog};

use self::foot::Feet;
use self::lift::Windows;
use self::markers::Clouds;
use self::output::{check_output, listed_paths, write_image_scores};
use super::context::Context;
use super::pipeline_options::PipelineOptions;

pub use output::write_scores;

/// Score a network, the suit pipeline or a take against the truth
#[derive(clap::Subcommand)]
pub enum Arguments {
    /// Recall, precision and localisation of corners
    Cornerdet {
        #[command(flatten)]
        images: Images,
        /// Score this classical detector in place of the network; `--config` has its settings
        #[arg(long, value_name = "NAME", conflicts_with_all = ["checkpoint", "layout"])]
        baseline: Option<Detector>,
    },
    /// How many upright crops it accepts, and how many turned or mirrored ones
    Rejector(Images),
    /// Accuracy of codes, and the confusion of symbols
    Recog {
        #[command(flatten)]
        images: Images,
        /// Score this program in place of the network; `--config` has its settings
        #[arg(long, value_name = "NAME", value_parser = ["tesseract"], conflicts_with_all = ["checkpoint", "layout"])]
        baseline: Option<String>,
    },
    /// Corners, codes and IDs in whole images; needs --data
    Suit(Images),
    /// Errors of joints, markers and joint angles, and PCK curves
    MarkerPose(Clouds),
    /// Accuracy of labels frame by frame, and their confusion
    MarkerLabel(Clouds),
    /// Pixel errors and PCK curves of toes, heels and balls
    Foot(Feet),
    /// Errors of joints in space from one view's keypoints, and PCK curves
    Lift(Windows),
    /// A take's points, filled gaps, joints and silhouettes against the true ones
    Take {
        /// The take, or the folder of several people's
        #[arg(value_name = "DIR")]
        take: PathBuf,
        /// The true take, such as the truth/ that `synth` writes; or a file of labelled points, with any
        /// NAME-joints.trc beside it
        #[arg(long, value_name = "DIR|FILE")]
        truth: PathBuf,
        /// The up axis of the truth [default: z]
        #[arg(long, value_name = "AXIS", ignore_case = true)]
        up: Option<Up>,
        /// A folder with numbered images for each camera, in which the person is white [default: masks/ in
        /// the true take]
        #[arg(long, value_name = "DIR", requires = "rig")]
        masks: Option<PathBuf>,
        /// The calibration for `--masks`
        #[arg(long, value_name = "FILE", requires = "masks")]
        rig: Option<PathBuf>,
        /// Write the figures and a report here
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub struct Images {
    /// A folder of annotated images; may be repeated [default: synthetic swatches]
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    #[command(flatten)]
    options: PipelineOptions,
    /// Write the figures, and a report with the confusion matrix and the worst errors, here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The number of synthetic swatches
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    samples: u32,
    /// Seeds the synthetic swatches
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Arguments {
    pub fn misuse(&self) -> Option<&'static str> {
        match self {
            Self::Cornerdet { images, baseline: None }
            | Self::Recog { images, baseline: None }
            | Self::Rejector(images) => images.options.misuse_for_one_network(),
            Self::Suit(images) if images.data.is_empty() => {
                Some("`eval suit` needs `--data DIR`; `embercap synth suit` makes such a folder")
            }
            _ => None,
        }
    }
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    match arguments {
        Arguments::Cornerdet { images, baseline: Some(detector) } => {
            let settings = FeatureSettings::read(images.options.config.as_deref())?;
            images.score("baseline for cornerdet", Needs::Scenes, context, |examples, stepped| {
                eval::corners::evaluate(|image| detector.detect(image, &settings), examples, stepped)
            })
        }
        Arguments::Cornerdet { images, baseline: None } => {
            let network = images.options.network::<Cornerdet>(context)?;
            images.score("cornerdet", Needs::Scenes, context, |examples, stepped| {
                eval::corners::evaluate(|image| network.find(image), examples, stepped)
            })
        }
        Arguments::Rejector(images) => {
            let network = images.options.network(context)?;
            images.score("rejector", Needs::Squares, context, |examples, stepped| {
                eval::crops::evaluate_rejector(&network, examples, stepped)
            })
        }
        Arguments::Recog { images, baseline: Some(_) } => {
            let (tesseract, alphabet) = (Tesseract::read(images.options.config.as_deref())?, Alphabet::default());
            let read = |crop: &GrayImage| {
                Ok(tesseract.code_in(crop, &alphabet)?.map(|code| Reading { code, confidence: 1.0 }))
            };
            images.score("tesseract", Needs::Codes(&alphabet), context, |examples, stepped| {
                evaluate_reader(|crops| crops.par_iter().map(read).collect(), &alphabet, examples, stepped)
            })
        }
        Arguments::Recog { images, baseline: None } => {
            let network = images.options.network::<Recog>(context)?;
            images.score("recog", Needs::Codes(&network.architecture.alphabet), context, |examples, stepped| {
                let read = |crops: &[GrayImage]| Ok(network.read(crops, Clone::clone).into_iter().map(Some).collect());
                evaluate_reader(read, &network.architecture.alphabet, examples, stepped)
            })
        }
        Arguments::Suit(images) => {
            let layout = images.data.first().and_then(|folder| images.options.layout_for(folder));
            let (reader, layout) = (images.options.reader(context)?, layout.as_deref().map(read_layout).transpose()?);
            images.score("suit", Needs::Scenes, context, |examples, stepped| {
                eval::suit::evaluate(|image| reader.read(image, layout.as_ref()), layout.as_ref(), examples, stepped)
            })
        }
        Arguments::MarkerPose(clouds) => clouds.score_pose(context),
        Arguments::Foot(feet) => feet.score(context),
        Arguments::Lift(windows) => windows.score(context),
        Arguments::MarkerLabel(clouds) => clouds.score_labels(context),
        Arguments::Take { take, truth, up, masks, rig, out } => {
            check_output(out.as_deref(), context)?;
            let takes = Some(people_in(take)).filter(|people| !people.is_empty()).unwrap_or_else(|| vec![take.clone()]);
            let score = |(index, take): (usize, &PathBuf)| {
                let scores =
                    eval::take::evaluate(take, truth, up.unwrap_or_default(), masks.as_deref().zip(rig.as_deref()))?;
                context.warn_of_each(&scores.warning);
                if let Some(out) = out.as_ref().map(|out| folders_of_people(out, takes.len()).swap_remove(index)) {
                    write_scores(&out, &scores.figures)?;
                    files::write(&out.join(REPORT), scores::of_take(take, &scores)?)?;
                }
                Ok(scores.figures)
            };
            let people: Vec<Value> = takes.iter().enumerate().map(score).collect::<Result<_>>()?;
            let result = if let [only] = &people[..] { only.clone() } else { json!({ "people": people }) };
            context
                .print(&result, || Vec::from_iter(people.iter().map(|own| table::figures(&in_brief(own)))).join("\n"))
        }
    }
}

impl Images {
    fn score(
        &self,
        name: &str,
        needs: Needs,
        context: &Context,
        evaluate: impl FnOnce(&Examples, &dyn Fn()) -> Result<Evaluation>,
    ) -> Result<()> {
        check_output(self.out.as_deref(), context)?;
        let examples = Examples::new(&self.data, needs, self.samples as usize, self.seed)?;
        let bar = context.progress_bar("scoring", Some(examples.count()));
        let evaluation = evaluate(&examples, &|| bar.inc(1))?;
        drop(bar);
        let data = if self.data.is_empty() { "synthetic swatches".to_owned() } else { listed_paths(&self.data) };
        let figures = super::joined(json!({ "data": data, "images": examples.count() }), evaluation.figures.clone());
        let text = table::figures(&figures)
            + "\n"
            + &evaluation.confusion.as_ref().map(table::confusion_text).unwrap_or_default();
        let result = super::joined(figures, json!({ "confusion": evaluation.confusion }));
        match &self.out {
            Some(out) => write_image_scores(out, name, &result, evaluation)?,
            None => context.note("`--out DIR` writes a report with the confusion matrix and the worst errors"),
        }
        context.print(&result, || text)
    }
}

/// A take's figures without the tables and the curves of its pose.
pub fn in_brief(figures: &Value) -> Value {
    super::joined(
        figures.clone(),
        json!({ "pose": figures["pose"].is_object().then(|| pose::totals(&figures["pose"])) }),
    )
}
