//! The nearest point of a cloud or a surface that also faces the right way.

use nalgebra::{Vector3, Vector6};

use crate::scene::{Anchor, Mesh, Oriented, Point};

/// Metres of distance that a unit of difference between normals is worth. It keeps a point of the
/// arm off the chest that the arm touches.
const NORMAL_LENGTH: f64 = 0.03;

impl Oriented {
    fn key(&self) -> Vector6<f64> {
        Vector6::from_iterator(self.place.iter().chain(&(self.normal * NORMAL_LENGTH)).copied())
    }
}

/// A k-d tree in a slice: the middle entry parts the rest, along each axis of space in turn.
pub struct Nearest(Vec<(Vector6<f64>, usize)>);

impl Nearest {
    pub fn new(points: impl IntoIterator<Item = (usize, Oriented)>) -> Self {
        fn arrange(entries: &mut [(Vector6<f64>, usize)], axis: usize) {
            if entries.len() > 1 {
                let (below, _, above) =
                    entries.select_nth_unstable_by(entries.len() / 2, |a, b| a.0[axis].total_cmp(&b.0[axis]));
                [below, above].into_iter().for_each(|half| arrange(half, (axis + 2) % 3));
            }
        }
        let mut entries: Vec<_> = points.into_iter().map(|(index, point)| (point.key(), index)).collect();
        arrange(&mut entries, 2);
        Self(entries)
    }

    /// The index of the nearest point, and its distance, in which the normals count too.
    pub fn to(&self, point: &Oriented) -> (usize, f64) {
        fn search(entries: &[(Vector6<f64>, usize)], axis: usize, key: &Vector6<f64>, best: &mut (usize, f64)) {
            let (below, rest) = entries.split_at(entries.len() / 2);
            let Some(((middle, index), above)) = rest.split_first() else { return };
            let (square, past) = ((middle - key).norm_squared(), key[axis] - middle[axis]);
            if square < best.1 {
                *best = (*index, square);
            }
            let [near, far] = if past < 0.0 { [below, above] } else { [above, below] };
            search(near, (axis + 2) % 3, key, best);
            if past * past < best.1 {
                search(far, (axis + 2) % 3, key, best);
            }
        }
        let mut best = (0, f64::INFINITY);
        search(&self.0, 2, &point.key(), &mut best);
        (best.0, best.1.sqrt())
    }
}

/// The barycentric weights of the point of a triangle that is nearest to `place`.
pub fn nearest_in_triangle(corners: [Point; 3], place: &Point) -> [f64; 3] {
    let normal = (corners[1] - corners[0]).cross(&(corners[2] - corners[0]));
    let area = |corner: usize| (corners[(corner + 1) % 3] - place).cross(&(corners[(corner + 2) % 3] - place));
    let weights = [0, 1, 2].map(|corner| area(corner).dot(&normal) / normal.norm_squared());
    if weights.iter().all(|&weight| weight >= 0.0) {
        return weights;
    }
    let on_side = |from: usize| {
        let (to, mut weights) = ((from + 1) % 3, [0.0; 3]);
        let side = corners[to] - corners[from];
        weights[to] = ((place - corners[from]).dot(&side) / side.norm_squared().max(1e-24)).clamp(0.0, 1.0);
        weights[from] = 1.0 - weights[to];
        ((corners[from] + side * weights[to] - place).norm_squared(), weights)
    };
    [1, 2].map(on_side).into_iter().fold(on_side(0), |best, other| if other.0 < best.0 { other } else { best }).1
}

/// A mesh that answers for its nearest places.
pub struct Surface<'a> {
    pub mesh: &'a Mesh,
    normals: Vec<Vector3<f64>>,
    vertices: Nearest,
    triangles_at: Vec<Vec<usize>>,
}

impl<'a> Surface<'a> {
    /// Every vertex of `mesh` belongs to a triangle.
    pub fn new(mesh: &'a Mesh) -> Self {
        let normals = mesh.vertex_normals();
        let vertices = mesh.vertices.iter().zip(&normals).map(|(&place, &normal)| Oriented { place, normal });
        Self { mesh, vertices: Nearest::new(vertices.enumerate()), normals, triangles_at: mesh.triangles_at() }
    }

    /// Walks downhill from the nearest vertex that faces alike.
    pub fn nearest(&self, point: &Oriented) -> Anchor {
        let try_triangle = |&triangle: &usize| {
            let corners = self.mesh.triangles[triangle].map(|vertex| self.mesh.vertices[vertex]);
            let weights = nearest_in_triangle(corners, &point.place);
            ((self.mesh.point_in(triangle, weights) - point.place).norm_squared(), Anchor { triangle, weights })
        };
        let start = self.vertices.to(point).0;
        let (mut best, mut around) = (try_triangle(&self.triangles_at[start][0]), [start; 3]);
        loop {
            let tried = around.iter().flat_map(|&vertex| &self.triangles_at[vertex]).map(try_triangle);
            match tried.filter(|other| other.0 < best.0).min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some(better) => (best, around) = (better, self.mesh.triangles[better.1.triangle]),
                None => return best.1,
            }
        }
    }

    pub fn at(&self, &Anchor { triangle, weights }: &Anchor) -> Oriented {
        let corners = self.mesh.triangles[triangle].into_iter().zip(weights);
        let normal: Vector3<f64> = corners.map(|(vertex, weight)| self.normals[vertex] * weight).sum();
        Oriented { place: self.mesh.point_in(triangle, weights), normal: normal.try_normalize(0.0).unwrap_or_default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;
    use crate::body::Template;

    #[test]
    fn the_tree_finds_what_a_full_search_does() {
        let mut random = Random::new("tree", &[]);
        let mut vector = || Vector3::from_fn(|_, _| f64::from(random.around(0.2)));
        let points: Vec<_> =
            (0..600).map(|_| Oriented { place: vector().into(), normal: vector().normalize() }).collect();
        let tree = Nearest::new(points[100..].iter().copied().enumerate());
        for point in &points[..100] {
            let least = points[100..].iter().map(|other| (other.key() - point.key()).norm()).fold(f64::MAX, f64::min);
            assert_eq!(tree.to(point).1, least);
        }
    }

    #[test]
    fn a_place_above_the_skin_falls_back_onto_it() {
        let surface = Surface::new(&Template::built_in().mean.mesh);
        let lands_back = |&triangle: &usize| {
            let start = surface.at(&Anchor { triangle, weights: [0.2, 0.3, 0.5] });
            let lifted = Oriented { place: start.place + start.normal * 0.001, ..start };
            (surface.at(&surface.nearest(&lifted)).place - start.place).norm() < 0.001
        };
        assert!((0..26_000).step_by(26).filter(lands_back).count() > 950);
    }
}
