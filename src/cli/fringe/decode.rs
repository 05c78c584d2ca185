//! `decode`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use super::Sequence;
use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values;
use crate::eval::metrics_text;
use crate::fringe::{DecodeOptions, DecodeSummary, PhaseSettings, decode};

/// Decode one camera's images of structured light to a map of the projector's columns, and pictures
#[derive(clap::Args)]
struct Decode {
    /// A folder of images, or the images themselves, in the order of their patterns
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Gets columns.npy, columns.png and more
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The patterns, such as 200/3,100,gray:100,white,black: a period in pixels for three
    /// sinusoids, rgb:PERIOD for three in one image, gray:CELL for a Gray code, and rows before
    /// those that code rows [default: that of fringe.toml in INPUT; or three sinusoids, with
    /// columns counted in periods]
    #[arg(long, value_name = "LIST", value_parser = Sequence::parse)]
    sequence: Option<Sequence>,
    /// The projector's pixels, which a Gray code or a second period needs
    #[arg(long, value_name = "WxH", value_parser = values::image_size)]
    projector: Option<[usize; 2]>,
    /// Take the sequence and the projector from this fringe.toml
    #[arg(long, value_name = "FILE")]
    setup: Option<PathBuf>,
    /// The fringes' amplitude, as a share of white, below which a pixel is not valid
    #[arg(long = "least-modulation", value_name = "SHARE", default_value_t = PhaseSettings::default().min_modulation)]
    min_modulation: f32,
    /// How many of the lowest bits the camera fills in its 16-bit files
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u8).range(8..=16))]
    bits: u8,
    /// Leave the projector's gamma uncompensated
    #[arg(long)]
    no_gamma: bool,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct DecodeResult<'a> {
    out: &'a str,
    #[serde(flatten)]
    decoding: &'a DecodeSummary,
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<Decode>("decode")
        .example("phase1.jpg phase2.jpg phase3.jpg --out decoded")
        .example(
            "photos --sequence 200/3,100,gray:100,white,black --projector 1920x1080 --out decoded",
        )
}

impl Command for Decode {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = DecodeOptions::default();
        options.sequence = self.sequence.clone().map(|sequence| sequence.groups);
        options.projector_size = self.projector;
        options.setup = self.setup.clone();
        options.phase.min_modulation = self.min_modulation;
        options.phase.gamma = !self.no_gamma;
        options.phase.bits = self.bits;
        options.overwrite = context.force;

        let decoding = decode(&self.inputs, &self.out, &options, context)?;
        let out = self.out.to_string_lossy();
        let result = DecodeResult {
            out: &out,
            decoding: &decoding,
        };
        context.print(&result, || {
            format!(
                "{}\nWrote {out}",
                metrics_text(&decoding.metrics).trim_end()
            )
        })
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(DecodeResult))
    }
}
