//! `pattern suit` and `pattern sheet`.

use std::path::PathBuf;

use schemars::{JsonSchema, Schema, schema_for};
use serde::Serialize;

use super::flags::parse_alphabet;
use crate::cli::command::{Command, CommandEntry};
use crate::cli::context::Context;
use crate::formats::{layout_to_json, parse_grid_size, parse_length};
use crate::suit::synth::{ClothPattern, sewing_pattern, sheet};
use crate::{Alphabet, Result, files};

/// The side of a sheet's squares, in metres.
const DEFAULT_SHEET_SQUARE: f64 = 0.03;

/// The nine panels of a suit, as pattern.svg with its layout.json
#[derive(clap::Args)]
struct PatternSuit {
    /// The height of the person who wears it
    #[arg(long, value_name = "LENGTH", default_value = "175cm", value_parser = parse_height)]
    height: f64,
    /// The width of the cloth
    #[arg(long, value_name = "LENGTH", default_value = "140cm", value_parser = parse_metres)]
    width: f64,
    #[command(flatten)]
    cloth: ClothFlags,
}

/// A rectangle of coded squares, to cut to any pattern
#[derive(clap::Args)]
struct PatternSheet {
    /// Its columns and rows of squares
    #[arg(value_name = "COLUMNSxROWS", value_parser = parse_square_counts)]
    squares: [usize; 2],
    #[command(flatten)]
    cloth: ClothFlags,
}

#[derive(clap::Args)]
struct ClothFlags {
    /// The folder for pattern.svg and layout.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[arg(long, value_name = "LENGTH", value_parser = parse_metres)]
    square: Option<f64>,
    /// The symbols of the codes. Others than these need RecogNet to be trained anew
    #[arg(long, value_name = "SYMBOLS", default_value_t, value_parser = parse_alphabet)]
    alphabet: Alphabet,
}

/// What `--json` prints.
#[derive(Serialize, JsonSchema)]
struct PatternResult {
    out: String,
    size_mm: [f64; 2],
    square_mm: f64,
    codes: usize,
    corners: usize,
    ambiguous_codes: usize,
}

pub fn entries() -> [CommandEntry; 2] {
    [
        CommandEntry::new::<PatternSuit>("pattern suit")
            .help(
                "square",
                "A square's side [default: the smallest that the codes suffice for]",
            )
            .example("--height 168cm --out my-suit"),
        CommandEntry::new::<PatternSheet>("pattern sheet")
            .help("square", "A square's side [default: 30mm]")
            .example("30x36 --square 28mm --out my-cloth"),
    ]
}

impl Command for PatternSuit {
    fn run(&self, context: &Context) -> Result<()> {
        let ClothFlags {
            square, alphabet, ..
        } = &self.cloth;
        self.cloth.write(
            || sewing_pattern(self.height, self.width, *square, alphabet),
            context,
        )
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(PatternResult))
    }
}

impl Command for PatternSheet {
    fn run(&self, context: &Context) -> Result<()> {
        let ClothFlags {
            square, alphabet, ..
        } = &self.cloth;
        self.cloth.write(
            || {
                sheet(
                    self.squares,
                    square.unwrap_or(DEFAULT_SHEET_SQUARE),
                    alphabet,
                )
            },
            context,
        )
    }

    fn result_schema(&self) -> Option<Schema> {
        Some(schema_for!(PatternResult))
    }
}

impl ClothFlags {
    /// Checks that the files may be written, and then draws the pattern and writes them.
    fn write(&self, draw: impl FnOnce() -> Result<ClothPattern>, context: &Context) -> Result<()> {
        let svg_path = self.out.join("pattern.svg");
        let layout_path = self.out.join("layout.json");
        context.check_output_file(&svg_path)?;
        context.check_output_file(&layout_path)?;

        let pattern = draw()?;
        files::write(&svg_path, pattern.to_svg())?;
        files::write(&layout_path, layout_to_json(&pattern.layout))?;

        let result = PatternResult {
            out: self.out.display().to_string(),
            size_mm: pattern.size().map(|metres| 1000.0 * metres),
            square_mm: 1000.0 * pattern.square_side,
            codes: pattern.layout.squares().len(),
            corners: pattern.layout.corner_count(),
            ambiguous_codes: self.alphabet.codes().count()
                - self.alphabet.unambiguous_codes().count(),
        };
        let PatternResult {
            size_mm: [width, height],
            square_mm,
            codes,
            ..
        } = result;
        let summary = format!(
            "{width:.0}×{height:.0} mm, with {codes} codes in squares of {square_mm:.1} mm"
        );
        context.print(&result, || {
            format!(
                "{}: {summary}\n{}",
                svg_path.display(),
                layout_path.display()
            )
        })
    }
}

fn parse_metres(text: &str) -> Result<f64, &'static str> {
    parse_length(text).ok_or("it must be a length with its unit, such as 30mm, 140cm or 54in")
}

fn parse_height(text: &str) -> Result<f64, &'static str> {
    let metres = parse_metres(text)?;
    if (0.8..=2.4).contains(&metres) {
        Ok(metres)
    } else {
        Err("it must be from 80cm to 240cm")
    }
}

fn parse_square_counts(text: &str) -> Result<[usize; 2], &'static str> {
    parse_grid_size(text)
        .filter(|counts| !counts.contains(&0))
        .ok_or("it must be two counts, such as 30x36")
}
