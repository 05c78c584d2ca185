//! The built-in suit: a checkerboard printed on the body's tights, with a code in each whole white
//! square except those on the soles.

use std::collections::{BTreeMap, HashMap, HashSet};

use nalgebra::Vector2;

use embercap_core::Result;
use embercap_core::body::Body;
use embercap_core::scene::{
    Alphabet, Code, GridCell, LayoutSquare, Mesh, MeshAnchor, Point, SuitLayout,
};
use embercap_core::vision::raster::{self, ProjectedVertex};

use super::cloth;
use super::subdivision::{Subdivision, split_triangle};

/// The side of a square on the mean body, in metres. It gives about as many squares as the alphabet
/// has codes.
pub const SQUARE_SIDE: f64 = 0.0304;
/// The cloth is sampled on a lattice with this many steps to a square.
pub const LATTICE_STEPS: i32 = 4;

/// A triangle's corners on the flat cloth, in squares.
pub type FlatTriangle = [Vector2<f64>; 3];
/// An edge's ends on the flat cloth, in squares.
pub type FlatEdge = [Vector2<f64>; 2];

/// The cloth of a suit, and where it lies on the body.
pub struct Suit {
    /// The tights are subdivided twice, which makes the triangles small enough to wrinkle.
    subdivisions: [Subdivision; 2],
    /// Each triangle of the subdivided tights on the flat cloth.
    pub pattern: Vec<FlatTriangle>,
    /// For each triangle, the edges of seams or hems that touch it.
    seams: Vec<Vec<FlatEdge>>,
    /// The lattice points that lie on a panel, with their positions on the surface.
    pub lattice: BTreeMap<GridCell, MeshAnchor>,
    pub codes: BTreeMap<GridCell, Code>,
    /// The lattice point of each corner, by ID.
    corners: Vec<GridCell>,
    pub layout: SuitLayout,
    /// Whether there were enough codes for its squares.
    pub is_fully_coded: bool,
}

/// Returns the lattice points from `before` steps before a point to `after` steps after it, along
/// both axes.
pub fn lattice_patch([x, y]: GridCell, before: i32, after: i32) -> impl Iterator<Item = GridCell> {
    (-before..=after)
        .flat_map(move |down| (-before..=after).map(move |across| [x + across, y + down]))
}

/// Returns the lattice point at a corner of the checkerboard.
pub fn lattice_point(corner: GridCell) -> GridCell {
    corner.map(|coordinate| coordinate * LATTICE_STEPS)
}

/// Returns the lattice point at the centre of a square.
pub fn lattice_centre(cell: GridCell) -> GridCell {
    lattice_point(cell).map(|coordinate| coordinate + LATTICE_STEPS / 2)
}

/// Returns whether a lattice point is a corner of the checkerboard.
pub fn is_corner(point: &GridCell) -> bool {
    point
        .iter()
        .all(|coordinate| coordinate % LATTICE_STEPS == 0)
}

/// Returns each triangle of the tights on a cloth whose squares have a `side` in metres.
pub fn flat_triangles(side: f64) -> Vec<FlatTriangle> {
    let in_squares = |position: [f64; 2]| (Vector2::from(position) / side).add_scalar(0.7);
    Body::built_in()
        .tights_pattern
        .iter()
        .map(|triangle| triangle.map(in_squares))
        .collect()
}

/// Numbers the corners of the coded squares. Returns the lattice point of each corner, by ID, and
/// the layout.
pub fn build_layout(codes: &BTreeMap<GridCell, Code>) -> Result<(Vec<GridCell>, SuitLayout)> {
    let mut corners: Vec<GridCell> = codes
        .keys()
        .flat_map(|&cell| cloth::corners_of(cell).map(lattice_point))
        .collect();
    corners.sort_unstable();
    corners.dedup();

    let corner_id =
        |corner: GridCell| corners.partition_point(|&point| point < lattice_point(corner));
    let squares = codes.iter().map(|(&cell, &code)| LayoutSquare {
        code,
        corners: cloth::corners_of(cell).map(corner_id),
    });
    let layout = SuitLayout::new(corners.len(), squares.collect())?;
    Ok((corners, layout))
}

impl Suit {
    pub fn built_in() -> Result<Self> {
        Self::new(SQUARE_SIDE, Alphabet::default().codes())
    }

    /// Makes a suit whose squares have a `side` in metres on the mean body.
    pub fn new(side: f64, codes: impl Iterator<Item = Code>) -> Result<Self> {
        let body = Body::built_in();
        let first = Subdivision::new(&body.tights);
        let second = Subdivision::new(&first.triangles);
        let subdivide =
            |triangle: FlatTriangle| split_triangle(triangle, |from, to| 0.5 * (from + to));
        let pattern: Vec<_> = flat_triangles(side)
            .into_iter()
            .flat_map(subdivide)
            .flat_map(subdivide)
            .collect();
        let lattice = sample_lattice(&pattern);

        let mean = body.with_shape(&[], &[]);
        let rest_vertices = mean.posed(&mean.skeleton.rest_pose()).vertices;
        let cells = cells_to_code(
            &lattice,
            &second.apply(&first.apply(&rest_vertices).vertices),
        );
        let codes: BTreeMap<GridCell, Code> = cells.iter().copied().zip(codes).collect();
        let (corners, layout) = build_layout(&codes)?;
        Ok(Self {
            subdivisions: [first, second],
            seams: find_seams(&pattern),
            is_fully_coded: codes.len() == cells.len(),
            pattern,
            lattice,
            codes,
            corners,
            layout,
        })
    }

    /// Returns the suit's smooth surface on the body's `vertices`.
    pub fn surface(&self, vertices: &[Point]) -> Mesh {
        let [first, second] = &self.subdivisions;
        second.apply(&first.apply(vertices).vertices)
    }

    /// Returns the distance in squares from a position in a triangle to the edge of its panel, if
    /// that is near.
    pub fn distance_to_seam(&self, triangle: usize, position: Vector2<f64>) -> Option<f64> {
        let distance_to_edge = |[from, to]: &FlatEdge| {
            let along = (position - from).dot(&(to - from)) / (to - from).norm_squared();
            (from.lerp(to, along.clamp(0.0, 1.0)) - position).norm()
        };
        self.seams[triangle]
            .iter()
            .map(distance_to_edge)
            .reduce(f64::min)
    }

    /// Returns the corners' positions on a [`Self::surface`], by ID.
    pub fn corners_on(&self, surface: &Mesh) -> Vec<Point> {
        let anchors = self.corners.iter().map(|point| self.lattice[point]);
        anchors
            .map(|anchor| surface.point_in_triangle(anchor.triangle, anchor.weights))
            .collect()
    }
}

/// Returns the squares that get a code: the white ones that are whole and not on a sole.
fn cells_to_code(lattice: &BTreeMap<GridCell, MeshAnchor>, rest_surface: &Mesh) -> Vec<GridCell> {
    // A corner needs some cloth on every side to be seen as one.
    let is_whole = |cell: GridCell| {
        lattice_patch(lattice_point(cell), 1, LATTICE_STEPS + 1)
            .all(|point| lattice.contains_key(&point))
    };

    // Soles are on the floor in most takes, and nothing could then say where their corners are.
    let normals = rest_surface.vertex_normals();
    let is_on_a_sole = |cell: GridCell| {
        let vertex = rest_surface.triangles[lattice[&lattice_centre(cell)].triangle][0];
        normals[vertex].z < -0.6 && rest_surface.vertices[vertex].z < -0.7
    };

    let corners = lattice.keys().filter(|point| is_corner(point));
    let cells = corners.map(|point| point.map(|coordinate| coordinate / LATTICE_STEPS));
    cells
        .filter(|&cell| cloth::is_white(cell) && is_whole(cell) && !is_on_a_sole(cell))
        .collect()
}

/// Returns, for each triangle, the boundary edges of the panels that touch it.
fn find_seams(pattern: &[FlatTriangle]) -> Vec<Vec<FlatEdge>> {
    let key = |position: Vector2<f64>| [position.x.to_bits(), position.y.to_bits()];
    let edges = pattern
        .iter()
        .flat_map(|&[a, b, c]| [[a, b], [b, c], [c, a]]);
    let edge_keys: HashSet<_> = edges.clone().map(|edge| edge.map(key)).collect();

    let mut seams_by_vertex: HashMap<_, Vec<FlatEdge>> = HashMap::new();
    for edge @ [from, to] in edges {
        let is_boundary = !edge_keys.contains(&[key(to), key(from)]);
        if is_boundary {
            seams_by_vertex.entry(key(from)).or_default().push(edge);
            seams_by_vertex.entry(key(to)).or_default().push(edge);
        }
    }

    let seams_touching = |triangle: &FlatTriangle| {
        triangle
            .iter()
            .filter_map(|&corner| seams_by_vertex.get(&key(corner)))
            .flatten()
            .copied()
            .collect()
    };
    pattern.iter().map(seams_touching).collect()
}

/// Finds the triangle under each lattice point, by rasterising the pattern with a pixel for each
/// point.
fn sample_lattice(pattern: &[FlatTriangle]) -> BTreeMap<GridCell, MeshAnchor> {
    let steps = f64::from(LATTICE_STEPS);
    let on_lattice = |position: Vector2<f64>| ProjectedVertex {
        x: position.x * steps,
        y: position.y * steps,
        depth: 1.0,
    };
    let triangles: Vec<_> = pattern
        .iter()
        .map(|triangle| Some(triangle.map(on_lattice)))
        .collect();
    let [width, height] = [0, 1].map(|axis| {
        let extent = pattern
            .as_flattened()
            .iter()
            .map(|position| position[axis])
            .fold(0.0, f64::max);
        (extent * steps) as usize + 1
    });

    let mut lattice = BTreeMap::new();
    for (index, fragment) in raster::rasterise(&triangles, 0..width, 0..height)
        .into_iter()
        .enumerate()
    {
        let Some(fragment) = fragment else { continue };
        let triangle = fragment.triangle as usize;
        let Some(corners) = &triangles[triangle] else {
            continue;
        };
        let x = index % width;
        let y = index / width;
        let (weights, _) = raster::interpolate(corners, x as f64, y as f64);
        lattice.insert([x as i32, y as i32], MeshAnchor { triangle, weights });
    }
    lattice
}

#[cfg(test)]
mod tests {
    use embercap_io::suit_layout::layout_to_json;

    use super::*;

    #[test]
    fn the_suit_is_the_size_of_a_real_one_and_is_the_published_layout() {
        let layout = Suit::built_in().unwrap().layout;
        assert!((1400..1650).contains(&layout.corner_count()));
        assert!((570..625).contains(&layout.squares().len()));
        assert!(
            layout_to_json(&layout)
                .lines()
                .eq(embercap_datasets::SUIT_LAYOUT.lines())
        );
    }
}
