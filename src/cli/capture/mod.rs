mod job;

use std::path::{Path, PathBuf};

use self::job::Job;
use super::context::Context;
use super::suit_options::SuitOptions;
use super::{Method, interrupt};
use crate::base::{Error, InFile, Result};
use crate::capture::camera_log::CameraLog;
use crate::capture::matching::recordings;
use crate::capture::suit::SuitActor;
use crate::formats::axes::Up;
use crate::formats::export::Export;
use crate::formats::layout::read_layout;
use crate::formats::take::{self, POINTS};
use crate::formats::tracks::is_tracks;
use crate::scene::Take;

/// Turn a capture folder, or labelled points, into a take
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// A folder with a video or a folder of images for each camera; or a C3D, TRC or CSV file of
    /// corners labelled C0000 and on, or a take that has one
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
    suit: SuitOptions,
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

pub fn run(Arguments { method: Method::Suit, input, out, options }: &Arguments, context: &Context) -> Result<()> {
    context.check_output(out)?;
    interrupt::listen();
    let take = capture(input, out, options, context)?;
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
pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    std::fs::metadata(input).in_file(input)?;
    let points = points_in(input)?;
    let (input, has_points) = (points.as_deref().unwrap_or(input), points.is_some());
    if options.up.is_some() && !has_points {
        super::misused("`--up` is for a file of points; a rig must have Z up");
    }
    if has_points && (options.suit.has_checkpoints() || !options.without.is_empty()) {
        super::misused("`--checkpoint` and `--without` are for footage, not for a file of points");
    }
    let folder = input.parent().filter(|_| has_points).unwrap_or(input);
    let layout_path = options
        .suit
        .layout_for(folder)
        .ok_or_else(|| missing(input, if has_points { "layout.json beside it" } else { "layout.json" }, "layout"))?;
    let (layout, mut settings) = (read_layout(&layout_path)?, options.suit.settings()?);
    settings.body.independent_frames |= options.independent_frames;
    let actor_path =
        options.actor.as_ref().map(|path| if path.is_dir() { path.join(take::ACTOR) } else { path.clone() });
    let actor = actor_path.as_ref().map(|path| SuitActor::read(path, &layout)).transpose()?;
    let roles = [
        (if has_points { "points" } else { "folder" }, Some(input)),
        ("layout", Some(&layout_path)),
        ("actor", actor_path.as_deref()),
    ];
    let inputs =
        roles.into_iter().filter_map(|(role, path)| Some((role.to_owned(), path?.display().to_string()))).collect();
    let mut job = Job { input, out, options, context, layout, settings, inputs, log: CameraLog::default() };
    let (mut take, actor) = match has_points {
        true => job.import(actor).map(|(take, actor)| (take, Ok(actor)))?,
        false => (job.film()?, job.learn(&out.join(POINTS), actor)),
    };
    let has_actor = actor.is_ok();
    // Points that took hours to measure are a take even if no body fits them, or the user will not wait for it.
    if let Err(error) = actor.and_then(|actor| job.fit(&actor, &mut take)) {
        if has_actor && !interrupt::is_requested() {
            return Err(error.in_file(input).with_note(format!("the points are saved; {}", Job::how_to_go_on(out))));
        }
        take.warnings.push(format!("the take has points, but no body: {}", error.in_one_line()));
    }
    job.finish(&take).map(|()| take)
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
