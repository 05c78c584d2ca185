//! From read codes to corner IDs: the paper's two-code check, then the layout's help.

use std::collections::BTreeSet;

use embercap_core::scene::{Code, LayoutSquare, SuitLayout, SuitQuad};

use super::settings::SuitSettings;
use crate::nets::recog::Reading;

/// A quad that no neighbour confirms must be read with this confidence.
const SURE_ALONE: f32 = 0.97;

/// Of a candidate. A blurred square scores above it; a quad with a corner on another limb mostly does not.
pub fn least_validity(settings: &SuitSettings) -> f32 {
    0.05f32.min(settings.validity as f32)
}

/// A ring of corners, with what the networks make of it.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// Clockwise from what looks most like the code's top left.
    pub corners: [usize; 4],
    /// The least of the corners' confidences.
    pub faintest_corner: f32,
    pub validity: f32,
    pub reading: Reading,
}

impl Candidate {
    fn certainty(&self) -> f32 {
        self.faintest_corner * self.validity * self.reading.confidence
    }

    /// Adds its sides, unless one of them is `taken`.
    fn claims_its_sides(&self, taken: &mut BTreeSet<[usize; 2]>) -> bool {
        let sides = [0, 1, 2, 3].map(|side| [self.corners[side], self.corners[(side + 1) % 4]]);
        let are_free = sides.iter().all(|side| !taken.contains(side));
        taken.extend(sides.into_iter().filter(|_| are_free));
        are_free
    }

    fn is_legible(&self, settings: &SuitSettings) -> bool {
        f64::from(self.validity) >= settings.validity && f64::from(self.reading.confidence) >= settings.code_confidence
    }
}

/// The coded squares, and the ID of each of the image's `corner_count` corners.
pub fn label(
    candidates: &[Candidate],
    corner_count: usize,
    layout: Option<&SuitLayout>,
    settings: &SuitSettings,
) -> (Vec<SuitQuad>, Vec<Option<usize>>) {
    let mut candidates = Vec::from_iter(candidates);
    candidates.sort_by(|a, b| b.certainty().total_cmp(&a.certainty()));
    let Some(layout) = layout else {
        let settings = SuitSettings { code_confidence: settings.unchecked_code_confidence, ..settings.clone() };
        candidates.retain(|candidate| candidate.is_legible(&settings));
        return (distinct(candidates.into_iter()), vec![None; corner_count]);
    };
    let mut labelling = Labelling {
        layout,
        ids: vec![None; corner_count],
        holders: vec![None; layout.corner_count()],
        quads: Vec::new(),
    };
    for group in agreeing_groups(&candidates, corner_count, layout) {
        let is_trusted = match group[..] {
            [(alone, _)] => alone.is_legible(settings) && alone.reading.confidence >= SURE_ALONE,
            _ => group.iter().any(|(candidate, _)| candidate.is_legible(settings)),
        };
        if is_trusted
            && group.iter().all(|&(candidate, square)| labelling.fits(candidate.corners, square) || group.len() > 2)
        {
            for (candidate, square) in
                group.into_iter().filter(|(candidate, _)| settings.extend_labels || candidate.is_legible(settings))
            {
                labelling.add(candidate.corners, square, true);
            }
        }
    }
    while settings.extend_labels && candidates.iter().filter(|candidate| labelling.infer(candidate)).count() > 0 {}
    labelling.quads.sort_by_key(|quad| quad.code);
    (labelling.quads, labelling.ids)
}

/// Of quads with a common side, the most certain.
pub fn without_overlaps(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by(|a, b| b.certainty().total_cmp(&a.certainty()));
    let mut sides = BTreeSet::new();
    candidates.retain(|own| own.claims_its_sides(&mut sides));
    candidates
}

/// What can be checked without a layout. Of quads with the same code or a common side, the first is kept.
fn distinct<'a>(candidates: impl Iterator<Item = &'a Candidate>) -> Vec<SuitQuad> {
    let (mut codes, mut sides, mut quads) = (BTreeSet::<Code>::new(), BTreeSet::new(), Vec::new());
    for own @ &Candidate { corners, reading: Reading { code, .. }, .. } in candidates {
        if !codes.contains(&code) && own.claims_its_sides(&mut sides) {
            codes.insert(code);
            quads.push(SuitQuad { code, corners, is_read: true });
        }
    }
    let mut quads: Vec<SuitQuad> =
        quads.iter().filter(|quad| stands_as_its_neighbours(quad, &quads)).copied().collect();
    quads.sort_by_key(|quad| quad.code);
    quads
}

/// Codes on one panel stand the same way up, so one's top left is another's bottom right.
fn stands_as_its_neighbours(quad: &SuitQuad, all: &[SuitQuad]) -> bool {
    let vote = |other: &SuitQuad, place: usize| {
        let theirs = other.corners.iter().position(|&corner| corner == quad.corners[place])?;
        Some(if theirs == (place + 2) % 4 { 1 } else { -1 })
    };
    let others = all.iter().filter(|other| other.code != quad.code);
    others.flat_map(|other| (0..4).filter_map(|place| vote(other, place))).sum::<i32>() >= 0
}

/// Quads are joined where both of their codes give a shared corner the same ID. A misread code
/// does so by chance about once in 2,500, so the largest groups come first and overrule the rest.
fn agreeing_groups<'a>(
    candidates: &[&'a Candidate],
    corner_count: usize,
    layout: &'a SuitLayout,
) -> Vec<Vec<(&'a Candidate, &'a LayoutSquare)>> {
    let known: Vec<_> =
        candidates.iter().filter_map(|&candidate| Some((candidate, layout.square(candidate.reading.code)?))).collect();
    let mut claims = vec![Vec::new(); corner_count];
    for (index, (candidate, square)) in known.iter().enumerate() {
        candidate.corners.iter().zip(square.corners).for_each(|(&corner, id)| claims[corner].push((index, id)));
    }
    let (mut is_grouped, mut groups) = (vec![false; known.len()], Vec::new());
    for first in 0..known.len() {
        let (mut pending, mut group) = (vec![first], Vec::new());
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_grouped[index], true) {
                let (candidate, square) = known[index];
                for (&corner, id) in candidate.corners.iter().zip(square.corners) {
                    pending.extend(
                        claims[corner]
                            .iter()
                            .filter(|&&(other, claimed)| claimed == id && known[other].1.code != square.code)
                            .map(|claim| claim.0),
                    );
                }
                group.push(index);
            }
        }
        group.sort_unstable();
        groups.push(group.into_iter().map(|index| known[index]).collect::<Vec<_>>());
    }
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
    groups
}

struct Labelling<'a> {
    layout: &'a SuitLayout,
    /// By corner of the image.
    ids: Vec<Option<usize>>,
    /// The corner of the image that has each ID.
    holders: Vec<Option<usize>>,
    quads: Vec<SuitQuad>,
}

impl Labelling<'_> {
    /// Whether the square is new, and contradicts no ID.
    fn fits(&self, corners: [usize; 4], square: &LayoutSquare) -> bool {
        let agrees = |(corner, id): (usize, usize)| {
            self.ids[corner] == Some(id) || (self.ids[corner].is_none() && self.holders[id].is_none())
        };
        corners.into_iter().zip(square.corners).all(agrees) && self.quads.iter().all(|quad| quad.code != square.code)
    }

    fn add(&mut self, corners: [usize; 4], square: &LayoutSquare, is_read: bool) -> bool {
        let fits = self.fits(corners, square);
        if fits {
            corners
                .into_iter()
                .zip(square.corners)
                .for_each(|(corner, id)| (self.ids[corner], self.holders[id]) = (Some(id), Some(corner)));
            self.quads.push(SuitQuad { code: square.code, corners, is_read });
        }
        fits
    }

    /// Gives a quad the code that the layout has between its labelled corners. One such corner
    /// could be a seam's or another limb's, so then a symbol must have been read alike too.
    fn infer(&mut self, candidate: &Candidate) -> bool {
        let labelled: Vec<(usize, usize)> =
            (0..4).filter_map(|place| Some((place, self.ids[candidate.corners[place]]?))).collect();
        let Some(&(place, id)) = labelled.first() else { return false };
        // At that corner the quad may lie on the labelled square's side, and not across from it.
        let is_taken = self
            .quads
            .iter()
            .any(|quad| candidate.corners.iter().filter(|corner| quad.corners.contains(corner)).count() > 1);
        let layout = self.layout;
        !is_taken
            && layout.squares_at(id).any(|square| {
                let turn = (4 + place - square.corners.iter().position(|&other| other == id).unwrap_or(0)) % 4;
                let reads_alike = turn == 0
                    && square
                        .code
                        .symbols()
                        .iter()
                        .zip(candidate.reading.code.symbols())
                        .any(|(&expected, read)| expected == read);
                (labelled.len() > 1 || reads_alike)
                    && self.add(std::array::from_fn(|corner| candidate.corners[(corner + turn) % 4]), square, false)
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CODES: [&str; 5] = ["11", "22", "33", "44", "55"];

    /// Squares in a diagonal row; the image's corners are numbered as their IDs are.
    fn corners(square: usize) -> [usize; 4] {
        [0, 1, 3, 2].map(|corner| 3 * square + corner)
    }

    fn codes_found(read: &[(usize, &str, f32)], extend_labels: bool) -> Vec<String> {
        let squares = (0..5).map(|index| LayoutSquare { code: CODES[index].parse().unwrap(), corners: corners(index) });
        let layout = SuitLayout::new(16, squares.collect()).unwrap();
        let candidate = |&(square, code, confidence): &(usize, &str, f32)| Candidate {
            corners: corners(square),
            faintest_corner: 1.0,
            validity: 1.0,
            reading: Reading { code: code.parse().unwrap(), confidence },
        };
        let settings = SuitSettings { extend_labels, ..SuitSettings::default() };
        let (quads, ids) = label(&read.iter().map(candidate).collect::<Vec<_>>(), 16, Some(&layout), &settings);
        assert!(ids.iter().enumerate().all(|(corner, id)| id.is_none_or(|id| id == corner)), "{ids:?}");
        quads.iter().map(|quad| quad.code.to_string()).collect()
    }

    #[test]
    fn a_misread_code_is_overruled_by_its_neighbours_and_then_corrected() {
        let read = [(0, "11", 0.95), (1, "22", 0.95), (2, "55", 1.0), (3, "44", 0.95), (4, "55", 0.95)];
        assert_eq!(codes_found(&read, false), ["11", "22", "44", "55"]);
        assert_eq!(codes_found(&read, true), CODES);
    }

    #[test]
    fn one_labelled_corner_names_a_square_only_if_it_reads_alike() {
        assert_eq!(codes_found(&[(0, "11", 1.0), (1, "2A", 0.3)], true), ["11", "22"]);
        assert_eq!(codes_found(&[(0, "11", 1.0), (1, "AA", 0.3)], true), ["11"]);
    }

    #[test]
    fn without_a_layout_a_code_that_stands_on_its_head_among_others_is_dropped() {
        let reading = |square: usize| Reading { code: CODES[square].parse().unwrap(), confidence: 1.0 };
        let mut candidates = [0, 1, 2, 3, 4].map(|square| Candidate {
            corners: corners(square),
            faintest_corner: 1.0,
            validity: 1.0,
            reading: reading(square),
        });
        candidates[2].corners.rotate_left(2);
        let (quads, _) = label(&candidates, 16, None, &SuitSettings::default());
        assert!(quads.iter().map(|quad| quad.code.to_string()).eq(["11", "22", "44", "55"]));
    }

    #[test]
    fn a_lone_code_must_be_sure() {
        assert!(codes_found(&[(0, "11", 0.95)], true).is_empty());
    }
}
