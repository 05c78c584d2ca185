//! Writes NumPy's `.npy`, which MATLAB, Julia and ImageJ also read.

use std::path::Path;

use embercap_core::{Result, files};

/// The signature, followed by the format's version, 1.0.
const SIGNATURE: &[u8] = b"\x93NUMPY\x01\x00";
/// The length of the header's text. With the ten bytes before it, the data start at a multiple
/// of 64.
const HEADER_BYTES: usize = 118;

/// Writes `values`, row by row, as a matrix of 32-bit floats. Missing values become NaN.
pub fn write_npy(path: &Path, [width, height]: [usize; 2], values: &[Option<f32>]) -> Result<()> {
    let header =
        format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({height}, {width}), }}");
    let padded_header = format!("{header:0$}\n", HEADER_BYTES - 1);

    let mut bytes = SIGNATURE.to_vec();
    bytes.extend((HEADER_BYTES as u16).to_le_bytes());
    bytes.extend(padded_header.bytes());
    bytes.extend(
        values
            .iter()
            .flat_map(|value| value.unwrap_or(f32::NAN).to_le_bytes()),
    );
    files::write(path, bytes)
}
