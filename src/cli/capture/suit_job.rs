//! The steps of one suit capture, with their progress bars and the pictures that go with them.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use super::output::{check_survives, holds_take, remove_derived};
use super::{Options, resuming, sharding};
use crate::base::{Error, InFile, Result, files, names};
use crate::capture::camera_log::CameraLog;
use crate::capture::footage::Footage;
use crate::capture::sharding::Division;
use crate::capture::suit::{BodyCapture, Filmed, SuitActor, SuitCapture, SuitReader, SuitSettings, import};
use crate::cli::context::Context;
use crate::cli::{Method, interrupt};
use crate::formats::c3d::C3dReader;
use crate::formats::journal::Journal;
use crate::formats::layout::layout_json;
use crate::formats::picture::{encode_png, write_png};
use crate::formats::take::{self, POINTS, write_take};
use crate::formats::tracks::TrackReader;
use crate::report::suit::{overlay, point_cloud};
use crate::scene::{Camera, Rig, SuitLayout, SuitView, Take};
use crate::vision::GrayImage;

const INTERRUPTED: &str = "it was interrupted";

fn unless_interrupted() -> Result<()> {
    if interrupt::is_requested() { Err(Error::new(INTERRUPTED)) } else { Ok(()) }
}

pub struct Job<'a> {
    pub input: &'a Path,
    pub out: &'a Path,
    pub options: &'a Options,
    pub context: &'a Context,
    pub layout: SuitLayout,
    pub settings: SuitSettings,
    /// The file or folder behind each input, by its role.
    pub inputs: BTreeMap<String, String>,
    pub log: CameraLog,
}

impl Job<'_> {
    pub fn how_to_go_on(out: &Path) -> String {
        format!("`--resume` carries on, and `embercap capture suit {} --out DIR` fits a body to them", out.display())
    }

    fn open<'a>(&'a self, reader: &'a SuitReader, (rig, rig_path): &(Rig, PathBuf)) -> Result<SuitCapture<'a>> {
        let mut footage = Footage::open(self.input, rig, rig_path, &self.options.without)?;
        let (rate, warning) = self.options.rate_or(rig, || footage.rate())?;
        footage.warnings.extend(warning);
        let inputs = self.inputs.clone().into_iter().chain([("rig".into(), rig_path.display().to_string())]).collect();
        let reach = self.options.sync_reach(Method::Suit, rate);
        Ok(SuitCapture { reader, layout: &self.layout, footage, rate, reach, inputs })
    }

    /// Opened anew with the cameras' offsets, if `--sync` asks for them.
    fn synchronised<'a>(&'a self, capture: SuitCapture<'a>, mut rig: (Rig, PathBuf)) -> Result<SuitCapture<'a>> {
        if !self.options.cameras.sync.sync {
            return Ok(capture);
        }
        let (reader, cameras) = (capture.reader, capture.footage.cameras());
        let bar = self.context.progress_bar("synchronising", Some(capture.sync_frames()));
        let stepped = || {
            bar.inc(1);
            unless_interrupted()
        };
        let offsets = capture.offsets(stepped).in_file(self.input)?;
        offsets.apply(&cameras, &mut rig.0.cameras);
        let mut capture = self.open(reader, &rig)?;
        capture.footage.warnings.extend(offsets.unknown(&cameras));
        Ok(capture)
    }

    fn division(&self, capture: &SuitCapture) -> Result<Division<'_>> {
        Division::new(capture, self.out, self.options.limit(), self.options.cameras.sync.sync.then_some(capture.reach))
    }

    /// Runs a shard, or submits the jobs.
    pub fn share(&self) -> Result<()> {
        let Self { input, out, options, context, .. } = *self;
        let (rig, reader) = (options.rig_for(input)?, options.pipeline.reader_with(self.settings.clone(), context)?);
        let capture = self.open(&reader, &rig)?;
        sharding::share(&self.division(&capture)?, || self.synchronised(capture, rig), [input, out], options, context)
    }

    /// From footage to the take's points, with pictures of the first frame.
    pub fn film(&mut self) -> Result<Take> {
        let Self { input, out, options, context, .. } = *self;
        let (rig, reader) = (options.rig_for(input)?, options.pipeline.reader_with(self.settings.clone(), context)?);
        let (capture, mut log) = (self.open(&reader, &rig)?, CameraLog::default());
        let merged = sharding::merged(options, || self.division(&capture))?;
        let capture = self.synchronised(capture, rig)?;
        let limit = options.limit();
        let bar = context.progress_bar("capturing", capture.footage.frame_count().map(|count| count.min(limit)));
        let (overlay_sender, overlays) = mpsc::channel();
        let saw = |camera: &Camera, image: &GrayImage, view: &SuitView| {
            overlay_sender
                .send((names::for_a_file(&camera.name) + ".png", encode_png(&overlay(image, view, true))?))
                .map_err(Error::new)
        };
        let stepped = |frames: usize| {
            bar.inc(1);
            match interrupt::is_requested() {
                true => ControlFlow::Break(Some(INTERRUPTED.to_owned())),
                false if frames >= limit => ControlFlow::Break(None),
                false => ControlFlow::Continue(()),
            }
        };
        let (is_new, had_take) = (!out.exists(), holds_take(out));
        resuming::mark(Method::Suit, input, out)?;
        if !options.resume || options.cluster.merge {
            files::remove_if_present(&Journal::path_in(out))?;
        }
        let Filmed { mut take, has_points } =
            capture.run(out, merged, &mut log, saw, stepped).map_err(|error| error.in_file(input))?;
        self.log = log;
        take.iter_mut().for_each(|take| options.cameras.record(take));
        let take = take.in_file(input);
        // A capture that fails on its first frame leaves nothing in the way of the next try.
        if !has_points {
            let _ = (!Journal::path_in(out).exists())
                .then(|| (resuming::unmark(out), is_new.then(|| std::fs::remove_dir(out))));
            return take;
        }
        self.settle_in(had_take)?;
        overlays.try_iter().try_for_each(|(name, png)| files::write(&out.join("overlays").join(name), png))?;
        self.log.write_csv(&out.join(take::CAMERAS))?;
        take.map_err(|error| error.with_note(Self::how_to_go_on(out)))
    }

    /// From a file of points to the take's points and its actor. Points that no body fits leave
    /// the folder as it was.
    pub fn import(&mut self, given: Option<SuitActor>) -> Result<(Take, SuitActor)> {
        let Self { input, out, options, .. } = *self;
        check_survives(input, out, &[])?;
        self.log.cameras = options.stated_cameras()?;
        let (source, draft) =
            (TrackReader::open(input, options.up.unwrap_or_default(), options.rate)?, out.join(".points.c3d"));
        let (is_new, had_take) = (!out.exists(), holds_take(out));
        let imported = import(source, &self.layout, options.limit(), &draft)
            .and_then(|take| Ok((take, self.learn(&draft, given)?)));
        let (take, actor) = imported.in_file(input).inspect_err(|_| {
            // The first error is the one to tell.
            let _ = (std::fs::remove_file(&draft), is_new.then(|| std::fs::remove_dir(out)));
        })?;
        resuming::mark(Method::Suit, input, out)?;
        std::fs::rename(&draft, out.join(POINTS)).in_file(&out.join(POINTS))?;
        let take =
            Take { inputs: self.inputs.clone(), settings: serde_json::json!({ "body": self.settings.body }), ..take };
        write_take(out, &take)?;
        self.settle_in(had_take).map(|()| (take, actor))
    }

    /// Follows new points: adds what goes with them, and removes what an earlier take made of its own.
    fn settle_in(&self, had_take: bool) -> Result<()> {
        if had_take {
            remove_derived(self.out, &[take::CAMERAS])?;
        }
        files::write(&self.out.join("layout.json"), layout_json(&self.layout))?;
        let first = C3dReader::open(&self.out.join(POINTS))?.read(0..1)?;
        first.iter().try_for_each(|points| write_png(&self.out.join("points.png"), &point_cloud(points, &self.layout)))
    }

    fn with_body<T>(&self, points: &Path, work: impl FnOnce(&BodyCapture) -> Result<T>) -> Result<T> {
        let bar = self.context.progress_bar("", Some(1));
        let observer = |stage: &'static str, done: usize, due: usize| {
            if bar.prefix() != stage {
                bar.reset();
                bar.set_prefix(stage);
                bar.set_length(due as u64);
            }
            bar.set_position(done as u64);
            unless_interrupted()
        };
        work(&BodyCapture { points, layout: &self.layout, settings: &self.settings.body, observer: &observer })
    }

    pub fn learn(&self, points: &Path, given: Option<SuitActor>) -> Result<SuitActor> {
        self.with_body(points, |body| body.actor(given))
    }

    pub fn fit(&self, actor: &SuitActor, take: &mut Take) -> Result<()> {
        self.with_body(&self.out.join(POINTS), |body| body.write(actor, self.out, take))
    }
}
