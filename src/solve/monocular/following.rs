//! Keeps to one person among those that a detector finds, and mends their swapped sides.

use crate::base::statistics::{median, quantile};
use crate::scene::keypoints::{ANKLES, BODY, Detection, ELBOWS, FEET, HANDS, HIPS, KNEES, SHOULDERS, WRISTS, twin};

/// Fewer keypoints of the body are nobody.
const LEAST_KEYPOINTS: usize = 6;
/// Metres from where they were within which someone is the same person, and metres more for each second unseen.
const REACH: [f64; 2] = [0.5, 3.0];
/// The factors by which they may have grown and shrunk in the image, and how much more for each second unseen. Those who
/// pass by are mostly smaller.
const GROWTH: [f64; 2] = [1.5, 3.0];
const SHRINKAGE: [f64; 2] = [1.5, 0.3];
/// Seconds after which a bystander who is not seen has gone.
const GONE: f64 = 0.5;
/// Seconds after which the detector's sides are believed, however they came about.
const LONGEST_SWAP: f64 = 0.55;

/// How large a person is in the image, from the bones that are least foreshortened; `None` for too few keypoints.
pub fn pixels_per_metre(person: &Detection) -> Option<f64> {
    let bones = [
        (SHOULDERS, HIPS, 0.5),
        (SHOULDERS, ELBOWS, 0.28),
        (ELBOWS, WRISTS, 0.25),
        (HIPS, KNEES, 0.42),
        (KNEES, ANKLES, 0.41),
    ];
    let scale =
        |from: usize, to: usize, metres: f64| Some((person.get(from)?.pixel - person.get(to)?.pixel).norm() / metres);
    let sided = bones.into_iter().flat_map(|(from, to, metres)| [0, 1].map(|side| scale(from[side], to[side], metres)));
    let mut scales = Vec::from_iter(sided.chain([scale(SHOULDERS[0], SHOULDERS[1], 0.36)]).flatten());
    scales.sort_by(f64::total_cmp);
    let is_someone = !scales.is_empty() && person.points().filter(|own| own.0 < BODY).count() >= LEAST_KEYPOINTS;
    is_someone.then(|| quantile(&scales, 0.7)).filter(|scale| *scale > 1.0)
}

/// The median pixels between the keypoints of two detections, whichever side each is taken for.
fn distance(first: &Detection, second: &Detection) -> f64 {
    let nearest = |(keypoint, own): (usize, crate::scene::keypoints::Detected)| {
        let others = [keypoint, twin(keypoint)].into_iter().filter_map(|other| second.get(other));
        others.map(|other| (other.pixel - own.pixel).norm()).reduce(f64::min)
    };
    median(first.points().take_while(|own| own.0 < BODY).filter_map(nearest).collect()).unwrap_or(f64::MAX)
}

/// A large, sure and whole person scores most.
fn prominence(person: &Detection) -> f64 {
    pixels_per_metre(person).unwrap_or(0.0)
        * person.points().take_while(|own| own.0 < BODY).map(|own| own.1.confidence).sum::<f64>()
}

#[derive(Clone)]
pub struct Follower {
    /// Seconds between frames.
    step: f64,
    /// The person as last seen, and their pixels per metre of late.
    last: Option<(Detection, f64)>,
    /// Seconds since then.
    unseen: f64,
    /// Those who were seen beside them, each with the seconds since they last were seen.
    bystanders: Vec<(Detection, f64)>,
    /// The seconds for which the arms and the legs have been mended.
    mended: [f64; 2],
}

impl Follower {
    /// At a `rate` in frames a second.
    pub fn new(rate: f64) -> Self {
        Self { step: rate.recip(), last: None, unseen: 0.0, bystanders: Vec::new(), mended: [0.0; 2] }
    }

    /// The person in each of some `frames`, as the detector has them. They are followed both ways from where someone
    /// is most prominent, so a bystander who is there first is not taken.
    pub fn through(frames: &[Vec<Detection>], rate: f64) -> Vec<Option<Detection>> {
        let best = Vec::from_iter(frames.iter().map(|people| people.iter().map(prominence).fold(0.0, f64::max)));
        let lasting = |frame: usize| best[frame..].iter().take(5).sum::<f64>() * f64::from(best[frame] > 0.0);
        let start = (0..frames.len()).max_by(|&a, &b| lasting(a).total_cmp(&lasting(b))).unwrap_or(0);
        let mut chosen = vec![None; frames.len()];
        for order in [Vec::from_iter(start..frames.len()), (0..frames.len().min(start + 1)).rev().collect()] {
            let mut follower = Self::new(rate);
            order.into_iter().for_each(|frame| chosen[frame] = follower.choose(&frames[frame]).cloned());
        }
        chosen
    }

    /// Goes on by a frame. At first it takes the most prominent person.
    pub fn follow(&mut self, people: &[Detection]) -> Option<Detection> {
        /// Seconds within which limbs stay near enough to be told apart.
        const RECENT: f64 = 0.11;
        let before = self.last.clone().filter(|_| self.unseen + self.step < RECENT);
        let mut person = self.choose(people)?.clone();
        if let Some((before, scale)) = before {
            self.mend(&mut person, &before, scale);
        }
        self.last.iter_mut().for_each(|last| last.0 = person.clone());
        Some(person)
    }

    fn choose<'a>(&mut self, people: &'a [Detection]) -> Option<&'a Detection> {
        let mut candidates = Vec::from_iter(people.iter().filter_map(|own| Some((own, pixels_per_metre(own)?))));
        self.unseen += self.step;
        let (chosen, scale) = match &self.last {
            None => candidates.iter().copied().max_by(|a, b| prominence(a.0).total_cmp(&prominence(b.0)))?,
            Some((last, usual)) => {
                self.bystanders.retain(|own| own.1 < GONE);
                for (bystander, unseen) in &mut self.bystanders {
                    *unseen += self.step;
                    let away = |own: &usize| distance(candidates[*own].0, bystander);
                    let nearest = (0..candidates.len()).min_by(|a, b| away(a).total_cmp(&away(b)));
                    if let Some(own) =
                        nearest.filter(|own| away(own) < (0.3 * usual).min(distance(candidates[*own].0, last)))
                    {
                        (*bystander, *unseen) = (candidates.swap_remove(own).0.clone(), 0.0);
                    }
                }
                let fits = |(own, scale): &(&Detection, f64)| {
                    distance(own, last) < usual * (REACH[0] + REACH[1] * self.unseen)
                        && scale / usual < GROWTH[0] + GROWTH[1] * self.unseen
                        && usual / scale < SHRINKAGE[0] + SHRINKAGE[1] * self.unseen
                };
                candidates
                    .iter()
                    .copied()
                    .filter(fits)
                    .min_by(|a, b| distance(a.0, last).total_cmp(&distance(b.0, last)))?
            }
        };
        let usual = self.last.as_ref().map_or(scale, |last| last.1 + (scale - last.1) * (4.0 * self.unseen).min(1.0));
        let others =
            people.iter().filter(|own| pixels_per_metre(own).is_some() && distance(own, chosen) > REACH[0] * usual);
        (self.bystanders, self.last, self.unseen) =
            (others.map(|own| (own.clone(), 0.0)).collect(), Some((chosen.clone(), usual)), 0.0);
        Some(chosen)
    }

    /// Swaps back a pair of limbs that lies far nearer to the other's last place.
    fn mend(&mut self, person: &mut Detection, before: &Detection, scale: f64) {
        /// Metres of gain that show a swap, and the most of the distance that may be left.
        const EVIDENCE: [f64; 2] = [0.25, 0.45];
        let arm = [SHOULDERS[0], ELBOWS[0], WRISTS[0]].into_iter().chain(HANDS[0].clone());
        let leg = [HIPS[0], KNEES[0], ANKLES[0]].into_iter().chain(FEET[0]);
        for (limb, mended) in [Vec::from_iter(arm), leg.collect()].iter().zip(&mut self.mended) {
            let distances = |own: usize| {
                let (now, [same, other]) = (person.get(own)?.pixel, [own, twin(own)].map(|own| before.get(own)));
                Some([same?, other?].map(|then| (then.pixel - now).norm() / scale))
            };
            let pairs = limb[..3].iter().flat_map(|&own| [own, twin(own)]).filter_map(distances);
            let [kept, swapped] = pairs.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
            let is_swapped =
                kept - swapped > if *mended > 0.0 { 0.0 } else { EVIDENCE[0].max((1.0 - EVIDENCE[1]) * kept) };
            *mended = if is_swapped { *mended + self.step } else { 0.0 };
            if is_swapped && *mended < LONGEST_SWAP {
                person.swap(limb);
            } else if is_swapped {
                *mended = 0.0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scene::keypoints::Layout;

    fn person(x: f64, scale: f64) -> Detection {
        let left =
            [[0.03, 0.0], [0.07, 0.02], [0.18, 0.2], [0.3, 0.45], [0.35, 0.7], [0.1, 0.7], [0.12, 1.1], [0.13, 1.5]];
        let points = [[0.0, 0.03]].into_iter().chain(left.into_iter().flat_map(|[x, y]| [[x, y], [-x, y]]));
        Detection::new(
            Layout::Coco17,
            &Vec::from_iter(points.map(|own| [x + scale * own[0], 9.0 + scale * own[1], 0.9])),
        )
    }

    #[test]
    fn a_bystander_is_not_taken_before_the_actor_comes_or_while_they_are_hidden() {
        let (actor, bystander) = (person(300.0, 200.0), person(600.0, 180.0));
        let is_there = |frame: usize| (10..30).contains(&frame) || frame >= 60;
        let people =
            |frame: usize| [bystander.clone()].into_iter().chain(is_there(frame).then(|| actor.clone())).collect();
        let chosen = Follower::through(&Vec::from_iter((0..80).map(people)), 30.0);
        assert_eq!(chosen, Vec::from_iter((0..80).map(|frame| is_there(frame).then(|| actor.clone()))));
    }

    #[test]
    fn the_actor_may_come_back_nearer_and_where_a_bystander_once_stood() {
        let (mut follower, back) = (Follower::new(30.0), [person(500.0, 170.0)]);
        follower.follow(&[person(300.0, 100.0), person(500.0, 90.0)]);
        assert!((0..30).all(|_| follower.follow(&[]).is_none()));
        assert_eq!(follower.follow(&back).as_ref(), Some(&back[0]));
    }

    #[test]
    fn swapped_arms_are_mended_for_a_while_and_then_believed() {
        let (right, mut wrong, mut follower) = (person(300.0, 200.0), person(300.0, 200.0), Follower::new(30.0));
        wrong.swap(&[SHOULDERS[0], ELBOWS[0], WRISTS[0]]);
        follower.follow(std::slice::from_ref(&right));
        let followed = Vec::from_iter((0..30).map(|_| follower.follow(std::slice::from_ref(&wrong)).unwrap()));
        assert!(followed[..12].iter().all(|own| *own == right) && followed[20..].iter().all(|own| *own == wrong));
    }
}
