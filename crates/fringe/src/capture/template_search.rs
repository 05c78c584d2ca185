//! Waits for a frame that gives a template, since an actor may walk in.

use embercap_core::body::ActorModel;
use embercap_core::scene::SurfaceScan;
use embercap_core::{Error, Result};

use super::tracker::ScanTracker;
use crate::solve::{CaptureVolume, FringeSettings};

/// The frames from a failed attempt to the next.
const RETRY_INTERVAL: usize = 10;
const MAX_ATTEMPTS: usize = 10;

/// The search for the frame in which tracking starts.
pub struct TemplateSearch<'a> {
    settings: &'a FringeSettings,
    /// A template to reuse.
    given: Option<ActorModel>,
    /// The first frame that may be tried.
    next_frame: usize,
    failure_count: usize,
    /// Why there is no template so far.
    pub failure: Option<Error>,
}

impl<'a> TemplateSearch<'a> {
    pub fn new(given: Option<ActorModel>, settings: &'a FringeSettings) -> Self {
        Self {
            settings,
            given,
            next_frame: settings.template.frame,
            failure_count: 0,
            failure: None,
        }
    }

    /// Returns a tracker if it can start in this `frame`. Scans that the edge of the `volume` has
    /// cut are not tried. Fails once too many attempts have.
    pub fn try_frame(
        &mut self,
        frame: usize,
        scans: &[SurfaceScan],
        volume: &CaptureVolume,
    ) -> Result<Option<ScanTracker>> {
        if frame < self.next_frame {
            return Ok(None);
        }
        if volume.touches_boundary(scans) {
            let help = "set `scans.centre` and `scans.radius` so that it holds the whole actor, and nothing else";
            self.failure
                .get_or_insert(Error::new("what is on the stage reaches its edge").with_help(help));
            return Ok(None);
        }
        if let Some(template) = self.given.take() {
            return Ok(Some(ScanTracker::with_template(template, self.settings)));
        }

        match ScanTracker::with_settings(scans, self.settings) {
            Ok(tracker) => Ok(Some(tracker)),
            Err(error) if self.failure_count + 1 < MAX_ATTEMPTS => {
                self.next_frame = frame + RETRY_INTERVAL;
                self.failure_count += 1;
                self.failure = Some(error);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}
