mod fringe;
mod markers;
mod misuse;
mod monocular;
mod multiview;
mod one_camera;
mod output;
mod resuming;
mod sensors;
mod sharding;
mod suit;
mod suit_job;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

pub use multiview::{KeypointOptions, Scene};
pub use sensors::Watch;

use self::multiview::{Feet, MultiviewOptions};
use self::suit_job::Job;
use super::camera_options::{CameraOptions, SyncOptions};
use super::cluster::ClusterOptions;
use super::context::Context;
use super::marker_options::MarkerOptions;
use super::pipeline_options::PipelineOptions;
use super::{Method, interrupt};
use crate::base::{Error, InFile, Result};
use crate::capture::footage::follow_upright_footage;
use crate::formats::axes::Up;
use crate::formats::export::Export;
use crate::formats::matching::recordings;
use crate::formats::rig::{find_rig, read_rig};
use crate::formats::shard::Shard;
use crate::formats::take::{self, POINTS};
use crate::formats::tracks::is_tracks;
use crate::nets::{Checkpoint, Network};
use crate::scene::{ASSUMED_RATE, Camera, Rig, Take};

/// Turn a capture folder, or a file of points, into a take
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// A folder with a video or a folder of images for each camera, for markers under infrared/ and depth/,
    /// for multiview with keypoints under pose/; or a C3D, TRC or CSV file of markers, or of a suit's corners labelled C0000 and on; or a take; for monocular also a video or a folder of images; for fringe also folders of PLY scans
    input: PathBuf,
    /// The take's folder
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args, Default)]
pub struct Options {
    /// Finish the capture that was stopped in --out, or start it if there is none
    #[arg(long)]
    resume: bool,
    /// The calibration in any format that `convert` reads [default: rig.toml in INPUT]
    #[arg(long, value_name = "FILE")]
    rig: Option<PathBuf>,
    #[command(flatten)]
    cameras: CameraOptions,
    #[command(flatten)]
    pipeline: PipelineOptions,
    #[command(flatten)]
    markers: MarkerOptions,
    #[command(flatten)]
    multiview: MultiviewOptions,
    #[command(flatten)]
    monocular: monocular::MonocularOptions,
    #[command(flatten)]
    fringe: fringe::FringeOptions,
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
    /// Leave out this camera of the rig, or for fringe its station; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
    /// The up axis of a file of points; for multiview and fringe, of the rig and the clouds [default: z]
    #[arg(long, value_name = "AXIS", ignore_case = true)]
    up: Option<Up>,
    #[command(flatten)]
    cluster: ClusterOptions,
}

impl Options {
    pub fn of_rig(rig: Option<PathBuf>, rate: Option<f64>) -> Self {
        Self { rig, rate, ..Self::default() }
    }

    pub fn of_cameras(rig: Option<PathBuf>, cameras: CameraOptions) -> Self {
        Self { rig, cameras, ..Self::default() }
    }

    /// For finding the feet of a capture folder with the network.
    pub fn for_feet(rig: Option<PathBuf>, keypoints: KeypointOptions, without: Vec<String>) -> Self {
        Self {
            rig,
            without,
            multiview: MultiviewOptions { keypoints, feet: Some(Feet::Net), ..Default::default() },
            ..Self::default()
        }
    }

    fn is_for_footage(&self) -> bool {
        !self.without.is_empty() || self.cameras != CameraOptions::default()
    }

    fn limit(&self) -> usize {
        self.frames.map_or(usize::MAX, |frames| frames as usize)
    }

    /// The largest offset of a camera that is looked for, in frames at a `rate`.
    fn sync_reach(&self, method: Method, rate: f64) -> usize {
        /// Seconds. Each of a suit's images takes long to read.
        const OF_SUIT: f64 = 2.0;
        let seconds =
            self.cameras.sync.reach_or(if method == Method::Suit { OF_SUIT } else { SyncOptions::USUAL_REACH });
        if self.independent_frames { 0 } else { (seconds * rate).clamp(1.0, 1e5) as usize }
    }

    /// The rig that was given, or else that of a capture folder, as it fits the recordings; and its path.
    pub fn rig_for(&self, folder: &Path) -> Result<(Rig, PathBuf)> {
        let path = self.rig.clone().or_else(|| find_rig(folder));
        let path = path.ok_or_else(|| missing(folder, "rig.toml", "rig"))?;
        let mut rig = read_rig(&path)?;
        self.cameras.apply(&mut rig).in_file(&path)?;
        follow_upright_footage(&mut rig, folder);
        Ok((rig, path))
    }

    /// The frame rate, with a warning if nothing states it.
    fn rate_or(&self, rig: &Rig, of_footage: impl FnOnce() -> Result<Option<f64>>) -> Result<(f64, Option<String>)> {
        let rate = if self.rate.is_some() { self.rate } else { of_footage()?.or(rig.rate) };
        Ok((rate.unwrap_or(ASSUMED_RATE), rate.is_none().then(rate_warning)))
    }

    /// Those of `--rig`, which only the report of a file of points needs.
    fn stated_cameras(&self) -> Result<Vec<Camera>> {
        Ok(self.rig.as_deref().map(read_rig).transpose()?.map(|rig| rig.cameras).unwrap_or_default())
    }

    fn actor_path(&self) -> Option<PathBuf> {
        self.actor.as_ref().map(|path| if path.is_dir() { path.join(take::ACTOR) } else { path.clone() })
    }
}

pub fn run(Arguments { method, input, out, options }: &Arguments, context: &Context) -> Result<()> {
    if options.cluster.is_used() && !options.cluster.merge {
        return sharding::run(*method, input, out, options, context);
    }
    let finished = resuming::prepare(*method, input, out, options, context)?;
    if *method == Method::Suit {
        interrupt::listen();
    }
    let takes = finished.map_or_else(|| capture(*method, input, out, options, context), Ok)?;
    let summary = |(out, take): &(PathBuf, Take)| {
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
    };
    let result = match &takes[..] {
        [(_, only)] => json!(only),
        _ => json!({ "people": Vec::from_iter(takes.iter().map(|own| &own.1)) }),
    };
    context.print(&result, || Vec::from_iter(takes.iter().map(summary)).join("\n"))?;
    if interrupt::is_requested() {
        Err(Error::at(out, "the capture was interrupted; the points so far are saved")
            .with_help(Job::how_to_go_on(out)))
    } else {
        Ok(())
    }
}

/// Writes the whole take of each person, and gives them with their folders.
pub(super) fn capture(
    method: Method,
    input: &Path,
    out: &Path,
    options: &Options,
    context: &Context,
) -> Result<Vec<(PathBuf, Take)>> {
    let takes = match method {
        Method::Multiview => multiview::capture(input, out, options, context)?,
        Method::Monocular => vec![(out.to_owned(), monocular::capture(input, out, options, context)?)],
        Method::Fringe => vec![(out.to_owned(), fringe::capture(input, out, options, context)?)],
        Method::Suit => vec![(out.to_owned(), suit::capture(input, out, options, context)?)],
        Method::Markers => vec![(out.to_owned(), markers::capture(input, out, options, context)?)],
    };
    if !interrupt::is_requested() {
        resuming::unmark(out)?;
        options.cluster.merge.then(|| Shard::remove_all(out)).transpose()?;
    }
    Ok(takes)
}

/// The file or folder behind each input, by its role.
fn inputs<const N: usize>(roles: [(&str, Option<&Path>); N]) -> BTreeMap<String, String> {
    roles.into_iter().filter_map(|(role, path)| Some((role.to_owned(), path?.display().to_string()))).collect()
}

fn given_or_shipped<N: Network>(given: Option<Checkpoint>) -> Result<Checkpoint> {
    given.map_or_else(|| Checkpoint::or_shipped::<N>(None), Ok)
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
