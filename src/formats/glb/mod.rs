//! Binary glTF, in metres with Y up. [`scan`](super::scan) reads its meshes.

mod animation;
mod write;

use serde_json::{Value, json};

pub use write::write;

use crate::base::{Error, Result};

/// glTF's colours are linear, but for those of textures.
fn linear_of(srgb: f64) -> f64 {
    if srgb <= 0.04045 { srgb / 12.92 } else { ((srgb + 0.055) / 1.055).powf(2.4).min(1.0) }
}

pub(super) fn srgb_of(linear: f64) -> f64 {
    if linear <= 0.0031308 { linear * 12.92 } else { 1.055 * linear.powf(1.0 / 2.4) - 0.055 }
}

/// The document of any GLB file, and its binary data.
pub fn chunks(bytes: &[u8]) -> Result<(Value, &[u8])> {
    let word = |index: usize| bytes.as_chunks().0.get(index).map_or(0, |&word| u32::from_le_bytes(word) as usize);
    let text = bytes.get(20..20 + word(3)).filter(|_| bytes.starts_with(b"glTF") && word(2) <= bytes.len());
    let document = serde_json::from_slice(text.ok_or_else(|| Error::new("is not a whole GLB file"))?)?;
    Ok((document, bytes.get(28 + word(3)..).unwrap_or_default()))
}

/// The sizes of what any GLB file holds.
pub fn describe(bytes: &[u8]) -> Result<Value> {
    let document = chunks(bytes)?.0;
    let accessor = |pointer: &str| Some(&document["accessors"][document.pointer(pointer)?.as_u64()? as usize]);
    let count = |pointer: &str| accessor(pointer)?["count"].as_u64();
    let length = |pointer: &str| document.pointer(pointer).and_then(Value::as_array).map_or(0, Vec::len);
    Ok(json!({
        "meshes": length("/meshes"),
        "vertices": count("/meshes/0/primitives/0/attributes/POSITION"),
        "triangles": count("/meshes/0/primitives/0/indices").map(|corners| corners / 3),
        "morph_targets": length("/meshes/0/primitives/0/targets"),
        "joints": length("/skins/0/joints"),
        "frames": count("/animations/0/samplers/0/input"),
        "seconds": accessor("/animations/0/samplers/0/input").map(|times| &times["max"][0]),
    }))
}
