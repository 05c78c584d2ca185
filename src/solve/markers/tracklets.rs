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
/// What comes back of them from there, and must not count twice.
const ECHO: f32 = FADING * FADING;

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
            let carry_on = |(&place, link): (&Point, Option<Live>)| {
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
            // With `links` first, the pieces would keep its far larger allocation.
            let pieces = cloud.iter().zip(links).map(carry_on).collect();
            all.pieces.push(pieces);
        }
        all
    }
}

/// For each piece of a tracklet, the votes for each marker and, last, for a ghost. They are most of a long take's
/// memory, so they are counted in place.
pub struct Ballot<'a> {
    tracklets: &'a Tracklets,
    classes: usize,
    votes: Vec<f32>,
}

/// Each piece's shares of the votes along its tracklet.
pub struct Count<'a> {
    shares: Ballot<'a>,
    totals: Vec<f32>,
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

    /// Each piece with the next of its tracklet, in the order of time.
    fn links(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + use<'a> {
        self.tracklets.earlier.iter().enumerate().filter_map(|(later, earlier)| Some(((*earlier)?, later)))
    }

    /// Replaces the votes of a `piece` by a weighted sum of them and those of an `other`.
    fn blend(&mut self, (piece, kept): (usize, f32), (other, taken): (usize, f32)) {
        for class in 0..self.classes {
            let [own, theirs] = [piece, other].map(|piece| piece * self.classes + class);
            self.votes[own] = kept * self.votes[own] + taken * self.votes[theirs];
        }
    }

    pub fn counted(mut self) -> Count<'a> {
        self.links().for_each(|(earlier, later)| self.blend((later, 1.0), (earlier, FADING)));
        self.links().rev().for_each(|(earlier, later)| self.blend((earlier, 1.0 - ECHO), (later, FADING)));
        let into_shares = |piece: &mut [f32]| {
            let total = piece.iter().sum::<f32>().max(1e-6);
            piece.iter_mut().for_each(|votes| *votes /= total);
            total
        };
        Count { totals: self.votes.chunks_mut(self.classes).map(into_shares).collect(), shares: self }
    }
}

impl<'a> Count<'a> {
    /// Undoes the counting, for more votes.
    pub fn reopened(self) -> Ballot<'a> {
        let (Self { shares: mut ballot, totals }, gain) = (self, 1.0 / (1.0 - ECHO));
        for (piece, total) in ballot.votes.chunks_mut(ballot.classes).zip(totals) {
            piece.iter_mut().for_each(|share| *share *= total);
        }
        ballot.links().for_each(|(earlier, later)| ballot.blend((earlier, gain), (later, -gain * FADING)));
        ballot.links().rev().for_each(|(earlier, later)| ballot.blend((later, 1.0), (earlier, -FADING)));
        ballot
    }
}

impl Evidence for Count<'_> {
    fn odds(&self, frame: usize, point: usize, marker: usize) -> f64 {
        // Votes can be wrong however many agree, and geometry must be able to overrule them.
        const DOUBT: f32 = 0.03;
        let shares = self.shares.of_point(frame, point);
        ((shares[marker] + DOUBT) / (shares[shares.len() - 1] + DOUBT)).ln().into()
    }

    fn labels(&self, frame: usize) -> (Labels, f64) {
        const LEAST_SHARE: f64 = 0.2;
        let Self { shares, .. } = self;
        let share = |marker: usize, point: usize| f64::from(shares.of_point(frame, point)[marker]);
        let labels = best_pairs(shares.classes - 1, shares.tracklets.pieces[frame].len(), |marker, point| {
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
        let count = ballot.counted();
        assert_eq!([98, 99].map(|frame| count.labels(frame).0), [[Some(0), Some(1)], [Some(1), Some(0)]]);
    }

    #[test]
    fn votes_fade_alike_to_both_sides_and_come_back_from_a_count() {
        let tracklets = Tracklets::link(&vec![vec![Point::origin()]; 5], Some(1.0 / PIECE));
        let mut ballot = Ballot::new(&tracklets, 1);
        ballot.cast(1, 0, 0, 1.0);
        ballot.cast(3, 0, 1, 2.0);
        let (cast, count) = (ballot.votes.clone(), ballot.counted());
        for frame in 0..5_usize {
            let [marker, ghost] = [1, 3].map(|source| FADING.powi(frame.abs_diff(source) as i32));
            assert!((count.shares.of_point(frame, 0)[0] - marker / (marker + 2.0 * ghost)).abs() < 1e-6);
        }
        assert!(count.reopened().votes.iter().zip(cast).all(|(own, cast)| (own - cast).abs() < 1e-5));
    }
}
