//! Rejects points that would give a wrong skeleton, with the reason.

use std::ops::Range;

use embercap_core::body::MarkerSet;
use embercap_core::scene::Point;
use embercap_core::statistics::median;
use embercap_core::text::format_list;
use embercap_core::{Error, Result};

use super::clusters::LabelledFrame;
use crate::solve::{CalibratedActor, wrong_size_error};

/// Metres from a marker within which an unlabelled point is on the body.
const ON_BODY_DISTANCE: f64 = 0.18;
/// Metres along each axis by which a fitted body misses its median marker at most.
const MAX_DEVIATION: f64 = 0.022;
/// The heights of people who walk, in metres.
const HEIGHTS: Range<f64> = 0.85..2.35;
/// The height in metres that a suggested scale would give the actor.
const USUAL_HEIGHT: f64 = 1.72;

/// Checks that a set explains the key frames of a take. `frames` are those of `attempted` that gave
/// a pose. `tolerance` is the fraction of the set that may be missing or in excess.
pub fn validate_set_fits(
    set: &MarkerSet,
    frames: &[LabelledFrame],
    attempted: usize,
    actor: &CalibratedActor,
    tolerance: f64,
) -> Result<()> {
    if 2 * frames.len() <= attempted {
        return Err(wrong_set_error(set, "most frames give no pose"));
    }

    let missing = missing_markers(set, frames);
    let extra = median(
        frames
            .iter()
            .map(|frame| count_extra_points(frame) as f64)
            .collect(),
    )
    .unwrap_or(0.0);
    if missing.len() as f64 + extra > tolerance * set.markers.len() as f64 {
        let mut causes = Vec::new();
        if !missing.is_empty() {
            causes.push(format!(
                "{} of its markers are not found ({})",
                missing.len(),
                format_list(&missing)
            ));
        }
        if extra >= 1.0 {
            causes.push(format!(
                "{} points on the body are not among its markers",
                extra as usize
            ));
        }
        return Err(wrong_set_error(set, &causes.join(", and ")));
    }

    let deviation = median(actor.deviations.clone()).unwrap_or(0.0);
    if deviation > MAX_DEVIATION {
        // A distance in space is about 1.5 times the deviation along an axis.
        let millimetres = 1500.0 * deviation;
        return Err(wrong_set_error(
            set,
            &format!("no body comes closer to them than about {millimetres:.0} mm"),
        ));
    }
    validate_height(actor)
}

/// Returns the names of the markers that are measured in less than a fifth of the frames.
fn missing_markers<'a>(set: &'a MarkerSet, frames: &[LabelledFrame]) -> Vec<&'a String> {
    let measured_count = |marker: usize| {
        frames
            .iter()
            .filter(|frame| frame.measured[marker].is_some())
            .count()
    };
    let missing =
        (0..set.markers.len()).filter(|&marker| 5 * measured_count(marker) < frames.len());
    missing.map(|marker| &set.markers[marker].name).collect()
}

/// Counts the unlabelled points on the body.
fn count_extra_points(frame: &LabelledFrame) -> usize {
    let is_on_body = |point: &&Point| {
        frame
            .predicted
            .iter()
            .any(|marker| (marker - *point).norm() < ON_BODY_DISTANCE)
    };
    frame.unlabelled.iter().filter(is_on_body).count()
}

pub fn wrong_set_error(set: &MarkerSet, cause: &str) -> Error {
    Error::new(format!(
        "the points do not fit the marker set {}: {cause}",
        set.name
    ))
    .with_help(
        "they must be of one person; if that person wears another set, \
         `embercap marker-set` makes its file from a labelled trial",
    )
}

/// Fails unless the actor is as tall as a person can be.
pub fn validate_height(actor: &CalibratedActor) -> Result<()> {
    let height = actor.height();
    if !HEIGHTS.contains(&height) {
        let cause = format!("the markers fit a body that is {height:.2} m tall");
        return Err(wrong_size_error(cause, USUAL_HEIGHT / height));
    }
    Ok(())
}
