//! Lines of sight, and the point that some of differing worth agree on.

use nalgebra::{Matrix3, Vector3};

use super::least_squares::Loss;
use crate::scene::{Camera, Pixel, Point};

/// Deviations from a point beyond which a ray is not of it.
const OUTLIER: f64 = 4.0;

#[derive(Debug, Clone, Copy)]
pub struct Ray {
    pub origin: Point,
    /// Of unit length.
    pub direction: Vector3<f64>,
}

impl Ray {
    /// `None` where the lens model has no ray for the pixel.
    pub fn through(camera: &Camera, pixel: &Pixel) -> Option<Self> {
        let direction = camera.camera_from_world.inverse_transform_vector(&camera.ray(pixel)?.push(1.0)).normalize();
        Some(Self { origin: camera.centre(), direction })
    }

    /// The derivative of [`Self::miss`].
    pub fn across(&self) -> Matrix3<f64> {
        Matrix3::identity() - self.direction * self.direction.transpose()
    }

    /// From the nearest place on its line to a point.
    pub fn miss(&self, point: &Point) -> Vector3<f64> {
        let away = point - self.origin;
        away - self.direction * self.direction.dot(&away)
    }

    /// How far along each of two rays they come nearest, and how near; `None` behind a camera.
    pub fn meeting(&self, other: &Self) -> Option<([f64; 2], f64)> {
        let (between, cosine) = (other.origin - self.origin, self.direction.dot(&other.direction));
        // Cameras that face each other leave the depth open; this prefers the middle.
        let (own, theirs, slack) = (between.dot(&self.direction), between.dot(&other.direction), 1.0 + 1e-4);
        let depths = [slack * own - cosine * theirs, cosine * own - slack * theirs]
            .map(|depth| depth / (slack * slack - cosine * cosine));
        let gap = (between + other.direction * depths[1] - self.direction * depths[0]).norm();
        (depths[0].min(depths[1]) > 0.0).then_some((depths, gap))
    }
}

/// A ray, and the metres by which it usually misses along each axis across it.
#[derive(Debug, Clone, Copy)]
pub struct Sight {
    pub camera: usize,
    pub ray: Ray,
    pub deviation: f64,
}

impl Sight {
    /// In deviations, squared.
    pub fn square(&self, point: &Point) -> f64 {
        self.ray.miss(point).norm_squared() / self.deviation.powi(2)
    }

    pub fn shows(&self, point: &Point) -> bool {
        self.square(point) < OUTLIER * OUTLIER && self.ray.direction.dot(&(point - self.ray.origin)) > 0.0
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Located {
    pub point: Point,
    /// The inverse of its covariance.
    pub information: Matrix3<f64>,
    /// The rays that agree on it.
    pub support: usize,
}

/// The normal equations of the point that is nearest to some weighted rays, and the number of those.
#[inline]
pub(super) fn normal_equations<'a>(rays: impl Iterator<Item = (&'a Ray, f64)>) -> (Matrix3<f64>, Vector3<f64>, usize) {
    rays.fold((Matrix3::zeros(), Vector3::zeros(), 0), |(normal, pull, count), (ray, weight)| {
        let own = ray.across() * weight;
        (normal + own, pull + own * ray.origin.coords, count + 1)
    })
}

fn nearest<'a>(weighted: impl Iterator<Item = (&'a Sight, f64)>) -> Option<Located> {
    /// Of the information's determinant against its trace: two rays must part by about 4°.
    const LEAST_SPREAD: f64 = 1.5e-4;
    let (information, pull, support) =
        normal_equations(weighted.map(|(sight, weight)| (&sight.ray, weight / sight.deviation.powi(2))));
    let inverse =
        information.try_inverse().filter(|_| information.determinant() > LEAST_SPREAD * information.trace().powi(3))?;
    Some(Located { point: (inverse * pull).into(), information, support })
}

/// The point that the most rays agree on, at least two. An `expected` place, with its deviation, settles ties.
pub fn locate(sights: &[Sight], expected: Option<(Point, f64)>) -> Option<Located> {
    /// Pairs are drawn from so many neighbours in the list.
    const PARTNERS: usize = 4;
    let robust = |square: f64| Loss::Cauchy.of(square / 4.0);
    let pairs = (0..sights.len())
        .flat_map(|first| sights[first + 1..].iter().take(PARTNERS).map(move |second| [&sights[first], second]));
    let cost = |point: &Point| {
        let surprise = expected.map(|(place, deviation)| ((point - place) / deviation).norm_squared());
        sights
            .iter()
            .map(|sight| sight.square(point))
            .chain(surprise)
            .map(|square| robust(square.min(2.0 * OUTLIER * OUTLIER)).0)
            .sum::<f64>()
    };
    let starts = pairs.filter_map(|pair| nearest(pair.into_iter().map(|sight| (sight, 1.0))));
    let start = starts.map(|own| (cost(&own.point), own)).min_by(|a, b| a.0.total_cmp(&b.0))?.1;
    let (mut kept, others): (Vec<&Sight>, Vec<&Sight>) = sights.iter().partition(|sight| sight.shows(&start.point));
    let fitted = |kept: &[&Sight]| {
        nearest(kept.iter().map(|&sight| (sight, 1.0)))
            .map(|own| (kept.iter().map(|sight| sight.square(&own.point)).sum::<f64>(), own))
    };
    let mut best = fitted(&kept)?;
    // Rays that are nearly parallel leave room along them, so another is judged by what it costs to take it in.
    for other in others {
        kept.push(other);
        match fitted(&kept).filter(|(cost, own)| cost - best.0 < OUTLIER * OUTLIER && other.shows(&own.point)) {
            Some(better) => best = better,
            None => kept.truncate(kept.len() - 1),
        }
    }
    // Among three, a residual does not tell which ray is off.
    let eased = |own: Located, _| nearest(kept.iter().map(|&sight| (sight, robust(0.5 * sight.square(&own.point)).1)));
    (0..if kept.len() > 3 { 2 } else { 0 }).try_fold(best.1, eased)
}

#[cfg(test)]
mod tests {
    use super::*;

    const POINT: Point = Point::new(0.2, -0.1, 1.0);

    /// From around the point, each too high by its `slip` and with its deviation.
    fn sights(slips: &[(f64, f64)]) -> Vec<Sight> {
        let sight = |(camera, &(slip, deviation)): (usize, &(f64, f64))| {
            let origin = Point::new(3.0 * (camera as f64).cos(), 3.0 * (camera as f64).sin(), 1.0);
            Sight {
                camera,
                ray: Ray { origin, direction: (POINT + Vector3::z() * slip - origin).normalize() },
                deviation,
            }
        };
        slips.iter().enumerate().map(sight).collect()
    }

    #[test]
    fn a_doubtful_ray_counts_less_and_a_wrong_one_not_at_all() {
        let error = |slips: &[(f64, f64)]| locate(&sights(slips), None).map(|own| (own.point - POINT).norm());
        assert!(error(&[(0.0, 0.01), (0.3, 0.01), (0.0, 0.01)]).unwrap() < 1e-9);
        let [sure, doubtful] =
            [0.01, 0.04].map(|deviation| error(&[(0.0, 0.01), (0.02, deviation), (0.0, 0.01)]).unwrap());
        assert!(doubtful < 0.2 * sure, "{sure} {doubtful}");
        assert_eq!([error(&[(0.0, 0.01)]), error(&[(0.0, 0.01), (0.3, 0.01)])], [None; 2]);
    }

    #[test]
    fn rays_meet_at_their_depths_and_never_behind_a_camera() {
        let [first, second] = [0, 1].map(|own| sights(&[(0.0, 1.0), (0.05, 1.0)])[own].ray);
        let (depths, gap) = first.meeting(&second).unwrap();
        assert!((depths[0] - (POINT - first.origin).norm()).abs() < 0.01 && (gap - 0.05).abs() < 1e-3);
        assert!(first.meeting(&Ray { direction: -second.direction, ..second }).is_none());
    }
}
