//! The fitter's terms for one view.

use nalgebra::{Matrix3, Vector3};

use super::silhouette::Target;
use crate::body::Site;
use crate::scene::{Camera, Point};
use crate::solve::fitter::{Derivatives, Spread, Stance, Term};
use crate::solve::least_squares::{Loss, System};

/// Sites with their places about a point that is free, each with its deviation (Habermann et al. 2019, eq. 4).
pub struct FreePoints<'a>(pub Vec<(&'a Site, Vector3<f64>, f64)>, pub f64);

impl Term for FreePoints<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        let mut derivatives = Derivatives::default();
        let misses = Vec::from_iter(self.0.iter().map(|(site, target, deviation)| {
            let miss = stance.locate(site, &mut derivatives).coords - target;
            // Without the root's place, which the free point follows.
            (miss, deviation, Vec::from_iter(derivatives.columns[3..].iter().map(|own| (own.0, own.1 / *deviation))))
        }));
        let sum = misses.iter().fold(nalgebra::Vector4::zeros(), |sum, own| sum + own.0.push(1.0) / own.1.powi(2));
        for (miss, deviation, columns) in &misses {
            system.add((miss - sum.xyz() / sum.w) / **deviation, columns, Loss::Squared, self.1);
        }
    }
}

/// Sites with their expected places, and what their deviations are divided by (eq. 6). The metric has the inverse deviations.
pub struct Expected<'a>(pub Vec<(&'a Site, (Point, f64))>, pub Matrix3<f64>, pub f64);

impl Term for Expected<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        let spread = Spread { deviation: 1.0, loss: Loss::Huber, weight: self.2 };
        spread.add(system, stance, &self.0, |place, &(target, firmness)| {
            Some((self.1 * (place - target) * firmness, self.1 * firmness))
        });
    }
}

/// Sites that belong on lines of the image (eq. 5).
pub struct Lines<'a>(pub &'a Camera, pub Vec<(&'a Site, Target)>, pub Spread);

impl Term for Lines<'_> {
    fn add_to(&self, system: &mut System, stance: &Stance) {
        self.2.add(system, stance, &self.1, |place, target| {
            let ((pixel, by_place), across) =
                (self.0.project_with_jacobian(place)?, target.normal.transpose() * target.weight.sqrt());
            Some((across * (pixel - target.pixel), across * by_place))
        });
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Vector2};

    use super::*;
    use crate::body::{Skinning, WholeBody};
    use crate::scene::{Pixel, Rotation};
    use crate::solve::fitter::{Fit, Fitter, Subject, Terms};
    use crate::solve::least_squares::check_derivatives;

    #[test]
    fn each_term_has_the_derivatives_that_finite_differences_give() {
        let template = WholeBody::with_rigid_hands();
        let (subject, sites) =
            (Subject::of_template(template, Skinning::Linear), Vec::from_iter((0..23).map(|own| template.vertex(own))));
        let camera = Camera::new(
            "",
            Matrix3::new(500.0, 0.0, 9.0, 0.0, 500.0, 9.0, 0.0, 0.0, 1.0),
            Isometry3::translation(0.0, 0.0, 4.0),
        );
        let line = Target {
            vertex: 0,
            pixel: Pixel::new(3.0, 4.0),
            normal: Vector2::new(0.6, 0.8),
            distance: 0.0,
            weight: 0.5,
        };
        let terms: Terms = vec![
            Box::new(FreePoints(
                sites.iter().map(|own| (own, own.rest.coords.zyx(), 0.1 + own.rest.x.abs())).collect(),
                2.0,
            )),
            Box::new(Expected(
                sites.iter().map(|own| (own, (own.rest, 2.0))).collect(),
                Matrix3::from_diagonal(&Vector3::new(1.0, 2.0, 3.0)),
                1.0,
            )),
            Box::new(Lines(
                &camera,
                sites.iter().map(|own| (own, line)).collect(),
                Spread { deviation: 9.0, loss: Loss::Cauchy, weight: 1.0 },
            )),
        ];
        let mut pose = subject.skeleton.rest_pose();
        pose.rotations.fill(Rotation::new(Vector3::new(0.1, -0.2, 0.15)));
        for term in terms {
            let fitter = Fitter { subject: &subject, frames: vec![vec![term]], smoothness: None };
            check_derivatives(&fitter, &Fit { poses: vec![pose.clone()], shape: vec![0.5, -0.5] });
        }
    }
}
