//! `calibrate`, and the calibrations of other programs.

use embercap::{Pixel, Point, read_rig};

use crate::common::{Desk, fixture, number, warns};

/// The largest distance between a camera of `rig.toml` and its truth, in millimetres.
fn misplacement(desk: &Desk) -> f64 {
    let [own, truth] = ["rig.toml", "scene/truth/rig.toml"].map(|name| read_rig(&desk.path(name)).unwrap().cameras);
    let centre = |camera: &embercap::Camera| camera.camera_from_world.inverse().translation.vector;
    let miss = |own: &embercap::Camera| {
        (centre(own) - centre(truth.iter().find(|truth| truth.name == own.name).unwrap())).norm()
    };
    1000.0 * own.iter().map(miss).fold(0.0, f64::max)
}

#[test]
fn a_ring_of_cameras_is_calibrated_onto_its_floor_despite_a_late_one() {
    let desk = Desk::new();
    desk.copy_in(&fixture("foreign/CID_list.txt"), "CID_list.txt");
    desk.run("synth board --out scene --cameras 5 --size 480x560 --frames 60 --board charuco:4x5:200mm:5x5:inverted");
    for frame in 0..60 {
        let name = |camera: &str, frame: usize| format!("{camera}/{frame:06}.jpg");
        desk.write(&name("scene/Kamera 03", frame), desk.read(&name("scene/cam_03", (frame + 58) % 60)));
    }
    std::fs::remove_dir_all(desk.path("scene/cam_03")).unwrap();
    std::fs::rename(desk.path("scene/Kamera 03"), desk.path("scene/cam_03")).unwrap();
    let result = desk.run("calibrate scene --board charuco:4x5:200mm --sync");
    assert!(
        result["frame_offsets"]["cam_03"] == 2 && result["floor"] == true && result["charuco"]["dictionary"] == "5x5",
        "{result}"
    );
    assert!(number(&result, "/rms_px") < 0.15 && misplacement(&desk) < 5.0, "{result} {}", misplacement(&desk));
    assert!(desk.text("rig.html").contains("Coverage and residuals"));
    desk.fails("calibrate scene --board charuco:4x5:200mm", &["rig.toml: exists"]);

    desk.run("calibrate scene/cam_02 scene/cam_04 --board charuco:4x5:200mm --every 2 --lenses-only --out lenses.toml");
    desk.fails(
        "capture suit scene --rig lenses.toml --layout CID_list.txt --out take",
        &["lenses.toml: has lenses alone"],
    );
    desk.copy_in(&desk.path("scene/floor"), "still/extrinsics");
    [1, 3, 5]
        .iter()
        .for_each(|camera| std::fs::remove_file(desk.path(&format!("still/extrinsics/cam_0{camera}.jpg"))).unwrap());
    desk.run("calibrate still --board charuco:4x5:200mm --intrinsics lenses.toml --floor 0 --force");
    assert!(misplacement(&desk) < 30.0, "{}", misplacement(&desk));
}

#[test]
fn a_checkerboard_gives_a_lens_and_a_miscounted_one_is_named() {
    let desk = Desk::new();
    desk.run("synth board --out scene --cameras 1 --size 480x480 --frames 40 --board 6x4:130mm");
    let result = desk.run("calibrate scene/cam_01 --board 4x6:13cm");
    let truth = read_rig(&desk.path("scene/truth/rig.toml")).unwrap().cameras[0].matrix.m11;
    assert!(
        (number(&result, "/cameras/cam_01/focal_px/0") / truth - 1.0).abs() < 0.01 && !warns(&result, "floor"),
        "{result}"
    );
    desk.fails("calibrate scene/cam_01 --board 7x5:13cm --out other.toml", &["cam_01", "pattern of 6x4 inner corners"]);
    assert!(!desk.path("other.toml").exists());
}

#[test]
fn every_programs_calibration_converts_to_the_same_rig() {
    let desk = Desk::new();
    desk.copy_in(&fixture("foreign"), ".");
    // From cv2.projectPoints.
    let (point, expected) =
        (Point::new(0.3, -0.2, 1.1), [Pixel::new(781.6679, 311.1526), Pixel::new(641.9327, 274.2724)]);
    let sources = "anipose.toml camera_array.toml cam_params.json easymocap easymocap/extri.yml lab.qca.txt panoptic.json colmap colmap/images.txt";
    for source in sources.split(' ').chain(["one.yml", "one.json", "stereo.xml"]) {
        let count = desk.run(&format!("convert {source} rig.toml --force"))["cameras"].clone();
        assert!(
            count == if source.starts_with("one") { 1 } else { 2 }
                && desk.run(&format!("inspect {source}"))["kind"] == "rig"
        );
        // A stereo pair's world is its left camera.
        let left_from_world = read_rig(&desk.path("one.yml")).unwrap().cameras[0].camera_from_world;
        let point = if source == "stereo.xml" { left_from_world * point } else { point };
        for (camera, expected) in read_rig(&desk.path("rig.toml")).unwrap().cameras.iter().zip(expected) {
            assert!((camera.project(&point).unwrap() - expected).norm() < 1e-3, "{source}: {}", camera.name);
        }
    }
    let span = |flags: &str| number(&desk.run(&format!("convert colmap rig.toml --force {flags}")), "/span_m");
    assert!((span("--scale 2.5") / span("") - 2.5).abs() < 1e-9);
    desk.write("colmap/cameras.txt", desk.text("colmap/cameras.txt").replace("OPENCV", "FOV"));
    desk.fails("convert colmap other.toml", &["cameras.txt: line 2", "\"FOV\" is not supported"]);
}
