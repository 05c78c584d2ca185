//! Writes NumPy's `.npy`, which MATLAB, Julia and ImageJ also read.

use std::path::Path;

use crate::base::{Result, files};

/// Rows of 32-bit floats. What is missing is NaN.
pub fn write_npy(path: &Path, [width, height]: [usize; 2], values: &[Option<f32>]) -> Result<()> {
    /// Bytes. With the ten before it, the data start at a multiple of 64.
    const HEADER: usize = 118;
    let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({height}, {width}), }}");
    let mut bytes = [b"\x93NUMPY\x01\x00", &(HEADER as u16).to_le_bytes()[..]].concat();
    bytes.extend(format!("{header:0$}\n", HEADER - 1).bytes());
    bytes.extend(values.iter().flat_map(|own| own.unwrap_or(f32::NAN).to_le_bytes()));
    files::write(path, bytes)
}
