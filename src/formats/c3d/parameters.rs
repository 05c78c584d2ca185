//! C3D's three encodings of numbers, and its parameter section.

use std::collections::BTreeMap;

use crate::base::encoding::decode_name;

#[derive(Clone, Copy)]
pub enum Processor {
    Intel,
    Dec,
    Mips,
}

impl Processor {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Intel, Self::Dec, Self::Mips].get(usize::from(byte.wrapping_sub(84))).copied()
    }

    /// From the first two of `bytes`.
    pub fn word(self, bytes: &[u8]) -> u16 {
        let pair = [bytes[0], bytes[1]];
        if let Self::Mips = self { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) }
    }

    /// From the first four of `bytes`.
    pub fn float(self, bytes: &[u8]) -> f32 {
        let [a, b, c, d] = [bytes[0], bytes[1], bytes[2], bytes[3]];
        match self {
            Self::Intel => f32::from_le_bytes([a, b, c, d]),
            Self::Mips => f32::from_be_bytes([a, b, c, d]),
            // Swapped words, and an exponent that is larger by two.
            Self::Dec => f32::from_le_bytes([c, d, a, b]) / 4.0,
        }
    }
}

struct Parameter<'a> {
    /// The bytes of a number, or −1 for text.
    kind: i8,
    dimensions: &'a [u8],
    data: &'a [u8],
}

pub struct Parameters<'a> {
    processor: Processor,
    groups: BTreeMap<String, i8>,
    parameters: BTreeMap<(i8, String), Parameter<'a>>,
}

impl<'a> Parameters<'a> {
    /// Reads records up to the first that is not whole, as many writers end the section carelessly.
    pub fn parse(section: &'a [u8], processor: Processor) -> Self {
        let mut parsed = Self { processor, groups: BTreeMap::new(), parameters: BTreeMap::new() };
        let mut rest = section.get(4..);
        while let Some(records) = rest {
            rest = parsed.take_record(records);
        }
        parsed
    }

    fn take_record(&mut self, records: &'a [u8]) -> Option<&'a [u8]> {
        let (&[length, group], rest) = records.split_first_chunk().filter(|(head, _)| head[0] != 0)?;
        let (name, rest) = rest.split_at_checked((length as i8).unsigned_abs().into())?;
        let (name, group, to_next) =
            (String::from_utf8_lossy(name).to_uppercase(), group as i8, self.processor.word(rest.get(..2)?));
        if group < 0 {
            self.groups.insert(name, group.wrapping_neg());
        } else {
            let (&[kind, rank], content) = rest[2..].split_first_chunk()?;
            let (dimensions, content) = content.split_at_checked(rank.into())?;
            let size = dimensions
                .iter()
                .try_fold(usize::from((kind as i8).unsigned_abs()), |size, &side| size.checked_mul(side.into()))?;
            self.parameters
                .insert((group, name), Parameter { kind: kind as i8, dimensions, data: content.get(..size)? });
        }
        rest.get(usize::from(to_next)..).filter(|_| to_next > 0)
    }

    fn get(&self, group: &str, name: &str) -> Option<&Parameter<'a>> {
        self.parameters.get(&(*self.groups.get(group)?, name.to_owned()))
    }

    /// Integers are taken as unsigned.
    pub fn numbers(&self, group: &str, name: &str) -> Vec<f64> {
        match self.get(group, name) {
            Some(Parameter { kind: 2, data, .. }) => {
                data.chunks(2).map(|bytes| self.processor.word(bytes).into()).collect()
            }
            Some(Parameter { kind: 4, data, .. }) => {
                data.chunks(4).map(|bytes| self.processor.float(bytes).into()).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn texts(&self, group: &str, name: &str) -> Option<Vec<String>> {
        let Parameter { dimensions, data, .. } = self.get(group, name).filter(|parameter| parameter.kind == -1)?;
        let width = dimensions.first().map_or(1, |&width| usize::from(width).max(1));
        Some(data.chunks(width).map(|text| decode_name(text).trim_matches([' ', '\0']).to_owned()).collect())
    }
}
