//! What users stored in each format version still opens. The fixtures are never rewritten.

use embercap::{read_layout, read_rig};
use serde_json::Value;

use crate::common::obj::ObjMesh;
use crate::common::table::Table;
use crate::common::{TestDir, fixture, list, number};

/// Returns a folder with a copy of the fixtures of format 1.
fn format_1() -> TestDir {
    let dir = TestDir::new();
    dir.copy_in(&fixture("format-1"), ".");
    dir
}

/// Returns whether the numbers at a JSON `pointer` in two values differ by less than a `tolerance`.
fn agree(answer: &Value, stored: &Value, pointer: &str, tolerance: f64) -> bool {
    (number(answer, pointer) - number(stored, pointer)).abs() < tolerance
}

#[test]
fn checkpoints_of_format_1_give_the_answers_that_they_gave() {
    let dir = format_1();
    let predict = |network: &str| {
        dir.run(&format!(
            "predict {network} crop.png --checkpoint {network}.safetensors"
        ))
    };

    // Which positions are tried does not depend on the checkpoint, so there may be further corners.
    let answer = predict("cornerdet");
    let stored = &dir.read_json("cornerdet-answer.json")["corners"][0];
    let is_stored_corner =
        |corner| agree(corner, stored, "/0", 0.01) && agree(corner, stored, "/1", 0.01);
    assert!(
        list(&answer, "corners").iter().any(is_stored_corner),
        "{answer} {stored}"
    );

    for network in ["rejector", "recog"] {
        let answer = predict(network);
        let stored = dir.read_json(&format!("{network}-answer.json"));
        assert!(
            agree(&answer, &stored, "/confidence", 1e-3),
            "{answer} {stored}"
        );
        assert_eq!(answer["code"], stored["code"]);
    }
}

#[test]
fn a_run_of_format_1_resumes_with_its_history() {
    let dir = format_1();
    let history = dir.read_text("run/metrics.csv");
    assert!(history.lines().count() > 1);

    dir.replace_in("run/config.toml", "steps = 400", "steps = 30");
    assert_eq!(dir.run("train recog --out run --resume")["finished"], true);
    let extended = dir.read_text("run/metrics.csv");
    assert!(extended.starts_with(&history));
    assert!(extended.len() > history.len());
}

#[test]
fn a_take_of_format_1_opens() {
    let scores = format_1().run("eval take take --truth take");
    assert_eq!(scores["frames"], 2);
    assert!(number(&scores, "/points") > 0.0, "{scores}");
    assert!(number(&scores, "/reprojection_px/mean") > 0.0, "{scores}");
}

#[test]
fn a_body_of_format_1_gives_the_mesh_that_it_gave_and_its_actor_is_reused() {
    let dir = format_1();
    dir.run("convert body-take mesh.obj --out-up z");
    let mesh = ObjMesh::parse(&dir.read_text("mesh_000001.obj"));
    let corners = &Table::read(&dir, "body-take/points-filled.c3d").frames[1];
    for (vertex, corner) in mesh.vertices.iter().zip(corners) {
        assert!((vertex - corner.unwrap()).norm() < 1e-5);
    }

    let take = dir
        .run("capture suit body-take/points.c3d --actor body-take --config body.toml --out again");
    assert!(number(&take, "/quality/body/fit_mm/mean") < 3.0, "{take}");
}

#[test]
fn a_rig_a_layout_and_settings_of_format_1_open() {
    let dir = format_1();
    let rig = read_rig(&dir.path("rig.toml")).unwrap();
    assert_eq!(rig.cameras.len(), 2);
    assert_eq!(rig.rate, Some(30.0));
    assert_eq!(rig.cameras[1].size, Some([1100, 2160]));

    let layout = read_layout(&dir.path("layout.json")).unwrap();
    assert_eq!(layout.corner_count(), 7);
    assert_eq!(layout.squares().len(), 2);
    dir.run("predict suit crop.png --config suit.toml --layout layout.json");
}

#[test]
fn marker_checkpoints_and_a_run_of_format_1_give_the_answers_that_they_gave() {
    let dir = format_1();
    for (network, pointer) in [
        ("marker-label", "/frames/1/confidence/7"),
        ("marker-pose", "/frames/1/joints/7/2"),
    ] {
        let checkpoint = format!("markers/{network}.safetensors");
        let answer = dir.run(&format!(
            "predict {network} markers/take/points.c3d --checkpoint {checkpoint}"
        ));
        let stored = dir.read_json(&format!("markers/{network}-answer.json"));
        assert!(agree(&answer, &stored, pointer, 2e-4), "{answer}");
    }
    assert_eq!(
        dir.run("train marker-label --out markers/run --resume")["finished"],
        true
    );
}

#[test]
fn a_marker_take_its_actor_its_set_and_settings_of_format_1_open() {
    let dir = format_1();
    dir.run("convert markers/take body.glb");
    assert_eq!(dir.run("inspect body.glb")["frames"], 2);

    let take = dir.run(
        "capture markers markers/take --keep-labels --actor markers/take --marker-set markers/lab.toml \
         --config markers/settings.toml --out again",
    );
    assert_eq!(take["settings"]["independent_frames"], true);
    assert!(number(&take, "/quality/body/fit_mm/mean") < 5.0, "{take}");
}

#[test]
fn a_foot_checkpoint_of_format_1_gives_the_answer_that_it_gave() {
    let dir = format_1();
    let answer = dir.run("predict foot crop.png --checkpoint multiview/foot.safetensors");
    let stored = dir.read_json("multiview/foot-answer.json");
    for pointer in ["/points/0/x", "/points/3/y", "/points/2/confidence"] {
        assert!(agree(&answer, &stored, pointer, 2e-3), "{answer}");
    }
}

/// `coarse.npz` is the built-in body on 148 vertices, as NumPy saves a model of the SMPL family.
#[test]
fn a_markerless_take_body_models_and_settings_of_format_1_open() {
    let dir = format_1();
    dir.run("synth multiview --out scene --frames 2 --points-only --no-clouds --size 100x100 --keypoints coco17");
    let capture = "capture multiview scene --out again --force --config multiview/settings.toml";
    for body in ["learnt.safetensors", "coarse.npz"] {
        dir.run(&format!("{capture} --body multiview/{body}"));
        assert!(
            number(
                &dir.run("eval take again --truth scene/truth"),
                "/body_joint_error_mm"
            ) < 50.0,
            "{body}"
        );
    }

    let model = dir
        .run("body learn multiview/take again --body multiview/coarse.npz --out both.safetensors");
    assert_eq!(model["vertices"], 148);
    dir.run("convert multiview/take body.glb");
    assert_eq!(dir.run("inspect body.glb")["frames"], 2);
}

#[test]
fn a_later_format_asks_for_an_upgrade() {
    let dir = format_1();
    dir.write("layout.json", r#"{"format": 99, "panels": []}"#);
    dir.assert_fails(
        "predict suit crop.png --layout layout.json",
        &["layout.json: has format 99", "upgrade"],
    );
}

#[test]
fn an_experiment_of_format_1_keeps_its_runs_and_takes_another() {
    let dir = format_1();
    let experiment = "experiment experiment/spec.toml --out experiment/out";
    let stored = dir.read_json("experiment/out/results.json");

    let report = dir.run(&format!("{experiment} --report"));
    assert_eq!(report["runs"][0]["status"], "done", "{report}");
    assert_eq!(report["runs"][0]["values"], stored["runs"][0]["values"]);
    assert_eq!(report["runs"][1]["status"], "waiting");
    assert_eq!(dir.run(experiment)["runs"][1]["status"], "done");
}

#[test]
fn a_monocular_take_its_settings_and_a_checkpoint_of_lift_of_format_1_open() {
    let dir = format_1();
    dir.run("convert monocular/take mesh.obj");
    assert!(
        ObjMesh::parse(&dir.read_text("mesh_000000.obj"))
            .colours
            .len()
            > 1000
    );
    assert!(Table::read(&dir, "monocular/take/joints.c3d").is_gap(0, 0));

    let scores = dir.run("eval take monocular/take --truth monocular/take");
    assert_eq!(scores["frames"], 3);
    assert!(scores["aligned_limb_error_mm"].is_object(), "{scores}");

    let answer =
        dir.run("predict lift monocular/keypoints.json --checkpoint monocular/lift.safetensors");
    let stored = dir.read_json("monocular/lift-answer.json");
    for axis in 0..3 {
        assert!(agree(
            &answer,
            &stored,
            &format!("/frames/1/joints/7/{axis}"),
            1e-3
        ));
    }

    let capture = "capture monocular crop.png --config monocular/settings.toml --out new";
    dir.assert_fails(capture, &["comes without keypoints"]);
}

#[test]
fn a_take_of_structured_light_its_settings_and_its_setup_of_format_1_open() {
    let dir = format_1();
    dir.run("convert fringe/take mesh.obj");
    assert!(
        ObjMesh::parse(&dir.read_text("mesh_000000.obj"))
            .colours
            .len()
            >= 400
    );

    let scores = dir.run("eval take fringe/take --truth fringe/take");
    assert_eq!(scores["frames"], 2);
    assert_eq!(scores["beyond_limits_deg"], 0.0);

    let capture = "capture fringe fringe --setup fringe.toml --rig rig.toml --config fringe/settings.toml --out new";
    dir.assert_fails(
        capture,
        &["the station of \"projector_1\" has no calibration"],
    );
    dir.assert_fails(
        "decode crop.png --setup fringe.toml --out new",
        &["the sequence of patterns has 28"],
    );
}
