//! Quality-guided unwrapping that heeds evidence of the absolute phase (after Garcia and Zakhor 2012).
//!
//! Each patch votes on the periods that it lacks. Patches are joined along their best seams first, unless their votes
//! disagree, and each region then takes the periods that most of it votes for.

use rayon::prelude::*;

use super::Field;
use super::patches::{Sample, Seam, cut};
use crate::base::statistics::spread;

/// The pixels of a patch that vote for it.
const VOTERS: usize = 8;
/// The share of the smaller region's pixels that a join may cost in votes.
const TOLERANCE: f32 = 0.25;

/// For each number of periods from the `first` on, how well it fits: about 1 if it does, and 0 if not or unknown.
#[derive(Default)]
pub struct Votes {
    pub first: i32,
    pub scores: Vec<f32>,
}

/// A region's pixels, and its best two scores, which count in pixels too.
pub struct Verdict {
    pub pixels: f32,
    pub best: f32,
    pub second: f32,
    /// Whether it looks like a part of a larger region that votes otherwise.
    pub is_band: bool,
}

impl Votes {
    pub fn of(periods: std::ops::RangeInclusive<i32>, score: impl Fn(f32) -> f32) -> Self {
        Self { first: *periods.start(), scores: periods.map(|own| score(own as f32)).collect() }
    }

    fn at(&self, periods: i32) -> f32 {
        self.scores.get((periods - self.first) as usize).copied().unwrap_or(0.0)
    }

    /// The periods with the best score, and that score.
    fn winner(&self) -> (i32, f32) {
        (self.first..)
            .zip(&self.scores)
            .fold((0, 0.0), |best, (own, &score)| if score > best.1 { (own, score) } else { best })
    }

    /// With those of an `other` region that lacks `shift` periods more.
    fn joined(&self, other: &Self, shift: i32) -> Self {
        let spans = [(self, 0), (other, shift)].into_iter().filter(|own| !own.0.scores.is_empty());
        let spans = spans.map(|(own, shift)| [own.first - shift, own.first - shift + own.scores.len() as i32]);
        let [first, end] = spans.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default();
        Self { first, scores: (first..end).map(|own| self.at(own) + other.at(own + shift)).collect() }
    }
}

/// A patch in a forest of regions. Only a root's votes and pixels count, and are its region's.
struct Node {
    parent: usize,
    /// The periods that it lacks beyond its parent.
    shift: i32,
    pixels: f32,
    votes: Votes,
}

/// With the periods that the `patch` lacks beyond it.
fn root(nodes: &[Node], mut patch: usize) -> (usize, i32) {
    let mut shift = 0;
    while nodes[patch].parent != patch {
        (patch, shift) = (nodes[patch].parent, shift + nodes[patch].shift);
    }
    (patch, shift)
}

fn join(nodes: &mut [Node], seam: &Seam) {
    let [(first, own), (second, theirs)] = seam.patches.map(|patch| root(nodes, patch));
    if first == second {
        return;
    }
    let shift = own + seam.shift - theirs;
    let (large, small, shift) =
        if nodes[first].pixels >= nodes[second].pixels { (first, second, shift) } else { (second, first, -shift) };
    let votes = nodes[large].votes.joined(&nodes[small].votes, shift);
    if nodes[large].votes.winner().1 + nodes[small].votes.winner().1 - votes.winner().1
        <= TOLERANCE * nodes[small].pixels
    {
        (nodes[large].votes, nodes[large].pixels) = (votes, nodes[large].pixels + nodes[small].pixels);
        (nodes[small].parent, nodes[small].shift) = (large, shift);
    }
}

/// For each region, whether it goes on smoothly into a larger one along much of its border. A wrong period fits a
/// band of any plane, while a real step in depth looks smooth only here and there.
fn are_bands(nodes: &[Node], seams: &[Seam]) -> Vec<bool> {
    /// The quality of such a border, against the root of the region's pixels.
    const LONG: f32 = 1.4;
    let mut borders = vec![0.0; nodes.len()];
    for seam in seams {
        let [first, second] = seam.patches.map(|patch| root(nodes, patch).0);
        if first != second {
            borders[if nodes[first].pixels < nodes[second].pixels { first } else { second }] += seam.quality;
        }
    }
    nodes.iter().zip(borders).map(|(node, border)| border > LONG * node.pixels.sqrt()).collect()
}

/// The unwrapped `phase` of the regions whose verdict `is_sure`. `vote` gets some samples of each patch. A region
/// without votes is unwrapped all the same, and lacks an unknown number of periods.
pub fn unwrap(phase: &Field, vote: impl Fn(&[Sample]) -> Votes + Sync, is_sure: impl Fn(Verdict) -> bool) -> Field {
    /// A patch of fewer pixels has no say.
    const SPECK: usize = 4;
    let (patches, seams) = cut(phase);
    let node = |(parent, patch): (usize, &Vec<Sample>)| {
        let (voters, pixels) = (Vec::from_iter(spread(patch.len(), VOTERS).map(|own| patch[own])), patch.len() as f32);
        let mut votes = if patch.len() < SPECK { Votes::default() } else { vote(&voters) };
        votes.scores.iter_mut().for_each(|own| *own *= pixels);
        Node { parent, shift: 0, pixels, votes }
    };
    let mut nodes: Vec<Node> = patches.par_iter().enumerate().map(node).collect();
    seams.iter().for_each(|seam| join(&mut nodes, seam));
    let decide = |(Node { pixels, votes, .. }, is_band): (&Node, bool)| {
        let (periods, best) = votes.winner();
        let others = (votes.first..).zip(&votes.scores).filter(|own| own.0 != periods);
        is_sure(Verdict { is_band, pixels: *pixels, best, second: others.fold(0.0, |most, own| own.1.max(most)) })
            .then_some(periods)
    };
    let (decisions, mut unwrapped) =
        (Vec::from_iter(nodes.iter().zip(are_bands(&nodes, &seams)).map(decide)), Field::empty(phase.size));
    for (index, patch) in patches.iter().enumerate() {
        let (region, shift) = root(&nodes, index);
        if let Some(periods) = decisions[region] {
            patch.iter().for_each(|&(pixel, turns)| unwrapped.values[pixel] = Some(turns + (periods + shift) as f32));
        }
    }
    unwrapped
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vision::fringe::wrapped;

    /// Two slopes, which lie exactly a period apart along a part of their border.
    fn truth(pixel: usize) -> f32 {
        let [x, y] = [pixel % 96, pixel / 96].map(|own| own as f32);
        x / 9.0 + if y >= 48.0 { 1.0 + (x - 40.0).max(0.0) / 120.0 } else { 0.0 }
    }

    #[test]
    fn votes_keep_apart_what_only_looks_smooth() {
        let phase = Field { size: [96; 2], values: (0..96 * 96).map(|own| Some(wrapped(truth(own)))).collect() };
        let share_right = |field: Field| {
            let errors =
                Vec::from_iter((0..).zip(&field.values).filter_map(|(own, turns)| Some((*turns)? - truth(own))));
            assert!(errors.len() > 8000);
            errors.iter().filter(|own| (*own - errors[0]).abs() < 0.01).count() as f64 / errors.len() as f64
        };
        assert!(share_right(unwrap(&phase, |_| Votes::default(), |_| true)) < 0.6);
        // Only a third of the patches know anything.
        let vote = |samples: &[Sample]| {
            let (pixel, turns) = samples[0];
            Votes::of(0..=14, |own| f32::from(pixel % 96 < 36 && (turns + own - truth(pixel)).abs() < 0.1))
        };
        assert_eq!(share_right(unwrap(&phase, vote, |own| own.best > own.second)), 1.0);
    }
}
