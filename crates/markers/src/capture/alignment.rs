//! Gives a rig of depth sensors the frame of a reference marker system that recorded the same take.

use serde_json::{Value, json};

use embercap_core::scene::Camera;
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, Result};

use super::recording::Recording;
use super::sensors::Sightings;
use crate::solve::alignment::{AlignmentFrame, reference_from_rig, refine_sensor_pose};

const MOST_INSTANTS: usize = 200;
/// A sensor with a smaller share of its blobs on reference markers is not aligned.
const LEAST_MATCHED: f64 = 0.5;

/// The sensors in the reference's frame, and the figures of each. The reference has run for `delay`
/// seconds at their first frame.
pub fn align_sensors(
    sensors: &[Camera],
    frames: &[Sightings],
    rate: f64,
    reference: &Recording,
    delay: f64,
) -> Result<(Vec<Camera>, Value)> {
    let counterpart = |frame: usize| {
        let own = Some(((frame as f64 / rate + delay) * reference.header.rate).round()).filter(|own| *own >= 0.0)?;
        Some((frame, reference.clouds.get(own as usize).filter(|cloud| cloud.len() >= 3)?))
    };
    let shared: Vec<_> = (0..frames.len()).filter_map(counterpart).collect();
    let instant =
        |index: usize| AlignmentFrame { blobs: frames[shared[index].0].clone(), reference: shared[index].1.clone() };
    let instants: Vec<AlignmentFrame> = evenly_spaced(shared.len(), MOST_INSTANTS).map(instant).collect();
    let motion = reference_from_rig(sensors, &instants)
        .ok_or_else(|| Error::new("has no points while the sensors have some").with_help("check `--delay`"))?;
    let (mut aligned, mut figures) = (Vec::new(), json!({}));
    for (index, sensor) in sensors.iter().enumerate() {
        let start = Camera { camera_from_world: sensor.camera_from_world * motion.inverse(), ..sensor.clone() };
        let (camera, matches) = refine_sensor_pose(start.clone(), index, &instants);
        let share =
            matches.0.len() as f64 / instants.iter().map(|own| own.blobs[index].len()).sum::<usize>().max(1) as f64;
        if share < LEAST_MATCHED {
            return Err(Error::new(format!(
                "only {:.0}% of the blobs of {} lie on its markers",
                100.0 * share,
                sensor.name
            ))
            .with_help("check `--delay`, the unit, and that both systems recorded the same take"));
        }
        let pixels = |camera: &Camera| {
            median(
                matches
                    .0
                    .iter()
                    .filter_map(|(own, marker)| Some((camera.project(marker)? - own.pixel).norm()))
                    .collect(),
            )
        };
        figures[&sensor.name] = json!({
            "matched": share,
            "reprojection_px": { "rig_as_one": pixels(&start), "refined": pixels(&camera) },
            "distance_mm": median(matches.0.iter().map(|(own, marker)| 1000.0 * (own.world_position(&camera) - marker).norm()).collect()),
        });
        aligned.push(camera);
    }
    Ok((aligned, figures))
}
