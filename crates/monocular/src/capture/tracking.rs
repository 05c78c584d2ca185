//! The second stage: tracks the template through every frame of the video.

use std::path::{Path, PathBuf};

use embercap_core::scene::{Camera, Colour, Pixel};
use embercap_core::statistics::evenly_spaced;
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Observer, Result, Stage};
use embercap_pipeline::camera_log::{CameraLog, FrameStills, Still};

use super::ActorSequence;
use super::camera::at_origin;
use super::preprocessor::InputFrame;
use super::recorder::TrackRecorder;
use super::template::ColouredTemplate;
use super::threads::run_pipelined;
use super::video::FrameReader;
use crate::solve::{ActorTemplate, MonocularObservation, MonocularSolver, TrackedSurface};

/// The number of frames that the report has pictures of.
const REPORT_PICTURES: usize = 12;

/// A video that has been tracked.
pub struct TrackedVideo {
    pub recorder: TrackRecorder,
    pub template: ActorTemplate,
    /// The colours that the take shows the template in.
    pub colours: Vec<Colour>,
    /// The camera in the take's world, and the report's pictures.
    pub log: CameraLog,
    /// The number of the video's frames before the take's first.
    pub skipped_frames: usize,
    pub warnings: Vec<String>,
}

impl TrackedVideo {
    /// Lays the world under the actor's feet, for a camera whose pose gives no world.
    pub fn level_world(&mut self) {
        self.log.cameras[0].camera_from_world = self
            .recorder
            .level_world_from_camera(&self.template)
            .inverse();
    }
}

/// A frame with the file that it came from.
struct DecodedFrame {
    frame: InputFrame,
    source: PathBuf,
}

/// The solver's input for a frame, with the full-size image for the report.
struct PreparedFrame {
    image: ColourImage,
    observation: MonocularObservation,
}

/// Tracks every frame. The surfaces are kept in a temporary file in the take's `folder`.
pub fn track_video(
    mut sequence: ActorSequence,
    template: ColouredTemplate,
    folder: &Path,
    observer: &dyn Observer,
) -> Result<TrackedVideo> {
    let ColouredTemplate { actor, colours } = template;
    let stage = Stage::start(observer, "tracking", Some(sequence.frame_count()));
    let pictured_frames: Vec<usize> =
        evenly_spaced(sequence.frame_count(), REPORT_PICTURES).collect();

    let mut reader = sequence.video.reader()?;
    let mut recorder = TrackRecorder::create(folder, &actor.template, &sequence.preprocessor)?;
    let mut solver = MonocularSolver::new(
        actor.template,
        sequence.preprocessor.camera.clone(),
        sequence.rate,
        sequence.settings,
    );
    let mut log = CameraLog::new(vec![sequence.camera.clone()]);

    // In all three stages, `None` is a frame that the video dropped.
    let decoded_frames =
        sequence
            .detections
            .iter()
            .map_while(|detection| match reader.advance(true) {
                Err(error) => Some(Err(error)),
                Ok(_) if reader.has_ended() => None,
                Ok(None) => Some(Ok(None)),
                Ok(Some(mut frame)) => {
                    frame.people.extend(detection.clone());
                    Some(Ok(Some(DecodedFrame {
                        frame,
                        source: reader.source().to_owned(),
                    })))
                }
            });
    let prepare = |decoded: Option<DecodedFrame>| {
        let Some(DecodedFrame { frame, source }) = decoded else {
            return Ok(None);
        };
        let observation = sequence.preprocessor.observe(&frame).in_file(&source)?;
        Ok(Some(PreparedFrame {
            image: frame.image,
            observation,
        }))
    };
    run_pipelined(decoded_frames, prepare, |prepared| {
        let Some(PreparedFrame { image, observation }) = prepared else {
            recorder.push(None, None)?;
            return stage.advance();
        };

        let tracked = solver.track(&observation);
        let frame = recorder.frames.len();
        if pictured_frames.contains(&frame) {
            log.stills.push(FrameStills {
                frame,
                by_camera: vec![Some(report_picture(
                    &image,
                    tracked.as_ref(),
                    sequence.camera,
                )?)],
            });
        }
        recorder.push(tracked, observation.person)?;
        stage.advance()
    })?;

    let mut warnings = actor.warnings;
    warnings.extend(length_warning(
        &sequence,
        recorder.frames.len(),
        &mut reader,
    ));
    if !recorder.has_actor() {
        return Err(Error::at(
            &sequence.video.path,
            "nobody is found in the frames that it shares with the keypoints",
        ));
    }

    let skipped_frames = sequence.video.skipped_frames;
    Ok(TrackedVideo {
        recorder,
        template: solver.template,
        colours,
        log,
        skipped_frames,
        warnings,
    })
}

/// Cuts an image to the tracked surface.
fn report_picture(
    image: &ColourImage,
    tracked: Option<&TrackedSurface>,
    camera: &Camera,
) -> Result<Still> {
    let camera = at_origin(camera);
    let vertices = tracked.map_or(&[][..], |tracked| &tracked.vertices);
    let pixels: Vec<Pixel> = vertices
        .iter()
        .filter_map(|vertex| camera.project(vertex))
        .collect();
    Still::in_colour(image, &pixels)
}

/// Warns if the video is shorter or longer than the keypoints. The `reader` is at the last tracked
/// frame.
fn length_warning(
    sequence: &ActorSequence,
    tracked_count: usize,
    reader: &mut FrameReader,
) -> Option<String> {
    let video = sequence.video.path.display();
    let expected_count = sequence.frame_count();
    if tracked_count < expected_count {
        return Some(format!(
            "{video} ends after {tracked_count} of the keypoints' {expected_count} frames, so the take is cut there"
        ));
    }

    let mut has_further_frames = || reader.advance(false).is_ok() && !reader.has_ended();
    let is_longer =
        sequence.video.skipped_frames > 0 || (!sequence.is_truncated() && has_further_frames());
    is_longer
        .then(|| format!("{video} is longer than the {tracked_count} frames that have keypoints, and is cut to them"))
}
