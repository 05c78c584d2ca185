//! Per-sensor statistics of a take.

use embercap_core::scene::SurfaceScan;
use embercap_core::statistics::Mean;
use embercap_core::text::format_list;
use embercap_pipeline::OrderedMap;

use super::source::ScanSource;
use crate::SensorQuality;

/// A scan with fewer points shows nothing.
const MIN_SCAN_POINTS: usize = 30;

/// What one sensor has given so far.
#[derive(Clone, Default)]
pub struct SensorStats {
    point_count: Mean,
    dropped_frames: Vec<usize>,
}

impl SensorStats {
    /// Counts a `frame`. It is dropped if it was not recorded, or if only the other sensors see the
    /// person in it.
    pub fn add(&mut self, frame: usize, scan: &SurfaceScan, is_recorded: bool, shows_person: bool) {
        let point_count = scan.normals.len();
        self.point_count.add(point_count as f64);
        if !is_recorded || (shows_person && point_count < MIN_SCAN_POINTS) {
            self.dropped_frames.push(frame);
        }
    }
}

/// Returns the metrics of each sensor by its name.
pub fn sensor_quality(source: &dyn ScanSource, stats: &[SensorStats]) -> OrderedMap<SensorQuality> {
    let quality_of = |sensor: usize| SensorQuality {
        points: stats[sensor].point_count.value(),
        dropped_frames: stats[sensor].dropped_frames.clone(),
        gamma: source.station_of(sensor).map(|station| station.gamma),
    };
    source
        .sensor_names()
        .into_iter()
        .enumerate()
        .map(|(sensor, name)| (name, quality_of(sensor)))
        .collect()
}

/// Returns a warning for each station or sensor that dropped out.
pub fn dropout_warnings(source: &dyn ScanSource, stats: &[SensorStats]) -> Vec<String> {
    let mut warnings = Vec::new();
    for (sensor, name) in source.sensor_names().iter().enumerate() {
        let dropped = &stats[sensor].dropped_frames;
        if dropped.is_empty() {
            continue;
        }

        // Two cameras that drop out together get one warning.
        let subject = match source.station_of(sensor) {
            Some(station) if stats[station.partner].dropped_frames == *dropped => {
                if station.partner < sensor {
                    continue;
                }
                format!("the station of \"{}\"", station.projector)
            }
            _ => format!("\"{name}\""),
        };
        let count = dropped.len();
        let frames = format_list(dropped);
        warnings.push(format!(
            "{subject} drops out for {count} frame(s), which are tracked without it: {frames}"
        ));
    }
    warnings
}
