//! `demo [METHOD]`.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser};
use serde::Serialize;
use serde_json::{Map, Value};

use super::command::{Command, CommandEntry};
use super::context::Context;
use super::methods;
use crate::eval::{Truth, brief_take_metrics, metrics_text, write_scores};
use crate::pipeline::{CaptureMethod, capture};
use crate::synth::SyntheticMethod;
use crate::{CaptureOptions, Error, Result, Take, files};

/// Marks a folder as a demo's, which the next demo may overwrite.
const DEMO_MARK: &str = ".embercap-demo";

/// Render a scene, capture it and score it
#[derive(clap::Args)]
struct Demo {
    #[arg(default_value = "suit", value_parser = method_names())]
    method: String,
    /// Where the scene, the take and the pictures go
    #[arg(long, value_name = "DIR", default_value = "embercap-demo")]
    out: PathBuf,
}

/// What a demo prints, with its take's metrics `M` in full or in brief.
#[derive(Serialize)]
struct DemoScores<'a, M> {
    data: &'static str,
    #[serde(flatten)]
    scene: &'a Map<String, Value>,
    take: M,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Demo>("demo")
        .example("")
        .example("multiview --out my-demo")
}

fn method_names() -> PossibleValuesParser {
    PossibleValuesParser::new(
        methods::all()
            .iter()
            .map(|entry| PossibleValue::new(entry.method.to_string()).help(entry.summary)),
    )
}

impl Command for Demo {
    fn run(&self, context: &Context) -> Result<()> {
        let method = methods::all()
            .into_iter()
            .find(|entry| entry.method.to_string() == self.method);
        let method =
            method.ok_or_else(|| Error::usage(format!("`{}` is no method", self.method)))?;

        let mark = self.out.join(DEMO_MARK);
        if !mark.exists() {
            context.check_output(&self.out)?;
        }
        files::write(&mark, "")?;

        let scene = self.out.join("capture");
        let take_folder = self.out.join("take");
        let takes = (method.capture_demo)(&scene, &take_folder, context)?;
        let [take] = &takes[..] else {
            return Err(Error::at(
                &take_folder,
                format!("has {} people, but the scene has one", takes.len()),
            ));
        };

        context.note("scoring against the truth");
        let scene_scores = match method.score_demo_scene {
            Some(score) => score(&scene, context)?,
            None => Map::new(),
        };
        let metrics = take.score(&Truth::new(scene.join("truth")))?.metrics;
        let scores = DemoScores {
            data: "synthetic",
            scene: &scene_scores,
            take: &metrics,
        };
        write_scores(&self.out, &scores)?;

        let brief = DemoScores {
            data: scores.data,
            scene: &scene_scores,
            take: brief_take_metrics(&metrics),
        };
        context.print(&scores, || {
            format!(
                "{}\nOpen {}",
                metrics_text(&brief),
                take.report_path().display()
            )
        })
    }
}

/// Renders a method's demo into the folder `scene`, and captures it into the folder `take`.
pub fn render_and_capture<M: CaptureMethod + SyntheticMethod>(
    scene: &Path,
    take: &Path,
    context: &Context,
) -> Result<Vec<Take>> {
    let scene_options = M::demo_scene();
    let common = scene_options.as_ref();
    context.note(format!(
        "rendering {} frames from {} {}(s)",
        common.frames,
        common.cameras,
        M::SENSOR_NAME
    ));
    M::write_scene(scene, &scene_options, context)?;

    context.note("capturing them");
    let mut capture_options = CaptureOptions::default();
    capture_options.device = context.device;
    capture_options.overwrite = true;
    capture::<M>(
        scene,
        take,
        &M::options(capture_options, M::Settings::default()),
        context,
    )
}
