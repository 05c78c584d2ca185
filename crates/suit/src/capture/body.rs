//! From a take's points to its body, in memory that does not grow with the take but for the poses.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

use embercap_core::scene::{Point, SuitLayout, TakeManifest};
use embercap_core::{Error, Result};
use embercap_io::c3d::C3dReader;
use embercap_pipeline::body_writer::BodyWriter;

use super::actor::SuitActor;
use super::settings::BodySettings;
use crate::solve::filling::{HoleFiller, MeasuredPoints};
use crate::solve::tracking::PointTracker;

/// Millimetres of error before refinement that a twentieth of the points exceed only if registration failed.
const MISPLACED_FROM: f64 = 30.0;

/// Millimetres of mean error beyond which the model is hardly this actor's.
const POOR_FIT: f64 = 14.0;

/// Told the stage, and how many of its steps are done and due. An error stops the work.
pub type Observer<'a> = &'a dyn Fn(&'static str, usize, usize) -> Result<()>;

pub struct BodyCapture<'a> {
    /// Has a label for each corner of the layout, in order.
    pub points: &'a Path,
    pub layout: &'a SuitLayout,
    pub settings: &'a BodySettings,
    pub observer: Observer<'a>,
}

impl BodyCapture<'_> {
    /// Evenly spread frames, and those that show a corner which these do not.
    fn key_frames(&self) -> Result<Vec<Vec<Option<Point>>>> {
        let (mut reader, wanted) = (C3dReader::open(self.points)?, self.settings.learning_frames);
        let fullest =
            |window: Vec<Vec<Option<Point>>>| window.into_iter().max_by_key(|frame| frame.iter().flatten().count());
        let (count, mut frames) = (reader.header.frame_count, Vec::new());
        let parts = wanted.min(count);
        for start in (0..parts).map(|part| part * count / parts) {
            frames.extend(fullest(reader.read_frames(start..start + (count / parts).min(3))?));
        }
        let mut is_seen: Vec<bool> =
            (0..self.layout.corner_count()).map(|corner| frames.iter().any(|frame| frame[corner].is_some())).collect();
        for frame in C3dReader::open(self.points)? {
            let frame = frame?;
            if frames.len() < 2 * wanted
                && frame.iter().zip(&is_seen).any(|(point, is_seen)| point.is_some() && !is_seen)
            {
                is_seen.iter_mut().zip(&frame).for_each(|(is_seen, point)| *is_seen |= point.is_some());
                frames.push(frame);
            }
        }
        Ok(frames)
    }

    /// Learns the actor from the points, or checks that the points can be of a `given` one.
    pub fn actor(&self, given: Option<SuitActor>) -> Result<SuitActor> {
        (self.observer)("learning the actor", 0, 1)?;
        let frames = self.key_frames()?;
        match given {
            Some(actor) => actor.check_against(&frames).map(|_| actor),
            None => SuitActor::learn(self.layout, &frames, self.settings),
        }
    }

    /// Writes the body's files into `folder`, and adds to the take's figures and warnings.
    pub fn write(&self, actor: &SuitActor, folder: &Path, take: &mut TakeManifest) -> Result<()> {
        let (mut reader, count) = (C3dReader::open(self.points)?, take.frames);
        let mut measured = |stage: &'static str, window: Range<usize>| -> Result<Vec<MeasuredPoints>> {
            (self.observer)(stage, window.start, count)?;
            Ok(reader.read_frames(window)?.into_par_iter().map(|points| actor.measured(points)).collect())
        };
        let rate = (!self.settings.independent_frames).then_some(take.rate);
        let trusted = |window| Ok(measured("fitting poses", window)?.into_iter().map(|frame| frame.trusted).collect());
        let (poses, unposed) = PointTracker::new(&actor.model).track(count, rate, trusted)?;
        if unposed.len() == count {
            return Err(Error::new("no frame has enough points to pose the actor"));
        }
        let (mut writer, mut points) =
            (BodyWriter::create(folder, &actor.model, actor.model.mesh.vertices.len())?, C3dReader::open(self.points)?);
        HoleFiller::new(&actor.model, &self.settings.fill, rate).fill_take(
            &poses,
            |window| measured("filling holes", window),
            |frame| writer.push(&frame, &points.next().transpose()?.unwrap_or_default()),
        )?;
        (self.observer)("writing the body", 0, 1)?;
        let mut figures = writer.finish(&unposed, &actor.unplaced(), POOR_FIT, take)?;
        if let Some([initial, refined]) = actor.learning_errors {
            figures["learning_fit_mm"] = json!({ "initial": initial, "refined": refined });
            take.warnings.extend(initial.filter(|errors| errors.p95 > MISPLACED_FROM).map(|_| {
                "a part of the suit fits the built-in body poorly, so a limb may be misplaced; look at the skeleton, and \
                 learn the actor from a take in which they stand with arms and legs apart".to_owned()
            }));
        }
        take.quality["body"] = figures;
        Ok(())
    }
}
