//! From footage to a take's points, one frame at a time.

use std::collections::BTreeMap;
use std::path::Path;

use embercap_core::names::sanitise_file_name;
use embercap_core::scene::{Camera, LabelledCorner, Method, TakeManifest, TrackHeader};
use embercap_core::{Error, Observer, Result, Stage};
use embercap_io::c3d::C3dWriter;
use embercap_io::journal::{Journal, decode_corners};
use embercap_io::take::{POINTS, write_take};
use embercap_pipeline::camera_log::CameraLog;
use embercap_pipeline::sharding::MergedFrames;
use embercap_solve::synchronisation::FrameObservations;

use super::footage::{CameraView, FrameRequest, SuitFootage, sync_observations};
use super::statistics::CaptureStatistics;
use super::triangulation::triangulate_frame;

/// How a reconstruction ended, if all its files could be written.
pub enum Reconstruction {
    /// Not even the first frame could be read, for this reason.
    Empty(Error),
    Written(Box<WrittenPoints>),
}

/// What goes with the points that a reconstruction has written.
pub struct WrittenPoints {
    pub manifest: TakeManifest,
    pub log: CameraLog,
    /// PNG files of what each camera saw first, by file name.
    pub overlays: BTreeMap<String, Vec<u8>>,
    /// Why the frame after the last could not be read, if that ended the take.
    pub read_error: Option<Error>,
}

/// Why no more frames are read.
enum StopReason {
    Complete,
    Cancelled(Error),
    Unreadable(Error),
}

/// Triangulates frame after frame, and writes the points.
struct Reconstructor<'a> {
    source: SuitFootage<'a>,
    cameras: Vec<Camera>,
    journal: Journal,
    writer: C3dWriter,
    statistics: CaptureStatistics,
    log: CameraLog,
    overlays: BTreeMap<String, Vec<u8>>,
    /// The first frames, for checking that the cameras are in step.
    sync_frames: Vec<Vec<FrameObservations>>,
}

/// Writes the points and a manifest into `folder`. `inputs` are the manifest's, beside the rig and
/// the recordings.
///
/// Frames that are `merged` from shards, or are in the folder's journal, are not measured again. If
/// the work is cancelled or a frame is unreadable, the take holds the frames before.
pub fn reconstruct_points(
    source: SuitFootage,
    merged: MergedFrames,
    folder: &Path,
    inputs: &BTreeMap<String, String>,
    observer: &dyn Observer,
) -> Result<Reconstruction> {
    let mut reconstructor = Reconstructor::new(source, folder)?;
    let stop_reason = reconstructor.run(merged, observer)?;

    if reconstructor.statistics.frames == 0 {
        reconstructor.journal.remove_if_empty()?;
        return Ok(Reconstruction::Empty(match stop_reason {
            StopReason::Complete => Error::new("has no frames"),
            StopReason::Cancelled(error) | StopReason::Unreadable(error) => error,
        }));
    }

    let manifest = reconstructor.manifest(inputs, &stop_reason)?;
    let Reconstructor {
        writer,
        log,
        overlays,
        ..
    } = reconstructor;
    writer.finish()?;
    write_take(folder, &manifest)?;

    let read_error = match stop_reason {
        StopReason::Unreadable(error) => Some(error.with_note(format!(
            "{} keeps the {} frame(s) before it",
            folder.display(),
            manifest.frames
        ))),
        StopReason::Complete | StopReason::Cancelled(_) => None,
    };
    Ok(Reconstruction::Written(Box::new(WrittenPoints {
        manifest,
        log,
        overlays,
        read_error,
    })))
}

impl<'a> Reconstructor<'a> {
    fn new(source: SuitFootage<'a>, folder: &Path) -> Result<Self> {
        let cameras = source.footage.cameras();
        let header = TrackHeader::new(source.layout.corner_names(), source.rate, 0);
        Ok(Self {
            journal: Journal::open(folder, source.digest())?,
            writer: C3dWriter::create(&folder.join(POINTS), header)?,
            statistics: CaptureStatistics::new(cameras.len()),
            log: CameraLog::new(cameras.clone()),
            overlays: BTreeMap::new(),
            sync_frames: Vec::new(),
            cameras,
            source,
        })
    }

    fn run(&mut self, mut merged: MergedFrames, observer: &dyn Observer) -> Result<StopReason> {
        let frame_limit = self.source.options.capture.frame_limit();
        let expected_frames = self
            .source
            .footage
            .frame_count()
            .map(|count| count.min(frame_limit));
        let stage = Stage::start(observer, "capturing", expected_frames);

        while self.statistics.frames < frame_limit {
            let known_corners = match merged.next().transpose()? {
                Some(record) => decode_corners(&record, self.cameras.len()),
                None => self.journal.replay_frame(self.cameras.len()),
            };
            let stills = self.log.wants_stills();
            let request = FrameRequest {
                read: known_corners.is_none() || stills,
                stills,
                overlays: self.statistics.frames == 0,
            };

            match self.source.next_frame(request) {
                Ok(Some(views)) => self.add_frame(views, known_corners)?,
                Ok(None) => break,
                Err(error) => return Ok(StopReason::Unreadable(error)),
            }
            if let Err(error) = stage.advance() {
                return Ok(StopReason::Cancelled(error));
            }
        }
        Ok(StopReason::Complete)
    }

    /// Triangulates a frame from the corners that are known already, or else from those of the
    /// `views`.
    fn add_frame(
        &mut self,
        views: Vec<CameraView>,
        known_corners: Option<Vec<Vec<LabelledCorner>>>,
    ) -> Result<()> {
        let mut corners = Vec::new();
        let mut stills = Vec::new();
        for (camera, view) in self.cameras.iter().zip(views) {
            corners.push(view.corners);
            stills.push(view.still);
            if let Some(png) = view.overlay {
                self.overlays
                    .insert(sanitise_file_name(&camera.name) + ".png", png);
            }
        }
        match known_corners {
            Some(known_corners) => corners = known_corners,
            None => self.journal.push(&corners)?,
        }

        let frame = triangulate_frame(
            &self.cameras,
            &corners,
            self.source.layout,
            &self.source.reader.settings,
        );
        self.writer.push(&frame.positions())?;
        self.log.push(self.statistics.add(&corners, &frame), stills);
        if self.sync_frames.len() < self.source.sync_frame_count() {
            self.sync_frames.push(sync_observations(&corners));
        }
        Ok(())
    }

    fn manifest(
        &self,
        inputs: &BTreeMap<String, String>,
        stop_reason: &StopReason,
    ) -> Result<TakeManifest> {
        let SuitFootage {
            reader,
            layout,
            footage,
            rig_file,
            rate,
            ..
        } = &self.source;

        let mut inputs = inputs.clone();
        inputs.insert("rig".to_owned(), rig_file.path.display().to_string());
        for feed in &footage.feeds {
            inputs.insert(
                format!("camera {}", feed.camera.name),
                feed.recording.path.display().to_string(),
            );
        }

        let quality = self
            .statistics
            .quality(&footage.feeds, layout.corner_count());
        let mut manifest = TakeManifest::new(Method::Suit);
        manifest.inputs = inputs;
        manifest.settings = serde_json::to_value(&reader.settings)?;
        manifest.checkpoints = reader.checkpoint_hashes.clone();
        manifest.rate = *rate;
        manifest.frames = self.statistics.frames;
        manifest.quality = serde_json::to_value(quality)?;
        manifest.warnings = self.warnings(stop_reason);

        let offsets = self.source.estimate_offsets(&self.sync_frames);
        manifest.warnings.extend(offsets.warnings(&self.cameras));
        offsets.record(&self.cameras, &mut manifest);
        Ok(manifest)
    }

    fn warnings(&self, stop_reason: &StopReason) -> Vec<String> {
        let SuitFootage {
            reader,
            layout,
            footage,
            ..
        } = &self.source;

        let mut warnings = footage.warnings.clone();
        if let StopReason::Cancelled(reason) | StopReason::Unreadable(reason) = stop_reason {
            warnings.push(format!(
                "the take ends after {} frame(s): {reason}",
                self.statistics.frames
            ));
        }

        let alphabet = reader.alphabet();
        let unreadable = layout
            .squares()
            .iter()
            .filter(|square| alphabet.indices(square.code).is_none())
            .count();
        if unreadable > 0 {
            warnings.push(format!(
                "{unreadable} codes of the layout have symbols outside the checkpoint's alphabet, {alphabet}"
            ));
        }

        warnings.extend(self.statistics.warnings(&footage.feeds));
        warnings
    }
}
