//! Finds the pattern of loose clothes where it has moved too far for a gradient to follow, by block
//! matching that is regularised along rows and columns (semi-global matching, Hirschmüller 2008).
//! The paper has no such step.

use std::array;
use std::collections::BTreeMap;

use nalgebra::Vector2;

use embercap_core::scene::{Colour, Pixel};
use embercap_core::vision::{GrayImage, RgbPlanes};

/// The width in metres of a cell of vertices that move together.
const CELL_SIZE: f64 = 0.07;
/// The metres between the shifts that are tried.
const SHIFT_SPACING: f64 = 0.015;
/// The number of shifts to either side.
const SEARCH_RADIUS: usize = 6;
const WINDOW: usize = 2 * SEARCH_RADIUS + 1;
/// The distance between colours from which they disagree.
const COLOUR_THRESHOLD: f64 = 0.15;
/// The largest number of vertices that a cell counts for.
const MAX_CELL_WEIGHT: f64 = 6.0;
/// The costs, in mismatched vertices, of a squared step of shift and of a step of difference
/// between two cells.
const SHIFT_COST: f64 = 0.01;
const SHEAR_COST: f64 = 0.5;

/// The cost of each shift of a cell, row by row.
type Costs = [f32; WINDOW * WINDOW];

/// A vertex with its predicted pixel and its colour.
pub struct VertexSample {
    pub vertex: usize,
    pub pixel: Pixel,
    pub colour: Colour,
}

/// The pixel at which a vertex's pattern was found.
pub struct PatternMatch {
    pub vertex: usize,
    pub pixel: Pixel,
    /// How distinctly the pattern shows it, from 0 to 1.
    pub confidence: f64,
}

/// Returns where each of the `samples` that fall inside the `image` really lies.
pub fn match_pattern(
    samples: &[VertexSample],
    image: &RgbPlanes,
    pixels_per_metre: f64,
) -> Vec<PatternMatch> {
    let is_inside =
        |pixel: &Pixel| (0..2).all(|axis| (0.0..image.size()[axis] as f64).contains(&pixel[axis]));
    let samples: Vec<&VertexSample> = samples
        .iter()
        .filter(|sample| is_inside(&sample.pixel))
        .collect();
    if samples.is_empty() {
        return Vec::new();
    }

    let cell_px = CELL_SIZE * pixels_per_metre;
    let mut cells = BTreeMap::<[i32; 2], Vec<&VertexSample>>::new();
    for &sample in &samples {
        let cell = [
            (sample.pixel.x / cell_px) as i32,
            (sample.pixel.y / cell_px) as i32,
        ];
        cells.entry(cell).or_default().push(sample);
    }

    let grid = SearchGrid::new(image, &samples, (SHIFT_SPACING * pixels_per_metre).max(1.0));
    let mismatches: Vec<Costs> = cells
        .values()
        .map(|members| grid.mismatches(members))
        .collect();
    let coordinates: Vec<[i32; 2]> = cells.keys().copied().collect();
    let totals = aggregate_costs(&coordinates, &mismatches);

    let mut matches = Vec::new();
    for ((members, totals), mismatches) in cells.values().zip(totals).zip(mismatches) {
        let best = (0..totals.len()).fold(0, |best, index| {
            if totals[index] < totals[best] {
                index
            } else {
                best
            }
        });
        let mean_mismatch = mismatches.iter().sum::<f32>() / mismatches.len() as f32;
        let confidence =
            (f64::from(mean_mismatch - mismatches[best]) / (0.3 * MAX_CELL_WEIGHT)).clamp(0.0, 1.0);
        let offset = shift_at(best) * grid.spacing;
        for sample in members {
            matches.push(PatternMatch {
                vertex: sample.vertex,
                pixel: sample.pixel + offset,
                confidence,
            });
        }
    }
    matches
}

/// The image resampled at the shifts' spacing, so that the shifts of a row lie side by side in
/// memory.
struct SearchGrid {
    channels: [GrayImage; 3],
    /// The smallest x and y of the samples, in pixels of the image.
    min_corner: [f64; 2],
    /// The pixels of the image between two nodes.
    spacing: f64,
}

impl SearchGrid {
    fn new(image: &RgbPlanes, samples: &[&VertexSample], spacing: f64) -> Self {
        let coordinates = |axis: usize| samples.iter().map(move |sample| sample.pixel[axis]);
        let min_corner = [0, 1].map(|axis| coordinates(axis).fold(f64::MAX, f64::min));
        let max_corner = [0, 1].map(|axis| coordinates(axis).fold(0.0, f64::max));
        let [left, top] = min_corner.map(|coordinate| coordinate - spacing * SEARCH_RADIUS as f64);
        let [width, height] = [0, 1]
            .map(|axis| ((max_corner[axis] - min_corner[axis]) / spacing + 0.5) as usize + WINDOW);

        let RgbPlanes { planes } = image;
        let channels = planes.each_ref().map(|plane| {
            GrayImage::from_fn(width, height, |x, y| {
                plane.sample(
                    (left + spacing * x as f64) as f32,
                    (top + spacing * y as f64) as f32,
                )
            })
        });
        Self {
            channels,
            min_corner,
            spacing,
        }
    }

    /// Returns, for each shift, a soft count of the cell's `members` whose colours disagree with
    /// the image.
    fn mismatches(&self, members: &[&VertexSample]) -> Costs {
        let weight = (MAX_CELL_WEIGHT / members.len() as f64).min(1.0) as f32;
        let mut costs = [0.0; WINDOW * WINDOW];
        for VertexSample { pixel, colour, .. } in members {
            let [left, top] = [0, 1]
                .map(|axis| ((pixel[axis] - self.min_corner[axis]) / self.spacing + 0.5) as usize);
            let (rows, _) = costs.as_chunks_mut::<WINDOW>();
            for (row, y) in rows.iter_mut().zip(top..) {
                let red = &self.channels[0].row(y)[left..][..WINDOW];
                let green = &self.channels[1].row(y)[left..][..WINDOW];
                let blue = &self.channels[2].row(y)[left..][..WINDOW];
                for x in 0..WINDOW {
                    let squared_error = (red[x] - colour.x).powi(2)
                        + (green[x] - colour.y).powi(2)
                        + (blue[x] - colour.z).powi(2);
                    row[x] += weight * squared_error
                        / (squared_error + (COLOUR_THRESHOLD * COLOUR_THRESHOLD) as f32);
                }
            }
        }
        costs
    }
}

/// Returns the shift at an `index` of [`Costs`], in steps of the grid.
fn shift_at(index: usize) -> Vector2<f64> {
    Vector2::new(index % WINDOW, index / WINDOW).map(|steps| steps as f64 - SEARCH_RADIUS as f64)
}

/// Adds to each cell's mismatches a prior for small shifts, and the costs of the paths that reach
/// it from four directions. The `cells` are sorted.
fn aggregate_costs(cells: &[[i32; 2]], mismatches: &[Costs]) -> Vec<Costs> {
    let prior: Costs = array::from_fn(|index| (SHIFT_COST * shift_at(index).norm_squared()) as f32);
    let cell_costs: Vec<Costs> = mismatches
        .iter()
        .map(|costs| add_costs(costs, &prior))
        .collect();

    let mut totals = cell_costs.clone();
    for [dx, dy] in [[1, 0], [0, 1], [-1, 0], [0, -1]] {
        let mut path_costs = cell_costs.clone();
        for i in 0..cells.len() {
            let cell = if dx + dy > 0 { i } else { cells.len() - 1 - i };
            let [x, y] = cells[cell];
            if let Ok(previous) = cells.binary_search(&[x - dx, y - dy]) {
                let incoming = propagate_costs(path_costs[previous]);
                path_costs[cell] = add_costs(&cell_costs[cell], &incoming);
                totals[cell] = add_costs(&totals[cell], &incoming);
            }
        }
    }
    totals
}

/// Returns what each shift costs the next cell on a path: the L1 distance transform of this cell's
/// `costs`.
fn propagate_costs(mut costs: Costs) -> Costs {
    for [stride, line_stride] in [[1, WINDOW], [WINDOW, 1]] {
        let forward = (1..WINDOW).map(|i| [i - 1, i]);
        let backward = (1..WINDOW).rev().map(|i| [i, i - 1]);
        for [from, to] in forward.chain(backward) {
            for line_start in (0..WINDOW).map(|line| line * line_stride) {
                let via_neighbour = costs[line_start + from * stride] + SHEAR_COST as f32;
                let cost = &mut costs[line_start + to * stride];
                *cost = if via_neighbour < *cost {
                    via_neighbour
                } else {
                    *cost
                };
            }
        }
    }
    costs
}

fn add_costs(first: &Costs, second: &Costs) -> Costs {
    array::from_fn(|index| first[index] + second[index])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(x: f64, y: f64) -> f32 {
        f32::from(
            (0.31 * x + 2.0 * (0.13 * y).sin()).sin() * (0.23 * y + (0.17 * x).cos()).sin() > 0.0,
        )
    }

    /// Returns a grid of 30 by 30 vertices that have the pattern's colours.
    fn patterned_samples() -> Vec<VertexSample> {
        let sample = |vertex: usize| {
            let [x, y] = [vertex % 30, vertex / 30].map(|index| 30.0 + 3.0 * index as f64);
            VertexSample {
                vertex,
                pixel: Pixel::new(x, y),
                colour: Colour::repeat(pattern(x, y)),
            }
        };
        (0..900).map(sample).collect()
    }

    fn grey_planes(image: &GrayImage) -> RgbPlanes {
        RgbPlanes {
            planes: array::from_fn(|_| image.clone()),
        }
    }

    #[test]
    fn a_pattern_that_has_slid_by_a_hands_breadth_is_found() {
        let samples = patterned_samples();
        let shifted = GrayImage::from_fn(180, 180, |x, y| pattern(x as f64 - 15.0, y as f64 + 6.0));

        let matches = match_pattern(&samples, &grey_planes(&shifted), 200.0);

        for matched in &matches {
            assert!(
                (matched.pixel - samples[matched.vertex].pixel - Vector2::new(15.0, -6.0)).norm()
                    < 1e-6
            );
        }
        assert!(
            matches
                .iter()
                .filter(|matched| matched.confidence > 0.5)
                .count()
                > 700
        );
    }

    #[test]
    fn plain_cloth_gives_no_confident_match() {
        let matches = match_pattern(
            &patterned_samples(),
            &grey_planes(&GrayImage::filled(180, 180, 0.5)),
            200.0,
        );

        assert!(matches.iter().all(|matched| matched.confidence < 0.01));
    }
}
