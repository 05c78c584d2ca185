//! Structured light: patterns, decoding, calibration, and tracking on synthetic stations.

use embercap::{FringeStation, ScanTracker, read_image, read_rig};
use serde_json::json;

use crate::common::table::Table;
use crate::common::{Desk, list, number, warns};

const COARSE: &str = "template = { vertices = 1200, cell = 0.014 }";

fn swap(desk: &Desk, first: &str, second: &str) {
    let [ours, theirs] = [first, second].map(|name| desk.read(name));
    desk.write(first, theirs);
    desk.write(second, ours);
}

fn remove(desk: &Desk, name: &str) {
    std::fs::remove_file(desk.path(name)).unwrap();
}

#[test]
fn an_actor_is_scanned_rigged_and_tracked_though_a_station_drops_out_and_again_from_the_scans() {
    let desk = Desk::new();
    desk.run("synth fringe --out scene --seed 7 --frames 21");
    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    for (camera, image) in [3, 4].into_iter().flat_map(|camera| (36..48).map(move |image| (camera, image))) {
        remove(&desk, &format!("scene/videos/cam_0{camera}/{:06}_{}.png", image / 3, image % 3));
    }
    let (take, scores) =
        (desk.run("capture fringe scene --out take --keep-scans"), desk.run("eval take take --truth truth"));
    assert!(
        warns(&take, "the station of \"projector_2\" drops out for 4 frame(s)") && list(&take, "warnings").len() == 1,
        "{take}"
    );
    assert!(
        number(&scores, "/scans/right_period") > 0.995 && number(&scores, "/scans/distance_mm/median") < 1.5,
        "{scores}"
    );
    assert!(number(&scores, "/scans/coverage") > 0.6 && number(&scores, "/surface_error_mm/mean") < 3.0, "{scores}");
    assert!(
        number(&scores, "/joint_error_through_time_mm/worst_frame") < 22.0 && scores["beyond_limits_deg"] == 0.0,
        "{scores}"
    );
    assert!(desk.text("take/report.html").contains("The dashed lines are the limits"));
    desk.run("convert take mesh.obj");
    let coloured = desk
        .text("mesh_000000.obj")
        .lines()
        .filter(|line| line.starts_with("v ") && line.split(' ').count() == 7)
        .count();
    assert_eq!(json!(coloured), take["quality"]["body"]["vertices"]);

    desk.write("published.toml", "tracking = { solver = \"branches\", search = false }");
    desk.run("capture fringe take --actor take --config published.toml --frames 10 --rate 20 --out again");
    let again = desk.run("eval take again --truth take");
    assert!(number(&again, "/joint_error_mm/mean") < 10.0 && again["beyond_limits_deg"] == 0.0, "{again}");
    desk.fails("capture fringe take --out take --force", &["scans", "would be overwritten"]);
}

#[test]
fn from_the_waist_up_the_legs_are_left_out_and_each_fault_of_a_recording_is_named() {
    let desk = Desk::new();
    desk.run("synth fringe --out scene --seed 8 --frames 2 --waist-up --size 320x240");
    desk.write("coarse.toml", COARSE);
    let capture = "capture fringe scene --out take --config coarse.toml --force";
    let take = desk.run(capture);
    let joints = Table::read(&desk, "take/joints.c3d");
    let has = |name: &str| joints.frames[1][joints.labels.iter().position(|own| own == name).unwrap()].is_some();
    assert!(warns(&take, "out of view") && has("LeftHand") && !has("LeftFoot"), "{take}");
    assert!(number(&desk.run("eval take take --truth scene/truth"), "/joint_error_mm/mean") < 30.0);

    let image = |camera: usize, frame: usize, step: usize| format!("scene/videos/cam_0{camera}/{frame:06}_{step}.png");
    let (cameras, images) = (read_rig(&desk.path("scene/rig.toml")).unwrap().cameras, |camera| {
        [0, 1, 2].map(|step| read_image(&desk.path(&image(camera, 0, step))).unwrap())
    });
    let named = |name: String| cameras.iter().find(|own| own.name == name).unwrap();
    let pair = [1, 2].map(|own| named(format!("cam_0{own}")));
    let scans =
        FringeStation::new(named("projector_1".into()), pair, 16.0).unwrap().scan([&images(1), &images(2)]).unwrap();
    let mut tracker = ScanTracker::new(&scans).unwrap();
    let head = tracker.joint_names().iter().position(|own| own == "Head").unwrap();
    assert!((tracker.track(&scans).unwrap().joints[head] - joints.frames[0][head].unwrap()).norm() < 0.04);
    assert!(tracker.track(&[]).is_none() && tracker.track(&scans).is_some());

    swap(&desk, &image(4, 1, 0), &image(4, 1, 2));
    desk.fails(
        capture,
        &["cam_04", "misordered", "000001_2.png, 000001_1.png, 000001_0.png", "1 frame(s) before it are saved"],
    );
    remove(&desk, &image(4, 1, 1));
    desk.fails(capture, &["cam_04", "phase image 2 of 3 is missing from frame 1"]);
    assert_eq!(Table::read(&desk, "take/joints.c3d").frames.len(), 1);

    let capture = format!("{capture} --without projector_2");
    swap(&desk, &image(5, 0, 0), &image(5, 0, 1));
    swap(&desk, &image(5, 0, 1), &image(5, 0, 2));
    desk.fails(&capture, &["cam_05", "misordered", "000000_2.png, 000000_0.png, 000000_1.png"]);
    for step in 0..3 {
        let mut bright = image::open(desk.path(&image(1, 0, step))).unwrap().into_luma8();
        bright.iter_mut().for_each(|own| *own = own.saturating_mul(16));
        bright.save(desk.path(&image(1, 0, step))).unwrap();
    }
    desk.fails(&capture, &["cam_01", "saturated"]);
    desk.write("scene/rig.toml", desk.text("scene/rig.toml").replace("projector_3", "beamer"));
    desk.fails(&capture, &["rig.toml", "the station of \"projector_3\" has no calibration"]);
}

#[test]
fn scans_of_something_else_are_no_person() {
    let desk = Desk::new();
    let point = |own: u32| {
        let (z, bearing) = (f64::from(own) / 2000.0 - 1.0, f64::from(own) * 2.4);
        let [x, y] = [bearing.cos(), bearing.sin()].map(|own| own * (1.0 - z * z).sqrt());
        format!("{} {} {} {x} {y} {z}\n", 500.0 * x, 500.0 * y, 500.0 * z)
    };
    let properties = ["x", "y", "z", "nx", "ny", "nz"].map(|own| format!("property float {own}\n")).concat();
    let ball = String::from_iter((0..4000).map(point));
    desk.write("ball/0.ply", format!("ply\nformat ascii 1.0\nelement vertex 4000\n{properties}end_header\n{ball}"));
    desk.fails("capture fringe ball --out take", &["ball", "show no person"]);
    assert!(!desk.path("take").exists());
}

/// The furthest that a decoded map of the patterns themselves lies from each pixel's own place along an `axis`.
fn worst(desk: &Desk, name: &str, axis: usize) -> f32 {
    let bytes = desk.read(name);
    let values = bytes[128..].as_chunks().0.iter().map(|&own| f32::from_le_bytes(own)).enumerate();
    let errors = Vec::from_iter(
        values.filter(|own| !own.1.is_nan()).map(|(pixel, own)| (own - [pixel % 300, pixel / 300][axis] as f32).abs()),
    );
    assert!(errors.len() > 300 * 128 / 2);
    errors.into_iter().fold(0.0, f32::max)
}

#[test]
fn patterns_decode_to_their_own_pixels_by_a_gray_code_or_by_a_second_period() {
    let desk = Desk::new();
    // A gamma that the patterns undo, and no projector brings back, is one for the decoder to find.
    desk.run("pattern fringe --projector 300x128 --period 50/3 --gamma 0.6 --sequence 50/3,gray:25,rows,rgb:12.3,gray:16 --out coded");
    let decode = "decode coded/still --setup coded/fringe.toml --out decoded --force";
    let figures = desk.run(decode);
    assert!(worst(&desk, "decoded/columns.npy", 0) < 0.3 && worst(&desk, "decoded/rows.npy", 1) < 0.3);
    assert!((number(&figures, "/columns/gamma/0") - 1.67).abs() < 0.25, "{figures}");
    assert!(warns(
        &desk.run(&format!("{decode} --sequence 20,gray:25,rows,rgb:12.3,gray:16")),
        "does not fit the Gray code"
    ));
    desk.run(&format!("{decode} --no-gamma"));
    assert!(worst(&desk, "decoded/columns.npy", 0) > 0.35);
    swap(&desk, "coded/still/00.png", "coded/still/01.png");
    desk.fails(decode, &["00.png", "misordered", "01.png, 00.png, 02.png"]);
    remove(&desk, "coded/still/05.png");
    desk.fails(decode, &["still", "an image is missing"]);

    desk.run("pattern fringe --projector 300x128 --sequence 17.3,19.1 --out beat");
    desk.fails("decode beat/still --out two", &["--sequence"]);
    desk.run("decode beat/still --sequence 17.3,19.1 --projector 300x128 --out two");
    assert!(worst(&desk, "two/columns.npy", 0) < 0.3);
    assert_eq!(desk.run("decode beat/packed.png --out one")["columns"]["absolute"], false);
}

#[test]
fn a_projector_is_calibrated_with_its_cameras() {
    let desk = Desk::new();
    desk.run("synth fringe --board 7x6:180mm --stations 1 --frames 7 --size 400x300 --out poses");
    std::fs::remove_dir_all(desk.path("poses/floor")).ok();
    let figures = desk.run("calibrate poses --board 7x6:180mm");
    let [own, truth] = ["rig.toml", "poses/truth/rig.toml"].map(|name| read_rig(&desk.path(name)).unwrap().cameras);
    let of = |cameras: &[embercap::Camera]| {
        let [camera, projector] =
            ["cam_02", "projector_1"].map(|name| cameras.iter().find(|own| own.name == name).unwrap());
        let baseline = (camera.camera_from_world * projector.camera_from_world.inverse()).translation.vector.norm();
        [projector.matrix.m11, projector.matrix.m23, baseline]
    };
    assert!(
        of(&own).iter().zip(of(&truth)).all(|(own, truth)| (own / truth - 1.0).abs() < 0.015),
        "{:?} {:?}",
        of(&own),
        of(&truth)
    );
    assert!(number(&figures, "/cameras/projector_1/rms_px") < 0.3, "{figures}");
}
