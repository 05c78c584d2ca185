use nalgebra::{Isometry3, Matrix3};

use embercap_core::body::PosedBones;
use embercap_core::random::Random;
use embercap_core::scene::{Camera, Lens, Point};

use super::*;
use crate::least_squares::check_derivatives;
use crate::rays::{Ray, WeightedRay};

const SKINNINGS: [Skinning; 2] = [Skinning::Linear, Skinning::DualQuaternion];

fn sample_sites() -> Vec<BodyPoint> {
    (0..13_380)
        .step_by(61)
        .map(|vertex| BodyTemplate::built_in().point_at_vertex(vertex))
        .collect()
}

/// Returns poses whose coordinates are within `amplitude` of zero, with three components of shape.
fn random_fit(seed: u64, frame_count: usize, amplitude: f32) -> BodyFit {
    let mut random = Random::new("fit", &[seed]);
    let mut random_vector = || Vector3::from_fn(|_, _| f64::from(random.symmetric(amplitude)));
    let random_pose = |_| {
        Pose::new(
            random_vector().into(),
            (0..22).map(|_| Rotation::new(random_vector())).collect(),
        )
    };
    let poses = (0..frame_count).map(random_pose).collect();
    let shape = (random_vector() * 3.0).iter().copied().collect();
    BodyFit { poses, shape }
}

fn posed_sites<'a>(
    body: &ArticulatedBody,
    fit: &BodyFit,
    frame: usize,
    sites: &'a [BodyPoint],
) -> Vec<(&'a BodyPoint, Point)> {
    let bones = PosedBones::new(
        &body.shaped_skeleton(&fit.shape),
        &fit.poses[frame],
        body.skinning,
    );
    sites
        .iter()
        .map(|site| {
            (
                site,
                bones.skin(
                    &apply_shape(&site.rest, &site.shape_basis, &fit.shape),
                    &site.influences,
                ),
            )
        })
        .collect()
}

fn camera_at(azimuth: f64) -> Camera {
    let centre = Point::new(4.0 * azimuth.cos(), 4.0 * azimuth.sin(), 0.5);
    let pose = Isometry3::face_towards(&centre, &Point::origin(), &-Vector3::z()).inverse();
    let matrix = Matrix3::new(900.0, 0.0, 500.0, 0.0, 900.0, 500.0, 0.0, 0.0, 1.0);
    Camera::new("", matrix, pose).with_lens(Lens::Rational([
        -0.1, 0.05, 0.001, 0.002, 0.0, 0.0, 0.0, 0.0,
    ]))
}

fn noise_of(deviation: f64, loss: Loss) -> MeasurementNoise {
    MeasurementNoise {
        deviation,
        loss,
        weight: 1.0,
    }
}

fn reprojection_term<'a>(
    camera: &'a Camera,
    targets: &[(&'a BodyPoint, Point)],
    noise: MeasurementNoise,
) -> Box<dyn CostTerm + Send + 'a> {
    let pairs = targets
        .iter()
        .map(|(site, target)| (*site, (camera.project(target).unwrap(), 1.0)))
        .collect();
    Box::new(ReprojectionTerm {
        camera,
        pairs,
        noise,
    })
}

/// Returns a term with one ray to each target, and a second to about half of them.
fn ray_term<'a>(camera: &Camera, targets: &[(&'a BodyPoint, Point)]) -> RayTerm<'a> {
    let origins = [camera.centre(), Point::new(0.0, 1.0, 4.0)];
    let rays_to = |target: Point| {
        let ray_count = if target.x > 0.0 { 2 } else { 1 };
        let rays = origins[..ray_count].iter().map(|&origin| Ray {
            origin,
            direction: (target - origin).normalize(),
        });
        rays.map(|ray| WeightedRay {
            camera: 0,
            ray,
            deviation: 0.1,
        })
        .collect()
    };
    RayTerm {
        pairs: targets
            .iter()
            .map(|&(site, target)| (site, rays_to(target)))
            .collect(),
        weight: 2.0,
    }
}

#[test]
fn every_term_has_the_derivatives_that_finite_differences_give() {
    let sites = sample_sites();
    let camera = camera_at(1.0);
    let target_fit = random_fit(1, 1, 0.4);
    for skinning in SKINNINGS {
        let body = ArticulatedBody::from_template(BodyTemplate::built_in(), skinning);
        let targets = posed_sites(&body, &target_fit, 0, &sites);
        let planes = targets
            .iter()
            .map(|&(site, target)| (site, (target, target.coords.normalize())))
            .collect();
        let seams = [sites[3].shape_basis.clone()];
        let terms: CostTerms = vec![
            Box::new(PointTerm {
                pairs: targets.clone(),
                noise: noise_of(0.1, Loss::Cauchy),
            }),
            reprojection_term(&camera, &targets, noise_of(50.0, Loss::Huber)),
            Box::new(PointToPlaneTerm {
                pairs: planes,
                tangential_weight: 0.2,
                noise: noise_of(0.1, Loss::Squared),
            }),
            Box::new(PosePrior { towards: None }),
            Box::new(PosePrior {
                towards: Some(&target_fit.poses[0]),
            }),
            Box::new(JointLimits),
            Box::new(SwingLimits),
            Box::new(WeightedTerms {
                terms: vec![Box::new(ray_term(&camera, &targets))],
                weight: 0.3,
            }),
            Box::new(SeamTerm { seams: &seams }),
        ];
        for term in terms {
            let fitter = BodyFitter {
                body: &body,
                frames: vec![vec![term]],
                smoothness: None,
            };
            check_derivatives(&fitter, &random_fit(2, 1, 0.6));
        }

        let few_points = |_| -> CostTerms {
            vec![Box::new(PointTerm {
                pairs: targets[..20].to_vec(),
                noise: noise_of(0.1, Loss::Huber),
            })]
        };
        let frames = (0..4).map(few_points).collect();
        let fitter = BodyFitter {
            body: &body,
            frames,
            smoothness: Some(Smoothness { rate: 9.0 }),
        };
        check_derivatives(&fitter, &random_fit(3, 4, 0.6));
    }
}

#[test]
fn exact_points_in_space_or_in_two_cameras_give_back_the_poses_and_the_shape() {
    let sites = sample_sites();
    let truth = random_fit(4, 2, 0.3);
    let cameras = [camera_at(0.0), camera_at(2.0)];
    for (skinning, is_in_space) in SKINNINGS.into_iter().zip([true, false]) {
        let body = ArticulatedBody::from_template(BodyTemplate::built_in(), skinning);
        let terms = |frame| -> CostTerms {
            let targets = posed_sites(&body, &truth, frame, &sites);
            if is_in_space {
                vec![Box::new(PointTerm {
                    pairs: targets,
                    noise: noise_of(1e-5, Loss::Squared),
                })]
            } else {
                cameras
                    .iter()
                    .map(|camera| {
                        reprojection_term(camera, &targets, noise_of(1e-3, Loss::Squared))
                    })
                    .collect()
            }
        };

        let fitter = BodyFitter {
            body: &body,
            frames: vec![terms(0), terms(1)],
            smoothness: None,
        };
        let fit = fitter.solve(random_fit(0, 2, 0.0), 100).state;

        let [found, expected] = [&fit, &truth].map(|fit| posed_sites(&body, fit, 1, &sites));
        assert!(
            found
                .iter()
                .zip(expected)
                .all(|((_, found), (_, expected))| (found - expected).norm() < 1e-5)
        );
        assert!(
            fit.shape
                .iter()
                .zip(&truth.shape)
                .all(|(found, expected)| (found - expected).abs() < 1e-3)
        );
    }
}

#[test]
fn smoothness_carries_a_motion_through_a_frame_without_points() {
    let sites = sample_sites();
    let body = ArticulatedBody::from_template(BodyTemplate::built_in(), Skinning::Linear);
    let mut truth = random_fit(0, 5, 0.0);
    for (pose, time) in truth.poses.iter_mut().zip([0.0, 0.1, 0.2, 0.3, 0.4]) {
        pose.root.x = time;
        pose.rotations[7] = Rotation::new(Vector3::y() * time);
    }
    let terms = |frame| -> CostTerms {
        let seen: &[BodyPoint] = if frame == 2 { &[] } else { &sites };
        vec![Box::new(PointTerm {
            pairs: posed_sites(&body, &truth, frame, seen),
            noise: noise_of(1e-3, Loss::Squared),
        })]
    };

    let fitter = BodyFitter {
        body: &body,
        frames: (0..5).map(terms).collect(),
        smoothness: Some(Smoothness { rate: 30.0 }),
    };
    let fit = fitter.solve(random_fit(0, 5, 0.0), 30).state;

    let middle = &fit.poses[2];
    assert!((middle.root.x - 0.2).abs() < 1e-3);
    assert!(middle.rotations[7].angle_to(&truth.poses[2].rotations[7]) < 1e-2);
}
