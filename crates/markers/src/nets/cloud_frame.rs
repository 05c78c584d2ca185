//! The frame in which a marker network sees a cloud. It depends on the cloud alone, and not on far
//! ghosts.

use nalgebra::{Isometry3, Matrix3, Vector3};

use embercap_core::scene::cloud::centroid;
use embercap_core::scene::{Point, Rotation};
use embercap_core::statistics::median_vector;

/// Metres from the median of a cloud that no marker exceeds, even on a tall person who stretches.
const MAX_BODY_RADIUS: f64 = 1.6;
/// Metres from its second nearest point beyond which a point is hardly a marker.
const MAX_NEIGHBOUR_DISTANCE: f64 = 0.42;
/// Square metres added to the vertical variance, so that spread arms or a crouch do not tip the
/// frame.
const VERTICAL_BIAS: f64 = 0.08;
/// The vertical part of the longest axis above which the person is taken to be upright.
const MIN_UPRIGHT_COSINE: f64 = 0.6;

/// Returns the indices of the points that can be on one person.
pub fn indices_near_median(cloud: &[Point]) -> Vec<usize> {
    let positions: Vec<Vector3<f64>> = cloud.iter().map(|point| point.coords).collect();
    let median = median_vector(&positions).unwrap_or_default();
    (0..cloud.len())
        .filter(|&index| (positions[index] - median).norm() < MAX_BODY_RADIUS)
        .collect()
}

/// Returns the points that have two neighbours, or all points if at most half of them do.
pub fn without_isolated_points(cloud: &[Point]) -> Vec<Point> {
    let has_two_neighbours = |point: &&Point| {
        // The point itself is among those that are near.
        let mut near = cloud
            .iter()
            .filter(|neighbour| (*neighbour - *point).norm() < MAX_NEIGHBOUR_DISTANCE);
        near.nth(2).is_some()
    };
    let kept: Vec<Point> = cloud.iter().filter(has_two_neighbours).copied().collect();
    if 2 * kept.len() > cloud.len() {
        kept
    } else {
        cloud.to_vec()
    }
}

/// Returns the frame at the points' centroid, with Z along their length and X along their width.
///
/// A person looks alike in it whether they stand, lie or hang. Which way they face stays open:
/// `is_flipped` gives the other way.
pub fn frame_from_world(points: &[Point], is_flipped: bool) -> Isometry3<f64> {
    let centre = centroid(points).unwrap_or_default();
    let scatter: Matrix3<f64> = points
        .iter()
        .map(|point| (point - centre) * (point - centre).transpose())
        .sum();
    let covariance = scatter / points.len().max(1) as f64
        + Matrix3::from_diagonal(&(Vector3::z() * VERTICAL_BIAS));
    let Some(eigen) = covariance.try_symmetric_eigen(1e-14, 200) else {
        return Isometry3::identity();
    };

    let mut by_variance = [0, 1, 2];
    by_variance.sort_by(|&i, &j| eigen.eigenvalues[j].total_cmp(&eigen.eigenvalues[i]));
    let [long_axis, wide_axis, _] =
        by_variance.map(|axis| eigen.eigenvectors.column(axis).into_owned());

    let skew = |axis: &Vector3<f64>| {
        points
            .iter()
            .map(|point| (point - centre).dot(axis).powi(3))
            .sum::<f64>()
    };
    // Lying down, the legs are the cloud's long tail.
    let upwards = if long_axis.z.abs() > MIN_UPRIGHT_COSINE {
        long_axis.z
    } else {
        -skew(&long_axis)
    };
    let up = long_axis * upwards.signum();
    let flip = if is_flipped { -1.0 } else { 1.0 };
    let across = wide_axis * skew(&wide_axis).signum() * flip;

    let rotation = Rotation::from_basis_unchecked(&[across, up.cross(&across), up]).inverse();
    Isometry3::from_parts((rotation * -centre.coords).into(), rotation)
}

#[cfg(test)]
mod tests {
    use embercap_core::body::MarkerSet;

    use super::*;

    fn in_cloud_frame(cloud: &[Point]) -> Vec<Point> {
        let near: Vec<Point> = indices_near_median(cloud)
            .into_iter()
            .map(|index| cloud[index])
            .collect();
        let frame = frame_from_world(&without_isolated_points(&near), false);
        near.iter().map(|point| frame * point).collect()
    }

    #[test]
    fn the_frame_follows_the_person_and_ignores_a_far_ghost() {
        let standing: Vec<Point> = MarkerSet::built_in()[1]
            .markers
            .iter()
            .map(|marker| marker.position.into())
            .collect();
        let motion = Isometry3::new(Vector3::new(3.0, 1.0, 0.0), Vector3::z() * 2.0);
        let mut moved: Vec<Point> = standing.iter().map(|point| motion * point).collect();
        moved.push(Point::new(13.0, 0.0, 1.0));

        let before = in_cloud_frame(&standing);
        let after = in_cloud_frame(&moved);
        assert_eq!(before.len(), after.len());
        assert!(
            before
                .iter()
                .zip(after)
                .all(|(before, after)| (before - after).norm() < 1e-9)
        );
    }
}
