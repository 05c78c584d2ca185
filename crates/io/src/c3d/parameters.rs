//! C3D's three encodings of numbers, and its parameter section.

use std::collections::BTreeMap;

use embercap_core::encoding::decode_name;

/// The codes of a parameter's data type. Their magnitude is the size of an element in bytes.
pub const TEXT_TYPE: i8 = -1;
pub const INTEGER_TYPE: i8 = 2;
pub const FLOAT_TYPE: i8 = 4;

/// The kind of machine that wrote a file, which sets how its numbers are encoded.
#[derive(Clone, Copy)]
pub enum Processor {
    Intel = 84,
    Dec = 85,
    Mips = 86,
}

impl Processor {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Intel, Self::Dec, Self::Mips]
            .into_iter()
            .find(|&processor| processor as u8 == byte)
    }

    /// Decodes the first two of `bytes`.
    pub fn read_u16(self, bytes: &[u8]) -> u16 {
        let pair = [bytes[0], bytes[1]];
        match self {
            Self::Intel | Self::Dec => u16::from_le_bytes(pair),
            Self::Mips => u16::from_be_bytes(pair),
        }
    }

    /// Decodes the first four of `bytes`.
    pub fn read_f32(self, bytes: &[u8]) -> f32 {
        match self {
            Self::Intel => f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]),
            Self::Mips => f32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]),
            // DEC swaps the two words, and its exponent is larger by two.
            Self::Dec => f32::from_le_bytes([bytes[2], bytes[3], bytes[0], bytes[1]]) / 4.0,
        }
    }
}

struct Parameter<'a> {
    data_type: i8,
    dimensions: &'a [u8],
    data: &'a [u8],
}

impl<'a> Parameter<'a> {
    /// Parses the part of a record that follows its name and its offset to the next.
    fn parse(content: &'a [u8]) -> Option<Self> {
        let (&[data_type, rank], rest) = content.split_first_chunk()?;
        let data_type = data_type as i8;
        let (dimensions, rest) = rest.split_at_checked(rank.into())?;
        let element_bytes = usize::from(data_type.unsigned_abs());
        let data_bytes = dimensions
            .iter()
            .try_fold(element_bytes, |bytes, &length| {
                bytes.checked_mul(length.into())
            })?;
        Some(Self {
            data_type,
            dimensions,
            data: rest.get(..data_bytes)?,
        })
    }
}

/// The parameters of a file. Names of groups and parameters are in upper case.
pub struct ParameterSection<'a> {
    pub processor: Processor,
    group_ids: BTreeMap<String, i8>,
    /// The parameters by their group's ID and their name.
    parameters: BTreeMap<(i8, String), Parameter<'a>>,
}

impl<'a> ParameterSection<'a> {
    /// Reads records up to the first that is incomplete, since many writers end the section
    /// carelessly.
    pub fn parse(bytes: &'a [u8], processor: Processor) -> Self {
        let mut section = Self {
            processor,
            group_ids: BTreeMap::new(),
            parameters: BTreeMap::new(),
        };
        let mut remaining = bytes.get(4..);
        while let Some(records) = remaining {
            remaining = section.add_record(records);
        }
        section
    }

    /// Adds the first of some `records`, and returns those after it.
    fn add_record(&mut self, records: &'a [u8]) -> Option<&'a [u8]> {
        let (&[name_length, group_id], rest) = records.split_first_chunk()?;
        if name_length == 0 {
            return None;
        }
        let (name, rest) = rest.split_at_checked((name_length as i8).unsigned_abs().into())?;
        let name = String::from_utf8_lossy(name).to_uppercase();
        let offset_to_next = self.processor.read_u16(rest.get(..2)?);

        // A negative ID defines a group.
        let group_id = group_id as i8;
        if group_id < 0 {
            self.group_ids.insert(name, group_id.wrapping_neg());
        } else {
            self.parameters
                .insert((group_id, name), Parameter::parse(&rest[2..])?);
        }

        if offset_to_next == 0 {
            None
        } else {
            rest.get(usize::from(offset_to_next)..)
        }
    }

    fn get(&self, group: &str, name: &str) -> Option<&Parameter<'a>> {
        let group_id = *self.group_ids.get(group)?;
        self.parameters.get(&(group_id, name.to_owned()))
    }

    /// Returns a parameter's numbers, of which a missing parameter has none. Integers are read as
    /// unsigned.
    pub fn numbers(&self, group: &str, name: &str) -> Vec<f64> {
        match self.get(group, name) {
            Some(Parameter {
                data_type: INTEGER_TYPE,
                data,
                ..
            }) => data
                .chunks(2)
                .map(|bytes| self.processor.read_u16(bytes).into())
                .collect(),
            Some(Parameter {
                data_type: FLOAT_TYPE,
                data,
                ..
            }) => data
                .chunks(4)
                .map(|bytes| self.processor.read_f32(bytes).into())
                .collect(),
            _ => Vec::new(),
        }
    }

    /// Returns a parameter's strings, without their padding.
    pub fn strings(&self, group: &str, name: &str) -> Option<Vec<String>> {
        let Parameter {
            data_type: TEXT_TYPE,
            dimensions,
            data,
        } = self.get(group, name)?
        else {
            return None;
        };
        let width = dimensions
            .first()
            .map_or(1, |&width| usize::from(width).max(1));
        Some(
            data.chunks(width)
                .map(|padded| decode_name(padded).trim_matches([' ', '\0']).to_owned())
                .collect(),
        )
    }
}
