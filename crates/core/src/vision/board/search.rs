//! Finds checkered patterns: a first square among the saddle points, from which a grid is grown.

use nalgebra::Vector2;

use super::grid::CornerGrid;
use crate::scene::Pixel;
use crate::vision::saddle::{self, Saddle};
use crate::vision::{GrayImage, PixelIndex, Pyramid};

/// The number of saddles that are kept from each level of the pyramid, strongest first.
const MAX_SADDLES_PER_LEVEL: usize = 500;
/// The strength that a saddle needs, as a fraction of the image's strongest. This allows for a
/// board in the shade.
const MIN_RELATIVE_STRENGTH: f32 = 0.08;
/// The number of neighbours that are tested. The corners inside ChArUco's markers are nearer than
/// the true neighbours.
const MAX_NEIGHBOURS: usize = 48;
/// The number of squares that are tried for each saddle.
const MAX_SQUARES_PER_SADDLE: usize = 4;
/// The number of corners from which a grid claims its saddles. A chance square must not use up a
/// true corner.
const MIN_CORNERS_TO_CLAIM: usize = 6;
const CLAIM_RADIUS_PX: f64 = 4.0;

/// Finds the checkered patterns in an image.
///
/// Each corner is refined from the pattern within `radius` squares of it. A grid stops growing past
/// `max_corners`.
pub fn find_grids(image: &GrayImage, radius: f64, max_corners: usize) -> Vec<CornerGrid> {
    let search = SquareSearch::new(image);
    let mut is_claimed = vec![false; search.saddles.len()];
    let mut grids = Vec::new();
    for (index, saddle) in search.saddles.iter().enumerate() {
        if is_claimed[index] {
            continue;
        }
        let Some(mut grid) = search.seed_grid(saddle, radius) else {
            continue;
        };
        grid.grow(image, radius, max_corners);

        if grid.corners.len() >= MIN_CORNERS_TO_CLAIM {
            for &corner in grid.corners.values() {
                for claimed in search.neighbours.within(corner, CLAIM_RADIUS_PX) {
                    is_claimed[claimed] = true;
                }
            }
        }
        grids.push(grid);
    }
    grids
}

/// Returns the strong saddles of all levels, once each, in base pixels and strongest first.
fn strong_saddles(pyramid: &Pyramid) -> Vec<Saddle> {
    let mut saddles: Vec<Saddle> = Vec::new();
    for (level, mut candidates) in pyramid.levels().zip(saddle::find_on_levels(pyramid)) {
        let finer = PixelIndex::new(saddles.iter().map(|saddle| saddle.position));
        candidates.retain(|saddle| saddle.corner_score > 0.0);
        candidates.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        for saddle in candidates.into_iter().take(MAX_SADDLES_PER_LEVEL) {
            let position = level.base_from_level(saddle.position);
            if !finer.any_within(position, 2.0 * level.scale) {
                saddles.push(Saddle { position, ..saddle });
            }
        }
    }

    saddles.sort_by(|a, b| b.strength.total_cmp(&a.strength));
    let min_strength = saddles
        .get(3)
        .map_or(0.0, |fourth| MIN_RELATIVE_STRENGTH * fourth.strength);
    saddles.retain(|saddle| saddle.strength > min_strength);
    saddles
}

/// A border between a dark and a bright square, which leads from one saddle to another.
struct Edge {
    end: Pixel,
    is_brighter_on_right: bool,
}

/// An image with its saddles.
struct SquareSearch<'a> {
    image: &'a GrayImage,
    saddles: Vec<Saddle>,
    neighbours: PixelIndex,
}

impl<'a> SquareSearch<'a> {
    fn new(image: &'a GrayImage) -> Self {
        let saddles = strong_saddles(&Pyramid::new(image));
        let neighbours = PixelIndex::new(saddles.iter().map(|saddle| saddle.position));
        Self {
            image,
            saddles,
            neighbours,
        }
    }

    /// Starts a grid from one of the squares that have a corner at `origin`.
    fn seed_grid(&self, origin: &Saddle, radius: f64) -> Option<CornerGrid> {
        let edges = self.edges_from(origin);
        let edge_pairs = edges
            .iter()
            .flat_map(|first| edges.iter().map(move |second| (first, second)));
        edge_pairs
            .filter_map(|(first, second)| self.complete_square(origin, first, second))
            .take(MAX_SQUARES_PER_SADDLE)
            .find_map(|square| CornerGrid::from_square(self.image, square, radius))
    }

    /// Returns the edges from a saddle to its neighbours, nearest first.
    fn edges_from(&self, origin: &Saddle) -> Vec<Edge> {
        let similar_within = |radius: f64| -> Vec<&Saddle> {
            // The nearest is the origin itself.
            let indices = self
                .neighbours
                .within(origin.position, radius)
                .into_iter()
                .skip(1);
            indices
                .map(|index| &self.saddles[index])
                .filter(|saddle| has_similar_strength(saddle, origin))
                .collect()
        };
        let max_side = 0.4 * self.image.width().max(self.image.height()) as f64;
        let mut candidates = similar_within(0.2 * max_side);
        if candidates.len() < MAX_NEIGHBOURS {
            candidates = similar_within(max_side);
        }
        candidates
            .into_iter()
            .take(MAX_NEIGHBOURS)
            .filter_map(|end| find_edge(self.image, origin, end))
            .collect()
    }

    /// Returns the corners, clockwise, of the square that two edges from `origin` span, if there is
    /// one.
    fn complete_square(&self, origin: &Saddle, first: &Edge, second: &Edge) -> Option<[Pixel; 4]> {
        let across = first.end - origin.position;
        let down = second.end - origin.position;
        let is_bright = first.is_brighter_on_right;
        let is_crossing_at = |corner: Pixel, is_bright: bool| {
            is_crossing(
                self.image,
                corner,
                [across, down],
                is_bright,
                origin.strength,
            )
        };

        let has_three_corners = is_bright != second.is_brighter_on_right
            && across.perp(&down) > 0.3 * across.norm() * down.norm()
            && is_crossing_at(origin.position, is_bright)
            && is_crossing_at(first.end, !is_bright)
            && is_crossing_at(second.end, !is_bright);
        if !has_three_corners {
            return None;
        }

        let candidates = self
            .neighbours
            .within(first.end + down, 0.3 * across.norm().min(down.norm()));
        let opposite = candidates
            .into_iter()
            .map(|index| &self.saddles[index])
            .find(|saddle| {
                has_similar_strength(saddle, origin) && is_crossing_at(saddle.position, is_bright)
            })?;
        Some([origin.position, first.end, opposite.position, second.end])
    }
}

/// Returns whether two saddles may be corners of one board. Noise along an edge makes faint
/// saddles.
fn has_similar_strength(saddle: &Saddle, reference: &Saddle) -> bool {
    (0.4..2.5).contains(&(saddle.strength / reference.strength))
}

/// Returns the edge between two saddles, if one side of the line between them is brighter all along
/// it.
fn find_edge(image: &GrayImage, from: &Saddle, to: &Saddle) -> Option<Edge> {
    const MIN_LENGTH_PX: f64 = 6.0;

    let chord = to.position - from.position;
    let is_long_enough = chord.norm() > MIN_LENGTH_PX;
    if !is_long_enough {
        return None;
    }
    let to_right = Vector2::new(-chord.y, chord.x) * 0.04f64.max(1.2 / chord.norm());
    let contrast_at = |fraction: f64| {
        let [right, left] = [to_right, -to_right]
            .map(|side| (from.position + chord * fraction + side).cast::<f32>());
        image.sample(right.x, right.y) - image.sample(left.x, left.y)
    };

    let min_contrast = from.strength.min(to.strength);
    let sign = contrast_at(0.5).signum();
    let is_edge = [0.5, 0.2, 0.8, 0.35, 0.65]
        .into_iter()
        .all(|fraction| sign * contrast_at(fraction) > min_contrast);
    is_edge.then_some(Edge {
        end: to.position,
        is_brighter_on_right: sign > 0.0,
    })
}

/// Returns whether four squares with these `sides` meet at `corner`. `is_bright` is the colour of
/// the one after it.
fn is_crossing(
    image: &GrayImage,
    corner: Pixel,
    sides: [Vector2<f64>; 2],
    is_bright: bool,
    min_contrast: f32,
) -> bool {
    let [across, down] = sides.map(|side| side * 0.05f64.max(1.5 / side.norm()));
    let sample = |offset: Vector2<f64>| {
        image.sample((corner.x + offset.x) as f32, (corner.y + offset.y) as f32)
    };
    let diagonal = [across + down, -across - down].map(sample);
    let antidiagonal = [across - down, down - across].map(sample);
    let [bright, dark] = if is_bright {
        [diagonal, antidiagonal]
    } else {
        [antidiagonal, diagonal]
    };
    bright[0].min(bright[1]) - dark[0].max(dark[1]) > min_contrast
}
