//! Reads NumPy's `.npz`: a ZIP archive of arrays. Pickled objects are never opened.

use std::fmt::Display;
use std::io::{Cursor, Read};
use std::ops::Range;

use npyz::{DType, NpyFile, Order, TypeChar};
use zip::{CompressionMethod, ZipArchive};

use embercap_core::{Error, Result};

/// The limit on an array's size in memory. SMPL-X's largest array has 100 MB.
const MAX_ARRAY_BYTES: usize = 1 << 28;
/// NumPy's limit on the text of an array's header.
const MAX_HEADER_BYTES: usize = 10_000;

/// An array of finite numbers.
pub struct NpyArray {
    pub shape: Vec<usize>,
    /// In row-major order: the last index runs fastest.
    pub values: Vec<f64>,
}

/// An `.npz` file in memory, whose arrays are decompressed on demand.
pub struct NpzArchive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
}

impl<'a> NpzArchive<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let zip = ZipArchive::new(Cursor::new(bytes)).map_err(|_| {
            Error::new("is not a whole .npz file")
                .with_help("a .pkl must first be saved with numpy.savez, as plain arrays")
        })?;
        Ok(Self { zip })
    }

    /// Returns the array called `name`, or `None` if there is none.
    pub fn read_array(&mut self, name: &str) -> Result<Option<NpyArray>> {
        let damaged = |cause: &dyn Display| Error::new(format!("`{name}` is damaged: {cause}"));
        let Some(index) = self.zip.index_for_name(&format!("{name}.npy")) else {
            return Ok(None);
        };
        let method = self
            .zip
            .by_index_raw(index)
            .map_err(|cause| damaged(&cause))?
            .compression();
        if !matches!(
            method,
            CompressionMethod::Stored | CompressionMethod::Deflated
        ) {
            return Err(Error::new(format!(
                "`{name}` is compressed with a method that is not supported: {method}"
            ))
            .with_help("save it with numpy.savez or numpy.savez_compressed"));
        }
        let entry = self.zip.by_index(index).map_err(|cause| damaged(&cause))?;

        // The stated size may be false, so the limit applies to what is read. Reading to the end
        // checks the CRC.
        let max_bytes = MAX_ARRAY_BYTES + MAX_HEADER_BYTES;
        let mut bytes = Vec::new();
        entry
            .take(max_bytes as u64 + 1)
            .read_to_end(&mut bytes)
            .map_err(|cause| damaged(&cause))?;
        if bytes.len() > max_bytes {
            return Err(Error::new(format!(
                "`{name}` is larger than the limit of {MAX_ARRAY_BYTES} bytes"
            )));
        }

        let array = parse_array(bytes).ok_or_else(|| {
            Error::new(format!(
                "`{name}` is not a whole array of plain, finite numbers"
            ))
            .with_help("save sparse matrices and chumpy arrays as dense ones")
        })?;
        Ok(Some(array))
    }
}

/// Parses an `.npy` file of integers or finite floats.
fn parse_array(mut bytes: Vec<u8>) -> Option<NpyArray> {
    let header = header_range(&bytes)?;
    prepare_header(bytes.get_mut(header)?)?;

    let file = NpyFile::new(bytes.as_slice()).ok()?;
    let shape: Vec<usize> = file.shape().iter().map(|&length| length as usize).collect();
    let order = file.order();
    let DType::Plain(number_type) = file.dtype() else {
        return None;
    };
    let values = match (number_type.type_char(), number_type.size_field()) {
        (TypeChar::Float, 4) => read_values::<f32>(file, f64::from),
        (TypeChar::Float, 8) => read_values::<f64>(file, f64::from),
        (TypeChar::Int, 1) => read_values::<i8>(file, f64::from),
        (TypeChar::Int, 2) => read_values::<i16>(file, f64::from),
        (TypeChar::Int, 4) => read_values::<i32>(file, f64::from),
        (TypeChar::Int, 8) => read_values::<i64>(file, |integer| integer as f64),
        (TypeChar::Uint, 1) => read_values::<u8>(file, f64::from),
        (TypeChar::Uint, 2) => read_values::<u16>(file, f64::from),
        (TypeChar::Uint, 4) => read_values::<u32>(file, f64::from),
        (TypeChar::Uint, 8) => read_values::<u64>(file, |integer| integer as f64),
        _ => None,
    }?;

    let values = match order {
        Order::C => values,
        Order::Fortran => to_row_major(&values, &shape),
    };
    Some(NpyArray { shape, values })
}

/// Returns where the header's text lies in an `.npy` file, unless it is too long.
fn header_range(bytes: &[u8]) -> Option<Range<usize>> {
    let (start, length) = match *bytes.strip_prefix(b"\x93NUMPY")? {
        [1, _, low, high, ..] => (10, u16::from_le_bytes([low, high])),
        // Later versions have four bytes for the length.
        [_, _, low, high, 0, 0, ..] => (12, u16::from_le_bytes([low, high])),
        _ => return None,
    };
    let length = usize::from(length);
    (length <= MAX_HEADER_BYTES).then_some(start..start + length)
}

/// Makes a header fit for `npyz`, which recurses into brackets without limit, and multiplies the
/// shape unchecked. Returns `None` if the array is not plain, or is too large.
fn prepare_header(header: &mut [u8]) -> Option<()> {
    // Python 2 wrote shapes as `(6890L, 3L)`.
    for byte in header.iter_mut().filter(|byte| **byte == b'L') {
        *byte = b' ';
    }

    // A plain array's header has two opening brackets: the dictionary's and the shape's.
    let text = std::str::from_utf8(header).ok()?;
    if text.matches(['{', '(', '[']).count() != 2 {
        return None;
    }

    let (_, from_shape) = text.split_once('(')?;
    let (shape, _) = from_shape.split_once(')')?;
    let mut count: usize = 1;
    for length in shape
        .split(',')
        .map(str::trim)
        .filter(|length| !length.is_empty())
    {
        count = count.checked_mul(length.parse::<usize>().ok()?.max(1))?;
    }
    (count <= MAX_ARRAY_BYTES / size_of::<f64>()).then_some(())
}

/// Returns the numbers in their stored order, or `None` if any is missing or not finite.
fn read_values<T: npyz::Deserialize>(
    file: NpyFile<&[u8]>,
    to_f64: impl Fn(T) -> f64,
) -> Option<Vec<f64>> {
    let numbers = file.data::<T>().ok()?;
    numbers
        .map(|number| Some(to_f64(number.ok()?)).filter(|number| number.is_finite()))
        .collect()
}

fn to_row_major(column_major: &[f64], shape: &[usize]) -> Vec<f64> {
    let stored_index = |mut row_major_index: usize| {
        let mut index = 0;
        for length in shape.iter().rev() {
            index = index * length + row_major_index % length;
            row_major_index /= length;
        }
        index
    };
    (0..column_major.len())
        .map(|index| column_major[stored_index(index)])
        .collect()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use zip::ZipWriter;
    use zip::write::SimpleFileOptions;

    use super::*;

    /// The rows `[1, 2, 3]` and `[4, 5, -1]`, column by column.
    const DATA: [u8; 6] = [1, 4, 2, 5, 3, 255];
    const ROWS: [f64; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, -1.0];

    fn npy_file(number_type: &str, shape: &str) -> Vec<u8> {
        let header =
            format!("{{'descr': '{number_type}', 'fortran_order': True, 'shape': {shape}, }}");
        [
            &b"\x93NUMPY\x01\x00"[..],
            &(header.len() as u16).to_le_bytes(),
            header.as_bytes(),
            &DATA,
        ]
        .concat()
    }

    /// Returns an archive with one array, `a`.
    fn npz_file(method: CompressionMethod, is_zip64: bool) -> Vec<u8> {
        let options = SimpleFileOptions::default()
            .compression_method(method)
            .large_file(is_zip64);
        let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
        writer.start_file("a.npy", options).unwrap();
        writer.write_all(&npy_file("|i1", "(2, 3)")).unwrap();
        writer.finish().unwrap().into_inner()
    }

    fn find(bytes: &[u8], pattern: &[u8]) -> usize {
        bytes
            .windows(pattern.len())
            .position(|window| window == pattern)
            .unwrap()
    }

    fn error_message(bytes: &[u8]) -> String {
        NpzArchive::open(bytes)
            .and_then(|mut archive| archive.read_array("a"))
            .err()
            .unwrap()
            .to_string()
    }

    #[test]
    fn a_column_major_array_is_read_in_rows_and_objects_are_refused() {
        assert_eq!(parse_array(npy_file("|i1", "(2, 3)")).unwrap().values, ROWS);
        assert!(parse_array(npy_file("|O", "(2, 3)")).is_none());
        assert!(parse_array(npy_file("<f8", "(2, 3)")).is_none());
    }

    #[test]
    fn a_shape_from_python_2_is_read() {
        assert_eq!(
            parse_array(npy_file("|i1", "(2L, 3L)")).unwrap().shape,
            [2, 3]
        );
    }

    #[test]
    fn huge_shapes_and_huge_or_nested_headers_are_refused() {
        for shape in [
            "(99999999999, 99999999999)",
            "(0, 99999999999, 99999999999)",
            &"(".repeat(5000),
        ] {
            assert!(parse_array(npy_file("|i1", shape)).is_none());
        }
        assert!(parse_array(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{}".to_vec()).is_none());
    }

    #[test]
    fn stored_deflated_and_zip64_archives_are_read() {
        for method in [CompressionMethod::Stored, CompressionMethod::Deflated] {
            for is_zip64 in [false, true] {
                let bytes = npz_file(method, is_zip64);
                let mut archive = NpzArchive::open(&bytes).unwrap();
                assert_eq!(archive.read_array("a").unwrap().unwrap().values, ROWS);
                assert!(archive.read_array("b").unwrap().is_none());
            }
        }
    }

    #[test]
    fn a_changed_number_fails_the_checksum() {
        let mut bytes = npz_file(CompressionMethod::Stored, false);
        let first_number = find(&bytes, &DATA);
        bytes[first_number] += 1;
        assert!(error_message(&bytes).starts_with("`a` is damaged"));
    }

    #[test]
    fn an_unsupported_compression_method_is_named() {
        const BZIP2: u8 = 12;
        let mut bytes = npz_file(CompressionMethod::Stored, false);
        let directory = find(&bytes, b"PK\x01\x02");
        // The method is in the entry's header, and again in the directory.
        bytes[8] = BZIP2;
        bytes[directory + 10] = BZIP2;
        let message = error_message(&bytes).to_lowercase();
        assert!(
            message.starts_with("`a` is compressed with a method that is not supported: bzip2"),
            "{message}"
        );
    }
}
