//! The header of a PLY file, which describes the data that follow it.

use embercap_core::{Error, Result};

const END_OF_HEADER: &[u8] = b"end_header";
const UTF8_BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// How the numbers after the header are written.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum PlyEncoding {
    #[default]
    Text,
    LittleEndian,
    BigEndian,
}

/// The type of a number in a PLY file.
#[derive(Clone, Copy)]
pub enum PlyScalar {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    F32,
    F64,
}

impl PlyScalar {
    fn from_name(name: &str) -> Option<Self> {
        match name {
            "char" | "int8" => Some(Self::I8),
            "uchar" | "uint8" => Some(Self::U8),
            "short" | "int16" => Some(Self::I16),
            "ushort" | "uint16" => Some(Self::U16),
            "int" | "int32" => Some(Self::I32),
            "uint" | "uint32" => Some(Self::U32),
            "float" | "float32" => Some(Self::F32),
            "double" | "float64" => Some(Self::F64),
            _ => None,
        }
    }

    /// Returns the size in bytes.
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// Returns the value of a colour's channel at full intensity.
    pub fn full_intensity(self) -> f64 {
        match self {
            Self::I8 | Self::U8 | Self::I32 | Self::U32 => 255.0,
            Self::I16 | Self::U16 => 65535.0,
            Self::F32 | Self::F64 => 1.0,
        }
    }
}

/// A number, or a list of numbers, in each record of an element.
pub struct PlyProperty {
    pub name: String,
    pub scalar: PlyScalar,
    /// The type of the length, if this is a list.
    pub list_length: Option<PlyScalar>,
}

impl PlyProperty {
    /// Parses the words that follow `property`.
    fn parse(words: &[&str]) -> Option<Self> {
        let (name, scalar, list_length) = match *words {
            ["list", length, scalar, name] => (name, scalar, Some(PlyScalar::from_name(length)?)),
            [scalar, name] => (name, scalar, None),
            _ => return None,
        };
        Some(Self {
            name: name.into(),
            scalar: PlyScalar::from_name(scalar)?,
            list_length,
        })
    }
}

/// A table in a PLY file, such as that of the vertices or the faces.
pub struct PlyElement {
    pub name: String,
    /// The number of records.
    pub count: usize,
    pub properties: Vec<PlyProperty>,
}

/// What the header of a PLY file declares.
#[derive(Default)]
pub struct PlyHeader {
    pub encoding: PlyEncoding,
    pub elements: Vec<PlyElement>,
    /// The names in MeshLab's `TextureFile` comments.
    pub texture_files: Vec<String>,
}

impl PlyHeader {
    /// Returns the header of a file, and the data after it.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8])> {
        let bytes = bytes
            .strip_prefix(UTF8_BYTE_ORDER_MARK)
            .unwrap_or(bytes)
            .trim_ascii_start();
        let end = bytes
            .windows(END_OF_HEADER.len())
            .position(|word| word == END_OF_HEADER);
        let Some(end) = end.filter(|_| bytes[..3].eq_ignore_ascii_case(b"ply")) else {
            return Err(Error::new("is not a whole PLY file"));
        };

        let mut header = Self::default();
        for line in String::from_utf8_lossy(&bytes[..end]).split(['\n', '\r']) {
            header.parse_line(line).ok_or_else(|| {
                Error::new(format!("its header's line \"{line}\" makes no sense"))
            })?;
        }

        let rest = &bytes[end + END_OF_HEADER.len()..];
        let line_endings: [&[u8]; 3] = [b"\r\n", b"\n", b"\r"];
        let data = line_endings
            .iter()
            .find_map(|&ending| rest.strip_prefix(ending))
            .unwrap_or(rest);
        Ok((header, data))
    }

    /// Adds what a line declares. Returns `None` if the line is malformed; unknown lines are
    /// ignored.
    fn parse_line(&mut self, line: &str) -> Option<()> {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[..] {
            ["format", format, ..] => {
                self.encoding = if !format.starts_with("binary") {
                    PlyEncoding::Text
                } else if format.contains("big") {
                    PlyEncoding::BigEndian
                } else {
                    PlyEncoding::LittleEndian
                };
            }
            ["element", name, count] => {
                self.elements.push(PlyElement {
                    name: name.into(),
                    count: count.parse().ok()?,
                    properties: Vec::new(),
                });
            }
            ["property", ref declaration @ ..] => {
                self.elements
                    .last_mut()?
                    .properties
                    .push(PlyProperty::parse(declaration)?);
            }
            ["comment", key, ref name @ ..] if key.eq_ignore_ascii_case("TextureFile") => {
                self.texture_files.push(name.join(" "));
            }
            _ => (),
        }
        Some(())
    }
}
