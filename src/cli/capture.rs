//! `capture METHOD`.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use clap::builder::TypedValueParser;
use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;
use serde_json::json;
use toml::Table;

use super::cluster::ClusterFlags;
use super::command::{Command, CommandEntry};
use super::context::Context;
use super::interrupt;
use super::values::{self, FlagValue};
use crate::pipeline::{CaptureMethod, ShardOutcome, ShardRequest, capture, capture_shards};
use crate::settings::Settings;
use crate::{CaptureOptions, CommonQuality, ExportFormat, Result, Take, TakeManifest, UpAxis};

/// The flags that `capture` takes for one method, beside the common ones.
pub trait CaptureFlags<M: CaptureMethod>: clap::Args + 'static {
    /// The help of the argument INPUT.
    const INPUT: &str = "The capture folder";
    /// The arguments of some examples.
    const EXAMPLES: &[&str] = &["my-capture --out my-take"];

    /// Sets the options that the flags stand for.
    fn apply(&self, options: &mut M::Options);

    /// See [`Command::validate`].
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    /// Returns the flags for shards, if the method has shards.
    fn cluster(&self) -> Option<&ClusterFlags> {
        None
    }
}

impl<M: CaptureMethod> CaptureFlags<M> for () {
    fn apply(&self, _: &mut M::Options) {}
}

#[derive(clap::Args)]
struct Capture<M: CaptureMethod, F: CaptureFlags<M>> {
    input: PathBuf,
    /// The take's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Finish the capture that was stopped in --out, or start it if there is none
    #[arg(long)]
    resume: bool,
    /// The calibration in any format that `convert` reads [default: rig.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    /// The method's settings, in TOML
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Also write these formats into the take
    #[arg(long, value_name = "FORMATS", value_delimiter = ',', ignore_case = true, value_parser = export_format())]
    export: Vec<ExportFormat>,
    /// Frames a second [default: the input's, the rig's, or 30]
    #[arg(long, value_name = "HZ", value_parser = values::frame_rate)]
    rate: Option<f64>,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// The up axis of a file of points; for the methods without markers, of the rig and any clouds
    /// [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true, value_parser = values::up_axis())]
    up: Option<UpAxis>,
    #[command(flatten)]
    flags: F,
    #[arg(skip)]
    method: PhantomData<M>,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum CaptureResult<'a> {
    OnePerson(&'a TakeManifest),
    SeveralPeople { people: Vec<&'a TakeManifest> },
}

pub fn entry<M: CaptureMethod + 'static, F: CaptureFlags<M>>() -> CommandEntry {
    let mut entry = CommandEntry::new::<Capture<M, F>>(format!("capture {}", M::METHOD));
    for example in F::EXAMPLES {
        entry = entry.example(example);
    }
    entry.about(M::SUMMARY).help("input", F::INPUT)
}

fn export_format() -> impl TypedValueParser<Value = ExportFormat> {
    values::one_of(vec![
        FlagValue::new("trc", ExportFormat::Trc).with_help("Points for OpenSim, with Y up"),
        FlagValue::new("csv", ExportFormat::Csv).with_help("Points as a table"),
        FlagValue::new("obj", ExportFormat::Obj).with_help("A mesh for each frame, with Y up"),
        FlagValue::new("ply", ExportFormat::Ply)
            .with_help("A mesh for each frame, with its measured vertices marked"),
        FlagValue::new("c3d", ExportFormat::C3d).with_help("Points; every take has this"),
        FlagValue::new("bvh", ExportFormat::Bvh)
            .with_help("The skeleton's motion; every take has this"),
        FlagValue::new("glb", ExportFormat::Glb)
            .with_help("The animated mesh; every take has this"),
    ])
}

impl<M: CaptureMethod, F: CaptureFlags<M>> Command for Capture<M, F> {
    fn run(&self, context: &Context) -> Result<()> {
        let options = self.options(context)?;
        if let Some(cluster) = self.flags.cluster()
            && let Some(request) = cluster.request()
        {
            return self.run_shards(cluster, request, &options, context);
        }

        interrupt::install_handler();
        let takes = capture::<M>(&self.input, &self.out, &options, context)?;
        print_takes(&takes, context)
    }

    fn validate(&self) -> Result<()> {
        self.flags.validate()
    }

    fn validate_settings(&self, settings: Table) -> Result<()> {
        M::Settings::from_table(settings)?;
        Ok(())
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(CaptureResult))
    }
}

impl<M: CaptureMethod, F: CaptureFlags<M>> Capture<M, F> {
    fn options(&self, context: &Context) -> Result<M::Options> {
        let mut common = CaptureOptions::default();
        common.rig = self.rig.clone();
        common.up = self.up;
        common.rate = self.rate;
        common.max_frames = self.frames.map(|frames| frames as usize);
        common.device = context.device;
        common.exports = self.export.clone();
        common.resume = self.resume;
        common.merge_shards = self.flags.cluster().is_some_and(|cluster| cluster.merge);
        common.overwrite = context.force;

        let mut options = M::options(common, M::Settings::read(self.config.as_deref())?);
        self.flags.apply(&mut options);
        Ok(options)
    }

    /// Measures a shard for `--shard`, or submits those that are left for `--slurm`.
    fn run_shards(
        &self,
        cluster: &ClusterFlags,
        request: ShardRequest,
        options: &M::Options,
        context: &Context,
    ) -> Result<()> {
        match capture_shards::<M>(&self.input, &self.out, request, options, context)? {
            ShardOutcome::TakeIsFinished => context.print(&json!({ "finished": true }), || {
                format!("{}: nothing is left to do", self.out.display())
            }),
            ShardOutcome::Measured { shard, frames } => {
                let first = frames.start;
                let count = frames.len();
                let result = json!({ "shard": shard.number, "shards": shard.count, "first_frame": first, "frames": count });
                let file = shard.path_in(&self.out);
                context.print(&result, || {
                    format!("{}: {count} frame(s) from frame {first}", file.display())
                })
            }
            ShardOutcome::Unfinished(shards) => {
                // The old shards are gone by now, and a job that is requeued must keep its own.
                let extra_flags = if context.force && !self.resume {
                    "--resume"
                } else {
                    ""
                };
                cluster.submit(&shards, extra_flags, Path::new("."), &self.out, context)
            }
        }
    }
}

fn print_takes(takes: &[Take], context: &Context) -> Result<()> {
    let result = match takes {
        [only] => CaptureResult::OnePerson(only.manifest()),
        _ => CaptureResult::SeveralPeople {
            people: takes.iter().map(Take::manifest).collect(),
        },
    };
    let summaries: Vec<String> = takes.iter().map(summary).collect::<Result<_>>()?;
    context.print(&result, || summaries.join("\n"))
}

fn summary(take: &Take) -> Result<String> {
    let quality: CommonQuality = take.quality()?;
    let folder = take.folder().display();
    let points = quality.points_per_frame.unwrap_or(0.0);

    let mut summary = format!(
        "{folder}: {} frame(s) of {points:.0} points",
        take.manifest().frames
    );
    if let Some(reprojection) = &quality.reprojection_px {
        summary += &format!(", {:.2} px from their detections", reprojection.mean);
    }
    if let Some(fit) = quality.body.and_then(|body| body.fit_mm) {
        summary += &format!(", {:.2} mm from the skinned body", fit.mean);
    }
    Ok(format!("{summary}\nOpen {}", take.report_path().display()))
}
