//! NumPy's `.npz`: a ZIP archive of arrays. Pickled objects are never opened.

use std::collections::HashMap;
use std::io::Read;

use crate::base::{Error, Result};

/// Bytes. SMPL-X's largest array has 100 MB.
const LARGEST: usize = 1 << 28;

pub struct Array {
    pub shape: Vec<usize>,
    /// The last index runs fastest.
    pub values: Vec<f64>,
}

struct Entry<'a> {
    stored: &'a [u8],
    is_deflated: bool,
}

pub struct Archive<'a>(HashMap<String, Entry<'a>>);

/// A little-endian number of `size` bytes.
fn field(bytes: &[u8], start: usize, size: usize) -> Option<usize> {
    Some(bytes.get(start..)?.get(..size)?.iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte)))
}

impl<'a> Archive<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let directory = || {
            let end = bytes.windows(4).rposition(|word| word == b"PK\x05\x06")?;
            let (mut rest, mut entries) = (bytes.get(field(bytes, end + 16, 4)?..)?, HashMap::new());
            while rest.starts_with(b"PK\x01\x02") {
                let [name, extra, comment] = [28, 30, 32].map(|start| field(rest, start, 2));
                let local = bytes.get(field(rest, 42, 4)?..)?;
                let stored =
                    local.get(30 + field(local, 26, 2)? + field(local, 28, 2)?..)?.get(..field(rest, 20, 4)?)?;
                entries.insert(
                    String::from_utf8_lossy(rest.get(46..46 + name?)?).into_owned(),
                    Entry { stored, is_deflated: field(rest, 10, 2)? != 0 },
                );
                rest = rest.get(46 + name? + extra? + comment?..)?;
            }
            Some(Self(entries))
        };
        directory().ok_or_else(|| {
            Error::new("is not a whole .npz file")
                .with_help("a .pkl must first be saved with numpy.savez, as plain arrays")
        })
    }

    /// `None` if there is no array of that name.
    pub fn array(&self, name: &str) -> Result<Option<Array>> {
        let Some(Entry { stored, is_deflated }) = self.0.get(&format!("{name}.npy")) else { return Ok(None) };
        let mut inflated = Vec::new();
        if *is_deflated {
            let read = flate2::read::DeflateDecoder::new(*stored).take(LARGEST as u64).read_to_end(&mut inflated);
            read.map_err(|cause| Error::new(format!("`{name}` is damaged: {cause}")))?;
        }
        let unplain = || {
            Error::new(format!("`{name}` is not a whole array of plain, finite numbers"))
                .with_help("save sparse matrices and chumpy arrays as dense ones")
        };
        parse_array(if *is_deflated { &inflated } else { stored }).map(Some).ok_or_else(unplain)
    }
}

fn parse_array(bytes: &[u8]) -> Option<Array> {
    let width = if *bytes.strip_prefix(b"\x93NUMPY")?.first()? == 1 { 2 } else { 4 };
    let (header, data) = bytes.get(8 + width..)?.split_at_checked(field(bytes, 8, width)?)?;
    let header = std::str::from_utf8(header).ok()?.replace(' ', "");
    let between = |start: &str, end: char| header.split_once(start)?.1.split(end).next();
    let shape: Vec<usize> = between("'shape':(", ')')?
        .split(',')
        .filter(|own| !own.is_empty())
        .map(|own| own.trim_end_matches('L').parse().ok())
        .collect::<Option<_>>()?;
    let (kind, size) = between("'descr':'", '\'')?.strip_prefix(['<', '|'])?.split_at_checked(1)?;
    let (size, count) = (
        size.parse().ok().filter(|size| (1..=8).contains(size))?,
        shape.iter().try_fold(1usize, |count, &side| count.checked_mul(side)).filter(|count| *count <= LARGEST / 8)?,
    );
    let number = |own: &[u8]| match (kind, field(own, 0, size)? as u64, size) {
        ("f", bits, 4) => Some(f32::from_bits(bits as u32).into()),
        ("f", bits, 8) => Some(f64::from_bits(bits)),
        ("i", bits, _) => Some(((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64),
        ("u", bits, _) => Some(bits as f64),
        _ => None,
    };
    let mut values: Vec<f64> = data
        .get(..count.checked_mul(size)?)?
        .chunks(size)
        .map(|own| number(own).filter(|own: &f64| own.is_finite()))
        .collect::<Option<_>>()?;
    if header.contains("'fortran_order':True") {
        let stored_at = |index: usize| {
            shape.iter().rev().fold((index, 0), |(rest, place), side| (rest / side, place * side + rest % side)).1
        };
        values = (0..count).map(|index| values[stored_at(index)]).collect();
    }
    Some(Array { shape, values })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_array_in_columns_comes_in_rows_and_objects_are_refused() {
        let file = |kind: &str| {
            let header = format!("{{'descr': '{kind}', 'fortran_order': True, 'shape': (2, 3), }}");
            [&b"\x93NUMPY\x01\x00"[..], &[header.len() as u8, 0], header.as_bytes(), &[1, 4, 2, 5, 3, 255]].concat()
        };
        assert_eq!(parse_array(&file("|i1")).unwrap().values, [1.0, 2.0, 3.0, 4.0, 5.0, -1.0]);
        assert!(parse_array(&file("|O")).is_none() && parse_array(&file("<f8")).is_none());
    }
}
