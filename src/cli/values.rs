//! Parsers of the values that several commands' flags take.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::{FRAME_RATES, UpAxis};

/// One of the words that a flag takes.
#[derive(Clone)]
pub struct FlagValue<T> {
    word: &'static str,
    meaning: T,
    help: Option<&'static str>,
}

impl<T> FlagValue<T> {
    pub fn new(word: &'static str, meaning: T) -> Self {
        Self {
            word,
            meaning,
            help: None,
        }
    }

    /// Adds the text that `--help` shows beside the word.
    pub fn with_help(self, help: &'static str) -> Self {
        Self {
            help: Some(help),
            ..self
        }
    }
}

/// Parses one of some words, which `--help` lists. With `ignore_case` on the flag, in any case.
pub fn one_of<T: Clone + Send + Sync + 'static>(
    choices: Vec<FlagValue<T>>,
) -> impl TypedValueParser<Value = T> {
    let words: Vec<PossibleValue> = choices
        .iter()
        .map(|choice| PossibleValue::new(choice.word).help(choice.help))
        .collect();

    PossibleValuesParser::new(words).try_map(move |given| {
        let found = choices
            .iter()
            .find(|choice| choice.word.eq_ignore_ascii_case(&given));
        found
            .map(|choice| choice.meaning.clone())
            .ok_or("it is none of the possible values")
    })
}

pub fn up_axis() -> impl TypedValueParser<Value = UpAxis> {
    one_of(vec![
        FlagValue::new("y", UpAxis::Y),
        FlagValue::new("z", UpAxis::Z),
    ])
}

pub fn positive(text: &str) -> Result<f64, String> {
    let number = text
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number > 0.0);
    number.ok_or_else(|| "it must be a number above 0".to_owned())
}

pub fn frame_rate(text: &str) -> Result<f64, String> {
    let rate = text.parse().ok().filter(|rate| FRAME_RATES.contains(rate));
    rate.ok_or_else(|| format!("it must be a number in {FRAME_RATES:?}"))
}

pub fn image_size(text: &str) -> Result<[usize; 2], String> {
    let side = |text: &str| text.parse().ok().filter(|side| (64..=8192).contains(side));
    let size = text
        .split_once(['x', 'X', '×'])
        .and_then(|(width, height)| Some([side(width)?, side(height)?]));
    size.ok_or_else(|| {
        "it must be a width and a height from 64 to 8192, such as 4000x2160".to_owned()
    })
}
