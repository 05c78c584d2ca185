//! Writes codes into squares, by hand or in a font.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use ab_glyph::FontVec;
use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

use embercap_core::random::{Random, mix_seeds};
use embercap_core::scene::{Alphabet, Code};
use embercap_core::{Error, Result, files};

use super::glyph::Glyph;
use crate::synth::handwriting::Handwriting;

/// The glyphs of one font, in the order of an alphabet.
type FontGlyphs = Vec<Arc<Glyph>>;

/// How a code sits in its square. Lengths are in sides of the square.
#[derive(Clone, Copy)]
struct TextStyle {
    height: f32,
    /// A factor on the glyphs' natural widths.
    width_scale: f32,
    gap: f32,
    slant: f32,
    /// How far the ink extends beyond the zero of a glyph's field, in heights.
    weight: f32,
    /// A factor on every departure from a straight, centred code.
    sloppiness: f32,
}

impl TextStyle {
    fn handwritten(random: &mut Random) -> Self {
        Self {
            height: random.uniform(0.42..0.72),
            width_scale: random.uniform(0.68..1.15),
            gap: random.uniform(0.0..0.11),
            slant: 0.03 + random.normal(0.07),
            weight: random.uniform(0.045..0.105),
            sloppiness: random.uniform(0.4..1.2),
        }
    }

    fn printed(random: &mut Random) -> Self {
        Self {
            height: random.uniform(0.46..0.78),
            width_scale: random.uniform(0.65..1.1),
            gap: random.uniform(0.01..0.1),
            slant: random.normal(0.03),
            weight: random.uniform(0.0..0.03),
            sloppiness: random.uniform(0.0..0.7),
        }
    }
}

#[derive(Clone)]
struct PlacedGlyph {
    glyph: Arc<Glyph>,
    glyph_from_square: Matrix2<f32>,
    /// The centre of the glyph's box, in the square.
    centre: Vector2<f32>,
}

/// The ink in one square.
#[derive(Clone)]
pub struct Inscription {
    glyphs: Vec<PlacedGlyph>,
    style: TextStyle,
}

impl Inscription {
    /// Lays out two glyphs side by side, with random faults.
    fn new(glyphs: [Arc<Glyph>; 2], style: TextStyle, random: &mut Random) -> Self {
        const MAX_CODE_WIDTH: f32 = 0.94;
        let height = style.height;
        let pen_width = 2.0 * style.weight * height;
        let mut jitter = |max: f32| random.symmetric(max * style.sloppiness);

        let heights = [0, 1].map(|_| height * (1.0 + jitter(0.1)));
        let natural_widths =
            [0, 1].map(|i| glyphs[i].width * height * style.width_scale * (1.0 + jitter(0.12)));
        let gap = style.gap + jitter(0.03) + pen_width;
        let squeeze =
            ((MAX_CODE_WIDTH - gap - pen_width) / (natural_widths[0] + natural_widths[1])).min(1.0);
        let widths = natural_widths.map(|width| width * squeeze);

        let code_width = widths[0] + gap + widths[1];
        let left =
            0.5 * (1.0 - code_width) + jitter((0.5 * (1.0 - code_width - pen_width)).min(0.13));
        let centre_xs = [left + 0.5 * widths[0], left + code_width - 0.5 * widths[1]];
        let centre_y = 0.5 + jitter((0.45 - 0.5 * height).min(0.11));
        let tilt = jitter(0.12);

        let mut placed_glyphs = Vec::with_capacity(glyphs.len());
        for (i, glyph) in glyphs.into_iter().enumerate() {
            let x_scale = if glyph.width > 0.2 {
                widths[i] / glyph.width
            } else {
                height
            };
            let slant = style.slant - tilt + jitter(0.06);
            let square_from_glyph =
                Matrix2::new(x_scale, -slant * heights[i], tilt * x_scale, heights[i]);
            placed_glyphs.push(PlacedGlyph {
                glyph,
                glyph_from_square: square_from_glyph.try_inverse().unwrap_or_default(),
                centre: Vector2::new(
                    centre_xs[i],
                    centre_y + tilt * (centre_xs[i] - 0.5) + jitter(0.035),
                ),
            });
        }
        Self {
            glyphs: placed_glyphs,
            style,
        }
    }

    /// Writes the codes of one suit: all in the `font`, or without one, all in a new handwriting.
    pub fn for_suit(
        codes: impl Iterator<Item = Code>,
        font: Option<&Path>,
        random: &mut Random,
    ) -> Result<Vec<Self>> {
        match font {
            Some(path) => Self::print_codes(codes, path, random),
            None => Ok(Self::handwrite_codes(codes, random)),
        }
    }

    fn handwrite_codes(codes: impl Iterator<Item = Code>, random: &mut Random) -> Vec<Self> {
        let handwriting = Handwriting::new(random.next_seed());
        let style = TextStyle::handwritten(random);
        let write = |code: Code| {
            let glyphs = code
                .symbols()
                .map(|symbol| Arc::new(Glyph::from_strokes(&handwriting.write(symbol, random))));
            Self::new(glyphs, style, random)
        };
        codes.map(write).collect()
    }

    fn print_codes(
        codes: impl Iterator<Item = Code>,
        font_path: &Path,
        random: &mut Random,
    ) -> Result<Vec<Self>> {
        let alphabet = Alphabet::default();
        let style = TextStyle::printed(random);
        let Some(font) = read_font(font_path, &alphabet)? else {
            return Err(Error::at(
                font_path,
                format!("lacks some of the symbols {alphabet}"),
            ));
        };
        let print = |code: Code| {
            let glyphs = alphabet
                .indices(code)
                .unwrap_or_default()
                .map(|symbol| font[symbol].clone());
            Self::new(glyphs, style, random)
        };
        Ok(codes.map(print).collect())
    }

    /// Keeps only the first `count` symbols.
    pub fn truncate(&mut self, count: usize) {
        self.glyphs.truncate(count);
    }

    /// Returns the fraction of ink in a spot of some `diameter` about a position in the unit
    /// square.
    #[inline]
    pub fn coverage(&self, position: Vector2<f32>, diameter: f32) -> f32 {
        let distances = self.glyphs.iter().filter_map(|placed| {
            let local = placed.glyph_from_square * (position - placed.centre);
            placed
                .glyph
                .distance(local.x + 0.5 * placed.glyph.width, local.y + 0.5)
        });
        let distance_to_ink = distances.fold(f32::MAX, f32::min) - self.style.weight;
        (0.5 - distance_to_ink * self.style.height / diameter.clamp(0.01, 0.1)).clamp(0.0, 1.0)
    }
}

/// Many handwritings and fonts to draw training codes from. Each seed has different handwritings.
pub struct Lettering {
    alphabet: Alphabet,
    seed: u64,
    /// Glyphs by writer, then by symbol. Each is written on first use.
    handwritten: Vec<OnceLock<Arc<Glyph>>>,
    fonts: Vec<FontGlyphs>,
}

impl Lettering {
    const WRITER_COUNT: usize = 1500;

    /// Loads every TTF and OTF font below `font_folders` that has the whole alphabet.
    pub fn new(alphabet: &Alphabet, font_folders: &[PathBuf], seed: u64) -> Result<Self> {
        let mut fonts = Vec::new();
        for folder in font_folders {
            fonts.extend(read_fonts_below(folder, alphabet)?);
        }
        let handwritten = vec![OnceLock::new(); Self::WRITER_COUNT * alphabet.symbols().len()];
        Ok(Self {
            alphabet: alphabet.clone(),
            seed,
            handwritten,
            fonts,
        })
    }

    /// Draws a code and its inscription. If there are fonts, it is printed with the probability
    /// `font_fraction`.
    pub fn random_code(&self, font_fraction: f32, random: &mut Random) -> (Code, Inscription) {
        let symbol_count = self.alphabet.symbols().len();
        let symbols = [random.index(symbol_count), random.index(symbol_count)];
        let is_printed = random.chance(font_fraction) && !self.fonts.is_empty();

        let glyphs = if is_printed {
            let font = random.choose(&self.fonts);
            symbols.map(|symbol| font[symbol].clone())
        } else {
            symbols.map(|symbol| self.handwritten_glyph(random.index(Self::WRITER_COUNT), symbol))
        };
        let style = if is_printed {
            TextStyle::printed(random)
        } else {
            TextStyle::handwritten(random)
        };
        (
            self.alphabet.code(symbols),
            Inscription::new(glyphs, style, random),
        )
    }

    fn handwritten_glyph(&self, writer: usize, symbol: usize) -> Arc<Glyph> {
        let symbols = self.alphabet.symbols();
        let write = || {
            let seed = mix_seeds(&[self.seed, writer as u64]);
            let mut random = Random::new("glyph", &[seed, symbol as u64]);
            Arc::new(Glyph::from_strokes(
                &Handwriting::new(seed).write(symbols[symbol], &mut random),
            ))
        };
        self.handwritten[writer * symbols.len() + symbol]
            .get_or_init(write)
            .clone()
    }
}

/// Reads the fonts that have the whole alphabet, and fails if there is none. The `folder` may also
/// be a single font.
fn read_fonts_below(folder: &Path, alphabet: &Alphabet) -> Result<Vec<FontGlyphs>> {
    let mut paths = if folder.is_file() {
        vec![folder.to_owned()]
    } else {
        files::list_recursively(folder)?
    };
    paths.retain(|path| ["ttf", "otf"].contains(&files::extension(path).as_str()));

    let fonts: Vec<Option<FontGlyphs>> = paths
        .par_iter()
        .map(|path| read_font(path, alphabet))
        .collect::<Result<_>>()?;
    if fonts.iter().all(Option::is_none) {
        return Err(Error::at(
            folder,
            format!("holds no TTF or OTF font with the symbols {alphabet}"),
        ));
    }
    Ok(fonts.into_iter().flatten().collect())
}

/// Reads a font. Returns `None` if it lacks a symbol of the alphabet.
fn read_font(path: &Path, alphabet: &Alphabet) -> Result<Option<FontGlyphs>> {
    let font = FontVec::try_from_vec(files::read(path)?)
        .map_err(|_| Error::at(path, "is not a readable TTF or OTF font"))?;
    Ok(alphabet
        .symbols()
        .iter()
        .map(|&symbol| Glyph::from_font(&font, symbol).map(Arc::new))
        .collect())
}
