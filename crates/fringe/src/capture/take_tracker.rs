//! Tracks a whole take: scans, then the template, then the pose and the colours of each frame.

use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

use embercap_core::body::ActorModel;
use embercap_core::scene::{Camera, Mesh, Pixel, SurfaceScan, TakeManifest};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Observer, Result, Stage};
use embercap_pipeline::OutputFolder;
use embercap_pipeline::camera_log::{CameraLog, Still};

use super::kept_scans::{remove_pending_scans, write_pending_scans};
use super::recorder::TakeRecorder;
use super::sensor_stats::{SensorStats, dropout_warnings, sensor_quality};
use super::source::{ScanSource, SensorFrame};
use super::template_search::TemplateSearch;
use super::tracker::ScanTracker;
use crate::Options;
use crate::solve::{
    CaptureVolume, VertexColourAccumulator, vertex_colours_from_scans, vertex_colours_from_views,
};

/// A frame whose scans have fewer points shows no person.
const MIN_PERSON_POINTS: usize = 300;

/// A colour camera with its image of one frame.
type ColourView<'a> = (&'a Camera, &'a ColourImage);

/// Follows the actor through all frames of a source.
pub struct TakeTracker<'a> {
    /// The capture folder, which errors name.
    input: &'a Path,
    out: &'a OutputFolder,
    options: &'a Options,
    sensor_names: Vec<String>,
    colour_cameras: Vec<Camera>,
    search: TemplateSearch<'a>,
    /// `None` until there is a template.
    actor: Option<TrackedActor>,
    log: CameraLog,
    sensor_stats: Vec<SensorStats>,
}

struct TrackedActor {
    tracker: ScanTracker,
    recorder: TakeRecorder,
    colours: VertexColourAccumulator,
}

/// A take that is tracked, and not yet written.
pub struct TrackedTake {
    template: ActorModel,
    recorder: TakeRecorder,
    log: CameraLog,
    sensor_stats: Vec<SensorStats>,
    floor_height: Option<f64>,
    /// What ended the take before the recordings did.
    pub read_error: Option<Error>,
}

fn shows_person(scans: &[SurfaceScan]) -> bool {
    scans.iter().map(|scan| scan.normals.len()).sum::<usize>() >= MIN_PERSON_POINTS
}

impl<'a> TakeTracker<'a> {
    /// Prepares to track a `source`. Without a `template` to reuse, one is built from the scans.
    pub fn new(
        source: &dyn ScanSource,
        template: Option<ActorModel>,
        input: &'a Path,
        out: &'a OutputFolder,
        options: &'a Options,
    ) -> Self {
        let sensor_names = source.sensor_names();
        Self {
            input,
            out,
            options,
            sensor_stats: vec![SensorStats::default(); sensor_names.len()],
            sensor_names,
            colour_cameras: source.colour_cameras(),
            search: TemplateSearch::new(template, &options.settings),
            actor: None,
            log: CameraLog::new(source.devices()),
        }
    }

    /// Tracks the frames of the `source`. Nothing is written before there is a template.
    pub fn track(
        mut self,
        source: &mut dyn ScanSource,
        observer: &dyn Observer,
    ) -> Result<TrackedTake> {
        let frame_limit = self.options.capture.frame_limit();
        let stage = Stage::start(
            observer,
            "tracking",
            source.frame_count().map(|count| count.min(frame_limit)),
        );
        let mut volume = source.capture_volume(&self.options.settings.scans);

        let mut read_error = None;
        let mut next = read_frame(source, &volume)?;
        while let Some(SensorFrame {
            scans,
            colour_images,
        }) = next
        {
            let frame = self.log.frames.len();
            let scans = self.crop_and_count(frame, scans, &mut volume);
            if self.actor.is_none() && shows_person(&scans) {
                self.try_to_start(frame, &scans, &volume)?;
            }

            // The next frame is scanned while this one is tracked.
            let (tracked, read) = rayon::join(
                || self.track_frame(frame, &scans, &colour_images),
                || {
                    if frame + 1 < frame_limit {
                        read_frame(source, &volume)
                    } else {
                        Ok(None)
                    }
                },
            );
            tracked?;
            next = match read.map_err(|error| error.with_context(format!("frame {}", frame + 1))) {
                Ok(next) => next,
                Err(error) if self.actor.is_some() => {
                    read_error = Some(error);
                    None
                }
                Err(error) => return Err(error),
            };
            stage.advance()?;
        }
        self.finish(volume.floor_height, read_error)
    }

    /// Crops a frame's scans to the `volume`, and adds them to the sensors' statistics. A missing
    /// scan becomes empty.
    fn crop_and_count(
        &mut self,
        frame: usize,
        scans: Vec<Option<SurfaceScan>>,
        volume: &mut CaptureVolume,
    ) -> Vec<SurfaceScan> {
        let are_recorded: Vec<bool> = scans.iter().map(Option::is_some).collect();
        let mut scans: Vec<SurfaceScan> =
            scans.into_iter().map(Option::unwrap_or_default).collect();
        if self.actor.is_none() {
            volume.find_floor(&scans);
        }
        scans.par_iter_mut().for_each(|scan| volume.crop(scan));

        let shows_person = shows_person(&scans);
        for ((stats, scan), is_recorded) in
            self.sensor_stats.iter_mut().zip(&scans).zip(are_recorded)
        {
            stats.add(frame, scan, is_recorded, shows_person);
        }
        scans
    }

    /// Starts to track and to write, if this `frame` gives a template.
    fn try_to_start(
        &mut self,
        frame: usize,
        scans: &[SurfaceScan],
        volume: &CaptureVolume,
    ) -> Result<()> {
        let Some(tracker) = self
            .search
            .try_frame(frame, scans, volume)
            .in_file(self.input)?
        else {
            return Ok(());
        };
        self.out.mark_unfinished()?;
        remove_pending_scans(self.out.path())?;

        let recorder = TakeRecorder::create(self.out.path(), tracker.template(), frame)?;
        self.actor = Some(TrackedActor {
            tracker,
            recorder,
            colours: VertexColourAccumulator::default(),
        });
        Ok(())
    }

    /// Tracks one frame, and takes the actor's colours and the report's pictures from it.
    fn track_frame(
        &mut self,
        frame: usize,
        scans: &[SurfaceScan],
        images: &[Option<ColourImage>],
    ) -> Result<()> {
        let Some(actor) = &mut self.actor else {
            self.log.push(Vec::new(), Vec::new());
            return Ok(());
        };
        if self.options.keep_scans {
            write_pending_scans(self.out.path(), &self.sensor_names, frame, scans)?;
        }

        let tracked = actor.tracker.fit(scans);
        let mut stills = Vec::new();
        if let Some(tracked) = &tracked {
            let template = actor.tracker.template();
            let mesh = Mesh {
                vertices: template.posed_vertices(&tracked.frame),
                triangles: template.mesh.triangles.clone(),
            };
            let cameras = self.colour_cameras.iter().zip(images);
            let views: Vec<ColourView> = cameras
                .filter_map(|(camera, image)| Some((camera, image.as_ref()?)))
                .collect();

            actor.colours.add_frame(|| {
                if views.is_empty() {
                    vertex_colours_from_scans(&mesh, scans)
                } else {
                    vertex_colours_from_views(&mesh, &views)
                }
            });
            if self.log.wants_stills() {
                stills = self
                    .log
                    .cameras
                    .iter()
                    .map(|camera| crop_still(camera, &views, &mesh))
                    .collect::<Result<_>>()?;
            }
        }
        self.log.push(Vec::new(), stills);
        actor.recorder.push(tracked, shows_person(scans))
    }

    /// Colours the template. Fails if the actor was found in no frame.
    fn finish(self, floor_height: Option<f64>, read_error: Option<Error>) -> Result<TrackedTake> {
        let Self {
            input,
            search,
            actor,
            mut log,
            sensor_stats,
            ..
        } = self;
        let Some(TrackedActor {
            tracker,
            recorder,
            colours,
        }) = actor.filter(|actor| actor.recorder.has_actor())
        else {
            let help = "check the calibration, the period, `phase.bits` and any `--actor`, and try `embercap decode`";
            let no_actor = Error::new("no frame shows the actor on the stage").with_help(help);
            return Err(read_error
                .or(search.failure)
                .unwrap_or(no_actor)
                .in_file(input));
        };

        // A scan has no detections, so there is nothing to tabulate by camera.
        log.frames.clear();
        log.stills
            .retain(|stills| stills.by_camera.iter().any(Option::is_some));

        let mut template = tracker.template().clone();
        if template.colours.is_empty() {
            template.colours = colours.colours(&template.mesh).unwrap_or_default();
        }
        Ok(TrackedTake {
            template,
            recorder,
            log,
            sensor_stats,
            floor_height,
            read_error,
        })
    }
}

fn read_frame(source: &mut dyn ScanSource, volume: &CaptureVolume) -> Result<Option<SensorFrame>> {
    let _span = tracing::info_span!("scans");
    source.read_frame(volume)
}

/// Returns the part of a camera's colour image that shows the `mesh`, if it has one among the
/// `views`.
fn crop_still(camera: &Camera, views: &[ColourView], mesh: &Mesh) -> Result<Option<Still>> {
    let Some((_, image)) = views.iter().find(|(viewer, _)| viewer.name == camera.name) else {
        return Ok(None);
    };
    let pixels: Vec<Pixel> = mesh
        .vertices
        .iter()
        .filter_map(|vertex| camera.project(vertex))
        .collect();
    Still::in_colour(image, &pixels).map(Some)
}

impl TrackedTake {
    /// Writes all of the take but its report and its `manifest`, which it completes. Returns what
    /// the report shows of the cameras.
    pub fn write(self, source: &dyn ScanSource, manifest: &mut TakeManifest) -> Result<CameraLog> {
        let _span = tracing::info_span!("writing the take");
        manifest
            .warnings
            .extend(dropout_warnings(source, &self.sensor_stats));
        manifest.warnings.extend(source.warnings());
        if self.template.colours.is_empty() && !source.colour_cameras().is_empty() {
            manifest
                .warnings
                .push("no colour camera shows the actor, so the template has no colours".into());
        }
        if let Some(error) = &self.read_error {
            manifest
                .warnings
                .push(format!("the take ends early: {}", error.to_single_line()));
        }

        let mut quality = self.recorder.write(&self.template, manifest)?;
        quality.sensors = sensor_quality(source, &self.sensor_stats);
        quality.floor_m = self.floor_height;
        manifest.quality = json!(quality);
        Ok(self.log)
    }
}
