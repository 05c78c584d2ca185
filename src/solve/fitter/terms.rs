//! Terms that hold places on the body to measurements.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use super::stance::Derivatives;
use super::{Stance, Term};
use crate::body::Site;
use crate::scene::{Camera, Pixel, Point};
use crate::solve::least_squares::{Column, Loss, System};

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
    fn add<'a, const ROWS: usize, Target: 'a>(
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

/// Sites with their places in one camera's image.
#[cfg_attr(not(test), expect(dead_code, reason = "suit capture triangulates first, and so fits in space"))]
pub struct Pixels<'a>(pub &'a Camera, pub Vec<(&'a Site, Pixel)>, pub Spread);

impl Term for Pixels<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.2.add(system, stance, &self.1, |place, target| {
            self.0.project_with_jacobian(place).map(|(pixel, by_place)| (pixel - target, by_place))
        });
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
