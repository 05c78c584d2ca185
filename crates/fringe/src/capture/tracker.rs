//! Tracks a person through scans, a frame at a time.

use embercap_core::Result;
use embercap_core::body::ActorModel;
use embercap_core::scene::{Point, Pose, SurfaceScan};
use embercap_core::settings::Settings;

use crate::solve::{FringeSettings, ScanTemplateTracker, TrackedScanFrame, build_template};

/// The actor in one frame.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScanFrame {
    /// The position of the hips, and each joint's rotation.
    pub pose: Pose,
    /// The joints' positions in the order of [`ScanTracker::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// The template's vertices, moved onto the scans.
    pub vertices: Vec<Point>,
    /// The fraction of the scans that lies off the template.
    pub unexplained: f64,
}

/// Follows one person through scans of their surface, with a template that it builds from the
/// first.
///
/// ```no_run
/// # use embercap_io::rig::read_rig;
/// # fn next_frame() -> Option<[[embercap_core::vision::GrayImage; 3]; 2]> { None }
/// use embercap_fringe::{FringeStation, ScanTracker};
///
/// let rig = read_rig("rig.toml".as_ref())?;
/// let [projector, left, right] = &rig.cameras[..] else { return Ok(()) };
/// let mut station = FringeStation::new(projector, [left, right], 16.0)?;
///
/// let mut tracker = None;
/// while let Some([left_images, right_images]) = next_frame() {
///     let scans = station.scan([&left_images, &right_images])?;
///     if tracker.is_none() {
///         tracker = Some(ScanTracker::new(&scans)?);
///     }
///     if let Some(frame) = tracker.as_mut().and_then(|tracker| tracker.track(&scans)) {
///         println!("{}", frame.pose.root);
///     }
/// }
/// # Ok::<(), embercap_core::Error>(())
/// ```
pub struct ScanTracker {
    solver: ScanTemplateTracker,
}

impl ScanTracker {
    /// Builds the template. The `scans` show nothing but someone upright, whole or from the waist
    /// up, with the arms off the sides. Fails if they show no person.
    pub fn new(scans: &[SurfaceScan]) -> Result<Self> {
        Self::with_settings(scans, &FringeSettings::default())
    }

    /// Like [`new`](Self::new), with the `template` and `tracking` of some `settings`.
    pub fn with_settings(scans: &[SurfaceScan], settings: &FringeSettings) -> Result<Self> {
        let _span = tracing::info_span!("template");
        settings.check()?;
        let (template, pose) = build_template(scans, &settings.template)?;
        Ok(Self {
            solver: ScanTemplateTracker::new(template, Some(pose), &settings.tracking),
        })
    }

    /// Creates a tracker that searches its first scans for the `template` of an earlier take.
    pub(super) fn with_template(template: ActorModel, settings: &FringeSettings) -> Self {
        Self {
            solver: ScanTemplateTracker::new(template, None, &settings.tracking),
        }
    }

    /// Returns the names of the joints. Parents come before their children.
    pub fn joint_names(&self) -> Vec<String> {
        self.template().skeleton.joint_names()
    }

    /// Returns the template's triangles, anticlockwise from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.template().mesh.triangles
    }

    /// Takes the `scans` of the next frame, beginning with those of the template. Returns `None` if
    /// the person is not in them.
    pub fn track(&mut self, scans: &[SurfaceScan]) -> Option<ScanFrame> {
        let TrackedScanFrame {
            frame,
            outlier_fraction,
        } = self.fit(scans)?;
        let joints = self.template().skeleton.joint_positions(&frame.pose);
        let vertices = self.template().posed_vertices(&frame);
        Some(ScanFrame {
            pose: frame.pose,
            joints,
            vertices,
            unexplained: outlier_fraction,
        })
    }

    /// Like [`track`](Self::track), but returns the frame as a take stores it.
    pub(super) fn fit(&mut self, scans: &[SurfaceScan]) -> Option<TrackedScanFrame> {
        let _span = tracing::info_span!("pose and surface");
        self.solver.track(scans)
    }

    pub(super) fn template(&self) -> &ActorModel {
        self.solver.model()
    }
}
