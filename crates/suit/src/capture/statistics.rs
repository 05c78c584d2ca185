//! Per-camera statistics of a take, for its quality metrics and warnings.

use embercap_core::scene::LabelledCorner;
use embercap_core::statistics::{Histogram, fraction_of};
use embercap_pipeline::camera_log::CameraContribution;
use embercap_pipeline::footage::CameraFeed;

use super::triangulation::TriangulatedFrame;
use crate::{CameraQuality, FootageQuality, Quality};

/// A working camera contributes far more than this fraction of its labelled corners to 3D points.
const MIN_USED_FRACTION: f64 = 0.5;

/// Running totals over the frames of a take.
#[derive(Default)]
pub struct CaptureStatistics {
    pub frames: usize,
    empty_frames: usize,
    points: usize,
    attempted_points: usize,
    /// The reprojection errors, in pixels.
    errors: Histogram,
    cameras: Vec<CameraStatistics>,
}

#[derive(Default)]
struct CameraStatistics {
    labelled: usize,
    /// The reprojection errors of the corners that were used, in pixels.
    errors: Histogram,
}

impl CaptureStatistics {
    pub fn new(camera_count: usize) -> Self {
        Self {
            cameras: (0..camera_count)
                .map(|_| CameraStatistics::default())
                .collect(),
            ..Self::default()
        }
    }

    /// Counts a frame, and returns what each camera contributed to it.
    pub fn add(
        &mut self,
        views: &[Vec<LabelledCorner>],
        frame: &TriangulatedFrame,
    ) -> Vec<CameraContribution> {
        let points = frame.points.iter().flatten().count();
        self.frames += 1;
        self.empty_frames += usize::from(points == 0);
        self.points += points;
        self.attempted_points += frame.attempted;

        let mut contributions = Vec::new();
        for (camera, view) in self.cameras.iter_mut().zip(views) {
            camera.labelled += view.len();
            contributions.push(CameraContribution {
                labelled: view.len(),
                ..CameraContribution::default()
            });
        }
        let points = frame.points.iter().flatten();
        for error in points.flat_map(|point| &point.errors) {
            let camera = error.observation;
            self.errors.add(error.pixels);
            self.cameras[camera].errors.add(error.pixels);
            contributions[camera].errors.add(error.pixels);
        }
        contributions
    }

    /// Returns the quality of the points, without the cameras' offsets.
    pub fn quality(&self, feeds: &[CameraFeed], corner_count: usize) -> Quality {
        let camera_quality = |(feed, camera): (&CameraFeed, &CameraStatistics)| {
            let quality = CameraQuality {
                labelled: camera.labelled,
                used: camera.errors.count(),
                reprojection_px: camera.errors.summary(),
            };
            (feed.camera.name.clone(), quality)
        };
        let footage = FootageQuality {
            rejected_per_frame: fraction_of(self.attempted_points - self.points, self.frames),
            reprojection_px: self.errors.summary(),
            cameras: feeds
                .iter()
                .zip(&self.cameras)
                .map(camera_quality)
                .collect(),
            ..FootageQuality::default()
        };
        let points_per_frame = fraction_of(self.points, self.frames);
        Quality {
            corners: corner_count,
            points_per_frame,
            footage: Some(footage),
            body: None,
        }
    }

    /// Returns warnings of empty frames, and of cameras that ended early or contributed little.
    pub fn warnings(&self, feeds: &[CameraFeed]) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.empty_frames > 0 {
            warnings.push(format!(
                "{} of {} frame(s) have no points",
                self.empty_frames, self.frames
            ));
        }
        for (feed, camera) in feeds.iter().zip(&self.cameras) {
            let recording = &feed.recording;
            if recording.has_ended && recording.frames_read < self.frames && recording.offset == 0 {
                warnings.push(format!(
                    "{} ends after {} frame(s)",
                    recording.path.display(),
                    recording.frames_read
                ));
            }
            warnings.extend(camera.warning(&feed.camera.name));
        }
        warnings
    }
}

impl CameraStatistics {
    fn warning(&self, name: &str) -> Option<String> {
        match fraction_of(self.errors.count(), self.labelled) {
            None => Some(format!(
                "camera \"{name}\" labelled no corner; check that it sees the suit, and that the layout is this suit's"
            )),
            Some(used) if used < MIN_USED_FRACTION => Some(format!(
                "only {:.0}% of the corners of camera \"{name}\" became 3D points; check its calibration, its \
                 synchronisation and its overlap with others",
                100.0 * used
            )),
            Some(_) => None,
        }
    }
}
