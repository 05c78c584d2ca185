//! The pipeline of a suit capture: images to points, points to an actor, and the actor to a moving
//! body.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde_json::json;

use embercap_core::scene::{Method, SuitLayout, TakeManifest};
use embercap_core::settings::Settings;
use embercap_core::{Error, InFile, Observer, Result, files};
use embercap_io::c3d::C3dReader;
use embercap_io::images::write_png;
use embercap_io::journal::Journal;
use embercap_io::suit_layout::{layout_to_json, read_layout};
use embercap_io::take::{CAMERAS, POINTS, write_take};
use embercap_io::tracks::TrackReader;
use embercap_pipeline::camera_log::CameraLog;
use embercap_pipeline::input::{actor_file, find_points, inputs_by_role, missing_file};
use embercap_pipeline::sharding::{ShardOutcome, ShardRequest, unsharded};
use embercap_pipeline::take_writer::{
    ensure_input_not_overwritten, finish_take, holds_take, remove_derived_files,
};
use embercap_pipeline::{CaptureMethod, CaptureOptions, OutputFolder, Take};

use crate::capture::body::{fit_body, learn_actor};
use crate::capture::footage::SuitFootage;
use crate::capture::import::import_points;
use crate::capture::reconstruction::{Reconstruction, WrittenPoints, reconstruct_points};
use crate::options::LAYOUT_JSON;
use crate::report::draw_point_cloud;
use crate::{Options, SuitActor, SuitReader, SuitSettings, find_layout};

/// Captures `input` into the folder `out`, and returns the take.
///
/// The input is a capture folder, a take, or a C3D, TRC or CSV file of corners that are labelled
/// `C0000` and on. If the work is cancelled, the points so far are saved and the capture can be
/// resumed.
pub fn capture(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let mut takes =
        embercap_pipeline::capture::<SuitMethod>(input.as_ref(), out.as_ref(), options, observer)?;
    Ok(takes.remove(0))
}

/// Reads the images of one shard of a capture folder, or lists the shards that are left.
///
/// Several processes may do so at once. [`capture()`] with [`CaptureOptions::merge_shards`] then
/// makes the take.
pub fn capture_shards(
    input: impl AsRef<Path>,
    out: impl AsRef<Path>,
    request: ShardRequest,
    options: &Options,
    observer: &dyn Observer,
) -> Result<ShardOutcome> {
    embercap_pipeline::capture_shards::<SuitMethod>(
        input.as_ref(),
        out.as_ref(),
        request,
        options,
        observer,
    )
}

/// Suit capture, for code that is generic over the methods.
#[derive(Debug, Clone, Copy)]
pub struct SuitMethod;

impl CaptureMethod for SuitMethod {
    const METHOD: Method = Method::Suit;
    const SUMMARY: &str = "Calibrated views of a coded checkerboard suit";

    type Settings = SuitSettings;
    type Options = Options;

    fn options(capture: CaptureOptions, settings: SuitSettings) -> Options {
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
        let take = match find_points(input)? {
            Some(points) => capture_points(&points, out, options, observer)?,
            None => capture_footage(input, out, options, observer)?,
        };
        if observer.is_cancelled() {
            let error =
                Error::cancelled("the capture was interrupted; the points so far are saved");
            return Err(error.in_file(out.path()).with_help(resume_hint(out.path())));
        }
        Ok(vec![take])
    }

    fn run_shards(
        input: &Path,
        out: &OutputFolder,
        request: ShardRequest,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<ShardOutcome> {
        if find_points(input)?.is_some() {
            return Err(points_have_no_shards());
        }
        let (job, _) = Job::for_footage(input, out, options, observer)?;
        let rig_file = options.capture.open_rig(input)?;
        let reader = SuitReader::new(&options.networks(), job.settings)?;

        let footage = SuitFootage::open(input, rig_file, &reader, &job.layout, options)?;
        let plan = footage.plan_shards(out.path())?;
        plan.serve(
            request,
            || footage.synchronise(observer),
            &options.capture,
            observer,
        )
        .in_file(input)
    }
}

fn capture_footage(
    folder: &Path,
    out: &OutputFolder,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let (job, given_actor) = Job::for_footage(folder, out, options, observer)?;
    let (mut manifest, log) = job.reconstruct_points()?;

    // Points that took hours to measure are a take even if no body fits them.
    match job.learn_actor(&out.path().join(POINTS), given_actor) {
        Ok(actor) => job.fit_body(&actor, &mut manifest)?,
        Err(error) => manifest.warnings.push(no_body_warning(&error)),
    }
    job.finish(manifest, &log)
}

fn capture_points(
    file: &Path,
    out: &OutputFolder,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Take> {
    let (job, given_actor) = Job::for_points(file, out, options, observer)?;
    ensure_input_not_overwritten(file, out.path(), &[])?;
    let mut log = CameraLog::default();
    log.cameras = options.capture.given_cameras()?;

    let (mut manifest, actor) = job.import_points_and_learn_actor(given_actor)?;
    job.fit_body(&actor, &mut manifest)?;
    job.finish(manifest, &log)
}

/// What the steps of one capture share.
struct Job<'a> {
    /// The capture folder, or the file of points.
    input: &'a Path,
    out: &'a OutputFolder,
    options: &'a Options,
    observer: &'a dyn Observer,
    layout: SuitLayout,
    /// The options' settings, with what the other options imply.
    settings: SuitSettings,
    /// The file or folder behind each input, by its role.
    inputs: BTreeMap<String, String>,
}

impl<'a> Job<'a> {
    /// Prepares to capture a folder of footage. Also returns the actor that the options give.
    fn for_footage(
        folder: &'a Path,
        out: &'a OutputFolder,
        options: &'a Options,
        observer: &'a dyn Observer,
    ) -> Result<(Self, Option<SuitActor>)> {
        if options.capture.up.is_some() {
            return Err(Error::usage(
                "`--up` is for a file of points; a rig must have Z up",
            ));
        }
        let layout_path = options.layout.clone().or_else(|| find_layout(folder));
        let layout_path = layout_path.ok_or_else(|| missing_file(folder, LAYOUT_JSON, "layout"))?;
        Self::new("folder", folder, &layout_path, out, options, observer)
    }

    /// Prepares to capture a file of points. Also returns the actor that the options give.
    fn for_points(
        file: &'a Path,
        out: &'a OutputFolder,
        options: &'a Options,
        observer: &'a dyn Observer,
    ) -> Result<(Self, Option<SuitActor>)> {
        if options.capture.merge_shards {
            return Err(points_have_no_shards());
        }
        if !options.capture.checkpoints.is_empty() || options.capture.has_footage_options() {
            return Err(Error::usage(
                "`--checkpoint`, `--without`, `--sync`, `--offset` and `--rotate` are for footage, not for a file of points",
            ));
        }
        let layout_path = options
            .layout
            .clone()
            .or_else(|| find_layout(file.parent()?));
        let layout_path =
            layout_path.ok_or_else(|| missing_file(file, "layout.json beside it", "layout"))?;
        Self::new("points", file, &layout_path, out, options, observer)
    }

    fn new(
        input_role: &str,
        input: &'a Path,
        layout_path: &Path,
        out: &'a OutputFolder,
        options: &'a Options,
        observer: &'a dyn Observer,
    ) -> Result<(Self, Option<SuitActor>)> {
        let layout = read_layout(layout_path)?;
        let mut settings = options.settings.clone();
        settings.body.independent_frames |= options.independent_frames;
        settings.check()?;

        let actor_path = options.actor.as_deref().map(actor_file);
        let actor = actor_path
            .as_ref()
            .map(|path| SuitActor::read(path, &layout))
            .transpose()?;
        let inputs = inputs_by_role(&[
            (input_role, Some(input)),
            ("layout", Some(layout_path)),
            ("actor", actor_path.as_deref()),
        ]);
        Ok((
            Self {
                input,
                out,
                options,
                observer,
                layout,
                settings,
                inputs,
            },
            actor,
        ))
    }

    /// Turns the footage into the take's points, with pictures of the first frame.
    fn reconstruct_points(&self) -> Result<(TakeManifest, CameraLog)> {
        let folder = self.out.path();
        let common = &self.options.capture;
        let rig_file = common.open_rig(self.input)?;
        let reader = SuitReader::new(&self.options.networks(), self.settings.clone())?;

        let footage = SuitFootage::open(self.input, rig_file, &reader, &self.layout, self.options)?;
        let merged = if common.merge_shards {
            footage.plan_shards(folder)?.merge()?
        } else {
            unsharded()
        };
        let footage = footage.synchronise(self.observer)?;

        let is_new_folder = !folder.exists();
        let had_take = holds_take(folder);
        self.out.mark_unfinished()?;
        if !common.resume || common.merge_shards {
            files::remove_if_present(&Journal::path_in(folder))?;
        }

        let written = match reconstruct_points(footage, merged, folder, &self.inputs, self.observer)
            .in_file(self.input)?
        {
            Reconstruction::Written(written) => written,
            Reconstruction::Empty(error) => {
                self.abandon_folder(is_new_folder);
                return Err(error.in_file(self.input));
            }
        };
        let WrittenPoints {
            mut manifest,
            log,
            overlays,
            read_error,
        } = *written;
        common.cameras.record(&mut manifest);

        self.write_side_files(had_take)?;
        for (name, png) in overlays {
            files::write(&folder.join("overlays").join(name), png)?;
        }
        log.write_csv(&folder.join(CAMERAS))?;

        match read_error {
            Some(error) => Err(error.in_file(self.input).with_note(resume_hint(folder))),
            None => Ok((manifest, log)),
        }
    }

    /// Leaves nothing in the way of the next try after a failure on the first frame, unless there
    /// is a journal to resume from. Errors are ignored, since that failure is the one to report.
    fn abandon_folder(&self, is_new_folder: bool) {
        if Journal::path_in(self.out.path()).exists() {
            return;
        }
        let _ = self.out.mark_finished();
        if is_new_folder {
            let _ = fs::remove_dir(self.out.path());
        }
    }

    /// Turns a file of points into the take's points and its actor. Points that no body fits leave
    /// the folder as it was.
    fn import_points_and_learn_actor(
        &self,
        given_actor: Option<SuitActor>,
    ) -> Result<(TakeManifest, SuitActor)> {
        let folder = self.out.path();
        let common = &self.options.capture;
        let source = TrackReader::open(self.input, common.up.unwrap_or_default(), common.rate)?;
        let is_new_folder = !folder.exists();
        let had_take = holds_take(folder);

        let draft = folder.join(".points.c3d");
        let imported = import_points(source, &self.layout, common.frame_limit(), &draft)
            .and_then(|manifest| Ok((manifest, self.learn_actor(&draft, given_actor)?)));
        if imported.is_err() {
            // The first error is the one to report.
            let _ = fs::remove_file(&draft);
            if is_new_folder {
                let _ = fs::remove_dir(folder);
            }
        }
        let (mut manifest, actor) = imported.in_file(self.input)?;

        self.out.mark_unfinished()?;
        let points = folder.join(POINTS);
        fs::rename(&draft, &points).in_file(&points)?;
        manifest.inputs = self.inputs.clone();
        manifest.settings = json!({ "body": self.settings.body });
        write_take(folder, &manifest)?;
        self.write_side_files(had_take)?;
        Ok((manifest, actor))
    }

    /// Writes what goes with new points, and removes what an earlier take derived from the old
    /// ones.
    fn write_side_files(&self, had_take: bool) -> Result<()> {
        let folder = self.out.path();
        if had_take {
            remove_derived_files(folder, &[CAMERAS])?;
        }
        files::write(&folder.join(LAYOUT_JSON), layout_to_json(&self.layout))?;
        if let Some(first_frame) = C3dReader::open(&folder.join(POINTS))?
            .read_frames(0..1)?
            .first()
        {
            write_png(
                &folder.join("points.png"),
                &draw_point_cloud(first_frame, &self.layout),
            )?;
        }
        Ok(())
    }

    fn learn_actor(&self, points: &Path, given: Option<SuitActor>) -> Result<SuitActor> {
        learn_actor(
            points,
            &self.layout,
            given,
            &self.settings.body,
            self.observer,
        )
    }

    /// Adds the body to the take. If the user will not wait for it, the points alone are the take.
    fn fit_body(&self, actor: &SuitActor, manifest: &mut TakeManifest) -> Result<()> {
        let folder = self.out.path();
        let Err(error) = fit_body(actor, folder, manifest, &self.settings.body, self.observer)
        else {
            return Ok(());
        };
        if !self.observer.is_cancelled() {
            return Err(error
                .in_file(self.input)
                .with_note(format!("the points are saved; {}", resume_hint(folder))));
        }
        manifest.warnings.push(no_body_warning(&error));
        Ok(())
    }

    fn finish(&self, manifest: TakeManifest, log: &CameraLog) -> Result<Take> {
        self.observer.warn_all(&manifest.warnings);
        finish_take(
            self.out.path(),
            manifest,
            log,
            &self.options.capture.exports,
            self.observer,
        )
    }
}

fn points_have_no_shards() -> Error {
    Error::usage("`--shard`, `--merge` and `--slurm` are for footage, not for a file of points")
}

fn no_body_warning(error: &Error) -> String {
    format!(
        "the take has points, but no body: {}",
        error.to_single_line()
    )
}

fn resume_hint(out: &Path) -> String {
    format!(
        "`--resume` carries on, and `embercap capture suit {} --out DIR` fits a body to them",
        out.display()
    )
}
