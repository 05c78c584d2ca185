//! The fitter's terms for a single view. Equations are those of Habermann et al. 2019.

use nalgebra::{Matrix3, Vector3, Vector4};

use embercap_core::body::BodyPoint;
use embercap_core::scene::{Camera, Point};
use embercap_solve::fitter::{CostTerm, MeasurementNoise, PosedBody, SiteJacobian};
use embercap_solve::least_squares::{JacobianColumn, Loss, NormalEquations};

use super::silhouette::ContourTarget;

/// A site with the position that the lifting network gives it, up to a translation.
pub struct LiftedJoint<'a> {
    pub site: &'a BodyPoint,
    pub position: Vector3<f64>,
    /// The standard deviation along each axis, in metres.
    pub deviation: f64,
}

/// Holds joints to their lifted positions, after the translation that fits them best (eq. 4).
pub struct LiftedJointsTerm<'a> {
    pub joints: Vec<LiftedJoint<'a>>,
    pub weight: f64,
}

impl CostTerm for LiftedJointsTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        let mut derivatives = SiteJacobian::default();
        let mut linearised = Vec::with_capacity(self.joints.len());
        let mut weighted_sum = Vector4::zeros();
        for joint in &self.joints {
            let offset = posed
                .position_with_jacobian(joint.site, &mut derivatives)
                .coords
                - joint.position;
            weighted_sum += offset.push(1.0) / joint.deviation.powi(2);
            // The first three columns are the root's position, which the free translation cancels.
            let columns = derivatives.columns[3..].iter();
            let jacobian: Vec<_> = columns
                .map(|column| {
                    JacobianColumn::new(column.parameter, column.derivative / joint.deviation)
                })
                .collect();
            linearised.push((offset, jacobian));
        }

        let translation = weighted_sum.xyz() / weighted_sum.w;
        for (joint, (offset, jacobian)) in self.joints.iter().zip(&linearised) {
            system.add_residual(
                (offset - translation) / joint.deviation,
                jacobian,
                Loss::Squared,
                self.weight,
            );
        }
    }
}

/// Where the previous frames predict a joint.
pub struct PredictedJoint {
    pub position: Point,
    /// The factor on the joint's residual.
    pub stiffness: f64,
}

/// Holds joints near their predicted positions (eq. 6).
pub struct TemporalTerm<'a> {
    pub joints: Vec<(&'a BodyPoint, PredictedJoint)>,
    /// Converts an offset in metres to standard deviations.
    pub whitening: Matrix3<f64>,
    pub weight: f64,
}

impl CostTerm for TemporalTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        let spread = MeasurementNoise {
            deviation: 1.0,
            loss: Loss::Huber,
            weight: self.weight,
        };
        spread.add_residuals(system, posed, &self.joints, |position, predicted| {
            let residual = self.whitening * (position - predicted.position) * predicted.stiffness;
            Some((residual, self.whitening * predicted.stiffness))
        });
    }
}

/// Holds sites to lines in the image (eq. 5).
pub struct ContourTerm<'a> {
    pub camera: &'a Camera,
    pub pairs: Vec<(&'a BodyPoint, ContourTarget)>,
    pub spread: MeasurementNoise,
}

impl CostTerm for ContourTerm<'_> {
    fn add_to(&self, system: &mut NormalEquations, posed: &PosedBody) {
        self.spread
            .add_residuals(system, posed, &self.pairs, |position, target| {
                let (pixel, jacobian) = self.camera.project_with_jacobian(position)?;
                let weighted_normal = target.normal.transpose() * target.weight.sqrt();
                Some((
                    weighted_normal * (pixel - target.pixel),
                    weighted_normal * jacobian,
                ))
            });
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Vector2};

    use embercap_core::body::{Skinning, WholeBody};
    use embercap_core::scene::{Pixel, Rotation};
    use embercap_solve::fitter::{ArticulatedBody, BodyFit, BodyFitter, CostTerms};
    use embercap_solve::least_squares::check_derivatives;

    use super::*;

    #[test]
    fn each_term_has_the_derivatives_that_finite_differences_give() {
        let template = WholeBody::with_rigid_hands();
        let body = ArticulatedBody::from_template(template, Skinning::Linear);
        let sites: Vec<BodyPoint> = (0..23)
            .map(|keypoint| template.point_at_vertex(keypoint))
            .collect();
        let intrinsics = Matrix3::new(500.0, 0.0, 9.0, 0.0, 500.0, 9.0, 0.0, 0.0, 1.0);
        let camera = Camera::new("", intrinsics, Isometry3::translation(0.0, 0.0, 4.0));

        let lifted_joints = sites.iter().map(|site| LiftedJoint {
            site,
            position: site.rest.coords.zyx(),
            deviation: 0.1 + site.rest.x.abs(),
        });
        let lifted = LiftedJointsTerm {
            joints: lifted_joints.collect(),
            weight: 2.0,
        };
        let temporal = TemporalTerm {
            joints: sites
                .iter()
                .map(|site| {
                    (
                        site,
                        PredictedJoint {
                            position: site.rest,
                            stiffness: 2.0,
                        },
                    )
                })
                .collect(),
            whitening: Matrix3::from_diagonal(&Vector3::new(1.0, 2.0, 3.0)),
            weight: 1.0,
        };
        let target = ContourTarget {
            vertex: 0,
            pixel: Pixel::new(3.0, 4.0),
            normal: Vector2::new(0.6, 0.8),
            distance: 0.0,
            weight: 0.5,
        };
        let contour = ContourTerm {
            camera: &camera,
            pairs: sites.iter().map(|site| (site, target)).collect(),
            spread: MeasurementNoise {
                deviation: 9.0,
                loss: Loss::Cauchy,
                weight: 1.0,
            },
        };
        let terms: CostTerms = vec![Box::new(lifted), Box::new(temporal), Box::new(contour)];

        let mut pose = body.skeleton.rest_pose();
        pose.rotations
            .fill(Rotation::new(Vector3::new(0.1, -0.2, 0.15)));
        for term in terms {
            let fitter = BodyFitter {
                body: &body,
                frames: vec![vec![term]],
                smoothness: None,
            };
            check_derivatives(
                &fitter,
                &BodyFit {
                    poses: vec![pose.clone()],
                    shape: vec![0.5, -0.5],
                },
            );
        }
    }
}
