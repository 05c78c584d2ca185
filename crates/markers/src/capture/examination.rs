//! Refuses points that would give a wrong skeleton, and says why they would.

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::statistics::median;
use embercap_core::text::format_list;
use embercap_core::{Error, Result};

use crate::solve::{CalibratedActor, MarkerPositions, wrong_size_error};

/// Metres from a marker within which a point without a label is on the body.
const ON_THE_BODY: f64 = 0.18;
/// Metres along each axis by which a fitted body misses its usual marker at the most.
const POOREST_FIT: f64 = 0.022;

/// Of people who walk, in metres.
const HEIGHTS: std::ops::Range<f64> = 0.85..2.35;

/// A frame as the fitted body explains it.
pub struct Explained {
    pub measured: MarkerPositions,
    pub expected: Vec<Point>,
    pub leftovers: Vec<Point>,
}

/// Checks that a set explains the best frames of a take, of which `tried` were posed or failed to be.
/// The `tolerance` is the share of the set that may be missing or in excess.
pub fn check_set(
    set: &MarkerSet,
    frames: &[Explained],
    tried: usize,
    wearer: &CalibratedActor,
    tolerance: f64,
) -> Result<()> {
    let is_missing =
        |marker: &usize| 5 * frames.iter().filter(|frame| frame.measured[*marker].is_some()).count() < frames.len();
    let missing: Vec<&String> =
        (0..set.markers.len()).filter(is_missing).map(|marker| &set.markers[marker].name).collect();
    let excess = |Explained { expected, leftovers, .. }: &Explained| {
        leftovers.iter().filter(|point| expected.iter().any(|marker| (marker - *point).norm() < ON_THE_BODY)).count()
            as f64
    };
    let (excess, deviation) =
        (median(frames.iter().map(excess).collect()).unwrap_or(0.0), median(wearer.deviations.clone()).unwrap_or(0.0));
    let cause = if 2 * frames.len() <= tried {
        "most frames give no pose".to_owned()
    } else if missing.len() as f64 + excess > tolerance * set.markers.len() as f64 {
        let causes = [
            (missing.len(), format!("of its markers are not found ({})", format_list(&missing))),
            (excess as usize, "points on the body are not among its markers".to_owned()),
        ];
        Vec::from_iter(causes.iter().filter(|cause| cause.0 > 0).map(|(count, what)| format!("{count} {what}")))
            .join(", and ")
    } else if deviation > POOREST_FIT {
        format!("no body comes closer to them than about {:.0} mm", 1500.0 * deviation)
    } else {
        return check_height(wearer);
    };
    Err(misfit(set, &cause))
}

pub fn misfit(set: &MarkerSet, cause: &str) -> Error {
    Error::new(format!("the points do not fit the marker set {}: {cause}", set.name)).with_help(
        "they must be of one person; if that person wears another set, `embercap marker-set` makes its file from a labelled trial")
}

pub fn check_height(wearer: &CalibratedActor) -> Result<()> {
    let height = wearer.height();
    if HEIGHTS.contains(&height) {
        Ok(())
    } else {
        Err(wrong_size_error(format!("the markers fit a body that is {height:.2} m tall"), 1.72 / height))
    }
}
