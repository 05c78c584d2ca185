//! Learns a suit's layout from images of it: two codes that share a corner in an image share it on the suit.

use std::collections::{BTreeMap, BTreeSet};

use super::labels::Candidate;
use super::reader::SuitReader;
use crate::base::{Error, Result};
use crate::scene::{Code, LayoutSquare, SuitLayout};
use crate::vision::GrayImage;

/// A reading below this says nothing of its square, or of its neighbours.
const LEAST_CONFIDENCE: f32 = 0.5;
/// The log of the odds that a square's code is right, summed over its views, from which it is believed.
const BELIEF: f32 = 6.0;
/// The most that one reading adds. RecogNet is not as sure as it can claim.
const SUREST: f32 = 7.0;

/// A square, and one of its corners.
type Slot = (usize, usize);

/// A square in one image.
struct Sighting {
    image: usize,
    code: Code,
    log_odds: f32,
    /// At each corner, the sighting across it and its corner.
    across: [Option<Slot>; 4],
}

/// What some images show of a suit.
#[derive(Default)]
pub struct Survey {
    pub images: usize,
    sightings: Vec<Sighting>,
}

/// Sets that can be joined.
struct Sets(Vec<usize>);

impl Sets {
    fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    fn root(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    fn join(&mut self, one: usize, other: usize) {
        let [one, other] = [one, other].map(|own| self.root(own));
        self.0[one.max(other)] = one.min(other);
    }
}

pub struct Map {
    pub layout: SuitLayout,
    /// Corners that two codes share.
    pub links: usize,
    /// Codes that were read, but not surely, or in two places.
    pub doubtful: Vec<Code>,
}

impl SuitReader {
    /// The squares of an image that a [`Survey`] learns from, no two of which overlap.
    pub(crate) fn survey(&self, image: &GrayImage) -> Vec<Candidate> {
        let mut candidates = self.propose(image).1;
        candidates.retain(|own| {
            f64::from(own.validity) >= self.settings.validity && own.reading.confidence >= LEAST_CONFIDENCE
        });
        super::labels::without_overlaps(candidates)
    }
}

impl Survey {
    pub fn add(&mut self, squares: &[Candidate]) {
        let mut at_corner: BTreeMap<usize, Vec<Slot>> = BTreeMap::new();
        for square in squares {
            (0..4).for_each(|place| {
                at_corner.entry(square.corners[place]).or_default().push((self.sightings.len(), place))
            });
            let confidence = square.reading.confidence;
            // A square that is half hidden can read surely as another, and is less valid.
            let log_odds =
                (confidence / (1.0 - confidence)).ln().min(SUREST) * square.validity * square.faintest_corner;
            self.sightings.push(Sighting {
                image: self.images,
                code: square.reading.code,
                log_odds,
                across: [None; 4],
            });
        }
        for [one, other] in at_corner.into_values().filter_map(|own| <[Slot; 2]>::try_from(own).ok()) {
            (self.sightings[one.0].across[one.1], self.sightings[other.0].across[other.1]) = (Some(other), Some(one));
        }
        self.images += 1;
    }

    /// At each corner of a sighting, the code across it and its corner.
    fn context(&self, sighting: usize) -> [Option<(Code, usize)>; 4] {
        self.sightings[sighting].across.map(|own| own.map(|(other, place)| (self.sightings[other].code, place)))
    }

    /// The sightings of each square on the suit. They have its code and a neighbour in common, or two neighbours,
    /// so that a misreading counts against its own square and not for another.
    fn squares(&self) -> Vec<Vec<usize>> {
        let (mut sets, mut first_with) = (Sets::new(self.sightings.len()), BTreeMap::new());
        for (index, sighting) in self.sightings.iter().enumerate() {
            let signs = Vec::from_iter(
                [Some((sighting.code, 0))]
                    .into_iter()
                    .chain(self.context(index))
                    .enumerate()
                    .filter(|own| own.1.is_some()),
            );
            for pair in (0..signs.len()).flat_map(|second| (0..second).map(move |first| [first, second])) {
                sets.join(index, *first_with.entry(pair.map(|own| signs[own])).or_insert(index));
            }
        }
        let mut squares: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..self.sightings.len()).for_each(|index| squares.entry(sets.root(index)).or_default().push(index));
        squares.into_values().collect()
    }

    /// A square's likeliest code, and the belief in it. Views of one square err alike, so each further one counts less.
    fn reading(&self, square: &[usize]) -> (Code, f32) {
        let belief = |code: Code| {
            let mut odds = Vec::from_iter(
                square.iter().map(|&own| &self.sightings[own]).filter(|own| own.code == code).map(|own| own.log_odds),
            );
            odds.sort_by(|a, b| b.total_cmp(a));
            (1..).zip(odds).map(|(rank, odds)| odds / (rank * rank) as f32).sum::<f32>()
        };
        let mut beliefs = Vec::from_iter(
            BTreeSet::from_iter(square.iter().map(|&own| self.sightings[own].code))
                .into_iter()
                .map(|code| (code, belief(code))),
        );
        beliefs.sort_by(|a, b| b.1.total_cmp(&a.1));
        (beliefs[0].0, beliefs[0].1 - 0.5 * beliefs.get(1).map_or(0.0, |rival| rival.1))
    }

    /// The code of each sighting that is of a believed square.
    fn believed(&self) -> Vec<Option<Code>> {
        let mut claims: BTreeMap<Code, Vec<(f32, Vec<usize>)>> = BTreeMap::new();
        for square in self.squares() {
            let (code, belief) = self.reading(&square);
            claims.entry(code).or_default().push((belief, square));
        }
        let mut codes = vec![None; self.sightings.len()];
        for (code, mut claims) in claims {
            claims.retain(|own| own.0 >= BELIEF);
            claims.sort_by(|a, b| b.0.total_cmp(&a.0));
            let neighbours = |square: &[usize], place: usize| {
                BTreeSet::from_iter(square.iter().filter_map(|&own| self.context(own)[place]))
            };
            let contradicts = |own: &[usize]| {
                (0..4)
                    .map(|place| [neighbours(own, place), neighbours(&claims[0].1, place)])
                    .any(|[own, best]| !own.is_empty() && !best.is_empty() && own.is_disjoint(&best))
            };
            // Of two places with one code, one is misread.
            if claims.iter().all(|own| !contradicts(&own.1) || own.0 < 0.8 * claims[0].0) {
                claims
                    .iter()
                    .filter(|own| !contradicts(&own.1))
                    .flat_map(|own| &own.1)
                    .for_each(|&sighting| codes[sighting] = Some(code));
            }
        }
        codes
    }

    /// The links between believed `codes`, both ways. A limb's corner can pass for another's in one image, so a link
    /// must show twice or close a ring about a black square, and show in most images that have both codes.
    fn links(&self, codes: &[Option<Code>]) -> BTreeMap<(Code, usize), (Code, usize)> {
        let (mut counts, mut images) = (BTreeMap::<_, usize>::new(), BTreeMap::<Code, BTreeSet<usize>>::new());
        for (sighting, code) in self.sightings.iter().zip(codes).filter_map(|(own, code)| Some((own, (*code)?))) {
            images.entry(code).or_default().insert(sighting.image);
            for (place, other) in (0..4)
                .filter_map(|place| Some((place, sighting.across[place].and_then(|own| Some((codes[own.0]?, own.1)))?)))
            {
                *counts.entry([(code, place), other]).or_default() += 1;
            }
        }
        let is_unrivalled = |link: &[(Code, usize); 2], count: usize| {
            let at_slot = |slot| {
                counts
                    .range([slot, (*images.keys().next().unwrap_or(&link[0].0), 0)]..)
                    .take_while(move |own| own.0[0] == slot)
            };
            link.iter().all(|&slot| at_slot(slot).filter(|rival| 2 * rival.1 >= count).count() == 1)
        };
        let is_usual = |link: &[(Code, usize); 2], count: usize| {
            2 * count > images[&link[0].0].intersection(&images[&link[1].0]).count()
        };
        let likely = counts
            .iter()
            .filter(|(link, count)| link[0].0 != link[1].0 && is_unrivalled(link, **count) && is_usual(link, **count));
        let likely = BTreeMap::from_iter(likely.map(|own| (own.0[0], own.0[1])));
        let closes_a_ring = |start: (Code, usize)| {
            [1, 3].into_iter().any(|turn| {
                (0..4).try_fold(start, |slot, _| likely.get(&slot).map(|own| (own.0, (own.1 + turn) % 4)))
                    == Some(start)
            })
        };
        likely
            .iter()
            .filter(|(own, other)| counts[&[**own, **other]] >= 2 || closes_a_ring(**own))
            .map(|(own, other)| (*own, *other))
            .collect()
    }

    pub fn map(&self) -> Result<Map> {
        let believed = self.believed();
        let (codes, links) =
            (Vec::from_iter(BTreeSet::from_iter(believed.iter().flatten().copied())), self.links(&believed));
        if links.is_empty() {
            return Err(Error::new(format!("no two neighbouring codes are read surely in {} image(s)", self.images))
                .with_help(
                    "look at one with `predict suit --overlay`; another alphabet or style needs fine-tuning first",
                ));
        }
        let mut ids = BTreeMap::new();
        let mut id_of = |slot: (Code, usize)| {
            let count = ids.len();
            *ids.entry(links.get(&slot).map_or(slot, |other| slot.min(*other))).or_insert(count)
        };
        let squares = Vec::from_iter(
            codes.iter().map(|&code| LayoutSquare { code, corners: [0, 1, 2, 3].map(|place| id_of((code, place))) }),
        );
        let is_doubtful = |own: &&Sighting| own.log_odds > 0.5 * BELIEF && codes.binary_search(&own.code).is_err();
        let doubtful = BTreeSet::from_iter(self.sightings.iter().filter(is_doubtful).map(|own| own.code));
        Ok(Map {
            layout: SuitLayout::new(ids.len(), squares)?,
            links: links.len() / 2,
            doubtful: doubtful.into_iter().collect(),
        })
    }
}
