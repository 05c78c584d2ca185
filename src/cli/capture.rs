use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use super::context::Context;
use super::suit_options::SuitOptions;
use super::{Method, interrupt};
use crate::base::{Error, InFile, Result, files};
use crate::capture::footage::Footage;
use crate::capture::suit::SuitCapture;
use crate::formats::c3d::C3dReader;
use crate::formats::layout::read_layout;
use crate::formats::picture::{encode_png, write_png};
use crate::formats::rig::read_rig;
use crate::formats::take::POINTS;
use crate::report::suit::{overlay, point_cloud};
use crate::scene::{Camera, SuitView, Take};
use crate::vision::GrayImage;

/// Frames a second, where nothing states them.
const ASSUMED_RATE: f64 = 30.0;

/// Turn a capture folder into a take
#[derive(clap::Args)]
pub struct Arguments {
    method: Method,
    /// A folder with a video or a folder of images for each camera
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
    /// Frames a second [default: the videos', the rig's, or 30]
    #[arg(long, value_name = "HZ", value_parser = super::rate)]
    rate: Option<f64>,
    /// Stop after this many frames
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// Leave out this camera of the rig; may be repeated
    #[arg(long, value_name = "CAMERA")]
    without: Vec<String>,
}

pub fn run(Arguments { method: Method::Suit, input, out, options }: &Arguments, context: &Context) -> Result<()> {
    context.check_output(out)?;
    interrupt::listen();
    let take = capture(input, out, options, context)?;
    context.print(&take, || {
        let figure = |pointer| take.quality.pointer(pointer).and_then(serde_json::Value::as_f64);
        let error = figure("/reprojection_px/mean")
            .map(|mean| format!(", {mean:.2} px from their detections on average"))
            .unwrap_or_default();
        format!(
            "{}: {} frame(s) of {:.0} points{error}",
            out.join(POINTS).display(),
            take.frames,
            figure("/points_per_frame").unwrap_or(0.0)
        )
    })?;
    if interrupt::is_requested() {
        Err(Error::at(out, "the capture was interrupted; the frames so far are saved"))
    } else {
        Ok(())
    }
}

/// Writes the take, with pictures of its first frame.
pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    files::list(input)?;
    let missing = |what: &str, flag: &str| {
        Error::at(input, format!("has no {what}")).with_help(format!("put it there, or pass `--{flag} FILE`"))
    };
    let rig_path = options
        .rig
        .clone()
        .or_else(|| super::first_present(input, &["rig.toml", "cam_params.json"]))
        .ok_or_else(|| missing("rig.toml", "rig"))?;
    let layout_path = options.suit.layout_for(input).ok_or_else(|| missing("layout.json", "layout"))?;
    let (rig, layout, reader) = (read_rig(&rig_path)?, read_layout(&layout_path)?, options.suit.reader(context)?);
    let mut footage = Footage::open(input, &rig, &rig_path, &options.without)?;
    let rate = if options.rate.is_some() { options.rate } else { footage.rate()?.or(rig.rate) };
    footage.warnings.extend(
        rate.is_none()
            .then(|| format!("nothing states the frame rate, so it is taken for {ASSUMED_RATE}; pass `--rate`")),
    );
    let limit = options.frames.map_or(usize::MAX, |frames| frames as usize);
    let bar = context.progress_bar("capturing", footage.frame_count().map(|count| count.min(limit)));
    let inputs = [("folder", input), ("rig", &rig_path), ("layout", &layout_path)]
        .map(|(role, path)| (role.to_owned(), path.display().to_string()));
    let (overlay_sender, overlays) = mpsc::channel();
    let saw = |camera: &Camera, image: &GrayImage, view: &SuitView| {
        let name = camera.name.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "_");
        overlay_sender.send((name + ".png", encode_png(&overlay(image, view, true))?)).map_err(Error::new)
    };
    let stepped = |frames: usize| {
        bar.inc(1);
        match interrupt::is_requested() {
            true => ControlFlow::Break(Some("it was interrupted".to_owned())),
            false if frames >= limit => ControlFlow::Break(None),
            false => ControlFlow::Continue(()),
        }
    };
    let take = SuitCapture {
        reader: &reader,
        layout: &layout,
        footage,
        rate: rate.unwrap_or(ASSUMED_RATE),
        inputs: inputs.into(),
    }
    .run(out, saw, stepped)
    .in_file(input);
    // A capture that fails on its first frame leaves nothing in the way of the next try.
    if bar.position() > 0 {
        overlays.try_iter().try_for_each(|(name, png)| files::write(&out.join("overlays").join(name), png))?;
    }
    drop(bar);
    let take = take?;
    take.warnings.iter().for_each(|warning| context.note(format!("warning: {warning}")));
    if let Some(first) = C3dReader::open(&out.join(POINTS))?.next() {
        write_png(&out.join("points.png"), &point_cloud(&first?, &layout))?;
    }
    Ok(take)
}
