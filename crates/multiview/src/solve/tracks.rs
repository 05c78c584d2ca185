//! Links the people of each frame into tracks through time, and ranks them.

use std::{array, mem};

use nalgebra::Vector3;
use rayon::prelude::*;

use embercap_core::scene::keypoints::{Detection, mirror_keypoint};
use embercap_core::scene::{Camera, Point};
use embercap_core::statistics::{median, median_vector};
use embercap_solve::assignment::max_gain_assignment;
use embercap_solve::rays::{Ray, WeightedRay, intersect_rays};

use super::PersonViews;
use super::association::{
    COCO_KEYPOINTS, DetectionId, DetectionRays, KeypointRay, associate_detections,
};
use super::sides::{TriangulatedPerson, reconcile_sides, repair_sides_over_time};

/// The standard deviation of a fully confident keypoint, as a fraction of the person's extent.
const KEYPOINT_DEVIATION: f64 = 0.012;
/// Fewer keypoints do not locate a person.
const MIN_KEYPOINTS: usize = 4;
/// How far a person may be from their predicted position, in extents, and the increase per second
/// unseen.
const MAX_JUMP: f64 = 0.3;
const MAX_SPEED: f64 = 4.0;
/// The seconds that a velocity is measured over, and that it is trusted for.
const VELOCITY_WINDOW: f64 = 0.15;
/// The seconds after which a person is forgotten who was seen for less than a tenth of that time.
const TRACK_TIMEOUT: f64 = 1.0;
/// The distance, as a fraction of the person's extent, within which an unassigned detection is
/// given to them.
const MAX_CLAIM_DISTANCE: f64 = 0.08;

/// The detections of one person through a take.
pub struct PersonTrack {
    /// The detections, by frame.
    pub views: Vec<PersonViews>,
    /// How large and how confidently detected the person is, summed over cameras and frames.
    pub prominence: f64,
}

/// The people that [`track_people`] finds.
pub struct TrackedPeople {
    /// The tracks of those who were asked for, the most prominent first.
    pub tracks: Vec<PersonTrack>,
    /// The prominence of each of the others.
    pub ignored_prominences: Vec<f64>,
}

/// Returns the tracks of the `count` most prominent people, or of as many as there are.
///
/// `detections` are by frame, then by camera. `rate` is `None` if the frames are unrelated.
pub fn track_people(
    cameras: &[Camera],
    mut detections: Vec<Vec<Vec<Detection>>>,
    rate: Option<f64>,
    count: usize,
) -> TrackedPeople {
    let _span = tracing::info_span!("tracking people");
    let frames: Vec<Vec<TriangulatedPerson>> = detections
        .par_iter_mut()
        .enumerate()
        .map(|(frame, detections)| extract_people(cameras, frame, detections))
        .collect();
    let mut unassigned = detections;

    let timeout_frames = rate.map_or(usize::MAX, |rate| (TRACK_TIMEOUT * rate) as usize);
    let linked = link_frames(frames, rate, timeout_frames);
    let mut ranked: Vec<_> = linked
        .into_iter()
        .map(|track| (prominence(cameras, &track), track))
        .collect();
    ranked.sort_by(|(first, _), (second, _)| second.total_cmp(first));

    // Two pairs of cameras may each have made a track of the same person, so ignored tracks give
    // their detections back.
    let mut ignored_prominences = Vec::new();
    for (prominence, track) in ranked.split_off(count.min(ranked.len())) {
        ignored_prominences.push(prominence);
        for person in track {
            for (camera_detections, view) in unassigned[person.frame].iter_mut().zip(person.views) {
                camera_detections.extend(view);
            }
        }
    }

    let max_frame_gap = if rate.is_some() {
        timeout_frames / 3
    } else {
        0
    };
    let mut tracks = Vec::new();
    for (prominence, mut track) in ranked {
        if rate.is_some() {
            repair_sides_over_time(&mut track);
        }
        let mut views = vec![vec![None; cameras.len()]; unassigned.len()];
        for person in &mut track {
            views[person.frame] = mem::take(&mut person.views);
        }
        claim_detections(cameras, &track, &mut views, &mut unassigned, max_frame_gap);
        tracks.push(PersonTrack { views, prominence });
    }
    TrackedPeople {
        tracks,
        ignored_prominences,
    }
}

/// Returns the people of one frame, and leaves empty detections in place of theirs.
fn extract_people(
    cameras: &[Camera],
    frame: usize,
    detections: &mut [Vec<Detection>],
) -> Vec<TriangulatedPerson> {
    let mut people = Vec::new();
    for members in associate_detections(cameras, detections) {
        let mut views = vec![None; cameras.len()];
        for DetectionId { camera, index } in members {
            views[camera] = Some(mem::take(&mut detections[camera][index]));
        }
        people.extend(triangulate_person(cameras, frame, views));
    }
    people
}

/// Reconciles the sides of a person's `views`, and triangulates their COCO keypoints.
fn triangulate_person(
    cameras: &[Camera],
    frame: usize,
    mut views: PersonViews,
) -> Option<TriangulatedPerson> {
    let swap_counts = reconcile_sides(cameras, &mut views);
    let camera_rays: Vec<(usize, DetectionRays)> = views
        .iter()
        .enumerate()
        .filter_map(|(camera, view)| {
            Some((camera, DetectionRays::new(&cameras[camera], view.as_ref()?)))
        })
        .collect();
    let [(_, first), (_, second), ..] = &camera_rays[..] else {
        return None;
    };
    let rough_extent = estimate_extent(first, second)?;

    let points: [Option<Point>; COCO_KEYPOINTS] = array::from_fn(|keypoint| {
        let weighted_ray = |(camera, detection): &(usize, DetectionRays)| {
            let KeypointRay { ray, confidence } = detection.rays[keypoint]?;
            Some(WeightedRay {
                camera: *camera,
                ray,
                deviation: KEYPOINT_DEVIATION * rough_extent / confidence,
            })
        };
        let rays: Vec<WeightedRay> = camera_rays.iter().filter_map(weighted_ray).collect();
        Some(intersect_rays(&rays, None)?.point)
    });
    let known = points.iter().flatten();
    let extent = known
        .clone()
        .flat_map(|from| known.clone().map(move |to| (from - to).norm()))
        .fold(0.0, f64::max);
    if known.count() < MIN_KEYPOINTS || extent <= 0.0 {
        return None;
    }

    let mut person = TriangulatedPerson {
        frame,
        views,
        points,
        extent,
        swap_counts,
    };
    person.untwist();
    Some(person)
}

/// Estimates a person's extent from the depths at which the rays of two cameras meet.
fn estimate_extent(first: &DetectionRays, second: &DetectionRays) -> Option<f64> {
    let extent = |keypoint: usize| {
        let ([first_depth, second_depth], _) = first.rays[keypoint]?
            .ray
            .closest_approach(&second.rays[keypoint]?.ray)?;
        Some((first_depth * first.angular_extent).max(second_depth * second.angular_extent))
    };
    median((0..COCO_KEYPOINTS).filter_map(extent).collect())
}

/// Links the people of successive `frames` into tracks. A short track is dropped once unseen for
/// `timeout_frames`.
fn link_frames(
    frames: Vec<Vec<TriangulatedPerson>>,
    rate: Option<f64>,
    timeout_frames: usize,
) -> Vec<Vec<TriangulatedPerson>> {
    let mut tracks: Vec<Vec<TriangulatedPerson>> = Vec::new();
    for (frame, people) in frames.into_iter().enumerate() {
        tracks.retain(|track| {
            track.len() > timeout_frames / 10
                || frame - track[track.len() - 1].frame <= timeout_frames
        });
        let matches = max_gain_assignment(people.len(), tracks.len(), |person, track| {
            continuity(&tracks[track], &people[person], rate)
        });
        for (person, track) in people.into_iter().zip(matches) {
            match track {
                Some(track) => tracks[track].push(person),
                None => tracks.push(vec![person]),
            }
        }
    }
    tracks
}

/// Returns up to 1 if a `person` is where a `track` leads, and 0 if they cannot be the same.
fn continuity(track: &[TriangulatedPerson], person: &TriangulatedPerson, rate: Option<f64>) -> f64 {
    let Some(last) = track.last() else { return 0.0 };
    let seconds_between = |from: &TriangulatedPerson, to: &TriangulatedPerson| {
        rate.map_or(1.0, |rate| (to.frame - from.frame) as f64 / rate)
    };
    let seconds_unseen = seconds_between(last, person);

    let recent = track
        .iter()
        .rev()
        .take_while(|earlier| seconds_between(earlier, last) <= VELOCITY_WINDOW);
    let earliest = recent.last().unwrap_or(last);
    let motions: Vec<Vector3<f64>> = last
        .points
        .iter()
        .zip(earliest.points)
        .filter_map(|(&to, from)| Some(to? - from?))
        .collect();
    let predicted_motion = median_vector(&motions).unwrap_or_default()
        * seconds_unseen.min(2.0 * VELOCITY_WINDOW)
        / seconds_between(earliest, last).max(0.5 * VELOCITY_WINDOW);

    let distance = |keypoint: usize| {
        let traced_back = person.points[keypoint]? - predicted_motion;
        let counterparts = [keypoint, mirror_keypoint(keypoint)]
            .into_iter()
            .filter_map(|side| last.points[side]);
        counterparts
            .map(|counterpart| (counterpart - traced_back).norm())
            .reduce(f64::min)
    };
    let distances: Vec<f64> = (0..COCO_KEYPOINTS).filter_map(distance).collect();
    let jump =
        distances.iter().sum::<f64>() / distances.len() as f64 / last.extent.max(person.extent);
    let max_jump = (MAX_JUMP + MAX_SPEED * seconds_unseen).min(3.0);
    // The last factor gives the first claim to whoever was seen last.
    (1.0 - jump / max_jump).max(0.0) * MAX_JUMP / max_jump
}

/// Returns the sum, over a track's detections, of their angular extent times their total
/// confidence.
fn prominence(cameras: &[Camera], track: &[TriangulatedPerson]) -> f64 {
    let view_prominence = |(camera, view): (&Camera, &Option<Detection>)| {
        let detection = DetectionRays::new(camera, view.as_ref()?);
        let confidence: f64 = detection
            .rays
            .iter()
            .flatten()
            .map(|ray| ray.confidence)
            .sum();
        Some(detection.angular_extent * confidence)
    };
    track
        .iter()
        .flat_map(|person| cameras.iter().zip(&person.views))
        .filter_map(view_prominence)
        .sum()
}

/// Fills the gaps in a person's `views` with `unassigned` detections that lie where they were
/// lately, or will soon be.
fn claim_detections(
    cameras: &[Camera],
    track: &[TriangulatedPerson],
    views: &mut [PersonViews],
    unassigned: &mut [Vec<Vec<Detection>>],
    max_frame_gap: usize,
) {
    for (frame, (views, unassigned)) in views.iter_mut().zip(unassigned).enumerate() {
        let next = track.partition_point(|person| person.frame < frame);
        let neighbours = &track[next.saturating_sub(1)..track.len().min(next + 1)];
        let Some(person) = neighbours
            .iter()
            .min_by_key(|person| person.frame.abs_diff(frame))
        else {
            continue;
        };
        if person.frame.abs_diff(frame) > max_frame_gap {
            continue;
        }
        for ((camera, view), candidates) in cameras.iter().zip(views).zip(unassigned) {
            if view.is_none()
                && let Some(index) = nearest_detection(camera, candidates, person)
            {
                *view = Some(candidates.swap_remove(index));
            }
        }
    }
}

/// Returns the index of the candidate whose rays pass nearest to a `person`, if they pass near
/// enough.
fn nearest_detection(
    camera: &Camera,
    candidates: &[Detection],
    person: &TriangulatedPerson,
) -> Option<usize> {
    let median_distance = |detection: &Detection| {
        let distance = |keypoint: usize| {
            let ray = Ray::through_pixel(camera, &detection.get(keypoint)?.pixel)?;
            Some(ray.offset_to(&person.points[keypoint]?).norm())
        };
        let distances: Vec<f64> = (0..COCO_KEYPOINTS).filter_map(distance).collect();
        if distances.len() < MIN_KEYPOINTS {
            None
        } else {
            median(distances)
        }
    };
    let (index, _) = candidates
        .iter()
        .enumerate()
        .filter_map(|(index, detection)| Some((index, median_distance(detection)?)))
        .filter(|&(_, distance)| distance < MAX_CLAIM_DISTANCE * person.extent)
        .min_by(|(_, first), (_, second)| first.total_cmp(second))?;
    Some(index)
}
