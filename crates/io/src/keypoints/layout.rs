//! Infers the layout of unnamed keypoints. Their number tells it, except for OpenPose's two layouts
//! of 25.

use std::path::Path;

use nalgebra::center;

use embercap_core::scene::keypoints::{
    ANKLES, Detection, FEET, HIPS, KeypointLayout, MID_HIP, NECK, SHOULDERS, UPPER_NECK,
};
use embercap_core::statistics::{evenly_spaced, fraction_of};
use embercap_core::{Error, Result};

const NOSE: usize = 0;
const EYES: [usize; 2] = [1, 2];
const EARS: [usize; 2] = [3, 4];
/// The index of the heel among a foot's keypoints.
const HEEL: usize = 2;
/// The number of people that is enough to tell layouts apart.
const MAX_SAMPLED_PEOPLE: usize = 500;

/// The x, y and confidence of each point of one person's body, and the file that they come from.
pub struct BodyPoints<'a> {
    pub path: &'a Path,
    pub points: &'a [[f64; 3]],
}

/// Returns whether a person has human proportions in a layout: the neck near the shoulders, the
/// eyes near the nose, the ankles near the heels. Returns `None` if too few points are present to
/// tell.
fn is_plausible(layout: KeypointLayout, points: &[[f64; 3]]) -> Option<bool> {
    let detection = Detection::new(layout, points);
    let pixel_of = |keypoint: usize| detection.get(keypoint).map(|observation| observation.pixel);
    let midpoint = |[left, right]: [usize; 2]| Some(center(&pixel_of(left)?, &pixel_of(right)?));
    let shoulders = midpoint(SHOULDERS)?;
    let hips = midpoint(HIPS)?;
    let torso_length = (shoulders - hips).norm();

    // Pairs of points, with their largest distance in torso lengths.
    let neighbours = [
        (pixel_of(NECK), Some(shoulders), 0.2),
        (pixel_of(MID_HIP), Some(hips), 0.2),
        (pixel_of(UPPER_NECK), Some(shoulders), 0.5),
        (pixel_of(EYES[0]), pixel_of(NOSE), 0.25),
        (pixel_of(EYES[1]), pixel_of(NOSE), 0.25),
        (pixel_of(EARS[0]), pixel_of(EARS[1]), 0.6),
        (pixel_of(ANKLES[0]), pixel_of(FEET[0][HEEL]), 0.4),
        (pixel_of(ANKLES[1]), pixel_of(FEET[1][HEEL]), 0.4),
    ];
    let are_near: Vec<bool> = neighbours
        .into_iter()
        .filter_map(|(first, second, max_distance)| {
            Some((first? - second?).norm() < max_distance * torso_length)
        })
        .collect();
    (are_near.len() >= 2).then(|| !are_near.contains(&false))
}

/// Returns the fraction of people who are plausible in a layout, or `None` if nobody can be judged.
fn plausible_fraction(layout: KeypointLayout, bodies: &[BodyPoints]) -> Option<f64> {
    let verdicts: Vec<bool> = evenly_spaced(bodies.len(), MAX_SAMPLED_PEOPLE)
        .filter_map(|index| is_plausible(layout, bodies[index].points))
        .collect();
    let plausible_count = verdicts
        .iter()
        .filter(|&&is_plausible| is_plausible)
        .count();
    fraction_of(plausible_count, verdicts.len())
}

/// Returns the candidate that the points clearly fit, if there is one.
fn infer_layout(candidates: &[KeypointLayout], bodies: &[BodyPoints]) -> Option<KeypointLayout> {
    let score = |layout: KeypointLayout| plausible_fraction(layout, bodies);
    let beats = |layout: KeypointLayout, rival: KeypointLayout| {
        score(layout) > Some(0.5) && score(rival) < Some(0.25)
    };
    match *candidates {
        [only] if score(only).is_none_or(|fraction| fraction > 0.1) => Some(only),
        [first, second] if beats(first, second) => Some(first),
        [first, second] if beats(second, first) => Some(second),
        _ => None,
    }
}

/// Returns the layout of some `bodies`, or `None` if there are none. Fails if the `stated` layout
/// does not fit them, or if none is stated and they do not show one.
pub fn choose_layout(
    bodies: &[BodyPoints],
    stated: Option<KeypointLayout>,
) -> Result<Option<KeypointLayout>> {
    let Some(&BodyPoints { path, points }) = bodies.first() else {
        return Ok(None);
    };
    let count = points.len();
    if let Some(body) = bodies.iter().find(|body| body.points.len() != count) {
        let cause = format!(
            "has a person of {} points, but {} has one of {count}",
            body.points.len(),
            path.display()
        );
        return Err(Error::at(body.path, cause));
    }

    let candidates = KeypointLayout::with_keypoint_count(count);
    if candidates.is_empty() {
        return Err(Error::at(
            path,
            format!("has {count} points for each person, which is no known layout"),
        )
        .with_help("the layouts have 17, 18, 23, 25, 26, 133 or 136"));
    }
    let flags: Vec<String> = candidates
        .iter()
        .map(|layout| format!("`--keypoints {}`", layout.name()))
        .collect();
    let help = format!("pass {}", flags.join(" or "));

    // Files of these layouts may keep the hands and the face in separate lists.
    let stated = match (stated, count) {
        (Some(KeypointLayout::Wholebody133), 23) => Some(KeypointLayout::Coco23),
        (Some(KeypointLayout::Halpe136), 26) => Some(KeypointLayout::Halpe26),
        _ => stated,
    };
    let inferred = infer_layout(&candidates, bodies);
    match (stated, inferred) {
        (Some(stated), _) if !candidates.contains(&stated) => {
            let stated_count = stated.keypoints().len();
            let cause = format!(
                "has {count} points for each person, but {} has {stated_count}",
                stated.name()
            );
            Err(Error::at(path, cause).with_help(help))
        }
        (Some(stated), Some(inferred)) if stated != inferred => {
            let cause = format!(
                "its points lie as those of {} do, not of {}",
                inferred.name(),
                stated.name()
            );
            Err(Error::at(path, cause).with_help(format!("pass `--keypoints {}`", inferred.name())))
        }
        (None, None) => {
            let cause = format!(
                "has {count} points for each person, and they do not show which layout that is"
            );
            Err(Error::at(path, cause).with_help(help))
        }
        _ => Ok(stated.or(inferred)),
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::WholeBody;

    use super::*;

    fn choose(
        points: &[[f64; 3]],
        stated: Option<KeypointLayout>,
    ) -> Result<Option<KeypointLayout>, String> {
        choose_layout(
            &[BodyPoints {
                path: Path::new("cam"),
                points,
            }],
            stated,
        )
        .map_err(|error| error.to_string())
    }

    /// Returns the template's keypoints as they are seen from a `bearing`, in radians.
    fn project_template(layout: KeypointLayout, bearing: f64) -> Vec<[f64; 3]> {
        let vertices = &WholeBody::built_in().template.mean.mesh.vertices;
        let positions = layout
            .keypoints()
            .into_iter()
            .map(|keypoint| vertices[keypoint]);
        positions
            .map(|point| {
                [
                    3.0 + point.x * bearing.cos() + point.y * bearing.sin(),
                    3.0 - point.z,
                    1.0,
                ]
            })
            .collect()
    }

    #[test]
    fn the_two_layouts_of_25_are_told_apart_from_any_side() {
        for (actual, wrong) in [
            (KeypointLayout::Body25, KeypointLayout::Body25b),
            (KeypointLayout::Body25b, KeypointLayout::Body25),
        ] {
            for bearing in [0.0, 0.8, 1.57] {
                let points = project_template(actual, bearing);
                assert_eq!(choose(&points, None), Ok(Some(actual)));
                assert!(
                    choose(&points, Some(wrong))
                        .unwrap_err()
                        .contains(&format!("`--keypoints {}`", actual.name()))
                );
            }
        }
    }

    #[test]
    fn the_layout_of_noise_must_be_stated() {
        let noise: Vec<[f64; 3]> = (1..26)
            .map(|i| [f64::from(i * 7 % 11), f64::from(i * 5 % 13), 1.0])
            .collect();
        assert!(
            choose(&noise, None)
                .unwrap_err()
                .contains("`--keypoints body25` or `--keypoints body25b`")
        );
        assert_eq!(
            choose(&noise, Some(KeypointLayout::Body25)),
            Ok(Some(KeypointLayout::Body25))
        );
    }
}
