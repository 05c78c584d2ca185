//! Follows points from frame to frame for as long as that is beyond doubt, and pools opinions along them.

use nalgebra::Vector3;

use super::{Evidence, Labels};
use crate::scene::Point;
use crate::solve::assignment::best_pairs;

/// Seconds for which a point may be missing.
const LONGEST_GAP: f64 = 0.04;
/// Metres from where it is expected within which a point is found again, at the least and at the most.
const REACH: [f64; 2] = [0.02, 0.07];
/// A link is in doubt unless every rival is this many times as far.
const MARGIN: f64 = 2.0;
/// Tracklets are cut into pieces of so many seconds, so that a wrong link spoils only its neighbourhood.
const PIECE: f64 = 0.25;
/// What a piece's votes count for in the next.
const FADING: f32 = 0.8;

struct Live {
    place: Point,
    /// A frame's travel, once it is known.
    velocity: Option<Vector3<f64>>,
    frame: usize,
    piece: usize,
}

pub struct Tracklets {
    /// By frame and point.
    pieces: Vec<Vec<usize>>,
    /// For each piece, the one before it.
    earlier: Vec<Option<usize>>,
}

impl Tracklets {
    /// Without a `rate` the frames are unrelated, and each point stands alone.
    pub fn link(clouds: &[Vec<Point>], rate: Option<f64>) -> Self {
        let (mut all, mut live) = (Self { pieces: Vec::new(), earlier: Vec::new() }, Vec::<Live>::new());
        let longest_gap = rate.map_or(0, |rate| (rate * LONGEST_GAP).clamp(1.0, 16.0) as usize);
        let rate = rate.unwrap_or(1.0);
        let period = |frame: usize| (frame as f64 / rate / PIECE) as usize;
        for (frame, cloud) in clouds.iter().enumerate() {
            let mut links: Vec<Option<Live>> = cloud.iter().map(|_| None).collect();
            live.retain(|own| frame - own.frame <= longest_gap);
            // Those that were seen last choose first.
            for gap in 1..=longest_gap {
                let (rivals, seconds) =
                    (Vec::from_iter(live.extract_if(.., |own| frame - own.frame == gap)), gap as f64 / rate);
                let expected =
                    Vec::from_iter(rivals.iter().map(|own| own.place + own.velocity.unwrap_or_default() * gap as f64));
                for (index, own) in rivals.into_iter().enumerate() {
                    // A limb's acceleration in m/s², and its speed in m/s.
                    let travel = own.velocity.map_or(3.0 * seconds, |_| 40.0 * seconds * seconds);
                    let free = (0..cloud.len()).filter(|&point| links[point].is_none());
                    let near = free
                        .map(|point| ((cloud[point] - expected[index]).norm(), point))
                        .min_by(|a, b| a.0.total_cmp(&b.0));
                    let Some((distance, point)) = near.filter(|near| near.0 < (REACH[0] + travel).min(REACH[1])) else {
                        live.push(own);
                        continue;
                    };
                    let within = |places: &[Point], of: &Point| {
                        places.iter().filter(|other| (*other - of).norm() <= MARGIN * distance).count()
                    };
                    if within(cloud, &expected[index]) == 1 && within(&expected, &cloud[point]) == 1 {
                        links[point] = Some(own);
                    }
                }
            }
            let carry_on = |(link, &place): (Option<Live>, &Point)| {
                let piece =
                    link.as_ref().filter(|own| period(own.frame) == period(frame)).map(|own| own.piece).unwrap_or_else(
                        || {
                            all.earlier.push(link.as_ref().map(|own| own.piece));
                            all.earlier.len() - 1
                        },
                    );
                let velocity = link.map(|own| {
                    let step = (place - own.place) / (frame - own.frame) as f64;
                    own.velocity.map_or(step, |velocity| velocity.lerp(&step, 0.7))
                });
                live.push(Live { place, velocity, frame, piece });
                piece
            };
            let pieces = links.into_iter().zip(cloud).map(carry_on).collect();
            all.pieces.push(pieces);
        }
        all
    }
}

/// For each piece of a tracklet, the votes for each marker and, last, for a ghost.
#[derive(Clone)]
pub struct Ballot<'a> {
    tracklets: &'a Tracklets,
    classes: usize,
    votes: Vec<f32>,
}

impl<'a> Ballot<'a> {
    pub fn new(tracklets: &'a Tracklets, markers: usize) -> Self {
        Self { tracklets, classes: markers + 1, votes: vec![0.0; tracklets.earlier.len() * (markers + 1)] }
    }

    fn of_point(&self, frame: usize, point: usize) -> &[f32] {
        &self.votes[self.tracklets.pieces[frame][point] * self.classes..][..self.classes]
    }

    pub fn cast(&mut self, frame: usize, point: usize, class: usize, weight: f32) {
        self.votes[self.tracklets.pieces[frame][point] * self.classes + class] += weight;
    }

    /// Each piece's shares of the votes along its tracklet.
    pub fn counted(&self) -> Self {
        let (classes, mut onward, mut backward) = (self.classes, self.votes.clone(), self.votes.clone());
        let links =
            || self.tracklets.earlier.iter().enumerate().filter_map(|(later, earlier)| Some(((*earlier)?, later)));
        let pass_on = |votes: &mut [f32], from: usize, to: usize| {
            (0..classes).for_each(|class| votes[to * classes + class] += FADING * votes[from * classes + class]);
        };
        links().for_each(|(earlier, later)| pass_on(&mut onward, earlier, later));
        links().rev().for_each(|(earlier, later)| pass_on(&mut backward, later, earlier));
        onward.iter_mut().zip(backward).zip(&self.votes).for_each(|((sum, backward), own)| *sum += backward - own);
        for piece in onward.chunks_mut(classes) {
            let sum = piece.iter().sum::<f32>().max(1e-6);
            piece.iter_mut().for_each(|votes| *votes /= sum);
        }
        Self { votes: onward, ..*self }
    }
}

impl Evidence for Ballot<'_> {
    fn odds(&self, frame: usize, point: usize, marker: usize) -> f64 {
        // Votes can be wrong however many agree, and geometry must be able to overrule them.
        const DOUBT: f32 = 0.03;
        let shares = self.of_point(frame, point);
        ((shares[marker] + DOUBT) / (shares[self.classes - 1] + DOUBT)).ln().into()
    }

    fn labels(&self, frame: usize) -> (Labels, f64) {
        const LEAST_SHARE: f64 = 0.2;
        let share = |marker: usize, point: usize| f64::from(self.of_point(frame, point)[marker]);
        let labels = best_pairs(self.classes - 1, self.tracklets.pieces[frame].len(), |marker, point| {
            share(marker, point) - LEAST_SHARE
        });
        let sum = labels.iter().enumerate().filter_map(|(marker, point)| Some(share(marker, (*point)?))).sum();
        (labels, sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn votes_follow_points_that_pass_each_other_change_their_order_and_blink() {
        let cloud = |frame: usize| {
            let travel = 0.01 * frame as f64;
            let mut cloud = vec![Point::new(travel, 0.0, 0.0), Point::new(1.0 - travel, 0.03, 0.0)];
            cloud.rotate_left(frame % 2);
            if frame % 10 == 5 { Vec::new() } else { cloud }
        };
        let tracklets = Tracklets::link(&Vec::from_iter((0..100).map(cloud)), Some(100.0));
        let mut ballot = Ballot::new(&tracklets, 2);
        [(0, 0, 0), (2, 0, 0), (4, 0, 1), (0, 1, 1)]
            .into_iter()
            .for_each(|(frame, point, marker)| ballot.cast(frame, point, marker, 1.0));
        assert_eq!([98, 99].map(|frame| ballot.counted().labels(frame).0), [[Some(0), Some(1)], [Some(1), Some(0)]]);
    }
}
