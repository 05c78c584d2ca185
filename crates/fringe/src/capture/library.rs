//! Tracking a frame at a time, for programs and live sources.

use embercap_core::Result;
use embercap_core::scene::{Point, Pose, SurfaceScan};

use crate::solve::{FringeSettings, ScanTemplateTracker, build_template};

/// The actor in one frame.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScanFrame {
    /// The place of the hips, and each joint's rotation.
    pub pose: Pose,
    /// In the order of [`ScanTracker::joint_names`], each at its bone's root.
    pub joints: Vec<Point>,
    /// Of the template, moved onto the scans.
    pub vertices: Vec<Point>,
    /// The share of the scans that lies off the template.
    pub unexplained: f64,
}

/// Follows one person through scans of their surface, with a template that it makes from the first.
///
/// ```no_run
/// # fn next_frame() -> Option<[[embercap::GrayImage; 3]; 2]> { None }
/// use embercap::{FringeStation, ScanTracker, read_rig};
///
/// let [projector, left, right] = &read_rig("rig.toml".as_ref())?.cameras[..] else { return Ok(()) };
/// let (mut station, mut tracker) = (FringeStation::new(projector, [left, right], 16.0)?, None);
/// while let Some([first, second]) = next_frame() {
///     let scans = station.scan([&first, &second])?;
///     if tracker.is_none() {
///         tracker = Some(ScanTracker::new(&scans)?);
///     }
///     if let Some(frame) = tracker.as_mut().and_then(|own| own.track(&scans)) {
///         println!("{}", frame.pose.root);
///     }
/// }
/// # Ok::<(), embercap::Error>(())
/// ```
pub struct ScanTracker(ScanTemplateTracker);

impl ScanTracker {
    /// The `scans` show nothing but someone upright, whole or from the waist up, with the arms off the sides.
    /// Fails if they show no person.
    pub fn new(scans: &[SurfaceScan]) -> Result<Self> {
        let settings = FringeSettings::default();
        let (model, pose) = build_template(scans, &settings.template)?;
        Ok(Self(ScanTemplateTracker::new(model, Some(pose), &settings.tracking)))
    }

    /// Parents come before their children.
    pub fn joint_names(&self) -> Vec<String> {
        self.0.model().skeleton.joint_names()
    }

    /// Of the template; anticlockwise from outside.
    pub fn triangles(&self) -> &[[usize; 3]] {
        &self.0.model().mesh.triangles
    }

    /// Takes the `scans` of the next frame, beginning with the template's own. `None` if the person is not in them.
    pub fn track(&mut self, scans: &[SurfaceScan]) -> Option<ScanFrame> {
        let (tracked, model) = (self.0.track(scans)?, self.0.model());
        let (joints, vertices) =
            (model.skeleton.joint_positions(&tracked.frame.pose), model.posed_vertices(&tracked.frame));
        Some(ScanFrame { pose: tracked.frame.pose, joints, vertices, unexplained: tracked.outlier_fraction })
    }
}
