//! `pattern fringe`.

use std::path::PathBuf;

use serde_json::json;

use super::Sequence;
use crate::Result;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::cli::values;
use crate::formats::{FRINGE_TOML, parse_period};
use crate::fringe::{PatternOptions, write_patterns};

/// Sinusoids and Gray codes for structured light
#[derive(clap::Args)]
struct PatternFringe {
    /// Gets moving/ with a take's three sinusoids, packed.png, still/ with the sequence, and
    /// fringe.toml
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The projector's width and height, in pixels
    #[arg(long, value_name = "WxH", default_value = "1024x768", value_parser = values::image_size)]
    projector: [usize; 2],
    /// The period of the sinusoids. A camera should see about ten of its pixels in one
    #[arg(long, value_name = "PIXELS", default_value = "16", value_parser = period)]
    period: f64,
    /// For a still scene, as for `decode` [default: the period and a Gray code for columns and
    /// rows, white, black]
    #[arg(long, value_name = "LIST", value_parser = Sequence::parse)]
    sequence: Option<Sequence>,
    /// The projector's gamma, which the patterns then undo. Decoding removes what is left of it
    #[arg(long, value_name = "N", default_value_t = 1.0, value_parser = values::positive)]
    gamma: f64,
    /// The number of stations that fringe.toml lists
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=12))]
    stations: u8,
}

fn period(text: &str) -> Result<f64, String> {
    parse_period(text).map_err(|error| error.to_single_line())
}

pub fn entry() -> CommandEntry {
    CommandEntry::new::<PatternFringe>("pattern fringe")
        .example("--projector 1920x1080 --period 24 --out patterns")
}

impl Command for PatternFringe {
    fn run(&self, context: &Context) -> Result<()> {
        let mut options = PatternOptions::default();
        options.projector_size = self.projector;
        options.period = self.period;
        options.sequence = self.sequence.clone().map(|sequence| sequence.groups);
        options.gamma = self.gamma;
        options.stations = self.stations.into();
        options.overwrite = context.force;

        let count = write_patterns(&self.out, &options)?;
        let out = self.out.to_string_lossy();
        let result = json!({ "out": out, "size": self.projector, "period_px": self.period, "still_images": count });
        context.print(&result, || {
            format!(
                "{out}: three sinusoids, also packed, and {count} images for a still scene; \
                 name the stations in {FRINGE_TOML}"
            )
        })
    }
}
