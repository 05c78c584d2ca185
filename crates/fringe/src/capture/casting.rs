//! The wait for a frame that gives a template, since an actor may walk in.

use embercap_core::{Error, Result};

use crate::solve::ScanTemplateTracker;

/// Frames between two attempts, and the most attempts.
const PAUSE: usize = 10;
const MOST: usize = 10;

#[derive(Default)]
pub struct Casting {
    /// The next frame to try.
    pub due: usize,
    pub failures: usize,
    /// Why there is no template so far.
    pub reason: Option<Error>,
}

impl Casting {
    /// Fails after several `start`s have. Scans that the stage's edge has `cut` are not tried.
    pub fn attempt(
        &mut self,
        frame: usize,
        cut: bool,
        start: impl FnOnce() -> Result<ScanTemplateTracker>,
    ) -> Result<Option<ScanTemplateTracker>> {
        if cut {
            let help = "set `scans.centre` and `scans.radius` so that it holds the whole actor, and nothing else";
            self.reason.get_or_insert(Error::new("what is on the stage reaches its edge").with_help(help));
            return Ok(None);
        }
        match start() {
            Err(error) if self.failures + 1 < MOST => {
                (self.due, self.failures, self.reason) = (frame + PAUSE, self.failures + 1, Some(error))
            }
            outcome => return outcome.map(Some),
        }
        Ok(None)
    }
}
