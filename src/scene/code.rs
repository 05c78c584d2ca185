use std::fmt::{self, Display};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result};

/// The two symbols in a white square, each a digit or a capital letter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Code([char; 2]);

fn is_symbol(symbol: char) -> bool {
    symbol.is_ascii_digit() || symbol.is_ascii_uppercase()
}

impl Code {
    /// The left symbol, then the right one.
    pub fn symbols(self) -> [char; 2] {
        self.0
    }
}

impl FromStr for Code {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_uppercase().chars().collect::<Vec<_>>()[..] {
            [left, right] if is_symbol(left) && is_symbol(right) => Ok(Self([left, right])),
            _ => Err(Error::new(format!("\"{text}\" is not a code of two letters or digits"))),
        }
    }
}

impl Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.0[0], self.0[1])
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

/// The symbols that a suit's codes are made of, in the order of a network's outputs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Alphabet(Vec<char>);

impl Alphabet {
    pub fn symbols(&self) -> &[char] {
        &self.0
    }

    pub fn code(&self, indices: [usize; 2]) -> Code {
        Code(indices.map(|index| self.0[index]))
    }

    pub fn indices(&self, code: Code) -> Option<[usize; 2]> {
        let [left, right] = code.0.map(|symbol| self.0.iter().position(|&known| known == symbol));
        Some([left?, right?])
    }

    pub fn codes(&self) -> impl Iterator<Item = Code> {
        self.0.iter().flat_map(|&left| self.0.iter().map(move |&right| Code([left, right])))
    }

    /// The codes that upside down look like none of its codes, themselves included.
    pub fn unambiguous_codes(&self) -> impl Iterator<Item = Code> {
        /// Each symbol of a group can pass for those of its partner, turned by half a circle.
        const TURNED: [[&str; 2]; 13] = [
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
        let turns_into_one = |symbol: &char| {
            let partners = TURNED
                .iter()
                .flat_map(|&[one, other]| [(one, other), (other, one)])
                .filter(|own| own.0.contains(*symbol));
            partners.flat_map(|own| own.1.chars()).any(|turned| self.0.contains(&turned))
        };
        self.codes().filter(move |code| !code.0.iter().all(turns_into_one))
    }
}

impl Default for Alphabet {
    /// The symbols of Chen et al.'s suits.
    fn default() -> Self {
        Self("1234567ABCDEFGJKLMPQRTUVY".chars().collect())
    }
}

impl Display for Alphabet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().collect::<String>())
    }
}

impl TryFrom<String> for Alphabet {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let symbols: Vec<char> = text.chars().collect();
        let is_new = |(index, symbol): (usize, &char)| is_symbol(*symbol) && !symbols[..index].contains(symbol);
        if symbols.len() < 2 || !symbols.iter().enumerate().all(is_new) {
            return Err(Error::new("an alphabet is two or more digits and capital letters, each once"));
        }
        Ok(Self(symbols))
    }
}

impl From<Alphabet> for String {
    fn from(alphabet: Alphabet) -> Self {
        alphabet.to_string()
    }
}
