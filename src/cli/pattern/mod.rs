mod fringe;

use std::path::PathBuf;

use serde_json::json;

use super::context::Context;
use crate::base::{Error, Result, files};
use crate::formats::board::{counts, length};
use crate::formats::layout::layout_json;
use crate::scene::{Alphabet, Board};
use crate::synth::board::Print;
use crate::synth::pattern::{self, Pattern};

/// Draw a suit or a calibration board for printing, true to scale; or patterns to project
#[derive(clap::Subcommand)]
pub enum Arguments {
    /// The nine panels of a suit, as pattern.svg with its layout.json
    Suit {
        /// Of the person who wears it
        #[arg(long, value_name = "LENGTH", default_value = "175cm", value_parser = height)]
        height: f64,
        /// Of the cloth
        #[arg(long, value_name = "LENGTH", default_value = "140cm", value_parser = metres)]
        width: f64,
        #[command(flatten)]
        cloth: Cloth,
    },
    /// A rectangle of coded squares, to cut to a pattern of your own
    Sheet {
        /// Its columns and rows of squares
        #[arg(value_name = "COLUMNSxROWS", value_parser = squares)]
        squares: [usize; 2],
        #[command(flatten)]
        cloth: Cloth,
    },
    /// A checkerboard or a ChArUco board
    Board {
        /// As for `calibrate --board`. After charuco:5x7:40mm may come the markers' side, their dictionary and `inverted`
        #[arg(value_name = "SPEC", value_parser = super::calibrate::board)]
        board: Board,
        /// The drawing
        #[arg(long, value_name = "FILE", default_value = "board.svg")]
        out: PathBuf,
    },
    /// Sinusoids and Gray codes for structured light
    Fringe(fringe::Arguments),
}

#[derive(clap::Args)]
pub struct Cloth {
    /// Gets pattern.svg and layout.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A square's side [default: for a suit the smallest that the codes suffice for; for a sheet 30mm]
    #[arg(long, value_name = "LENGTH", value_parser = metres)]
    square: Option<f64>,
    /// The symbols of the codes. Others than these need RecogNet to be trained anew
    #[arg(long, value_name = "SYMBOLS", default_value_t, value_parser = alphabet)]
    alphabet: Alphabet,
}

fn metres(text: &str) -> Result<f64, String> {
    length(text).ok_or_else(|| "it must be a length with its unit, such as 30mm, 140cm or 54in".to_owned())
}

fn height(text: &str) -> Result<f64, String> {
    Some(metres(text)?)
        .filter(|own| (0.8..=2.4).contains(own))
        .ok_or_else(|| "it must be from 80cm to 240cm".to_owned())
}

fn squares(text: &str) -> Result<[usize; 2], String> {
    counts(text).filter(|own| !own.contains(&0)).ok_or_else(|| "it must be two counts, such as 30x36".to_owned())
}

pub fn alphabet(text: &str) -> Result<Alphabet, String> {
    Alphabet::try_from(text.to_uppercase()).map_err(|error| error.to_string())
}

fn write(Cloth { out, alphabet, .. }: &Cloth, make: impl FnOnce() -> Result<Pattern>, context: &Context) -> Result<()> {
    let [svg, layout_path] = ["pattern.svg", "layout.json"].map(|name| out.join(name));
    [&svg, &layout_path].into_iter().try_for_each(|file| context.check_output_file(file))?;
    let Pattern { drawing, layout, side } = make()?;
    files::write(&svg, drawing.to_svg())?;
    files::write(&layout_path, layout_json(&layout))?;
    let ([width, height], codes) = ([drawing.size.x, drawing.size.y].map(|own| 1000.0 * own), layout.squares().len());
    let result = json!({
        "out": out.to_string_lossy(),
        "size_mm": [width, height],
        "square_mm": 1000.0 * side,
        "codes": codes,
        "corners": layout.corner_count(),
        "ambiguous_codes": alphabet.codes().count() - alphabet.unambiguous_codes().count(),
    });
    let summary = format!("{width:.0}×{height:.0} mm, with {codes} codes in squares of {:.1} mm", 1000.0 * side);
    context.print(&result, || format!("{}: {summary}\n{}", svg.display(), layout_path.display()))
}

pub fn run(arguments: &Arguments, context: &Context) -> Result<()> {
    match arguments {
        Arguments::Fringe(arguments) => fringe::run(arguments, context),
        Arguments::Suit { height, width, cloth } => {
            write(cloth, || pattern::sewing(*height, *width, cloth.square, &cloth.alphabet), context)
        }
        Arguments::Sheet { squares, cloth } => {
            write(cloth, || pattern::sheet(*squares, cloth.square.unwrap_or(0.03), &cloth.alphabet), context)
        }
        Arguments::Board { out, .. } if files::extension(out) != "svg" => {
            Err(Error::at(out, "is no name for a drawing").with_help("end it in .svg"))
        }
        Arguments::Board { board, out } => {
            context.check_output_file(out)?;
            let drawing = Print::new(board)?.drawing();
            files::write(out, drawing.to_svg())?;
            let [width, height] = [drawing.size.x, drawing.size.y].map(|own| 1000.0 * own);
            let result = json!({ "out": out.to_string_lossy(), "size_mm": [width, height] });
            context.print(&result, || format!("{}: {width:.0}×{height:.0} mm", out.display()))
        }
    }
}
