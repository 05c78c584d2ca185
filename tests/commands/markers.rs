//! Marker capture as a user runs it, on synthetic scenes.

use crate::common::table::{Table, largest, mean};
use crate::common::{Desk, list, number, warns};
use embercap::Point;
use embercap::nalgebra::{Isometry3, Vector3};

/// A desk with `scene/`, and its true markers.
fn scene(flags: &str) -> (Desk, Table) {
    let desk = Desk::new();
    desk.run(&format!("synth markers --out scene --motion walk --seed 3 {flags}"));
    let truth = Table::read(&desk, "scene/truth/points.c3d");
    (desk, truth)
}

#[test]
fn infrared_and_depth_frames_become_a_take_and_align_a_rig() {
    let (desk, truth) = scene("--frames 24");
    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    let take = desk.run("capture markers scene --out take --export trc,obj");
    let scores = desk.run("eval take take --truth truth --out scores");
    assert!(number(&scores, "/pose/mpjpe_mm") < 30.0 && number(&scores, "/pose/mpjae_deg") < 15.0, "{scores}");
    assert!(
        number(&scores, "/wrong_labels") < 0.02 * number(&scores, "/points") && number(&scores, "/coverage") > 0.85
    );
    assert!(
        take["checkpoints"]["marker-label"].is_string() && desk.text("take/cameras.csv").lines().count() == 1 + 4 * 24
    );
    assert!(
        ["report.html", "body.glb", "joints.trc", "obj/body_000023.obj"]
            .iter()
            .all(|name| desk.path("take").join(name).exists())
    );

    let elsewhere = Isometry3::new(Vector3::new(2.0, -1.0, 0.3), Vector3::new(1.2, 0.4, 2.0));
    Table::of_clouds(&truth.moved(|point| elsewhere * point).clouds(0)).write(&desk, "reference.csv");
    let figures = desk.run("align scene --reference reference.csv --out aligned.toml");
    assert!(number(&figures, "/sensors/cam_03/reprojection_px/refined") < 0.3, "{figures}");
    let [before, after] =
        ["scene/rig.toml", "aligned.toml"].map(|name| embercap::read_rig(&desk.path(name)).unwrap().cameras);
    for (before, after) in before.iter().zip(&after) {
        let change = after.camera_from_world * elsewhere * before.camera_from_world.inverse();
        assert!(change.translation.vector.norm() < 0.015 && change.rotation.angle() < 0.005);
    }
    desk.fails("align scene --reference reference.csv --out late.toml --delay 60", &["reference.csv", "--delay"]);

    desk.write("far.toml", "[sensors]\ncapture_box = [[8, 8, 8], [9, 9, 9]]");
    desk.fails("capture markers scene --out other --config far.toml", &["no sensor sees", "capture_box"]);
    desk.copy_in(&desk.path("scene/infrared/cam_02"), "scene/depth/cam_02");
    desk.fails("capture markers scene --out other", &["cam_02", "8 bits"]);
}

#[test]
fn shuffled_points_with_y_up_empty_frames_and_a_far_ghost_give_a_take_with_warnings() {
    let (desk, mut truth) = scene("--frames 40 --points-only --marker-set cmu41");
    truth.frames[0].fill(None);
    truth.frames[20][3..].fill(None);
    let mut clouds = truth.clouds(2);
    clouds[30].push(Point::new(10.0, 0.0, 1.0));
    Table::of_clouds(&clouds).moved(|point| Point::new(point.x, point.z, -point.y)).write(&desk, "clouds.csv");
    let take = desk.run("capture markers clouds.csv --up y --out take");
    assert!(
        take["settings"]["marker_set"] == "cmu41"
            && take["quality"]["body"]["filled_frames"] == serde_json::json!([0, 20])
    );
    assert!(warns(&take, "too few points") && warns(&take, "a ghost over 3 m"), "{take}");
    let [measured, filled, others] =
        ["", "-filled", "-unlabelled"].map(|kind| Table::read(&desk, &format!("take/points{kind}.c3d")));
    assert!(truth.share_found_in(&measured.frames) > 0.98);
    assert!(
        filled.frames.iter().flatten().all(Option::is_some)
            && largest(&filled.distances(&measured, |_, _| true)) < 1e-3
    );
    let count = |table: &Table| table.frames.iter().flatten().flatten().count();
    assert_eq!(count(&measured) + count(&others), clouds.concat().len());
    let again = desk.run("capture markers take --actor take --out again");
    assert!(
        desk.read("again/actor.safetensors").len() == desk.read("take/actor.safetensors").len()
            && !warns(&again, "misses")
    );
}

#[test]
fn kept_labels_stay_as_they_are_and_a_swap_bends_nothing() {
    let (desk, truth) = scene("--frames 60 --points-only");
    let mut given = truth.with_gaps(15);
    let [hand, foot] = ["LIWR", "RANK"].map(|name| truth.labels.iter().position(|label| label == name).unwrap());
    given.frames[5].swap(hand, foot);
    given.write(&desk, "labelled.csv");
    let take = desk.run("capture markers labelled.csv --keep-labels --out take");
    assert!(take["quality"]["body"]["strays"] == serde_json::json!(["LIWR", "RANK"]), "{take}");
    assert_eq!(given.share_found_in(&Table::read(&desk, "take/points.c3d").frames), 1.0);
    let filled = Table::read(&desk, "take/points-filled.c3d");
    assert!(mean(&filled.distances(&truth, |frame, marker| given.frames[frame][marker].is_none())) < 15.0);
    assert!(number(&desk.run("eval take take --truth scene/truth"), "/joint_error_mm/max") < 70.0);
}

#[test]
fn a_wrong_unit_a_wrong_set_and_mere_noise_are_refused_and_write_nothing() {
    let (desk, truth) = scene("--frames 12 --points-only --marker-set cmu41");
    truth.moved(|point| point / 10.0).write(&desk, "small.csv");
    truth.write(&desk, "whole.csv");
    let scattered = |point: Point| Point::from(point.coords.map(|x| 0.5 * (1e4 * x).sin()));
    truth.moved(scattered).write(&desk, "noise.csv");
    for mode in ["", "--network-only", "--keep-labels"] {
        desk.fails(&format!("capture markers small.csv --out take {mode}"), &["small.csv", "--scale 10"]);
        desk.fails(&format!("capture markers noise.csv --out take {mode}"), &["noise.csv", "do not fit"]);
    }
    desk.fails(
        "capture markers whole.csv --marker-set vicon53 --out take",
        &["do not fit the marker set vicon53", "more like cmu41"],
    );
    desk.fails("capture markers whole.csv --marker-set cmu42 --out take", &["cmu42", "neither"]);
    assert!(!desk.path("take").exists());
    desk.run("capture markers small.csv --scale 10 --out take");
}

#[test]
fn the_papers_method_gives_the_networks_own_markers_and_joints() {
    let (desk, _) = scene("--frames 12 --points-only");
    desk.run("capture markers scene --network-only --out take");
    let (take, network) =
        (desk.run("eval take take --truth scene/truth"), desk.run("eval marker-pose --data scene --out scores"));
    for figure in ["mpjpe_mm", "mpmpe_mm"] {
        assert!((number(&take["pose"], &format!("/{figure}")) - number(&network, &format!("/{figure}"))).abs() < 0.01);
    }
    assert!(number(&network, "/mpjpe_mm") < 70.0 && number(&network, "/by_joint/Hips/mpjae_deg") < 30.0, "{network}");
    assert!(
        desk.text("scores/pck.svg").contains("joints")
            && network["by_action"]["scene"]["map_50mm"] == network["map_50mm"]
    );
    let (answer, joints) = (desk.run("predict marker-pose scene/points.c3d"), Table::read(&desk, "take/joints.c3d"));
    assert!((number(&answer, "/frames/7/joints/4/2") - joints.frames[7][4].unwrap().z).abs() < 1e-3);
}

#[test]
fn a_set_made_from_a_labelled_trial_is_trained_for_and_then_known() {
    let (desk, mut truth) = scene("--frames 30 --points-only --marker-set cmu41");
    let answer = desk.run("predict marker-label scene/truth/points.c3d");
    let right = list(&answer["frames"][9], "labels").iter().zip(&truth.labels).filter(|(own, label)| own == label);
    assert!(right.count() >= 38, "{}", answer["frames"][9]);

    truth.labels.iter_mut().for_each(|label| *label = format!("{label}_1"));
    truth.write(&desk, "trial.csv");
    assert_eq!(list(&desk.run("marker-set trial.csv --out mine.toml"), "markers").len(), 41);
    let places = |name: &str| {
        let set: toml::Table = desk.text(name).parse().unwrap();
        let place = |marker: &toml::Value| Some(Point::from(marker["place"].clone().try_into::<[f64; 3]>().unwrap()));
        Table::of_corners(vec![set["markers"].as_array().unwrap().iter().map(place).collect()])
    };
    assert!(mean(&places("mine.toml").distances(&places("scene/marker-set.toml"), |_, _| true)) < 45.0);
    desk.fails("capture markers trial.csv --marker-set mine.toml --out take", &["not for mine", "train marker-label"]);
    desk.write("short.toml", "[training]\nsteps = 12\nbatch_size = 8\nvalidation_samples = 8");
    desk.run("train marker-label --init shipped --preset new-set --marker-set mine.toml --data trial.csv --config short.toml --out run");
    let scores = desk.run("eval marker-label --checkpoint run/best.safetensors --data trial.csv --out scores");
    assert!(number(&scores, "/accuracy") > 0.5 && desk.text("scores/confusion.csv").contains("LANK_1"), "{scores}");
}

#[test]
fn a_marker_on_the_other_shoulder_blade_is_found() {
    let desk = Desk::new();
    let set = include_str!("../../datasets/marker-sets/cmu41.toml");
    let moved = set.replace("[-0.087, 0.102, 0.470], play = 0.040", "[0.080, 0.105, 0.400], play = 0.001");
    assert_ne!(set, moved);
    desk.write("moved.toml", moved);
    desk.run("synth markers --out scene --motion walk --frames 20 --points-only --marker-set moved.toml");
    desk.run("capture markers scene/truth/points.c3d --marker-set cmu41 --out take");
    assert!(number(&desk.run("eval take take --truth scene/truth"), "/coverage") > 0.995);
}
