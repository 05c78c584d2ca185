//! By how many frames each camera is out of step, from what the cameras see.
//!
//! A point and two cameras span a plane. As the point moves, that plane turns about the line between the cameras,
//! and each camera alone can tell its angle. The two angles move alike only at the right lag, and an error in the
//! calibration adds little more than a constant.

use std::collections::BTreeMap;

use nalgebra::Vector3;
use rayon::prelude::*;

use super::rays::Ray;
use crate::base::statistics::spread;
use crate::scene::{Camera, Pixel};

/// A discord runs from 0 to about 0.7 for noise alone. From here on it tells nothing.
const UNRELATED: f64 = 0.45;
/// Fewer shared frames agree by chance.
pub const LEAST_FRAMES: usize = 8;

/// What one camera sees in one frame: pixels, each with the number of the thing that it shows. Things that the
/// cameras may confuse share a number.
pub type Glimpse = Vec<(usize, Pixel)>;

/// The frames of two cameras, of so many `frames` each, that show the same instants if the second has a `lag`.
pub fn paired(frames: usize, lag: isize) -> impl Iterator<Item = [usize; 2]> {
    const SAMPLE: usize = 150;
    let [early, late] = [-lag, lag].map(|own| own.max(0) as usize);
    spread(frames.saturating_sub(early + late), SAMPLE).map(move |frame| [frame + early, frame + late])
}

/// Each camera's offset: its frame `n + offset` shows what most cameras show in frame `n`. It is `None` where too
/// little moves to tell. Offsets of up to `reach` are tried, and up to half of the `frames`.
/// `discord_of` a pair of cameras gives their discord at a lag of the second.
pub fn offsets<D: Fn(isize) -> Option<f64>>(
    cameras: usize,
    pairs: &[[usize; 2]],
    [frames, reach]: [usize; 2],
    discord_of: impl Fn([usize; 2]) -> D + Sync,
) -> Vec<Option<isize>> {
    let reach = reach.min(frames / 2) as isize;
    let noise = 1.03 + 3.0 / frames as f64;
    let gains = |&pair: &[usize; 2]| {
        let discord = discord_of(pair);
        // A lag must earn its place against noise, and a long one against a motion that repeats.
        let doubt =
            |lag: isize| if lag == 0 { 1.0 } else { noise + 0.3 * (lag.abs() - 10).max(0) as f64 / reach as f64 };
        Vec::from_iter(
            (-reach..=reach)
                .map(|lag| discord(lag).map_or(0.0, |own| (UNRELATED - (own + 0.01) * doubt(lag)).max(0.0))),
        )
    };
    let gains: Vec<Vec<f64>> = pairs.par_iter().map(gains).collect();
    let peak = |pair: usize| gains[pair].iter().copied().fold(0.0, f64::max);
    let mut offsets = vec![None; cameras];
    let clearest = (0..pairs.len()).filter(|&pair| peak(pair) > 0.0).max_by(|&a, &b| peak(a).total_cmp(&peak(b)));
    // The camera and the offset that suit the known ones best.
    let best = |offsets: &[Option<isize>]| {
        let mut votes: BTreeMap<(usize, isize), f64> = BTreeMap::new();
        for (&[first, second], gains) in pairs.iter().zip(&gains) {
            let (camera, known, sign) = match (offsets[first], offsets[second]) {
                (Some(known), None) => (second, known, 1),
                (None, Some(known)) => (first, known, -1),
                _ => continue,
            };
            for (lag, gain) in (-reach..).zip(gains).filter(|own| *own.1 > 0.0) {
                *votes.entry((camera, known + sign * lag)).or_default() += gain;
            }
        }
        votes.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
    };
    let (mut next, mut order) = (clearest.map(|pair| (pairs[pair][0], 0)), Vec::new());
    while let Some((camera, offset)) = next {
        offsets[camera] = Some(offset);
        order.push(camera);
        next = best(&offsets);
    }
    // The first few were placed by one or two others, and now hear all.
    for camera in order.into_iter().take(3) {
        let earlier = offsets[camera].take();
        offsets[camera] = best(&offsets).filter(|own| own.0 == camera).map(|own| own.1).or(earlier);
    }
    let alike = |offset: &isize| offsets.iter().filter(|other| **other == Some(*offset)).count();
    let usual = offsets.iter().flatten().copied().rev().max_by_key(alike).unwrap_or(0);
    offsets.iter().map(|own| own.map(|own| own - usual)).collect()
}

/// Each camera with the few that stand nearest, which see the most of what it does.
pub fn neighbouring(cameras: &[Camera]) -> Vec<[usize; 2]> {
    const NEIGHBOURS: usize = 4;
    let mut pairs = std::collections::BTreeSet::new();
    for (own, camera) in cameras.iter().enumerate() {
        let mut others = Vec::from_iter((0..cameras.len()).filter(|&other| other != own));
        let distance = |other: usize| (cameras[other].centre() - camera.centre()).norm();
        others.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        pairs.extend(others.into_iter().take(NEIGHBOURS).map(|other| [own.min(other), own.max(other)]));
    }
    pairs.into_iter().collect()
}

/// The sum of the distances from the median.
fn scatter(mut values: Vec<f64>) -> f64 {
    let half = values.len() / 2;
    let middle = *values.select_nth_unstable_by(half, f64::total_cmp).1;
    values.iter().map(|value| (value - middle).abs()).sum()
}

type Directions = Vec<Vec<(usize, Vector3<f64>)>>;

/// For the things that two cameras see most often: each camera's angle by frame, or NaN.
fn angles(baseline: Vector3<f64>, directions: [&Directions; 2]) -> Vec<[Vec<f64>; 2]> {
    const MOST_THINGS: usize = 30;
    let ahead: Vector3<f64> = directions[0].iter().flatten().map(|own| own.1).sum();
    let (normal, frames) = (baseline.cross(&ahead).normalize(), directions[0].len());
    let (ahead, mut things) = (normal.cross(&baseline.normalize()), BTreeMap::new());
    for (side, directions) in directions.into_iter().enumerate() {
        for (frame, seen) in directions.iter().enumerate() {
            let mut seen =
                Vec::from_iter(seen.iter().map(|(thing, own)| (*thing, own.dot(&normal).atan2(own.dot(&ahead)))));
            // The order of the angles is the same in both cameras, whichever thing is which.
            seen.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            for alike in seen.chunk_by(|a, b| a.0 == b.0) {
                for (rank, &(thing, angle)) in alike.iter().enumerate() {
                    let unseen = || [vec![f64::NAN; frames], vec![f64::NAN; frames]];
                    things.entry([thing, alike.len(), rank]).or_insert_with(unseen)[side][frame] = angle;
                }
            }
        }
    }
    let mut things = Vec::from_iter(things.into_values());
    things.sort_by_cached_key(|own| own.iter().map(|angles| angles.iter().filter(|own| own.is_nan()).count()).max());
    things.truncate(MOST_THINGS);
    things
}

/// The [`offsets`] of up to `reach` frames, from `glimpses` by frame and then by camera.
pub fn of_glimpses(cameras: &[Camera], glimpses: &[Vec<Glimpse>], reach: usize) -> Vec<Option<isize>> {
    let directions = |(index, camera): (usize, &Camera)| -> Directions {
        let direction = |(thing, pixel): &(usize, Pixel)| Some((*thing, Ray::through(camera, pixel)?.direction));
        glimpses.iter().map(|frame| frame[index].iter().filter_map(direction).collect()).collect()
    };
    let (directions, frames): (Vec<Directions>, _) =
        (cameras.par_iter().enumerate().map(directions).collect(), glimpses.len());
    let discord_of = |[first, second]: [usize; 2]| {
        let things =
            angles(cameras[second].centre() - cameras[first].centre(), [&directions[first], &directions[second]]);
        move |lag: isize| {
            let (mut apart, mut alone, mut count) = (0.0, 0.0, 0);
            for [own, theirs] in &things {
                let both = paired(frames, lag).map(|[early, late]| (own[early], theirs[late]));
                let (own, theirs): (Vec<f64>, Vec<f64>) = both.filter(|own| (own.0 + own.1).is_finite()).unzip();
                if own.len() >= LEAST_FRAMES {
                    apart += scatter(own.iter().zip(&theirs).map(|(own, theirs)| own - theirs).collect());
                    (alone, count) = (alone + scatter(own) + scatter(theirs), count + 1);
                }
            }
            (count >= 3 && alone > 0.0).then(|| apart / alone)
        }
    };
    offsets(cameras.len(), &neighbouring(cameras), [frames, reach], discord_of)
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Matrix3};

    use super::*;
    use crate::base::random::Random;
    use crate::scene::Point;

    fn estimated(truth: [isize; 4], motion: f64) -> Vec<Option<isize>> {
        let camera = |index: usize| {
            let (sine, cosine) = (1.4 * index as f64).sin_cos();
            let pose =
                Isometry3::face_towards(&Point::new(3.0 * cosine, 3.0 * sine, 1.0), &Point::origin(), &-Vector3::z());
            Camera::new("", Matrix3::new(900.0, 0.0, 640.0, 0.0, 900.0, 360.0, 0.0, 0.0, 1.0), pose.inverse())
        };
        let (mut cameras, mut random) = ([0, 1, 2, 3].map(camera), Random::new("test", &[]));
        let mut glimpse = |camera: usize, frame: isize| -> Glimpse {
            let time = (frame - truth[camera]) as f64 / 20.0;
            let place = |thing: f64| {
                Point::from([1.0, 1.7, 2.9].map(|pace| thing.sin() * 0.3 + motion * (pace * time + thing).sin()))
            };
            let pixel = |thing: usize| {
                cameras[camera].project(&place(thing as f64)).unwrap().map(|own| own + f64::from(random.normal(1.5)))
            };
            (0..8).map(pixel).enumerate().collect()
        };
        let glimpses = Vec::from_iter((0..120).map(|frame| (0..4).map(|camera| glimpse(camera, frame)).collect()));
        // A degree of error in the calibration is no lag.
        cameras[2].camera_from_world *= Isometry3::rotation(Vector3::x() * 0.017);
        of_glimpses(&cameras, &glimpses, 50)
    }

    #[test]
    fn offsets_are_found_against_the_most_usual_one() {
        for truth in [[0; 4], [5, 0, 0, 0], [0, -1, 0, 30], [0, 7, -12, 3]] {
            assert_eq!(estimated(truth, 0.3), truth.map(Some));
        }
    }

    #[test]
    fn a_still_scene_tells_nothing() {
        assert_eq!(estimated([0, 5, 0, 0], 0.0), [None; 4]);
    }
}
