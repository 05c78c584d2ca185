//! The nearest point of a cloud or a surface that also faces the right way.

use nalgebra::{Vector3, Vector6};

use embercap_core::scene::{Mesh, MeshAnchor, OrientedPoint, Point};

/// The metres of distance that a unit of difference between normals counts for. It keeps a point of
/// the arm off the chest that the arm touches.
const NORMAL_WEIGHT: f64 = 0.03;
/// The axis along which the tree is split first: Z, since people are tall.
const FIRST_AXIS: usize = 2;

/// Returns a point's position and weighted normal as one vector.
#[inline]
fn search_key(point: &OrientedPoint) -> Vector6<f64> {
    Vector6::from_iterator(
        point
            .position
            .iter()
            .chain(&(point.normal * NORMAL_WEIGHT))
            .copied(),
    )
}

fn next_axis(axis: usize) -> usize {
    (axis + 2) % 3
}

struct Node {
    key: Vector6<f64>,
    index: usize,
}

struct Neighbour {
    index: usize,
    squared_distance: f64,
}

/// The point of a tree that is nearest to a query.
#[derive(Debug, Clone, Copy)]
pub struct NearestPoint {
    pub index: usize,
    /// The distance in which the normals count too.
    pub distance: f64,
}

/// A k-d tree of points with normals.
pub struct OrientedKdTree {
    /// The middle node splits the rest, and so on in each half, along each axis of space in turn.
    nodes: Vec<Node>,
}

fn build_tree(nodes: &mut [Node], axis: usize) {
    if nodes.len() > 1 {
        let (below, _, above) = nodes.select_nth_unstable_by(nodes.len() / 2, |left, right| {
            left.key[axis].total_cmp(&right.key[axis])
        });
        build_tree(below, next_axis(axis));
        build_tree(above, next_axis(axis));
    }
}

fn search_tree(nodes: &[Node], axis: usize, key: &Vector6<f64>, best: &mut Neighbour) {
    let (below, rest) = nodes.split_at(nodes.len() / 2);
    let Some((middle, above)) = rest.split_first() else {
        return;
    };
    let squared_distance = (middle.key - key).norm_squared();
    if squared_distance < best.squared_distance {
        *best = Neighbour {
            index: middle.index,
            squared_distance,
        };
    }

    let offset = key[axis] - middle.key[axis];
    let [near, far] = if offset < 0.0 {
        [below, above]
    } else {
        [above, below]
    };
    search_tree(near, next_axis(axis), key, best);
    if offset * offset < best.squared_distance {
        search_tree(far, next_axis(axis), key, best);
    }
}

impl OrientedKdTree {
    /// Builds the tree of some `points`, each with the index that a search returns for it.
    pub fn new(points: impl IntoIterator<Item = (usize, OrientedPoint)>) -> Self {
        let mut nodes: Vec<_> = points
            .into_iter()
            .map(|(index, point)| Node {
                key: search_key(&point),
                index,
            })
            .collect();
        build_tree(&mut nodes, FIRST_AXIS);
        Self { nodes }
    }

    /// Returns the nearest point.
    #[inline]
    pub fn nearest(&self, point: &OrientedPoint) -> NearestPoint {
        let mut best = Neighbour {
            index: 0,
            squared_distance: f64::INFINITY,
        };
        search_tree(&self.nodes, FIRST_AXIS, &search_key(point), &mut best);
        NearestPoint {
            index: best.index,
            distance: best.squared_distance.sqrt(),
        }
    }

    /// Returns the index of the nearest point.
    #[inline]
    pub fn nearest_index(&self, point: &OrientedPoint) -> usize {
        self.nearest(point).index
    }
}

/// Returns the barycentric weights of the point of a triangle that is nearest to a `position`.
#[inline]
pub fn nearest_in_triangle(corners: [Point; 3], position: &Point) -> [f64; 3] {
    let normal = (corners[1] - corners[0]).cross(&(corners[2] - corners[0]));
    let opposite_area = |corner: usize| {
        (corners[(corner + 1) % 3] - position).cross(&(corners[(corner + 2) % 3] - position))
    };
    let weights =
        [0, 1, 2].map(|corner| opposite_area(corner).dot(&normal) / normal.norm_squared());
    if weights.iter().all(|&weight| weight >= 0.0) {
        return weights;
    }

    let nearest_on_edge = |from: usize| {
        let to = (from + 1) % 3;
        let edge = corners[to] - corners[from];
        let mut weights = [0.0; 3];
        weights[to] = ((position - corners[from]).dot(&edge) / edge.norm_squared().max(1e-24))
            .clamp(0.0, 1.0);
        weights[from] = 1.0 - weights[to];
        (
            (corners[from] + edge * weights[to] - position).norm_squared(),
            weights,
        )
    };
    let (mut min_squared_distance, mut best_weights) = nearest_on_edge(0);
    for (squared_distance, weights) in [1, 2].map(nearest_on_edge) {
        if squared_distance < min_squared_distance {
            min_squared_distance = squared_distance;
            best_weights = weights;
        }
    }
    best_weights
}

/// A mesh, prepared for finding the closest points on it.
pub struct SurfaceIndex<'a> {
    pub mesh: &'a Mesh,
    normals: Vec<Vector3<f64>>,
    vertex_tree: OrientedKdTree,
    triangles_at: Vec<Vec<usize>>,
}

/// The closest point in one triangle.
struct Candidate {
    anchor: MeshAnchor,
    squared_distance: f64,
}

impl<'a> SurfaceIndex<'a> {
    /// Indexes a `mesh`, in which every vertex must belong to a triangle.
    pub fn new(mesh: &'a Mesh) -> Self {
        let normals = mesh.vertex_normals();
        let vertices = mesh
            .vertices
            .iter()
            .zip(&normals)
            .map(|(&position, &normal)| OrientedPoint { position, normal });
        Self {
            mesh,
            vertex_tree: OrientedKdTree::new(vertices.enumerate()),
            normals,
            triangles_at: mesh.vertex_triangles(),
        }
    }

    /// Returns the locally closest point of the surface, by descent from the nearest vertex that
    /// faces alike.
    pub fn closest_anchor(&self, point: &OrientedPoint) -> MeshAnchor {
        let closest_in = |&triangle: &usize| {
            let corners = self.mesh.triangles[triangle].map(|vertex| self.mesh.vertices[vertex]);
            let weights = nearest_in_triangle(corners, &point.position);
            let squared_distance =
                (self.mesh.point_in_triangle(triangle, weights) - point.position).norm_squared();
            Candidate {
                anchor: MeshAnchor { triangle, weights },
                squared_distance,
            }
        };

        let start = self.vertex_tree.nearest_index(point);
        let mut best = closest_in(&self.triangles_at[start][0]);
        let mut vertices = [start; 3];
        loop {
            let closer = vertices
                .iter()
                .flat_map(|&vertex| &self.triangles_at[vertex])
                .map(closest_in)
                .filter(|candidate| candidate.squared_distance < best.squared_distance)
                .min_by(|left, right| left.squared_distance.total_cmp(&right.squared_distance));
            let Some(closer) = closer else {
                return best.anchor;
            };
            vertices = self.mesh.triangles[closer.anchor.triangle];
            best = closer;
        }
    }

    /// Returns the position and the interpolated normal at an anchor.
    #[inline]
    pub fn point_at(&self, &MeshAnchor { triangle, weights }: &MeshAnchor) -> OrientedPoint {
        let corners = self.mesh.triangles[triangle].into_iter().zip(weights);
        let normal: Vector3<f64> = corners
            .map(|(vertex, weight)| self.normals[vertex] * weight)
            .sum();
        OrientedPoint {
            position: self.mesh.point_in_triangle(triangle, weights),
            normal: normal.try_normalize(0.0).unwrap_or_default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;
    use embercap_core::random::Random;

    use super::*;

    #[test]
    fn the_tree_finds_what_a_full_search_does() {
        let mut random = Random::new("tree", &[]);
        let mut random_vector = || Vector3::from_fn(|_, _| f64::from(random.symmetric(0.2)));
        let points: Vec<_> = (0..600)
            .map(|_| OrientedPoint {
                position: random_vector().into(),
                normal: random_vector().normalize(),
            })
            .collect();
        let (queries, cloud) = points.split_at(100);
        let tree = OrientedKdTree::new(cloud.iter().copied().enumerate());

        for query in queries {
            let distances = cloud
                .iter()
                .map(|point| (search_key(point) - search_key(query)).norm());
            let distance = tree.nearest(query).distance;
            assert_eq!(distance, distances.fold(f64::MAX, f64::min));
        }
    }

    #[test]
    fn a_point_above_the_skin_falls_back_onto_it() {
        let surface = SurfaceIndex::new(&BodyTemplate::built_in().mean.mesh);
        let lands_back = |&triangle: &usize| {
            let start = surface.point_at(&MeshAnchor {
                triangle,
                weights: [0.2, 0.3, 0.5],
            });
            let lifted = OrientedPoint {
                position: start.position + start.normal * 0.001,
                ..start
            };
            (surface.point_at(&surface.closest_anchor(&lifted)).position - start.position).norm()
                < 0.001
        };
        assert!((0..26_000).step_by(26).filter(lands_back).count() > 950);
    }
}
