//! Follows one person among those that a detector finds, and repairs their left-right swaps.

use embercap_core::scene::keypoints::{
    ANKLES, BODY_KEYPOINT_COUNT, DetectedKeypoint, Detection, ELBOWS, FEET, HANDS, HIPS, KNEES,
    SHOULDERS, WRISTS, mirror_keypoint,
};
use embercap_core::statistics::{median, quantile};

/// A detection with fewer body keypoints is not taken for a person.
const MIN_KEYPOINTS: usize = 6;
/// The metres from the actor's last position within which a detection is the actor, and the
/// increase per second unseen.
const MAX_JUMP: f64 = 0.5;
const MAX_JUMP_PER_SECOND: f64 = 3.0;
/// The factor by which the actor may have grown or shrunk in the image.
const MAX_SIZE_RATIO: f64 = 1.5;
/// The increase of that factor per second unseen. It is lower for shrinking, since passers-by are
/// mostly smaller.
const GROWTH_PER_SECOND: f64 = 3.0;
const SHRINKAGE_PER_SECOND: f64 = 0.3;
/// The seconds after which an unseen bystander is forgotten.
const BYSTANDER_TIMEOUT: f64 = 0.5;
/// The seconds within which limbs stay near enough to be told apart.
const MAX_REPAIR_GAP: f64 = 0.11;
/// The seconds of continuous repair after which the detector's sides are accepted.
const MAX_SWAP_DURATION: f64 = 0.55;
/// A swap must save this many metres, and leave at most this fraction of the distance to the last
/// frame.
const MIN_SWAP_GAIN: f64 = 0.25;
const MAX_SWAPPED_FRACTION: f64 = 0.45;

/// Returns a person's scale in the image, from the least foreshortened bones; `None` for too few
/// keypoints.
pub fn pixels_per_metre(person: &Detection) -> Option<f64> {
    let bone_scale = |from: usize, to: usize, metres: f64| {
        Some((person.get(from)?.pixel - person.get(to)?.pixel).norm() / metres)
    };
    let paired_bones = [
        (SHOULDERS, HIPS, 0.5),
        (SHOULDERS, ELBOWS, 0.28),
        (ELBOWS, WRISTS, 0.25),
        (HIPS, KNEES, 0.42),
        (KNEES, ANKLES, 0.41),
    ];
    let mut scales = Vec::new();
    for (from, to, metres) in paired_bones {
        scales.extend((0..2).filter_map(|side| bone_scale(from[side], to[side], metres)));
    }
    scales.extend(bone_scale(SHOULDERS[0], SHOULDERS[1], 0.36));
    if scales.is_empty() || body_keypoints(person).count() < MIN_KEYPOINTS {
        return None;
    }

    scales.sort_by(f64::total_cmp);
    let scale = quantile(&scales, 0.7);
    (scale > 1.0).then_some(scale)
}

fn body_keypoints(person: &Detection) -> impl Iterator<Item = (usize, DetectedKeypoint)> {
    person
        .points()
        .take_while(|&(keypoint, _)| keypoint < BODY_KEYPOINT_COUNT)
}

/// Returns the median distance in pixels between the keypoints of two detections, ignoring
/// left-right swaps.
fn distance(first: &Detection, second: &Detection) -> f64 {
    let distances = body_keypoints(first).filter_map(|(keypoint, detected)| {
        let counterparts = [keypoint, mirror_keypoint(keypoint)]
            .into_iter()
            .filter_map(|side| second.get(side));
        counterparts
            .map(|counterpart| (counterpart.pixel - detected.pixel).norm())
            .reduce(f64::min)
    });
    median(distances.collect()).unwrap_or(f64::MAX)
}

/// Returns a score that is highest for a large, confident and complete detection.
fn prominence(person: &Detection) -> f64 {
    let confidence: f64 = body_keypoints(person)
        .map(|(_, detected)| detected.confidence)
        .sum();
    pixels_per_metre(person).unwrap_or(0.0) * confidence
}

/// A detection that may be the actor.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    detection: &'a Detection,
    pixels_per_metre: f64,
}

/// The actor as last seen.
#[derive(Clone)]
struct LastSeen {
    detection: Detection,
    /// A running mean over the recent frames.
    pixels_per_metre: f64,
}

/// Someone who was seen beside the actor.
#[derive(Clone)]
struct Bystander {
    detection: Detection,
    seconds_unseen: f64,
}

/// Picks the same person out of the detections of each frame.
#[derive(Clone)]
pub struct PersonSelector {
    /// The seconds between frames.
    frame_interval: f64,
    last: Option<LastSeen>,
    seconds_unseen: f64,
    bystanders: Vec<Bystander>,
    /// The seconds for which the arms, and the legs, have been swapped back.
    repair_durations: [f64; 2],
}

impl PersonSelector {
    /// Creates a selector for a video of `rate` frames per second.
    pub fn new(rate: f64) -> Self {
        Self {
            frame_interval: rate.recip(),
            last: None,
            seconds_unseen: 0.0,
            bystanders: Vec::new(),
            repair_durations: [0.0; 2],
        }
    }

    /// Returns the actor's detection in each frame, without repairs. The actor is followed both
    /// ways from the frame where someone is most prominent, so that a bystander who appears first
    /// is not chosen.
    pub fn select_in_frames(frames: &[Vec<Detection>], rate: f64) -> Vec<Option<Detection>> {
        let prominences: Vec<f64> = frames
            .iter()
            .map(|people| people.iter().map(prominence).fold(0.0, f64::max))
            .collect();
        let start_score = |frame: usize| {
            prominences[frame..].iter().take(5).sum::<f64>() * f64::from(prominences[frame] > 0.0)
        };
        let start = (0..frames.len())
            .max_by(|&i, &j| start_score(i).total_cmp(&start_score(j)))
            .unwrap_or(0);

        let mut selected = vec![None; frames.len()];
        let mut forward = Self::new(rate);
        for frame in start..frames.len() {
            selected[frame] = forward.select(&frames[frame]).cloned();
        }
        let mut backward = Self::new(rate);
        for frame in (0..frames.len().min(start + 1)).rev() {
            selected[frame] = backward.select(&frames[frame]).cloned();
        }
        selected
    }

    /// Returns the actor among the next frame's `people`, with swapped limbs repaired. The first
    /// call that finds anyone takes the most prominent person.
    pub fn follow(&mut self, people: &[Detection]) -> Option<Detection> {
        let is_recent = self.seconds_unseen + self.frame_interval < MAX_REPAIR_GAP;
        let previous = if is_recent { self.last.clone() } else { None };
        let mut person = self.select(people)?.clone();
        if let Some(previous) = previous {
            self.repair_swaps(&mut person, &previous);
        }
        if let Some(last) = &mut self.last {
            last.detection = person.clone();
        }
        Some(person)
    }

    /// Advances by a frame, and returns the actor among its `people`.
    fn select<'a>(&mut self, people: &'a [Detection]) -> Option<&'a Detection> {
        let mut candidates: Vec<Candidate> = people
            .iter()
            .filter_map(|detection| {
                Some(Candidate {
                    detection,
                    pixels_per_metre: pixels_per_metre(detection)?,
                })
            })
            .collect();
        self.seconds_unseen += self.frame_interval;
        self.remove_bystanders(&mut candidates);
        let actor = self.best_candidate(candidates)?;

        let blend = (4.0 * self.seconds_unseen).min(1.0);
        let scale = match &self.last {
            Some(last) => {
                last.pixels_per_metre + (actor.pixels_per_metre - last.pixels_per_metre) * blend
            }
            None => actor.pixels_per_metre,
        };
        self.bystanders = people
            .iter()
            .filter(|person| {
                pixels_per_metre(person).is_some()
                    && distance(person, actor.detection) > MAX_JUMP * scale
            })
            .map(|person| Bystander {
                detection: person.clone(),
                seconds_unseen: 0.0,
            })
            .collect();
        self.last = Some(LastSeen {
            detection: actor.detection.clone(),
            pixels_per_metre: scale,
        });
        self.seconds_unseen = 0.0;
        Some(actor.detection)
    }

    /// Follows each bystander to their nearest candidate, and removes it unless it is nearer still
    /// to the actor.
    fn remove_bystanders(&mut self, candidates: &mut Vec<Candidate>) {
        let Some(last) = &self.last else { return };
        self.bystanders
            .retain(|bystander| bystander.seconds_unseen < BYSTANDER_TIMEOUT);
        for bystander in &mut self.bystanders {
            bystander.seconds_unseen += self.frame_interval;
            let gap = |index: usize| distance(candidates[index].detection, &bystander.detection);
            let Some(nearest) = (0..candidates.len()).min_by(|&i, &j| gap(i).total_cmp(&gap(j)))
            else {
                continue;
            };
            let gap_to_actor = distance(candidates[nearest].detection, &last.detection);
            if gap(nearest) < (0.3 * last.pixels_per_metre).min(gap_to_actor) {
                bystander.detection = candidates.swap_remove(nearest).detection.clone();
                bystander.seconds_unseen = 0.0;
            }
        }
    }

    /// Returns the plausible candidate nearest to the actor's last position, or at first the most
    /// prominent one.
    fn best_candidate<'a>(&self, candidates: Vec<Candidate<'a>>) -> Option<Candidate<'a>> {
        let Some(last) = &self.last else {
            return candidates.into_iter().max_by(|first, second| {
                prominence(first.detection).total_cmp(&prominence(second.detection))
            });
        };
        let seconds = self.seconds_unseen;
        let jump = |candidate: &Candidate| distance(candidate.detection, &last.detection);
        let is_plausible = |candidate: &Candidate| {
            jump(candidate) < last.pixels_per_metre * (MAX_JUMP + MAX_JUMP_PER_SECOND * seconds)
                && candidate.pixels_per_metre / last.pixels_per_metre
                    < MAX_SIZE_RATIO + GROWTH_PER_SECOND * seconds
                && last.pixels_per_metre / candidate.pixels_per_metre
                    < MAX_SIZE_RATIO + SHRINKAGE_PER_SECOND * seconds
        };
        candidates
            .into_iter()
            .filter(is_plausible)
            .min_by(|first, second| jump(first).total_cmp(&jump(second)))
    }

    /// Swaps back the arms or the legs if each lies much nearer to where the opposite limb was
    /// before.
    fn repair_swaps(&mut self, person: &mut Detection, previous: &LastSeen) {
        let arm: Vec<usize> = [SHOULDERS[0], ELBOWS[0], WRISTS[0]]
            .into_iter()
            .chain(HANDS[0].clone())
            .collect();
        let leg: Vec<usize> = [HIPS[0], KNEES[0], ANKLES[0]]
            .into_iter()
            .chain(FEET[0])
            .collect();
        for (limb, duration) in [arm, leg].iter().zip(&mut self.repair_durations) {
            let mut kept = 0.0;
            let mut swapped = 0.0;
            for keypoint in limb[..3]
                .iter()
                .flat_map(|&left| [left, mirror_keypoint(left)])
            {
                let Some(current) = person.get(keypoint) else {
                    continue;
                };
                let Some(same_side) = previous.detection.get(keypoint) else {
                    continue;
                };
                let Some(opposite_side) = previous.detection.get(mirror_keypoint(keypoint)) else {
                    continue;
                };
                kept += (same_side.pixel - current.pixel).norm() / previous.pixels_per_metre;
                swapped += (opposite_side.pixel - current.pixel).norm() / previous.pixels_per_metre;
            }

            let min_gain = if *duration > 0.0 {
                0.0
            } else {
                MIN_SWAP_GAIN.max((1.0 - MAX_SWAPPED_FRACTION) * kept)
            };
            if kept - swapped > min_gain && *duration + self.frame_interval < MAX_SWAP_DURATION {
                *duration += self.frame_interval;
                person.swap_sides(limb);
            } else {
                *duration = 0.0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::slice;

    use embercap_core::scene::keypoints::KeypointLayout;

    use super::*;

    fn person(column: f64, scale: f64) -> Detection {
        let nose = [0.0, 0.03];
        let left_side = [
            [0.03, 0.0],
            [0.07, 0.02],
            [0.18, 0.2],
            [0.3, 0.45],
            [0.35, 0.7],
            [0.1, 0.7],
            [0.12, 1.1],
            [0.13, 1.5],
        ];
        let points = [nose]
            .into_iter()
            .chain(left_side.into_iter().flat_map(|[x, y]| [[x, y], [-x, y]]));
        let keypoints: Vec<_> = points
            .map(|[x, y]| [column + scale * x, 9.0 + scale * y, 0.9])
            .collect();
        Detection::new(KeypointLayout::Coco17, &keypoints)
    }

    #[test]
    fn a_bystander_is_not_taken_before_the_actor_comes_or_while_they_are_hidden() {
        let bystander = person(600.0, 180.0);
        let actor: Vec<Option<Detection>> = (0..80)
            .map(|frame| ((10..30).contains(&frame) || frame >= 60).then(|| person(300.0, 200.0)))
            .collect();
        let frames: Vec<Vec<Detection>> = actor
            .iter()
            .map(|actor| {
                [bystander.clone()]
                    .into_iter()
                    .chain(actor.clone())
                    .collect()
            })
            .collect();

        assert_eq!(PersonSelector::select_in_frames(&frames, 30.0), actor);
    }

    #[test]
    fn the_actor_may_come_back_nearer_and_where_a_bystander_once_stood() {
        let mut selector = PersonSelector::new(30.0);
        selector.follow(&[person(300.0, 100.0), person(500.0, 90.0)]);
        for _ in 0..30 {
            assert!(selector.follow(&[]).is_none());
        }

        let returned = person(500.0, 170.0);
        assert_eq!(selector.follow(slice::from_ref(&returned)), Some(returned));
    }

    #[test]
    fn swapped_arms_are_repaired_for_a_while_and_then_accepted() {
        let correct = person(300.0, 200.0);
        let mut swapped = correct.clone();
        swapped.swap_sides(&[SHOULDERS[0], ELBOWS[0], WRISTS[0]]);

        let mut selector = PersonSelector::new(30.0);
        selector.follow(slice::from_ref(&correct));
        let followed: Vec<_> = (0..30)
            .map(|_| selector.follow(slice::from_ref(&swapped)).unwrap())
            .collect();

        assert!(followed[..12].iter().all(|detection| *detection == correct));
        assert!(followed[20..].iter().all(|detection| *detection == swapped));
    }
}
