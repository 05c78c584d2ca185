//! `calibrate`, and the calibrations of other programs.

use embercap::{Pixel, Point};

use crate::common::{TestDir, baseline, camera_named, fixture, number, warns};

/// Returns the largest distance between a camera of `rig.toml` and its true position, in
/// millimetres.
fn max_position_error(dir: &TestDir) -> f64 {
    let truth = dir.read_cameras("scene/truth/rig.toml");
    let cameras = dir.read_cameras("rig.toml");
    let errors = cameras
        .iter()
        .map(|camera| baseline(camera, camera_named(&truth, &camera.name)));
    1000.0 * errors.fold(0.0, f64::max)
}

#[test]
fn a_ring_of_cameras_is_calibrated_onto_its_floor_despite_a_late_one() {
    let dir = TestDir::new();
    dir.copy_in(&fixture("foreign/CID_list.txt"), "CID_list.txt");
    dir.run("synth board --out scene --cameras 5 --size 480x560 --frames 60 --board charuco:4x5:200mm:5x5:inverted");

    // The third camera shows everything two frames later.
    dir.rename("scene/cam_03", "punctual");
    for frame in 0..60 {
        dir.copy(
            &format!("punctual/{frame:06}.jpg"),
            &format!("scene/cam_03/{:06}.jpg", (frame + 2) % 60),
        );
    }

    let result = dir.run("calibrate scene --board charuco:4x5:200mm --sync");
    assert_eq!(result["frame_offsets"]["cam_03"], 2, "{result}");
    assert_eq!(result["floor"], true, "{result}");
    assert_eq!(result["charuco"]["dictionary"], "5x5", "{result}");
    assert!(number(&result, "/rms_px") < 0.15, "{result}");
    assert!(
        max_position_error(&dir) < 5.0,
        "{}",
        max_position_error(&dir)
    );
    assert!(dir.read_text("rig.html").contains("Coverage and residuals"));
    dir.assert_fails(
        "calibrate scene --board charuco:4x5:200mm",
        &["rig.toml: exists"],
    );

    dir.run("calibrate scene/cam_02 scene/cam_04 --board charuco:4x5:200mm --every 2 --lenses-only --out lenses.toml");
    dir.assert_fails(
        "capture suit scene --rig lenses.toml --layout CID_list.txt --out take",
        &["lenses.toml: has lenses alone"],
    );

    // With known lenses, one picture from each camera is enough.
    dir.copy("scene/floor", "still/extrinsics");
    for camera in [1, 3, 5] {
        dir.remove_file(&format!("still/extrinsics/cam_0{camera}.jpg"));
    }
    dir.run("calibrate still --board charuco:4x5:200mm --intrinsics lenses.toml --floor 0 --force");
    assert!(
        max_position_error(&dir) < 30.0,
        "{}",
        max_position_error(&dir)
    );
}

#[test]
fn a_checkerboard_gives_a_lens_and_a_miscounted_one_is_named() {
    let dir = TestDir::new();
    dir.run("synth board --out scene --cameras 1 --size 480x480 --frames 40 --board 6x4:130mm");
    let true_focal = dir.read_cameras("scene/truth/rig.toml")[0].matrix.m11;

    let result = dir.run("calibrate scene/cam_01 --board 4x6:13cm");
    assert!(
        (number(&result, "/cameras/cam_01/focal_px/0") / true_focal - 1.0).abs() < 0.01,
        "{result}"
    );
    assert!(!warns(&result, "floor"), "{result}");

    dir.assert_fails(
        "calibrate scene/cam_01 --board 7x5:13cm --out other.toml",
        &["cam_01", "pattern of 6x4 inner corners"],
    );
    assert!(!dir.exists("other.toml"));
}

#[test]
fn every_programs_calibration_converts_to_the_same_rig() {
    let dir = TestDir::new();
    dir.copy_in(&fixture("foreign"), ".");
    let in_world = Point::new(0.3, -0.2, 1.1);
    let in_left_camera = dir.read_cameras("one.yml")[0].camera_from_world * in_world;
    // From cv2.projectPoints.
    let expected_pixels = [
        Pixel::new(781.6679, 311.1526),
        Pixel::new(641.9327, 274.2724),
    ];

    let sources = [
        "anipose.toml",
        "camera_array.toml",
        "cam_params.json",
        "easymocap",
        "easymocap/extri.yml",
        "lab.qca.txt",
        "panoptic.json",
        "colmap",
        "colmap/images.txt",
        "one.yml",
        "one.json",
        "stereo.xml",
    ];
    for source in sources {
        let camera_count = if source.starts_with("one") { 1 } else { 2 };
        assert_eq!(
            dir.run(&format!("convert {source} rig.toml --force"))["cameras"],
            camera_count,
            "{source}"
        );
        assert_eq!(
            dir.run(&format!("inspect {source}"))["kind"],
            "rig",
            "{source}"
        );

        // A stereo pair's world is its left camera.
        let point = if source == "stereo.xml" {
            in_left_camera
        } else {
            in_world
        };
        for (camera, expected) in dir.read_cameras("rig.toml").iter().zip(expected_pixels) {
            assert!(
                (camera.project(&point).unwrap() - expected).norm() < 1e-3,
                "{source}: {}",
                camera.name
            );
        }
    }

    let span = |flags: &str| {
        number(
            &dir.run(&format!("convert colmap rig.toml --force {flags}")),
            "/span_m",
        )
    };
    assert!((span("--scale 2.5") / span("") - 2.5).abs() < 1e-9);

    dir.replace_in("colmap/cameras.txt", "OPENCV", "FOV");
    dir.assert_fails(
        "convert colmap other.toml",
        &["cameras.txt: line 2", "\"FOV\" is not supported"],
    );
}
