//! Simulates measurement errors: the gaps, noise, duplicates and ghosts of a few depth sensors,
//! or the smaller errors of an optical system.

use std::f64::consts::TAU;

use embercap_core::random::Random;
use embercap_core::scene::Point;
use embercap_core::scene::cloud::{
    AnnotatedPoint, GHOST_DISTANCE, SENSOR_MERGE_RADIUS, bounding_box, merge_close_points,
};

/// The standard deviation of a stereo sensor's depth at one metre, in metres. It grows with the
/// square of the range.
pub const DEPTH_NOISE: f64 = 0.003;
/// The standard deviation of the direction to a blob's centre, in radians.
const BEARING_NOISE: f64 = 0.001;
/// Metres by which a sensor's calibration shifts its points, along each axis.
pub const CALIBRATION_ERROR: f64 = 0.003;
/// The probability that a visible marker gives no blob, or no depth.
pub const MISS_PROBABILITY: f32 = 0.04;
/// The probability that a blob takes the depth of something else, as at a silhouette.
const FLYING_PIXEL_PROBABILITY: f32 = 0.02;

/// Draws the positions of sensors around a stage of 4 m, at nearly even angles.
pub fn ring_of_sensor_positions(count: usize, random: &mut Random) -> Vec<Point> {
    let first_azimuth = f64::from(random.angle());
    let mut jitter = |max: f32| f64::from(random.symmetric(max));
    let position = |index: usize| {
        let azimuth = first_azimuth + TAU * index as f64 / count as f64 + jitter(0.15);
        let distance = 2.3 + jitter(0.2);
        Point::new(
            distance * azimuth.cos(),
            distance * azimuth.sin(),
            1.2 + jitter(0.25),
        )
    };
    (0..count).map(position).collect()
}

/// Draws the metres along the ray by which a blob is off because it takes the depth of something
/// else. It is usually zero.
pub fn flying_pixel_error(random: &mut Random) -> f64 {
    if !random.chance(FLYING_PIXEL_PROBABILITY) {
        return 0.0;
    }
    let distance = f64::from(random.log_uniform(0.05..0.6));
    let is_behind = random.chance(0.8);
    if is_behind { distance } else { -0.5 * distance }
}

/// Returns what depth sensors at `eyes` measure of the markers, merged as the front end does.
///
/// `is_visible` takes the index of a marker and that of a sensor. `noise_scale` is a factor on
/// [`DEPTH_NOISE`].
pub fn measure_with_depth_sensors(
    markers: &[Point],
    eyes: &[Point],
    is_visible: impl Fn(usize, usize) -> bool,
    noise_scale: f64,
    random: &mut Random,
) -> Vec<AnnotatedPoint> {
    let mut positions = Vec::new();
    let mut labels = Vec::new();
    for (sensor, eye) in eyes.iter().enumerate() {
        let calibration_error = random.normal_vector(1.0) * CALIBRATION_ERROR;
        for (marker, position) in markers.iter().enumerate() {
            if !is_visible(marker, sensor) || random.chance(MISS_PROBABILITY) {
                continue;
            }
            let ray = (position - eye).normalize();
            let range = (position - eye).norm();
            let depth_noise =
                f64::from(random.normal(1.0)) * noise_scale * DEPTH_NOISE * range * range;
            let depth_error = depth_noise + flying_pixel_error(random);
            let bearing_error = random.normal_vector(1.0) * (BEARING_NOISE * range);
            positions.push(position + ray * depth_error + bearing_error + calibration_error);
            labels.push((depth_error.abs() < GHOST_DISTANCE).then_some(marker));
        }
    }

    let clusters = merge_close_points(&positions, SENSOR_MERGE_RADIUS);
    let mut points = clusters
        .iter()
        .map(|cluster| AnnotatedPoint {
            position: cluster.mean,
            marker: labels[cluster.members[0]],
        })
        .collect();
    add_ghosts(&mut points, random.index(4), random);
    points
}

/// Returns what an optical system measures of the markers, from a faultless frame to a poor one.
pub fn measure_with_optical_system(
    markers: &[Option<Point>],
    random: &mut Random,
) -> Vec<AnnotatedPoint> {
    let mut sometimes = |probability: f32, max: f32| {
        if random.chance(probability) {
            random.uniform(0.0..max)
        } else {
            0.0
        }
    };
    let dropout_probability = sometimes(0.65, 0.22);
    let noise = f64::from(sometimes(0.5, 0.004));
    let ghost_count = sometimes(0.6, 9.0) as usize;

    // A limb on the floor, or behind a prop, loses its markers together.
    let occlusion_radius = f64::from(sometimes(0.12, 0.3));
    let occlusion_centre = *random.choose(markers);
    let is_occluded = |position: Point| {
        occlusion_centre.is_some_and(|centre| (position - centre).norm() < occlusion_radius)
    };

    let mut points = Vec::new();
    for (marker, &position) in markers.iter().enumerate() {
        let Some(position) = position else { continue };
        if !random.chance(dropout_probability) && !is_occluded(position) {
            points.push(AnnotatedPoint {
                position: position + random.normal_vector(1.0) * noise,
                marker: Some(marker),
            });
        }
    }
    add_ghosts(&mut points, ghost_count, random);
    points
}

/// Adds points that show no marker: beside markers, around the body, and anywhere in the room.
fn add_ghosts(points: &mut Vec<AnnotatedPoint>, count: usize, random: &mut Random) {
    let Some([min, max]) = bounding_box(points.iter().map(|point| &point.position)) else {
        return;
    };
    for _ in 0..count {
        let ghost = if random.chance(0.3) {
            let neighbour = random.choose(points).position;
            let direction = random.normal_vector(1.0).normalize();
            neighbour + direction * f64::from(random.log_uniform(0.04..0.3))
        } else {
            let margin = *random.choose(&[0.0, 0.1, 0.3, 1.2]);
            let draw_coordinate = |min: f64, max: f64| {
                f64::from(random.uniform(min as f32 - margin..max as f32 + margin))
            };
            Point::from(min.coords.zip_map(&max.coords, draw_coordinate))
        };
        points.push(AnnotatedPoint {
            position: ghost,
            marker: None,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the root mean square error of a marker at some `range`, along the ray and across it.
    fn errors_at(range: f64) -> [f64; 2] {
        let mut random = Random::new("noise", &[]);
        let eyes = [Point::new(range, 0.0, 0.0)];
        let points = (0..3000).flat_map(|_| {
            measure_with_depth_sensors(&[Point::origin()], &eyes, |_, _| true, 1.0, &mut random)
        });
        let errors: Vec<Point> = points
            .filter(|point| point.marker.is_some())
            .map(|point| point.position)
            .collect();
        [0, 1].map(|axis| {
            (errors.iter().map(|error| error[axis].powi(2)).sum::<f64>() / errors.len() as f64)
                .sqrt()
        })
    }

    #[test]
    fn depth_noise_lies_along_the_ray_and_grows_with_the_square_of_the_range() {
        let [near, _] = errors_at(1.5);
        let [far, across] = errors_at(2.5);
        assert!((0.006..0.009).contains(&near), "{near}");
        assert!((0.017..0.021).contains(&far), "{far}");
        assert!(across < 0.005, "{across}");
    }
}
