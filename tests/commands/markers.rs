//! Marker capture as a user runs it, on synthetic scenes.

use embercap::Point;
use embercap::nalgebra::{Isometry3, Vector3};
use serde_json::json;

use crate::common::table::Table;
use crate::common::{TestDir, list, max, mean, number, warns};

/// Returns a folder with a `scene` of someone who walks.
fn scene(flags: &str) -> TestDir {
    let dir = TestDir::new();
    dir.run(&format!(
        "synth markers --out scene --motion walk --seed 3 {flags}"
    ));
    dir
}

fn true_markers(dir: &TestDir) -> Table {
    Table::read(dir, "scene/truth/points.c3d")
}

/// Checks that `align` moves the scene's rig into the frame of a marker system that stands
/// elsewhere.
fn check_alignment(dir: &TestDir, truth: &Table) {
    let reference_from_world =
        Isometry3::new(Vector3::new(2.0, -1.0, 0.3), Vector3::new(1.2, 0.4, 2.0));
    let clouds = truth
        .map_points(|point| reference_from_world * point)
        .to_clouds(0);
    Table::from_clouds(&clouds).write(dir, "reference.csv");

    let result = dir.run("align scene --reference reference.csv --out aligned.toml");
    assert!(
        number(&result, "/sensors/cam_03/reprojection_px/refined") < 0.3,
        "{result}"
    );
    for (original, aligned) in dir
        .read_cameras("scene/rig.toml")
        .iter()
        .zip(dir.read_cameras("aligned.toml"))
    {
        let error =
            aligned.camera_from_world * reference_from_world * original.camera_from_world.inverse();
        assert!(error.translation.vector.norm() < 0.015);
        assert!(error.rotation.angle() < 0.005);
    }
    dir.assert_fails(
        "align scene --reference reference.csv --out late.toml --delay 60",
        &["reference.csv", "--delay"],
    );
}

#[test]
fn infrared_and_depth_frames_become_a_take_and_align_a_rig() {
    let dir = scene("--frames 24");
    let truth = true_markers(&dir);
    dir.rename("scene/truth", "truth");

    let take = dir.run("capture markers scene --out take --export trc,obj");
    assert!(take["checkpoints"]["marker-label"].is_string());
    assert_eq!(
        dir.read_text("take/cameras.csv").lines().count(),
        1 + 4 * 24
    );
    for name in [
        "report.html",
        "body.glb",
        "joints.trc",
        "obj/body_000023.obj",
    ] {
        assert!(dir.exists(&format!("take/{name}")), "{name}");
    }

    let scores = dir.run("eval take take --truth truth --out scores");
    assert!(number(&scores, "/pose/mpjpe_mm") < 30.0, "{scores}");
    assert!(number(&scores, "/pose/mpjae_deg") < 15.0, "{scores}");
    assert!(
        number(&scores, "/wrong_labels") < 0.02 * number(&scores, "/points"),
        "{scores}"
    );
    assert!(number(&scores, "/coverage") > 0.85, "{scores}");

    check_alignment(&dir, &truth);

    dir.write(
        "far.toml",
        "[sensors]\ncapture_box = [[8, 8, 8], [9, 9, 9]]",
    );
    dir.assert_fails(
        "capture markers scene --out other --config far.toml",
        &["no sensor sees", "capture_box"],
    );
    dir.copy("scene/infrared/cam_02", "scene/depth/cam_02");
    dir.assert_fails("capture markers scene --out other", &["cam_02", "8 bits"]);
}

#[test]
fn shuffled_points_with_y_up_empty_frames_and_a_far_ghost_give_a_take_with_warnings() {
    let dir = scene("--frames 40 --points-only --marker-set cmu41");
    let mut truth = true_markers(&dir);
    truth.frames[0].fill(None);
    truth.frames[20][3..].fill(None);
    let mut clouds = truth.to_clouds(2);
    clouds[30].push(Point::new(10.0, 0.0, 1.0));
    Table::from_clouds(&clouds)
        .map_points(|z_up| Point::new(z_up.x, z_up.z, -z_up.y))
        .write(&dir, "clouds.csv");

    let take = dir.run("capture markers clouds.csv --up y --out take");
    assert_eq!(take["settings"]["marker_set"], "cmu41");
    assert_eq!(take["quality"]["body"]["filled_frames"], json!([0, 20]));
    assert!(warns(&take, "too few points"), "{take}");
    assert!(warns(&take, "a ghost over 3 m"), "{take}");

    let measured = Table::read(&dir, "take/points.c3d");
    let filled = Table::read(&dir, "take/points-filled.c3d");
    let unlabelled = Table::read(&dir, "take/points-unlabelled.c3d");
    assert!(truth.fraction_labelled_in(&measured.frames) > 0.98);
    assert!(!filled.has_gaps());
    assert!(max(&filled.distances(&measured)) < 1e-3);
    assert_eq!(
        measured.point_count() + unlabelled.point_count(),
        clouds.concat().len()
    );

    let again = dir.run("capture markers take --actor take --out again");
    assert_eq!(
        dir.read("again/actor.safetensors").len(),
        dir.read("take/actor.safetensors").len()
    );
    assert!(!warns(&again, "misses"));
}

#[test]
fn kept_labels_stay_as_they_are_and_a_swap_bends_nothing() {
    let dir = scene("--frames 60 --points-only");
    let truth = true_markers(&dir);
    let mut input = truth.with_gaps(15);
    input.frames[5].swap(truth.column("LIWR"), truth.column("RANK"));
    input.write(&dir, "labelled.csv");

    let take = dir.run("capture markers labelled.csv --keep-labels --out take");
    assert_eq!(
        take["quality"]["body"]["strays"],
        json!(["LIWR", "RANK"]),
        "{take}"
    );
    assert_eq!(
        input.fraction_labelled_in(&Table::read(&dir, "take/points.c3d").frames),
        1.0
    );

    let filled = Table::read(&dir, "take/points-filled.c3d");
    assert!(
        mean(&filled.distances_where(&truth, |frame, marker| input.is_gap(frame, marker))) < 15.0
    );
    assert!(
        number(
            &dir.run("eval take take --truth scene/truth"),
            "/joint_error_mm/max"
        ) < 70.0
    );
}

#[test]
fn a_wrong_unit_a_wrong_set_and_mere_noise_are_refused_and_write_nothing() {
    let dir = scene("--frames 12 --points-only --marker-set cmu41");
    let truth = true_markers(&dir);
    truth.write(&dir, "whole.csv");
    truth
        .map_points(|point| point / 10.0)
        .write(&dir, "small.csv");
    truth
        .map_points(|point| point.map(|coordinate| 0.5 * (1e4 * coordinate).sin()))
        .write(&dir, "noise.csv");

    for mode in ["", "--network-only", "--keep-labels"] {
        dir.assert_fails(
            &format!("capture markers small.csv --out take {mode}"),
            &["small.csv", "--scale 10"],
        );
        dir.assert_fails(
            &format!("capture markers noise.csv --out take {mode}"),
            &["noise.csv", "do not fit"],
        );
    }
    dir.assert_fails(
        "capture markers whole.csv --marker-set vicon53 --out take",
        &["do not fit the marker set vicon53", "more like cmu41"],
    );
    dir.assert_fails(
        "capture markers whole.csv --marker-set cmu42 --out take",
        &["cmu42", "neither"],
    );
    assert!(!dir.exists("take"));

    dir.run("capture markers small.csv --scale 10 --out take");
}

#[test]
fn the_papers_method_gives_the_markers_and_joints_of_the_network() {
    let dir = scene("--frames 12 --points-only");
    dir.run("capture markers scene --network-only --out take");
    let take_scores = dir.run("eval take take --truth scene/truth");
    let scores = dir.run("eval marker-pose --data scene --out scores");
    for metric in ["/mpjpe_mm", "/mpmpe_mm"] {
        assert!((number(&take_scores["pose"], metric) - number(&scores, metric)).abs() < 0.01);
    }
    assert!(number(&scores, "/mpjpe_mm") < 70.0, "{scores}");
    assert!(
        number(&scores, "/by_joint/Hips/mpjae_deg") < 30.0,
        "{scores}"
    );
    assert_eq!(scores["by_action"]["scene"]["map_50mm"], scores["map_50mm"]);
    assert!(dir.read_text("scores/pck.svg").contains("joints"));

    let prediction = dir.run("predict marker-pose scene/points.c3d");
    let joints = Table::read(&dir, "take/joints.c3d");
    assert!(
        (number(&prediction, "/frames/7/joints/4/2") - joints.frames[7][4].unwrap().z).abs() < 1e-3
    );
}

/// Reads where a marker set puts its markers, as a table of one frame.
fn marker_positions(dir: &TestDir, marker_set: &str) -> Table {
    let set: toml::Table = dir.read_text(marker_set).parse().unwrap();
    let position_of = |marker: &toml::Value| {
        let coordinates: [f64; 3] = marker["place"].clone().try_into().unwrap();
        Some(Point::from(coordinates))
    };
    Table::from_corners(vec![
        set["markers"]
            .as_array()
            .unwrap()
            .iter()
            .map(position_of)
            .collect(),
    ])
}

#[test]
fn a_set_made_from_a_labelled_trial_is_trained_for_and_then_known() {
    let dir = scene("--frames 30 --points-only --marker-set cmu41");
    let mut trial = true_markers(&dir);
    let prediction = &dir.run("predict marker-label scene/truth/points.c3d")["frames"][9];
    let right_labels = list(prediction, "labels")
        .iter()
        .zip(&trial.labels)
        .filter(|(found, truth)| found == truth);
    assert!(right_labels.count() >= 38, "{prediction}");

    for label in &mut trial.labels {
        label.push_str("_1");
    }
    trial.write(&dir, "trial.csv");
    assert_eq!(
        list(&dir.run("marker-set trial.csv --out mine.toml"), "markers").len(),
        41
    );
    let true_positions = marker_positions(&dir, "scene/marker-set.toml");
    assert!(mean(&marker_positions(&dir, "mine.toml").distances(&true_positions)) < 45.0);
    dir.assert_fails(
        "capture markers trial.csv --marker-set mine.toml --out take",
        &["not for mine", "train marker-label"],
    );

    dir.write(
        "short.toml",
        "[training]\nsteps = 12\nbatch_size = 8\nvalidation_samples = 8",
    );
    dir.run(
        "train marker-label --init shipped --preset new-set --marker-set mine.toml --data trial.csv \
         --config short.toml --out run",
    );
    let scores = dir
        .run("eval marker-label --checkpoint run/best.safetensors --data trial.csv --out scores");
    assert!(number(&scores, "/accuracy") > 0.5, "{scores}");
    assert!(dir.read_text("scores/confusion.csv").contains("LANK_1"));
}

#[test]
fn a_marker_on_the_other_shoulder_blade_is_found() {
    let dir = TestDir::new();
    let set = include_str!("../../datasets/marker-sets/cmu41.toml");
    let moved = set.replace(
        "[-0.087, 0.102, 0.470], play = 0.040",
        "[0.080, 0.105, 0.400], play = 0.001",
    );
    assert_ne!(set, moved);
    dir.write("moved.toml", moved);

    dir.run(
        "synth markers --out scene --motion walk --frames 20 --points-only --marker-set moved.toml",
    );
    dir.run("capture markers scene/truth/points.c3d --marker-set cmu41 --out take");
    assert!(number(&dir.run("eval take take --truth scene/truth"), "/coverage") > 0.995);
}
