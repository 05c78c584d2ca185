//! The settings file of marker capture.

use serde::{Deserialize, Serialize};

use embercap_core::Result;
use embercap_core::scene::cloud::SENSOR_MERGE_RADIUS;
use embercap_core::settings::{Settings, require};

/// The settings of marker capture, as `--config` holds them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MarkerSettings {
    /// Whether the frames are unrelated poses, so that nothing is linked, smoothed or filled
    /// through time.
    pub independent_frames: bool,
    /// How depth sensors' images become points.
    pub sensors: SensorSettings,
    /// Which stages run.
    pub stages: Stages,
}

/// The stages that follow the network's labels. Each can be left out, to measure what it adds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Stages {
    /// Whether the network's votes are pooled along each point's path.
    pub tracklets: bool,
    /// Whether the body may change a label, or only drop it.
    pub relabelling: bool,
    /// Whether the poses are smoothed through time.
    pub smoothing: bool,
}

impl Default for Stages {
    fn default() -> Self {
        Self {
            tracklets: true,
            relabelling: true,
            smoothing: true,
        }
    }
}

/// How infrared and depth frames become points. Lengths are in metres.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SensorSettings {
    /// The fraction of white above which an infrared pixel is part of a blob.
    pub threshold: f64,
    /// The length that one step of a depth image stands for.
    pub depth_unit: f64,
    /// The radius of a marker. A sensor sees its surface, and its centre lies this far behind.
    pub marker_radius: f64,
    /// The lowest and the highest corner of the box in which markers are looked for. By default it
    /// reaches 2 m from where the sensors look.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capture_box: Option<[[f64; 3]; 2]>,
    /// The distance within which several sensors' points become one.
    pub merge_within: f64,
}

impl Default for SensorSettings {
    fn default() -> Self {
        Self {
            threshold: 0.75,
            depth_unit: 0.001,
            marker_radius: 0.007,
            capture_box: None,
            merge_within: SENSOR_MERGE_RADIUS,
        }
    }
}

impl Settings for MarkerSettings {
    fn check(&self) -> Result<()> {
        let SensorSettings {
            threshold,
            depth_unit,
            marker_radius,
            capture_box,
            merge_within,
        } = self.sensors;
        require(
            threshold > 0.0 && threshold < 1.0,
            "sensors.threshold",
            "between 0 and 1",
        )?;
        require(
            (1e-6..=0.1).contains(&depth_unit),
            "sensors.depth_unit",
            "in metres, such as 0.001",
        )?;
        require(
            (0.0..=0.05).contains(&marker_radius),
            "sensors.marker_radius",
            "from 0 to 0.05 metres",
        )?;
        require(
            (0.0..=0.05).contains(&merge_within),
            "sensors.merge_within",
            "from 0 to 0.05 metres",
        )?;

        let is_box =
            capture_box.is_none_or(|[low, high]| (0..3).all(|axis| low[axis] < high[axis]));
        require(
            is_box,
            "sensors.capture_box",
            "its least corner, then its greatest",
        )
    }
}
