//! Checks that points have the size of one person, and suggests which unit they are in if they do
//! not.

use embercap_core::scene::Point;
use embercap_core::statistics::{evenly_spaced, median, median_vector};
use embercap_core::{Error, Result};

use super::MarkerPoseSolver;

/// The smallest, the usual and the largest median distance of a person's markers from their centre,
/// in metres.
const MIN_RADIUS: f64 = 0.14;
const USUAL_RADIUS: f64 = 0.5;
const MAX_RADIUS: f64 = 1.0;
/// The largest median distance from a marker on a body to its fourth neighbour, in metres.
const MAX_SPACING: f64 = 0.35;
/// The factors that correct lengths which are in another unit than their file states.
const UNIT_FACTORS: [f64; 14] = [
    1000.0, 304.8, 100.0, 39.37, 25.4, 10.0, 3.281, 2.54, 0.3937, 0.3048, 0.1, 0.0254, 0.01, 0.001,
];

/// Returns up to `count` evenly spaced frames of those that have enough points for a pose.
pub fn sample_usable_frames(clouds: &[Vec<Point>], count: usize) -> Vec<usize> {
    let usable: Vec<usize> = (0..clouds.len())
        .filter(|&frame| clouds[frame].len() >= MarkerPoseSolver::MIN_MARKERS)
        .collect();
    evenly_spaced(usable.len(), count)
        .map(|index| usable[index])
        .collect()
}

/// Checks that the clouds have the size of one person.
pub fn validate_cloud_size(clouds: &[Vec<Point>]) -> Result<()> {
    let frames = sample_usable_frames(clouds, 64);
    let median_of = |measure: fn(&[Point]) -> Option<f64>| {
        median(
            frames
                .iter()
                .filter_map(|&frame| measure(&clouds[frame]))
                .collect(),
        )
    };
    let (Some(radius), Some(spacing)) = (median_of(median_radius), median_of(median_spacing))
    else {
        return Err(Error::new(format!(
            "no frame has the {} points that a pose needs",
            MarkerPoseSolver::MIN_MARKERS
        )));
    };

    if (MIN_RADIUS..MAX_RADIUS).contains(&radius) {
        return Ok(());
    }
    if radius > MAX_RADIUS && spacing < MAX_SPACING {
        let cause = format!(
            "the points are spaced as on a body, but half of them lie over {radius:.1} m from their middle"
        );
        return Err(Error::new(cause)
            .with_help("they may be of several people, or of props; export one person to a file"));
    }
    let cause = format!(
        "the points span about {:.4} m, where a person spans one or two",
        3.5 * radius
    );
    Err(wrong_size_error(cause, USUAL_RADIUS / radius))
}

/// Returns the error for lengths that would be a usual person's if they were multiplied by
/// `correction`.
pub fn wrong_size_error(cause: String, correction: f64) -> Error {
    let suggestions: Vec<String> = UNIT_FACTORS
        .iter()
        .filter(|&factor| (factor / correction).ln().abs() < 0.55)
        .map(|factor| format!("`--scale {factor}`"))
        .collect();
    let help = if suggestions.is_empty() {
        "check the unit, which `--scale` corrects, and that the points are of a whole body"
            .to_owned()
    } else {
        format!(
            "the unit is probably wrong; {} gives them a person's size",
            suggestions.join(" or ")
        )
    };
    Error::new(cause).with_help(help)
}

/// Returns the median distance of a cloud's points from their median.
fn median_radius(cloud: &[Point]) -> Option<f64> {
    let positions: Vec<_> = cloud.iter().map(|point| point.coords).collect();
    let centre = median_vector(&positions)?;
    median(
        positions
            .iter()
            .map(|position| (position - centre).norm())
            .collect(),
    )
}

/// Returns the median distance from a point to its fourth neighbour.
fn median_spacing(cloud: &[Point]) -> Option<f64> {
    let to_fourth_neighbour = |point: &Point| {
        let mut distances: Vec<f64> = cloud
            .iter()
            .map(|neighbour| (neighbour - point).norm())
            .collect();
        let (_, fourth, _) = distances.select_nth_unstable_by(4, f64::total_cmp);
        *fourth
    };
    median(cloud.iter().map(to_fourth_neighbour).collect())
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use embercap_core::body::MarkerSet;

    use super::*;

    fn person() -> impl Iterator<Item = Point> {
        MarkerSet::built_in()[1]
            .markers
            .iter()
            .map(|marker| Point::from(marker.position))
    }

    /// Validates a take of an empty frame and one with these `points`.
    fn validate(points: impl Iterator<Item = Point>) -> std::result::Result<(), String> {
        validate_cloud_size(&[Vec::new(), points.collect()]).map_err(|error| error.to_string())
    }

    #[test]
    fn one_person_in_metres_is_accepted() {
        assert_eq!(validate(person()), Ok(()));
    }

    #[test]
    fn a_wrong_unit_is_reported_with_the_scale_that_corrects_it() {
        for (scale, suggestion) in [
            (0.001, "--scale 1000`"),
            (0.1, "--scale 10`"),
            (1.0 / 25.4, "--scale 25.4`"),
            (1000.0, "--scale 0.001`"),
        ] {
            let message = validate(person().map(|point| point * scale)).unwrap_err();
            assert!(message.contains(suggestion), "{scale}");
        }
    }

    #[test]
    fn a_second_person_is_not_taken_for_a_wrong_unit() {
        let two_people = person().chain(person().map(|point| point + Vector3::x() * 3.0));

        assert!(validate(two_people).unwrap_err().contains("several people"));
    }
}
