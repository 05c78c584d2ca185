//! The pipeline from a video to a take.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::scene::{Method, TakeManifest};
use embercap_core::settings::Settings;
use embercap_core::{Error, Observer, Result};
use embercap_io::axes::UpAxis;
use embercap_io::take::CAMERAS;
use embercap_nn::{Checkpoint, Model, Network};
use embercap_pipeline::take_writer::{finish_take, remove_earlier_take};
use embercap_pipeline::{CaptureMethod, CaptureOptions, FrameRate, OutputFolder, Take};

use crate::capture::{
    ActorSequence, CaptureCamera, InputPaths, KeypointVideo, build_template, track_video,
    write_take_files,
};
use crate::nets::Lift;
use crate::{MonocularSettings, Options};

/// Captures one person from `input` into the folder `out`.
///
/// The input is a capture folder, a video, or a folder of images. `out` must be empty unless the
/// options say to resume or to overwrite.
pub fn capture(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let mut takes = embercap_pipeline::capture::<MonocularMethod>(
        input.as_ref(),
        out.as_ref(),
        options,
        observer,
    )?;
    Ok(takes.remove(0))
}

/// Monocular capture, for code that is generic over methods.
#[derive(Debug, Clone, Copy)]
pub struct MonocularMethod;

impl CaptureMethod for MonocularMethod {
    const METHOD: Method = Method::Monocular;
    const SUMMARY: &str = "One video and its 2D keypoints, with loose clothes";

    type Settings = MonocularSettings;
    type Options = Options;

    fn options(capture: CaptureOptions, settings: MonocularSettings) -> Options {
        Options {
            capture,
            settings,
            ..Options::default()
        }
    }

    fn run(
        input: &Path,
        out: &OutputFolder,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Vec<Take>> {
        options.settings.check()?;
        let paths = InputPaths::find(input, options)?;
        let video = KeypointVideo::open(&paths, options.keypoint_layout)?;
        paths.ensure_not_overwritten(out)?;
        let camera = CaptureCamera::open(&paths, &video, options)?;
        let rate = options
            .capture
            .frame_rate(camera.rig_rate, || Ok(video.rate))?;
        let checkpoint = read_checkpoint(&options.capture)?;
        let network = Model::from_checkpoint(&checkpoint, options.capture.device)?;

        let mut sequence =
            ActorSequence::new(&video, &camera.camera, rate.hertz, network, options)?;
        if !sequence.has_actor() {
            return Err(Error::at(
                &paths.keypoints,
                "the keypoints have no one in them",
            ));
        }
        let template = build_template(&mut sequence, &paths, options.height_m, observer)?;

        out.mark_unfinished()?;
        let mut tracked = track_video(sequence, template, out.path(), observer)?;
        if !camera.has_world {
            tracked.level_world();
        }

        let mut manifest = start_manifest(&paths, &video, &camera, rate, &checkpoint, options)?;
        remove_earlier_take(out.path())?;
        let log = write_take_files(out.path(), tracked, options.settings.smooth, &mut manifest)?;
        log.write_csv(&out.path().join(CAMERAS))?;

        observer.warn_all(&manifest.warnings);
        Ok(vec![finish_take(
            out.path(),
            manifest,
            &log,
            &options.capture.exports,
            observer,
        )?])
    }
}

/// Reads the given checkpoint of `lift`, or else the shipped one.
fn read_checkpoint(options: &CaptureOptions) -> Result<Checkpoint> {
    match Checkpoint::read_by_network(&options.checkpoints, &[Lift::NAME])?.remove(Lift::NAME) {
        Some(checkpoint) => Ok(checkpoint),
        None => Checkpoint::shipped::<Lift>(),
    }
}

/// What a take's manifest holds as its `settings`.
#[derive(Serialize)]
struct RecordedSettings<'a> {
    keypoints: Option<KeypointLayout>,
    camera: &'a str,
    focal_px: f64,
    /// What sets the take's axes: the `rig`, or the `actor`.
    world: &'static str,
    up: UpAxis,
    #[serde(flatten)]
    solver: &'a MonocularSettings,
}

/// Returns a manifest with the capture's inputs and settings, and the warnings about them.
fn start_manifest(
    paths: &InputPaths,
    video: &KeypointVideo,
    camera: &CaptureCamera,
    rate: FrameRate,
    checkpoint: &Checkpoint,
    options: &Options,
) -> Result<TakeManifest> {
    let mut manifest = TakeManifest::new(Method::Monocular);
    manifest.rate = rate.hertz;
    manifest.inputs = paths.by_role();
    manifest.checkpoints = BTreeMap::from([(Lift::NAME.to_owned(), checkpoint.sha256())]);

    manifest.settings = serde_json::to_value(RecordedSettings {
        keypoints: video.layout,
        camera: &camera.camera.name,
        focal_px: camera.camera.matrix.m11,
        world: if camera.has_world { "rig" } else { "actor" },
        up: options.capture.up.unwrap_or_default(),
        solver: &options.settings,
    })?;
    options.capture.cameras.record(&mut manifest);

    manifest.warnings = video.warnings.clone();
    manifest.warnings.extend(rate.warning);
    manifest.warnings.extend(camera.warning.clone());
    Ok(manifest)
}
