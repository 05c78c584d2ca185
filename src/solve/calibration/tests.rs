use nalgebra::{Matrix3, Vector2, Vector3};

use super::bundle::Weighted;
use super::*;
use crate::base::random::Random;
use crate::scene::{Board, Camera, Lens, Point};
use crate::solve::least_squares::{Loss, check_derivatives};

/// It looks the same upside down.
const BOARD: Board = Board { corners: [8, 6], side: 0.05, markers: None };

fn camera(focal: f64, lens: Lens, x: f64) -> Camera {
    let pose = Isometry3::face_towards(&Point::new(x, 0.1 * x, -0.9), &Point::origin(), &Vector3::y()).inverse();
    Camera {
        lens,
        size: Some([1280, 720]),
        ..Camera::new("a", Matrix3::new(focal, 0.0, 650.0, 0.0, focal, 350.0, 0.0, 0.0, 1.0), pose)
    }
}

/// Of 25 poses of the board within `reach` metres, each read either way up.
fn views(cameras: &[Camera], reach: f32, noise: f32) -> Vec<View> {
    let (mut random, mut views) = (Random::new("test", &[]), Vec::new());
    for instant in 0..25 {
        let [place, turn] = [[reach, 0.5 * reach, 0.2], [0.5; 3]]
            .map(|reach| Vector3::from(reach.map(|own| f64::from(random.around(own)))));
        for (index, camera) in cameras.iter().enumerate() {
            let pose = Isometry3::new(place, turn) * random.pick(&BOARD.symmetries());
            let pixel = |corner| {
                camera.project(&(pose * BOARD.place(corner))).unwrap().map(|own| own + f64::from(random.normal(noise)))
            };
            let corners = (0..BOARD.corner_count()).map(pixel).enumerate().collect();
            views.push(View {
                camera: index,
                instant,
                corners,
                drifts: Vec::new(),
                camera_from_board: camera.camera_from_world * pose,
            });
        }
    }
    views
}

#[test]
fn each_kind_of_lens_is_found() {
    let lenses = [
        (Model::Pinhole, 900.0, Lens::Rational([-0.25, 0.1, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0]), 0.35),
        (Model::Rational, 600.0, Lens::Rational([0.2, -0.03, 0.001, 0.0, 0.0, 0.5, 0.02, 0.0]), 0.7),
        (Model::Fisheye, 400.0, Lens::Fisheye([-0.03, 0.01, 0.0, 0.0]), 1.6),
        (Model::Ideal, 3000.0, Lens::Rational([0.0; 8]), 0.05),
    ];
    for (model, focal, lens, reach) in lenses {
        let truth = camera(focal, lens, 0.0);
        let views = views(std::slice::from_ref(&truth), reach, 0.1);
        let found =
            calibrate_lens("a", [1280, 720], model, &BOARD, &Vec::from_iter(views.iter().map(|own| &own.corners)))
                .unwrap();
        let found = Camera { camera_from_world: truth.camera_from_world, ..found };
        let point = Point::new(f64::from(reach), 0.1, 0.0);
        assert!((found.matrix.m11 / focal - 1.0).abs() < 0.003, "{model:?}: {}", found.matrix);
        assert!((found.project(&point).unwrap() - truth.project(&point).unwrap()).norm() < 2.0, "{model:?}");
    }
}

#[test]
fn cameras_are_linked_whichever_way_up_they_read_the_board() {
    let cameras = [-0.5, 0.0, 0.6].map(|x| camera(900.0, Lens::Rational([-0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]), x));
    let mut views = views(&cameras, 0.2, 0.2);
    // The outer cameras never see it together.
    views.retain(|view| view.camera != 2 * (view.instant % 2));
    views
        .iter_mut()
        .for_each(|view| view.camera_from_board = pose_of(&cameras[view.camera], &BOARD, &view.corners).unwrap());
    let scene =
        Scene { flaws: vec![Vector3::repeat(1e-4); 48], ..link(&BOARD, cameras.to_vec(), &mut views).ok().unwrap() };
    let bundle = Bundle { board: &BOARD, views: &views, models: &[Some(Model::Pinhole); 3] };
    let drifts = vec![[Vector2::new(30.0, -20.0), Vector2::new(4.0, 5.0)]; 48];
    let moving = Vec::from_iter(views[..4].iter().map(|view| View { drifts: drifts.clone(), ..view.clone() }));
    let mut uneven = scene.clone();
    uneven.allow_jitter(&moving);
    check_derivatives(&Weighted(&Bundle { views: &moving, ..bundle }, vec![1.0; 3], Loss::Cauchy), &uneven);
    let span = |cameras: &[Camera]| (cameras[0].centre() - cameras[2].centre()).norm();
    assert!((span(&bundle.adjust(scene, 2).cameras) / span(&cameras) - 1.0).abs() < 0.002);

    // One view of a symmetric board leaves two poses.
    assert_eq!(link(&BOARD, cameras.to_vec(), &mut views[..2]).err(), Some(vec![1, 2]));
}

#[test]
fn a_camera_that_is_late_by_part_of_a_frame_is_found_so() {
    let (cameras, mut views) = ([-0.5, 0.5].map(|x| camera(900.0, Lens::Rational([0.0; 8]), x)), Vec::new());
    let pose = |time: f64| {
        let wave = |pace: f64| (0.1 * pace * time).sin();
        Isometry3::new(
            Vector3::new(wave(1.0), wave(1.7), wave(0.6)) * 0.15,
            Vector3::new(wave(1.3), wave(2.1), wave(0.8)) * 0.4,
        )
    };
    for (instant, camera) in (0..60).flat_map(|instant| [(instant, 0), (instant, 1)]) {
        let seen = |step: f64| -> Corners {
            let pose = pose(instant as f64 + step - 0.4 * camera as f64);
            (0..48).map(|corner| (corner, cameras[camera].project(&(pose * BOARD.place(corner))).unwrap())).collect()
        };
        let (corners, drifts) = (seen(0.0), drifts(&seen(0.0), [Some(&seen(-1.0)), Some(&seen(1.0))]));
        let camera_from_board = pose_of(&cameras[camera], &BOARD, &corners).unwrap();
        views.push(View { camera, instant, corners, drifts, camera_from_board });
    }
    let scene = link(&BOARD, cameras.to_vec(), &mut views).ok().unwrap();
    let bundle = Bundle { board: &BOARD, views: &views, models: &[None; 2] };
    let scene = bundle.adjust(scene, 3);
    assert!((scene.timings[1].delay - 0.4).abs() < 0.01 && bundle.usual_errors(&scene)[1] < 0.05);
    let given = adjust_as_given(&BOARD, &mut views, scene).cameras;
    assert!(((given[0].centre() - given[1].centre()).norm() - 1.005).abs() < 0.002);
}
