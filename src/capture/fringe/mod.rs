//! Structured light: from phase images, or from scans, to a tracked and textured body.

mod casting;
mod clouds;
mod job;
mod library;
mod reel;
mod station;
mod still;
mod studio;
mod take;

pub use clouds::ScanFiles;
pub use job::{Job, NEW_SCANS, Source};
pub use library::{ScanFrame, ScanTracker};
pub use station::FringeStation;
pub use still::{Decoded, StillCapture};
pub use studio::Studio;

use crate::scene::SurfaceScan;
use crate::vision::ColourImage;

/// What the sensors give of one frame.
#[derive(Default)]
pub struct Exposure {
    /// By sensor; `None` where one recorded nothing.
    scans: Vec<Option<SurfaceScan>>,
    /// By colour camera.
    colours: Vec<Option<ColourImage>>,
}

/// If a notable share of the bright fringes of some images is `clipped`.
fn saturation_warning(images: &str, clipped: f64) -> Option<String> {
    (clipped > 0.1)
        .then(|| format!("{images}: {:.0}% of the bright fringes are saturated, and are left out", 100.0 * clipped))
}
