//! From a take's points to its body. Apart from the poses, its memory does not grow with the take.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use embercap_core::scene::{Point, SuitLayout, TakeManifest};
use embercap_core::{Error, Observer, Result, Stage};
use embercap_io::c3d::C3dReader;
use embercap_io::take::POINTS;
use embercap_pipeline::body_writer::BodyWriter;

use crate::solve::filling::{HoleFiller, MeasuredPoints};
use crate::solve::tracking::PointTracker;
use crate::{BodySettings, SuitActor};

/// The error before refinement that a twentieth of the points exceed only if registration failed.
const MAX_REGISTRATION_ERROR_MM: f64 = 30.0;
/// The mean error beyond which the model is hardly this actor's.
const POOR_FIT_MM: f64 = 14.0;
/// Each key frame is the fullest of up to this many frames in a row.
const KEY_FRAME_CHOICES: usize = 3;

/// Learns the actor from a file of `points`, or checks that the points can be of a `given` one.
/// The file has a label for each corner of the layout, in order.
pub fn learn_actor(
    points: &Path,
    layout: &SuitLayout,
    given: Option<SuitActor>,
    settings: &BodySettings,
    observer: &dyn Observer,
) -> Result<SuitActor> {
    let _stage = Stage::start(observer, "learning the actor", Some(1));
    observer.check_cancelled()?;

    let frames = read_key_frames(points, layout.corner_count(), settings.learning_frames)?;
    let Some(actor) = given else {
        return SuitActor::learn(layout, &frames, settings);
    };
    actor.check_fits(&frames)?;
    Ok(actor)
}

/// Reads `wanted` evenly spread frames, and up to as many again that show a corner which these do
/// not.
fn read_key_frames(
    points: &Path,
    corner_count: usize,
    wanted: usize,
) -> Result<Vec<Vec<Option<Point>>>> {
    let mut reader = C3dReader::open(points)?;
    let frame_count = reader.header.frame_count;
    let parts = wanted.min(frame_count);

    let mut frames = Vec::new();
    for part in 0..parts {
        let start = part * frame_count / parts;
        let choices =
            reader.read_frames(start..start + (frame_count / parts).min(KEY_FRAME_CHOICES))?;
        frames.extend(
            choices
                .into_iter()
                .max_by_key(|frame| frame.iter().flatten().count()),
        );
    }

    let mut unseen: Vec<usize> = (0..corner_count)
        .filter(|&corner| frames.iter().all(|frame| frame[corner].is_none()))
        .collect();
    for frame in C3dReader::open(points)? {
        let frame = frame?;
        if frames.len() < 2 * wanted && unseen.iter().any(|&corner| frame[corner].is_some()) {
            unseen.retain(|&corner| frame[corner].is_none());
            frames.push(frame);
        }
    }
    Ok(frames)
}

/// Poses the actor in each frame of the take in `folder`, fills the holes, and writes the body's
/// files there. Adds to the manifest's quality and warnings.
pub fn fit_body(
    actor: &SuitActor,
    folder: &Path,
    manifest: &mut TakeManifest,
    settings: &BodySettings,
    observer: &dyn Observer,
) -> Result<()> {
    let points = folder.join(POINTS);
    let model = &actor.model;
    let frame_count = manifest.frames;
    let rate = (!settings.independent_frames).then_some(manifest.rate);

    let mut reader = C3dReader::open(&points)?;
    let mut read_window = |window: Range<usize>, stage: &Stage| -> Result<Vec<MeasuredPoints>> {
        stage.advance_to(window.start)?;
        Ok(reader
            .read_frames(window)?
            .into_par_iter()
            .map(|points| actor.check_points(points))
            .collect())
    };

    let stage = Stage::start(observer, "fitting poses", Some(frame_count));
    let read_trusted = |window| {
        Ok(read_window(window, &stage)?
            .into_iter()
            .map(|frame| frame.trusted)
            .collect())
    };
    let (poses, unposed) = PointTracker::new(model).track(frame_count, rate, read_trusted)?;
    if unposed.len() == frame_count {
        return Err(Error::new("no frame has enough points to pose the actor"));
    }
    drop(stage);

    let stage = Stage::start(observer, "filling holes", Some(frame_count));
    let mut writer = BodyWriter::create(folder, model, model.mesh.vertices.len())?;
    let mut measured_frames = C3dReader::open(&points)?;
    HoleFiller::new(model, &settings.fill, rate).fill_take(
        &poses,
        |window| read_window(window, &stage),
        |frame| {
            writer.push(
                &frame,
                &measured_frames.next().transpose()?.unwrap_or_default(),
            )
        },
    )?;
    drop(stage);

    let _stage = Stage::start(observer, "writing the body", Some(1));
    observer.check_cancelled()?;
    let mut quality = writer.finish(&unposed, &actor.unplaced_corners(), POOR_FIT_MM, manifest)?;
    quality.learning_fit_mm = actor.learning_fit.clone();
    manifest.quality["body"] = serde_json::to_value(quality)?;

    let registration_errors = actor.learning_fit.as_ref().and_then(|fit| fit.initial);
    if registration_errors.is_some_and(|errors| errors.p95 > MAX_REGISTRATION_ERROR_MM) {
        manifest.warnings.push(
            "a part of the suit fits the built-in body poorly, so a limb may be misplaced; look at the skeleton, and \
             learn the actor from a take in which they stand with arms and legs apart"
                .to_owned(),
        );
    }
    Ok(())
}
