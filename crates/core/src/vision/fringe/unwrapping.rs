//! Quality-guided unwrapping that uses evidence of the absolute phase (after Garcia and Zakhor
//! 2012).
//!
//! Each patch votes on its fringe order: the number of periods to add to its phase. Patches are
//! merged along their best borders first, unless their votes disagree, and each region then takes
//! the order that most of it votes for.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::PhaseMap;
use super::patches::{PatchBorder, PhasePatches, PhaseSample, segment};
use crate::statistics::evenly_spaced;

/// The number of a patch's pixels that vote for it.
const VOTERS_PER_PATCH: usize = 8;
/// A patch of fewer pixels does not vote.
const MIN_VOTING_PIXELS: usize = 4;
/// The score that a merge may cost, as a fraction of the smaller region's pixels.
const MERGE_TOLERANCE: f32 = 0.25;
/// The quality from which a region's border is long, as a multiple of the square root of its area.
const LONG_BORDER_FACTOR: f32 = 1.4;

/// The scores of consecutive fringe orders: about 1 for an order that fits, and 0 if it does not or
/// is unknown.
#[derive(Default)]
pub struct FringeOrderVotes {
    /// The order that the first score is for.
    pub first_order: i32,
    pub scores: Vec<f32>,
}

/// The evidence for the fringe order of a region. The scores count in pixels.
pub struct RegionEvidence {
    /// The region's area.
    pub pixels: f32,
    /// The score of the best order.
    pub best_score: f32,
    /// The score of the second best order.
    pub second_score: f32,
    /// Whether it looks like a part of a larger region that votes otherwise.
    pub is_band: bool,
}

struct ScoredOrder {
    order: i32,
    score: f32,
}

impl FringeOrderVotes {
    /// Scores each of some `orders`.
    pub fn from_fn(orders: RangeInclusive<i32>, score: impl Fn(f32) -> f32) -> Self {
        Self {
            first_order: *orders.start(),
            scores: orders.map(|order| score(order as f32)).collect(),
        }
    }

    fn score(&self, order: i32) -> f32 {
        self.scores
            .get((order - self.first_order) as usize)
            .copied()
            .unwrap_or(0.0)
    }

    fn scored_orders(&self) -> impl Iterator<Item = ScoredOrder> {
        (self.first_order..)
            .zip(&self.scores)
            .map(|(order, &score)| ScoredOrder { order, score })
    }

    /// Returns the first order with the best score, or order 0 if no score is positive.
    fn winner(&self) -> ScoredOrder {
        let mut best = ScoredOrder {
            order: 0,
            score: 0.0,
        };
        for candidate in self.scored_orders() {
            if candidate.score > best.score {
                best = candidate;
            }
        }
        best
    }

    /// Adds the votes of a `neighbour` whose order is larger by `shift`.
    fn merge(&self, neighbour: &Self, shift: i32) -> Self {
        let span = |votes: &Self, shift: i32| {
            let first = votes.first_order - shift;
            first..first + votes.scores.len() as i32
        };
        let orders = [span(self, 0), span(neighbour, shift)]
            .into_iter()
            .filter(|span| !span.is_empty())
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
            .unwrap_or_default();
        Self {
            first_order: orders.start,
            scores: orders
                .map(|order| self.score(order) + neighbour.score(order + shift))
                .collect(),
        }
    }
}

/// A patch in a union-find forest of regions. Only a root's votes and pixels count, and they are
/// its whole region's.
struct Node {
    parent: usize,
    /// The patch's fringe order minus its parent's.
    shift: i32,
    pixels: f32,
    votes: FringeOrderVotes,
}

impl Node {
    /// Makes patch number `index` a region by itself.
    fn new(
        index: usize,
        patch: &[PhaseSample],
        vote: impl Fn(&[PhaseSample]) -> FringeOrderVotes,
    ) -> Self {
        let pixels = patch.len() as f32;
        let mut votes = FringeOrderVotes::default();
        if patch.len() >= MIN_VOTING_PIXELS {
            let voters: Vec<PhaseSample> = evenly_spaced(patch.len(), VOTERS_PER_PATCH)
                .map(|voter| patch[voter])
                .collect();
            votes = vote(&voters);
        }
        for score in &mut votes.scores {
            *score *= pixels;
        }
        Self {
            parent: index,
            shift: 0,
            pixels,
            votes,
        }
    }

    /// Returns the region's best fringe order, if `accept` finds the evidence for it sufficient.
    fn decide_order(&self, is_band: bool, accept: impl Fn(RegionEvidence) -> bool) -> Option<i32> {
        let winner = self.votes.winner();
        let rivals = self
            .votes
            .scored_orders()
            .filter(|rival| rival.order != winner.order);
        let second_score = rivals.fold(0.0, |best, rival| rival.score.max(best));
        accept(RegionEvidence {
            is_band,
            pixels: self.pixels,
            best_score: winner.score,
            second_score,
        })
        .then_some(winner.order)
    }
}

/// The region that a patch belongs to.
struct PatchRegion {
    index: usize,
    /// The patch's fringe order minus the root's.
    shift: i32,
}

fn find_root(nodes: &[Node], patch: usize) -> PatchRegion {
    let mut index = patch;
    let mut shift = 0;
    while nodes[index].parent != index {
        shift += nodes[index].shift;
        index = nodes[index].parent;
    }
    PatchRegion { index, shift }
}

/// Merges the regions on both sides of a border, unless their votes disagree.
fn merge_regions(nodes: &mut [Node], border: &PatchBorder) {
    let [first, second] = border.patches.map(|patch| find_root(nodes, patch));
    if first.index == second.index {
        return;
    }
    let is_first_larger = nodes[first.index].pixels >= nodes[second.index].pixels;
    let [large, small] = if is_first_larger {
        [first.index, second.index]
    } else {
        [second.index, first.index]
    };
    let second_from_first = first.shift + border.shift - second.shift;
    let shift = if is_first_larger {
        second_from_first
    } else {
        -second_from_first
    };

    let merged = nodes[large].votes.merge(&nodes[small].votes, shift);
    let lost_score = nodes[large].votes.winner().score + nodes[small].votes.winner().score
        - merged.winner().score;
    if lost_score <= MERGE_TOLERANCE * nodes[small].pixels {
        nodes[large].votes = merged;
        nodes[large].pixels += nodes[small].pixels;
        nodes[small].parent = large;
        nodes[small].shift = shift;
    }
}

/// Returns, for each region, whether it continues smoothly into a larger one along much of its
/// border.
///
/// A wrong order fits a band of any plane, while a real step in depth looks smooth only here and
/// there.
fn find_bands(nodes: &[Node], borders: &[PatchBorder]) -> Vec<bool> {
    let mut border_qualities = vec![0.0; nodes.len()];
    for border in borders {
        let [first, second] = border.patches.map(|patch| find_root(nodes, patch).index);
        if first != second {
            let smaller = if nodes[first].pixels < nodes[second].pixels {
                first
            } else {
                second
            };
            border_qualities[smaller] += border.quality;
        }
    }
    nodes
        .iter()
        .zip(border_qualities)
        .map(|(node, quality)| quality > LONG_BORDER_FACTOR * node.pixels.sqrt())
        .collect()
}

/// Unwraps the regions of a `phase` whose evidence `accept` finds sufficient. `vote` gets some
/// samples of each patch.
///
/// A region without votes can be accepted too. It is then off by an unknown number of periods.
pub fn unwrap_phase(
    phase: &PhaseMap,
    vote: impl Fn(&[PhaseSample]) -> FringeOrderVotes + Sync,
    accept: impl Fn(RegionEvidence) -> bool,
) -> PhaseMap {
    let PhasePatches { patches, borders } = segment(phase);
    let mut nodes: Vec<Node> = patches
        .par_iter()
        .enumerate()
        .map(|(index, patch)| Node::new(index, patch, &vote))
        .collect();
    for border in &borders {
        merge_regions(&mut nodes, border);
    }

    let bands = find_bands(&nodes, &borders);
    let orders: Vec<Option<i32>> = nodes
        .iter()
        .zip(bands)
        .map(|(node, is_band)| node.decide_order(is_band, &accept))
        .collect();

    let mut unwrapped = PhaseMap::empty(phase.size);
    for (index, patch) in patches.iter().enumerate() {
        let root = find_root(&nodes, index);
        let Some(order) = orders[root.index] else {
            continue;
        };
        for &PhaseSample { pixel, phase } in patch {
            unwrapped.values[pixel] = Some(phase + (order + root.shift) as f32);
        }
    }
    unwrapped
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::fringe::wrap_phase;

    /// Returns the phase of two ramps, which lie exactly a period apart along a part of their
    /// border.
    fn true_phase(pixel: usize) -> f32 {
        let x = (pixel % 96) as f32;
        let y = (pixel / 96) as f32;
        x / 9.0
            + if y >= 48.0 {
                1.0 + (x - 40.0).max(0.0) / 120.0
            } else {
                0.0
            }
    }

    /// Returns the fraction of the pixels that is right relative to the first.
    fn consistent_fraction(unwrapped: &PhaseMap) -> f64 {
        let errors: Vec<f32> = unwrapped
            .samples()
            .map(|PhaseSample { pixel, phase }| phase - true_phase(pixel))
            .collect();
        assert!(errors.len() > 8000);
        errors
            .iter()
            .filter(|&error| (error - errors[0]).abs() < 0.01)
            .count() as f64
            / errors.len() as f64
    }

    #[test]
    fn votes_keep_apart_what_only_looks_smooth() {
        let values = (0..96 * 96)
            .map(|pixel| Some(wrap_phase(true_phase(pixel))))
            .collect();
        let phase = PhaseMap {
            size: [96; 2],
            values,
        };
        assert!(
            consistent_fraction(&unwrap_phase(
                &phase,
                |_| FringeOrderVotes::default(),
                |_| true
            )) < 0.6
        );

        // Only a third of the patches know anything.
        let vote = |samples: &[PhaseSample]| {
            let PhaseSample { pixel, phase } = samples[0];
            FringeOrderVotes::from_fn(0..=14, |order| {
                f32::from(pixel % 96 < 36 && (phase + order - true_phase(pixel)).abs() < 0.1)
            })
        };
        assert_eq!(
            consistent_fraction(&unwrap_phase(&phase, vote, |region| region.best_score
                > region.second_score)),
            1.0
        );
    }
}
