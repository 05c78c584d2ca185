//! A point from its images in several cameras, some of them wrong (Chen et al. 2021, section 3).

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::{Camera, Pixel, Point};
use embercap_core::statistics::quantile;

use crate::rays::{Ray, RayEquations};

/// Rays nearer to parallel than this many radians say nothing of depth.
const MIN_ANGLE: f64 = 0.035;

/// The pixel at which one camera sees a point.
#[derive(Clone, Copy)]
pub struct PixelObservation<'a> {
    camera: &'a Camera,
    pixel: Pixel,
    ray: Ray,
}

impl<'a> PixelObservation<'a> {
    /// Returns `None` where the lens model has no ray for the pixel.
    #[inline]
    pub fn new(camera: &'a Camera, pixel: Pixel) -> Option<Self> {
        Some(Self {
            camera,
            pixel,
            ray: Ray::through_pixel(camera, &pixel)?,
        })
    }

    fn reprojection_error(&self, point: &Point) -> f64 {
        self.camera
            .project(point)
            .map_or(f64::MAX, |pixel| (pixel - self.pixel).norm())
    }
}

/// The reprojection error of an observation that was used.
#[derive(Debug, Clone, Copy)]
pub struct InlierError {
    /// The observation's index.
    pub observation: usize,
    pub pixels: f64,
}

/// A point, with the observations that it was made from.
pub struct TriangulatedPoint {
    pub point: Point,
    pub errors: Vec<InlierError>,
}

/// Returns the point nearest to all the rays, by linear least squares.
fn triangulate_linear(observations: &[&PixelObservation]) -> Option<Point> {
    let first_direction = observations.first()?.ray.direction;
    if !observations
        .iter()
        .any(|observation| observation.ray.direction.cross(&first_direction).norm() > MIN_ANGLE)
    {
        return None;
    }
    let equations = RayEquations::new(
        observations
            .iter()
            .map(|observation| (&observation.ray, 1.0)),
    );
    Some(
        equations
            .matrix
            .cholesky()?
            .solve(&equations.right_side)
            .into(),
    )
}

/// Minimises the squared reprojection errors (eq. 1) by Gauss-Newton from the linear solution.
fn triangulate_nonlinear(observations: &[&PixelObservation]) -> Option<Point> {
    const MAX_ITERATIONS: usize = 10;
    /// In metres.
    const MIN_STEP: f64 = 1e-8;

    let mut point = triangulate_linear(observations)?;
    for _ in 0..MAX_ITERATIONS {
        let mut hessian = Matrix3::zeros();
        let mut right_side = Vector3::zeros();
        for observation in observations {
            let (pixel, jacobian) = observation.camera.project_with_jacobian(&point)?;
            hessian += jacobian.transpose() * jacobian;
            right_side += jacobian.transpose() * (observation.pixel - pixel);
        }
        let step = hessian.cholesky()?.solve(&right_side);
        point += step;
        if step.norm() < MIN_STEP {
            break;
        }
    }
    Some(point)
}

/// Returns the point of the camera pair that the other cameras agree with best. Errors are capped,
/// because one wrong label hundreds of pixels off would otherwise choose the pair.
fn triangulate_best_pair(observations: &[PixelObservation], error_cap: f64) -> Option<Point> {
    let cost = |point: &Point| -> f64 {
        observations
            .iter()
            .map(|observation| observation.reprojection_error(point).min(error_cap))
            .sum()
    };
    let pairs = (0..observations.len()).flat_map(|first| {
        (0..first).map(move |second| [&observations[first], &observations[second]])
    });
    let (_, best) = pairs
        .filter_map(|pair| triangulate_linear(&pair))
        .map(|point| (cost(&point), point))
        .min_by(|(left, _), (right, _)| left.total_cmp(right))?;
    Some(best)
}

/// Returns the indices of the observations whose errors at a `point` are within Tukey's fence of
/// 1.5 IQR.
fn select_inliers(observations: &[PixelObservation], point: &Point, max_error: f64) -> Vec<usize> {
    let gross_error = 4.0 * max_error;
    let mut errors: Vec<f64> = observations
        .iter()
        .map(|observation| observation.reprojection_error(point).min(gross_error))
        .collect();
    errors.sort_by(f64::total_cmp);
    let lower = quantile(&errors, 0.25);
    let upper = quantile(&errors, 0.75);
    // Among a few cameras the fence can lie within the noise, or beyond a wrong label.
    let fence = (upper + 1.5 * (upper - lower)).clamp(max_error / 3.0, gross_error);
    (0..observations.len())
        .filter(|&index| observations[index].reprojection_error(point) <= fence)
        .collect()
}

/// Returns the point that fits all the observations best, however badly.
pub fn triangulate_all(observations: &[PixelObservation]) -> Option<TriangulatedPoint> {
    let point = triangulate_nonlinear(&observations.iter().collect::<Vec<_>>())?;
    let errors = observations
        .iter()
        .map(|observation| observation.reprojection_error(&point))
        .enumerate()
        .map(|(observation, pixels)| InlierError {
            observation,
            pixels,
        })
        .collect();
    Some(TriangulatedPoint { point, errors })
}

/// Returns the point that at least two observations show to within `max_error` pixels each. If
/// there are only two, they must be three times as close, since any point of an epipolar line fits
/// them.
pub fn triangulate(observations: &[PixelObservation], max_error: f64) -> Option<TriangulatedPoint> {
    let start = triangulate_best_pair(observations, max_error)?;
    let mut inliers = select_inliers(observations, &start, max_error);
    loop {
        let point = triangulate_nonlinear(
            &inliers
                .iter()
                .map(|&index| &observations[index])
                .collect::<Vec<_>>(),
        )?;
        let errors: Vec<InlierError> = inliers
            .iter()
            .map(|&index| InlierError {
                observation: index,
                pixels: observations[index].reprojection_error(&point),
            })
            .collect();
        let threshold = if inliers.len() == 2 {
            max_error / 3.0
        } else {
            max_error
        };
        match errors
            .iter()
            .max_by(|left, right| left.pixels.total_cmp(&right.pixels))
        {
            Some(worst) if worst.pixels > threshold => {
                inliers.retain(|&index| index != worst.observation)
            }
            _ => return Some(TriangulatedPoint { point, errors }),
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Vector2};

    use embercap_core::random::Random;
    use embercap_core::scene::Lens;

    use super::*;

    const POINT: Point = Point::new(0.3, -0.2, 1.4);

    fn camera_on_arc(index: usize) -> Camera {
        let (sine, cosine) = (0.4 * index as f64).sin_cos();
        let centre = Point::new(3.0 * cosine, 3.0 * sine, 1.0);
        let pose =
            Isometry3::face_towards(&centre, &Point::new(0.0, 0.0, 1.0), &-Vector3::z()).inverse();
        let matrix = Matrix3::new(1900.0, 0.0, 2000.0, 0.0, 1900.0, 1080.0, 0.0, 0.0, 1.0);
        let lens = Lens::Rational([-0.1, 0.05, 0.001, 0.0, 0.0, 0.0, 0.0, 0.0]);
        Camera::new("", matrix, pose).with_lens(lens)
    }

    /// Triangulates the point from cameras that each see it with an error in pixels.
    fn triangulate_with(pixel_errors: &[[f64; 2]]) -> Option<TriangulatedPoint> {
        let cameras: Vec<Camera> = (0..pixel_errors.len()).map(camera_on_arc).collect();
        let observations = cameras.iter().zip(pixel_errors).map(|(camera, &error)| {
            PixelObservation::new(
                camera,
                camera.project(&POINT).unwrap() + Vector2::from(error),
            )
            .unwrap()
        });
        triangulate(&observations.collect::<Vec<_>>(), 1.5)
    }

    #[test]
    fn the_point_is_exact_without_noise_and_within_a_millimetre_with_noise() {
        assert!((triangulate_with(&[[0.0; 2]; 2]).unwrap().point - POINT).norm() < 1e-9);

        let mut random = Random::new("test", &[]);
        for _ in 0..100 {
            let noise = [(); 5].map(|()| [(); 2].map(|()| random.normal(0.15).into()));
            assert!((triangulate_with(&noise).unwrap().point - POINT).norm() < 1e-3);
        }
    }

    #[test]
    fn wrong_labels_are_left_out_even_among_three_cameras() {
        const RIGHT: [f64; 2] = [0.0; 2];
        const WRONG: [f64; 2] = [250.0, -400.0];
        for pixel_errors in [
            vec![WRONG, RIGHT, RIGHT],
            vec![RIGHT, WRONG, RIGHT, [-30.0, 20.0], RIGHT],
            vec![RIGHT, RIGHT, RIGHT, [0.0, 1.2], RIGHT, RIGHT],
        ] {
            let solved = triangulate_with(&pixel_errors).unwrap();
            assert!((solved.point - POINT).norm() < 1e-9);
            assert!(
                solved
                    .errors
                    .iter()
                    .all(|error| pixel_errors[error.observation] == RIGHT)
            );
        }
    }

    #[test]
    fn one_camera_or_two_that_disagree_give_no_point() {
        assert!(triangulate_with(&[]).is_none());
        assert!(triangulate_with(&[[0.0; 2]]).is_none());
        assert!(triangulate_with(&[[0.0; 2], [0.0, 4.0]]).is_none());
    }
}
