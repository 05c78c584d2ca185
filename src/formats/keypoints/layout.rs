//! Which layout some lists of points have. Their length tells, but for OpenPose's two of 25.

use std::path::Path;

use nalgebra::center;

use crate::base::statistics::{share, spread};
use crate::base::{Error, Result};
use crate::scene::keypoints::{ANKLES, Detection, FEET, HIPS, Layout, MID_HIP, NECK, SHOULDERS, UPPER_NECK};

/// Whether a person has the build that a layout promises: the neck at the shoulders, the eyes at the nose, the ankles at the heels.
fn is_plausible(layout: Layout, points: &[[f64; 3]]) -> Option<bool> {
    let detection = Detection::new(layout, points);
    let at = |keypoint: usize| detection.get(keypoint).map(|own| own.pixel);
    let [shoulders, hips] = [SHOULDERS, HIPS].map(|[left, right]| Some(center(&at(left)?, &at(right)?)));
    let (shoulders, hips, nose) = (shoulders?, hips?, at(0));
    let near = [
        (at(NECK), Some(shoulders), 0.2),
        (at(MID_HIP), Some(hips), 0.2),
        (at(UPPER_NECK), Some(shoulders), 0.5),
        (at(1), nose, 0.25),
        (at(2), nose, 0.25),
        (at(3), at(4), 0.6),
        (at(ANKLES[0]), at(FEET[0][2]), 0.4),
        (at(ANKLES[1]), at(FEET[1][2]), 0.4),
    ];
    let holds: Vec<bool> = near
        .into_iter()
        .filter_map(|(first, second, reach)| Some((first? - second?).norm() < reach * (shoulders - hips).norm()))
        .collect();
    (holds.len() >= 2).then(|| holds.iter().all(|own| *own))
}

/// `None` without people. Each file comes with the points of its people.
pub fn decide(files: &[(&Path, Vec<&[[f64; 3]]>)], stated: Option<Layout>) -> Result<Option<Layout>> {
    let people = Vec::from_iter(
        files
            .iter()
            .flat_map(|(path, people)| people.iter().filter(|own| !own.is_empty()).map(move |&own| (*path, own))),
    );
    let Some(&(path, first)) = people.first() else { return Ok(None) };
    if let Some((other, points)) = people.iter().find(|own| own.1.len() != first.len()) {
        return Err(Error::at(
            other,
            format!("has a person of {} points, but {} has one of {}", points.len(), path.display(), first.len()),
        ));
    }
    let candidates = Layout::with_count(first.len());
    // These may keep their hands and their face in lists of their own.
    let stated = match (stated, first.len()) {
        (Some(Layout::Wholebody133), 23) => Some(Layout::Coco23),
        (Some(Layout::Halpe136), 26) => Some(Layout::Halpe26),
        _ => stated,
    };
    let merit = |layout: Layout| {
        let verdicts =
            Vec::from_iter(spread(people.len(), 500).filter_map(|index| is_plausible(layout, people[index].1)));
        share(verdicts.iter().filter(|own| **own).count(), verdicts.len())
    };
    let found = match candidates[..] {
        [only] => Some(only).filter(|_| merit(only).is_none_or(|merit| merit > 0.1)),
        [one, other] => [[one, other], [other, one]]
            .into_iter()
            .find(|&[own, rival]| merit(own) > Some(0.5) && merit(rival) < Some(0.25))
            .map(|pair| pair[0]),
        _ => None,
    };
    let names = Vec::from_iter(candidates.iter().map(|own| format!("`--keypoints {}`", own.name()))).join(" or ");
    match (stated, found) {
        _ if candidates.is_empty() => {
            Err(Error::at(path, format!("has {} points for each person, which is no known layout", first.len()))
                .with_help("the layouts have 17, 18, 23, 25, 26, 133 or 136"))
        }
        (Some(stated), _) if !candidates.contains(&stated) => Err(Error::at(
            path,
            format!(
                "has {} points for each person, but {} has {}",
                first.len(),
                stated.name(),
                stated.keypoints().len()
            ),
        )
        .with_help(format!("pass {names}"))),
        (Some(stated), Some(found)) if stated != found => {
            Err(Error::at(path, format!("its points lie as those of {} do, not of {}", found.name(), stated.name()))
                .with_help(format!("pass `--keypoints {}`", found.name())))
        }
        (None, None) => Err(Error::at(
            path,
            format!("has {} points for each person, and they do not show which layout that is", first.len()),
        )
        .with_help(format!("pass {names}"))),
        _ => Ok(stated.or(found)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::WholeBody;

    #[test]
    fn the_two_layouts_of_25_are_told_apart_from_any_side_and_noise_is_not_guessed_at() {
        let places = &WholeBody::built_in().template.mean.mesh.vertices;
        let decided = |points: &[[f64; 3]], stated| {
            decide(&[("cam".as_ref(), vec![points])], stated).map_err(|error| error.to_string())
        };
        for ([own, other], bearing) in [[Layout::Body25, Layout::Body25b], [Layout::Body25b, Layout::Body25]]
            .into_iter()
            .flat_map(|pair| [0.0, 0.8, 1.57].map(|own: f64| (pair, own)))
        {
            let points = Vec::from_iter(
                own.keypoints()
                    .into_iter()
                    .map(|own| places[own])
                    .map(|own| [3.0 + own.x * bearing.cos() + own.y * bearing.sin(), 3.0 - own.z, 1.0]),
            );
            assert_eq!(decided(&points, None), Ok(Some(own)));
            assert!(decided(&points, Some(other)).unwrap_err().contains(&format!("`--keypoints {}`", own.name())));
        }
        let noise = Vec::from_iter((1..26).map(|own| [f64::from(own * 7 % 11), f64::from(own * 5 % 13), 1.0]));
        assert!(decided(&noise, None).unwrap_err().contains("`--keypoints body25` or `--keypoints body25b`"));
        assert_eq!(decided(&noise, Some(Layout::Body25)), Ok(Some(Layout::Body25)));
    }
}
