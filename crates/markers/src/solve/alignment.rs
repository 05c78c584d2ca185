//! Moves depth sensors into the frame of a reference marker system (Chatzitofis et al. 2021,
//! section 3.4).

use std::f64::consts::{PI, TAU};

use nalgebra::{Isometry3, Matrix3, Matrix3x6, Vector3};

use embercap_core::body::nearest_index;
use embercap_core::scene::cloud::centroid;
use embercap_core::scene::{Camera, Pixel, Point, Rotation};
use embercap_solve::assignment::max_gain_assignment;
use embercap_solve::least_squares::{
    JacobianColumn, LeastSquaresProblem, Loss, NormalEquations, minimise,
};
use embercap_solve::rigid::fit_rigid_transform;

/// For each round of refinement, the metres within which a blob may be matched to a reference
/// marker.
const MATCH_RADII: [f64; 5] = [0.15, 0.1, 0.06, 0.04, 0.04];
/// The metres beyond which a blob is an outlier while the whole rig is aligned.
const RIG_TOLERANCE: f64 = MATCH_RADII[1];

/// A marker as one depth sensor sees it.
#[derive(Debug, Clone, Copy)]
pub struct BlobObservation {
    pub pixel: Pixel,
    /// The position in the sensor's frame.
    pub position_in_sensor: Point,
}

impl BlobObservation {
    #[inline]
    pub fn world_position(&self, sensor: &Camera) -> Point {
        sensor
            .camera_from_world
            .inverse_transform_point(&self.position_in_sensor)
    }
}

/// What the sensors and the reference system saw at one time.
pub struct AlignmentFrame {
    /// The blobs of each sensor.
    pub blobs: Vec<Vec<BlobObservation>>,
    /// The reference system's markers, at least one.
    pub reference: Vec<Point>,
}

/// The markers of one frame, as all the sensors and as the reference system have them.
struct CloudPair<'a> {
    rig: Vec<Point>,
    reference: &'a [Point],
}

impl<'a> CloudPair<'a> {
    fn new(sensors: &[Camera], frame: &'a AlignmentFrame) -> Self {
        let by_sensor = frame.blobs.iter().zip(sensors);
        let rig = by_sensor
            .flat_map(|(blobs, sensor)| blobs.iter().map(|blob| blob.world_position(sensor)))
            .collect();
        Self {
            rig,
            reference: &frame.reference,
        }
    }
}

/// Returns the frame at a cloud's centroid whose Z axis is the cloud's longest.
fn principal_frame(cloud: &[Point]) -> Option<Isometry3<f64>> {
    let centre = centroid(cloud)?;
    let scatter: Matrix3<f64> = cloud
        .iter()
        .map(|point| (point - centre) * (point - centre).transpose())
        .sum();
    let eigen = scatter.try_symmetric_eigen(1e-14, 200)?;
    let rotation = Rotation::rotation_between(
        &Vector3::z(),
        &eigen.eigenvectors.column(eigen.eigenvalues.imax()),
    );
    Some(Isometry3::from_parts(
        centre.coords.into(),
        rotation.unwrap_or_default(),
    ))
}

/// Pairs each of the rig's points with the reference marker that it is moved nearest to.
fn closest_pairs(clouds: &[CloudPair], reference_from_rig: &Isometry3<f64>) -> Vec<(Point, Point)> {
    let mut pairs = Vec::new();
    for CloudPair { rig, reference } in clouds {
        pairs.extend(rig.iter().map(|point| {
            (
                *point,
                reference[nearest_index(*reference, &(reference_from_rig * point))],
            )
        }));
    }
    pairs
}

/// Runs iterative closest points from an initial `transform`, and returns the cost and the final
/// transform.
fn iterate_closest_points(
    clouds: &[CloudPair],
    mut transform: Isometry3<f64>,
) -> Option<(f64, Isometry3<f64>)> {
    const ITERATIONS: usize = 25;

    for _ in 0..ITERATIONS {
        transform = fit_rigid_transform(&closest_pairs(clouds, &transform), RIG_TOLERANCE)?;
    }
    let pairs = closest_pairs(clouds, &transform);
    let cost = pairs
        .iter()
        .map(|(point, marker)| (transform * point - marker).norm().min(RIG_TOLERANCE))
        .sum();
    Some((cost, transform))
}

/// Returns the transform from the rig's world to the reference system's. Iterative closest points
/// start from every heading, either way up, so the rig may be in any frame.
pub fn reference_from_rig(sensors: &[Camera], frames: &[AlignmentFrame]) -> Option<Isometry3<f64>> {
    const HEADINGS: u8 = 12;
    const MAX_FRAMES: usize = 8;

    let stride = frames.len().div_ceil(MAX_FRAMES).max(1);
    let clouds: Vec<_> = frames
        .iter()
        .step_by(stride)
        .map(|frame| CloudPair::new(sensors, frame))
        .collect();
    let fullest = clouds.iter().max_by_key(|pair| pair.rig.len())?;
    let rig_axes = principal_frame(&fullest.rig)?;
    let reference_axes = principal_frame(fullest.reference)?;

    let align_from = |start: u8| {
        let roll = PI * f64::from(start / HEADINGS);
        let yaw = TAU * f64::from(start) / f64::from(HEADINGS);
        let rotation = Rotation::from_euler_angles(roll, 0.0, yaw);
        iterate_closest_points(&clouds, reference_axes * rotation * rig_axes.inverse())
    };
    let (_, best) = (0..2 * HEADINGS)
        .filter_map(align_from)
        .min_by(|(left, _), (right, _)| left.total_cmp(right))?;
    Some(best)
}

/// One sensor's blobs, each with the reference marker that it shows.
pub struct BlobMatches {
    pub pairs: Vec<(BlobObservation, Point)>,
}

impl BlobMatches {
    fn find(sensor: &Camera, sensor_index: usize, frames: &[AlignmentFrame], radius: f64) -> Self {
        let mut pairs = Vec::new();
        for frame in frames {
            let blobs = &frame.blobs[sensor_index];
            let markers = &frame.reference;
            let gain = |blob: usize, marker: usize| {
                radius - (blobs[blob].world_position(sensor) - markers[marker]).norm()
            };
            let assignment = max_gain_assignment(blobs.len(), markers.len(), gain);
            pairs.extend(
                blobs
                    .iter()
                    .zip(assignment)
                    .filter_map(|(blob, marker)| Some((*blob, markers[marker?]))),
            );
        }
        Self { pairs }
    }
}

/// The parameters are a translation and a rotation of the world.
impl LeastSquaresProblem for BlobMatches {
    type State = Camera;

    fn linearise(&self, sensor: &Camera) -> NormalEquations {
        let pairs = &self.pairs;
        let mut system = NormalEquations::dense(6);
        for (blob, marker) in pairs {
            let Some((pixel, by_position)) = sensor.project_with_jacobian(marker) else {
                continue;
            };
            let mut position_by_motion = Matrix3x6::identity();
            position_by_motion
                .fixed_columns_mut::<3>(3)
                .copy_from(&-marker.coords.cross_matrix());
            let by_motion = by_position * position_by_motion;
            let jacobian = [0, 1, 2, 3, 4, 5].map(|parameter| {
                JacobianColumn::new(parameter, by_motion.column(parameter).into_owned())
            });
            system.add_residual(pixel - blob.pixel, &jacobian, Loss::Cauchy, 1.0);
        }
        system
    }

    fn apply_step(&self, sensor: &Camera, step: &[f64]) -> Camera {
        let motion = Isometry3::new(
            Vector3::from_row_slice(&step[..3]),
            Vector3::from_row_slice(&step[3..]),
        );
        let mut moved = sensor.clone();
        moved.camera_from_world = sensor.camera_from_world * motion;
        moved
    }
}

/// Refines one sensor's pose by matching its blobs and minimising their error in turn. Also returns
/// the last matches.
pub fn refine_sensor_pose(
    mut sensor: Camera,
    sensor_index: usize,
    frames: &[AlignmentFrame],
) -> (Camera, BlobMatches) {
    /// While matches are loose, depth keeps the sensor from a pose that only looks right in the
    /// image.
    const ROUNDS_WITH_DEPTH: usize = 2;

    let mut matches = BlobMatches { pairs: Vec::new() };
    for (round, radius) in MATCH_RADII.into_iter().enumerate() {
        matches = BlobMatches::find(&sensor, sensor_index, frames, radius);
        if round < ROUNDS_WITH_DEPTH {
            let pairs = &matches.pairs;
            let points: Vec<_> = pairs
                .iter()
                .map(|(blob, marker)| (*marker, blob.position_in_sensor))
                .collect();
            sensor.camera_from_world =
                fit_rigid_transform(&points, 0.3 * radius).unwrap_or(sensor.camera_from_world);
        } else {
            sensor = minimise(&matches, sensor, 20).state;
        }
    }
    (sensor, matches)
}

#[cfg(test)]
mod tests {
    use embercap_solve::least_squares::check_derivatives;

    use super::*;

    #[test]
    fn the_derivatives_by_a_sensors_pose_are_right() {
        let pose = Isometry3::new(Vector3::new(0.1, 0.2, 3.0), Vector3::new(0.3, -0.2, 0.5));
        let sensor = Camera::new(
            "a",
            Matrix3::new(500.0, 0.0, 300.0, 0.0, 500.0, 300.0, 0.0, 0.0, 1.0),
            pose,
        );
        let inexact_match = |marker: Point| {
            let pixel = sensor.project(&marker).unwrap() + marker.xy().coords;
            (
                BlobObservation {
                    pixel,
                    position_in_sensor: marker,
                },
                marker,
            )
        };
        let markers = [Point::new(0.5, 0.2, 0.1), Point::new(-0.4, 0.6, 0.3)];
        check_derivatives(
            &BlobMatches {
                pairs: markers.map(inexact_match).into(),
            },
            &sensor,
        );
    }
}
