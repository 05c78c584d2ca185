//! What measuring does to markers: a few depth sensors' gaps, noise, duplicates and ghosts, or the
//! lesser faults of an optical system.

use std::f64::consts::TAU;

use crate::base::random::Random;
use crate::scene::Point;
use crate::scene::cloud::{SAME_POINT, bounds, merge};

/// The standard deviation of a stereo sensor's depth at one metre. It grows with the square of the range.
pub const DEPTH_NOISE: f64 = 0.003;
/// Radians by which a blob's centre is off.
const BEARING_NOISE: f64 = 0.001;
/// Metres by which a sensor's calibration shifts its points, along each axis.
pub const CALIBRATION_ERROR: f64 = 0.003;
/// The chance that a marker in view gives no blob, or no depth.
pub const MISSED: f32 = 0.04;
/// The chance that a blob takes the depth of something else, as at an outline.
pub const FLYING: f32 = 0.02;
/// Metres from its marker beyond which a point is a ghost.
pub const GHOST_FROM: f64 = 0.06;

/// Points, each with the marker that it shows.
pub type Seen = Vec<(Point, Option<usize>)>;

/// Sensors about a stage of 4 m, at nearly even angles.
pub fn ring_of_eyes(count: usize, random: &mut Random) -> Vec<Point> {
    let start = f64::from(random.angle());
    let eye = |index: usize| {
        let mut about = |reach: f32| f64::from(random.around(reach));
        let (bearing, distance) = (start + TAU * index as f64 / count as f64 + about(0.15), 2.3 + about(0.2));
        Point::new(distance * bearing.cos(), distance * bearing.sin(), 1.2 + about(0.25))
    };
    (0..count).map(eye).collect()
}

/// Metres along the ray by which a flying point is off.
pub fn flight(random: &mut Random) -> f64 {
    f64::from(random.log_uniform(0.05..0.6)) * if random.chance(0.8) { 1.0 } else { -0.5 }
}

/// What sensors at `eyes` make of the markers that each `shows`, merged as the front end does.
/// `noise` scales the depth's.
pub fn through_sensors(
    markers: &[Point],
    eyes: &[Point],
    shows: impl Fn(usize, usize) -> bool,
    noise: f64,
    random: &mut Random,
) -> Seen {
    let (mut places, mut sources) = (Vec::new(), Vec::new());
    for (sensor, eye) in eyes.iter().enumerate() {
        let shift = random.normal_vector(1.0) * CALIBRATION_ERROR;
        for (marker, place) in markers.iter().enumerate().filter(|(marker, _)| shows(*marker, sensor)) {
            if random.chance(MISSED) {
                continue;
            }
            let (ray, range) = ((place - eye).normalize(), (place - eye).norm());
            let slip = f64::from(random.normal(1.0)) * noise * DEPTH_NOISE * range * range;
            let slip = slip + if random.chance(FLYING) { flight(random) } else { 0.0 };
            places.push(place + ray * slip + random.normal_vector(1.0) * (BEARING_NOISE * range) + shift);
            sources.push((slip.abs() < GHOST_FROM).then_some(marker));
        }
    }
    let mut seen = merge(&places, SAME_POINT).iter().map(|(place, members)| (*place, sources[members[0]])).collect();
    add_ghosts(&mut seen, random.below(4), random);
    seen
}

/// What an optical system makes of markers, from a faultless frame to a poor one.
pub fn through_cameras(markers: &[Option<Point>], random: &mut Random) -> Seen {
    let mut sometimes = |chance: f32, most: f32| if random.chance(chance) { random.uniform(0.0..most) } else { 0.0 };
    let [dropped, noise, ghosts, shadow] =
        [(0.65, 0.22), (0.5, 0.004), (0.6, 9.0), (0.12, 0.3)].map(|(c, m)| sometimes(c, m));
    // A limb on the floor, or behind a prop, loses its markers together.
    let centre = *random.pick(markers);
    let mut seen = Seen::new();
    for (marker, place) in markers.iter().enumerate() {
        let is_shadowed = |place: &Point| centre.is_some_and(|centre| (place - centre).norm() < shadow.into());
        let place = place.filter(|place| !random.chance(dropped) && !is_shadowed(place));
        seen.extend(place.map(|place| (place + random.normal_vector(1.0) * f64::from(noise), Some(marker))));
    }
    add_ghosts(&mut seen, ghosts as usize, random);
    seen
}

/// Beside markers, about the body, and anywhere in the room.
fn add_ghosts(seen: &mut Seen, count: usize, random: &mut Random) {
    let Some([low, high]) = bounds(seen.iter().map(|point| &point.0)) else { return };
    for _ in 0..count {
        let place = if random.chance(0.3) {
            random.pick(seen).0 + random.normal_vector(1.0).normalize() * f64::from(random.log_uniform(0.04..0.3))
        } else {
            let margin = *random.pick(&[0.0, 0.1, 0.3, 1.2]);
            low.coords
                .zip_map(&high.coords, |low, high| random.uniform(low as f32 - margin..high as f32 + margin).into())
                .into()
        };
        seen.push((place, None));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_noise_lies_along_the_ray_and_grows_with_the_square_of_the_range() {
        let spread = |range: f64| {
            let mut random = Random::new("noise", &[]);
            let seen = (0..3000).flat_map(|_| {
                through_sensors(&[Point::origin()], &[Point::new(range, 0.0, 0.0)], |_, _| true, 1.0, &mut random)
            });
            let misses: Vec<Point> = seen.filter(|point| point.1.is_some()).map(|point| point.0).collect();
            [0, 1].map(|axis| (misses.iter().map(|miss| miss[axis].powi(2)).sum::<f64>() / misses.len() as f64).sqrt())
        };
        let ([near, _], [far, across]) = (spread(1.5), spread(2.5));
        assert!(
            (0.006..0.009).contains(&near) && (0.017..0.021).contains(&far) && across < 0.005,
            "{near} {far} {across}"
        );
    }
}
