//! From footage to a take, one frame at a time.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

use super::points::{Frame, reconstruct};
use super::reader::SuitReader;
use crate::base::statistics::{Histogram, share};
use crate::base::{Error, Result};
use crate::capture::camera_log::{CameraLog, Contribution, Still};
use crate::capture::footage::{Feed, Footage};
use crate::formats::c3d::C3dWriter;
use crate::formats::take::{POINTS, write_take};
use crate::scene::{Camera, SuitLayout, SuitView, Take, Tracks};
use crate::vision::GrayImage;

/// Each takes about 100 MB at 4000×2160, however many threads there are.
const IMAGES_AT_ONCE: usize = 6;
/// Of the corners that a camera labels, a sound one contributes far more than this to 3D points.
const LEAST_SHARE_USED: f64 = 0.5;

pub struct SuitCapture<'a> {
    pub reader: &'a SuitReader,
    pub layout: &'a SuitLayout,
    pub footage: Footage,
    /// Frames a second.
    pub rate: f64,
    /// The file or folder behind each input, by its role.
    pub inputs: BTreeMap<String, String>,
}

#[derive(Default)]
struct Tally {
    points: usize,
    attempted: usize,
    empty_frames: usize,
    errors: Histogram,
    /// For each camera: the corners that it labelled, and the errors of those that were used.
    cameras: Vec<(usize, Histogram)>,
}

impl SuitCapture<'_> {
    /// Writes the points into `folder`, and each frame into `log`. `saw` gets each camera's first image, from any thread.
    /// `stepped` follows each frame; if it breaks, with a reason to warn of or none, or if a frame
    /// is unreadable, the take holds the frames before.
    pub fn run(
        mut self,
        folder: &Path,
        log: &mut CameraLog,
        saw: impl Fn(&Camera, &GrayImage, &SuitView) -> Result<()> + Sync,
        mut stepped: impl FnMut(usize) -> ControlFlow<Option<String>>,
    ) -> Result<Take> {
        let mut tally =
            Tally { cameras: self.footage.feeds.iter().map(|_| Default::default()).collect(), ..Tally::default() };
        let (mut writer, mut frames) = (None, 0);
        *log = CameraLog::new(self.footage.feeds.iter().map(|feed| feed.camera.clone()).collect());
        let ending = loop {
            let look = |camera: &Camera, image: &GrayImage, view: &SuitView| {
                (frames == 0).then(|| saw(camera, image, view)).transpose()?;
                let labelled = view.corners.iter().filter(|corner| corner.id.is_some()).map(|corner| corner.position);
                log.wants_stills().then(|| Still::new(image, &Vec::from_iter(labelled))).transpose()
            };
            let (views, stills): (Vec<_>, _) = match self.next_views(look) {
                Ok(_) if self.footage.feeds.iter().all(|feed| feed.has_ended) => break Ok(None),
                Ok(views) => self
                    .footage
                    .feeds
                    .iter()
                    .zip(views)
                    .map(|(feed, (view, still))| ((&feed.camera, view), still))
                    .unzip(),
                Err(error) => break Err(error),
            };
            let frame = reconstruct(&views, self.layout, self.reader.settings.most_error_px);
            let writer = match &mut writer {
                Some(writer) => writer,
                None => writer.insert(C3dWriter::create(
                    &folder.join(POINTS),
                    Tracks::new(self.layout.corner_names(), self.rate, 0),
                )?),
            };
            if let Err(error) = writer.push(&frame.places()) {
                break Err(error);
            }
            log.push(tally.add(&views, &frame), stills);
            frames += 1;
            if let ControlFlow::Break(reason) = stepped(frames) {
                break Ok(reason);
            }
        };
        let cut_short = ending.clone().unwrap_or_else(|error| Some(error.to_string()));
        let take = self.account(frames, &tally, cut_short)?;
        match writer {
            Some(writer) => writer.finish().and_then(|()| write_take(folder, &take))?,
            None => return ending.and(Err(Error::new("has no frames"))),
        }
        ending
            .map(|_| take)
            .map_err(|error| error.with_note(format!("{} keeps the {frames} frame(s) before it", folder.display())))
    }

    fn next_views(
        &mut self,
        look: impl Fn(&Camera, &GrayImage, &SuitView) -> Result<Option<Still>> + Sync,
    ) -> Result<Vec<(SuitView, Option<Still>)>> {
        let (reader, layout) = (self.reader, self.layout);
        let view = |feed: &mut Feed| {
            let Some(image) = feed.next_image()? else { return Ok(Default::default()) };
            let view = reader.read(&image, Some(layout));
            look(&feed.camera, &image, &view).map(|still| (view, still))
        };
        let mut views = Vec::new();
        for group in self.footage.feeds.chunks_mut(IMAGES_AT_ONCE) {
            views.extend(group.par_iter_mut().map(view).collect::<Vec<Result<_>>>());
        }
        views.into_iter().collect()
    }

    fn account(&self, frames: usize, tally: &Tally, cut_short: Option<String>) -> Result<Take> {
        let (feeds, mut warnings) = (&self.footage.feeds, self.footage.warnings.clone());
        warnings.extend(cut_short.map(|reason| format!("the take ends after {frames} frame(s): {reason}")));
        let alphabet = &self.reader.recog.architecture.alphabet;
        let foreign = self.layout.squares().iter().filter(|square| alphabet.indices(square.code).is_none()).count();
        warnings.extend((foreign > 0).then(|| {
            format!("{foreign} codes of the layout have symbols outside the checkpoint's alphabet, {alphabet}")
        }));
        warnings.extend(
            (tally.empty_frames > 0).then(|| format!("{} of {frames} frame(s) have no points", tally.empty_frames)),
        );
        let mut cameras = serde_json::Map::new();
        for (feed, (labelled, errors)) in feeds.iter().zip(&tally.cameras) {
            let name = &feed.camera.name;
            warnings.extend(
                (feed.has_ended && feed.given < frames)
                    .then(|| format!("{} ends after {} frame(s)", feed.path.display(), feed.given)),
            );
            match share(errors.count(), *labelled) {
                None => warnings.push(format!("camera \"{name}\" labelled no corner; check that it sees the suit, and that the layout is this suit's")),
                Some(used) if used < LEAST_SHARE_USED => {
                    warnings.push(format!("only {:.0}% of the corners of camera \"{name}\" became 3D points; check its calibration, its synchronisation and its overlap with others", 100.0 * used));
                }
                Some(_) => {}
            }
            cameras.insert(
                name.clone(),
                json!({ "labelled": labelled, "used": errors.count(), "reprojection_px": errors.summary() }),
            );
        }
        let quality = json!({
            "corners": self.layout.corner_count(),
            "points_per_frame": share(tally.points, frames),
            "rejected_per_frame": share(tally.attempted - tally.points, frames),
            "reprojection_px": tally.errors.summary(),
            "cameras": cameras,
        });
        let recordings =
            feeds.iter().map(|feed| (format!("camera {}", feed.camera.name), feed.path.display().to_string()));
        Ok(Take {
            method: "suit".into(),
            inputs: self.inputs.clone().into_iter().chain(recordings).collect(),
            settings: serde_json::to_value(&self.reader.settings)?,
            checkpoints: self.reader.hashes.clone(),
            rate: self.rate,
            frames,
            quality,
            warnings,
        })
    }
}

impl Tally {
    fn add(&mut self, views: &[(&Camera, SuitView)], frame: &Frame) -> Vec<Contribution> {
        let points = frame.points.iter().flatten().count();
        self.points += points;
        self.attempted += frame.attempted;
        self.empty_frames += usize::from(points == 0);
        let labelled = |view: &SuitView| view.corners.iter().filter(|corner| corner.id.is_some()).count();
        let mut contributions: Vec<_> = views
            .iter()
            .map(|(_, view)| Contribution { labelled: labelled(view), ..Contribution::default() })
            .collect();
        self.cameras.iter_mut().zip(&contributions).for_each(|(camera, own)| camera.0 += own.labelled);
        for &(camera, error) in frame.points.iter().flatten().flat_map(|solved| &solved.errors) {
            self.errors.add(error);
            self.cameras[camera].1.add(error);
            contributions[camera].errors.add(error);
        }
        contributions
    }
}
