//! Refuses points that would give a wrong skeleton, and says why they would.

use super::spread;
use crate::base::statistics::{median, median_vector};
use crate::base::text::listed;
use crate::base::{Error, Result};
use crate::body::MarkerSet;
use crate::scene::Point;
use crate::solve::markers::{Marked, Poser};

/// Metres from the middle of a person's markers within which half of them lie: the least, the usual and the most.
const RADII: [f64; 3] = [0.14, 0.45, 1.0];
/// What lengths are multiplied by when they are in another unit than their file states.
const SLIPS: [f64; 9] = [1000.0, 304.8, 100.0, 25.4, 10.0, 0.1, 0.0254, 0.01, 0.001];
/// Metres from a marker within which a point without a label is on the body.
const ON_THE_BODY: f64 = 0.18;
/// The share of a set that may be missing or in excess. Depth sensors hide and add more.
const MISFIT: [f64; 2] = [0.2, 0.4];
/// Metres along each axis by which a fitted body misses its usual marker at the most.
const POOREST_FIT: f64 = 0.022;

/// Some of the frames that have enough points for a pose.
pub fn full_frames(clouds: &[Vec<Point>], count: usize) -> Vec<usize> {
    let full: Vec<usize> = (0..clouds.len()).filter(|&frame| clouds[frame].len() >= Poser::LEAST_MARKERS).collect();
    spread(full.len(), count).map(|index| full[index]).collect()
}

/// Checks that the clouds have the size of one person.
pub fn check_unit(clouds: &[Vec<Point>]) -> Result<()> {
    let usual = |measure: fn(&[Point]) -> Option<f64>| {
        median(full_frames(clouds, 64).into_iter().filter_map(|frame| measure(&clouds[frame])).collect())
    };
    let (Some(radius), Some(spacing)) = (usual(radius), usual(spacing)) else {
        return Err(Error::new(format!("no frame has the {} points that a pose needs", Poser::LEAST_MARKERS)));
    };
    if (RADII[0]..RADII[2]).contains(&radius) {
        return Ok(());
    }
    if radius > RADII[2] && spacing < RADII[1] {
        return Err(Error::new(format!(
            "the points are spaced as on a body, but half of them lie over {radius:.1} m from their middle"
        ))
        .with_help("they may be of several people, or of props; export one person to a file"));
    }
    let misfit = |slip: &f64| (radius * slip / RADII[1]).ln().abs();
    let slip = SLIPS.into_iter().min_by(|a, b| misfit(a).total_cmp(&misfit(b))).filter(|slip| misfit(slip) < 0.7);
    let help = match slip {
        Some(slip) => format!("the unit is probably wrong; `--scale {slip}` gives them a person's size"),
        None => "check the unit, which `--scale` corrects, and that the points are of a whole body".to_owned(),
    };
    Err(Error::new(format!("the points span about {:.4} m, where a person spans one or two", 3.5 * radius))
        .with_help(help))
}

fn radius(cloud: &[Point]) -> Option<f64> {
    let middle = median_vector(&Vec::from_iter(cloud.iter().map(|point| point.coords)))?;
    median(cloud.iter().map(|point| (point.coords - middle).norm()).collect())
}

/// The usual distance to a point's fourth neighbour.
fn spacing(cloud: &[Point]) -> Option<f64> {
    let fourth = |point: &Point| {
        let mut distances: Vec<f64> = cloud.iter().map(|other| (other - point).norm()).collect();
        *distances.select_nth_unstable_by(4, f64::total_cmp).1
    };
    median(cloud.iter().map(fourth).collect())
}

/// A frame as the fitted body explains it.
pub struct Explained {
    pub measured: Marked,
    pub expected: Vec<Point>,
    pub leftovers: Vec<Point>,
}

/// Checks that a set explains the best frames of a take, of which `tried` were posed or failed to be.
pub fn check_set(
    set: &MarkerSet,
    frames: &[Explained],
    tried: usize,
    deviations: &[f64],
    are_noisy: bool,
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
        (median(frames.iter().map(excess).collect()).unwrap_or(0.0), median(deviations.to_vec()).unwrap_or(0.0));
    let cause = if 2 * frames.len() <= tried {
        "most frames give no pose".to_owned()
    } else if missing.len() as f64 + excess > MISFIT[usize::from(are_noisy)] * set.markers.len() as f64 {
        format!(
            "{} of its markers are not found ({}), and {excess:.0} points on the body are none of them",
            missing.len(),
            listed(&missing)
        )
    } else if deviation > POOREST_FIT {
        format!("no body comes closer to them than about {:.0} mm", 1500.0 * deviation)
    } else {
        return Ok(());
    };
    Err(Error::new(format!("the points do not fit the marker set {}: {cause}", set.name))
        .with_help("if the actor wears another set, `embercap marker-set` makes its file from a labelled trial"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_unit_and_a_second_person_are_told_apart() {
        let person = || MarkerSet::built_in()[1].markers.iter().map(|marker| Point::from(marker.place));
        let verdict = |cloud: Vec<Point>| check_unit(&[Vec::new(), cloud]).map_err(|error| error.to_string());
        assert_eq!(verdict(person().collect()), Ok(()));
        for (scale, cure) in
            [(0.001, "--scale 1000`"), (0.1, "--scale 10`"), (1.0 / 25.4, "--scale 25.4`"), (1000.0, "--scale 0.001`")]
        {
            assert!(verdict(person().map(|point| point * scale).collect()).unwrap_err().contains(cure), "{scale}");
        }
        let pair = person().chain(person().map(|point| point + nalgebra::Vector3::x() * 3.0));
        assert!(verdict(pair.collect()).unwrap_err().contains("several people"));
    }
}
