use nalgebra::{Matrix3, Vector2, Vector3};

use embercap_core::random::Random;
use embercap_core::scene::{Board, Camera, Lens, Point};
use embercap_core::vision::board::BoardCorner;

use super::bundle::BundleProblem;
use super::*;
use crate::least_squares::{Loss, check_derivatives};

/// A board that looks the same upside down.
const BOARD: Board = Board {
    corners: [8, 6],
    square_size: 0.05,
    markers: None,
};

/// Returns a camera that looks at the origin from `x` metres to the side.
fn camera_at(x: f64, focal_length: f64, lens: Lens) -> Camera {
    let pose = Isometry3::face_towards(
        &Point::new(x, 0.1 * x, -0.9),
        &Point::origin(),
        &Vector3::y(),
    )
    .inverse();
    let matrix = Matrix3::new(
        focal_length,
        0.0,
        650.0,
        0.0,
        focal_length,
        350.0,
        0.0,
        0.0,
        1.0,
    );
    Camera::new("a", matrix, pose)
        .with_lens(lens)
        .with_size(Some([1280, 720]))
}

/// Returns views of 25 poses of the board within `max_offset` metres, each read either way up.
fn random_views(cameras: &[Camera], max_offset: f32, noise: f32) -> Vec<BoardView> {
    let mut random = Random::new("test", &[]);
    let mut views = Vec::new();
    for instant in 0..25 {
        let mut random_vector = |limits: [f32; 3]| {
            Vector3::from(limits.map(|limit| f64::from(random.symmetric(limit))))
        };
        let translation = random_vector([max_offset, 0.5 * max_offset, 0.2]);
        let rotation = random_vector([0.5; 3]);
        for (index, camera) in cameras.iter().enumerate() {
            let pose = Isometry3::new(translation, rotation) * random.choose(&BOARD.symmetries());
            let noisy_pixel = |corner| {
                let pixel = camera
                    .project(&(pose * BOARD.corner_position(corner)))
                    .unwrap();
                pixel.map(|coordinate| coordinate + f64::from(random.normal(noise)))
            };
            let corners = (0..BOARD.corner_count())
                .map(noisy_pixel)
                .enumerate()
                .map(|(index, pixel)| BoardCorner { index, pixel })
                .collect();
            let camera_from_board = camera.camera_from_world * pose;
            views.push(BoardView {
                camera: index,
                instant,
                corners,
                corner_motions: Vec::new(),
                camera_from_board,
            });
        }
    }
    views
}

#[test]
fn each_kind_of_lens_is_found() {
    let cases = [
        (
            LensModel::Pinhole,
            900.0,
            Lens::Rational([-0.25, 0.1, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0]),
            0.35,
        ),
        (
            LensModel::Rational,
            600.0,
            Lens::Rational([0.2, -0.03, 0.001, 0.0, 0.0, 0.5, 0.02, 0.0]),
            0.7,
        ),
        (
            LensModel::Fisheye,
            400.0,
            Lens::Fisheye([-0.03, 0.01, 0.0, 0.0]),
            1.6,
        ),
        (LensModel::Ideal, 3000.0, Lens::Rational([0.0; 8]), 0.05),
    ];
    for (model, focal_length, lens, max_offset) in cases {
        let truth = camera_at(0.0, focal_length, lens);
        let views = random_views(std::slice::from_ref(&truth), max_offset, 0.1);
        let corners: Vec<_> = views.iter().map(|view| &view.corners).collect();

        let found = calibrate_lens("a", [1280, 720], model, &BOARD, &corners).unwrap();

        let found = found.with_pose(truth.camera_from_world);
        let point = Point::new(f64::from(max_offset), 0.1, 0.0);
        assert!(
            (found.matrix.m11 / focal_length - 1.0).abs() < 0.003,
            "{model:?}: {}",
            found.matrix
        );
        assert!(
            (found.project(&point).unwrap() - truth.project(&point).unwrap()).norm() < 2.0,
            "{model:?}"
        );
    }
}

/// Checks the derivatives of a `bundle`'s first few views, with moving corners and jitter.
fn check_bundle_derivatives(bundle: &BundleAdjustment, scene: &CalibrationState) {
    let motion = CornerMotion {
        velocity: Vector2::new(30.0, -20.0),
        acceleration: Vector2::new(4.0, 5.0),
    };
    let moving: Vec<_> = bundle.views[..4]
        .iter()
        .map(|view| BoardView {
            corner_motions: vec![motion; 48],
            ..view.clone()
        })
        .collect();
    let mut jittery = scene.clone();
    jittery.allow_jitter(&moving);
    let bundle = BundleAdjustment {
        views: &moving,
        ..*bundle
    };
    check_derivatives(
        &BundleProblem {
            bundle: &bundle,
            noise: vec![1.0; 3],
            loss: Loss::Cauchy,
        },
        &jittery,
    );
}

#[test]
fn cameras_are_linked_whichever_way_up_they_read_the_board() {
    let lens = Lens::Rational([-0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    let cameras = [-0.5, 0.0, 0.6].map(|x| camera_at(x, 900.0, lens));
    let mut views = random_views(&cameras, 0.2, 0.2);
    // The outer cameras never see the board together.
    views.retain(|view| view.camera != 2 * (view.instant % 2));
    for view in &mut views {
        view.camera_from_board =
            estimate_board_pose(&cameras[view.camera], &BOARD, &view.corners).unwrap();
    }

    let mut scene = link_cameras(&BOARD, cameras.to_vec(), &mut views).unwrap();
    scene.corner_offsets = vec![Vector3::repeat(1e-4); 48];
    let bundle = BundleAdjustment {
        board: &BOARD,
        views: &views,
        models: &[Some(LensModel::Pinhole); 3],
    };
    check_bundle_derivatives(&bundle, &scene);

    let baseline = |cameras: &[Camera]| (cameras[0].centre() - cameras[2].centre()).norm();
    assert!((baseline(&bundle.adjust(scene, 2).cameras) / baseline(&cameras) - 1.0).abs() < 0.002);

    // One view of a symmetric board leaves two poses.
    assert_eq!(
        link_cameras(&BOARD, cameras.to_vec(), &mut views[..2]).err(),
        Some(vec![1, 2])
    );
}

/// Returns the pose of a board that is waved about, at a `time` in frames.
fn waved_pose(time: f64) -> Isometry3<f64> {
    let wave = |frequency: f64| (0.1 * frequency * time).sin();
    let translation = Vector3::new(wave(1.0), wave(1.7), wave(0.6)) * 0.15;
    let rotation = Vector3::new(wave(1.3), wave(2.1), wave(0.8)) * 0.4;
    Isometry3::new(translation, rotation)
}

#[test]
fn a_delay_of_part_of_a_frame_is_found() {
    const DELAY: f64 = 0.4;
    let cameras = [-0.5, 0.5].map(|x| camera_at(x, 900.0, Lens::Rational([0.0; 8])));
    let mut views = Vec::new();
    for instant in 0..60 {
        for (index, camera) in cameras.iter().enumerate() {
            let corners_after = |frames: f64| -> BoardCorners {
                let pose = waved_pose(instant as f64 + frames - DELAY * index as f64);
                (0..48)
                    .map(|corner| BoardCorner {
                        index: corner,
                        pixel: camera
                            .project(&(pose * BOARD.corner_position(corner)))
                            .unwrap(),
                    })
                    .collect()
            };
            let corners = corners_after(0.0);
            let motions = estimate_corner_motions(
                &corners,
                [Some(&corners_after(-1.0)), Some(&corners_after(1.0))],
            );
            let camera_from_board = estimate_board_pose(camera, &BOARD, &corners).unwrap();
            views.push(BoardView {
                camera: index,
                instant,
                corners,
                corner_motions: motions,
                camera_from_board,
            });
        }
    }

    let scene = link_cameras(&BOARD, cameras.to_vec(), &mut views).unwrap();
    let bundle = BundleAdjustment {
        board: &BOARD,
        views: &views,
        models: &[None; 2],
    };
    let scene = bundle.adjust(scene, 3);
    assert!((scene.timings[1].delay - DELAY).abs() < 0.01);
    assert!(bundle.median_errors(&scene)[1] < 0.05);

    let adjusted = adjust_as_simultaneous(&BOARD, &mut views, scene).cameras;
    assert!(((adjusted[0].centre() - adjusted[1].centre()).norm() - 1.005).abs() < 0.002);
}
