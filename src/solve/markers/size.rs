//! Whether points have the size of one person, and which slip of the unit it is if they do not.

use super::Poser;
use crate::base::statistics::{median, median_vector, spread};
use crate::base::{Error, Result};
use crate::scene::Point;

/// Metres from the middle of a person's markers within which half of them lie: the least, the usual and the most.
const RADII: [f64; 3] = [0.14, 0.5, 1.0];
/// What lengths are multiplied by when they are in another unit than their file states.
const SLIPS: [f64; 14] =
    [1000.0, 304.8, 100.0, 39.37, 25.4, 10.0, 3.281, 2.54, 0.3937, 0.3048, 0.1, 0.0254, 0.01, 0.001];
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
    if radius > RADII[2] && spacing < 0.35 {
        return Err(Error::new(format!(
            "the points are spaced as on a body, but half of them lie over {radius:.1} m from their middle"
        ))
        .with_help("they may be of several people, or of props; export one person to a file"));
    }
    Err(wrong_size(
        format!("the points span about {:.4} m, where a person spans one or two", 3.5 * radius),
        RADII[1] / radius,
    ))
}

/// For lengths that would be a usual person's if multiplied by `cure`.
pub fn wrong_size(cause: String, cure: f64) -> Error {
    let cures: Vec<String> =
        SLIPS.iter().filter(|slip| (*slip / cure).ln().abs() < 0.55).map(|slip| format!("`--scale {slip}`")).collect();
    Error::new(cause).with_help(match cures.is_empty() {
        true => "check the unit, which `--scale` corrects, and that the points are of a whole body".to_owned(),
        false => format!("the unit is probably wrong; {} gives them a person's size", cures.join(" or ")),
    })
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::MarkerSet;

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
