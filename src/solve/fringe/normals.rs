//! Normals for a cloud that has none.

use std::collections::HashMap;

use nalgebra::{Matrix3, Vector3};

use crate::scene::Point;

/// Metres. A plane is fitted to the three by three by three cubes about a point.
const CUBE: f64 = 0.012;
const LEAST_POINTS: f64 = 5.0;

/// They face the `eye` that saw the `points`. A point with too few neighbours gets zero.
pub fn normals_of(points: &[Point], eye: &Point) -> Vec<Vector3<f64>> {
    let cube = |place: &Point| {
        Some(place - eye).filter(|own| own.norm() < 1e3).map(|own| own.map(|own| (own / CUBE).floor() as i32))
    };
    let mut moments = HashMap::<Vector3<i32>, (f64, Vector3<f64>, Matrix3<f64>)>::new();
    for (cube, arm) in points.iter().filter_map(|place| Some((cube(place)?, place - eye))) {
        let sums = moments.entry(cube).or_default();
        *sums = (sums.0 + 1.0, sums.1 + arm, sums.2 + arm * arm.transpose());
    }
    let normal = |cube: &Vector3<i32>| {
        let about =
            (0..27).filter_map(|own| moments.get(&(cube + Vector3::new(own % 3 - 1, own / 3 % 3 - 1, own / 9 - 1))));
        let (count, sum, squares) =
            about.copied().reduce(|a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2)).filter(|own| own.0 >= LEAST_POINTS)?;
        let eigen = (squares - sum * sum.transpose() / count).try_symmetric_eigen(1e-12, 100)?;
        let normal = eigen.eigenvectors.column(eigen.eigenvalues.imin()).into_owned();
        Some((*cube, normal * -normal.dot(&sum).signum()))
    };
    let normals: HashMap<_, _> = moments.keys().filter_map(normal).collect();
    points.iter().map(|place| cube(place).and_then(|own| normals.get(&own).copied()).unwrap_or_default()).collect()
}
