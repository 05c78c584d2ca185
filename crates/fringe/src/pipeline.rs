//! The pipeline: from phase images or scans to a take.

use std::path::Path;

use serde::Serialize;
use serde_json::json;

use embercap_core::body::ActorModel;
use embercap_core::scene::{Method, TakeManifest};
use embercap_core::settings::Settings;
use embercap_core::{Error, Observer, Result};
use embercap_io::actor::read_actor;
use embercap_io::axes::UpAxis;
use embercap_pipeline::input::{actor_file, inputs_by_role};
use embercap_pipeline::take_writer::{finish_take, remove_earlier_take};
use embercap_pipeline::{CaptureMethod, CaptureOptions, OutputFolder, Take};

use crate::capture::{FringeInput, TakeTracker, publish_scans};
use crate::{FringeSettings, Options};

/// Captures the actor in the folder `input`, and writes the take into the folder `out`.
///
/// The input has a rig, `fringe.toml` and each camera's recording; or a folder of PLY scans for
/// each depth camera. If a frame cannot be read, the frames before it are saved as a take, and the
/// error is returned.
pub fn capture(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let mut takes = embercap_pipeline::capture::<FringeMethod>(
        input.as_ref(),
        out.as_ref(),
        options,
        observer,
    )?;
    Ok(takes.remove(0))
}

/// Capture with structured light, for code that works with any method.
#[derive(Debug, Clone, Copy, Default)]
pub struct FringeMethod;

impl CaptureMethod for FringeMethod {
    const METHOD: Method = Method::Fringe;
    const SUMMARY: &str = "Phase-shifted structured light, or the scans of depth cameras";

    type Settings = FringeSettings;
    type Options = Options;

    fn options(capture: CaptureOptions, settings: FringeSettings) -> Options {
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
        options.settings.check()?;
        let mut input = FringeInput::open(folder, out.path(), options)?;
        let actor_path = options.actor.as_deref().map(actor_file);
        let template = actor_path.as_deref().map(read_template).transpose()?;
        let mut manifest = new_manifest(folder, &input, actor_path.as_deref(), options);
        let replaces_take = out.holds_same_method();

        let tracker = TakeTracker::new(input.source.as_ref(), template, folder, out, options);
        let tracked = tracker.track(input.source.as_mut(), observer)?;
        let read_error = tracked.read_error.clone();

        remove_earlier_take(out.path())?;
        publish_scans(out.path(), replaces_take)?;
        let log = tracked.write(input.source.as_ref(), &mut manifest)?;
        observer.warn_all(&manifest.warnings);
        let take = finish_take(
            out.path(),
            manifest,
            &log,
            &options.capture.exports,
            observer,
        )?;

        if let Some(error) = read_error {
            let frames = take.manifest().frames;
            let note = format!(
                "the {frames} frame(s) before it are saved in {}",
                out.path().display()
            );
            return Err(error.with_note(note));
        }
        Ok(vec![take])
    }
}

/// Reads the actor model of an earlier take of this method, whose points are its vertices.
fn read_template(path: &Path) -> Result<ActorModel> {
    let model = read_actor(path)?;
    if model.point_labels.len() != model.mesh.vertices.len() || model.point_labels[0] != "V0000" {
        return Err(Error::at(path, "is no template of `capture fringe`"));
    }
    Ok(model)
}

/// The options that a take's manifest records.
#[derive(Serialize)]
struct RecordedSettings<'a> {
    up: UpAxis,
    without: &'a [String],
    keep_scans: bool,
    #[serde(flatten)]
    settings: &'a FringeSettings,
}

fn new_manifest(
    folder: &Path,
    input: &FringeInput,
    actor_path: Option<&Path>,
    options: &Options,
) -> TakeManifest {
    let mut manifest = TakeManifest::new(Method::Fringe);
    manifest.inputs = inputs_by_role(&[
        ("folder", Some(folder)),
        ("rig", input.rig_path.as_deref()),
        ("setup", input.setup_path.as_deref()),
        ("actor", actor_path),
    ]);
    manifest.settings = json!(RecordedSettings {
        up: options.capture.up.unwrap_or_default(),
        without: &options.capture.without,
        keep_scans: options.keep_scans,
        settings: &options.settings,
    });
    manifest.rate = input.rate.hertz;
    manifest.warnings.extend(input.rate.warning.clone());
    manifest
}
