//! From footage to a take, one frame at a time.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{Camera, LabelledCorner, SuitLayout, SuitView, TakeManifest, TrackHeader};
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_core::vision::GrayImage;
use embercap_core::{Error, Result, files};
use embercap_io::c3d::C3dWriter;
use embercap_io::journal::{Journal, decode_corners, encode_corners};
use embercap_io::take::{POINTS, write_take};
use embercap_pipeline::camera_log::{CameraLog, Contribution, Still};
use embercap_pipeline::footage::{Feed, Footage};
use embercap_pipeline::offsets::Offsets;
use embercap_pipeline::sharding::{MergedFrames, Shardable};
use embercap_solve::synchronisation::{self, FrameObservations};

use super::points::{Frame, labelled, reconstruct};
use super::reader::SuitReader;

/// Each takes about 100 MB at 4000×2160, however many threads there are.
const MOST_IMAGES_AT_ONCE: usize = 8;
/// Of the corners that a camera labels, a sound one contributes far more than this to 3D points.
const LEAST_SHARE_USED: f64 = 0.5;

pub struct SuitCapture<'a> {
    pub reader: &'a SuitReader,
    pub layout: &'a SuitLayout,
    pub footage: Footage,
    /// Frames a second.
    pub rate: f64,
    /// The largest offset of a camera that is looked for, in frames.
    pub reach: usize,
    /// The file or folder behind each input, by its role.
    pub inputs: BTreeMap<String, String>,
}

/// The end of a capture whose files could all be written.
pub struct Filmed {
    /// An error if a frame was unreadable.
    pub take: Result<TakeManifest>,
    /// Whether any frames came before that.
    pub has_points: bool,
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

/// The corners that follow the cameras' synchronisation.
fn glimpses(views: &[Vec<LabelledCorner>]) -> Vec<FrameObservations> {
    const EVERY: usize = 5;
    let glimpse = |view: &Vec<LabelledCorner>| {
        view.iter().filter(|own| own.id % EVERY == 0).map(|own| (own.id, own.pixel)).collect()
    };
    views.iter().map(glimpse).collect()
}

impl SuitCapture<'_> {
    /// The first frames, from which offsets are told.
    pub fn sync_frames(&self) -> usize {
        (3 * self.reach).max(60)
    }

    /// Reads the first frames, only to tell by how many each camera is out of step. `stepped` follows each.
    pub fn offsets(mut self, stepped: impl Fn() -> Result<()>) -> Result<Offsets> {
        let mut seen = Vec::new();
        while seen.len() < self.sync_frames() {
            let views = Vec::from_iter(self.next_views(true, |_, _, _| Ok(None))?.into_iter().map(|own| own.0));
            if self.footage.has_ended() {
                break;
            }
            seen.push(glimpses(&views));
            stepped()?;
        }
        Ok(Offsets(synchronisation::offsets_from_observations(&self.footage.cameras(), &seen, self.reach)))
    }

    /// Of all that the labelled corners depend on, with the start of each recording for its pictures.
    fn digest(&self) -> String {
        let settings = &self.reader.settings;
        let recording = |Feed { camera, recording, .. }: &Feed| {
            let path = recording.path.canonicalize().unwrap_or_default();
            json!([camera.name, camera.frame_offset, path.to_string_lossy(), files::sha256(&recording.first_bytes())])
        };
        let thresholds = [settings.corner_confidence, settings.validity, settings.code_confidence];
        let recordings = Vec::from_iter(self.footage.feeds.iter().map(recording));
        let all = json!([recordings, thresholds, settings.extend_labels, self.reader.hashes, self.layout.squares()]);
        files::sha256(all.to_string().as_bytes())
    }

    /// Writes the points into `folder`, and each frame into `log`. The frames that are `merged` from shards, or in the folder's
    /// journal, are not measured again. `saw` gets each camera's first image, from any thread. `stepped` follows each frame; if it breaks, with
    /// a reason to warn of or none, or if a frame is unreadable, the take holds the frames before.
    pub fn run(
        mut self,
        folder: &Path,
        mut merged: MergedFrames,
        log: &mut CameraLog,
        saw: impl Fn(&Camera, &GrayImage, &SuitView) -> Result<()> + Sync,
        mut stepped: impl FnMut(usize) -> ControlFlow<Option<String>>,
    ) -> Result<Filmed> {
        let (cameras, mut journal) = (self.footage.cameras(), Journal::open(folder, self.digest())?);
        let mut tally = Tally { cameras: cameras.iter().map(|_| Default::default()).collect(), ..Tally::default() };
        let mut writer =
            C3dWriter::create(&folder.join(POINTS), TrackHeader::new(self.layout.corner_names(), self.rate, 0))?;
        let (mut frames, mut seen) = (0, Vec::new());
        *log = CameraLog::new(cameras.clone());
        let ending = loop {
            let look = |camera: &Camera, image: &GrayImage, view: &SuitView| {
                (frames == 0).then(|| saw(camera, image, view)).transpose()?;
                let labelled = view.corners.iter().filter(|corner| corner.id.is_some()).map(|corner| corner.position);
                log.wants_stills().then(|| Still::new(image, &Vec::from_iter(labelled))).transpose()
            };
            let earlier = match merged.next().transpose()? {
                Some(record) => decode_corners(&record, cameras.len()),
                None => journal.replay_frame(cameras.len()),
            };
            let (views, stills): (Vec<_>, _) = match self.next_views(earlier.is_none() || log.wants_stills(), look) {
                Ok(_) if self.footage.has_ended() => break Ok(None),
                Ok(views) => views.into_iter().unzip(),
                Err(error) => break Err(error),
            };
            let views = earlier.map_or_else(|| journal.push(&views).map(|()| views), Ok)?;
            let frame = reconstruct(cameras.iter().zip(&views), self.layout, &self.reader.settings);
            writer.push(&frame.places())?;
            log.push(tally.add(&views, &frame), stills);
            seen.extend((frames < self.sync_frames()).then(|| glimpses(&views)));
            frames += 1;
            if let ControlFlow::Break(reason) = stepped(frames) {
                break Ok(reason);
            }
        };
        if frames == 0 {
            journal.remove_if_empty()?;
            return Ok(Filmed { take: ending.and(Err(Error::new("has no frames"))), has_points: false });
        }
        let cut_short = ending.clone().unwrap_or_else(|error| Some(error.to_string()));
        let (mut take, offsets) = (
            self.account(frames, &tally, cut_short)?,
            Offsets(synchronisation::offsets_from_observations(&cameras, &seen, self.reach)),
        );
        take.warnings.extend(offsets.warnings(&cameras));
        offsets.record(&cameras, &mut take);
        writer.finish().and_then(|()| write_take(folder, &take))?;
        let kept =
            |error: Error| error.with_note(format!("{} keeps the {frames} frame(s) before it", folder.display()));
        Ok(Filmed { take: ending.map(|_| take).map_err(kept), has_points: true })
    }

    /// Nothing is read of a frame that is not `wanted`.
    fn next_views(
        &mut self,
        is_wanted: bool,
        look: impl Fn(&Camera, &GrayImage, &SuitView) -> Result<Option<Still>> + Sync,
    ) -> Result<Vec<(Vec<LabelledCorner>, Option<Still>)>> {
        let (reader, layout) = (self.reader, self.layout);
        let view = |feed: &mut Feed| {
            let image = if is_wanted { feed.next_image()? } else { feed.recording.advance(false)? };
            let Some(image) = image else { return Ok(Default::default()) };
            let view = reader.read(&image, Some(layout));
            look(&feed.camera, &image, &view).map(|still| (labelled(&view), still))
        };
        // Each worker takes the next camera when it is free, so that none waits for a group to end.
        let (workers, feeds) = (rayon::current_num_threads().min(MOST_IMAGES_AT_ONCE), self.footage.feeds.iter_mut());
        let feeds = Mutex::new(feeds.enumerate());
        let next = || feeds.lock().ok()?.next();
        let work = |_| std::iter::from_fn(&next).map(|(camera, feed)| (camera, view(feed)));
        let mut views: Vec<(usize, Result<_>)> = (0..workers).into_par_iter().flat_map_iter(work).collect();
        views.sort_by_key(|own| own.0);
        views.into_iter().map(|own| own.1).collect()
    }

    fn account(&self, frames: usize, tally: &Tally, cut_short: Option<String>) -> Result<TakeManifest> {
        let (feeds, mut warnings) = (&self.footage.feeds, self.footage.warnings.clone());
        warnings.extend(cut_short.map(|reason| format!("the take ends after {frames} frame(s): {reason}")));
        let alphabet = &self.reader.recog.architecture().alphabet;
        let foreign = self.layout.squares().iter().filter(|square| alphabet.indices(square.code).is_none()).count();
        warnings.extend((foreign > 0).then(|| {
            format!("{foreign} codes of the layout have symbols outside the checkpoint's alphabet, {alphabet}")
        }));
        warnings.extend(
            (tally.empty_frames > 0).then(|| format!("{} of {frames} frame(s) have no points", tally.empty_frames)),
        );
        let mut cameras = serde_json::Map::new();
        for (feed, (labelled, errors)) in feeds.iter().zip(&tally.cameras) {
            let (name, recording) = (&feed.camera.name, &feed.recording);
            warnings.extend(
                (recording.has_ended && recording.given < frames && recording.offset == 0)
                    .then(|| format!("{} ends after {} frame(s)", recording.path.display(), recording.given)),
            );
            match fraction_of(errors.count(), *labelled) {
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
            "points_per_frame": fraction_of(tally.points, frames),
            "rejected_per_frame": fraction_of(tally.attempted - tally.points, frames),
            "reprojection_px": tally.errors.summary(),
            "cameras": cameras,
        });
        let recordings = feeds
            .iter()
            .map(|feed| (format!("camera {}", feed.camera.name), feed.recording.path.display().to_string()));
        Ok(TakeManifest {
            method: embercap_core::scene::Method::Suit,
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

impl Shardable for SuitCapture<'_> {
    fn footage(&self) -> &Footage {
        &self.footage
    }

    fn provenance(&self) -> Value {
        let layout = files::sha256(json!(self.layout.squares()).to_string().as_bytes());
        json!({ "method": "suit", "settings": self.reader.settings, "checkpoints": self.reader.hashes, "layout": layout })
    }

    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>> {
        let views = Vec::from_iter(self.next_views(is_wanted, |_, _, _| Ok(None))?.into_iter().map(|own| own.0));
        Ok((!self.footage.has_ended()).then(|| encode_corners(&views)))
    }
}

impl Tally {
    fn add(&mut self, views: &[Vec<LabelledCorner>], frame: &Frame) -> Vec<Contribution> {
        let points = frame.points.iter().flatten().count();
        self.points += points;
        self.attempted += frame.attempted;
        self.empty_frames += usize::from(points == 0);
        let mut contributions: Vec<_> =
            views.iter().map(|view| Contribution { labelled: view.len(), ..Contribution::default() }).collect();
        self.cameras.iter_mut().zip(&contributions).for_each(|(camera, own)| camera.0 += own.labelled);
        for &(camera, error) in frame.points.iter().flatten().flat_map(|solved| &solved.errors) {
            self.errors.add(error);
            self.cameras[camera].1.add(error);
            contributions[camera].errors.add(error);
        }
        contributions
    }
}
