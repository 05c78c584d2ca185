//! The blobs of a whole take.

use std::path::{Path, PathBuf};

use embercap_core::body::nearest_index;
use embercap_core::scene::cloud::merge_close_points;
use embercap_core::scene::{Camera, Point, TrackHeader};
use embercap_core::statistics::Mean;
use embercap_core::{Error, InFile, Observer, Result, Stage};
use embercap_pipeline::camera_log::{CameraContribution, CameraLog};
use embercap_pipeline::offsets::FrameOffsets;
use embercap_pipeline::sharding::{MergedFrames, ShardPlan, unsharded};
use embercap_pipeline::{RigFile, SyncOptions};

use super::offsets::estimate_offsets;
use super::{DepthSensors, FrameBlobs, shard_record};
use crate::Options;
use crate::capture::Recording;
use crate::solve::MarkerPositions;
use crate::solve::alignment::BlobObservation;

/// Metres from a marker within which a blob is a view of it.
const SAME_MARKER_RADIUS: f64 = 0.05;

/// What depth sensors saw in each frame.
pub struct SensorDetections {
    pub frames: Vec<FrameBlobs>,
    /// Frames a second.
    pub rate: f64,
    pub rig_path: PathBuf,
    /// The sensors, and what each gave to each frame.
    pub log: CameraLog,
    /// By how many frames the sensors are still out of step.
    pub offsets: FrameOffsets,
    pub warnings: Vec<String>,
    /// Metres within which several sensors' blobs become one point.
    merge_radius: f64,
}

impl SensorDetections {
    /// Finds the blobs of a capture folder, or takes them from the shards of the take in `shards`.
    /// If the sensors are to be synchronised and are out of step, they are read a second time.
    pub fn detect(
        folder: &Path,
        shards: Option<&Path>,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut rig = options.capture.open_rig(folder)?;
        let detections = Self::detect_with_rig(folder, &rig, shards, options, observer)?;
        if !options.capture.cameras.sync.estimate || detections.offsets.are_zero() {
            return Ok(detections);
        }

        detections
            .offsets
            .apply(&detections.log.cameras, &mut rig.rig.cameras);
        Self::detect_with_rig(folder, &rig, shards, options, observer)
    }

    fn detect_with_rig(
        folder: &Path,
        rig: &RigFile,
        shards: Option<&Path>,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut sensors = DepthSensors::open(folder, rig, options)?;
        let rate = options
            .capture
            .frame_rate(rig.rig.rate, || sensors.rate())?;
        let mut warnings = sensors.warnings();
        warnings.extend(rate.warning);

        let frame_limit = options.capture.frame_limit();
        let merged = match shards {
            Some(out) => ShardPlan::new(&sensors, out, frame_limit, None)?.merge()?,
            None => unsharded(),
        };
        let mut log = CameraLog::new(sensors.cameras());
        let frames =
            read_frames(&mut sensors, merged, frame_limit, &mut log, observer).in_file(folder)?;
        warnings.extend(check_for_blind_sensors(&log.cameras, &frames).in_file(folder)?);

        let sync = &options.capture.cameras.sync;
        let max_offset = if options.independent_frames {
            0
        } else {
            sync.max_offset_frames(SyncOptions::DEFAULT_MAX_OFFSET_SECONDS, rate.hertz)
        };
        let offsets = estimate_offsets(&log.cameras, &frames, max_offset);
        warnings.extend(offsets.warnings(&log.cameras));
        if sync.estimate {
            warnings.extend(offsets.unknown_offset_warning(&log.cameras));
        }

        let merge_radius = options.settings.sensors.merge_within;
        Ok(Self {
            frames,
            rate: rate.hertz,
            rig_path: rig.path.clone(),
            log,
            offsets,
            warnings,
            merge_radius,
        })
    }

    /// Returns each frame's cloud: the points of all sensors, with close ones merged.
    pub fn to_recording(&self) -> Recording {
        Recording {
            header: TrackHeader::new(Vec::new(), self.rate, self.frames.len()),
            clouds: self
                .frames
                .iter()
                .map(|frame| self.merged_cloud(frame))
                .collect(),
            columns: Vec::new(),
            warnings: self.warnings.clone(),
        }
    }

    fn merged_cloud(&self, frame: &FrameBlobs) -> Vec<Point> {
        let mut points = Vec::new();
        for (blobs, camera) in frame.iter().zip(&self.log.cameras) {
            points.extend(blobs.iter().map(|blob| blob.world_position(camera)));
        }
        merge_close_points(&points, self.merge_radius)
            .into_iter()
            .map(|cluster| cluster.mean)
            .collect()
    }

    /// Notes in the log how far each sensor's blobs lie from the markers that they became.
    pub fn log_reprojection_errors(&mut self, measured: &[MarkerPositions]) {
        for ((contributions, frame), markers) in
            self.log.frames.iter_mut().zip(&self.frames).zip(measured)
        {
            let markers: Vec<Point> = markers.iter().flatten().copied().collect();
            for ((contribution, blobs), camera) in
                contributions.iter_mut().zip(frame).zip(&self.log.cameras)
            {
                contribution.errors = Mean::default();
                for error in blobs
                    .iter()
                    .filter_map(|blob| reprojection_error(blob, camera, &markers))
                {
                    contribution.errors.add(error);
                }
            }
        }
    }
}

/// Reads at most `frame_limit` frames, and logs them. Those that are `merged` from shards are not
/// measured again.
fn read_frames(
    sensors: &mut DepthSensors,
    mut merged: MergedFrames,
    frame_limit: usize,
    log: &mut CameraLog,
    observer: &dyn Observer,
) -> Result<Vec<FrameBlobs>> {
    let stage = Stage::start(
        observer,
        "finding markers",
        sensors.frame_count().map(|count| count.min(frame_limit)),
    );
    let mut frames = Vec::new();
    while frames.len() < frame_limit {
        let record = merged.next().transpose()?;
        let wants_stills = log.wants_stills();
        let Some(frame) = sensors.next_frame(record.is_none() || wants_stills, wants_stills)?
        else {
            break;
        };
        let blobs = match record {
            Some(record) => shard_record::decode(&record, log.cameras.len()),
            None => frame.blobs,
        };

        let contributions = blobs.iter().map(|seen| CameraContribution {
            labelled: seen.len(),
            ..CameraContribution::default()
        });
        log.push(contributions.collect(), frame.stills);
        frames.push(blobs);
        stage.advance()?;
    }
    Ok(frames)
}

/// Returns a warning if some sensors never see a marker. Fails if none does.
fn check_for_blind_sensors(sensors: &[Camera], frames: &[FrameBlobs]) -> Result<Option<String>> {
    let is_blind = |&sensor: &usize| frames.iter().all(|frame| frame[sensor].is_empty());
    let blind: Vec<&str> = (0..sensors.len())
        .filter(is_blind)
        .map(|sensor| sensors[sensor].name.as_str())
        .collect();
    if blind.len() == sensors.len() {
        return Err(
            Error::new("no sensor sees a bright blob with a depth in the capture box").with_help(
                "check `threshold`, `depth_unit` and `capture_box` under [sensors] in `--config`",
            ),
        );
    }
    Ok((!blind.is_empty()).then(|| format!("no marker is ever seen by {}", blind.join(", "))))
}

/// Returns the pixels from a blob to the projection of the marker that it is a view of, if there is
/// one.
fn reprojection_error(blob: &BlobObservation, camera: &Camera, markers: &[Point]) -> Option<f64> {
    let position = blob.world_position(camera);
    let nearest = markers.get(nearest_index(markers, &position));
    let marker = nearest.filter(|marker| (*marker - position).norm() < SAME_MARKER_RADIUS)?;
    Some((camera.project(marker)? - blob.pixel).norm())
}
