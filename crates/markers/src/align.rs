//! Gives a rig of depth sensors the frame of a reference marker system that recorded the same take.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Serialize;

use embercap_core::scene::{Camera, Point, Rig};
use embercap_core::statistics::{evenly_spaced, median};
use embercap_core::{Error, InFile, Observer, Result};
use embercap_io::axes::UpAxis;
use embercap_pipeline::OrderedMap;

use crate::capture::{Recording, SensorDetections};
use crate::solve::alignment::{
    AlignmentFrame, BlobMatches, BlobObservation, reference_from_rig, refine_sensor_pose,
};
use crate::{MarkerSettings, Options};

/// The number of frames that the alignment uses at most.
const MAX_FRAMES: usize = 200;
/// A sensor with a smaller fraction of its blobs on reference markers is not aligned.
const MIN_MATCHED_FRACTION: f64 = 0.5;

/// The options of [`align_rig`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AlignOptions {
    /// The sensors' calibration, in any frame; by default the one in the capture folder.
    pub rig: Option<PathBuf>,
    /// The seconds for which the reference has run at the sensors' first frame.
    pub delay: f64,
    /// The sensors' frames a second; by default the rig's, or 30.
    pub rate: Option<f64>,
    /// The up axis of the reference; by default Z.
    pub up: Option<UpAxis>,
    /// The settings of marker capture, of which those of the sensors count.
    pub settings: MarkerSettings,
}

/// The result of [`align_rig`].
#[non_exhaustive]
pub struct RigAlignment {
    /// The sensors in the reference's frame.
    pub rig: Rig,
    /// How well each sensor agrees with the reference, by its name.
    pub sensors: OrderedMap<SensorAlignment>,
}

/// How well one sensor's blobs agree with the reference's markers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SensorAlignment {
    /// The fraction of its blobs that lie on a marker.
    pub matched: f64,
    /// The distances in the image from those blobs to their markers.
    pub reprojection_px: AlignmentReprojection,
    /// The median distance in space from those blobs to their markers.
    pub distance_mm: Option<f64>,
}

/// A sensor's median reprojection error after each step of the alignment, in pixels.
#[derive(Debug, Clone, Default, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct AlignmentReprojection {
    /// After the rig was moved as a whole.
    pub rig_as_one: Option<f64>,
    /// After the sensor was refined by itself.
    pub refined: Option<f64>,
}

/// Moves the depth sensors of a capture `folder` into the frame of a marker system that recorded
/// the same take. `reference` is that system's C3D, TRC or CSV file, which needs no labels.
pub fn align_rig(
    folder: impl AsRef<Path>,
    reference: impl AsRef<Path>,
    options: &AlignOptions,
    observer: &dyn Observer,
) -> Result<RigAlignment> {
    let reference_path = reference.as_ref();
    let mut reading = Options {
        settings: options.settings.clone(),
        ..Options::default()
    };
    reading.capture.up = options.up;
    let reference = Recording::read(reference_path, &reading.capture, None)?;

    reading.capture.rig = options.rig.clone();
    reading.capture.rate = options.rate;
    let detections = SensorDetections::detect(folder.as_ref(), None, &reading, observer)?;
    observer.warn_all(detections.warnings.iter().chain(&reference.warnings));

    let frames = simultaneous_frames(&detections, &reference, options.delay);
    let mut alignment = align_sensors(&detections.log.cameras, &frames).in_file(reference_path)?;
    alignment.rig.rate = Some(detections.rate);
    Ok(alignment)
}

/// Pairs some of the sensors' frames with the reference's, where that has three points or more.
fn simultaneous_frames(
    detections: &SensorDetections,
    reference: &Recording,
    delay: f64,
) -> Vec<AlignmentFrame> {
    let reference_at = |frame: usize| {
        let index = ((frame as f64 / detections.rate + delay) * reference.header.rate).round();
        reference
            .clouds
            .get(index as usize)
            .filter(|cloud| index >= 0.0 && cloud.len() >= 3)
    };
    let pairs: Vec<_> = detections
        .frames
        .iter()
        .enumerate()
        .filter_map(|(frame, blobs)| Some((blobs, reference_at(frame)?)))
        .collect();

    evenly_spaced(pairs.len(), MAX_FRAMES)
        .map(|index| pairs[index])
        .map(|(blobs, cloud)| AlignmentFrame {
            blobs: blobs.clone(),
            reference: cloud.clone(),
        })
        .collect()
}

/// Moves the rig as a whole, and then refines each sensor.
fn align_sensors(sensors: &[Camera], frames: &[AlignmentFrame]) -> Result<RigAlignment> {
    let Some(reference_from_rig) = reference_from_rig(sensors, frames) else {
        return Err(
            Error::new("has no points while the sensors have some").with_help("check `--delay`")
        );
    };

    let mut cameras = Vec::new();
    let mut metrics = OrderedMap::default();
    for (index, sensor) in sensors.iter().enumerate() {
        let mut moved = sensor.clone();
        moved.camera_from_world = sensor.camera_from_world * reference_from_rig.inverse();
        let (refined, BlobMatches { pairs: matches }) =
            refine_sensor_pose(moved.clone(), index, frames);

        let blob_count: usize = frames.iter().map(|frame| frame.blobs[index].len()).sum();
        let matched = matches.len() as f64 / blob_count.max(1) as f64;
        if matched < MIN_MATCHED_FRACTION {
            let cause = format!(
                "only {:.0}% of the blobs of {} lie on its markers",
                100.0 * matched,
                sensor.name
            );
            let help = "check `--delay`, the unit, and that both systems recorded the same take";
            return Err(Error::new(cause).with_help(help));
        }

        let reprojection_px = AlignmentReprojection {
            rig_as_one: median_reprojection_error(&moved, &matches),
            refined: median_reprojection_error(&refined, &matches),
        };
        let distances = matches
            .iter()
            .map(|(blob, marker)| 1000.0 * (blob.world_position(&refined) - marker).norm());
        let distance_mm = median(distances.collect());
        metrics.insert(
            sensor.name.clone(),
            SensorAlignment {
                matched,
                reprojection_px,
                distance_mm,
            },
        );
        cameras.push(refined);
    }
    Ok(RigAlignment {
        rig: Rig::new(cameras),
        sensors: metrics,
    })
}

fn median_reprojection_error(sensor: &Camera, matches: &[(BlobObservation, Point)]) -> Option<f64> {
    median(
        matches
            .iter()
            .filter_map(|(blob, marker)| Some((sensor.project(marker)? - blob.pixel).norm()))
            .collect(),
    )
}
