//! Candidate squares: rings of four corners joined by edges that are white on the inside.
//! The paper tries every convex ring, about 10,000 an image; this leaves little more than the true ones.

use std::collections::BTreeSet;

use nalgebra::Vector2;
use rayon::prelude::*;

use embercap_core::scene::Pixel;
use embercap_core::vision::{PixelIndex, Pyramid, rectify};

use crate::nets::cornerdet::CORNER_FROM;
use crate::nets::cornerdet::detection::Corner;

/// The longest side of a square, in pixels.
const REACH: f64 = 320.0;
/// A square foreshortened to a third has its far corners within this many nearest.
const NEIGHBOURS: usize = 16;
/// Two edges leave a corner. Allowing for false ones still bounds the number of rings.
const MOST_EDGES: usize = 6;
/// How far an edge on a thin limb may bow from its chord, in lengths.
const BOW: f64 = 0.16;
/// Of the contrast at an edge's corners, what the step across it must keep.
const LEAST_STEP: f32 = 0.3;
/// How far opposite sides may differ, in mean sides, in a ring that lacks an edge.
const MOST_OPEN_SKEW: f64 = 0.25;
const LEAST_SINE: f64 = 0.2;
const MOST_ELONGATION: f64 = 5.0;

/// The corners that each corner leads to along an edge with white on its right.
pub struct Edges(Vec<Vec<usize>>);

impl Edges {
    pub fn find(pyramid: &Pyramid, corners: &[Corner]) -> Self {
        let ends: Vec<End> = corners.iter().map(|corner| End::at(corner, pyramid)).collect();
        let neighbours = PixelIndex::new(corners.iter().map(|corner| corner.position));
        let onward = |from: usize| {
            let place = corners[from].position;
            // Faint corners come in crowds, and must not push the true neighbours out.
            let is_sure = |corner: &usize| corners[*corner].confidence >= CORNER_FROM;
            let close = Some(neighbours.within(place, REACH / 4.0))
                .filter(|close| close.iter().copied().filter(is_sure).count() > NEIGHBOURS);
            let mut near = close.unwrap_or_else(|| neighbours.within(place, REACH));
            near.truncate(
                (0..near.len()).filter(|&rank| is_sure(&near[rank])).nth(NEIGHBOURS + 1).unwrap_or(near.len()),
            );
            near.retain(|&to| to != from && is_edge(pyramid, &ends[from], &ends[to]));
            near.truncate(MOST_EDGES);
            near
        };
        Self((0..corners.len()).into_par_iter().with_min_len(64).map(onward).collect())
    }

    /// Each clockwise, from its lowest index. Where a letter hides one edge, the other three must
    /// make nearly a parallelogram.
    pub fn quads(&self, corners: &[Corner]) -> Vec<[usize; 4]> {
        let after = |corner: usize| self.0[corner].iter().copied();
        let paths = (0..corners.len())
            .flat_map(|a| after(a).flat_map(move |b| after(b).flat_map(move |c| after(c).map(move |d| [a, b, c, d]))));
        let mut quads = BTreeSet::new();
        for mut path in paths {
            let quad @ [a, b, c, d] = path.map(|corner| corners[corner].position);
            let is_closed = self.0[path[3]].contains(&path[0])
                || ((b - a) - (c - d)).norm() < MOST_OPEN_SKEW * rectify::mean_side(&quad);
            if is_closed && is_plausible(&quad) {
                let lowest = (0..4).min_by_key(|&place| path[place]).unwrap_or(0);
                path.rotate_left(lowest);
                quads.insert(path);
            }
        }
        quads.into_iter().collect()
    }
}

fn is_plausible(quad: &[Pixel; 4]) -> bool {
    let sides = rectify::side_lengths(quad);
    rectify::corner_sines(quad).iter().all(|&sine| sine > LEAST_SINE)
        && sides.iter().all(|long| sides.iter().all(|short| *long < MOST_ELONGATION * short))
}

/// A corner's place, and the darkest and brightest values on a small ring about it.
struct End {
    place: Pixel,
    black: f32,
    white: f32,
}

impl End {
    fn at(corner: &Corner, pyramid: &Pyramid) -> Self {
        let level = pyramid.level_for(corner.scale, 1.0);
        let ring = (0..12).map(|step| (f64::from(step) * std::f64::consts::FRAC_PI_6).sin_cos());
        let samples =
            ring.map(|(sine, cosine)| level.sample(corner.position + Vector2::new(cosine, sine) * 3.0 * level.scale));
        let (black, white) =
            samples.fold((f32::MAX, f32::MIN), |(black, white), sample| (black.min(sample), white.max(sample)));
        Self { place: corner.position, black, white }
    }
}

/// Whether some arc between two corners has black on its left all the way. White is asked for
/// only near the ends and somewhere between, because a letter may run along the edge.
fn is_edge(pyramid: &Pyramid, from: &End, to: &End) -> bool {
    const MIDDLE: [f64; 5] = [0.5, 0.25, 0.75, 0.38, 0.62];
    let chord = to.place - from.place;
    let level = pyramid.level_for(chord.norm(), 45.0);
    let right = Vector2::new(-chord.y, chord.x).normalize() * level.scale;
    let least_step = LEAST_STEP * (from.white - from.black).min(to.white - to.black);
    let grey = 0.5 * (from.white + from.black).max(to.white + to.black);
    let slack = (BOW * chord.norm() / level.scale).round() as i32;
    (-slack..=slack).map(f64::from).any(|bow| {
        let at = |along: f64, offset: f64| {
            level.sample(from.place + chord * along + right * (4.0 * along * (1.0 - along) * bow + offset))
        };
        let steps_up = |along: f64, reach: f64| at(along, reach) - at(along, -1.2) > least_step;
        MIDDLE.iter().all(|&along| at(along, -1.2) < grey)
            && [[0.1, 0.2], [0.9, 0.8]].iter().all(|end| end.iter().any(|&along| steps_up(along, 1.5)))
            && MIDDLE.iter().any(|&along| steps_up(along, 1.5) || steps_up(along, 3.0))
    })
}

#[cfg(test)]
mod tests {
    use embercap_core::vision::{GrayImage, filter};

    use super::*;

    #[test]
    fn a_checkerboard_gives_its_white_squares_alone_at_any_size() {
        for side in [12, 200] {
            let image = filter::gaussian_blur(
                &GrayImage::from_fn(6 * side, 6 * side, |x, y| f32::from((x / side + y / side) % 2 == 0)),
                0.7,
            );
            let corner = |index: usize| Corner {
                position: [1 + index % 5, 1 + index / 5].map(|line| (line * side) as f64 - 0.5).into(),
                confidence: 1.0,
                scale: 1.0,
            };
            let corners: Vec<Corner> = (0..25).map(corner).collect();
            let expected = [0, 2, 6, 8, 10, 12, 16, 18].map(|first| [first, first + 1, first + 6, first + 5]);
            assert_eq!(Edges::find(&Pyramid::new(&image), &corners).quads(&corners), expected);
        }
    }
}
