//! Where a marker network looks from. It depends on the cloud alone, and not on far ghosts.

use nalgebra::{Isometry3, Matrix3, Vector3};

use embercap_core::scene::cloud::centroid;
use embercap_core::scene::{Point, Rotation};
use embercap_core::statistics::median_vector;

/// Metres from the median of a cloud that no marker exceeds, even on a tall person who stretches.
const REACH: f64 = 1.6;
/// Metres from its second nearest point beyond which a point is hardly a marker.
const LONELY: f64 = 0.42;

/// The points that can be on one person.
pub fn within_reach(cloud: &[Point]) -> Vec<usize> {
    let middle = median_vector(&Vec::from_iter(cloud.iter().map(|point| point.coords))).unwrap_or_default();
    (0..cloud.len()).filter(|&index| (cloud[index].coords - middle).norm() < REACH).collect()
}

/// The points that have company, or all of them if hardly any has.
pub fn crowd(cloud: &[Point]) -> Vec<Point> {
    let has_company = |point: &&Point| cloud.iter().filter(|other| (*other - *point).norm() < LONELY).nth(2).is_some();
    let crowd: Vec<Point> = cloud.iter().filter(has_company).copied().collect();
    if 2 * crowd.len() > cloud.len() { crowd } else { cloud.to_vec() }
}

/// About the crowd's centre, with Z along its length and X along its width, so that a person looks
/// alike whether they stand, lie or hang. Which way they face stays open: `turned` gives the other.
pub fn frame_from_world(crowd: &[Point], turned: bool) -> Isometry3<f64> {
    // Square metres of favour for the vertical, so that spread arms or a crouch do not tip the frame.
    const UPRIGHTNESS: f64 = 0.08;
    let centre = centroid(crowd).unwrap_or_default();
    let spread: Matrix3<f64> = crowd.iter().map(|point| (point - centre) * (point - centre).transpose()).sum();
    let spread = spread / crowd.len().max(1) as f64 + Matrix3::from_diagonal(&(Vector3::z() * UPRIGHTNESS));
    let Some(eigen) = spread.try_symmetric_eigen(1e-14, 200) else { return Isometry3::identity() };
    let mut order = [0, 1, 2];
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let [length, width, _] = order.map(|axis| eigen.eigenvectors.column(axis).into_owned());
    let skew = |axis: &Vector3<f64>| crowd.iter().map(|point| (point - centre).dot(axis).powi(3)).sum::<f64>();
    // Lying down, the legs are the cloud's long tail.
    let up = length * if length.z.abs() > 0.6 { length.z } else { -skew(&length) }.signum();
    let across = width * skew(&width).signum() * if turned { -1.0 } else { 1.0 };
    let turn = Rotation::from_basis_unchecked(&[across, up.cross(&across), up]).inverse();
    Isometry3::from_parts((turn * -centre.coords).into(), turn)
}

#[cfg(test)]
mod tests {
    use embercap_core::body::MarkerSet;

    use super::*;

    #[test]
    fn the_frame_follows_the_person_and_ignores_a_far_ghost() {
        let standing: Vec<Point> =
            MarkerSet::built_in()[1].markers.iter().map(|marker| marker.position.into()).collect();
        let seen = |cloud: &[Point]| {
            let near: Vec<Point> = within_reach(cloud).into_iter().map(|index| cloud[index]).collect();
            Vec::from_iter(near.iter().map(|point| frame_from_world(&crowd(&near), false) * point))
        };
        let motion = Isometry3::new(Vector3::new(3.0, 1.0, 0.0), Vector3::z() * 2.0);
        let moved: Vec<Point> =
            standing.iter().map(|point| motion * point).chain([Point::new(13.0, 0.0, 1.0)]).collect();
        let (first, second) = (seen(&standing), seen(&moved));
        assert!(first.len() == second.len() && first.iter().zip(second).all(|(a, b)| (a - b).norm() < 1e-9));
    }
}
