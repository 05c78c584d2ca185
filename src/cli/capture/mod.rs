mod markers;
mod suit;
mod suit_job;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub use markers::Watch;

use self::suit_job::Job;
use super::context::Context;
use super::marker_options::MarkerOptions;
use super::pipeline_options::PipelineOptions;
use super::{Method, first_present, interrupt};
use crate::base::{Error, Result};
use crate::capture::matching::recordings;
use crate::formats::axes::Up;
use crate::formats::export::Export;
use crate::formats::rig::read_rig;
use crate::formats::take::{self, POINTS};
use crate::formats::tracks::is_tracks;
use crate::scene::{ASSUMED_RATE, Rig, Take};

/// Turn a capture folder, or a file of points, into a take
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// A folder with a video or a folder of images for each camera, for markers under infrared/ and depth/;
    /// or a C3D, TRC or CSV file of markers, or of a suit's corners labelled C0000 and on; or a take
    input: PathBuf,
    /// The take's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args, Default)]
pub struct Options {
    /// The calibration [default: rig.toml or cam_params.json in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    pipeline: PipelineOptions,
    #[command(flatten)]
    markers: MarkerOptions,
    /// For markers: trust the file's labels, and only fill gaps and fit the body
    #[arg(long, conflicts_with_all = ["network_only", "checkpoint"])]
    keep_labels: bool,
    /// For markers: take markers and joints from marker-pose alone, as DeMoCap does
    #[arg(long, conflicts_with = "actor")]
    network_only: bool,
    /// Reuse the actor model of this take, or this actor.safetensors [default: learn one]
    #[arg(long, value_name = "DIR|FILE")]
    actor: Option<PathBuf>,
    /// The frames are unrelated poses, so nothing is smoothed or filled through time
    #[arg(long)]
    independent_frames: bool,
    /// Also write these formats into the take
    #[arg(long, value_name = "FORMATS", value_delimiter = ',', ignore_case = true)]
    export: Vec<Export>,
    /// Frames a second [default: the input's, the rig's, or 30]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// Leave out this camera of the rig; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
    /// The up axis of a file of points [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
}

impl Options {
    pub fn of_rig(rig: Option<PathBuf>, rate: Option<f64>) -> Self {
        Self { rig, rate, ..Self::default() }
    }

    fn limit(&self) -> usize {
        self.frames.map_or(usize::MAX, |frames| frames as usize)
    }

    /// The rig that was given, or else that of a capture folder, with its path.
    fn rig_for(&self, folder: &Path) -> Result<(Rig, PathBuf)> {
        let path = self.rig.clone().or_else(|| first_present(folder, &["rig.toml", "cam_params.json"]));
        let path = path.ok_or_else(|| missing(folder, "rig.toml", "rig"))?;
        Ok((read_rig(&path)?, path))
    }

    /// The frame rate, with a warning if nothing states it.
    fn rate_or(&self, rig: &Rig, of_footage: impl FnOnce() -> Result<Option<f64>>) -> Result<(f64, Option<String>)> {
        let rate = if self.rate.is_some() { self.rate } else { of_footage()?.or(rig.rate) };
        Ok((rate.unwrap_or(ASSUMED_RATE), rate.is_none().then(rate_warning)))
    }

    fn actor_path(&self) -> Option<PathBuf> {
        self.actor.as_ref().map(|path| if path.is_dir() { path.join(take::ACTOR) } else { path.clone() })
    }
}

pub fn run(Arguments { method, input, out, options }: &Arguments, context: &Context) -> Result<()> {
    context.check_output(out)?;
    if *method == Method::Suit {
        interrupt::listen();
    }
    let take = capture(*method, input, out, options, context)?;
    context.print(&take, || {
        let figure = |pointer| take.quality.pointer(pointer).and_then(serde_json::Value::as_f64);
        let remarks =
            [("/reprojection_px/mean", "px from their detections"), ("/body/fit_mm/mean", "mm from the skinned body")];
        let remarks: String =
            remarks.iter().filter_map(|(pointer, what)| Some(format!(", {:.2} {what}", figure(pointer)?))).collect();
        let points = figure("/points_per_frame").unwrap_or(0.0);
        format!(
            "{}: {} frame(s) of {points:.0} points{remarks}\nOpen {}",
            out.display(),
            take.frames,
            out.join(take::REPORT).display()
        )
    })?;
    if interrupt::is_requested() {
        Err(Error::at(out, "the capture was interrupted; the points so far are saved")
            .with_help(Job::how_to_go_on(out)))
    } else {
        Ok(())
    }
}

/// Writes the whole take.
pub(super) fn capture(method: Method, input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    match method {
        Method::Suit => suit::capture(input, out, options, context),
        Method::Markers => markers::capture(input, out, options, context),
    }
}

/// The file or folder behind each input, by its role.
fn inputs(roles: [(&str, Option<&Path>); 3]) -> BTreeMap<String, String> {
    roles.into_iter().filter_map(|(role, path)| Some((role.to_owned(), path?.display().to_string()))).collect()
}

fn check_survives(input: &Path, out: &Path) -> Result<()> {
    let mut written = Export::derived_files(out).into_iter().chain([out.join(POINTS)]);
    if written.any(|path| path.canonicalize().is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path))) {
        return Err(Error::at(input, "would be overwritten by the take that is made from it")
            .with_help("choose another `--out`"));
    }
    Ok(())
}

fn rate_warning() -> String {
    format!("nothing states the frame rate, so it is taken for {ASSUMED_RATE}; pass `--rate`")
}

/// The file of points that `input` is, or that it holds in place of footage, as a take does.
fn points_in(input: &Path) -> Result<Option<PathBuf>> {
    match super::take_folder(input) {
        None if is_tracks(input) => Ok(Some(input.to_owned())),
        None => Err(Error::at(input, "is no capture folder, and no .c3d, .trc or .csv file")),
        Some(folder) => {
            let has_no_footage = folder.join(take::ACCOUNT).exists() || recordings(folder)?.is_empty();
            Ok(Some(folder.join(POINTS)).filter(|points| has_no_footage && points.exists()))
        }
    }
}

fn missing(input: &Path, what: &str, flag: &str) -> Error {
    Error::at(input, format!("has no {what}")).with_help(format!("put it there, or pass `--{flag} FILE`"))
}
