//! `body learn`, `body attach` and `body export`.

use std::path::{Path, PathBuf};

use clap::builder::TypedValueParser;
use serde::Serialize;

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::values::{self, FlagValue};
use crate::body::{
    AttachmentSite, BodyModelSummary, WholeBody, attach_part_from_file, export_mean_mesh,
    learn_body_from_takes, open_body, write_body_model,
};
use crate::eval::metrics_text;
use crate::{Error, Result, files};

/// Make a body model for `capture multiview --body`
#[derive(clap::Args)]
struct Body {
    #[command(subcommand)]
    action: Action,
    /// The model to start from: a file of this command's, or a .npz of the SMPL family [default:
    /// the built-in one]
    #[arg(long, value_name = "FILE", global = true)]
    body: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Learn a model from many people who were fitted to point clouds
    Learn {
        /// A take of `capture multiview` for each person
        #[arg(required = true, value_name = "TAKE")]
        takes: Vec<PathBuf>,
        /// The model's .safetensors file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// The most components of shape
        #[arg(long, value_name = "N", default_value_t = 40, value_parser = clap::value_parser!(u8).range(1..=200))]
        components: u8,
    },
    /// Put a finer hand or face on a model
    Attach {
        /// An OBJ or PLY mesh that is open where it meets the body, or MANO's or FLAME's .npz
        part: PathBuf,
        #[arg(long, value_name = "PLACE", value_parser = attachment_site())]
        at: AttachmentSite,
        /// Keypoints with their vertices of the part, from 0, in TOML: `LIndex4 = 320` [default:
        /// the part is in place, or has a hand's joints]
        #[arg(long, value_name = "FILE")]
        landmarks: Option<PathBuf>,
        /// The model's .safetensors file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Write a model's mean at rest, to model a part on: OBJ with Y up, or PLY with Z up
    Export {
        /// An .obj or .ply file
        out: PathBuf,
    },
}

/// What `--json` prints.
#[derive(Serialize)]
struct BodyResult {
    out: String,
    #[serde(flatten)]
    model: BodyModelSummary,
    #[serde(flatten)]
    learning: Option<LearningResult>,
}

#[derive(Serialize)]
struct LearningResult {
    people: usize,
    #[serde(rename = "variance_held")]
    explained_variance: f64,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Body>("body")
        .example("learn take-1 take-2 take-3 --out model.safetensors")
        .example("attach hand.obj --at left-hand --out model.safetensors")
        .example("export model.obj")
}

fn attachment_site() -> impl TypedValueParser<Value = AttachmentSite> {
    values::one_of(vec![
        FlagValue::new("left-hand", AttachmentSite::LeftHand),
        FlagValue::new("right-hand", AttachmentSite::RightHand),
        FlagValue::new("face", AttachmentSite::Face),
    ])
}

impl Command for Body {
    fn run(&self, context: &Context) -> Result<()> {
        context.check_output_file(self.out())?;
        let base = open_body(self.body.as_deref())?;

        match &self.action {
            Action::Learn {
                takes,
                out,
                components,
            } => {
                let learnt =
                    learn_body_from_takes(&base, takes, usize::from(*components), context)?;
                write_body_model(out, &learnt.body)?;
                let learning = LearningResult {
                    people: takes.len(),
                    explained_variance: learnt.explained_variance,
                };
                self.print(&learnt.body, Some(learning), context)
            }
            Action::Attach {
                part,
                at,
                landmarks,
                out,
            } => {
                let body = attach_part_from_file(&base, part, *at, landmarks.as_deref())?;
                write_body_model(out, &body)?;
                self.print(&body, None, context)
            }
            Action::Export { out } => {
                export_mean_mesh(out, &base)?;
                self.print(&base, None, context)
            }
        }
    }

    fn validate(&self) -> Result<()> {
        let extensions: &[&str] = match self.action {
            Action::Learn { .. } | Action::Attach { .. } => &["safetensors"],
            Action::Export { .. } => &["obj", "ply"],
        };
        if !extensions.contains(&files::extension(self.out()).as_str()) {
            return Err(Error::usage(format!(
                "the file to write must end in .{}",
                extensions.join(" or .")
            )));
        }
        Ok(())
    }
}

impl Body {
    fn out(&self) -> &Path {
        match &self.action {
            Action::Learn { out, .. } | Action::Attach { out, .. } | Action::Export { out } => out,
        }
    }

    fn print(
        &self,
        body: &WholeBody,
        learning: Option<LearningResult>,
        context: &Context,
    ) -> Result<()> {
        let out = self.out().to_string_lossy().into_owned();
        let result = BodyResult {
            out,
            model: BodyModelSummary::new(body),
            learning,
        };
        context.print(&result, || metrics_text(&result))
    }
}
