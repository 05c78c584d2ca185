//! Cloth to print for a suit: the panels of the built-in one, or a plain sheet.

use std::collections::{BTreeMap, BTreeSet};

use super::cloth::is_white;
use super::strokes::printed;
use super::suit::{self, Suit};
use crate::base::{Error, Result};
use crate::body::Body;
use crate::formats::svg::{Drawing, Place};
use crate::scene::{Alphabet, Cell, Code, SuitLayout};

/// Metres of cloth beyond a seam, at least.
const ALLOWANCE: f64 = 0.01;
const MARGIN: f64 = 0.03;
const MARKING: &str = "#e0401c";
/// In the order in which they lie on the built-in cloth.
const PANELS: [&str; 9] =
    ["trunk", "right sole", "left sole", "right foot", "left foot", "right arm", "left arm", "right leg", "left leg"];

pub struct Pattern {
    pub drawing: Drawing,
    pub layout: SuitLayout,
    /// Of a square, in metres.
    pub side: f64,
}

fn corner_of(cell: Cell) -> Place {
    Place::new(cell[0].into(), cell[1].into())
}

/// The strokes of some `symbols`, in their own height and about the origin.
fn lettered(symbols: &str) -> Vec<Vec<Place>> {
    const GAP: f64 = 0.3;
    const WIDEST: f64 = 1.35;
    let (mut strokes, mut left) = (Vec::new(), 0.0);
    for (width, own) in symbols.chars().map(printed) {
        strokes
            .extend(own.iter().map(|stroke| Vec::from_iter(stroke.iter().map(|knot| knot.cast() + Place::x() * left))));
        left += f64::from(width) + GAP;
    }
    let squeeze = (WIDEST / (left - GAP)).min(1.0);
    strokes
        .iter_mut()
        .flatten()
        .for_each(|knot| *knot = Place::new((knot.x - 0.5 * (left - GAP)) * squeeze, knot.y - 0.5));
    strokes
}

fn letter(drawing: &mut Drawing, name: &str, colour: &'static str, symbols: &str, (middle, height): (Place, f64)) {
    let placed = |stroke: Vec<Place>| stroke.into_iter().map(|knot| middle + knot * height).collect();
    drawing.stroke(name, colour, 0.15 * height, lettered(symbols).into_iter().map(placed));
}

/// Some `cells` of a `side`, with the corner of `[0, 0]` at an `origin`.
fn checker(drawing: &mut Drawing, cells: &BTreeSet<Cell>, codes: &BTreeMap<Cell, Code>, origin: Place, side: f64) {
    let at = |cell: &Cell, share: f64| origin + corner_of(*cell).add_scalar(share) * side;
    drawing.fill("#000", cells.iter().filter(|cell| !is_white(**cell)).map(|cell| [at(cell, 0.0), at(cell, 1.0)]));
    for (cell, code) in cells.iter().filter_map(|cell| Some((cell, codes.get(cell)?))) {
        letter(drawing, &format!("code {code}"), "#000", &code.to_string(), (at(cell, 0.5), 0.54 * side));
    }
}

/// With a ruler in its upper margin, to check the print by.
fn paper(size: Place, side: f64) -> Drawing {
    let (mut drawing, start) = (Drawing::new(size), Place::new(MARGIN, 0.4 * MARGIN));
    drawing.fill(MARKING, [[start, start + Place::new(0.1, 0.002)]]);
    drawing.caption(start - Place::y() * 0.002, 0.005, &format!("100 mm; squares of {:.1} mm", 1000.0 * side));
    drawing
}

/// A rectangle of so many squares.
pub fn sheet([columns, rows]: [usize; 2], side: f64, alphabet: &Alphabet) -> Result<Pattern> {
    let codes = Vec::from_iter(alphabet.unambiguous_codes());
    if columns.saturating_mul(rows) > 2 * codes.len() {
        return Err(Error::new(format!(
            "{columns}x{rows} squares need more than the {} codes of the alphabet {alphabet}",
            codes.len()
        )));
    }
    let cells = |rim: i32| {
        (-rim..rows as i32 + rim).flat_map(move |row| (-rim..columns as i32 + rim).map(move |column| [column, row]))
    };
    let codes = BTreeMap::from_iter(cells(0).filter(|cell| is_white(*cell)).zip(codes));
    // The outer corners need squares on every side.
    let (origin, size) = (Place::repeat(MARGIN + side), Place::new(columns as f64, rows as f64) * side);
    let mut drawing = paper(size + 2.0 * origin, side);
    checker(&mut drawing, &cells(1).collect(), &codes, origin, side);
    Ok(Pattern { drawing, layout: suit::layout_of(&codes)?.1, side })
}

/// One piece of cloth, in squares.
#[derive(Default)]
struct Panel {
    cells: BTreeSet<Cell>,
    /// Each stretch of its edge, with the number that it shares with the stretch that it is sewn to, if it has one.
    seams: Vec<([Place; 2], Option<usize>)>,
}

/// The panels of tights whose squares are `side` metres on the mean body, with `rim` squares of allowance.
fn panels(side: f64, rim: f64) -> Vec<Panel> {
    /// One in so many stretches of a seam is numbered.
    const NOTCH_EVERY: usize = 5;
    let (body, flat) = (Body::built_in(), suit::flat_triangles(side));
    let left_of = |triangle: &[Place; 3]| triangle.iter().map(|own| own.x).fold(f64::MAX, f64::min);
    let mut order = Vec::from_iter(0..flat.len());
    order.sort_by(|&a, &b| left_of(&flat[a]).total_cmp(&left_of(&flat[b])));
    let sides = |triangle: usize| {
        [0, 1, 2]
            .map(|own| [own, (own + 1) % 3])
            .map(|ends| (ends.map(|end| body.tights[triangle][end]), ends.map(|end| flat[triangle][end])))
    };
    let places = BTreeMap::from_iter((0..flat.len()).flat_map(sides));
    let (mut panels, mut right, mut notches) = (Vec::<Panel>::new(), f64::MIN, BTreeMap::new());
    for triangle in order {
        // They lie side by side, with room between.
        panels.extend((left_of(&flat[triangle]) > right + 1.0).then(Panel::default));
        right = flat[triangle].iter().map(|own| own.x).fold(right, f64::max);
        let Some(panel) = panels.last_mut() else { continue };
        let [a, b, c] = flat[triangle];
        for place in
            (0..=8).flat_map(|u| (0..=8 - u).map(move |v| a + ((b - a) * f64::from(u) + (c - a) * f64::from(v)) / 8.0))
        {
            let reached = [-rim, 0.0, rim].into_iter().flat_map(|x| [-rim, 0.0, rim].map(|y| place + Place::new(x, y)));
            panel.cells.extend(reached.map(|own| [own.x.floor() as i32, own.y.floor() as i32]));
        }
        for ([from, to], ends) in sides(triangle)
            .into_iter()
            .filter(|([from, to], ends)| places.get(&[*to, *from]) != Some(&[ends[1], ends[0]]))
        {
            let (count, is_notched) =
                (notches.len(), places.contains_key(&[to, from]) && from.min(to) % NOTCH_EVERY == 0);
            panel
                .seams
                .push((ends, is_notched.then(|| *notches.entry([from.min(to), from.max(to)]).or_insert(count + 1))));
        }
    }
    panels
}

/// The panels of a suit for someone of a `height`, on cloth of a `width`. Its squares have a `side`, or else are the
/// smallest that the codes suffice for.
pub fn sewing(height: f64, width: f64, side: Option<f64>, alphabet: &Alphabet) -> Result<Pattern> {
    let (body, codes) = (Body::built_in(), Vec::from_iter(alphabet.unambiguous_codes()));
    let mean = body.figure(&[], &[]);
    let heights = mean.posed(&mean.skeleton.rest_pose()).vertices.into_iter().map(|own| own.z);
    let scale = height
        / heights
            .fold([f64::MAX, f64::MIN], |[low, high], own| [low.min(own), high.max(own)])
            .iter()
            .fold(0.0, |low, high| high - low);
    let guess = suit::SQUARE_SIDE * scale * (600.0 / codes.len().max(1) as f64).sqrt();
    let sides = side
        .map_or(Vec::from_iter((0..20).map(|step| (guess * 2e3 + f64::from(step)).floor() / 2e3)), |side| vec![side]);
    let fitting = sides.into_iter().filter(|side| (0.5 * guess..0.1).contains(side)).find_map(|side| {
        Suit::new(side / scale, codes.iter().copied())
            .ok()
            .filter(|suit| suit.is_coded_throughout)
            .map(|suit| (suit, side))
    });
    let (suit, side) = fitting.ok_or_else(|| {
        Error::new(format!("the {} codes of the alphabet {alphabet} do not suffice for such squares", codes.len()))
            .with_help("leave out `--square` for the smallest that they do, or give more symbols")
    })?;
    // On shelves, the tallest first.
    let mut panels =
        Vec::from_iter(panels(side / scale, ALLOWANCE / side).into_iter().zip(PANELS).map(|(panel, name)| {
            let [low, high] = [f64::min, f64::max].map(|pick| {
                panel.cells.iter().map(|own| corner_of(*own)).reduce(|a, b| a.zip_map(&b, pick)).unwrap_or_default()
            });
            (panel, name, low * side, (high - low).add_scalar(1.0) * side)
        }));
    panels.sort_by(|a, b| b.3.y.total_cmp(&a.3.y));
    let (mut shelves, mut places, mut bottom) = (Vec::<Place>::new(), Vec::new(), MARGIN);
    for (_, name, _, size) in &panels {
        if size.x + 2.0 * MARGIN > width {
            return Err(Error::new(format!("the {name} needs cloth {:.0} mm wide", 1000.0 * (size.x + 2.0 * MARGIN))));
        }
        let shelf = shelves.iter().position(|free| free.x + size.x + MARGIN <= width).unwrap_or(shelves.len());
        if shelf == shelves.len() {
            shelves.push(Place::new(MARGIN, bottom));
            bottom += size.y + MARGIN;
        }
        places.push(shelves[shelf]);
        shelves[shelf].x += size.x + MARGIN;
    }
    let mut drawing = paper(Place::new(width, bottom), side);
    for ((panel, name, low, _), place) in panels.iter().zip(places) {
        let at = |own: Place| place - low + own * side;
        checker(&mut drawing, &panel.cells, &suit.codes, at(Place::zeros()), side);
        drawing.caption(place - Place::y() * 0.003, 0.01, name);
        drawing.stroke("seam", MARKING, 0.0008, panel.seams.iter().map(|own| own.0.map(at).into()));
        for (&[from, to], number) in panel.seams.iter().filter_map(|own| Some((&own.0, own.1?))) {
            let outward = Place::new(from.y - to.y, to.x - from.x).normalize() * 0.55 * ALLOWANCE;
            letter(
                &mut drawing,
                "notch",
                MARKING,
                &number.to_string(),
                (at(0.5 * (from + to)) + outward, 0.5 * ALLOWANCE),
            );
        }
    }
    Ok(Pattern { drawing, layout: suit.layout, side })
}
