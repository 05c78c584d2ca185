//! The `tesseract` program as a reader of codes, for RecogNet to be compared with.

use std::io::Write;
use std::process::{Command, Stdio};

use serde::Deserialize;

use embercap_core::scene::{Alphabet, Code};
use embercap_core::settings::{Settings, require};
use embercap_core::statistics::quantile;
use embercap_core::vision::GrayImage;
use embercap_core::vision::rectify::CROP_CORNERS;
use embercap_core::{Error, Result};

/// White pixels about the square, without which Tesseract finds no text.
const BORDER: usize = 16;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tesseract {
    /// Its `--psm`: 7 for a line, which reads synthetic codes best, or 8 for a word.
    page_mode: u8,
    /// Pixels that are cut from each side of the square, where its black neighbours show.
    inset: usize,
}

impl Default for Tesseract {
    fn default() -> Self {
        Self { page_mode: 7, inset: 3 }
    }
}

impl Settings for Tesseract {
    fn check(&self) -> Result<()> {
        require((3..=13).contains(&self.page_mode), "page_mode", "from 3 to 13")?;
        require(self.inset <= 16, "inset", "at most 16")
    }
}

impl Tesseract {
    /// The white square alone at full contrast, as a PGM file.
    fn page(&self, crop: &GrayImage) -> Vec<u8> {
        let (start, end) = (CROP_CORNERS[0].x as usize + self.inset, CROP_CORNERS[2].x as usize - self.inset);
        let square = crop.crop([start as isize; 2], [end - start; 2]);
        let mut sorted: Vec<f64> = square.pixels().iter().map(|&pixel| pixel.into()).collect();
        sorted.sort_by(f64::total_cmp);
        let ([ink, cloth], side) = ([0.02, 0.7].map(|share| quantile(&sorted, share) as f32), end - start + 2 * BORDER);
        let page = GrayImage::from_fn(side, side, |x, y| {
            let is_inside = [x, y].iter().all(|own| (BORDER..side - BORDER).contains(own));
            if is_inside { (square.at(x - BORDER, y - BORDER) - ink) / (cloth - ink).max(1e-4) } else { 1.0 }
        });
        [format!("P5\n{side} {side}\n255\n").into_bytes(), page.to_luma8().into_raw()].concat()
    }

    /// `None` unless it reads two symbols.
    pub fn code_in(&self, crop: &GrayImage, alphabet: &Alphabet) -> Result<Option<Code>> {
        let failed = |cause: String| {
            Error::new(format!("the `tesseract` program does not run ({cause})"))
                .with_help("install it, on Debian as tesseract-ocr")
        };
        let mut command = Command::new("tesseract");
        command.args(["stdin", "stdout", "--dpi", "300", "--psm", &self.page_mode.to_string(), "-c"]);
        command.arg(format!("tessedit_char_whitelist={}", String::from_iter(alphabet.symbols())));
        command.env("OMP_THREAD_LIMIT", "1").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|cause| failed(cause.to_string()))?;
        // If it has gone already, its status says why.
        let _ = child.stdin.take().map(|mut input| input.write_all(&self.page(crop)));
        let output = child.wait_with_output().map_err(|cause| failed(cause.to_string()))?;
        if !output.status.success() {
            return Err(failed(format!("{}: {}", output.status, String::from_utf8_lossy(&output.stderr).trim())));
        }
        Ok(String::from_iter(String::from_utf8_lossy(&output.stdout).split_whitespace()).parse().ok())
    }
}
