//! The built-in suit: a checkerboard printed on the body's tights, with a code in each whole white square
//! but those on the soles.

use std::collections::{BTreeMap, HashMap, HashSet};

use nalgebra::Vector2;

use super::cloth;
use super::subdivision::{Subdivision, split};
use crate::base::Result;
use crate::body::Body;
use crate::scene::{Alphabet, Anchor, Cell, Code, LayoutSquare, Mesh, Point, SuitLayout};
use crate::vision::raster::{self, Projected};

/// Metres, on the mean body. It gives about as many codes as the alphabet has.
pub const SQUARE_SIDE: f64 = 0.0304;
/// The cloth is probed on a lattice with this many steps to a square.
pub const STEPS: i32 = 4;

pub struct Suit {
    /// Twice over, which makes the triangles small enough to wrinkle.
    refinements: [Subdivision; 2],
    /// Each triangle's corners on the cloth, in squares.
    pub pattern: Vec<[Vector2<f64>; 3]>,
    /// For each triangle, the stretches of seam or hem that touch it.
    seams: Vec<Vec<[Vector2<f64>; 2]>>,
    /// The lattice points that lie on a panel.
    pub lattice: BTreeMap<Cell, Anchor>,
    pub codes: BTreeMap<Cell, Code>,
    /// The lattice point of each corner, by ID.
    corners: Vec<Cell>,
    pub layout: SuitLayout,
    /// Whether the codes sufficed for its squares.
    pub is_coded_throughout: bool,
}

/// The lattice points of the rectangle that reaches `before` and `after` steps from one.
pub fn around([x, y]: Cell, before: i32, after: i32) -> impl Iterator<Item = Cell> {
    (-before..=after).flat_map(move |down| (-before..=after).map(move |across| [x + across, y + down]))
}

pub fn lattice_point(corner: Cell) -> Cell {
    corner.map(|coordinate| coordinate * STEPS)
}

/// Each triangle of the tights on the cloth, in squares of a `side`.
pub fn flat_triangles(side: f64) -> Vec<[Vector2<f64>; 3]> {
    let in_squares = |place: [f64; 2]| (Vector2::from(place) / side).add_scalar(0.7);
    Body::built_in().tights_pattern.iter().map(|triangle| triangle.map(in_squares)).collect()
}

/// The lattice point of each corner of some `codes`, by ID, and their layout.
pub fn layout_of(codes: &BTreeMap<Cell, Code>) -> Result<(Vec<Cell>, SuitLayout)> {
    let mut corners: Vec<Cell> = codes.keys().flat_map(|&cell| cloth::corners_of(cell).map(lattice_point)).collect();
    corners.sort_unstable();
    corners.dedup();
    let square = |(&cell, &code)| LayoutSquare {
        code,
        corners: cloth::corners_of(cell).map(|corner| corners.partition_point(|&other| other < lattice_point(corner))),
    };
    SuitLayout::new(corners.len(), codes.iter().map(square).collect()).map(|layout| (corners, layout))
}

impl Suit {
    pub fn built_in() -> Result<Self> {
        Self::new(SQUARE_SIDE, Alphabet::default().codes())
    }

    /// With squares of a `side` on the mean body.
    pub fn new(side: f64, codes: impl Iterator<Item = Code>) -> Result<Self> {
        let body = Body::built_in();
        let first = Subdivision::new(&body.tights);
        let second = Subdivision::new(&first.triangles);
        let halves = |triangle: [Vector2<f64>; 3]| split(triangle, |a, b| 0.5 * (a + b));
        let pattern: Vec<_> = flat_triangles(side).into_iter().flat_map(halves).flat_map(halves).collect();
        let lattice = probe(&pattern);
        // A corner needs some cloth on every side to be seen as one.
        let is_whole =
            |cell: &Cell| around(lattice_point(*cell), 1, STEPS + 1).all(|point| lattice.contains_key(&point));
        let cells = lattice
            .keys()
            .filter(|point| point.iter().all(|coordinate| coordinate % STEPS == 0))
            .map(|point| point.map(|coordinate| coordinate / STEPS));
        // Soles are on the floor in most takes, and nothing could then say where their corners are.
        let mean = body.figure(&[], &[]);
        let surface = second.apply(&first.apply(&mean.posed(&mean.skeleton.rest_pose()).vertices).vertices);
        let normals = surface.vertex_normals();
        let is_on_a_sole = |cell: &Cell| {
            let vertex =
                surface.triangles[lattice[&lattice_point(*cell).map(|coordinate| coordinate + STEPS / 2)].triangle][0];
            normals[vertex].z < -0.6 && surface.vertices[vertex].z < -0.7
        };
        let coded = cells.filter(|&cell| cloth::is_white(cell)).filter(is_whole).filter(|cell| !is_on_a_sole(cell));
        let codes: BTreeMap<Cell, Code> = coded.clone().zip(codes).collect();
        let (is_coded_throughout, (corners, layout)) = (codes.len() == coded.count(), layout_of(&codes)?);
        Ok(Self {
            seams: seams(&pattern),
            refinements: [first, second],
            pattern,
            lattice,
            codes,
            corners,
            layout,
            is_coded_throughout,
        })
    }

    /// The suit's smooth surface on the body's `vertices`.
    pub fn surface(&self, vertices: &[Point]) -> Mesh {
        let [first, second] = &self.refinements;
        second.apply(&first.apply(vertices).vertices)
    }

    /// Squares from a place in a triangle to the edge of its panel, if that is near.
    pub fn distance_to_seam(&self, triangle: usize, place: Vector2<f64>) -> Option<f64> {
        let distance = |[from, to]: &[Vector2<f64>; 2]| {
            let along = (place - from).dot(&(to - from)) / (to - from).norm_squared();
            (from.lerp(to, along.clamp(0.0, 1.0)) - place).norm()
        };
        self.seams[triangle].iter().map(distance).reduce(f64::min)
    }

    /// Where the corners lie on such a surface, by ID.
    pub fn corners_on(&self, surface: &Mesh) -> Vec<Point> {
        self.corners
            .iter()
            .map(|point| self.lattice[point])
            .map(|anchor| surface.point_in(anchor.triangle, anchor.weights))
            .collect()
    }
}

fn seams(pattern: &[[Vector2<f64>; 3]]) -> Vec<Vec<[Vector2<f64>; 2]>> {
    let key = |place: Vector2<f64>| [place.x.to_bits(), place.y.to_bits()];
    let sides = || pattern.iter().flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let known: HashSet<_> = sides().map(|side| side.map(key)).collect();
    let mut touching: HashMap<_, Vec<_>> = HashMap::new();
    for side in sides().filter(|&[from, to]| !known.contains(&[key(to), key(from)])) {
        side.iter().for_each(|&end| touching.entry(key(end)).or_default().push(side));
    }
    pattern
        .iter()
        .map(|triangle| triangle.iter().filter_map(|&corner| touching.get(&key(corner))).flatten().copied().collect())
        .collect()
}

fn probe(pattern: &[[Vector2<f64>; 3]]) -> BTreeMap<Cell, Anchor> {
    let steps = f64::from(STEPS);
    let triangles: Vec<_> = pattern
        .iter()
        .map(|triangle| Some(triangle.map(|place| Projected { x: place.x * steps, y: place.y * steps, depth: 1.0 })))
        .collect();
    let [width, height] = [0, 1]
        .map(|axis| (pattern.as_flattened().iter().map(|place| place[axis]).fold(0.0, f64::max) * steps) as usize + 1);
    let anchors =
        raster::rasterise(&triangles, 0..width, 0..height).into_iter().enumerate().filter_map(|(index, fragment)| {
            let ([x, y], triangle) = ([index % width, index / width], fragment?.triangle as usize);
            Some((
                [x as i32, y as i32],
                Anchor { triangle, weights: raster::interpolate(&triangles[triangle]?, x as f64, y as f64).0 },
            ))
        });
    anchors.collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::layout::layout_json;

    #[test]
    fn the_suit_is_the_size_of_a_real_one_and_is_the_published_layout() {
        let layout = Suit::built_in().unwrap().layout;
        assert!((1400..1650).contains(&layout.corner_count()) && (570..625).contains(&layout.squares().len()));
        assert!(layout_json(&layout).lines().eq(include_str!("../../datasets/suit-layout.json").lines()));
    }
}
