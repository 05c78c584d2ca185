//! Learns a suit's layout from images of it: two codes that share a corner in an image share it on the suit.

use std::collections::{BTreeMap, BTreeSet};

use embercap_core::scene::{Code, LayoutSquare, SuitLayout};
use embercap_core::vision::GrayImage;
use embercap_core::{Error, Result};

use super::labels::Candidate;
use super::reader::SuitReader;

/// A reading below this says nothing of its square, or of its neighbours.
const LEAST_CONFIDENCE: f32 = 0.5;
/// Low, since a code such as `TV` looks like a mirror image.
const LEAST_VALIDITY: f32 = 0.1;
/// The log of the odds that a square's code is right, summed over its views, from which it is believed.
const BELIEF: f32 = 4.0;
/// The most that one reading adds. RecogNet is not as sure as it can claim.
const SUREST: f32 = 12.0;
/// What a reading of another code takes from that, and the share of it from which a rival leaves the place open.
const AGAINST: f32 = 0.7;
const RIVAL: f32 = 0.8;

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

/// What tells a square: its own code, and at each corner the code across it with its corner.
type Signs = [Option<(Code, usize)>; 5];

/// One square on the suit.
#[derive(Default)]
struct Square {
    sightings: Vec<usize>,
    /// How often each of its signs was seen so.
    votes: [BTreeMap<(Code, usize), f32>; 5],
}

impl Square {
    fn signs(&self) -> Signs {
        self.votes.each_ref().map(|votes| votes.iter().max_by(|a, b| a.1.total_cmp(b.1)).map(|own| *own.0))
    }
}

/// How many signs are the same, and how many differ.
fn compare(one: &Signs, other: &Signs) -> [usize; 2] {
    let both = || one.iter().zip(other).filter_map(|(one, other)| one.zip(*other));
    [true, false].map(|is_same| both().filter(|own| (own.0 == own.1) == is_same).count())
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
    pub fn survey(&self, image: &GrayImage) -> Vec<Candidate> {
        let mut candidates = self.propose(image).1;
        candidates.retain(|own| own.validity >= LEAST_VALIDITY && own.reading.confidence >= LEAST_CONFIDENCE);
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
                (confidence / (1.0 - confidence)).ln().min(SUREST) * (square.validity * square.faintest_corner).sqrt();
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

    fn signs(&self, sighting: usize) -> Signs {
        let own = &self.sightings[sighting];
        let [a, b, c, d] = own.across.map(|own| own.map(|(other, place)| (self.sightings[other].code, place)));
        [Some((own.code, 0)), a, b, c, d]
    }

    /// Each sighting, the surest first, joins the square that it shares the most signs with, at least two. A
    /// misreading thus counts against its own square, and not for another.
    fn squares(&self) -> Vec<Square> {
        let (mut squares, mut with_sign) = (Vec::<Square>::new(), BTreeMap::<_, BTreeSet<usize>>::new());
        let mut order = Vec::from_iter(0..self.sightings.len());
        let worth = |own: usize| {
            let Sighting { log_odds, across, .. } = &self.sightings[own];
            log_odds + across.iter().flatten().map(|other| self.sightings[other.0].log_odds).sum::<f32>()
        };
        order.sort_by(|&a, &b| worth(b).total_cmp(&worth(a)));
        for sighting in order {
            let signs = self.signs(sighting);
            let present = || (0..5).filter_map(|place| Some((place, signs[place]?)));
            let known = present()
                .filter_map(|sign| with_sign.get(&sign))
                .flatten()
                .map(|&own| (compare(&signs, &squares[own].signs()), own));
            let best = known
                .filter(|([same, other], _)| *same >= 2 && same >= other)
                .max_by_key(|&([same, other], own)| (2 * same - other, std::cmp::Reverse(own)));
            let square = best.map_or(squares.len(), |own| own.1);
            squares.extend(best.is_none().then(Square::default));
            squares[square].sightings.push(sighting);
            for (place, sign) in present() {
                let seen = if place == 0 {
                    sighting
                } else {
                    self.sightings[sighting].across[place - 1].unwrap_or_default().0
                };
                *squares[square].votes[place].entry(sign).or_default() += self.sightings[seen].log_odds.max(0.1);
                with_sign.entry((place, sign)).or_default().insert(square);
            }
        }
        squares
    }

    /// The belief that a square has a `code`. Views of one square err alike, so each further one counts less.
    fn belief(&self, square: &Square, code: Code) -> f32 {
        let sum = |is_for: bool| {
            let sightings =
                square.sightings.iter().map(|&own| &self.sightings[own]).filter(|own| (own.code == code) == is_for);
            let mut odds = Vec::from_iter(sightings.map(|own| own.log_odds.max(0.0)));
            odds.sort_by(|a, b| b.total_cmp(a));
            (1..).zip(odds).map(|(rank, odds)| odds / rank as f32).sum::<f32>()
        };
        sum(true) - AGAINST * sum(false)
    }

    /// The code of each sighting that is of a believed square.
    fn believed(&self) -> Vec<Option<Code>> {
        let (squares, mut codes) = (self.squares(), vec![None; self.sightings.len()]);
        let mut claims: BTreeMap<Code, Vec<(f32, &Square)>> = BTreeMap::new();
        for (square, (code, _)) in squares.iter().filter_map(|own| Some((own, own.signs()[0]?))) {
            claims.entry(code).or_default().push((self.belief(square, code), square));
        }
        for (code, mut claims) in claims {
            claims.retain(|own| own.0 >= BELIEF);
            claims.sort_by(|a, b| b.0.total_cmp(&a.0));
            let contradicts = |own: &Square| compare(&own.signs(), &claims[0].1.signs())[1] > 0;
            // Of two places with one code, one is misread. A lone sighting says too little of its place.
            if claims.iter().all(|own| !contradicts(own.1) || own.0 < RIVAL * claims[0].0) {
                let agreeing = claims.iter().filter(|own| !contradicts(own.1) && own.0 >= RIVAL * claims[0].0);
                agreeing.flat_map(|own| &own.1.sightings).for_each(|&sighting| codes[sighting] = Some(code));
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
        let is_doubtful = |own: &&Sighting| own.log_odds > BELIEF && codes.binary_search(&own.code).is_err();
        let doubtful = BTreeSet::from_iter(self.sightings.iter().filter(is_doubtful).map(|own| own.code));
        Ok(Map {
            layout: SuitLayout::new(ids.len(), squares)?,
            links: links.len() / 2,
            doubtful: doubtful.into_iter().collect(),
        })
    }
}
