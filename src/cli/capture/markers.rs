//! `capture markers`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::output::{check_survives, finish, holds_take, remove_derived};
use super::sensors::Watch;
use super::{Options, given_or_shipped, points_in, resuming, sharding};
use crate::base::settings::Settings;
use crate::base::{Error, InFile, Result, files};
use crate::body::{ActorModel, MarkerSet};
use crate::capture::camera_log::CameraLog;
use crate::capture::markers::{
    MarkerSettings, MarkerTracker, Recording, Sensors, Solution, Solver, Stage, credit_sensors, regress, write_solution,
};
use crate::capture::sharding::Division;
use crate::cli::context::Context;
use crate::cli::marker_options::{guess_set, load};
use crate::cli::{Method, misused};
use crate::formats::actor::read_actor;
use crate::formats::take;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::MarkerPose;
use crate::nets::{Checkpoint, Network};
use crate::scene::{Take, Tracks};
use crate::solve::markers::check_unit;

/// The checkpoints that a capture may use.
struct Networks {
    labeller: Checkpoint,
    regressor: Checkpoint,
}

impl Networks {
    fn read(options: &Options) -> Result<Self> {
        let mut given = Checkpoint::by_network(&options.pipeline.checkpoint, &[MarkerLabel::NAME, MarkerPose::NAME])?;
        if let Some(unused) = given.get(MarkerPose::NAME).filter(|_| !options.network_only) {
            return Err(Error::at(
                &unused.origin,
                "is a checkpoint of `marker-pose`, which only `--network-only` uses",
            ));
        }
        Ok(Self {
            labeller: given_or_shipped::<MarkerLabel>(given.remove(MarkerLabel::NAME))?,
            regressor: given_or_shipped::<MarkerPose>(given.remove(MarkerPose::NAME))?,
        })
    }

    fn guess_set(&self, recording: &Recording, options: &Options, context: &Context) -> Result<MarkerSet> {
        if options.keep_labels {
            let sets = MarkerSet::built_in();
            let set = MarkerSet::named_by(sets, &recording.header.labels).map_err(|error| {
                error.with_help("`embercap marker-set` makes a file of its markers, for `--marker-set`")
            })?;
            return Ok(sets[set].clone());
        }
        check_unit(&recording.clouds)?;
        let roster = match options.network_only {
            true => self.regressor.architecture::<MarkerPose>()?.marker_sets,
            false => self.labeller.architecture::<MarkerLabel>()?.marker_sets,
        };
        guess_set(&roster, &self.labeller, recording, context)
    }

    /// With the name and the checkpoint of the network that gave it.
    fn solve(
        &self,
        recording: &Recording,
        solver: &Solver,
        options: &Options,
        context: &Context,
    ) -> Result<(Solution, Option<(&str, &Checkpoint)>)> {
        if options.keep_labels {
            return Ok((solver.with_labels(recording)?, None));
        }
        let tracker = || MarkerTracker::with(solver.set.clone(), &self.labeller, context.device);
        if !options.network_only {
            return Ok((tracker()?.solve(&recording.clouds, solver)?, Some((MarkerLabel::NAME, &self.labeller))));
        }
        let (network, outputs) = load(&self.regressor, |net: &MarkerPose| &net.marker_sets, solver.set, context)?;
        // This network answers whatever it is shown, so the other one vouches for the set if it knows it.
        if self.labeller.architecture::<MarkerLabel>()?.marker_sets.outputs_for(solver.set).is_some() {
            tracker()?.examine(&recording.clouds)?;
        }
        Ok((regress(&network, &outputs, &recording.clouds, solver)?, Some((MarkerPose::NAME, &self.regressor))))
    }
}

/// Programs add angles, forces and virtual markers to a labelled file, which only their labels tell from markers.
fn with_hint(error: Error, recording: &Recording, options: &Options) -> Error {
    let (sets, labels) = (MarkerSet::built_in(), &recording.header.labels);
    match MarkerSet::named_by(sets, labels).map(|set| &sets[set]) {
        Ok(set) if !options.keep_labels && 4 * labels.len() > 5 * set.markers.len() => error.with_note(format!(
            "the file has the labels of {} among {}; `--keep-labels` takes only those",
            set.name,
            labels.len()
        )),
        _ => error,
    }
}

fn actor_for(path: &Path, set: &MarkerSet) -> Result<ActorModel> {
    let actor = read_actor(path)?;
    if actor.points != set.labels() {
        return Err(Error::at(path, format!("does not wear the marker set {}", set.name)));
    }
    Ok(actor)
}

/// The file of points, unless the input is of depth sensors.
fn points_unless_sensors(input: &Path, options: &Options) -> Result<Option<PathBuf>> {
    std::fs::metadata(input).in_file(input)?;
    let points = if Sensors::infrared_in(input).is_some() { None } else { points_in(input)? };
    points.iter().for_each(|_| sharding::refuse_points(options));
    if points.is_none() && (options.up.is_some() || options.keep_labels || options.markers.scale.is_some()) {
        misused("`--up`, `--scale` and `--keep-labels` are for a file of points");
    } else if points.is_some() && options.is_for_footage() {
        misused("`--without`, `--sync`, `--offset` and `--rotate` are for footage, not for a file of points");
    }
    Ok(points)
}

/// Runs a shard, or submits the jobs.
pub fn share(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<()> {
    points_unless_sensors(input, options).and_then(|_| Networks::read(options))?;
    let ((rig, rig_path), settings) =
        (options.rig_for(input)?, MarkerSettings::read(options.pipeline.config.as_deref())?);
    let sensors = Sensors::open(input, &rig, &rig_path, &options.without, &settings.sensors)?;
    sharding::share(
        &Division::new(&sensors, out, options.limit(), None)?,
        || Ok(sensors),
        [input, out],
        options,
        context,
    )
}

/// Writes the whole take, and nothing unless the points are solved.
pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    let points = points_unless_sensors(input, options)?;
    let (mut settings, networks) =
        (MarkerSettings::read(options.pipeline.config.as_deref())?, Networks::read(options)?);
    settings.independent_frames |= options.independent_frames;
    let (input, actor_path) = (points.as_deref().unwrap_or(input), options.actor_path());
    check_survives(input, out, &[])?;
    let folder = input.parent().filter(|_| points.is_some()).unwrap_or(input);
    let stated_set =
        options.markers.stated_set(actor_path.as_deref().and_then(Path::parent).into_iter().chain([folder]))?;
    let merged = |sensors: &Sensors| sharding::merged(options, || Division::new(sensors, out, options.limit(), None));
    let watch =
        points.is_none().then(|| Watch::after_shards(input, options, &settings, context, merged)).transpose()?;
    let recording = watch.as_ref().map_or_else(
        || options.markers.read(input, options.up, options.rate, options.limit()),
        |watch| Ok(watch.recording()),
    )?;
    let set = stated_set.map_or_else(|| networks.guess_set(&recording, options, context), Ok);
    let set = set.map_err(|error| with_hint(error, &recording, options)).in_file(input)?;
    let actor = actor_path.as_deref().map(|path| actor_for(path, &set)).transpose()?;
    let rig_cameras = options.stated_cameras()?;

    let bar = context.progress_bar("", Some(Stage::NAMES.len()));
    let observer = |stage: Stage| {
        bar.set_prefix(Stage::NAMES[stage as usize]);
        bar.set_position(stage as u64);
    };
    let Tracks { rate, frames, .. } = recording.header;
    let solver = Solver {
        set: &set,
        actor: actor.as_ref(),
        rate: (!settings.independent_frames).then_some(rate),
        stages: settings.stages,
        observer: &observer,
    };
    let solved = networks.solve(&recording, &solver, options, context);
    let (solution, network) = solved.map_err(|error| with_hint(error, &recording, options)).in_file(input)?;
    drop(bar);

    let roles = [
        (if points.is_some() { "points" } else { "folder" }, Some(input)),
        ("rig", watch.as_ref().map(|watch| watch.rig_path.as_path())),
        ("actor", actor_path.as_deref()),
    ];
    let mut take = Take {
        method: "markers".into(),
        inputs: super::inputs(roles),
        settings: json!({
            "marker_set": set.name,
            "keep_labels": options.keep_labels,
            "network_only": options.network_only,
            "scale": options.markers.scale,
            "independent_frames": settings.independent_frames,
            "stages": settings.stages,
            "sensors": watch.as_ref().map(|_| &settings.sensors),
        }),
        checkpoints: BTreeMap::from_iter(network.map(|(name, checkpoint)| (name.to_owned(), checkpoint.sha256()))),
        warnings: recording.warnings,
        rate,
        frames,
        ..Take::default()
    };
    let (set_path, had_take) = (out.join(take::MARKER_SET), holds_take(out));
    let has_set = MarkerSet::open(&set_path).is_ok_and(|there| there == set);
    if !has_set && set_path.exists() && !had_take {
        return Err(
            Error::at(&set_path, "is another marker set, which would be lost").with_help("choose another `--out`")
        );
    }
    resuming::mark(Method::Markers, input, out)?;
    if !has_set {
        files::write(&set_path, set.to_toml())?;
    }
    if had_take {
        remove_derived(out, &[take::CAMERAS])?;
    }
    write_solution(out, &solution, &set, actor, &recording.header, &mut take)?;
    let mut log = CameraLog::new(rig_cameras);
    if let Some(watch) = watch {
        log = watch.sensors.log;
        watch.offsets.record(&log.cameras, &mut take);
        options.cameras.record(&mut take);
        credit_sensors(&mut log, &watch.frames, &solution.measured);
        log.write_csv(&out.join(take::CAMERAS))?;
    }
    finish(out, &take, &log, &take.warnings, &options.export, context).map(|()| take)
}
