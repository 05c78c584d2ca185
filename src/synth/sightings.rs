//! The corners that a rig would measure, worked out without rendering, for takes too long to film.

use nalgebra::{Matrix3, Vector3};

use super::render::Sight;
use crate::base::random::Random;
use crate::scene::{Camera, Mesh, Point, SuitLayout};

/// Degrees from facing a camera beyond which a code is not read.
const STEEPEST_SQUARE: f64 = 60.0;
/// Lines of the picture that says what hides what.
const LINES: usize = 240;
/// Metres behind the nearest surface at which a corner is hidden, allowing for that coarse picture.
const HIDDEN_FROM: f64 = 0.02;
/// Metres along each axis, as triangulation from rendered images has it.
const NOISE: f32 = 0.0001;

/// Each corner that lies on a coded square which two cameras see whole.
pub fn measure(
    corners: &[Point],
    body: &Mesh,
    layout: &SuitLayout,
    cameras: &[Camera],
    random: &mut Random,
) -> Vec<Option<Point>> {
    let mut witnesses = vec![0; corners.len()];
    for camera in cameras {
        let size = camera.size.unwrap_or([LINES; 2]);
        let zoom = LINES as f64 / size[1] as f64;
        let coarse =
            Camera { matrix: Matrix3::from_diagonal(&Vector3::new(zoom, zoom, 1.0)) * camera.matrix, ..camera.clone() };
        let (sight, eye) =
            (Sight::new(&coarse, size.map(|side| (side as f64 * zoom).ceil() as usize), body), camera.centre());
        let mut is_labelled = vec![false; corners.len()];
        for square in layout.squares() {
            let places @ [a, b, c, d] = square.corners.map(|corner| corners[corner]);
            if (d - b).cross(&(c - a)).angle(&(eye - a)) < STEEPEST_SQUARE.to_radians()
                && places.iter().all(|place| sight.shows(place, HIDDEN_FROM))
            {
                square.corners.iter().for_each(|&corner| is_labelled[corner] = true);
            }
        }
        witnesses.iter_mut().zip(is_labelled).for_each(|(count, is_labelled)| *count += usize::from(is_labelled));
    }
    let measured = |(place, count): (&Point, usize)| (count >= 2).then(|| place + random.normal_vector(NOISE));
    corners.iter().zip(witnesses).map(measured).collect()
}
