//! Lines of sight, and the point on which some of differing accuracy agree.

use nalgebra::{Matrix3, Vector3};

use embercap_core::scene::{Camera, Pixel, Point};

use crate::least_squares::Loss;

/// The standard deviations by which a ray must miss a point to be an outlier.
const OUTLIER_THRESHOLD: f64 = 4.0;
const SQUARED_THRESHOLD: f64 = OUTLIER_THRESHOLD * OUTLIER_THRESHOLD;
/// The square of the standard deviations at which the robust loss bends.
const SQUARED_LOSS_SCALE: f64 = 4.0;

/// A line of sight in the world.
#[derive(Debug, Clone, Copy)]
pub struct Ray {
    pub origin: Point,
    /// Of unit length.
    pub direction: Vector3<f64>,
}

impl Ray {
    /// Returns the ray through a `pixel`, or `None` where the lens model has none.
    #[inline]
    pub fn through_pixel(camera: &Camera, pixel: &Pixel) -> Option<Self> {
        let direction = camera
            .camera_from_world
            .inverse_transform_vector(&camera.unproject(pixel)?.push(1.0))
            .normalize();
        Some(Self {
            origin: camera.centre(),
            direction,
        })
    }

    /// Returns the projection onto the plane across the ray, which is the derivative of the offset
    /// to a point.
    #[inline]
    pub fn perpendicular_projector(&self) -> Matrix3<f64> {
        Matrix3::identity() - self.direction * self.direction.transpose()
    }

    /// Returns the vector to a `point` from the nearest point of the ray's line.
    #[inline]
    pub fn offset_to(&self, point: &Point) -> Vector3<f64> {
        let from_origin = point - self.origin;
        from_origin - self.direction * self.direction.dot(&from_origin)
    }

    /// Returns how far along each of two rays they come nearest, and how near. `None` if that is
    /// behind a camera.
    #[inline]
    pub fn closest_approach(&self, other: &Self) -> Option<([f64; 2], f64)> {
        /// Cameras that face each other leave the depth open. A diagonal just above one prefers the
        /// middle.
        const DIAGONAL: f64 = 1.0 + 1e-4;

        let baseline = other.origin - self.origin;
        let cosine = self.direction.dot(&other.direction);
        let along_self = baseline.dot(&self.direction);
        let along_other = baseline.dot(&other.direction);
        let determinant = DIAGONAL * DIAGONAL - cosine * cosine;
        let depth = (DIAGONAL * along_self - cosine * along_other) / determinant;
        let other_depth = (cosine * along_self - DIAGONAL * along_other) / determinant;

        let gap = (baseline + other.direction * other_depth - self.direction * depth).norm();
        (depth.min(other_depth) > 0.0).then_some(([depth, other_depth], gap))
    }
}

/// A camera's ray towards a point, with its accuracy.
#[derive(Debug, Clone, Copy)]
pub struct WeightedRay {
    pub camera: usize,
    pub ray: Ray,
    /// The metres by which the ray usually misses, along each axis across it.
    pub deviation: f64,
}

impl WeightedRay {
    /// Returns the square of the distance to a `point`, in standard deviations.
    #[inline]
    pub fn squared_error(&self, point: &Point) -> f64 {
        self.ray.offset_to(point).norm_squared() / self.deviation.powi(2)
    }

    /// Whether a `point` lies in front of the camera and near enough to the ray.
    #[inline]
    pub fn is_inlier(&self, point: &Point) -> bool {
        self.squared_error(point) < SQUARED_THRESHOLD
            && self.ray.direction.dot(&(point - self.ray.origin)) > 0.0
    }
}

/// The point where some rays meet.
#[derive(Debug, Clone, Copy)]
pub struct RayIntersection {
    pub point: Point,
    /// The inverse of the point's covariance.
    pub information: Matrix3<f64>,
    /// The number of rays that agree on the point.
    pub inlier_count: usize,
}

/// The normal equations of the point that is nearest to some weighted rays.
pub(super) struct RayEquations {
    pub matrix: Matrix3<f64>,
    pub right_side: Vector3<f64>,
    pub ray_count: usize,
}

impl RayEquations {
    #[inline]
    pub(super) fn new<'a>(weighted_rays: impl Iterator<Item = (&'a Ray, f64)>) -> Self {
        let mut equations = Self {
            matrix: Matrix3::zeros(),
            right_side: Vector3::zeros(),
            ray_count: 0,
        };
        for (ray, weight) in weighted_rays {
            let projector = ray.perpendicular_projector() * weight;
            equations.matrix += projector;
            equations.right_side += projector * ray.origin.coords;
            equations.ray_count += 1;
        }
        equations
    }
}

/// Returns the least-squares point of some `rays`, each with a further `weight`. `None` if they are
/// nearly parallel.
fn intersect(
    rays: &[&WeightedRay],
    weight: impl Fn(&WeightedRay) -> f64,
) -> Option<RayIntersection> {
    /// The information's determinant over the cube of its trace, for two rays that part by about
    /// 4°.
    const MIN_CONDITIONING: f64 = 1.5e-4;

    let weighted_rays = rays
        .iter()
        .map(|ray| (&ray.ray, weight(ray) / ray.deviation.powi(2)));
    let RayEquations {
        matrix,
        right_side,
        ray_count,
    } = RayEquations::new(weighted_rays);
    let inverse = matrix.try_inverse()?;
    let is_well_conditioned = matrix.determinant() > MIN_CONDITIONING * matrix.trace().powi(3);
    is_well_conditioned.then(|| RayIntersection {
        point: (inverse * right_side).into(),
        information: matrix,
        inlier_count: ray_count,
    })
}

/// Returns the point of the pair of rays that all the `rays`, and the `prior`, agree with best.
fn best_pair_intersection(rays: &[WeightedRay], prior: Option<(Point, f64)>) -> Option<Point> {
    /// Each ray is paired with so many that follow it in the list.
    const PARTNERS: usize = 4;

    let robust_cost = |point: &Point| {
        let prior_error =
            prior.map(|(expected, deviation)| ((point - expected) / deviation).norm_squared());
        let squared_errors = rays
            .iter()
            .map(|ray| ray.squared_error(point))
            .chain(prior_error);
        squared_errors
            .map(|square| {
                Loss::Cauchy.cost(square.min(2.0 * SQUARED_THRESHOLD) / SQUARED_LOSS_SCALE)
            })
            .sum::<f64>()
    };
    let pairs = (0..rays.len()).flat_map(|first| {
        rays[first + 1..]
            .iter()
            .take(PARTNERS)
            .map(move |second| [&rays[first], second])
    });
    let (_, best) = pairs
        .filter_map(|pair| intersect(&pair, |_| 1.0))
        .map(|intersection| (robust_cost(&intersection.point), intersection.point))
        .min_by(|(left, _), (right, _)| left.total_cmp(right))?;
    Some(best)
}

/// Returns the least-squares point of some `rays`, and the sum of their squared errors.
fn intersect_with_cost(rays: &[&WeightedRay]) -> Option<(RayIntersection, f64)> {
    let intersection = intersect(rays, |_| 1.0)?;
    Some((
        intersection,
        rays.iter()
            .map(|ray| ray.squared_error(&intersection.point))
            .sum(),
    ))
}

/// Returns the point that the most rays agree on, at least two. A `prior` position, with its
/// standard deviation, breaks ties.
pub fn intersect_rays(
    rays: &[WeightedRay],
    prior: Option<(Point, f64)>,
) -> Option<RayIntersection> {
    const REWEIGHTINGS: usize = 2;

    let start = best_pair_intersection(rays, prior)?;
    let (mut inliers, outliers): (Vec<&WeightedRay>, Vec<&WeightedRay>) =
        rays.iter().partition(|ray| ray.is_inlier(&start));
    let (mut best, mut best_cost) = intersect_with_cost(&inliers)?;

    // Nearly parallel rays leave room along them, so an outlier is judged again by what it costs to
    // include it.
    for ray in outliers {
        inliers.push(ray);
        match intersect_with_cost(&inliers) {
            Some((intersection, cost))
                if cost - best_cost < SQUARED_THRESHOLD && ray.is_inlier(&intersection.point) =>
            {
                best = intersection;
                best_cost = cost;
            }
            _ => {
                inliers.pop();
            }
        }
    }

    // Among three rays, a residual does not tell which one is off.
    if inliers.len() > 3 {
        for _ in 0..REWEIGHTINGS {
            best = intersect(&inliers, |ray| {
                Loss::Cauchy.weight(0.5 * ray.squared_error(&best.point) / SQUARED_LOSS_SCALE)
            })?;
        }
    }
    Some(best)
}

#[cfg(test)]
mod tests {
    use super::*;

    const POINT: Point = Point::new(0.2, -0.1, 1.0);

    /// Returns rays from around the point, given by how much each aims too high, and its deviation.
    fn rays_with_errors(errors: &[(f64, f64)]) -> Vec<WeightedRay> {
        let ray = |(camera, &(height_error, deviation)): (usize, &(f64, f64))| {
            let origin = Point::new(
                3.0 * (camera as f64).cos(),
                3.0 * (camera as f64).sin(),
                1.0,
            );
            let direction = (POINT + Vector3::z() * height_error - origin).normalize();
            WeightedRay {
                camera,
                ray: Ray { origin, direction },
                deviation,
            }
        };
        errors.iter().enumerate().map(ray).collect()
    }

    fn point_error(errors: &[(f64, f64)]) -> Option<f64> {
        intersect_rays(&rays_with_errors(errors), None)
            .map(|intersection| (intersection.point - POINT).norm())
    }

    #[test]
    fn a_doubtful_ray_counts_less_and_a_wrong_one_not_at_all() {
        assert!(point_error(&[(0.0, 0.01), (0.3, 0.01), (0.0, 0.01)]).unwrap() < 1e-9);

        let [sure, doubtful] = [0.01, 0.04]
            .map(|deviation| point_error(&[(0.0, 0.01), (0.02, deviation), (0.0, 0.01)]).unwrap());
        assert!(doubtful < 0.2 * sure, "{sure} {doubtful}");
    }

    #[test]
    fn one_ray_or_two_that_disagree_give_no_point() {
        assert_eq!(point_error(&[(0.0, 0.01)]), None);
        assert_eq!(point_error(&[(0.0, 0.01), (0.3, 0.01)]), None);
    }

    #[test]
    fn rays_meet_at_their_depths_and_never_behind_a_camera() {
        let rays = rays_with_errors(&[(0.0, 1.0), (0.05, 1.0)]);
        let first = rays[0].ray;
        let second = rays[1].ray;

        let (depths, gap) = first.closest_approach(&second).unwrap();
        assert!((depths[0] - (POINT - first.origin).norm()).abs() < 0.01);
        assert!((gap - 0.05).abs() < 1e-3);
        assert!(
            first
                .closest_approach(&Ray {
                    direction: -second.direction,
                    ..second
                })
                .is_none()
        );
    }
}
