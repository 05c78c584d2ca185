//! From a capture folder to a take for each person.

use std::path::Path;

use serde::Serialize;

use embercap_core::body::WholeBody;
use embercap_core::scene::keypoints::KeypointLayout;
use embercap_core::scene::{Method, TakeManifest};
use embercap_core::{Error, Observer, Result, files};
use embercap_io::axes::UpAxis;
use embercap_io::take::{ACTOR, CAMERAS, folders_of_people, people_in};
use embercap_nn::{Checkpoint, Model, Network};
use embercap_pipeline::input::inputs_by_role;
use embercap_pipeline::take_writer::{
    ensure_input_not_overwritten, finish_take, remove_earlier_take,
};
use embercap_pipeline::{CaptureMethod, CaptureOptions, OutputFolder, Take};
use embercap_solve::modelling::open_body;

use crate::capture::{CloudFiles, MultiviewInput, SceneFit, write_person};
use crate::nets::Foot;
use crate::{FootSource, MultiviewSettings, Options};

/// Captures the folder `input` into the folder `out`, and returns a take for each person, the most
/// prominent first.
///
/// Several people go to `person-1/` and on. Nothing is written unless all of them are fitted.
pub fn capture(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Vec<Take>> {
    embercap_pipeline::capture::<MultiviewMethod>(input.as_ref(), out.as_ref(), options, observer)
}

/// Markerless capture from several cameras, for code that is generic over methods.
#[derive(Debug, Clone, Copy)]
pub struct MultiviewMethod;

impl CaptureMethod for MultiviewMethod {
    const METHOD: Method = Method::Multiview;
    const SUMMARY: &str =
        "Calibrated views, and the 2D keypoints that a pose detector finds in them";

    type Settings = MultiviewSettings;
    type Options = Options;

    fn options(capture: CaptureOptions, settings: MultiviewSettings) -> Options {
        Options {
            capture,
            settings,
            ..Options::default()
        }
    }

    fn run(
        folder: &Path,
        out: &OutputFolder,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Vec<Take>> {
        let mut input = MultiviewInput::open(folder, options, observer)?;
        ensure_body_not_overwritten(options, out.path())?;
        let checkpoint = foot_checkpoint(input.feet, options)?;
        let foot_model = match &checkpoint {
            Some(checkpoint) => Some(Model::<Foot>::from_checkpoint(
                checkpoint,
                options.capture.device,
            )?),
            None => None,
        };
        let body = open_body(options.body.as_deref())?;
        let clouds = CloudFiles::find(folder, input.keypoints.first_frame_number, options)?;

        let mut scene = input.fit_keypoints(&body, options, observer)?;
        if let (Some(model), Some(videos)) = (&foot_model, &input.videos) {
            scene.add_feet(model, videos)?;
        }
        if let Some(clouds) = &clouds {
            scene.fit_clouds(clouds)?;
        }
        scene.smooth(input.videos.as_ref())?;

        let mut manifest = shared_manifest(&input, clouds.as_ref(), &scene, options)?;
        if let Some(checkpoint) = checkpoint {
            manifest
                .checkpoints
                .insert(Foot::NAME.to_owned(), checkpoint.sha256());
        }
        write_takes(out, &manifest, &input, scene, &body, options, observer)
    }
}

/// Fails if the given body model is that of a take which this capture replaces.
fn ensure_body_not_overwritten(options: &Options, out: &Path) -> Result<()> {
    let Some(body) = &options.body else {
        return Ok(());
    };
    for folder in people_in(out) {
        ensure_input_not_overwritten(body, &folder, &[ACTOR])?;
    }
    ensure_input_not_overwritten(body, out, &[ACTOR])
}

/// Returns the checkpoint of the foot network, if the feet come from it.
fn foot_checkpoint(feet: FootSource, options: &Options) -> Result<Option<Checkpoint>> {
    let given = Checkpoint::read_by_network(&options.capture.checkpoints, &[Foot::NAME])?
        .remove(Foot::NAME);
    match (feet, given) {
        (FootSource::Network, Some(given)) => Ok(Some(given)),
        (FootSource::Network, None) => Checkpoint::shipped::<Foot>().map(Some),
        (FootSource::Files, Some(unused)) => Err(Error::at(
            unused.origin(),
            "is a checkpoint of `foot`, which only `--feet net` uses",
        )),
        (FootSource::Files, None) => Ok(None),
    }
}

/// The `settings` of a take's manifest.
#[derive(Serialize)]
struct RecordedSettings<'a> {
    keypoints: Option<KeypointLayout>,
    feet: FootSource,
    up: UpAxis,
    people: usize,
    #[serde(flatten)]
    settings: &'a MultiviewSettings,
}

/// Returns the part of the manifest that is the same for every person.
fn shared_manifest(
    input: &MultiviewInput,
    clouds: Option<&CloudFiles>,
    scene: &SceneFit,
    options: &Options,
) -> Result<TakeManifest> {
    let mut manifest = TakeManifest::new(Method::Multiview);
    manifest.inputs = inputs_by_role(&[
        ("folder", Some(&input.folder)),
        ("rig", Some(&input.rig_path)),
        ("pose", Some(&input.keypoint_folder)),
        ("clouds", clouds.map(CloudFiles::folder)),
        ("body", options.body.as_deref()),
    ]);
    manifest.settings = serde_json::to_value(RecordedSettings {
        keypoints: input.keypoints.layout,
        feet: input.feet,
        up: options.capture.up.unwrap_or_default(),
        people: scene.people.len(),
        settings: &options.settings,
    })?;
    manifest.warnings = input
        .keypoints
        .warnings
        .iter()
        .chain(&scene.warnings)
        .cloned()
        .collect();
    manifest.rate = input.rate;
    manifest.frames = scene.frame_count();
    Ok(manifest)
}

/// Replaces the takes in `out` by one for each person of the `scene`.
fn write_takes(
    out: &OutputFolder,
    shared: &TakeManifest,
    input: &MultiviewInput,
    scene: SceneFit,
    body: &WholeBody,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Vec<Take>> {
    observer.warn_all(&shared.warnings);
    out.mark_unfinished()?;
    for folder in people_in(out.path()) {
        remove_earlier_take(&folder)?;
    }
    remove_earlier_take(out.path())?;

    let folders = folders_of_people(out.path(), scene.people.len());
    let mut takes = Vec::new();
    for (person, folder) in scene.people.into_iter().zip(folders) {
        observer.check_cancelled()?;
        let mut manifest = shared.clone();
        let log = write_person(
            &folder,
            body,
            person,
            input.keypoints.skipped_frames,
            &mut manifest,
        )?;
        input.offsets.record(&input.cameras, &mut manifest);
        options.capture.cameras.record(&mut manifest);
        log.write_csv(&folder.join(CAMERAS))?;

        let prefix = if folder == out.path() {
            String::new()
        } else {
            format!("{}: ", files::name(&folder))
        };
        for warning in &manifest.warnings[shared.warnings.len()..] {
            observer.warn(format!("{prefix}{warning}"));
        }
        takes.push(finish_take(
            &folder,
            manifest,
            &log,
            &options.capture.exports,
            observer,
        )?);
    }
    Ok(takes)
}
