//! Decides which corners of believed codes are the same corner of the suit.

use std::collections::{BTreeMap, BTreeSet};

use embercap_core::scene::Code;

use super::observations::{CodeCorner, LayoutObservations};

/// The corner that each corner touches. Each link is there in both directions.
pub type Links = BTreeMap<CodeCorner, CodeCorner>;

/// How often the corners of believed codes were seen to touch.
#[derive(Default)]
struct LinkCounts {
    counts: BTreeMap<CodeCorner, BTreeMap<CodeCorner, usize>>,
    images_by_code: BTreeMap<Code, BTreeSet<usize>>,
}

/// Returns the links between the believed `codes` of the observed squares.
///
/// A limb's corner can pass for another's in one image, so a link must show twice or close a ring
/// around a black square, and must show in most images that have both codes.
pub fn find_links(observations: &LayoutObservations, codes: &[Option<Code>]) -> Links {
    let seen = LinkCounts::new(observations, codes);

    let mut likely = Links::new();
    for (&from, counts) in &seen.counts {
        for (&to, &count) in counts {
            let is_dominant_link =
                seen.is_dominant_link(from, count) && seen.is_dominant_link(to, count);
            if from.code != to.code
                && is_dominant_link
                && 2 * count > seen.images_with_both(from.code, to.code)
            {
                likely.insert(from, to);
            }
        }
    }

    let mut links = likely.clone();
    links.retain(|from, to| seen.counts[from][to] >= 2 || closes_ring(*from, &likely));
    links
}

impl LinkCounts {
    fn new(observations: &LayoutObservations, codes: &[Option<Code>]) -> Self {
        let mut seen = Self::default();
        for (square, &code) in observations.squares.iter().zip(codes) {
            let Some(code) = code else { continue };
            seen.images_by_code
                .entry(code)
                .or_default()
                .insert(square.image);

            for (corner, neighbour) in square.neighbours.into_iter().enumerate() {
                if let Some(neighbour) = neighbour
                    && let Some(neighbour_code) = codes[neighbour.square]
                {
                    let from = CodeCorner { code, corner };
                    let to = CodeCorner {
                        code: neighbour_code,
                        corner: neighbour.corner,
                    };
                    *seen.counts.entry(from).or_default().entry(to).or_default() += 1;
                }
            }
        }
        seen
    }

    /// Whether a link that was seen `count` times is the only one at a corner that was seen half as
    /// often.
    fn is_dominant_link(&self, corner: CodeCorner, count: usize) -> bool {
        self.counts[&corner]
            .values()
            .filter(|&&rival_count| 2 * rival_count >= count)
            .count()
            == 1
    }

    fn images_with_both(&self, first: Code, second: Code) -> usize {
        self.images_by_code[&first]
            .intersection(&self.images_by_code[&second])
            .count()
    }
}

/// Whether four links lead from a corner around a black square and back to it, in either direction.
fn closes_ring(start: CodeCorner, links: &Links) -> bool {
    [1, 3].into_iter().any(|step| {
        let cross_and_step = |from: CodeCorner| {
            let CodeCorner { code, corner } = *links.get(&from)?;
            Some(CodeCorner {
                code,
                corner: (corner + step) % 4,
            })
        };
        (0..4).try_fold(start, |corner, _| cross_and_step(corner)) == Some(start)
    })
}
