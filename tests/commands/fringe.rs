//! Structured light: patterns, decoding, calibration, and tracking on synthetic stations.

use embercap::{Camera, FringeStation, ScanTracker, read_image};

use crate::common::obj::ObjMesh;
use crate::common::table::Table;
use crate::common::{TestDir, baseline, camera_named, list, number, warns};

fn swap_files(dir: &TestDir, first: &str, second: &str) {
    let first_contents = dir.read(first);
    dir.copy(second, first);
    dir.write(second, first_contents);
}

/// Returns the file of one phase image. Cameras count from 1, and frames and steps from 0.
fn phase_image(camera: usize, frame: usize, step: usize) -> String {
    format!("scene/videos/cam_0{camera}/{frame:06}_{step}.png")
}

#[test]
fn an_actor_is_scanned_rigged_and_tracked_though_a_station_drops_out_and_again_from_the_scans() {
    let dir = TestDir::new();
    dir.run("synth fringe --out scene --seed 7 --frames 21");
    dir.rename("scene/truth", "truth");
    for frame in 12..16 {
        for step in 0..3 {
            dir.remove_file(&phase_image(3, frame, step));
            dir.remove_file(&phase_image(4, frame, step));
        }
    }

    let take = dir.run("capture fringe scene --out take --keep-scans");
    assert!(
        warns(
            &take,
            "the station of \"projector_2\" drops out for 4 frame(s)"
        ),
        "{take}"
    );
    assert_eq!(list(&take, "warnings").len(), 1, "{take}");

    let scores = dir.run("eval take take --truth truth");
    assert!(number(&scores, "/scans/right_period") > 0.995, "{scores}");
    assert!(
        number(&scores, "/scans/distance_mm/median") < 1.5,
        "{scores}"
    );
    assert!(number(&scores, "/scans/coverage") > 0.6, "{scores}");
    assert!(number(&scores, "/surface_error_mm/mean") < 3.0, "{scores}");
    assert!(
        number(&scores, "/joint_error_through_time_mm/worst_frame") < 22.0,
        "{scores}"
    );
    assert_eq!(scores["beyond_limits_deg"], 0.0, "{scores}");
    assert!(
        dir.read_text("take/report.html")
            .contains("The dashed lines are the limits")
    );

    dir.run("convert take mesh.obj");
    let mesh = ObjMesh::parse(&dir.read_text("mesh_000000.obj"));
    assert_eq!(take["quality"]["body"]["vertices"], mesh.colours.len());

    dir.write(
        "published.toml",
        "tracking = { solver = \"branches\", search = false }",
    );
    dir.run("capture fringe take --actor take --config published.toml --frames 10 --rate 20 --out again");
    let scores = dir.run("eval take again --truth take");
    assert!(number(&scores, "/joint_error_mm/mean") < 10.0, "{scores}");
    assert_eq!(scores["beyond_limits_deg"], 0.0, "{scores}");
    dir.assert_fails(
        "capture fringe take --out take --force",
        &["scans", "would be overwritten"],
    );
}

/// Checks that the library finds the head of the command's `joints` with the first station alone.
fn check_library_tracks_the_head(dir: &TestDir, joints: &Table) {
    let cameras = dir.read_cameras("scene/rig.toml");
    let stereo_pair = ["cam_01", "cam_02"].map(|name| camera_named(&cameras, name));
    let mut station =
        FringeStation::new(camera_named(&cameras, "projector_1"), stereo_pair, 16.0).unwrap();
    let read_steps = |camera| {
        [0, 1, 2].map(|step| read_image(&dir.path(&phase_image(camera, 0, step))).unwrap())
    };
    let scans = station.scan([&read_steps(1), &read_steps(2)]).unwrap();

    let mut tracker = ScanTracker::new(&scans).unwrap();
    let head = tracker
        .joint_names()
        .iter()
        .position(|name| name == "Head")
        .unwrap();
    assert!(
        (tracker.track(&scans).unwrap().joints[head] - joints.frames[0][head].unwrap()).norm()
            < 0.04
    );
    assert!(tracker.track(&[]).is_none());
    assert!(tracker.track(&scans).is_some());
}

fn overexpose(dir: &TestDir, name: &str) {
    let mut image = image::open(dir.path(name)).unwrap().into_luma8();
    for level in image.iter_mut() {
        *level = level.saturating_mul(16);
    }
    image.save(dir.path(name)).unwrap();
}

#[test]
fn from_the_waist_up_the_legs_are_left_out_and_each_fault_of_a_recording_is_named() {
    let dir = TestDir::new();
    dir.run("synth fringe --out scene --seed 8 --frames 2 --waist-up --size 320x240");
    dir.write(
        "coarse.toml",
        "template = { vertices = 1200, cell = 0.014 }",
    );
    let capture = "capture fringe scene --out take --config coarse.toml --force";

    let take = dir.run(capture);
    let joints = Table::read(&dir, "take/joints.c3d");
    assert!(warns(&take, "out of view"), "{take}");
    assert!(joints.point(1, "LeftHand").is_some());
    assert!(joints.point(1, "LeftFoot").is_none());
    assert!(
        number(
            &dir.run("eval take take --truth scene/truth"),
            "/joint_error_mm/mean"
        ) < 30.0
    );
    check_library_tracks_the_head(&dir, &joints);

    swap_files(&dir, &phase_image(4, 1, 0), &phase_image(4, 1, 2));
    dir.assert_fails(
        capture,
        &[
            "cam_04",
            "misordered",
            "000001_2.png, 000001_1.png, 000001_0.png",
            "1 frame(s) before it are saved",
        ],
    );
    dir.remove_file(&phase_image(4, 1, 1));
    dir.assert_fails(
        capture,
        &["cam_04", "phase image 2 of 3 is missing from frame 1"],
    );
    assert_eq!(Table::read(&dir, "take/joints.c3d").frames.len(), 1);

    let capture = format!("{capture} --without projector_2");
    swap_files(&dir, &phase_image(5, 0, 0), &phase_image(5, 0, 1));
    swap_files(&dir, &phase_image(5, 0, 1), &phase_image(5, 0, 2));
    dir.assert_fails(
        &capture,
        &[
            "cam_05",
            "misordered",
            "000000_2.png, 000000_0.png, 000000_1.png",
        ],
    );

    for step in 0..3 {
        overexpose(&dir, &phase_image(1, 0, step));
    }
    dir.assert_fails(&capture, &["cam_01", "saturated"]);

    dir.replace_in("scene/rig.toml", "projector_3", "beamer");
    dir.assert_fails(
        &capture,
        &[
            "rig.toml",
            "the station of \"projector_3\" has no calibration",
        ],
    );
}

/// Returns a PLY file of points with normals, in a spiral over a ball of 500 mm radius.
fn ball_ply() -> String {
    let mut text = "ply\nformat ascii 1.0\nelement vertex 4000\n".to_owned();
    for property in ["x", "y", "z", "nx", "ny", "nz"] {
        text += &format!("property float {property}\n");
    }
    text += "end_header\n";

    for i in 0..4000 {
        let z = f64::from(i) / 2000.0 - 1.0;
        let bearing = f64::from(i) * 2.4;
        let radius = (1.0 - z * z).sqrt();
        let x = bearing.cos() * radius;
        let y = bearing.sin() * radius;
        text += &format!("{} {} {} {x} {y} {z}\n", 500.0 * x, 500.0 * y, 500.0 * z);
    }
    text
}

#[test]
fn scans_of_something_else_are_no_person() {
    let dir = TestDir::new();
    dir.write("ball/0.ply", ball_ply());
    dir.assert_fails(
        "capture fringe ball --out take",
        &["ball", "show no person"],
    );
    assert!(!dir.exists("take"));
}

/// Returns the largest error, in pixels, of a `map` that was decoded from the patterns themselves.
///
/// Each pixel should then hold its coordinate along the `axis`.
fn max_decoding_error(dir: &TestDir, map: &str, axis: usize) -> f32 {
    const WIDTH: usize = 300;
    const HEIGHT: usize = 128;
    let mut errors = Vec::new();
    for (index, decoded) in dir.read_npy(map).into_iter().enumerate() {
        let pixel = [index % WIDTH, index / WIDTH];
        if !decoded.is_nan() {
            errors.push((decoded - pixel[axis] as f32).abs());
        }
    }
    assert!(errors.len() > WIDTH * HEIGHT / 2);
    errors.into_iter().fold(0.0, f32::max)
}

#[test]
fn patterns_decode_to_their_coordinates_by_a_gray_code_or_by_a_second_period() {
    let dir = TestDir::new();
    // No projector undoes the gamma of these patterns, so the decoder has to find it.
    let sequence = "50/3,gray:25,rows,rgb:12.3,gray:16";
    dir.run(&format!("pattern fringe --projector 300x128 --period 50/3 --gamma 0.6 --sequence {sequence} --out coded"));
    let decode = "decode coded/still --setup coded/fringe.toml --out decoded --force";
    let result = dir.run(decode);
    assert!(max_decoding_error(&dir, "decoded/columns.npy", 0) < 0.3);
    assert!(max_decoding_error(&dir, "decoded/rows.npy", 1) < 0.3);
    assert!(
        (number(&result, "/columns/gamma/0") - 1.67).abs() < 0.25,
        "{result}"
    );

    let with_wrong_period = dir.run(&format!(
        "{decode} --sequence 20,gray:25,rows,rgb:12.3,gray:16"
    ));
    assert!(warns(&with_wrong_period, "does not fit the Gray code"));
    dir.run(&format!("{decode} --no-gamma"));
    assert!(max_decoding_error(&dir, "decoded/columns.npy", 0) > 0.35);

    swap_files(&dir, "coded/still/00.png", "coded/still/01.png");
    dir.assert_fails(decode, &["00.png", "misordered", "01.png, 00.png, 02.png"]);
    dir.remove_file("coded/still/05.png");
    dir.assert_fails(decode, &["still", "an image is missing"]);

    dir.run("pattern fringe --projector 300x128 --sequence 17.3,19.1 --out beat");
    dir.assert_fails("decode beat/still --out two", &["--sequence"]);
    dir.run("decode beat/still --sequence 17.3,19.1 --projector 300x128 --out two");
    assert!(max_decoding_error(&dir, "two/columns.npy", 0) < 0.3);
    assert_eq!(
        dir.run("decode beat/packed.png --out one")["columns"]["absolute"],
        false
    );
}

/// Returns the projector's focal length, the y of its principal point, and its distance from the
/// second camera.
fn projector_parameters(cameras: &[Camera]) -> [f64; 3] {
    let projector = camera_named(cameras, "projector_1");
    [
        projector.matrix.m11,
        projector.matrix.m23,
        baseline(camera_named(cameras, "cam_02"), projector),
    ]
}

#[test]
fn a_projector_is_calibrated_with_its_cameras() {
    let dir = TestDir::new();
    dir.run("synth fringe --board 7x6:180mm --stations 1 --frames 7 --size 400x300 --out poses");
    if dir.exists("poses/floor") {
        dir.remove_dir("poses/floor");
    }
    let result = dir.run("calibrate poses --board 7x6:180mm");
    assert!(
        number(&result, "/cameras/projector_1/rms_px") < 0.3,
        "{result}"
    );

    let estimates = projector_parameters(&dir.read_cameras("rig.toml"));
    let truths = projector_parameters(&dir.read_cameras("poses/truth/rig.toml"));
    for (estimate, truth) in estimates.iter().zip(truths) {
        assert!(
            (estimate / truth - 1.0).abs() < 0.015,
            "{estimates:?} {truths:?}"
        );
    }
}
