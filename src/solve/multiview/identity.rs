//! Follows the people of each frame through time, and ranks them.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::Views;
use super::association::{Bundle, COMMON, people_in};
use super::sides::{Appearance, keep_sides, reconcile};
use crate::base::statistics::{median, median_vector};
use crate::scene::keypoints::{Detection, twin};
use crate::scene::{Camera, Point};
use crate::solve::assignment::best_pairs;
use crate::solve::rays::{Ray, Sight, locate};

/// One person through a take.
pub struct Track {
    /// By frame.
    pub views: Vec<Views>,
    /// How large and how clear they are, summed over cameras and frames.
    pub presence: f64,
}

fn appearance(cameras: &[Camera], frame: usize, mut views: Views) -> Option<Appearance> {
    /// Of a person's extent, for a keypoint of full confidence.
    const DEVIATION: f64 = 0.012;
    let swaps = reconcile(cameras, &mut views);
    let bundles: Vec<(usize, Bundle)> = views
        .iter()
        .enumerate()
        .filter_map(|(camera, own)| Some((camera, Bundle::of(&cameras[camera], own.as_ref()?))))
        .collect();
    let [(_, first), (_, second), ..] = &bundles[..] else { return None };
    let extents =
        first.rays.iter().zip(&second.rays).filter_map(|(own, other)| own.as_ref()?.0.meeting(&other.as_ref()?.0));
    let extent = median(extents.map(|([near, far], _)| (near * first.extent).max(far * second.extent)).collect())?;
    let point = |keypoint: usize| {
        let sight = |(camera, own): &(usize, Bundle)| {
            own.rays[keypoint].map(|(ray, confidence)| Sight {
                camera: *camera,
                ray,
                deviation: DEVIATION * extent / confidence,
            })
        };
        Some(locate(&Vec::from_iter(bundles.iter().filter_map(sight)), None)?.point)
    };
    let points: [Option<Point>; COMMON] = std::array::from_fn(point);
    let extent = points
        .iter()
        .flatten()
        .flat_map(|own| points.iter().flatten().map(move |other| (own - other).norm()))
        .fold(0.0, f64::max);
    (points.iter().flatten().count() >= 4 && extent > 0.0)
        .then(|| Appearance { frame, views, points, extent, swaps }.untwisted())
}

/// From 1 if an appearance is where the `earlier` ones lead, to 0 and below if it cannot be the same person.
fn continuity(earlier: &[Appearance], now: &Appearance, rate: Option<f64>) -> f64 {
    // In extents, and extents a second.
    const SLACK: f64 = 0.3;
    const FASTEST: f64 = 4.0;
    /// Seconds that a velocity is taken over, and that it is trusted for.
    const MEMORY: f64 = 0.15;
    let Some(last) = earlier.last() else { return 0.0 };
    let seconds = |from: &Appearance, to: &Appearance| rate.map_or(1.0, |rate| (to.frame - from.frame) as f64 / rate);
    let before = earlier.iter().rev().take_while(|own| seconds(own, last) <= MEMORY).last().unwrap_or(last);
    let steps: Vec<Vector3<f64>> =
        last.points.iter().zip(before.points).filter_map(|(to, from)| Some((*to)? - from?)).collect();
    let (absence, step) = (seconds(last, now), median_vector(&steps).unwrap_or_default());
    let travel = step * absence.min(2.0 * MEMORY) / seconds(before, last).max(0.5 * MEMORY);
    let distance = |keypoint: usize| {
        let own = now.points[keypoint]? - travel;
        [keypoint, twin(keypoint)]
            .into_iter()
            .filter_map(|other| Some((last.points[other]? - own).norm()))
            .reduce(f64::min)
    };
    let distances: Vec<f64> = (0..COMMON).filter_map(distance).collect();
    let reach = (SLACK + FASTEST * absence).min(3.0);
    // Whoever was seen last has the first claim.
    (1.0 - distances.iter().sum::<f64>() / distances.len() as f64 / last.extent.max(now.extent) / reach).max(0.0)
        * SLACK
        / reach
}

/// Gives a person the spare detections that lie where they were lately, or will soon be.
fn claim(
    cameras: &[Camera],
    appearances: &[Appearance],
    views: &mut [Views],
    spare: &mut [Vec<Vec<Detection>>],
    reach: usize,
) {
    /// Of the person's extent.
    const NEAR: f64 = 0.08;
    for (frame, (views, spare)) in views.iter_mut().zip(spare).enumerate() {
        let next = appearances.partition_point(|own| own.frame < frame);
        let around = appearances[next.saturating_sub(1)..appearances.len().min(next + 1)].iter();
        let Some(known) =
            around.min_by_key(|own| own.frame.abs_diff(frame)).filter(|own| own.frame.abs_diff(frame) <= reach)
        else {
            continue;
        };
        for ((camera, view), spare) in cameras.iter().zip(views).zip(spare).filter(|own| own.0.1.is_none()) {
            let miss = |detection: &Detection| {
                let misses = (0..COMMON).filter_map(|own| {
                    Some(Ray::through(camera, &detection.get(own)?.pixel)?.miss(&known.points[own]?).norm())
                });
                median(Some(Vec::from_iter(misses)).filter(|misses| misses.len() >= 4)?)
                    .filter(|miss| *miss < NEAR * known.extent)
            };
            let best = spare
                .iter()
                .enumerate()
                .filter_map(|(index, own)| Some((miss(own)?, index)))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            *view = best.map(|best| spare.swap_remove(best.1));
        }
    }
}

/// The `count` people who are most present, or as many as there are, and the presence of each of the others.
/// `detections` are by frame, then by camera. `rate` is `None` if the frames are unrelated.
pub fn follow_people(
    cameras: &[Camera],
    mut detections: Vec<Vec<Vec<Detection>>>,
    rate: Option<f64>,
    count: usize,
) -> (Vec<Track>, Vec<f64>) {
    /// Seconds after which a person who was seen for less than a tenth of that is forgotten.
    const PATIENCE: f64 = 1.0;
    let take_out = |(frame, detections): (usize, &mut Vec<Vec<Detection>>)| {
        let people = people_in(cameras, detections).into_iter().filter_map(|members| {
            let mut views = vec![None; cameras.len()];
            members
                .into_iter()
                .for_each(|(camera, index)| views[camera] = Some(std::mem::take(&mut detections[camera][index])));
            appearance(cameras, frame, views)
        });
        people.collect()
    };
    let frames: Vec<Vec<Appearance>> = detections.par_iter_mut().enumerate().map(take_out).collect();
    let (mut paths, patience): (Vec<Vec<Appearance>>, _) =
        (Vec::new(), rate.map_or(usize::MAX, |rate| (PATIENCE * rate) as usize));
    for (frame, people) in frames.into_iter().enumerate() {
        paths.retain(|path| path.len() > patience / 10 || frame - path[path.len() - 1].frame <= patience);
        let matches =
            best_pairs(people.len(), paths.len(), |person, path| continuity(&paths[path], &people[person], rate));
        for (person, path) in people.into_iter().zip(matches) {
            match path {
                Some(path) => paths[path].push(person),
                None => paths.push(vec![person]),
            }
        }
    }
    let presence = |path: &Vec<Appearance>| {
        let bundles = path
            .iter()
            .flat_map(|own| cameras.iter().zip(&own.views))
            .filter_map(|(camera, view)| Some(Bundle::of(camera, view.as_ref()?)));
        bundles.map(|own| own.extent * own.rays.iter().flatten().map(|ray| ray.1).sum::<f64>()).sum::<f64>()
    };
    let mut ranked: Vec<(f64, Vec<Appearance>)> = paths.into_iter().map(|path| (presence(&path), path)).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (others, ignored): (Vec<f64>, Vec<_>) = ranked.split_off(count.min(ranked.len())).into_iter().unzip();
    // Two pairs of cameras may each have made a person of the same one.
    for Appearance { frame, views, .. } in ignored.into_iter().flatten() {
        detections[frame].iter_mut().zip(views).for_each(|(spare, view)| spare.extend(view));
    }
    let track = |(presence, mut path): (f64, Vec<Appearance>)| {
        if rate.is_some() {
            keep_sides(&mut path);
        }
        let mut views = vec![vec![None; cameras.len()]; detections.len()];
        path.iter_mut().for_each(|own| views[own.frame] = std::mem::take(&mut own.views));
        claim(cameras, &path, &mut views, &mut detections, rate.map_or(0, |_| patience / 3));
        Track { views, presence }
    };
    (ranked.into_iter().map(track).collect(), others)
}
