//! Writes the take of a solved capture.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::json;

use embercap_core::body::{ActorModel, MarkerSet};
use embercap_core::scene::{Camera, Method, POSE_JOINTS, Point, TakeManifest, TrackHeader};
use embercap_core::{Error, Observer, Result, files};
use embercap_io::c3d::write_c3d;
use embercap_io::take::{CAMERAS, JOINTS, MARKER_SET, POINTS, UNLABELLED_POINTS};
use embercap_io::unlabelled_points::write_unlabelled_c3d;
use embercap_pipeline::body_writer::BodyWriter;
use embercap_pipeline::camera_log::CameraLog;
use embercap_pipeline::input::{actor_file, inputs_by_role};
use embercap_pipeline::take_writer::{finish_take, holds_take, remove_derived_files};
use embercap_pipeline::warnings::count_warning;
use embercap_pipeline::{BodyQuality, OutputFolder, Take};

use super::{MarkerInput, MarkerSolution, Recording, SensorDetections};
use crate::solve::ActorCalibration;
use crate::{Labelling, Options, Quality};

/// Metres from the hips beyond which a point is nowhere near the actor.
const FAR_GHOST_DISTANCE: f64 = 3.0;
/// The mean error in millimetres beyond which the body is hardly this actor's.
const POOR_FIT_MM: f64 = 18.0;
/// The same for noisy markers.
const POOR_NOISY_FIT_MM: f64 = 40.0;

/// A solution, with all else that goes into its take.
pub struct SolvedCapture {
    pub input: MarkerInput,
    pub recording: Recording,
    /// What depth sensors detected, if they gave the points.
    pub detections: Option<SensorDetections>,
    /// The cameras that the report of a file of points shows.
    pub given_cameras: Vec<Camera>,
    pub set: MarkerSet,
    /// The actor model, if it was given.
    pub actor: Option<ActorModel>,
    /// The hashes of the checkpoints that were used, by network.
    pub checkpoints: BTreeMap<String, String>,
    pub solution: MarkerSolution,
}

impl SolvedCapture {
    pub fn write(
        self,
        out: &OutputFolder,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Take> {
        let folder = out.path();
        let mut manifest = self.manifest(options);
        let span = tracing::info_span!("writing the take");
        self.prepare_folder(out)?;

        self.write_points(folder)?;
        manifest.warnings.extend(self.far_ghost_warning());
        manifest.warnings.extend(self.misplaced_marker_warning());
        let body = self.write_body(folder, &mut manifest)?;
        manifest.quality = json!(self.quality(body));

        let log = match self.detections {
            Some(mut detections) => {
                detections
                    .offsets
                    .record(&detections.log.cameras, &mut manifest);
                options.capture.cameras.record(&mut manifest);
                detections.log_reprojection_errors(&self.solution.measured);
                detections.log.write_csv(&folder.join(CAMERAS))?;
                detections.log
            }
            None => CameraLog::new(self.given_cameras),
        };
        drop(span);

        observer.warn_all(&manifest.warnings);
        finish_take(folder, manifest, &log, &options.capture.exports, observer)
    }

    /// Returns the manifest without the quality.
    fn manifest(&self, options: &Options) -> TakeManifest {
        let actor_path = options.actor.as_deref().map(actor_file);
        let mut manifest = TakeManifest::new(Method::Markers);
        manifest.inputs = inputs_by_role(&[
            (self.input.role(), Some(self.input.path())),
            (
                "rig",
                self.detections
                    .as_ref()
                    .map(|detections| detections.rig_path.as_path()),
            ),
            ("actor", actor_path.as_deref()),
        ]);
        manifest.settings = json!({
            "marker_set": self.set.name,
            "keep_labels": options.labelling == Labelling::KeepLabels,
            "network_only": options.labelling == Labelling::NetworkOnly,
            "scale": options.scale,
            "independent_frames": options.has_independent_frames(),
            "stages": options.settings.stages,
            "sensors": self.detections.is_some().then_some(&options.settings.sensors),
        });
        manifest.checkpoints = self.checkpoints.clone();
        manifest.warnings = self.recording.warnings.clone();
        manifest.rate = self.recording.header.rate;
        manifest.frames = self.recording.header.frame_count;
        manifest
    }

    /// Writes the marker set, and removes what an earlier take would leave behind.
    fn prepare_folder(&self, out: &OutputFolder) -> Result<()> {
        let set_path = out.path().join(MARKER_SET);
        let had_take = holds_take(out.path());
        let has_this_set = MarkerSet::open(&set_path).is_ok_and(|existing| existing == self.set);
        if !has_this_set && set_path.exists() && !had_take {
            let error = Error::at(&set_path, "is another marker set, which would be lost");
            return Err(error.with_help("choose another `--out`"));
        }

        out.mark_unfinished()?;
        if !has_this_set {
            files::write(&set_path, self.set.to_toml())?;
        }
        if had_take {
            remove_derived_files(out.path(), &[CAMERAS])?;
        }
        Ok(())
    }

    fn write_points(&self, folder: &Path) -> Result<()> {
        write_c3d(
            &folder.join(POINTS),
            self.header(self.set.labels()),
            &self.solution.measured,
        )?;
        if self.unlabelled_count() > 0 {
            write_unlabelled_c3d(
                &folder.join(UNLABELLED_POINTS),
                &self.solution.unlabelled,
                &self.recording.header,
            )?;
        }
        Ok(())
    }

    /// Writes the actor, their motion and their joints, and adds any warnings about the fit to the
    /// manifest.
    fn write_body(&self, folder: &Path, manifest: &mut TakeManifest) -> Result<BodyQuality> {
        let solution = &self.solution;
        let model = match &self.actor {
            Some(given) => given,
            None => &ActorCalibration::actor_model(&solution.actor, self.set.labels()),
        };

        let mut writer = BodyWriter::create(folder, model, model.point_labels.len())?;
        for (frame, measured) in solution.body_frames().zip(&solution.measured) {
            writer.push(&frame, measured)?;
        }
        let poor_fit = if solution.is_noisy {
            POOR_NOISY_FIT_MM
        } else {
            POOR_FIT_MM
        };
        let quality = writer.finish(&solution.unposed, &[], poor_fit, manifest)?;

        // The network's joints replace the skeleton's.
        if !solution.joints.is_empty() {
            write_c3d(
                &folder.join(JOINTS),
                self.header(POSE_JOINTS.map(String::from).into()),
                &solution.joints,
            )?;
        }
        Ok(quality)
    }

    /// Returns the header of a file with the recording's rate and start.
    fn header(&self, labels: Vec<String>) -> TrackHeader {
        TrackHeader {
            labels,
            ..self.recording.header
        }
    }

    fn far_ghost_warning(&self) -> Option<String> {
        let MarkerSolution {
            unlabelled, poses, ..
        } = &self.solution;
        let is_far =
            |frame: usize, point: &Point| (point - poses[frame].root).norm() > FAR_GHOST_DISTANCE;
        let frames: Vec<usize> = (0..unlabelled.len())
            .filter(|&frame| unlabelled[frame].iter().any(|point| is_far(frame, point)))
            .collect();

        let warning = format!(
            "frame(s) have a ghost over {FAR_GHOST_DISTANCE} m from the actor, which is left in {UNLABELLED_POINTS}"
        );
        count_warning(&frames, &warning)
    }

    fn misplaced_marker_warning(&self) -> Option<String> {
        let markers = self.solution.actor.misplaced_markers();
        let names: Vec<&String> = markers
            .into_iter()
            .map(|marker| &self.set.markers[marker].name)
            .collect();
        count_warning(
            &names,
            "marker(s) lie far from their usual places, so labels may be swapped",
        )
    }

    fn unlabelled_count(&self) -> usize {
        self.solution.unlabelled.iter().map(Vec::len).sum()
    }

    fn quality(&self, body: BodyQuality) -> Quality {
        let frame_count = self.recording.header.frame_count as f64;
        let measured_count = self.solution.measured.iter().flatten().flatten().count();
        Quality {
            points_per_frame: measured_count as f64 / frame_count,
            unlabelled_per_frame: self.unlabelled_count() as f64 / frame_count,
            body,
            // The offsets add themselves to the manifest.
            frame_offsets: None,
        }
    }
}
