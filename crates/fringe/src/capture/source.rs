//! Where the scans of a take come from, and how each sensor fared.

use serde_json::{Value, json};

use embercap_core::Result;
use embercap_core::scene::{Camera, SurfaceScan};
use embercap_core::statistics::Mean;
use embercap_core::text::format_list;
use embercap_core::vision::ColourImage;

use crate::solve::{CaptureVolume, FringeSettings};

/// What the sensors give of one frame.
pub struct Exposure {
    /// By sensor; `None` where one recorded nothing.
    pub scans: Vec<Option<SurfaceScan>>,
    /// By colour camera.
    pub colours: Vec<Option<ColourImage>>,
}

pub trait Source: Send {
    fn sensors(&self) -> Vec<String>;
    /// All that are calibrated, and the colour cameras among them.
    fn devices(&self) -> (Vec<Camera>, Vec<Camera>);
    fn stage(&self, settings: &FringeSettings) -> CaptureVolume;
    /// If that is known ahead.
    fn frames(&self) -> Option<usize>;
    /// `None` after the last frame. What is off the `stage` may be left out.
    fn next(&mut self, stage: &CaptureVolume) -> Result<Option<Exposure>>;

    /// Adds to each sensor's `figures`, and gives warnings.
    fn describe(&self, _figures: &mut Value) -> Vec<String> {
        Vec::new()
    }

    /// The name of a sensor's station, and how many sensors that has.
    fn station_of(&self, _sensor: usize) -> Option<(String, usize)> {
        None
    }
}

/// One sensor through the take.
#[derive(Clone, Default)]
pub struct Attendance {
    pub points: Mean,
    pub dropped: Vec<usize>,
}

/// The sensors' figures, with a warning for each station or sensor that dropped out.
pub fn account(source: &dyn Source, sensors: &[Attendance], warnings: &mut Vec<String>) -> Value {
    let (names, mut figures) = (source.sensors(), json!({}));
    for (index, (name, Attendance { points, dropped })) in names.iter().zip(sensors).enumerate() {
        figures[name] = json!({ "points": points.value(), "dropped_frames": dropped });
        let is_shared = |(_, count): &(String, usize)| {
            sensors[index - index % count..][..*count].iter().all(|own| own.dropped == *dropped)
        };
        let who = match source.station_of(index).filter(is_shared) {
            Some((station, count)) => index.is_multiple_of(count).then(|| format!("the station of \"{station}\"")),
            None => Some(format!("\"{name}\"")),
        };
        let warning = |who| {
            format!(
                "{who} drops out for {} frame(s), which are tracked without it: {}",
                dropped.len(),
                format_list(dropped)
            )
        };
        warnings.extend(who.filter(|_| !dropped.is_empty()).map(warning));
    }
    warnings.extend(source.describe(&mut figures));
    figures
}
