//! Binary glTF, in metres with Y up. [`scan`](crate::scan) reads its meshes.

mod animation;
mod write;

use serde_json::{Value, json};

use embercap_core::{Error, Result};

pub use write::write;

/// The file's header: the signature, the version and the file's length.
const FILE_HEADER_BYTES: usize = 12;
/// A chunk's header: its length and its type.
const CHUNK_HEADER_BYTES: usize = 8;

/// Converts a colour's channel for glTF, whose colours are linear except in textures.
fn srgb_to_linear(srgb: f64) -> f64 {
    if srgb <= 0.04045 {
        srgb / 12.92
    } else {
        ((srgb + 0.055) / 1.055).powf(2.4).min(1.0)
    }
}

pub(super) fn linear_to_srgb(linear: f64) -> f64 {
    if linear <= 0.0031308 {
        linear * 12.92
    } else {
        1.055 * linear.powf(1.0 / 2.4) - 0.055
    }
}

/// Returns the JSON document of any GLB file, and its binary data.
pub fn split_chunks(bytes: &[u8]) -> Result<(Value, &[u8])> {
    let (words, _) = bytes.as_chunks();
    let word = |index: usize| {
        words
            .get(index)
            .map_or(0, |&word| u32::from_le_bytes(word) as usize)
    };
    let file_length = word(2);
    let json_start = FILE_HEADER_BYTES + CHUNK_HEADER_BYTES;
    let json_end = json_start + word(3);
    if !bytes.starts_with(b"glTF") || file_length > bytes.len() || json_end > bytes.len() {
        return Err(Error::new("is not a whole GLB file"));
    }

    let document = serde_json::from_slice(&bytes[json_start..json_end])?;
    let binary = bytes
        .get(json_end + CHUNK_HEADER_BYTES..)
        .unwrap_or_default();
    Ok((document, binary))
}

/// Returns the numbers of meshes, vertices, frames and so on in any GLB file.
pub fn describe(bytes: &[u8]) -> Result<Value> {
    let (document, _) = split_chunks(bytes)?;
    let accessor = |pointer: &str| {
        let index = document.pointer(pointer)?.as_u64()?;
        Some(&document["accessors"][index as usize])
    };
    let element_count = |pointer: &str| accessor(pointer)?["count"].as_u64();
    let list_length = |pointer: &str| {
        document
            .pointer(pointer)
            .and_then(Value::as_array)
            .map_or(0, Vec::len)
    };

    Ok(json!({
        "meshes": list_length("/meshes"),
        "vertices": element_count("/meshes/0/primitives/0/attributes/POSITION"),
        "triangles": element_count("/meshes/0/primitives/0/indices").map(|corners| corners / 3),
        "morph_targets": list_length("/meshes/0/primitives/0/targets"),
        "joints": list_length("/skins/0/joints"),
        "frames": element_count("/animations/0/samplers/0/input"),
        "seconds": accessor("/animations/0/samplers/0/input").map(|times| &times["max"][0]),
    }))
}
