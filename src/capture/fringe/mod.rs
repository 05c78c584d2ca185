//! Structured light: from phase images, or from scans, to a tracked and textured body.

mod casting;
mod clouds;
mod job;
mod library;
mod reel;
mod source;
mod station;
mod still;
mod studio;
mod take;

pub use clouds::ScanFiles;
pub use job::{Job, NEW_SCANS};
pub use library::{ScanFrame, ScanTracker};
pub use source::{Exposure, Source};
pub use station::FringeStation;
pub use still::{Decoded, StillCapture};
pub use studio::Studio;

/// If a notable share of the bright fringes of some images is `clipped`.
fn saturation_warning(images: &str, clipped: f64) -> Option<String> {
    (clipped > 0.1)
        .then(|| format!("{images}: {:.0}% of the bright fringes are saturated, and are left out", 100.0 * clipped))
}
