//! Where the pattern of loose clothes lies in the image, further from where it is expected than a gradient reaches:
//! block matching, regularised along rows and columns (Hirschmüller 2008). The paper has no such step.

use std::collections::BTreeMap;

use nalgebra::Vector2;

use crate::scene::{Colour, Pixel};
use crate::vision::{GrayImage, Planes};

/// Metres: across a cell of vertices that move as one, and between the shifts that are tried.
const CELL: f64 = 0.07;
const STRIDE: f64 = 0.015;
/// The shifts to either side.
const REACH: usize = 6;
const SIDE: usize = 2 * REACH + 1;
/// The distance between colours from which they disagree, and the most vertices that a cell counts for.
const DISAGREEMENT: f64 = 0.15;
const CELL_WORTH: f64 = 6.0;
/// In vertices that disagree: the cost of a squared step, and of a step between two cells.
const SHIFT_COST: f64 = 0.01;
const SHEAR_COST: f64 = 0.5;

/// For each shift, row by row.
type Costs = [f32; SIDE * SIDE];

/// A vertex, where it is expected, and its colour.
pub type Speck = (usize, Pixel, Colour);

/// What each shift costs a neighbour, given a cell's own `costs`.
fn message(mut costs: Costs) -> Costs {
    for [along, across] in [[1, SIDE], [SIDE, 1]] {
        for [own, from] in (1..SIDE).map(|own| [own, own - 1]).chain((1..SIDE).rev().map(|own| [own - 1, own])) {
            for line in (0..SIDE).map(|line| line * across) {
                let other = costs[line + from * along] + SHEAR_COST as f32;
                costs[line + own * along] =
                    if other < costs[line + own * along] { other } else { costs[line + own * along] };
            }
        }
    }
    costs
}

fn sum(first: &Costs, second: &Costs) -> Costs {
    std::array::from_fn(|own| first[own] + second[own])
}

/// For each of some `specks`, where it lies in the `image`, and from 0 to 1 how well the pattern shows that. The
/// `scale` is in pixels to a metre.
pub fn find(specks: &[Speck], image: &Planes, scale: f64) -> Vec<(usize, Pixel, f64)> {
    let is_inside = |own: &&Speck| (0..2).all(|axis| (0.0..image.size()[axis] as f64).contains(&own.1[axis]));
    let (step, specks) = ((STRIDE * scale).max(1.0), Vec::from_iter(specks.iter().filter(is_inside)));
    if specks.is_empty() {
        return Vec::new();
    }
    let region = [0, 1].map(|axis| {
        specks.iter().fold((f64::MAX, 0.0f64), |(low, high), own| (low.min(own.1[axis]), high.max(own.1[axis])))
    });
    let shift = |own: usize| Vector2::new(own % SIDE, own / SIDE).map(|own| own as f64 - REACH as f64);
    let mut members = BTreeMap::<[i32; 2], Vec<&Speck>>::new();
    specks
        .iter()
        .for_each(|&own| members.entry(own.1.map(|own| (own / (CELL * scale)) as i32).into()).or_default().push(own));
    // The image at the shifts' spacing, so that the shifts of a row lie side by side.
    let (origin, nodes) = (
        region.map(|own| own.0 - step * REACH as f64),
        region.map(|own| ((own.1 - own.0) / step + 0.5) as usize + SIDE),
    );
    let grid = image.0.each_ref().map(|plane| {
        GrayImage::from_fn(nodes[0], nodes[1], |x, y| {
            plane.sample((origin[0] + step * x as f64) as f32, (origin[1] + step * y as f64) as f32)
        })
    });
    let mismatches = |members: &Vec<&Speck>| {
        let (mut costs, share) = ([0.0; SIDE * SIDE], (CELL_WORTH / members.len() as f64).min(1.0) as f32);
        for (_, pixel, colour) in members {
            let [left, top] = [0, 1].map(|axis| ((pixel[axis] - region[axis].0) / step + 0.5) as usize);
            for (costs, y) in costs.as_chunks_mut::<SIDE>().0.iter_mut().zip(top..) {
                let [red, green, blue] =
                    [&grid[0].row(y)[left..][..SIDE], &grid[1].row(y)[left..][..SIDE], &grid[2].row(y)[left..][..SIDE]];
                for x in 0..SIDE {
                    let square =
                        (red[x] - colour.x).powi(2) + (green[x] - colour.y).powi(2) + (blue[x] - colour.z).powi(2);
                    costs[x] += share * square / (square + (DISAGREEMENT * DISAGREEMENT) as f32);
                }
            }
        }
        costs
    };
    let (cells, prior): (_, Costs) = (
        Vec::from_iter(members.keys().copied()),
        std::array::from_fn(|own| (SHIFT_COST * shift(own).norm_squared()) as f32),
    );
    let seen: Vec<Costs> = members.values().map(mismatches).collect();
    let own = Vec::from_iter(seen.iter().map(|costs| sum(costs, &prior)));
    let mut totals = own.clone();
    for [right, down] in [[1, 0], [0, 1], [-1, 0], [0, -1]] {
        let mut paths = own.clone();
        for cell in (0..cells.len()).map(|own| if right + down > 0 { own } else { cells.len() - 1 - own }) {
            if let Ok(before) = cells.binary_search(&[cells[cell][0] - right, cells[cell][1] - down]) {
                let heard = message(paths[before]);
                (paths[cell], totals[cell]) = (sum(&own[cell], &heard), sum(&totals[cell], &heard));
            }
        }
    }
    let mut found = Vec::new();
    for ((members, totals), seen) in members.values().zip(totals).zip(seen) {
        let best = (0..totals.len()).fold(0, |best, own| if totals[own] < totals[best] { own } else { best });
        let gain = f64::from(seen.iter().sum::<f32>() / seen.len() as f32 - seen[best]) / (0.3 * CELL_WORTH);
        found.extend(members.iter().map(|own| (own.0, own.1 + shift(best) * step, gain.clamp(0.0, 1.0))));
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_that_has_slid_by_a_hands_breadth_is_found_and_plain_cloth_says_nothing() {
        let pattern = |x: f64, y: f64| {
            f32::from((0.31 * x + 2.0 * (0.13 * y).sin()).sin() * (0.23 * y + (0.17 * x).cos()).sin() > 0.0)
        };
        let places = (0..900).map(|own| Pixel::new(30.0 + 3.0 * f64::from(own % 30), 30.0 + 3.0 * f64::from(own / 30)));
        let specks = Vec::from_iter(
            places.enumerate().map(|(own, pixel)| (own, pixel, Colour::repeat(pattern(pixel.x, pixel.y)))),
        );
        let slid = GrayImage::from_fn(180, 180, |x, y| pattern(x as f64 - 15.0, y as f64 + 6.0));
        let found = find(&specks, &Planes([(); 3].map(|()| slid.clone())), 200.0);
        assert!(found.iter().all(|&(own, pixel, _)| (pixel - specks[own].1 - Vector2::new(15.0, -6.0)).norm() < 1e-6));
        assert!(found.iter().filter(|own| own.2 > 0.5).count() > 700);
        let plain = find(&specks, &Planes([(); 3].map(|()| GrayImage::filled(180, 180, 0.5))), 200.0);
        assert!(plain.iter().all(|own| own.2 < 0.01));
    }
}
