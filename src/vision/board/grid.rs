//! Checkered patterns: a first square among the saddle points, and from it each neighbour where the others predict it.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector2;

use super::{crossing, turned};
use crate::scene::{Cell, Pixel};
use crate::vision::homography::Homography;
use crate::vision::saddle::{self, Saddle};
use crate::vision::{GrayImage, Neighbours, Pyramid};

/// The strongest of each level of the pyramid.
const MOST_SADDLES: usize = 500;
/// Against the strongest of an image, which allows for a board in the shade.
const LEAST_STRENGTH: f32 = 0.08;
/// The corners inside ChArUco's markers come before a corner's true neighbours.
const NEIGHBOURS: usize = 48;
/// Of the squares that one saddle may be a corner of.
const MOST_TRIES: usize = 4;

/// Its columns and rows run as an image's x and y do, but for a turn.
pub struct Grid {
    pub corners: BTreeMap<Cell, Pixel>,
    /// Of the corner `[0, 0]`.
    contrast: f64,
}

pub fn place_of([column, row]: Cell) -> Pixel {
    Pixel::new(column.into(), row.into())
}

impl Grid {
    /// The least and the greatest column and row once it is turned.
    pub fn bounds(&self, quarters: usize) -> [Cell; 2] {
        let along = |axis: usize| self.corners.keys().map(move |cell| turned(*cell, quarters)[axis]);
        [[0, 1].map(|axis| along(axis).min().unwrap_or(0)), [0, 1].map(|axis| along(axis).max().unwrap_or(0))]
    }

    /// Of the square after a corner.
    pub fn is_dark(&self, [column, row]: Cell) -> bool {
        (self.contrast < 0.0) == ((column + row) & 1 == 0)
    }

    fn near(&self, [column, row]: Cell, reach: i32) -> Vec<(Pixel, Pixel)> {
        let cells = (-reach..=reach).flat_map(|down| (-reach..=reach).map(move |across| [column + across, row + down]));
        cells.filter_map(|cell| Some((place_of(cell), *self.corners.get(&cell)?))).collect()
    }

    /// From the corners about a cell, so that it follows the lens.
    pub fn image_from_board(&self, cell: Cell) -> Option<Homography> {
        Homography::fit(
            &[1, 2].map(|reach| self.near(cell, reach)).into_iter().zip([6, 4]).find(|own| own.0.len() >= own.1)?.0,
        )
    }

    fn measure(&self, image: &GrayImage, cell: Cell, reach: f64) -> Option<Pixel> {
        /// Of the first corner's, which allows for a shadow.
        const LEAST_CONTRAST: f64 = 0.2;
        let found = crossing::refine(image, &self.image_from_board(cell)?, place_of(cell), reach)?;
        let is_alike =
            (found.contrast < 0.0) == self.is_dark(cell) && found.contrast.abs() > LEAST_CONTRAST * self.contrast.abs();
        is_alike.then_some(found.pixel)
    }

    /// From a square's corners, clockwise.
    fn seeded(image: &GrayImage, square: [Pixel; 4], reach: f64) -> Option<Self> {
        let mut grid =
            Self { corners: [[0, 0], [1, 0], [1, 1], [0, 1]].into_iter().zip(square).collect(), contrast: 0.0 };
        grid.contrast = crossing::refine(image, &grid.image_from_board([0, 0])?, Pixel::origin(), reach)?.contrast;
        grid.corners =
            grid.corners.keys().map(|&cell| Some((cell, grid.measure(image, cell, reach)?))).collect::<Option<_>>()?;
        Some(grid)
    }

    fn grow(&mut self, image: &GrayImage, reach: f64, most_corners: usize) {
        // A cell is tried again once it has more corners about it.
        let mut tried = BTreeSet::new();
        while self.corners.len() < most_corners {
            let beside =
                |&[column, row]: &Cell| [[column + 1, row], [column - 1, row], [column, row + 1], [column, row - 1]];
            let (count, frontier) = (self.corners.len(), BTreeSet::from_iter(self.corners.keys().flat_map(beside)));
            for cell in frontier {
                if !self.corners.contains_key(&cell) && tried.insert((cell, self.near(cell, 2).len())) {
                    self.corners.extend(self.measure(image, cell, reach).map(|pixel| (cell, pixel)));
                }
            }
            if self.corners.len() == count {
                break;
            }
        }
        self.corners = self
            .corners
            .iter()
            .map(|(&cell, &pixel)| (cell, self.measure(image, cell, reach).unwrap_or(pixel)))
            .collect();
    }
}

/// In the image's own pixels, and once each.
fn saddles(pyramid: &Pyramid) -> Vec<Saddle> {
    let mut all: Vec<Saddle> = Vec::new();
    for (level, mut found) in pyramid.levels().zip(saddle::find_on_levels(pyramid)) {
        let finer = Neighbours::new(all.iter().map(|own| own.position));
        found.retain(|own| own.promise > 0.0);
        found.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        let found = found.into_iter().take(MOST_SADDLES);
        let placed = found.map(|own| Saddle { position: level.base_from_level(own.position), ..own });
        all.extend(placed.filter(|own| !finer.any_within(own.position, 2.0 * level.scale)));
    }
    all.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    let least = all.get(3).map_or(0.0, |own| LEAST_STRENGTH * own.strength);
    all.retain(|own| own.strength > least);
    all
}

/// Whether an edge between two saddles is brighter on its right; `None` if there is no edge.
fn edge(image: &GrayImage, from: &Saddle, to: &Saddle) -> Option<bool> {
    let chord = Some(to.position - from.position).filter(|chord| chord.norm() > 6.0)?;
    let (right, least) =
        (Vector2::new(-chord.y, chord.x) * 0.04f64.max(1.2 / chord.norm()), from.strength.min(to.strength));
    let step = |along: f64| {
        let [right, left] = [right, -right].map(|side| (from.position + chord * along + side).cast::<f32>());
        image.sample(right.x, right.y) - image.sample(left.x, left.y)
    };
    let sign = step(0.5).signum();
    [0.5, 0.2, 0.8, 0.35, 0.65].into_iter().all(|along| sign * step(along) > least).then_some(sign > 0.0)
}

/// Whether squares with two `sides` meet at a `corner`, with some `contrast`, and the one after it `is_bright`.
fn crosses(image: &GrayImage, corner: Pixel, sides: [Vector2<f64>; 2], is_bright: bool, contrast: f32) -> bool {
    let [across, down] = sides.map(|side| side * 0.05f64.max(1.5 / side.norm()));
    let at = |step: Vector2<f64>| image.sample((corner.x + step.x) as f32, (corner.y + step.y) as f32);
    let (along, athwart) = ([across + down, -across - down].map(at), [across - down, down - across].map(at));
    let (bright, dark) = if is_bright { (along, athwart) } else { (athwart, along) };
    bright[0].min(bright[1]) - dark[0].max(dark[1]) > contrast
}

/// Each corner is measured from the pattern within `reach` squares of it. A grid stops growing past `most_corners`.
pub fn find_all(image: &GrayImage, reach: f64, most_corners: usize) -> Vec<Grid> {
    let saddles = saddles(&Pyramid::new(image));
    let (near, mut grids) = (Neighbours::new(saddles.iter().map(|own| own.position)), Vec::new());
    let (mut is_taken, widest) = (vec![false; saddles.len()], 0.4 * image.width().max(image.height()) as f64);
    for (index, first) in saddles.iter().enumerate() {
        if is_taken[index] {
            continue;
        }
        // Noise along an edge makes faint saddles.
        let is_alike = |other: &usize| (0.4..2.5).contains(&(saddles[*other].strength / first.strength));
        let within =
            |reach: f64| Vec::from_iter(near.within(first.position, reach).into_iter().skip(1).filter(is_alike));
        let others = Some(within(0.2 * widest)).filter(|own| own.len() >= NEIGHBOURS).unwrap_or_else(|| within(widest));
        let edges = others
            .into_iter()
            .take(NEIGHBOURS)
            .filter_map(|own| Some((saddles[own].position, edge(image, first, &saddles[own])?)));
        let edges = Vec::from_iter(edges);
        let square = |(&(b, right), &(d, left)): (&(Pixel, bool), &(Pixel, bool))| {
            let (a, sides @ [across, down]) = (first.position, [b, d].map(|own| own - first.position));
            let is_crossing = |corner: Pixel, is_bright: bool| crosses(image, corner, sides, is_bright, first.strength);
            let is_square = right != left && across.perp(&down) > 0.3 * across.norm() * down.norm();
            (is_square && is_crossing(a, right) && is_crossing(b, left) && is_crossing(d, left)).then_some(())?;
            let fourth = near.within(b + down, 0.3 * across.norm().min(down.norm())).into_iter().filter(is_alike);
            Some([a, b, fourth.map(|own| saddles[own].position).find(|&c| is_crossing(c, right))?, d])
        };
        let squares = edges.iter().flat_map(|one| edges.iter().map(move |other| (one, other))).filter_map(square);
        if let Some(mut grid) = squares.take(MOST_TRIES).find_map(|square| Grid::seeded(image, square, reach)) {
            grid.grow(image, reach, most_corners);
            // A chance square must not use up a true corner.
            for pixel in grid.corners.values().filter(|_| grid.corners.len() >= 6) {
                near.within(*pixel, 4.0).into_iter().for_each(|taken| is_taken[taken] = true);
            }
            grids.push(grid);
        }
    }
    grids
}
