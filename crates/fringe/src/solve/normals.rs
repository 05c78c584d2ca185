//! Estimates normals for a cloud that has none.

use std::collections::HashMap;

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::Point;

/// The side of a voxel, in metres. A plane is fitted to the 3×3×3 voxels about a point.
const VOXEL_SIDE: f64 = 0.012;
/// The number of points that a plane needs.
const MIN_POINTS: f64 = 5.0;
/// The metres from the viewpoint beyond which a point is ignored.
const MAX_RANGE: f64 = 1e3;

type Voxel = Vector3<i32>;

/// The moments of some points about the viewpoint.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: Vector3<f64>,
    outer_products: Matrix3<f64>,
}

impl Moments {
    fn add_point(&mut self, offset: Vector3<f64>) {
        self.count += 1.0;
        self.sum += offset;
        self.outer_products += offset * offset.transpose();
    }

    fn merge(self, more: Self) -> Self {
        Self {
            count: self.count + more.count,
            sum: self.sum + more.sum,
            outer_products: self.outer_products + more.outer_products,
        }
    }

    /// Returns the unit normal of the plane that fits the points best, facing the viewpoint.
    fn plane_normal(&self) -> Option<Vector3<f64>> {
        if self.count < MIN_POINTS {
            return None;
        }
        let scatter = self.outer_products - self.sum * self.sum.transpose() / self.count;
        let eigen = scatter.try_symmetric_eigen(1e-12, 100)?;
        let normal = eigen
            .eigenvectors
            .column(eigen.eigenvalues.imin())
            .into_owned();
        Some(normal * -normal.dot(&self.sum).signum())
    }
}

/// Returns a normal for each point, facing the `viewpoint` that saw it. A point with too few
/// neighbours gets zero.
pub fn estimate_normals(points: &[Point], viewpoint: &Point) -> Vec<Vector3<f64>> {
    let voxel_of = |point: &Point| {
        let offset = point - viewpoint;
        (offset.norm() < MAX_RANGE)
            .then(|| offset.map(|coordinate| (coordinate / VOXEL_SIDE).floor() as i32))
    };
    let mut moments = HashMap::<Voxel, Moments>::new();
    for point in points {
        if let Some(voxel) = voxel_of(point) {
            moments
                .entry(voxel)
                .or_default()
                .add_point(point - viewpoint);
        }
    }

    let normal_in = |voxel: Voxel| {
        let neighbours = (0..27).map(|i| voxel + Voxel::new(i % 3 - 1, i / 3 % 3 - 1, i / 9 - 1));
        neighbours
            .filter_map(|neighbour| moments.get(&neighbour).copied())
            .reduce(Moments::merge)?
            .plane_normal()
    };
    let normals: HashMap<_, _> = moments
        .keys()
        .filter_map(|&voxel| Some((voxel, normal_in(voxel)?)))
        .collect();

    let normal_at = |point: &Point| normals.get(&voxel_of(point)?).copied();
    points
        .iter()
        .map(|point| normal_at(point).unwrap_or_default())
        .collect()
}
