//! Terms that hold sites on the body to measurements.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use super::stance::Derivatives;
use super::{Stance, Term};
use crate::body::Site;
use crate::scene::{Camera, Pixel, Point};
use crate::solve::least_squares::{Column, Loss, System};
use crate::solve::rays::Sight;

/// How far measurements are trusted.
#[derive(Debug, Clone, Copy)]
//=> MeasurementNoise
pub struct Spread {
    /// The size of a usual residual, in the measurement's unit. The loss bends here.
    pub deviation: f64,
    pub loss: Loss,
    /// How many independent measurements each one counts for.
    pub weight: f64,
}

impl Spread {
    /// Adds a residual for each site. Given the site's position and its target, `residual_of` returns the residual and
    /// its derivative by that position.
    //=> add_residuals
    pub fn add<'a, const ROWS: usize, Target: 'a>(
        &self,
        system: &mut System,
        body: &Stance,
        pairs: &[(&'a Site, Target)],
        residual_of: impl Fn(&Point, &Target) -> Option<(SVector<f64, ROWS>, SMatrix<f64, ROWS, 3>)>,
    ) {
        let mut site_jacobian = Derivatives::default();
        let mut jacobian: Vec<Column<ROWS>> = Vec::new();
        for (site, target) in pairs {
            let position = body.locate(site, &mut site_jacobian);
            let Some((residual, by_position)) = residual_of(&position, target) else { continue };
            let by_position = by_position / self.deviation;
            jacobian.clear();
            jacobian.extend(site_jacobian.columns.iter().map(|(parameter, column)| (*parameter, by_position * column)));
            system.add(residual / self.deviation, &jacobian, self.loss, self.weight);
        }
    }
}

/// Holds sites to positions in space.
//=> PointTerm
pub struct Points<'a>(pub Vec<(&'a Site, Point)>, pub Spread);

impl Term for Points<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        let Self(pairs, noise) = self;
        noise.add(system, body, pairs, |position, target| Some((position - target, Matrix3::identity())));
    }
}

/// Holds sites to positions in space, each of which has a factor on its deviation.
//=> ScaledPointTerm
pub struct UnevenPoints<'a>(pub Vec<(&'a Site, (Point, f64))>, pub Spread);

impl Term for UnevenPoints<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        let Self(pairs, noise) = self;
        noise.add(system, body, pairs, |position, &(target, deviation_factor)| {
            Some(((position - target) / deviation_factor, Matrix3::identity() / deviation_factor))
        });
    }
}

/// Holds sites to pixels in one camera's image, each of which has a factor on its deviation.
//=> ReprojectionTerm
pub struct Pixels<'a>(pub &'a Camera, pub Vec<(&'a Site, (Pixel, f64))>, pub Spread);

impl Term for Pixels<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        let Self(camera, pairs, noise) = self;
        noise.add(system, body, pairs, |position, &(target, deviation_factor)| {
            let (pixel, by_position) = camera.project_with_jacobian(position)?;
            Some(((pixel - target) / deviation_factor, by_position / deviation_factor))
        });
    }
}

/// Holds sites to their lines of sight, of which any may be wrong.
//=> RayTerm
pub struct Rays<'a> {
    pub pairs: Vec<(&'a Site, Vec<Sight>)>,
    pub weight: f64,
}

impl Term for Rays<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        /// The rays' errors follow Student's t with so many degrees of freedom.
        const DEGREES_OF_FREEDOM: f64 = 4.0;

        let weight = self.weight * (DEGREES_OF_FREEDOM + 2.0);
        let mut jacobian = Derivatives::default();
        for (site, rays) in &self.pairs {
            let position = body.locate(site, &mut jacobian);
            let mut cost = 0.0;
            let mut gradient = Vector3::zeros();
            let mut hessian = Matrix3::zeros();
            for ray in rays {
                let (ray_cost, robust_weight) = Loss::Cauchy.of(ray.square(&position) / DEGREES_OF_FREEDOM);
                let precision = robust_weight / (DEGREES_OF_FREEDOM * ray.deviation.powi(2));
                cost += ray_cost;
                gradient += ray.ray.miss(&position) * precision;
                hessian += ray.ray.across() * precision;
            }

            // A site's many columns are what takes time, so its rays become one residual with the same gradient and
            // Hessian. The cost is then corrected.
            let regularised: Matrix3<f64> = hessian + Matrix3::identity() * (1e-9 * hessian.trace());
            let Some(cholesky) = regularised.cholesky() else { continue };
            let lower = cholesky.l();
            let residual = lower.solve_lower_triangular_unchecked(&gradient);
            for (_, column) in &mut jacobian.columns {
                *column = lower.tr_mul(column);
            }
            system.add(residual, &jacobian.columns, Loss::Squared, weight);
            system.cost += system.scale * weight * (cost - residual.norm_squared());
        }
    }
}

/// Holds sites to planes, each given by a point and a unit normal.
//=> PointToPlaneTerm
pub struct Planes<'a> {
    pub pairs: Vec<(&'a Site, (Point, Vector3<f64>))>,
    /// What a distance along the plane counts for, against one across it.
    //=> tangential_weight
    pub friction: f64,
    //=> noise
    pub spread: Spread,
}

impl Term for Planes<'_> {
    fn add_to(&self, system: &mut System, body: &Stance) {
        self.spread.add(system, body, &self.pairs, |position, (target, normal)| {
            let metric = Matrix3::identity() * self.friction + normal * normal.transpose() * (1.0 - self.friction);
            Some((metric * (position - target), metric))
        });
    }
}
