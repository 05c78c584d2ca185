use nalgebra::{Isometry3, Matrix3};

use super::*;
use crate::base::random::Random;
use crate::body::{Bones, Site};
use crate::scene::{Camera, Lens, Point};
use crate::solve::least_squares::check_derivatives;
use crate::solve::rays::{Ray, Sight};

const SKINNINGS: [Skinning; 2] = [Skinning::Linear, Skinning::DualQuaternion];

fn sites() -> Vec<Site> {
    (0..13_380).step_by(61).map(|vertex| Template::built_in().vertex(vertex)).collect()
}

fn random_fit(seed: u64, frames: usize, reach: f32) -> Fit {
    let mut random = Random::new("fit", &[seed]);
    let mut vector = || Vector3::from_fn(|_, _| f64::from(random.around(reach)));
    let mut pose = |_| Pose { root: vector().into(), rotations: (0..22).map(|_| Rotation::new(vector())).collect() };
    Fit { poses: (0..frames).map(&mut pose).collect(), shape: (vector() * 3.0).iter().copied().collect() }
}

fn places<'a>(subject: &Subject, fit: &Fit, frame: usize, sites: &'a [Site]) -> Vec<(&'a Site, Point)> {
    let bones = Bones::new(&subject.skeleton_with(&fit.shape), &fit.poses[frame], subject.skinning);
    sites
        .iter()
        .map(|site| (site, bones.skin(&shaped(&site.rest, &site.moves, &fit.shape), &site.influences)))
        .collect()
}

fn camera(bearing: f64) -> Camera {
    let eye = Point::new(4.0 * bearing.cos(), 4.0 * bearing.sin(), 0.5);
    let pose = Isometry3::face_towards(&eye, &Point::origin(), &-Vector3::z()).inverse();
    let matrix = Matrix3::new(900.0, 0.0, 500.0, 0.0, 900.0, 500.0, 0.0, 0.0, 1.0);
    Camera { lens: Lens::Rational([-0.1, 0.05, 0.001, 0.002, 0.0, 0.0, 0.0, 0.0]), ..Camera::new("", matrix, pose) }
}

fn spread(deviation: f64, loss: Loss) -> Spread {
    Spread { deviation, loss, weight: 1.0 }
}

fn pixels<'a>(camera: &'a Camera, places: &[(&'a Site, Point)], spread: Spread) -> Box<Pixels<'a>> {
    Box::new(Pixels(
        camera,
        places.iter().map(|(site, place)| (*site, (camera.project(place).unwrap(), 1.0))).collect(),
        spread,
    ))
}

#[test]
fn every_term_has_the_derivatives_that_finite_differences_give() {
    let (sites, camera, other) = (sites(), camera(1.0), random_fit(1, 1, 0.4));
    for skinning in SKINNINGS {
        let subject = Subject::of_template(Template::built_in(), skinning);
        let targets = places(&subject, &other, 0, &sites);
        let pairs = targets.iter().map(|&(site, place)| (site, (place, place.coords.normalize()))).collect();
        let sight = |place: &Point, origin: Point| Sight {
            camera: 0,
            ray: Ray { origin, direction: (place - origin).normalize() },
            deviation: 0.1,
        };
        let sighted = |&(site, place): &(_, Point)| {
            (
                site,
                [camera.centre(), Point::new(0.0, 1.0, 4.0)][..1 + usize::from(place.x > 0.0)]
                    .iter()
                    .map(|&origin| sight(&place, origin))
                    .collect(),
            )
        };
        let seams = [sites[3].moves.clone()];
        let terms: Terms = vec![
            Box::new(Points(targets.clone(), spread(0.1, Loss::Cauchy))),
            pixels(&camera, &targets, spread(50.0, Loss::Huber)),
            Box::new(Planes { pairs, friction: 0.2, spread: spread(0.1, Loss::Squared) }),
            Box::new(PosePrior { towards: None }),
            Box::new(PosePrior { towards: Some(&other.poses[0]) }),
            Box::new(JointLimits),
            Box::new(SwingLimits),
            Box::new(Weighted(vec![Box::new(Rays { pairs: targets.iter().map(sighted).collect(), weight: 2.0 })], 0.3)),
            Box::new(Seams(&seams)),
        ];
        for term in terms {
            check_derivatives(
                &Fitter { subject: &subject, frames: vec![vec![term]], smoothness: None },
                &random_fit(2, 1, 0.6),
            );
        }
        let points = |_| -> Terms { vec![Box::new(Points(targets[..20].to_vec(), spread(0.1, Loss::Huber)))] };
        let frames = (0..4).map(points).collect();
        check_derivatives(
            &Fitter { subject: &subject, frames, smoothness: Some(Smoothness { rate: 9.0 }) },
            &random_fit(3, 4, 0.6),
        );
    }
}

#[test]
fn exact_points_in_space_or_in_two_cameras_give_back_the_poses_and_the_shape() {
    let (sites, truth, cameras) = (sites(), random_fit(4, 2, 0.3), [camera(0.0), camera(2.0)]);
    for (skinning, in_space) in SKINNINGS.into_iter().zip([true, false]) {
        let subject = Subject::of_template(Template::built_in(), skinning);
        let terms = |frame| -> Terms {
            let targets = places(&subject, &truth, frame, &sites);
            match in_space {
                true => vec![Box::new(Points(targets, spread(1e-5, Loss::Squared)))],
                false => {
                    cameras.iter().map(|camera| pixels(camera, &targets, spread(1e-3, Loss::Squared)) as _).collect()
                }
            }
        };
        let fitter = Fitter { subject: &subject, frames: vec![terms(0), terms(1)], smoothness: None };
        let (fit, _) = fitter.solve(random_fit(0, 2, 0.0), 100);
        let [found, wanted] = [&fit, &truth].map(|fit| places(&subject, fit, 1, &sites));
        assert!(found.iter().zip(wanted).all(|(found, wanted)| (found.1 - wanted.1).norm() < 1e-5));
        assert!(fit.shape.iter().zip(&truth.shape).all(|(found, wanted)| (found - wanted).abs() < 1e-3));
    }
}

#[test]
fn smoothness_carries_a_motion_through_a_frame_without_points() {
    let (sites, subject) = (sites(), Subject::of_template(Template::built_in(), Skinning::Linear));
    let mut truth = random_fit(0, 5, 0.0);
    for (pose, time) in truth.poses.iter_mut().zip([0.0, 0.1, 0.2, 0.3, 0.4]) {
        (pose.root.x, pose.rotations[7]) = (time, Rotation::new(Vector3::y() * time));
    }
    let terms = |frame| -> Terms {
        let seen = &sites[..if frame == 2 { 0 } else { sites.len() }];
        vec![Box::new(Points(places(&subject, &truth, frame, seen), spread(1e-3, Loss::Squared)))]
    };
    let fitter =
        Fitter { subject: &subject, frames: (0..5).map(terms).collect(), smoothness: Some(Smoothness { rate: 30.0 }) };
    let middle = &fitter.solve(random_fit(0, 5, 0.0), 30).0.poses[2];
    assert!((middle.root.x - 0.2).abs() < 1e-3 && middle.rotations[7].angle_to(&truth.poses[2].rotations[7]) < 1e-2);
}
