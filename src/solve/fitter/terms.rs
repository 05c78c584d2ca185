//! Terms that hold places on the body to measurements.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use super::stance::Derivatives;
use super::{Stance, Term};
use crate::body::Site;
use crate::scene::{Camera, Pixel, Point};
use crate::solve::least_squares::{Column, Loss, System};
use crate::solve::rays::Sight;

/// How far measurements are trusted.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    /// The size of a usual residual, in the measurement's unit. The loss bends here.
    pub deviation: f64,
    pub loss: Loss,
    /// How many independent measurements each one counts for.
    pub weight: f64,
}

impl Spread {
    /// Adds a residual for each site. `compare` gives it, and its derivative by the site's place.
    pub fn add<'a, const ROWS: usize, Target: 'a>(
        &self,
        system: &mut System,
        stance: &Stance,
        pairs: &[(&'a Site, Target)],
        compare: impl Fn(&Point, &Target) -> Option<(SVector<f64, ROWS>, SMatrix<f64, ROWS, 3>)>,
    ) {
        let (mut derivatives, mut columns) = (Derivatives::default(), Vec::<Column<ROWS>>::new());
        for (site, target) in pairs {
            if let Some((residual, by_place)) = compare(&stance.locate(site, &mut derivatives), target) {
                let by_place = by_place / self.deviation;
                columns.clear();
                columns.extend(derivatives.columns.iter().map(|(parameter, column)| (*parameter, by_place * column)));
                system.add(residual / self.deviation, &columns, self.loss, self.weight);
            }
        }
    }
}

/// Sites with their places in space.
pub struct Points<'a>(pub Vec<(&'a Site, Point)>, pub Spread);

impl Term for Points<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.1.add(system, stance, &self.0, |place, target| Some((place - target, Matrix3::identity())));
    }
}

/// The same, each with what its deviation is multiplied by.
pub struct UnevenPoints<'a>(pub Vec<(&'a Site, (Point, f64))>, pub Spread);

impl Term for UnevenPoints<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.1.add(system, stance, &self.0, |place, &(target, own)| {
            Some(((place - target) / own, Matrix3::identity() / own))
        });
    }
}

/// Sites with their places in one camera's image, each with what its deviation is multiplied by.
pub struct Pixels<'a>(pub &'a Camera, pub Vec<(&'a Site, (Pixel, f64))>, pub Spread);

impl Term for Pixels<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.2.add(system, stance, &self.1, |place, &(target, own)| {
            self.0.project_with_jacobian(place).map(|(pixel, by_place)| ((pixel - target) / own, by_place / own))
        });
    }
}

/// Sites with their lines of sight, of which any may be wrong.
pub struct Rays<'a> {
    pub pairs: Vec<(&'a Site, Vec<Sight>)>,
    pub weight: f64,
}

impl Term for Rays<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        // Misses follow Student's t with four degrees of freedom.
        const FREEDOM: f64 = 4.0;
        let (mut derivatives, weight) = (Derivatives::default(), self.weight * (FREEDOM + 2.0));
        for (site, sights) in &self.pairs {
            // The rays of a site are summed into one residual, since its many columns are what takes time.
            let place = stance.locate(site, &mut derivatives);
            let (mut cost, mut pull, mut normal) = (0.0, Vector3::zeros(), Matrix3::zeros());
            for sight in sights {
                let (own, slope) = Loss::Cauchy.of(sight.square(&place) / FREEDOM);
                let stiffness = slope / (FREEDOM * sight.deviation.powi(2));
                (cost, pull, normal) =
                    (cost + own, pull + sight.ray.miss(&place) * stiffness, normal + sight.ray.across() * stiffness);
            }
            let Some(factor) = (normal + Matrix3::identity() * (1e-9 * normal.trace())).cholesky().map(|own| own.l())
            else {
                continue;
            };
            let residual = factor.solve_lower_triangular_unchecked(&pull);
            derivatives.columns.iter_mut().for_each(|column| column.1 = factor.tr_mul(&column.1));
            system.add(residual, &derivatives.columns, Loss::Squared, weight);
            system.cost += system.scale * weight * (cost - residual.norm_squared());
        }
    }
}

/// Sites that lie on planes, each given by a point and a unit normal.
pub struct Planes<'a> {
    pub pairs: Vec<(&'a Site, (Point, Vector3<f64>))>,
    /// What a distance along the plane counts for, against one across it.
    pub friction: f64,
    pub spread: Spread,
}

impl Term for Planes<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.spread.add(system, stance, &self.pairs, |place, (target, normal)| {
            let metric = Matrix3::identity() * self.friction + normal * normal.transpose() * (1.0 - self.friction);
            Some((metric * (place - target), metric))
        });
    }
}
