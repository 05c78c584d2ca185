//! Candidate squares: rings of four corners that are joined by edges with white on the inside.
//!
//! The paper tries every convex ring, about 10,000 an image; this leaves little more than the true
//! ones.

use std::collections::BTreeSet;
use std::f64::consts::FRAC_PI_6;

use nalgebra::Vector2;
use rayon::prelude::*;

use embercap_core::scene::Pixel;
use embercap_core::vision::{PixelIndex, Pyramid, rectify};

use crate::nets::cornerdet::CORNER_THRESHOLD;
use crate::nets::cornerdet::detection::DetectedCorner;

/// The longest side of a square, in pixels.
const MAX_SIDE: f64 = 320.0;
/// A square that is foreshortened to a third has its far corners within this many nearest.
const NEIGHBOURS: usize = 16;
/// Two edges leave a corner. Allowing for false ones still bounds the number of rings.
const MAX_EDGES_PER_CORNER: usize = 6;
/// How far an edge on a thin limb may bow from its chord, in chord lengths.
const MAX_BOW: f64 = 0.16;
/// The fraction of the contrast at an edge's corners that the step across the edge must keep.
const MIN_RELATIVE_STEP: f32 = 0.3;
/// How far opposite sides may differ, in mean sides, in a ring that lacks an edge.
const MAX_OPEN_SKEW: f64 = 0.25;
/// The sine of the sharpest angle of a quad.
const MIN_SINE: f64 = 0.2;
/// The largest ratio of two sides of a quad.
const MAX_ELONGATION: f64 = 5.0;

/// Returns the candidate squares as indices into `corners`, each clockwise from its lowest index.
pub fn find_quads(pyramid: &Pyramid, corners: &[DetectedCorner]) -> Vec<[usize; 4]> {
    let successors = find_edges(pyramid, corners);

    let mut quads = BTreeSet::new();
    for first in 0..corners.len() {
        for mut path in paths_from(first, &successors) {
            let outline = path.map(|corner| corners[corner].position);
            // A letter may hide one edge, and then the other three must make nearly a
            // parallelogram.
            let is_closed =
                successors[path[3]].contains(&first) || is_nearly_parallelogram(&outline);
            if is_closed && is_plausible(&outline) {
                let lowest = (0..4).min_by_key(|&index| path[index]).unwrap_or(0);
                path.rotate_left(lowest);
                quads.insert(path);
            }
        }
    }
    quads.into_iter().collect()
}

/// Returns, for each corner, the corners that it leads to along an edge with white on its right.
fn find_edges(pyramid: &Pyramid, corners: &[DetectedCorner]) -> Vec<Vec<usize>> {
    let ends: Vec<EdgeEnd> = corners
        .iter()
        .map(|corner| EdgeEnd::measure(corner, pyramid))
        .collect();
    let index = PixelIndex::new(corners.iter().map(|corner| corner.position));

    let successors_of = |from: usize| {
        let mut successors = nearest_corners(corners[from].position, corners, &index);
        successors.retain(|&to| to != from && is_edge(pyramid, &ends[from], &ends[to]));
        successors.truncate(MAX_EDGES_PER_CORNER);
        successors
    };
    (0..corners.len())
        .into_par_iter()
        .with_min_len(64)
        .map(successors_of)
        .collect()
}

/// Returns the corners around a position, the nearest first. Only confident ones count towards
/// their number, since faint ones come in crowds and must not push the true neighbours out.
fn nearest_corners(position: Pixel, corners: &[DetectedCorner], index: &PixelIndex) -> Vec<usize> {
    let is_confident = |corner: usize| corners[corner].confidence >= CORNER_THRESHOLD;

    let mut nearest = index.within(position, MAX_SIDE / 4.0);
    if nearest
        .iter()
        .filter(|&&corner| is_confident(corner))
        .count()
        <= NEIGHBOURS
    {
        nearest = index.within(position, MAX_SIDE);
    }
    if let Some(end) = (0..nearest.len())
        .filter(|&rank| is_confident(nearest[rank]))
        .nth(NEIGHBOURS + 1)
    {
        nearest.truncate(end);
    }
    nearest
}

/// Returns every path of three edges that starts at a corner.
fn paths_from(first: usize, successors: &[Vec<usize>]) -> impl Iterator<Item = [usize; 4]> {
    let after = move |corner: usize| successors[corner].iter().copied();
    after(first).flat_map(move |second| {
        after(second)
            .flat_map(move |third| after(third).map(move |fourth| [first, second, third, fourth]))
    })
}

fn is_nearly_parallelogram(outline: &[Pixel; 4]) -> bool {
    let top = outline[1] - outline[0];
    let bottom = outline[2] - outline[3];
    (top - bottom).norm() < MAX_OPEN_SKEW * rectify::mean_side(outline)
}

fn is_plausible(outline: &[Pixel; 4]) -> bool {
    let sides = rectify::side_lengths(outline);
    rectify::corner_sines(outline)
        .iter()
        .all(|&sine| sine > MIN_SINE)
        && sides
            .iter()
            .all(|long| sides.iter().all(|short| *long < MAX_ELONGATION * short))
}

/// A corner, with the darkest and the brightest value on a small ring around it.
struct EdgeEnd {
    position: Pixel,
    black: f32,
    white: f32,
}

impl EdgeEnd {
    fn measure(corner: &DetectedCorner, pyramid: &Pyramid) -> Self {
        let level = pyramid.level_for(corner.scale, 1.0);
        let mut end = Self {
            position: corner.position,
            black: f32::MAX,
            white: f32::MIN,
        };
        for step in 0..12 {
            let (sine, cosine) = (f64::from(step) * FRAC_PI_6).sin_cos();
            let brightness =
                level.sample(corner.position + Vector2::new(cosine, sine) * 3.0 * level.scale);
            end.black = end.black.min(brightness);
            end.white = end.white.max(brightness);
        }
        end
    }
}

/// Whether some arc between two corners has black on its left all the way. White is asked for
/// only near the ends and somewhere between, because a letter may run along the edge.
fn is_edge(pyramid: &Pyramid, from: &EdgeEnd, to: &EdgeEnd) -> bool {
    // Where the arc is sampled, as fractions of its length.
    const MIDDLE: [f64; 5] = [0.5, 0.25, 0.75, 0.38, 0.62];
    const ENDS: [[f64; 2]; 2] = [[0.1, 0.2], [0.9, 0.8]];
    // How far to the right of the arc it is sampled, in pixels of the level.
    const BLACK_SIDE: f64 = -1.2;
    const WHITE_SIDE: f64 = 1.5;

    let chord = to.position - from.position;
    let level = pyramid.level_for(chord.norm(), 45.0);
    let right = Vector2::new(-chord.y, chord.x).normalize() * level.scale;
    let min_step = MIN_RELATIVE_STEP * (from.white - from.black).min(to.white - to.black);
    let grey = 0.5 * (from.white + from.black).max(to.white + to.black);

    let is_edge_with_bow = |bow: f64| {
        let sample = |along: f64, offset: f64| {
            level.sample(
                from.position
                    + chord * along
                    + right * (4.0 * along * (1.0 - along) * bow + offset),
            )
        };
        let steps_up =
            |along: f64, offset: f64| sample(along, offset) - sample(along, BLACK_SIDE) > min_step;

        MIDDLE.iter().all(|&along| sample(along, BLACK_SIDE) < grey)
            && ENDS
                .iter()
                .all(|end| end.iter().any(|&along| steps_up(along, WHITE_SIDE)))
            && MIDDLE
                .iter()
                .any(|&along| steps_up(along, WHITE_SIDE) || steps_up(along, 2.0 * WHITE_SIDE))
    };
    let max_bow = (MAX_BOW * chord.norm() / level.scale).round() as i32;
    (-max_bow..=max_bow).map(f64::from).any(is_edge_with_bow)
}

#[cfg(test)]
mod tests {
    use embercap_core::vision::{GrayImage, filter};

    use super::*;

    #[test]
    fn a_checkerboard_gives_its_white_squares_alone_at_any_size() {
        for side in [12, 200] {
            let board = GrayImage::from_fn(6 * side, 6 * side, |x, y| {
                f32::from((x / side + y / side) % 2 == 0)
            });
            let image = filter::gaussian_blur(&board, 0.7);
            let inner_corner = |index: usize| DetectedCorner {
                position: [1 + index % 5, 1 + index / 5]
                    .map(|line| (line * side) as f64 - 0.5)
                    .into(),
                confidence: 1.0,
                scale: 1.0,
            };
            let corners: Vec<DetectedCorner> = (0..25).map(inner_corner).collect();

            let expected =
                [0, 2, 6, 8, 10, 12, 16, 18].map(|first| [first, first + 1, first + 6, first + 5]);
            assert_eq!(find_quads(&Pyramid::new(&image), &corners), expected);
        }
    }
}
