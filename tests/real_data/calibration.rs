//! Real boards and a real rig, against the results of OpenCV, Caliscope and Pose2Sim. See
//! `docs/calibration.md`.

use std::path::Path;

use embercap::{Lens, Point, read_rig};
use serde_json::json;

use crate::common::{TestDir, baseline, max, number, warns};
use crate::{check, dir_with};

const OPENCV_FOCAL_PX: f64 = 535.9;

/// Returns by how many per cent a `measured` value differs from a `reference`, without the sign.
fn percent_off(measured: f64, reference: f64) -> f64 {
    100.0 * (measured / reference - 1.0).abs()
}

pub fn the_stereo_pair_has_opencvs_focal_length_and_a_smaller_error(data: &Path) {
    let dir = dir_with(data, "calibration/stereo");
    let opencv = dir.read_cameras("stereo/left_intrinsics.yml");
    assert!((opencv[0].matrix.m11 - OPENCV_FOCAL_PX).abs() < 0.02);

    let left = &dir.run("calibrate stereo --board 9x6:25mm")["cameras"]["left"];
    assert_eq!(left["views_used"], 13);
    check(
        "focal length from OpenCV's, %",
        percent_off(number(left, "/focal_px/0"), OPENCV_FOCAL_PX),
        ..0.32,
    );
    check("RMS error in the pair, px", number(left, "/rms_px"), ..0.13);

    for image in (1..=14).filter(|&image| image != 10) {
        dir.copy(
            &format!("stereo/left{image:02}.jpg"),
            &format!("left/{image:02}.jpg"),
        );
    }
    let alone = dir.run("calibrate left --board 9x6:25mm --out left.toml");
    check("RMS error alone, px", number(&alone, "/rms_px"), ..0.085);
}

/// Returns the largest difference, in per cent, between a distance of two cameras in `rig.toml` and
/// in Caliscope's rig.
fn largest_baseline_difference(dir: &TestDir) -> f64 {
    let ours = dir.read_cameras("rig.toml");
    let theirs = dir.read_cameras("charuco/camera_array.toml");
    let mut differences = Vec::new();
    for i in 0..4 {
        for j in 0..i {
            differences.push(percent_off(
                baseline(&ours[j], &ours[i]),
                baseline(&theirs[j], &theirs[i]),
            ));
        }
    }
    max(&differences)
}

pub fn the_charuco_cameras_stand_as_far_apart_as_caliscopes(data: &Path) {
    let dir = dir_with(data, "calibration/charuco");
    let result = dir.run("calibrate charuco --board charuco/charuco.toml");
    check(
        "distances from Caliscope's, %",
        largest_baseline_difference(&dir),
        ..0.75,
    );

    for (ours, theirs) in dir
        .read_cameras("rig.toml")
        .iter()
        .zip(dir.read_cameras("charuco/camera_array.toml"))
    {
        let name = format!("focal length of {} from Caliscope's, %", ours.name);
        check(
            &name,
            percent_off(ours.matrix.m11, theirs.matrix.m11),
            ..2.0,
        );
    }
    assert!(warns(&result, "\"cam_1\" is out of step"), "{result}");
    check(
        "delay of cam_1, frames",
        number(&result, "/cameras/cam_1/delay_frames").abs(),
        0.8..1.0,
    );
}

pub fn synchronising_the_charuco_cameras_lowers_their_errors(data: &Path) {
    let dir = dir_with(data, "calibration/charuco");
    let result = dir.run("calibrate charuco --board charuco/charuco.toml --sync");
    for (camera, limit) in [
        ("cam_0", 0.18),
        ("cam_1", 0.89),
        ("cam_2", 0.18),
        ("cam_3", 0.18),
    ] {
        check(
            &format!("RMS error of {camera}, px"),
            number(&result["cameras"][camera], "/rms_px"),
            ..limit,
        );
    }
    check(
        "distances from Caliscope's, %",
        largest_baseline_difference(&dir),
        ..5.2,
    );
}

pub fn the_qualisys_file_projects_as_its_toml_does(data: &Path) {
    let read_cameras = |name: &str| {
        read_rig(&data.join("multiview/balancing").join(name))
            .unwrap()
            .cameras
    };
    let qualisys_cameras = read_cameras("Calib.qca.txt");
    assert_eq!(qualisys_cameras.len(), 4);
    assert!(matches!(
        qualisys_cameras[0].lens,
        Lens::Rational([-0.046183, ..])
    ));

    for (mut from_qualisys, mut from_toml) in qualisys_cameras
        .into_iter()
        .zip(read_cameras("Calib_qualisys.toml"))
    {
        assert_eq!(from_qualisys.size, from_toml.size);
        from_qualisys.lens = Lens::Rational([0.0; 8]);
        from_toml.lens = Lens::Rational([0.0; 8]);

        // The corners of a box about the actor.
        for [x, y] in [[-1.0, -0.5], [0.0, -0.5], [-1.0, 0.5], [0.0, 0.5]] {
            for point in [Point::new(x, y, 0.0), Point::new(x, y, 2.0)] {
                let difference =
                    from_qualisys.project(&point).unwrap() - from_toml.project(&point).unwrap();
                assert!(difference.norm() < 0.01);
            }
        }
    }
}

pub fn a_balancing_camera_that_is_shifted_by_five_frames_is_found(data: &Path) {
    let dir = dir_with(data, "multiview/balancing/pose");
    dir.copy_in(
        &data.join("multiview/balancing/Calib.qca.txt"),
        "Calib.qca.txt",
    );
    let file = |frame: usize| format!("pose/cam03_json/cam03.{frame:04}.json");
    for frame in 0..95 {
        dir.rename(&file(frame + 5), &file(frame));
    }

    let take = dir.run("capture multiview . --rig Calib.qca.txt --out take --rate 60 --frames 10");
    assert_eq!(
        take["quality"]["frame_offsets"],
        json!({ "cam_01": 0, "cam_02": 0, "cam_03": -5, "cam_04": 0 })
    );
    assert!(warns(&take, "\"cam_03\" is out of step"));
}
