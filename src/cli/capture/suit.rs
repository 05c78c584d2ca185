//! `capture suit`.

use std::path::Path;

use super::output::finish;
use super::suit_job::Job;
use super::{Options, missing, points_in, sharding};
use crate::base::{InFile, Result};
use crate::capture::camera_log::CameraLog;
use crate::capture::suit::SuitActor;
use crate::cli::context::Context;
use crate::cli::{interrupt, misused};
use crate::formats::layout::read_layout;
use crate::formats::take::POINTS;
use crate::scene::Take;

/// With the actor that is given. `input` is a file if it `has_points`.
fn job<'a>(
    (input, has_points): (&'a Path, bool),
    out: &'a Path,
    options: &'a Options,
    context: &'a Context,
) -> Result<(Job<'a>, Option<SuitActor>)> {
    if has_points {
        sharding::refuse_points(options);
    }
    if options.up.is_some() && !has_points {
        misused("`--up` is for a file of points; a rig must have Z up");
    }
    if has_points && (options.pipeline.has_checkpoints() || options.is_for_footage()) {
        misused(
            "`--checkpoint`, `--without`, `--sync`, `--offset` and `--rotate` are for footage, not for a file of points",
        );
    }
    let folder = input.parent().filter(|_| has_points).unwrap_or(input);
    let layout_path = options
        .pipeline
        .layout_for(folder)
        .ok_or_else(|| missing(input, if has_points { "layout.json beside it" } else { "layout.json" }, "layout"))?;
    let (layout, mut settings) = (read_layout(&layout_path)?, options.pipeline.settings()?);
    settings.body.independent_frames |= options.independent_frames;
    let actor_path = options.actor_path();
    let actor = actor_path.as_ref().map(|path| SuitActor::read(path, &layout)).transpose()?;
    let roles = [
        (if has_points { "points" } else { "folder" }, Some(input)),
        ("layout", Some(&layout_path)),
        ("actor", actor_path.as_deref()),
    ];
    let inputs = super::inputs(roles);
    Ok((Job { input, out, options, context, layout, settings, inputs, log: CameraLog::default() }, actor))
}

/// Runs a shard, or submits the jobs.
pub fn share(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<()> {
    job((input, points_in(input)?.is_some()), out, options, context)?.0.share()
}

/// Writes the whole take.
pub fn capture(input: &Path, out: &Path, options: &Options, context: &Context) -> Result<Take> {
    std::fs::metadata(input).in_file(input)?;
    let points = points_in(input)?;
    let (input, has_points) = (points.as_deref().unwrap_or(input), points.is_some());
    let (mut job, actor) = job((input, has_points), out, options, context)?;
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
    finish(out, &take, &job.log, &take.warnings, &options.export, context).map(|()| take)
}
