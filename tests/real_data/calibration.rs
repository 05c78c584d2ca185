//! Real boards and a real calibration, against OpenCV's, Caliscope's and Pose2Sim's results.

use std::path::Path;

use embercap::{Camera, Lens, Point, read_rig};

use crate::common::{number, warns};
use crate::desk_with;

pub fn the_stereo_pair_has_opencvs_focal_length_and_a_smaller_error(data: &Path) {
    let desk = desk_with(data, "calibration/stereo");
    let left = &desk.run("calibrate stereo --board 9x6:25mm")["cameras"]["left"];
    assert!(
        (number(left, "/focal_px/0") / 535.9 - 1.0).abs() < 0.005
            && number(left, "/rms_px") < 0.393
            && left["views_used"] == 13,
        "{left}"
    );
    assert!((read_rig(&desk.path("stereo/left_intrinsics.yml")).unwrap().cameras[0].matrix.m11 - 535.9).abs() < 0.02);
}

pub fn the_charuco_cameras_stand_as_far_apart_as_caliscopes(data: &Path) {
    let desk = desk_with(data, "calibration/charuco");
    let result = desk.run("calibrate charuco --board charuco/charuco.toml");
    let [own, theirs] =
        ["rig.toml", "charuco/camera_array.toml"].map(|name| read_rig(&desk.path(name)).unwrap().cameras);
    for (first, second) in (0..4).flat_map(|second| (0..second).map(move |first| (first, second))) {
        let distance = |cameras: &[Camera]| {
            (cameras[first].camera_from_world * cameras[second].camera_from_world.inverse()).translation.vector.norm()
        };
        let share = distance(&own) / distance(&theirs) - 1.0;
        println!("cameras {first} and {second}: {:+.2}%", 100.0 * share);
        assert!(share.abs() < 0.02);
    }
    assert!(warns(&result, "\"cam_1\" is out of step"), "{result}");
}

pub fn the_qualisys_file_projects_as_its_toml_does(data: &Path) {
    let [own, theirs] = ["Calib.qca.txt", "Calib_qualisys.toml"]
        .map(|name| read_rig(&data.join("multiview/balancing").join(name)).unwrap().cameras);
    assert!(own.len() == 4 && matches!(own[0].lens, Lens::Rational([-0.046183, ..])));
    for (mut own, mut theirs) in own.into_iter().zip(theirs) {
        (own.lens, theirs.lens) = (Lens::Rational([0.0; 8]), Lens::Rational([0.0; 8]));
        let corners = (0..8)
            .map(|own| Point::new(f64::from(own & 1) - 1.0, f64::from(own & 2) / 2.0 - 0.5, f64::from(own & 4) / 2.0));
        assert!(
            corners
                .into_iter()
                .all(|point| (own.project(&point).unwrap() - theirs.project(&point).unwrap()).norm() < 0.01)
                && own.size == theirs.size
        );
    }
}

pub fn a_balancing_camera_that_is_shifted_by_five_frames_is_found(data: &Path) {
    let desk = desk_with(data, "multiview/balancing/pose");
    desk.copy_in(&data.join("multiview/balancing/Calib.qca.txt"), "Calib.qca.txt");
    let name = |frame: usize| desk.path(&format!("pose/cam03_json/cam03.{frame:04}.json"));
    (0..95).for_each(|frame| std::fs::rename(name(frame + 5), name(frame)).unwrap());
    let take = desk.run("capture multiview . --rig Calib.qca.txt --out take --rate 60 --frames 10");
    assert_eq!(
        take["quality"]["frame_offsets"],
        serde_json::json!({ "cam_01": 0, "cam_02": 0, "cam_03": -5, "cam_04": 0 })
    );
    assert!(warns(&take, "\"cam_03\" is out of step"));
}
