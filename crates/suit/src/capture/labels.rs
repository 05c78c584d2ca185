//! From read codes to corner IDs: the paper's two-code check, and then inference from the layout.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeSet;

use embercap_core::scene::{LayoutSquare, SuitLayout, SuitQuad};

use super::lattice::sides_of;
use crate::SuitSettings;
use crate::nets::Reading;

/// A quad that no neighbour confirms must be read with this confidence.
const MIN_LONE_CONFIDENCE: f32 = 0.97;

/// A ring of corners, with what the networks make of it.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// The indices of its corners, clockwise from what looks most like the code's top left.
    pub corners: [usize; 4],
    pub min_corner_confidence: f32,
    pub validity: f32,
    pub reading: Reading,
}

/// The labels of one image.
pub struct ImageLabels {
    /// The coded squares, in the order of their codes.
    pub quads: Vec<SuitQuad>,
    /// The ID of each of the image's corners.
    pub ids: Vec<Option<usize>>,
}

impl Candidate {
    fn certainty(&self) -> f32 {
        self.min_corner_confidence * self.validity * self.reading.confidence
    }

    fn is_legible(&self, min_validity: f64, min_confidence: f64) -> bool {
        f64::from(self.validity) >= min_validity
            && f64::from(self.reading.confidence) >= min_confidence
    }

    /// Adds its sides to those that are `taken`, unless one of them is there already. Returns
    /// whether it did.
    fn claim_sides(&self, taken: &mut BTreeSet<[usize; 2]>) -> bool {
        let sides = sides_of(self.corners);
        let are_free = sides.iter().all(|side| !taken.contains(side));
        if are_free {
            taken.extend(sides);
        }
        are_free
    }
}

fn most_certain_first(left: &Candidate, right: &Candidate) -> Ordering {
    right.certainty().total_cmp(&left.certainty())
}

/// Keeps the most certain of any quads that have a side in common.
pub fn remove_overlaps(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by(most_certain_first);
    let mut sides = BTreeSet::new();
    candidates.retain(|candidate| candidate.claim_sides(&mut sides));
    candidates
}

/// Chooses the codes to believe, and with a `layout` gives IDs to the image's `corner_count`
/// corners.
pub fn label(
    candidates: &[Candidate],
    corner_count: usize,
    layout: Option<&SuitLayout>,
    settings: &SuitSettings,
) -> ImageLabels {
    let mut candidates = candidates.to_vec();
    candidates.sort_by(most_certain_first);

    let mut labels = match layout {
        Some(layout) => label_with_layout(&candidates, corner_count, layout, settings),
        None => ImageLabels {
            quads: choose_without_layout(&candidates, settings),
            ids: vec![None; corner_count],
        },
    };
    labels.quads.sort_by_key(|quad| quad.code);
    labels
}

/// Checks what can be checked without a layout. Of quads with the same code or a common side, the
/// first is kept.
fn choose_without_layout(candidates: &[Candidate], settings: &SuitSettings) -> Vec<SuitQuad> {
    let mut codes = BTreeSet::new();
    let mut sides = BTreeSet::new();
    let mut quads = Vec::new();
    for candidate in candidates {
        let code = candidate.reading.code;
        let is_legible =
            candidate.is_legible(settings.validity, settings.unchecked_code_confidence);
        if is_legible && !codes.contains(&code) && candidate.claim_sides(&mut sides) {
            codes.insert(code);
            quads.push(SuitQuad::new(code, candidate.corners, true));
        }
    }
    quads
        .iter()
        .filter(|quad| is_oriented_like_its_neighbours(quad, &quads))
        .copied()
        .collect()
}

/// Codes on one panel stand the same way up, so one's top left is another's bottom right.
fn is_oriented_like_its_neighbours(quad: &SuitQuad, quads: &[SuitQuad]) -> bool {
    let mut votes = 0;
    for neighbour in quads.iter().filter(|neighbour| neighbour.code != quad.code) {
        for (index, corner) in quad.corners.iter().enumerate() {
            if let Some(index_in_neighbour) =
                neighbour.corners.iter().position(|shared| shared == corner)
            {
                votes += if index_in_neighbour == (index + 2) % 4 {
                    1
                } else {
                    -1
                };
            }
        }
    }
    votes >= 0
}

/// A candidate with the square of the layout that has its code.
#[derive(Clone, Copy)]
struct CodeMatch<'a> {
    candidate: &'a Candidate,
    square: &'a LayoutSquare,
}

impl CodeMatch<'_> {
    /// Returns each of its corners in the image, with the ID that the code gives it.
    fn corner_ids(self) -> impl Iterator<Item = (usize, usize)> {
        self.candidate.corners.into_iter().zip(self.square.corners)
    }
}

fn label_with_layout(
    candidates: &[Candidate],
    corner_count: usize,
    layout: &SuitLayout,
    settings: &SuitSettings,
) -> ImageLabels {
    let is_legible =
        |candidate: &Candidate| candidate.is_legible(settings.validity, settings.code_confidence);
    let mut labeller = Labeller::new(layout, corner_count);

    for group in group_by_agreement(candidates, corner_count, layout) {
        let is_trusted = match group[..] {
            [lone] => {
                is_legible(lone.candidate)
                    && lone.candidate.reading.confidence >= MIN_LONE_CONFIDENCE
            }
            _ => group.iter().any(|member| is_legible(member.candidate)),
        };
        // A pair or a lone quad is dropped whole if it contradicts a larger group.
        let fits = |member: &CodeMatch| labeller.fits(member.candidate.corners, member.square);
        if !is_trusted || (group.len() <= 2 && !group.iter().all(fits)) {
            continue;
        }
        for CodeMatch { candidate, square } in group {
            if settings.extend_labels || is_legible(candidate) {
                labeller.try_add(candidate.corners, square, true);
            }
        }
    }

    if settings.extend_labels {
        labeller.infer_codes(candidates);
    }
    labeller.labels
}

/// Joins quads where both of their codes give a shared corner the same ID. A misread code does so
/// by chance about once in 2,500, so the largest groups come first and overrule the rest.
fn group_by_agreement<'a>(
    candidates: &'a [Candidate],
    corner_count: usize,
    layout: &'a SuitLayout,
) -> Vec<Vec<CodeMatch<'a>>> {
    let to_match = |candidate: &'a Candidate| {
        Some(CodeMatch {
            candidate,
            square: layout.square(candidate.reading.code)?,
        })
    };
    let matches: Vec<CodeMatch> = candidates.iter().filter_map(to_match).collect();
    let agreeing = find_agreeing_matches(&matches, corner_count);

    let mut is_grouped = vec![false; matches.len()];
    let mut groups: Vec<Vec<CodeMatch>> = Vec::new();
    for first in 0..matches.len() {
        let mut members = Vec::new();
        let mut pending = vec![first];
        while let Some(index) = pending.pop() {
            if !is_grouped[index] {
                is_grouped[index] = true;
                members.push(index);
                pending.extend(&agreeing[index]);
            }
        }
        if !members.is_empty() {
            members.sort_unstable();
            groups.push(members.into_iter().map(|index| matches[index]).collect());
        }
    }
    groups.sort_by_key(|group| Reverse(group.len()));
    groups
}

/// Returns, for each match, the matches of other codes that give one of its corners the same ID.
fn find_agreeing_matches(matches: &[CodeMatch], corner_count: usize) -> Vec<Vec<usize>> {
    #[derive(Clone)]
    struct Claim {
        claimant: usize,
        id: usize,
    }

    let mut claims_by_corner: Vec<Vec<Claim>> = vec![Vec::new(); corner_count];
    let mut agreeing = vec![Vec::new(); matches.len()];
    for (index, code_match) in matches.iter().enumerate() {
        for (corner, id) in code_match.corner_ids() {
            for claim in &claims_by_corner[corner] {
                if claim.id == id && matches[claim.claimant].square.code != code_match.square.code {
                    agreeing[index].push(claim.claimant);
                    agreeing[claim.claimant].push(index);
                }
            }
            claims_by_corner[corner].push(Claim {
                claimant: index,
                id,
            });
        }
    }
    agreeing
}

/// Builds the labels of an image square by square, and keeps them free of contradictions.
struct Labeller<'a> {
    layout: &'a SuitLayout,
    labels: ImageLabels,
    is_id_used: Vec<bool>,
}

impl<'a> Labeller<'a> {
    fn new(layout: &'a SuitLayout, corner_count: usize) -> Self {
        let labels = ImageLabels {
            quads: Vec::new(),
            ids: vec![None; corner_count],
        };
        Self {
            layout,
            labels,
            is_id_used: vec![false; layout.corner_count()],
        }
    }

    /// Whether the square is new, and contradicts no ID if it lies at these corners.
    fn fits(&self, corners: [usize; 4], square: &LayoutSquare) -> bool {
        let agrees = |(corner, id): (usize, usize)| match self.labels.ids[corner] {
            Some(known_id) => known_id == id,
            None => !self.is_id_used[id],
        };
        corners.into_iter().zip(square.corners).all(agrees)
            && self
                .labels
                .quads
                .iter()
                .all(|quad| quad.code != square.code)
    }

    /// Adds a square if it fits, and returns whether it did.
    fn try_add(&mut self, corners: [usize; 4], square: &LayoutSquare, is_read: bool) -> bool {
        if !self.fits(corners, square) {
            return false;
        }
        for (corner, id) in corners.into_iter().zip(square.corners) {
            self.labels.ids[corner] = Some(id);
            self.is_id_used[id] = true;
        }
        self.labels
            .quads
            .push(SuitQuad::new(square.code, corners, is_read));
        true
    }

    /// Spreads the labels from the known squares to their neighbours, for as long as that adds any.
    fn infer_codes(&mut self, candidates: &[Candidate]) {
        loop {
            let known = self.labels.quads.len();
            for candidate in candidates {
                self.infer_code(candidate);
            }
            if self.labels.quads.len() == known {
                return;
            }
        }
    }

    /// Gives a quad the code that the layout has between its labelled corners. One such corner
    /// could be a seam's or another limb's, so then a symbol must have been read alike too.
    fn infer_code(&mut self, candidate: &Candidate) {
        let ids = candidate.corners.map(|corner| self.labels.ids[corner]);
        let Some((index, id)) = (0..4).find_map(|index| Some((index, ids[index]?))) else {
            return;
        };
        let has_several_ids = ids.iter().flatten().count() > 1;

        // At that corner the quad may lie on the labelled square's side, and not across from it.
        let overlaps = |quad: &SuitQuad| {
            candidate
                .corners
                .iter()
                .filter(|corner| quad.corners.contains(corner))
                .count()
                > 1
        };
        if self.labels.quads.iter().any(overlaps) {
            return;
        }

        for square in self.layout.squares_at(id) {
            let index_in_square = square
                .corners
                .iter()
                .position(|&corner| corner == id)
                .unwrap_or(0);
            let quarter_turns = (4 + index - index_in_square) % 4;
            let mut symbols = square
                .code
                .symbols()
                .into_iter()
                .zip(candidate.reading.code.symbols());
            let reads_alike =
                quarter_turns == 0 && symbols.any(|(expected, read)| expected == read);

            let mut upright = candidate.corners;
            upright.rotate_left(quarter_turns);
            if (has_several_ids || reads_alike) && self.try_add(upright, square, false) {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CODES: [&str; 5] = ["11", "22", "33", "44", "55"];
    const CORNER_COUNT: usize = 16;

    /// The squares lie in a diagonal row, and the image's corners are numbered as their IDs are.
    fn corners_of(square: usize) -> [usize; 4] {
        [0, 1, 3, 2].map(|corner| 3 * square + corner)
    }

    fn read_as(square: usize, code: &str, confidence: f32) -> Candidate {
        let reading = Reading {
            code: code.parse().unwrap(),
            confidence,
        };
        Candidate {
            corners: corners_of(square),
            min_corner_confidence: 1.0,
            validity: 1.0,
            reading,
        }
    }

    fn codes_in(labels: &ImageLabels) -> Vec<String> {
        labels
            .quads
            .iter()
            .map(|quad| quad.code.to_string())
            .collect()
    }

    /// Labels the candidates with the row's layout, checks the IDs, and returns the codes.
    fn codes_found(candidates: &[Candidate], extend_labels: bool) -> Vec<String> {
        let square = |index: usize| LayoutSquare {
            code: CODES[index].parse().unwrap(),
            corners: corners_of(index),
        };
        let layout = SuitLayout::new(CORNER_COUNT, (0..5).map(square).collect()).unwrap();
        let settings = SuitSettings {
            extend_labels,
            ..SuitSettings::default()
        };

        let labels = label(candidates, CORNER_COUNT, Some(&layout), &settings);
        let ids = &labels.ids;
        assert!(
            ids.iter()
                .enumerate()
                .all(|(corner, id)| id.is_none_or(|id| id == corner)),
            "{ids:?}"
        );
        codes_in(&labels)
    }

    #[test]
    fn a_misread_code_is_overruled_by_its_neighbours_and_then_corrected() {
        let candidates = [
            read_as(0, "11", 0.95),
            read_as(1, "22", 0.95),
            read_as(2, "55", 1.0),
            read_as(3, "44", 0.95),
            read_as(4, "55", 0.95),
        ];
        assert_eq!(codes_found(&candidates, false), ["11", "22", "44", "55"]);
        assert_eq!(codes_found(&candidates, true), CODES);
    }

    #[test]
    fn one_labelled_corner_names_a_square_only_if_it_reads_alike() {
        assert_eq!(
            codes_found(&[read_as(0, "11", 1.0), read_as(1, "2A", 0.3)], true),
            ["11", "22"]
        );
        assert_eq!(
            codes_found(&[read_as(0, "11", 1.0), read_as(1, "AA", 0.3)], true),
            ["11"]
        );
    }

    #[test]
    fn without_a_layout_a_code_that_stands_on_its_head_among_others_is_dropped() {
        let mut candidates = [0, 1, 2, 3, 4].map(|square| read_as(square, CODES[square], 1.0));
        candidates[2].corners.rotate_left(2);

        let labels = label(&candidates, CORNER_COUNT, None, &SuitSettings::default());
        assert_eq!(codes_in(&labels), ["11", "22", "44", "55"]);
    }

    #[test]
    fn a_lone_code_must_be_sure() {
        assert!(codes_found(&[read_as(0, "11", 0.95)], true).is_empty());
    }
}
