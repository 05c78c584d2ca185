//! The manifest of a take, `take.json`.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The frames a second that a take may have.
pub const FRAME_RATES: RangeInclusive<f64> = 0.001..=1e6;

/// Frames a second, where nothing states them.
pub const ASSUMED_RATE: f64 = 30.0;

/// A way to capture motion.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Calibrated views of a coded checkerboard suit.
    Suit,
    /// Unlabelled markers, or infrared and depth frames of them.
    Markers,
    /// Calibrated views, and the 2D keypoints that a pose detector finds in them.
    Multiview,
    /// One video and its 2D keypoints.
    Monocular,
    /// Phase-shifted structured light, or the scans of depth cameras.
    Fringe,
}

/// Writes the name that the command line and `take.json` use.
impl Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// The description of a capture that `take.json` holds. The points lie beside it, in files that
/// are written frame by frame.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TakeManifest {
    /// The capture method that made the take.
    pub method: Method,
    /// The file or folder behind each input, by its role.
    pub inputs: BTreeMap<String, String>,
    /// The method's settings, as they were used.
    pub settings: Value,
    /// The SHA-256 of each network's checkpoint.
    pub checkpoints: BTreeMap<String, String>,
    /// Frames a second.
    pub rate: f64,
    /// The number of frames.
    pub frames: usize,
    /// The method's `Quality`, kept as JSON so that a take of any method or release reads whole.
    pub quality: Value,
    /// The doubts about the input or the result, as sentences for the user.
    pub warnings: Vec<String>,
}

impl TakeManifest {
    /// Creates the manifest of a take that has nothing in it yet.
    #[doc(hidden)]
    pub fn new(method: Method) -> Self {
        Self {
            method,
            inputs: BTreeMap::new(),
            settings: Value::Null,
            checkpoints: BTreeMap::new(),
            rate: 0.0,
            frames: 0,
            quality: Value::Null,
            warnings: Vec::new(),
        }
    }

    /// Returns the frames with nobody in them, in ascending order.
    #[doc(hidden)]
    pub fn empty_frames(&self) -> Vec<usize> {
        let listed = self.quality["empty_frames"]
            .as_array()
            .into_iter()
            .flatten();
        listed
            .filter_map(Value::as_u64)
            .map(|frame| frame as usize)
            .collect()
    }
}
