//! Writes codes into squares, by hand or in a font.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use ab_glyph::FontVec;
use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

use super::glyph::Glyph;
use super::strokes::Writer;
use crate::base::random::{Random, mix};
use crate::base::{Error, Result, files};
use crate::scene::{Alphabet, Code};

/// How a code sits in its square, in sides of the square.
#[derive(Clone, Copy)]
struct Manner {
    height: f32,
    /// Scales the glyphs' natural widths.
    breadth: f32,
    gap: f32,
    slant: f32,
    /// How far the ink reaches beyond a glyph's field of zero, in heights.
    weight: f32,
    /// Scales every departure from a straight, centred code.
    sloppiness: f32,
}

impl Manner {
    fn handwritten(random: &mut Random) -> Self {
        Self {
            height: random.uniform(0.42..0.72),
            breadth: random.uniform(0.68..1.15),
            gap: random.uniform(0.0..0.11),
            slant: 0.03 + random.normal(0.07),
            weight: random.uniform(0.045..0.105),
            sloppiness: random.uniform(0.4..1.2),
        }
    }

    fn printed(random: &mut Random) -> Self {
        Self {
            height: random.uniform(0.46..0.78),
            breadth: random.uniform(0.65..1.1),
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
    /// Of the glyph's box, in the square.
    centre: Vector2<f32>,
}

/// The ink in one square.
#[derive(Clone)]
pub struct Inscription {
    glyphs: Vec<PlacedGlyph>,
    manner: Manner,
}

impl Inscription {
    fn new(glyphs: [Arc<Glyph>; 2], manner: Manner, random: &mut Random) -> Self {
        const WIDEST_CODE: f32 = 0.94;
        let Manner { height, gap, sloppiness, weight, .. } = manner;
        let mut slip = |amount: f32| random.around(amount * sloppiness);
        let heights = [0, 1].map(|_| height * (1.0 + slip(0.1)));
        let pen = 2.0 * weight * height;
        let mut widths = [0, 1].map(|side| glyphs[side].width * height * manner.breadth * (1.0 + slip(0.12)));
        let gap = gap + slip(0.03) + pen;
        let squeeze = ((WIDEST_CODE - gap - pen) / (widths[0] + widths[1])).min(1.0);
        widths = widths.map(|width| width * squeeze);
        let total = widths[0] + gap + widths[1];
        let left = 0.5 * (1.0 - total) + slip((0.5 * (1.0 - total - pen)).min(0.13));
        let (middle, tilt) = (0.5 + slip((0.45 - 0.5 * height).min(0.11)), slip(0.12));
        let centres = [left + 0.5 * widths[0], left + total - 0.5 * widths[1]];
        let glyphs = glyphs.into_iter().enumerate().map(|(side, glyph)| {
            let across = if glyph.width > 0.2 { widths[side] / glyph.width } else { height };
            let lean = manner.slant - tilt + slip(0.06);
            let square_from_glyph = Matrix2::new(across, -lean * heights[side], tilt * across, heights[side]);
            let centre = Vector2::new(centres[side], middle + tilt * (centres[side] - 0.5) + slip(0.035));
            PlacedGlyph { glyph, glyph_from_square: square_from_glyph.try_inverse().unwrap_or_default(), centre }
        });
        Self { glyphs: glyphs.collect(), manner }
    }

    /// The codes of one suit: all in `font`, or without one all in a new hand.
    pub fn of_one_suit(
        codes: impl Iterator<Item = Code>,
        font: Option<&Path>,
        random: &mut Random,
    ) -> Result<Vec<Self>> {
        let Some(path) = font else {
            let (writer, manner) = (Writer::new(random.seed()), Manner::handwritten(random));
            let write = |code: Code| {
                Self::new(
                    code.symbols().map(|symbol| Arc::new(Glyph::from_strokes(&writer.write(symbol, random)))),
                    manner,
                    random,
                )
            };
            return Ok(codes.map(write).collect());
        };
        let (alphabet, manner) = (Alphabet::default(), Manner::printed(random));
        let font = read_font(path, &alphabet)?
            .ok_or_else(|| Error::at(path, format!("lacks some of the symbols {alphabet}")))?;
        Ok(codes
            .map(|code| {
                Self::new(alphabet.indices(code).unwrap_or_default().map(|symbol| font[symbol].clone()), manner, random)
            })
            .collect())
    }

    /// Keeps only the first `count` symbols.
    pub fn truncate(&mut self, count: usize) {
        self.glyphs.truncate(count);
    }

    /// The share of ink in a spot of diameter `spot` about a place of the unit square.
    #[inline]
    pub fn coverage(&self, place: Vector2<f32>, spot: f32) -> f32 {
        let nearest = self.glyphs.iter().filter_map(|placed| {
            let local = placed.glyph_from_square * (place - placed.centre);
            placed.glyph.distance(local.x + 0.5 * placed.glyph.width, local.y + 0.5)
        });
        let outside = nearest.fold(f32::MAX, f32::min) - self.manner.weight;
        (0.5 - outside * self.manner.height / spot.clamp(0.01, 0.1)).clamp(0.0, 1.0)
    }
}

/// Many hands and fonts to draw training codes from. Hands differ from one seed to the next.
pub struct Lettering {
    alphabet: Alphabet,
    seed: u64,
    /// By hand, then by symbol; written on first use.
    handwritten: Vec<OnceLock<Arc<Glyph>>>,
    /// By font, then by symbol.
    fonts: Vec<Vec<Arc<Glyph>>>,
}

impl Lettering {
    const HANDS: usize = 1500;

    /// Loads every TTF and OTF font below `font_folders` that has the whole alphabet.
    pub fn new(alphabet: &Alphabet, font_folders: &[PathBuf], seed: u64) -> Result<Self> {
        let mut fonts = Vec::new();
        for folder in font_folders {
            let mut paths = if folder.is_file() { vec![folder.clone()] } else { files::list_recursively(folder)? };
            paths.retain(|path| ["ttf", "otf"].contains(&files::extension(path).as_str()));
            let found: Vec<_> = paths.par_iter().map(|path| read_font(path, alphabet)).collect::<Result<_>>()?;
            if found.iter().all(Option::is_none) {
                return Err(Error::at(folder, format!("holds no TTF or OTF font with the symbols {alphabet}")));
            }
            fonts.extend(found.into_iter().flatten());
        }
        let handwritten = vec![OnceLock::new(); Self::HANDS * alphabet.symbols().len()];
        Ok(Self { alphabet: alphabet.clone(), seed, handwritten, fonts })
    }

    /// A random code, printed with probability `font_share` if there are fonts.
    pub fn any_code(&self, font_share: f32, random: &mut Random) -> (Code, Inscription) {
        let count = self.alphabet.symbols().len();
        let symbols = [random.below(count), random.below(count)];
        let (glyphs, manner) = if random.chance(font_share) && !self.fonts.is_empty() {
            let font = random.pick(&self.fonts);
            (symbols.map(|symbol| font[symbol].clone()), Manner::printed(random))
        } else {
            (
                symbols.map(|symbol| self.handwritten_glyph(random.below(Self::HANDS), symbol)),
                Manner::handwritten(random),
            )
        };
        (self.alphabet.code(symbols), Inscription::new(glyphs, manner, random))
    }

    fn handwritten_glyph(&self, hand: usize, symbol: usize) -> Arc<Glyph> {
        let write = || {
            let seed = mix(&[self.seed, hand as u64]);
            let strokes = Writer::new(seed)
                .write(self.alphabet.symbols()[symbol], &mut Random::new("glyph", &[seed, symbol as u64]));
            Arc::new(Glyph::from_strokes(&strokes))
        };
        self.handwritten[hand * self.alphabet.symbols().len() + symbol].get_or_init(write).clone()
    }
}

fn read_font(path: &Path, alphabet: &Alphabet) -> Result<Option<Vec<Arc<Glyph>>>> {
    let font =
        FontVec::try_from_vec(files::read(path)?).map_err(|_| Error::at(path, "is not a readable TTF or OTF font"))?;
    Ok(alphabet.symbols().iter().map(|&symbol| Glyph::from_font(&font, symbol).map(Arc::new)).collect())
}
