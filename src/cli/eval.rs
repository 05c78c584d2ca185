//! `eval take`, and `eval NETWORK` for a network without flags of its own.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::values;
use crate::eval::{TakeMetrics, Truth, check_score_folder, metrics_text};
use crate::formats::folders_of_people;
use crate::nn::Metrics;
use crate::{Result, Take, UpAxis, network_named};

/// A take's points, filled gaps, joints and silhouettes against the true ones
#[derive(clap::Args)]
struct EvalTake {
    /// The take, or the folder of several people's
    #[arg(value_name = "DIR")]
    take: PathBuf,
    /// The true take, such as the truth/ that `synth` writes; or a file of labelled points, with
    /// any NAME-joints.trc beside it
    #[arg(long, value_name = "DIR|FILE")]
    truth: PathBuf,
    /// The up axis of the truth [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
    /// A folder with numbered images for each camera, in which the person is white [default: masks/
    /// in the true take]
    #[arg(long, value_name = "DIR", requires = "rig")]
    masks: Option<PathBuf>,
    /// The calibration for `--masks`
    #[arg(long, value_name = "FILE", requires = "masks")]
    rig: Option<PathBuf>,
    /// Write the figures and a report here
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// What `eval take --json` prints.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum EvalTakeResult<'a> {
    OnePerson(&'a TakeMetrics),
    SeveralPeople { people: &'a [TakeMetrics] },
}

#[derive(clap::Args)]
struct NetworkFlags {
    /// A folder of annotated data; may be repeated [default: the network's synthetic data]
    #[arg(long, value_name = "DIR")]
    data: Vec<PathBuf>,
    /// Use this checkpoint in place of the shipped one
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// Score at most this many samples
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    samples: u32,
}

struct EvalNetwork {
    network: &'static str,
    flags: NetworkFlags,
}

pub fn take_entry() -> CommandEntry {
    CommandEntry::new::<EvalTake>("eval take").example("my-take --truth scene/truth")
}

/// Lists `eval NETWORK`, which prints the network's loss and metrics on its test data.
pub fn network_entry(network: &'static str) -> CommandEntry {
    CommandEntry::from_flags(format!("eval {network}"), move |flags| EvalNetwork {
        network,
        flags,
    })
    .about("The loss and the metrics on test data")
    .example("--samples 500")
}

impl Command for EvalTake {
    fn run(&self, context: &Context) -> Result<()> {
        if let Some(out) = &self.out {
            check_score_folder(out, context.force)?;
        }
        let takes = Take::open_all(&self.take)?;
        let truth = self.truth();
        let report_folders = self
            .out
            .as_ref()
            .map(|out| folders_of_people(out, takes.len()));

        let mut people = Vec::new();
        let mut texts = Vec::new();
        for (index, take) in takes.iter().enumerate() {
            let scores = take.score(&truth)?;
            if let Some(warning) = &scores.warning {
                context.warn(warning);
            }
            if let Some(folders) = &report_folders {
                scores.write_report(&folders[index])?;
            }
            texts.push(scores.brief_text());
            people.push(scores.metrics);
        }

        let result = match &people[..] {
            [only] => EvalTakeResult::OnePerson(only),
            people => EvalTakeResult::SeveralPeople { people },
        };
        context.print(&result, || texts.join("\n"))
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(EvalTakeResult))
    }
}

impl EvalTake {
    fn truth(&self) -> Truth {
        let truth = Truth::new(&self.truth).with_up(self.up.unwrap_or_default());
        match (&self.masks, &self.rig) {
            (Some(masks), Some(rig)) => truth.with_masks(masks, rig),
            _ => truth,
        }
    }
}

impl Command for EvalNetwork {
    fn run(&self, context: &Context) -> Result<()> {
        let NetworkFlags {
            data,
            checkpoint,
            samples,
        } = &self.flags;
        let network = network_named(self.network)?;
        let metrics = network.evaluate(
            checkpoint.as_deref(),
            data,
            *samples as usize,
            context.device,
            context,
        )?;
        context.print(&metrics, || metrics_text(&metrics))
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(Metrics))
    }
}
