//! The source of a take's scans.

use embercap_core::Result;
use embercap_core::scene::{Camera, SurfaceScan};
use embercap_core::vision::ColourImage;

use crate::solve::{CaptureVolume, ScanSettings};

/// What the sensors give of one frame.
pub struct SensorFrame {
    /// For each sensor; `None` where it recorded nothing.
    pub scans: Vec<Option<SurfaceScan>>,
    /// For each colour camera.
    pub colour_images: Vec<Option<ColourImage>>,
}

/// Sensors that scan the actor frame by frame: the cameras of stations, or depth cameras.
pub trait ScanSource: Send {
    fn sensor_names(&self) -> Vec<String>;

    /// Returns all cameras and projectors that are calibrated.
    fn devices(&self) -> Vec<Camera>;

    fn capture_volume(&self, settings: &ScanSettings) -> CaptureVolume;

    /// Returns the number of frames, if that is known ahead.
    fn frame_count(&self) -> Option<usize>;

    /// Reads the next frame, or returns `None` after the last. What lies outside the `volume` may
    /// be left out.
    fn read_frame(&mut self, volume: &CaptureVolume) -> Result<Option<SensorFrame>>;

    fn colour_cameras(&self) -> Vec<Camera> {
        Vec::new()
    }

    /// Returns the station of a sensor, if it belongs to one.
    fn station_of(&self, _sensor: usize) -> Option<StationMembership<'_>> {
        None
    }

    /// Returns the doubts about the frames that were read.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A sensor's part in a station.
pub struct StationMembership<'a> {
    /// The name of the projector, by which the station is known.
    pub projector: &'a str,
    /// The index of the station's other sensor.
    pub partner: usize,
    /// The projector's mean gamma, as the sensor sees it.
    pub gamma: Option<f64>,
}
