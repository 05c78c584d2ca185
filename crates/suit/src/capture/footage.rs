//! The recordings of a capture folder, read frame by frame into labelled corners.

use std::path::Path;
use std::sync::Mutex;

use rayon::prelude::*;
use serde_json::{Value, json};

use embercap_core::scene::{LabelledCorner, Pixel, SuitLayout};
use embercap_core::{InFile, Observer, Result, Stage, files};
use embercap_io::images::encode_png;
use embercap_io::journal::encode_corners;
use embercap_pipeline::RigFile;
use embercap_pipeline::camera_log::Still;
use embercap_pipeline::footage::{CameraFeed, Footage};
use embercap_pipeline::offsets::FrameOffsets;
use embercap_pipeline::sharding::{ShardPlan, Shardable};
use embercap_solve::synchronisation::{FrameObservations, offsets_from_observations};

use super::triangulation::labelled_corners;
use crate::report::draw_close_overlay;
use crate::{Options, SuitReader};

/// The most images that are read at once, however many threads there are. Each takes about 100 MB
/// at 4000×2160.
const MAX_IMAGES_AT_ONCE: usize = 8;
/// The largest offset between cameras that is looked for. It is small because each image takes long
/// to read.
const DEFAULT_MAX_OFFSET_SECONDS: f64 = 2.0;
/// One corner in so many is used to synchronise the cameras.
const SYNC_CORNER_STRIDE: usize = 5;

/// The recordings of a capture folder, with the networks that read them.
pub struct SuitFootage<'a> {
    pub folder: &'a Path,
    pub reader: &'a SuitReader,
    pub layout: &'a SuitLayout,
    pub options: &'a Options,
    pub rig_file: RigFile,
    pub footage: Footage,
    /// Frames a second.
    pub rate: f64,
    /// The largest offset of a camera that is looked for, in frames.
    max_offset: usize,
}

/// What is wanted of the next frame's images.
#[derive(Clone, Copy, Default)]
pub struct FrameRequest {
    /// Whether the images are read at all. Otherwise the recordings only move on.
    pub read: bool,
    pub stills: bool,
    pub overlays: bool,
}

/// What one camera shows in one frame.
#[derive(Default)]
pub struct CameraView {
    pub corners: Vec<LabelledCorner>,
    /// A small picture for the report.
    pub still: Option<Still>,
    /// A PNG file of the image with what was found in it.
    pub overlay: Option<Vec<u8>>,
}

impl<'a> SuitFootage<'a> {
    pub fn open(
        folder: &'a Path,
        rig_file: RigFile,
        reader: &'a SuitReader,
        layout: &'a SuitLayout,
        options: &'a Options,
    ) -> Result<Self> {
        let mut footage = Footage::open(
            folder,
            &rig_file.rig,
            &rig_file.path,
            &options.capture.without,
        )?;
        let rate = options
            .capture
            .frame_rate(rig_file.rig.rate, || footage.rate())?;
        footage.warnings.extend(rate.warning);

        let sync = &options.capture.cameras.sync;
        let max_offset = if options.independent_frames {
            0
        } else {
            sync.max_offset_frames(DEFAULT_MAX_OFFSET_SECONDS, rate.hertz)
        };
        Ok(Self {
            folder,
            reader,
            layout,
            options,
            rig_file,
            footage,
            rate: rate.hertz,
            max_offset,
        })
    }

    /// Plans how its frames are divided among shards in `out`.
    pub fn plan_shards<'out>(&self, out: &'out Path) -> Result<ShardPlan<'out>> {
        let capture = &self.options.capture;
        ShardPlan::new(
            self,
            out,
            capture.frame_limit(),
            capture.cameras.sync.estimate.then_some(self.max_offset),
        )
    }

    /// Brings the cameras into step, if the options ask for that. The first frames are read to find
    /// the offsets, and the recordings are then opened anew.
    pub fn synchronise(mut self, observer: &dyn Observer) -> Result<Self> {
        if !self.options.capture.cameras.sync.estimate {
            return Ok(self);
        }
        let cameras = self.footage.cameras();
        let observations = self.read_sync_observations(observer).in_file(self.folder)?;
        let offsets = self.estimate_offsets(&observations);

        let Self {
            folder,
            reader,
            layout,
            options,
            mut rig_file,
            footage,
            ..
        } = self;
        drop(footage);
        offsets.apply(&cameras, &mut rig_file.rig.cameras);
        let mut synchronised = Self::open(folder, rig_file, reader, layout, options)?;
        synchronised
            .footage
            .warnings
            .extend(offsets.unknown_offset_warning(&cameras));
        Ok(synchronised)
    }

    fn read_sync_observations(
        &mut self,
        observer: &dyn Observer,
    ) -> Result<Vec<Vec<FrameObservations>>> {
        let stage = Stage::start(observer, "synchronising", Some(self.sync_frame_count()));
        let mut frames = Vec::new();
        while frames.len() < self.sync_frame_count() {
            let Some(views) = self.next_corners(true)? else {
                break;
            };
            frames.push(sync_observations(&views));
            stage.advance()?;
        }
        Ok(frames)
    }

    /// Returns the number of frames at the start from which offsets are estimated.
    pub fn sync_frame_count(&self) -> usize {
        (3 * self.max_offset).max(60)
    }

    /// Estimates each camera's offset from the [`sync_observations`] of the first frames.
    pub fn estimate_offsets(&self, frames: &[Vec<FrameObservations>]) -> FrameOffsets {
        FrameOffsets {
            frames: offsets_from_observations(&self.footage.cameras(), frames, self.max_offset),
        }
    }

    /// Returns a hash of all that the labelled corners depend on. A recording's first bytes stand
    /// for its images.
    pub fn digest(&self) -> String {
        let describe = |CameraFeed {
                            camera, recording, ..
                        }: &CameraFeed| {
            let path = recording.path.canonicalize().unwrap_or_default();
            json!([
                camera.name,
                camera.frame_offset,
                path.to_string_lossy(),
                files::sha256(&recording.first_bytes())
            ])
        };
        let recordings: Vec<Value> = self.footage.feeds.iter().map(describe).collect();

        let SuitReader {
            settings,
            checkpoint_hashes,
            ..
        } = self.reader;
        let thresholds = [
            settings.corner_confidence,
            settings.validity,
            settings.code_confidence,
        ];
        let inputs = json!([
            recordings,
            thresholds,
            settings.extend_labels,
            checkpoint_hashes,
            self.layout.squares()
        ]);
        files::sha256(inputs.to_string().as_bytes())
    }

    /// Returns each camera's view of the next frame, or `None` after the last frame.
    pub fn next_frame(&mut self, request: FrameRequest) -> Result<Option<Vec<CameraView>>> {
        // Each worker takes the next camera when it is free, so that none waits for a group to end.
        let workers = rayon::current_num_threads().min(MAX_IMAGES_AT_ONCE);
        let queue = Mutex::new(self.footage.feeds.iter_mut().enumerate());
        let next_feed = || queue.lock().ok()?.next();
        let work = |_| {
            let feeds = std::iter::from_fn(&next_feed);
            feeds.map(|(camera, feed)| (camera, read_view(feed, self.reader, self.layout, request)))
        };

        let mut views: Vec<(usize, Result<CameraView>)> =
            (0..workers).into_par_iter().flat_map_iter(work).collect();
        views.sort_by_key(|(camera, _)| *camera);
        let views = views
            .into_iter()
            .map(|(_, view)| view)
            .collect::<Result<_>>()?;
        Ok((!self.footage.has_ended()).then_some(views))
    }

    /// Like [`Self::next_frame`], without pictures.
    fn next_corners(&mut self, read: bool) -> Result<Option<Vec<Vec<LabelledCorner>>>> {
        let views = self.next_frame(FrameRequest {
            read,
            ..FrameRequest::default()
        })?;
        Ok(views.map(|views| views.into_iter().map(|view| view.corners).collect()))
    }
}

impl Shardable for SuitFootage<'_> {
    fn footage(&self) -> &Footage {
        &self.footage
    }

    fn provenance(&self) -> Value {
        json!({
            "method": "suit",
            "settings": self.reader.settings,
            "checkpoints": self.reader.checkpoint_hashes,
            "layout": files::sha256(json!(self.layout.squares()).to_string().as_bytes()),
        })
    }

    fn measure(&mut self, is_wanted: bool) -> Result<Option<Vec<u8>>> {
        Ok(self
            .next_corners(is_wanted)?
            .map(|views| encode_corners(&views)))
    }
}

/// Returns, for each camera, the corners of one frame that are used for synchronisation.
pub fn sync_observations(views: &[Vec<LabelledCorner>]) -> Vec<FrameObservations> {
    let thin_out = |view: &Vec<LabelledCorner>| {
        let used = view
            .iter()
            .filter(|corner| corner.id % SYNC_CORNER_STRIDE == 0);
        used.map(|corner| (corner.id, corner.pixel)).collect()
    };
    views.iter().map(thin_out).collect()
}

fn read_view(
    feed: &mut CameraFeed,
    reader: &SuitReader,
    layout: &SuitLayout,
    request: FrameRequest,
) -> Result<CameraView> {
    let image = if request.read {
        feed.next_image()?
    } else {
        feed.recording.advance(false)?
    };
    let Some(image) = image else {
        return Ok(CameraView::default());
    };

    let found = reader.read(&image, Some(layout));
    let mut view = CameraView {
        corners: labelled_corners(&found),
        ..CameraView::default()
    };
    if request.overlays {
        view.overlay = Some(encode_png(&draw_close_overlay(&image, &found))?);
    }
    if request.stills {
        let labelled = found.corners.iter().filter(|corner| corner.id.is_some());
        let positions: Vec<Pixel> = labelled.map(|corner| corner.position).collect();
        view.still = Some(Still::new(&image, &positions)?);
    }
    Ok(view)
}
