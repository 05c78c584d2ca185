//! Moves depth sensors into the frame of a reference marker system (Chatzitofis et al. 2021, section 3.4).

use std::f64::consts::{PI, TAU};

use nalgebra::{Isometry3, Matrix3, Matrix3x6, Vector3};

use super::assignment::best_pairs;
use super::least_squares::{Loss, Problem, System, minimise};
use super::rigid::motion_between;
use crate::body::nearest;
use crate::scene::cloud::centroid;
use crate::scene::{Camera, Pixel, Point, Rotation};

/// Metres within which a blob is a reference marker's, round by round.
const REACHES: [f64; 5] = [0.15, 0.1, 0.06, 0.04, 0.04];

/// A blob, with its place in the sensor's own frame.
#[derive(Debug, Clone, Copy)]
pub struct Sighting {
    pub pixel: Pixel,
    pub local: Point,
}

impl Sighting {
    pub fn place(&self, sensor: &Camera) -> Point {
        sensor.camera_from_world.inverse_transform_point(&self.local)
    }
}

/// What both systems saw at one time.
pub struct Instant {
    /// By sensor.
    pub sightings: Vec<Vec<Sighting>>,
    /// Not empty.
    pub reference: Vec<Point>,
}

/// The centre of a cloud, and a turn from Z to its longest axis.
fn stance(cloud: &[Point]) -> Option<Isometry3<f64>> {
    let centre = centroid(cloud)?;
    let spread: Matrix3<f64> = cloud.iter().map(|point| (point - centre) * (point - centre).transpose()).sum();
    let eigen = spread.try_symmetric_eigen(1e-14, 200)?;
    let turn = Rotation::rotation_between(&Vector3::z(), &eigen.eigenvectors.column(eigen.eigenvalues.imax()));
    Some(Isometry3::from_parts(centre.coords.into(), turn.unwrap_or_default()))
}

/// Iterative closest points from every heading, either way up, so that the rig may be in any frame.
pub fn reference_from_rig(sensors: &[Camera], instants: &[Instant]) -> Option<Isometry3<f64>> {
    const HEADINGS: u8 = 12;
    let cloud = |instant: &Instant| -> Vec<Point> {
        instant
            .sightings
            .iter()
            .zip(sensors)
            .flat_map(|(own, sensor)| own.iter().map(|sighting| sighting.place(sensor)))
            .collect()
    };
    let some: Vec<_> = instants
        .iter()
        .step_by(instants.len().div_ceil(8).max(1))
        .map(|instant| (cloud(instant), &instant.reference))
        .collect();
    let pairs = |motion: &Isometry3<f64>| -> Vec<(Point, Point)> {
        let partner = |point: &Point, reference: &[Point]| (*point, reference[nearest(reference, &(motion * point))]);
        some.iter().flat_map(|(cloud, reference)| cloud.iter().map(|point| partner(point, reference))).collect()
    };
    let fullest = some.iter().max_by_key(|own| own.0.len())?;
    let (from, to) = (stance(&fullest.0)?, stance(fullest.1)?);
    let settled = |start: u8| {
        let turn = Rotation::from_euler_angles(
            PI * f64::from(start / HEADINGS),
            0.0,
            TAU * f64::from(start) / f64::from(HEADINGS),
        );
        let motion =
            (0..25).try_fold(to * turn * from.inverse(), |motion, _| motion_between(&pairs(&motion), REACHES[1]))?;
        Some((pairs(&motion).iter().map(|pair| (motion * pair.0 - pair.1).norm().min(REACHES[1])).sum::<f64>(), motion))
    };
    (0..2 * HEADINGS).filter_map(settled).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// Blobs, each with the reference marker that it shows.
pub struct Matches(pub Vec<(Sighting, Point)>);

impl Matches {
    fn find(sensor: &Camera, index: usize, instants: &[Instant], reach: f64) -> Self {
        let of_instant = |Instant { sightings, reference }: &Instant| {
            let own = &sightings[index];
            let partners = best_pairs(own.len(), reference.len(), |blob, marker| {
                reach - (own[blob].place(sensor) - reference[marker]).norm()
            });
            Vec::from_iter(
                own.iter().zip(partners).filter_map(|(sighting, marker)| Some((*sighting, reference[marker?]))),
            )
        };
        Self(instants.iter().flat_map(of_instant).collect())
    }
}

impl Problem for Matches {
    type State = Camera;

    /// By a shift and a turn of the world.
    fn linearise(&self, sensor: &Camera) -> System {
        let mut system = System::dense(6);
        for (sighting, marker) in &self.0 {
            let Some((pixel, by_place)) = sensor.project_with_jacobian(marker) else { continue };
            let mut by_motion = Matrix3x6::identity();
            by_motion.fixed_columns_mut::<3>(3).copy_from(&-marker.coords.cross_matrix());
            let block = by_place * by_motion;
            system.add(
                pixel - sighting.pixel,
                &[0, 1, 2, 3, 4, 5].map(|own| (own, block.column(own).into_owned())),
                Loss::Cauchy,
                1.0,
            );
        }
        system
    }

    fn moved(&self, sensor: &Camera, step: &[f64]) -> Camera {
        let motion = Isometry3::new(Vector3::from_row_slice(&step[..3]), Vector3::from_row_slice(&step[3..]));
        Camera { camera_from_world: sensor.camera_from_world * motion, ..sensor.clone() }
    }
}

/// Matches the blobs of the sensor at `index`, and lessens their reprojection error, in turn.
pub fn refine(mut sensor: Camera, index: usize, instants: &[Instant]) -> (Camera, Matches) {
    let mut matches = Matches(Vec::new());
    for (round, reach) in REACHES.into_iter().enumerate() {
        matches = Matches::find(&sensor, index, instants, reach);
        // While matches are loose, depth keeps the sensor from a pose that only looks right.
        if round < 2 {
            let pairs: Vec<_> = matches.0.iter().map(|(sighting, marker)| (*marker, sighting.local)).collect();
            sensor.camera_from_world = motion_between(&pairs, 0.3 * reach).unwrap_or(sensor.camera_from_world);
        } else {
            sensor = minimise(&matches, sensor, 20).0;
        }
    }
    (sensor, matches)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::least_squares::check_derivatives;

    #[test]
    fn the_derivatives_by_a_sensors_pose_are_right() {
        let pose = Isometry3::new(Vector3::new(0.1, 0.2, 3.0), Vector3::new(0.3, -0.2, 0.5));
        let sensor = Camera::new("a", Matrix3::new(500.0, 0.0, 300.0, 0.0, 500.0, 300.0, 0.0, 0.0, 1.0), pose);
        let pair = |marker: Point| {
            (Sighting { pixel: sensor.project(&marker).unwrap() + marker.xy().coords, local: marker }, marker)
        };
        check_derivatives(&Matches([[0.5, 0.2, 0.1], [-0.4, 0.6, 0.3]].map(Point::from).map(pair).into()), &sensor);
    }
}
