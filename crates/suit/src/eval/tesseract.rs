//! The `tesseract` program as a reader of codes, for RecogNet to be compared with.

use std::fmt::Display;
use std::io::Write;
use std::process::{Command, Stdio};

use serde::Deserialize;

use embercap_core::scene::{Alphabet, Code};
use embercap_core::settings::{Settings, require};
use embercap_core::statistics::quantile;
use embercap_core::vision::GrayImage;
use embercap_core::vision::rectify::CROP_CORNERS;
use embercap_core::{Error, Result};

/// The white pixels around the square, without which Tesseract finds no text.
const BORDER: usize = 16;

/// How the `tesseract` program is run.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TesseractSettings {
    /// Its `--psm`: 7 for a line, which reads synthetic codes best, or 8 for a word.
    page_mode: u8,
    /// The pixels that are cut from each side of the square, where its black neighbours show.
    inset: usize,
}

impl Default for TesseractSettings {
    fn default() -> Self {
        Self {
            page_mode: 7,
            inset: 3,
        }
    }
}

impl Settings for TesseractSettings {
    fn check(&self) -> Result<()> {
        require(
            (3..=13).contains(&self.page_mode),
            "page_mode",
            "from 3 to 13",
        )?;
        require(self.inset <= 16, "inset", "at most 16")
    }
}

/// Reads the code in an upright crop. Returns `None` unless the program reads two symbols.
pub fn read_code(
    crop: &GrayImage,
    alphabet: &Alphabet,
    settings: &TesseractSettings,
) -> Result<Option<Code>> {
    let symbols: String = alphabet.symbols().iter().collect();
    let mut child = Command::new("tesseract")
        .args([
            "stdin",
            "stdout",
            "--dpi",
            "300",
            "--psm",
            &settings.page_mode.to_string(),
        ])
        .args(["-c", &format!("tessedit_char_whitelist={symbols}")])
        .env("OMP_THREAD_LIMIT", "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(does_not_run)?;

    if let Some(mut input) = child.stdin.take() {
        // If it has gone already, its status says why.
        let _ = input.write_all(&encode_page(crop, settings.inset));
    }
    let output = child.wait_with_output().map_err(does_not_run)?;
    if !output.status.success() {
        return Err(does_not_run(format!(
            "{}: {}",
            output.status,
            String::from_utf8_lossy(&output.stderr).trim()
        )));
    }

    let text: String = String::from_utf8_lossy(&output.stdout)
        .split_whitespace()
        .collect();
    Ok(text.parse().ok())
}

fn does_not_run(cause: impl Display) -> Error {
    Error::new(format!("the `tesseract` program does not run ({cause})"))
        .with_help("install it, on Debian as tesseract-ocr")
}

/// Returns the white square alone, at full contrast and with a border, as a PGM file.
fn encode_page(crop: &GrayImage, inset: usize) -> Vec<u8> {
    let start = CROP_CORNERS[0].x as usize + inset;
    let square_side = CROP_CORNERS[2].x as usize - inset - start;
    let square = crop.crop([start as isize; 2], [square_side; 2]);

    let mut sorted: Vec<f64> = square.pixels().iter().map(|&pixel| pixel.into()).collect();
    sorted.sort_by(f64::total_cmp);
    let ink = quantile(&sorted, 0.02) as f32;
    let cloth = quantile(&sorted, 0.7) as f32;
    let contrast = (cloth - ink).max(1e-4);

    let side = square_side + 2 * BORDER;
    let inside = BORDER..BORDER + square_side;
    let page = GrayImage::from_fn(side, side, |x, y| {
        if inside.contains(&x) && inside.contains(&y) {
            (square.at(x - BORDER, y - BORDER) - ink) / contrast
        } else {
            1.0
        }
    });
    [
        format!("P5\n{side} {side}\n255\n").into_bytes(),
        page.to_luma8().into_raw(),
    ]
    .concat()
}
