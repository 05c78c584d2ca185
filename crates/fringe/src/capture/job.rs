//! Runs a whole capture: scans, the template, tracking and colours.

use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

use embercap_core::body::ActorModel;
use embercap_core::scene::{Camera, Mesh, SurfaceScan, TakeManifest};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Result, names};
use embercap_io::ply::write_surface;
use embercap_pipeline::camera_log::{CameraLog, Still};

use super::casting::Casting;
use super::source::{Attendance, Exposure, Source, account};
use super::take::Recorder;
use crate::solve::{
    FringeSettings, ScanTemplateTracker, VertexColourAccumulator, build_template, vertex_colours_from_scans,
    vertex_colours_from_views,
};

/// The scans wait here until the take is written, so that a failure leaves an earlier take whole.
pub const NEW_SCANS: &str = ".new-scans";
/// A scan with fewer points shows nothing, and a frame with fewer no person.
const LEAST_POINTS: [usize; 2] = [30, 300];

pub struct Job<'a> {
    pub settings: &'a FringeSettings,
    /// A template to reuse.
    pub actor: Option<ActorModel>,
    /// The most frames.
    pub limit: usize,
    /// Whether the take gets each camera's scans.
    pub keeps_scans: bool,
    /// What errors name.
    pub input: &'a Path,
    pub out: &'a Path,
}

/// What there is once someone has been seen.
struct Work {
    tracking: ScanTemplateTracker,
    recorder: Recorder,
    texture: VertexColourAccumulator,
}

/// A take that is tracked, and not yet written.
pub struct Tracks {
    model: ActorModel,
    recorder: Recorder,
    log: CameraLog,
    sensors: Vec<Attendance>,
    floor: Option<f64>,
    /// What ended it before the recordings did.
    pub fault: Option<Error>,
}

fn has_someone(scans: &[SurfaceScan]) -> bool {
    scans.iter().map(|own| own.normals.len()).sum::<usize>() >= LEAST_POINTS[1]
}

impl Job<'_> {
    fn write_scans(&self, names: &[String], frame: usize, scans: &[SurfaceScan]) -> Result<()> {
        names.par_iter().zip(scans).filter(|own| self.keeps_scans && !own.1.normals.is_empty()).try_for_each(
            |(name, scan)| {
                let path =
                    self.out.join(NEW_SCANS).join(names::sanitise_file_name(name)).join(format!("{frame:06}.ply"));
                write_surface(&path, &Vec::from_iter(scan.oriented_points()), scan.triangles())
            },
        )
    }

    fn start(&mut self, scans: &[SurfaceScan]) -> Result<ScanTemplateTracker> {
        let (model, pose) = match self.actor.take() {
            Some(model) => (model, None),
            None => {
                build_template(scans, &self.settings.template).map(|own| (own.0, Some(own.1))).in_file(self.input)?
            }
        };
        Ok(ScanTemplateTracker::new(model, pose, &self.settings.tracking))
    }

    /// Tracks one frame, and takes its colours and its pictures.
    fn follow(
        &self,
        work: &mut Work,
        log: &mut CameraLog,
        scans: &[SurfaceScan],
        views: &[(&Camera, &ColourImage)],
    ) -> Result<()> {
        let (tracked, model, mut stills) = (work.tracking.track(scans), work.tracking.model(), Vec::new());
        if let Some(own) = &tracked {
            let mesh = Mesh { vertices: model.posed_vertices(&own.frame), triangles: model.mesh.triangles.clone() };
            work.texture.add_frame(|| {
                if views.is_empty() {
                    vertex_colours_from_scans(&mesh, scans)
                } else {
                    vertex_colours_from_views(&mesh, views)
                }
            });
            let still = |camera: &Camera| {
                let found = || Vec::from_iter(mesh.vertices.iter().filter_map(|own| camera.project(own)));
                views
                    .iter()
                    .find(|own| own.0.name == camera.name)
                    .map(|own| Still::in_colour(own.1, &found()))
                    .transpose()
            };
            stills = log.cameras.iter().filter(|_| log.wants_stills()).map(still).collect::<Result<_>>()?;
        }
        log.push(Vec::new(), stills);
        work.recorder.push(tracked, has_someone(scans))
    }

    /// `begin` comes before anything is written, and `stepped` after each frame.
    pub fn track(
        mut self,
        source: &mut dyn Source,
        begin: impl Fn() -> Result<()>,
        stepped: impl Fn(),
    ) -> Result<Tracks> {
        let (names, (devices, colour), mut stage) = (source.sensors(), source.devices(), source.stage(self.settings));
        let (mut log, mut sensors) = (CameraLog::new(devices), vec![Attendance::default(); names.len()]);
        let (mut work, mut next) = (None, source.next(&stage)?);
        let (mut casting, mut fault) = (Casting { due: self.settings.template.frame, ..Default::default() }, None);
        while let Some(Exposure { scans, colours }) = next {
            let (frame, are_there) = (log.frames.len(), Vec::from_iter(scans.iter().map(Option::is_some)));
            let mut scans = Vec::from_iter(scans.into_iter().map(Option::unwrap_or_default));
            if work.is_none() {
                stage.find_floor(&scans);
            }
            scans.par_iter_mut().for_each(|own| stage.crop(own));
            let has_someone = has_someone(&scans);
            for ((sensor, scan), is_there) in sensors.iter_mut().zip(&scans).zip(are_there) {
                sensor.points.add(scan.normals.len() as f64);
                sensor
                    .dropped
                    .extend((!is_there || has_someone && scan.normals.len() < LEAST_POINTS[0]).then_some(frame));
            }
            let is_due = work.is_none() && has_someone && frame >= casting.due;
            if let Some(tracking) = is_due
                .then(|| casting.attempt(frame, stage.touches_boundary(&scans), || self.start(&scans)))
                .transpose()?
                .flatten()
            {
                begin()?;
                work = Some(Work {
                    recorder: Recorder::create(self.out, tracking.model(), frame)?,
                    tracking,
                    texture: VertexColourAccumulator::default(),
                });
            }
            let views = Vec::from_iter(
                colour.iter().zip(&colours).filter_map(|(camera, image)| Some((camera, image.as_ref()?))),
            );
            let follow = || match &mut work {
                Some(work) => {
                    self.write_scans(&names, frame, &scans).and_then(|()| self.follow(work, &mut log, &scans, &views))
                }
                None => {
                    log.push(Vec::new(), Vec::new());
                    Ok(())
                }
            };
            let (followed, decoded) =
                rayon::join(follow, || if frame + 1 < self.limit { source.next(&stage) } else { Ok(None) });
            followed?;
            next = match decoded.map_err(|error| error.with_context(format!("frame {}", frame + 1))) {
                Err(error) if work.is_some() => fault.replace(error).and(None),
                decoded => decoded?,
            };
            stepped();
        }
        let Some(Work { tracking, recorder, texture }) = work.filter(|own| !own.recorder.is_empty()) else {
            let nobody = Error::new("no frame shows the actor on the stage").with_help(
                "check the calibration, the period, `phase.bits` and any `--actor`, and try `embercap decode`",
            );
            return Err(fault.or(casting.reason).unwrap_or(nobody).in_file(self.input));
        };
        // A scan has no detections, so there is nothing to tabulate by camera.
        log.frames.clear();
        log.stills.retain(|own| own.1.iter().any(Option::is_some));
        let mut model = tracking.model().clone();
        if model.colours.is_empty() {
            model.colours = texture.colours(&model.mesh).unwrap_or_default();
        }
        Ok(Tracks { model, recorder, log, sensors, floor: stage.floor_height, fault })
    }
}

impl Tracks {
    /// Writes all of a `take` but its account and its report.
    pub fn write(self, source: &dyn Source, take: &mut TakeManifest) -> Result<CameraLog> {
        let sensors = account(source, &self.sensors, &mut take.warnings);
        let is_pale = self.model.colours.is_empty() && !source.devices().1.is_empty();
        take.warnings
            .extend(is_pale.then(|| "no colour camera shows the actor, so the template has no colours".into()));
        take.warnings.extend(self.fault.map(|own| format!("the take ends early: {}", own.to_single_line())));
        self.recorder.write(&self.model, take)?;
        (take.quality["sensors"], take.quality["floor_m"]) = (sensors, json!(self.floor));
        Ok(self.log)
    }
}
