//! A point from its images in several cameras, some of them wrong (Chen et al. 2021, section 3).

use nalgebra::{Matrix3, Vector3};

use super::rays::{Ray, normal_equations};
use crate::base::statistics::quantile;
use crate::scene::{Camera, Pixel, Point};

/// Rays nearer to parallel than this many radians say nothing of depth.
const LEAST_ANGLE: f64 = 0.035;

#[derive(Clone, Copy)]
pub struct Sighting<'a> {
    camera: &'a Camera,
    pixel: Pixel,
    ray: Ray,
}

impl<'a> Sighting<'a> {
    /// `None` where the lens model has no ray for the pixel.
    pub fn new(camera: &'a Camera, pixel: Pixel) -> Option<Self> {
        Some(Self { camera, pixel, ray: Ray::through(camera, &pixel)? })
    }

    fn error(&self, point: &Point) -> f64 {
        self.camera.project(point).map_or(f64::MAX, |pixel| (pixel - self.pixel).norm())
    }
}

pub struct Triangulated {
    pub point: Point,
    /// The index of each sighting that was used, and its reprojection error in pixels.
    pub errors: Vec<(usize, f64)>,
}

/// The point nearest to all the rays, by linear least squares.
fn nearest_to_rays(sightings: &[&Sighting]) -> Option<Point> {
    sightings.iter().find(|other| other.ray.direction.cross(&sightings[0].ray.direction).norm() > LEAST_ANGLE)?;
    let (normal, right, _) = normal_equations(sightings.iter().map(|sighting| (&sighting.ray, 1.0)));
    Some(normal.cholesky()?.solve(&right).into())
}

/// Minimises the squared reprojection errors (eq. 1) by Gauss-Newton from the linear solution.
fn refined(sightings: &[&Sighting]) -> Option<Point> {
    let mut point = nearest_to_rays(sightings)?;
    for _ in 0..10 {
        let (mut normal, mut right) = (Matrix3::zeros(), Vector3::zeros());
        for sighting in sightings {
            let (pixel, jacobian) = sighting.camera.project_with_jacobian(&point)?;
            (normal, right) =
                (normal + jacobian.transpose() * jacobian, right + jacobian.transpose() * (sighting.pixel - pixel));
        }
        let step = normal.cholesky()?.solve(&right);
        point += step;
        if step.norm() < 1e-8 {
            break;
        }
    }
    Some(point)
}

/// The point of the camera pair that the other cameras agree with best. Errors are capped,
/// because one wrong label hundreds of pixels off would otherwise choose the pair.
fn best_pair(sightings: &[Sighting], cap: f64) -> Option<Point> {
    let pairs =
        (0..sightings.len()).flat_map(|first| (0..first).map(move |second| [&sightings[first], &sightings[second]]));
    let scored = pairs
        .filter_map(|pair| nearest_to_rays(&pair))
        .map(|point| (point, sightings.iter().map(|sighting| sighting.error(&point).min(cap)).sum::<f64>()));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
}

/// The point that fits all the sightings best, however badly.
pub fn from_all(sightings: &[Sighting]) -> Option<Triangulated> {
    let point = refined(&Vec::from_iter(sightings))?;
    Some(Triangulated { point, errors: sightings.iter().map(|sighting| sighting.error(&point)).enumerate().collect() })
}

/// The point that at least two sightings show to within `most_error` pixels each. A mere
/// two must be three times as close, since any point of an epipolar line fits them.
pub fn triangulate(sightings: &[Sighting], most_error: f64) -> Option<Triangulated> {
    let gross = 4.0 * most_error;
    let start = best_pair(sightings, most_error)?;
    let mut sorted: Vec<f64> = sightings.iter().map(|sighting| sighting.error(&start).min(gross)).collect();
    sorted.sort_by(f64::total_cmp);
    let [lower, upper] = [0.25, 0.75].map(|share| quantile(&sorted, share));
    // Among a few cameras the 1.5 IQR fence can lie within the noise, or beyond a wrong label.
    let fence = (upper + 1.5 * (upper - lower)).clamp(most_error / 3.0, gross);
    let mut kept: Vec<usize> = (0..sightings.len()).filter(|&index| sightings[index].error(&start) <= fence).collect();
    loop {
        let point = refined(&kept.iter().map(|&index| &sightings[index]).collect::<Vec<_>>())?;
        let errors: Vec<(usize, f64)> = kept.iter().map(|&index| (index, sightings[index].error(&point))).collect();
        match errors.iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some(&(worst, error)) if error > most_error / if kept.len() == 2 { 3.0 } else { 1.0 } => {
                kept.retain(|&index| index != worst)
            }
            _ => return Some(Triangulated { point, errors }),
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Vector2};

    use super::*;
    use crate::base::random::Random;
    use crate::scene::Lens;

    const POINT: Point = Point::new(0.3, -0.2, 1.4);

    /// Cameras on an arc, each of which sees the point off by its `slip`.
    fn solve(slips: &[[f64; 2]]) -> Option<Triangulated> {
        let camera = |index: usize| {
            let (sine, cosine) = (0.4 * index as f64).sin_cos();
            let pose = Isometry3::face_towards(
                &Point::new(3.0 * cosine, 3.0 * sine, 1.0),
                &Point::new(0.0, 0.0, 1.0),
                &-Vector3::z(),
            )
            .inverse();
            let lens = Lens::Rational([-0.1, 0.05, 0.001, 0.0, 0.0, 0.0, 0.0, 0.0]);
            Camera {
                lens,
                ..Camera::new("", Matrix3::new(1900.0, 0.0, 2000.0, 0.0, 1900.0, 1080.0, 0.0, 0.0, 1.0), pose)
            }
        };
        let cameras: Vec<Camera> = (0..slips.len()).map(camera).collect();
        let sightings = cameras.iter().zip(slips).map(|(camera, &slip)| {
            Sighting::new(camera, camera.project(&POINT).unwrap() + Vector2::from(slip)).unwrap()
        });
        triangulate(&sightings.collect::<Vec<_>>(), 1.5)
    }

    #[test]
    fn it_is_exact_without_noise_and_within_a_millimetre_with_it() {
        assert!((solve(&[[0.0; 2]; 2]).unwrap().point - POINT).norm() < 1e-9);
        let mut random = Random::new("test", &[]);
        for _ in 0..100 {
            let slips = [(); 5].map(|()| [(); 2].map(|()| random.normal(0.15).into()));
            assert!((solve(&slips).unwrap().point - POINT).norm() < 1e-3);
        }
    }

    #[test]
    fn wrong_labels_are_left_out_even_among_three_cameras() {
        let (right, wrong) = ([0.0; 2], [250.0, -400.0]);
        for slips in [
            vec![wrong, right, right],
            vec![right, wrong, right, [-30.0, 20.0], right],
            vec![right, right, right, [0.0, 1.2], right, right],
        ] {
            let solved = solve(&slips).unwrap();
            assert!((solved.point - POINT).norm() < 1e-9);
            assert!(solved.errors.iter().all(|&(index, _)| slips[index] == right));
        }
    }

    #[test]
    fn one_camera_or_two_that_disagree_give_no_point() {
        assert!(solve(&[]).is_none() && solve(&[[0.0; 2]]).is_none() && solve(&[[0.0; 2], [0.0, 4.0]]).is_none());
    }
}
