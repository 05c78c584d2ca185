//! The two-symbol codes in the white squares of a suit.

use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The two symbols in a white square, each a digit or a capital letter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Code([char; 2]);

fn is_symbol(symbol: char) -> bool {
    symbol.is_ascii_digit() || symbol.is_ascii_uppercase()
}

impl Code {
    /// Returns the left symbol, then the right one.
    pub fn symbols(self) -> [char; 2] {
        self.0
    }
}

impl FromStr for Code {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let symbols: Vec<char> = text.trim().to_ascii_uppercase().chars().collect();
        match symbols[..] {
            [left, right] if is_symbol(left) && is_symbol(right) => Ok(Self([left, right])),
            _ => Err(Error::new(format!(
                "\"{text}\" is not a code of two letters or digits"
            ))),
        }
    }
}

impl Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [left, right] = self.symbols();
        write!(f, "{left}{right}")
    }
}

impl TryFrom<String> for Code {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Code> for String {
    fn from(code: Code) -> Self {
        code.to_string()
    }
}

/// Pairs of groups of symbols. Upside down, each symbol of one group can pass for those of the
/// other.
const UPSIDE_DOWN_LOOKALIKES: [[&str; 2]; 13] = [
    ["0O", "0O"],
    ["1I", "1I"],
    ["3", "E"],
    ["6", "9"],
    ["7", "L"],
    ["8", "8"],
    ["A", "V"],
    ["H", "H"],
    ["M", "W"],
    ["N", "N"],
    ["S", "S"],
    ["X", "X"],
    ["Z", "Z"],
];

/// The symbols that a suit's codes are made of, in the order of a network's outputs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Alphabet(Vec<char>);

impl Alphabet {
    /// Returns the symbols that codes are made of.
    pub fn symbols(&self) -> &[char] {
        &self.0
    }

    /// Returns the code whose left and right symbols have these indices.
    #[doc(hidden)]
    pub fn code(&self, indices: [usize; 2]) -> Code {
        Code(indices.map(|index| self.symbols()[index]))
    }

    /// Returns the indices of a code's left and right symbols, or `None` if the alphabet lacks
    /// either.
    #[doc(hidden)]
    pub fn indices(&self, code: Code) -> Option<[usize; 2]> {
        let [left, right] = code
            .symbols()
            .map(|symbol| self.symbols().iter().position(|&known| known == symbol));
        Some([left?, right?])
    }

    /// Returns every code that the symbols can make, ordered by the left symbol and then by the
    /// right one.
    pub fn codes(&self) -> impl Iterator<Item = Code> {
        self.symbols()
            .iter()
            .flat_map(|&left| self.symbols().iter().map(move |&right| Code([left, right])))
    }

    /// Returns the codes that upside down look like none of the alphabet's codes, themselves
    /// included.
    pub fn unambiguous_codes(&self) -> impl Iterator<Item = Code> {
        self.codes().filter(|code| {
            !code
                .symbols()
                .into_iter()
                .all(|symbol| self.is_legible_upside_down(symbol))
        })
    }

    /// Returns whether a symbol upside down can pass for one of the alphabet's.
    fn is_legible_upside_down(&self, symbol: char) -> bool {
        let has_any_of = |group: &str| {
            group
                .chars()
                .any(|lookalike| self.symbols().contains(&lookalike))
        };
        UPSIDE_DOWN_LOOKALIKES.iter().any(|[first, second]| {
            (first.contains(symbol) && has_any_of(second))
                || (second.contains(symbol) && has_any_of(first))
        })
    }
}

impl Default for Alphabet {
    /// Returns the symbols of Chen et al.'s suits.
    fn default() -> Self {
        Self("1234567ABCDEFGJKLMPQRTUVY".chars().collect())
    }
}

impl Display for Alphabet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.symbols().iter().collect::<String>())
    }
}

impl TryFrom<String> for Alphabet {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let symbols: Vec<char> = text.chars().collect();
        let is_new_symbol = |(index, symbol): (usize, &char)| {
            is_symbol(*symbol) && !symbols[..index].contains(symbol)
        };
        if symbols.len() < 2 || !symbols.iter().enumerate().all(is_new_symbol) {
            return Err(Error::new(
                "an alphabet is two or more digits and capital letters, each once",
            ));
        }
        Ok(Self(symbols))
    }
}

impl From<Alphabet> for String {
    fn from(alphabet: Alphabet) -> Self {
        alphabet.to_string()
    }
}
