use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The frames a second that a take may have.
pub const FRAME_RATES: std::ops::RangeInclusive<f64> = 0.001..=1e6;

/// Frames a second, where nothing states them.
pub const ASSUMED_RATE: f64 = 30.0;

/// The account of a capture that `take.json` holds. The points lie beside it, in files that
/// are written frame by frame.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Take {
    pub method: String,
    /// The file or folder behind each input, by its role.
    pub inputs: BTreeMap<String, String>,
    pub settings: Value,
    /// The SHA-256 of each network's checkpoint.
    pub checkpoints: BTreeMap<String, String>,
    /// Frames a second.
    pub rate: f64,
    pub frames: usize,
    pub quality: Value,
    pub warnings: Vec<String>,
}

impl Take {
    /// Those with nobody in them, in ascending order.
    pub fn empty_frames(&self) -> Vec<usize> {
        let listed = self.quality["empty_frames"].as_array().into_iter().flatten();
        listed.filter_map(|frame| Some(frame.as_u64()? as usize)).collect()
    }
}
