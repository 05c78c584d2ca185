//! Marker capture, from a file of points or a folder of depth sensors to a take.

use std::path::Path;

use embercap_core::body::{ActorModel, MarkerSet};
use embercap_core::scene::Method;
use embercap_core::{Error, InFile, Observer, Result};
use embercap_io::actor::read_actor;
use embercap_pipeline::input::actor_file;
use embercap_pipeline::sharding::{ShardOutcome, ShardPlan, ShardRequest};
use embercap_pipeline::take_writer::ensure_input_not_overwritten;
use embercap_pipeline::{CaptureMethod, CaptureOptions, OutputFolder, Take};

use crate::capture::{
    BodyFit, DepthSensors, MarkerInput, MarkerNetworks, Recording, SensorDetections, SolvedCapture,
    open_given_set,
};
use crate::{Labelling, MarkerSettings, Options};

/// The marker method, for code that is generic over methods.
#[derive(Debug, Clone, Copy)]
pub struct MarkersMethod;

/// Captures `input` into the take folder `out`.
///
/// The input is a C3D, TRC or CSV file of points, a take, or a folder with `infrared/` and
/// `depth/`. Nothing is written unless the points are solved.
pub fn capture(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let mut takes = embercap_pipeline::capture::<MarkersMethod>(
        input.as_ref(),
        out.as_ref(),
        options,
        observer,
    )?;
    takes
        .pop()
        .ok_or_else(|| Error::at(out.as_ref(), "holds no take"))
}

/// Finds the markers in one shard of depth sensors' frames, or lists the shards that are left.
///
/// Several processes may do so at once. [`capture`] with [`CaptureOptions::merge_shards`] then
/// makes the take.
pub fn capture_shards(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    request: ShardRequest,
    options: &Options,
    observer: &dyn Observer,
) -> Result<ShardOutcome> {
    embercap_pipeline::capture_shards::<MarkersMethod>(
        input.as_ref(),
        out.as_ref(),
        request,
        options,
        observer,
    )
}

impl CaptureMethod for MarkersMethod {
    const METHOD: Method = Method::Markers;
    const SUMMARY: &str = "Unlabelled markers, or infrared and depth frames of them";

    type Settings = MarkerSettings;
    type Options = Options;

    fn options(capture: CaptureOptions, settings: MarkerSettings) -> Options {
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
        options.validate()?;
        let input = MarkerInput::find(input, options, options.capture.merge_shards)?;
        let networks = MarkerNetworks::read(options)?;
        ensure_input_not_overwritten(input.path(), out.path(), &[])?;

        let actor_path = options.actor.as_deref().map(actor_file);
        let set_folders = actor_path
            .as_deref()
            .and_then(Path::parent)
            .into_iter()
            .chain([input.folder()]);
        let given_set = open_given_set(options.marker_set.as_deref(), set_folders)?;

        let (recording, detections) = read_points(&input, out, options, observer)?;
        let explain = |error| add_keep_labels_hint(error, &recording, options);

        let set = match given_set {
            Some(set) => set,
            None => networks
                .guess_set(&recording, observer)
                .map_err(explain)
                .in_file(input.path())?,
        };
        let actor = actor_path
            .as_deref()
            .map(|path| read_actor_wearing(path, &set))
            .transpose()?;
        let given_cameras = options.capture.given_cameras()?;

        let fit = BodyFit {
            set: &set,
            actor: actor.as_ref(),
            rate: (!options.has_independent_frames()).then_some(recording.header.rate),
            stages: options.settings.stages,
            observer,
        };
        let solution = networks
            .solve(&recording, &fit)
            .map_err(explain)
            .in_file(input.path())?;

        let checkpoints = networks.used_checkpoints();
        let solved = SolvedCapture {
            input,
            recording,
            detections,
            given_cameras,
            set,
            actor,
            checkpoints,
            solution,
        };
        Ok(vec![solved.write(out, options, observer)?])
    }

    fn run_shards(
        input: &Path,
        out: &OutputFolder,
        request: ShardRequest,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<ShardOutcome> {
        // What would fail the merge should fail before any job runs.
        options.validate_for_shards()?;
        MarkerInput::find(input, options, true)?;
        MarkerNetworks::read(options)?;

        let sensors = DepthSensors::open(input, &options.capture.open_rig(input)?, options)?;
        let plan = ShardPlan::new(&sensors, out.path(), options.capture.frame_limit(), None)?;
        plan.serve(request, || Ok(sensors), &options.capture, observer)
            .in_file(input)
    }
}

/// Returns each frame's cloud and, if depth sensors gave it, what they detected.
fn read_points(
    input: &MarkerInput,
    out: &OutputFolder,
    options: &Options,
    observer: &dyn Observer,
) -> Result<(Recording, Option<SensorDetections>)> {
    let common = &options.capture;
    match input {
        MarkerInput::Points(path) => Ok((Recording::read(path, common, options.scale)?, None)),
        MarkerInput::Sensors(folder) => {
            let shards = common.merge_shards.then(|| out.path());
            let detections = SensorDetections::detect(folder, shards, options, observer)?;
            Ok((detections.to_recording(), Some(detections)))
        }
    }
}

fn read_actor_wearing(path: &Path, set: &MarkerSet) -> Result<ActorModel> {
    let actor = read_actor(path)?;
    if actor.point_labels != set.labels() {
        return Err(Error::at(
            path,
            format!("does not wear the marker set {}", set.name),
        ));
    }
    Ok(actor)
}

/// Suggests `--keep-labels` for a file that has a set's labels among many others. Programs add
/// angles, forces and virtual markers to a labelled file, and only their labels tell them from
/// markers.
fn add_keep_labels_hint(error: Error, recording: &Recording, options: &Options) -> Error {
    let sets = MarkerSet::built_in();
    let labels = &recording.header.labels;
    let Ok(set) = MarkerSet::best_match(sets, labels).map(|index| &sets[index]) else {
        return error;
    };

    let has_extra_columns = 4 * labels.len() > 5 * set.markers.len();
    if !has_extra_columns || options.labelling == Labelling::KeepLabels || error.is_cancelled() {
        return error;
    }
    let count = labels.len();
    error.with_note(format!(
        "the file has the labels of {} among {count}; `--keep-labels` takes only those",
        set.name
    ))
}
