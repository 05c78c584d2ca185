//! Decides which observations are of the same square of the suit, and what its code is.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use embercap_core::scene::Code;

use super::observations::{CodeCorner, LayoutObservations, ObservedSquare};

/// The log odds, summed over a square's views, from which its code is believed.
pub const MIN_LOG_ODDS: f32 = 4.0;
/// The weight with which a reading of another code counts against a code.
const DISSENT_WEIGHT: f32 = 0.7;
/// The fraction of the best claim's log odds from which another claim to the same code is a rival.
const RIVAL_FRACTION: f32 = 0.8;
/// The weight of the least certain reading's vote.
const MIN_VOTE: f32 = 0.1;

/// What tells a square apart: its code, and then the code across each of its four corners.
type CodeNeighbourhood = [Option<CodeCorner>; 5];

/// The observations that are taken to be of one square of the suit.
#[derive(Default)]
struct Cluster {
    members: Vec<usize>,
    /// The votes for each entry of its neighbourhood.
    votes: [BTreeMap<CodeCorner, f32>; 5],
}

/// The numbers of entries that are the same and that differ, of those that two neighbourhoods both
/// have.
#[derive(Default)]
struct Agreement {
    same: usize,
    different: usize,
}

/// A cluster's claim to a code.
struct Claim<'a> {
    cluster: &'a Cluster,
    log_odds: f32,
}

impl Cluster {
    fn neighbourhood(&self) -> CodeNeighbourhood {
        self.votes.each_ref().map(|votes| {
            let (&winner, _) = votes
                .iter()
                .max_by(|(_, left), (_, right)| left.total_cmp(right))?;
            Some(winner)
        })
    }

    /// Returns the log odds that it has a `code`. Views of one square err alike, so each further
    /// one counts less.
    fn log_odds_of(&self, code: Code, squares: &[ObservedSquare]) -> f32 {
        let discounted_sum = |agrees: bool| {
            let members = self.members.iter().map(|&member| &squares[member]);
            let counted = members.filter(|member| (member.code == code) == agrees);
            let mut log_odds: Vec<f32> = counted.map(|member| member.log_odds.max(0.0)).collect();
            log_odds.sort_by(|left, right| right.total_cmp(left));
            (1..)
                .zip(log_odds)
                .map(|(rank, log_odds)| log_odds / rank as f32)
                .sum::<f32>()
        };
        discounted_sum(true) - DISSENT_WEIGHT * discounted_sum(false)
    }
}

/// Returns the true code of each observed square, where one is believed.
pub fn believed_codes(observations: &LayoutObservations) -> Vec<Option<Code>> {
    let squares = &observations.squares;
    let clusters = cluster_squares(squares);

    let mut claims_by_code: BTreeMap<Code, Vec<Claim>> = BTreeMap::new();
    for cluster in &clusters {
        let Some(CodeCorner { code, .. }) = cluster.neighbourhood()[0] else {
            continue;
        };
        let log_odds = cluster.log_odds_of(code, squares);
        if log_odds >= MIN_LOG_ODDS {
            claims_by_code
                .entry(code)
                .or_default()
                .push(Claim { cluster, log_odds });
        }
    }

    let mut codes = vec![None; squares.len()];
    for (code, mut claims) in claims_by_code {
        claims.sort_by(|left, right| right.log_odds.total_cmp(&left.log_odds));
        let best_neighbourhood = claims[0].cluster.neighbourhood();
        let min_log_odds = RIVAL_FRACTION * claims[0].log_odds;
        claims.retain(|claim| claim.log_odds >= min_log_odds);

        // Of two places with one code, one is misread. Clusters that do not contradict each other
        // may be one place.
        if claims.iter().all(|claim| {
            compare(&claim.cluster.neighbourhood(), &best_neighbourhood).different == 0
        }) {
            for &member in claims.iter().flat_map(|claim| &claim.cluster.members) {
                codes[member] = Some(code);
            }
        }
    }
    codes
}

/// Each square, the surest first, joins the cluster whose neighbourhood it shares most of. A
/// misreading thus counts against the square that was misread, and not for another.
fn cluster_squares(squares: &[ObservedSquare]) -> Vec<Cluster> {
    let mut clusters: Vec<Cluster> = Vec::new();
    // For each entry of a neighbourhood, the clusters that have had a vote for each of its values.
    let mut clusters_by_entry: [BTreeMap<CodeCorner, BTreeSet<usize>>; 5] = Default::default();

    for square in surest_first(squares) {
        let entries = neighbourhood_entries(square, squares);
        let neighbourhood = entries.map(|entry| Some(entry?.value));
        let sharing_an_entry = (0..5)
            .filter_map(|index| clusters_by_entry[index].get(&neighbourhood[index]?))
            .flatten();

        let chosen = best_cluster(&neighbourhood, sharing_an_entry.copied(), &clusters)
            .unwrap_or(clusters.len());
        if chosen == clusters.len() {
            clusters.push(Cluster::default());
        }

        clusters[chosen].members.push(square);
        for (index, entry) in entries.into_iter().enumerate() {
            let Some(NeighbourhoodEntry { value, log_odds }) = entry else {
                continue;
            };
            *clusters[chosen].votes[index].entry(value).or_default() += log_odds.max(MIN_VOTE);
            clusters_by_entry[index]
                .entry(value)
                .or_default()
                .insert(chosen);
        }
    }
    clusters
}

/// Orders the squares by their log odds together with those of their neighbours.
fn surest_first(squares: &[ObservedSquare]) -> Vec<usize> {
    let certainty = |square: &ObservedSquare| {
        let neighbours = square.neighbours.iter().flatten();
        square.log_odds
            + neighbours
                .map(|neighbour| squares[neighbour.square].log_odds)
                .sum::<f32>()
    };
    let mut order: Vec<usize> = (0..squares.len()).collect();
    order.sort_by(|&left, &right| certainty(&squares[right]).total_cmp(&certainty(&squares[left])));
    order
}

/// An entry of an observed square's neighbourhood, with the log odds of the reading that it comes
/// from.
#[derive(Clone, Copy)]
struct NeighbourhoodEntry {
    value: CodeCorner,
    log_odds: f32,
}

fn neighbourhood_entries(
    square: usize,
    squares: &[ObservedSquare],
) -> [Option<NeighbourhoodEntry>; 5] {
    let entry = |square: usize, corner: usize| {
        let ObservedSquare { code, log_odds, .. } = squares[square];
        NeighbourhoodEntry {
            value: CodeCorner { code, corner },
            log_odds,
        }
    };
    let [first, second, third, fourth] = squares[square]
        .neighbours
        .map(|neighbour| neighbour.map(|neighbour| entry(neighbour.square, neighbour.corner)));
    [Some(entry(square, 0)), first, second, third, fourth]
}

/// Returns the one of the `candidates` that agrees best with a neighbourhood, in at least two
/// entries.
fn best_cluster(
    neighbourhood: &CodeNeighbourhood,
    candidates: impl Iterator<Item = usize>,
    clusters: &[Cluster],
) -> Option<usize> {
    let rank = |cluster: usize| {
        let Agreement { same, different } =
            compare(neighbourhood, &clusters[cluster].neighbourhood());
        (same >= 2 && same >= different).then(|| (2 * same - different, Reverse(cluster)))
    };
    let (_, Reverse(best)) = candidates.filter_map(rank).max()?;
    Some(best)
}

fn compare(left: &CodeNeighbourhood, right: &CodeNeighbourhood) -> Agreement {
    let mut agreement = Agreement::default();
    for entries in left.iter().zip(right) {
        match entries {
            (Some(left), Some(right)) if left == right => agreement.same += 1,
            (Some(_), Some(_)) => agreement.different += 1,
            _ => {}
        }
    }
    agreement
}
