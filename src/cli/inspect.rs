//! `inspect FILE`.

use std::path::PathBuf;

use serde::Serialize;

use super::command::{Command, CommandEntry};
use super::context::Context;
use crate::Result;
use crate::eval::metrics_text;
use crate::formats::{FileSummary, inspect};

/// Say what a file or a take holds
#[derive(clap::Args)]
struct Inspect {
    /// A take; points, one camera's keypoints, a motion, a GLB or a PLY; an actor or body model, a
    /// checkpoint, a rig, a layout, a marker set or an image
    file: PathBuf,
}

/// What `--json` prints.
#[derive(Serialize)]
struct InspectResult {
    file: String,
    #[serde(flatten)]
    summary: FileSummary,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Inspect>("inspect").example("trial.c3d")
}

impl Command for Inspect {
    fn run(&self, context: &Context) -> Result<()> {
        let result = InspectResult {
            file: self.file.to_string_lossy().into_owned(),
            summary: inspect(&self.file)?,
        };
        context.print(&result, || metrics_text(&result))
    }
}
