//! `layout`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use super::flags::CheckpointFlags;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::formats::layout_to_json;
use crate::suit::{LayoutOptions, learn_layout};
use crate::{Result, files};

/// Learn a suit's layout from images of it, such as of one turn on the spot
#[derive(clap::Args)]
struct Layout {
    /// Images, videos, or folders of them; no calibration is needed
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The layout's file
    #[arg(long, value_name = "FILE", default_value = "layout.json")]
    out: PathBuf,
    /// Look at one frame of a video in so many
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    every: u16,
    #[command(flatten)]
    checkpoints: CheckpointFlags,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct LayoutResult {
    out: String,
    images: usize,
    codes: usize,
    corners: usize,
    links: usize,
    doubtful: Vec<String>,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Layout>("layout").example("turn.mp4 --out layout.json")
}

impl Command for Layout {
    fn run(&self, context: &Context) -> Result<()> {
        context.check_output_file(&self.out)?;
        let mut options = LayoutOptions::default();
        options.frame_step = self.every.into();
        options.networks = self.checkpoints.to_networks(context);

        let learnt = learn_layout(&self.inputs, &options, context)?;
        files::write(&self.out, layout_to_json(&learnt.layout))?;

        let result = LayoutResult {
            out: self.out.display().to_string(),
            images: learnt.images,
            codes: learnt.layout.squares().len(),
            corners: learnt.layout.corner_count(),
            links: learnt.links,
            doubtful: learnt.doubtful.iter().map(ToString::to_string).collect(),
        };
        let LayoutResult {
            out,
            images,
            codes,
            corners,
            ..
        } = &result;
        context.print(&result, || {
            format!("{out}: {codes} codes and {corners} corners, from {images} image(s)")
        })
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(LayoutResult))
    }
}
