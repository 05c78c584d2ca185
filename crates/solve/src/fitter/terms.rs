//! Terms that hold sites on the body to measurements.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use embercap_core::body::BodyPoint;
use embercap_core::scene::{Camera, Pixel, Point};

use super::{CostTerm, PosedBody};
use crate::fitter::posed_body::SiteJacobian;
use crate::least_squares::{JacobianColumn, Loss, NormalEquations};
use crate::rays::WeightedRay;

/// How far measurements are trusted.
#[derive(Debug, Clone, Copy)]
pub struct MeasurementNoise {
    /// The size of a usual residual, in the measurement's unit. The loss bends here.
    pub deviation: f64,
    pub loss: Loss,
    /// How many independent measurements each one counts for.
    pub weight: f64,
}

impl MeasurementNoise {
    /// Adds a residual for each site. Given the site's position and its target, `residual_of`
    /// returns the residual and its derivative by that position.
    pub fn add_residuals<'a, const ROWS: usize, Target: 'a>(
        &self,
        system: &mut NormalEquations,
        posed: &PosedBody,
        pairs: &[(&'a BodyPoint, Target)],
        residual_of: impl Fn(&Point, &Target) -> Option<(SVector<f64, ROWS>, SMatrix<f64, ROWS, 3>)>,
    ) {
        let mut site_jacobian = SiteJacobian::default();
        let mut jacobian: Vec<JacobianColumn<ROWS>> = Vec::new();
        for (site, target) in pairs {
            let position = posed.position_with_jacobian(site, &mut site_jacobian);
            let Some((residual, by_position)) = residual_of(&position, target) else {
                continue;
            };
            let by_position = by_position / self.deviation;
            jacobian.clear();
            jacobian.extend(site_jacobian.columns.iter().map(|column| {
                JacobianColumn::new(column.parameter, by_position * column.derivative)
            }));
            system.add_residual(residual / self.deviation, &jacobian, self.loss, self.weight);
        }
    }
}

/// Holds sites to positions in space.
pub struct PointTerm<'a> {
    pub pairs: Vec<(&'a BodyPoint, Point)>,
    pub noise: MeasurementNoise,
}

impl CostTerm for PointTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        self.noise
            .add_residuals(system, posed, &self.pairs, |position, target| {
                Some((position - target, Matrix3::identity()))
            });
    }
}

/// Holds sites to positions in space, each of which has a factor on its deviation.
pub struct ScaledPointTerm<'a> {
    pub pairs: Vec<(&'a BodyPoint, (Point, f64))>,
    pub noise: MeasurementNoise,
}

impl CostTerm for ScaledPointTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        self.noise.add_residuals(
            system,
            posed,
            &self.pairs,
            |position, &(target, deviation_factor)| {
                Some((
                    (position - target) / deviation_factor,
                    Matrix3::identity() / deviation_factor,
                ))
            },
        );
    }
}

/// Holds sites to pixels in one camera's image, each of which has a factor on its deviation.
pub struct ReprojectionTerm<'a> {
    pub camera: &'a Camera,
    pub pairs: Vec<(&'a BodyPoint, (Pixel, f64))>,
    pub noise: MeasurementNoise,
}

impl CostTerm for ReprojectionTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        self.noise.add_residuals(
            system,
            posed,
            &self.pairs,
            |position, &(target, deviation_factor)| {
                let (pixel, by_position) = self.camera.project_with_jacobian(position)?;
                Some((
                    (pixel - target) / deviation_factor,
                    by_position / deviation_factor,
                ))
            },
        );
    }
}

/// Holds sites to their lines of sight, of which any may be wrong.
pub struct RayTerm<'a> {
    pub pairs: Vec<(&'a BodyPoint, Vec<WeightedRay>)>,
    pub weight: f64,
}

impl CostTerm for RayTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        /// The rays' errors follow Student's t with so many degrees of freedom.
        const DEGREES_OF_FREEDOM: f64 = 4.0;

        let weight = self.weight * (DEGREES_OF_FREEDOM + 2.0);
        let mut jacobian = SiteJacobian::default();
        for (site, rays) in &self.pairs {
            let position = posed.position_with_jacobian(site, &mut jacobian);
            let mut cost = 0.0;
            let mut gradient = Vector3::zeros();
            let mut hessian = Matrix3::zeros();
            for ray in rays {
                let (ray_cost, robust_weight) =
                    Loss::Cauchy.evaluate(ray.squared_error(&position) / DEGREES_OF_FREEDOM);
                let precision = robust_weight / (DEGREES_OF_FREEDOM * ray.deviation.powi(2));
                cost += ray_cost;
                gradient += ray.ray.offset_to(&position) * precision;
                hessian += ray.ray.perpendicular_projector() * precision;
            }

            // A site's many columns are what takes time, so its rays become one residual with the
            // same gradient and Hessian. The cost is then corrected.
            let regularised: Matrix3<f64> =
                hessian + Matrix3::identity() * (1e-9 * hessian.trace());
            let Some(cholesky) = regularised.cholesky() else {
                continue;
            };
            let lower = cholesky.l();
            let residual = lower.solve_lower_triangular_unchecked(&gradient);
            for column in &mut jacobian.columns {
                column.derivative = lower.tr_mul(&column.derivative);
            }
            system.add_residual(residual, &jacobian.columns, Loss::Squared, weight);
            system.cost += system.weight_scale * weight * (cost - residual.norm_squared());
        }
    }
}

/// Holds sites to planes, each given by a point and a unit normal.
pub struct PointToPlaneTerm<'a> {
    pub pairs: Vec<(&'a BodyPoint, (Point, Vector3<f64>))>,
    /// What a distance along the plane counts for, against one across it.
    pub tangential_weight: f64,
    pub noise: MeasurementNoise,
}

impl CostTerm for PointToPlaneTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        self.noise
            .add_residuals(system, posed, &self.pairs, |position, (target, normal)| {
                let metric = Matrix3::identity() * self.tangential_weight
                    + normal * normal.transpose() * (1.0 - self.tangential_weight);
                Some((metric * (position - target), metric))
            });
    }
}
