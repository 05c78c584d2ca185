//! What users stored in each format version still opens. The fixtures are never rewritten.

use crate::common::table::Table;
use crate::common::{Desk, list, number};

fn desk() -> Desk {
    let desk = Desk::new();
    desk.copy_in(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1"), ".");
    desk
}

#[test]
fn checkpoints_of_format_1_give_the_answers_that_they_gave() {
    let desk = desk();
    for net in ["cornerdet", "rejector", "recog"] {
        let now = desk.run(&format!("predict {net} crop.png --checkpoint {net}.safetensors"));
        let then: serde_json::Value = serde_json::from_str(&desk.text(&format!("{net}-answer.json"))).unwrap();
        let is_alike = match net {
            // Which places are tried is not the checkpoint's to say.
            "cornerdet" => list(&now, "corners").iter().any(|corner| {
                ["/0", "/1"].iter().all(|axis| (number(corner, axis) - number(&then["corners"][0], axis)).abs() < 0.01)
            }),
            _ => {
                (number(&now, "/confidence") - number(&then, "/confidence")).abs() < 1e-3 && now["code"] == then["code"]
            }
        };
        assert!(is_alike, "{now} {then}");
    }
}

#[test]
fn a_run_of_format_1_resumes_with_its_history() {
    let desk = desk();
    let before = desk.text("run/metrics.csv");
    desk.write("run/config.toml", desk.text("run/config.toml").replace("steps = 400", "steps = 30"));
    assert_eq!(desk.run("train recog --out run --resume")["finished"], true);
    let after = desk.text("run/metrics.csv");
    assert!(before.lines().count() > 1 && after.starts_with(&before) && after.len() > before.len());
}

#[test]
fn a_take_of_format_1_opens() {
    let scores = desk().run("eval take take --truth take");
    assert!(
        scores["frames"] == 2 && number(&scores, "/points") > 0.0 && number(&scores, "/reprojection_px/mean") > 0.0,
        "{scores}"
    );
}

#[test]
fn a_body_of_format_1_gives_the_mesh_that_it_gave_and_its_actor_is_reused() {
    let desk = desk();
    desk.run("convert body-take mesh.obj --out-up z");
    let corners = &Table::read(&desk, "body-take/points-filled.c3d").frames[1];
    for (line, corner) in desk.text("mesh_000001.obj").lines().filter_map(|line| line.strip_prefix("v ")).zip(corners) {
        let vertex: Vec<f64> = line.split(' ').map(|word| word.parse().unwrap()).collect();
        assert!((embercap::Point::from_slice(&vertex) - corner.unwrap()).norm() < 1e-5);
    }
    let again = desk.run("capture suit body-take/points.c3d --actor body-take --config body.toml --out again");
    assert!(number(&again, "/quality/body/fit_mm/mean") < 3.0, "{again}");
}

#[test]
fn a_rig_a_layout_and_settings_of_format_1_open() {
    let desk = desk();
    let (rig, layout) = (
        embercap::read_rig(&desk.path("rig.toml")).unwrap(),
        embercap::read_layout(&desk.path("layout.json")).unwrap(),
    );
    assert_eq!((rig.cameras.len(), rig.rate, rig.cameras[1].size), (2, Some(30.0), Some([1100, 2160])));
    assert_eq!((layout.corner_count(), layout.squares().len()), (7, 2));
    desk.run("predict suit crop.png --config suit.toml --layout layout.json");
}

#[test]
fn marker_checkpoints_and_a_run_of_format_1_give_the_answers_that_they_gave() {
    let desk = desk();
    for (net, figure) in [("marker-label", "/frames/1/confidence/7"), ("marker-pose", "/frames/1/joints/7/2")] {
        let now = desk.run(&format!("predict {net} markers/take/points.c3d --checkpoint markers/{net}.safetensors"));
        let then: serde_json::Value = serde_json::from_str(&desk.text(&format!("markers/{net}-answer.json"))).unwrap();
        assert!((number(&now, figure) - number(&then, figure)).abs() < 2e-4, "{now}");
    }
    assert_eq!(desk.run("train marker-label --out markers/run --resume")["finished"], true);
}

#[test]
fn a_marker_take_its_actor_its_set_and_settings_of_format_1_open() {
    let desk = desk();
    desk.run("convert markers/take body.glb");
    assert_eq!(desk.run("inspect body.glb")["frames"], 2);
    let again = desk.run("capture markers markers/take --keep-labels --actor markers/take --marker-set markers/lab.toml --config markers/settings.toml --out again");
    assert!(
        again["settings"]["independent_frames"] == true && number(&again, "/quality/body/fit_mm/mean") < 5.0,
        "{again}"
    );
}

#[test]
fn a_foot_checkpoint_of_format_1_gives_the_answer_that_it_gave() {
    let desk = desk();
    let now = desk.run("predict foot crop.png --checkpoint multiview/foot.safetensors");
    let then: serde_json::Value = serde_json::from_str(&desk.text("multiview/foot-answer.json")).unwrap();
    assert!(
        ["/points/0/x", "/points/3/y", "/points/2/confidence"]
            .iter()
            .all(|own| (number(&now, own) - number(&then, own)).abs() < 2e-3),
        "{now}"
    );
}

/// `coarse.npz` is the built-in body on 148 vertices, as NumPy saves a model of the SMPL family.
#[test]
fn a_markerless_take_body_models_and_settings_of_format_1_open() {
    let desk = desk();
    desk.run("synth multiview --out scene --frames 2 --points-only --no-clouds --size 100x100 --keypoints coco17");
    for body in ["learnt.safetensors", "coarse.npz"] {
        desk.run(&format!(
            "capture multiview scene --out again --force --body multiview/{body} --config multiview/settings.toml"
        ));
        assert!(number(&desk.run("eval take again --truth scene/truth"), "/body_joint_error_mm") < 50.0, "{body}");
    }
    assert_eq!(
        desk.run("body learn multiview/take again --body multiview/coarse.npz --out both.safetensors")["vertices"],
        148
    );
    desk.run("convert multiview/take body.glb");
    assert_eq!(desk.run("inspect body.glb")["frames"], 2);
}

#[test]
fn a_later_format_asks_for_an_upgrade() {
    let desk = desk();
    desk.write("layout.json", r#"{"format": 99, "panels": []}"#);
    desk.fails("predict suit crop.png --layout layout.json", &["layout.json: has format 99", "upgrade"]);
}

#[test]
fn an_experiment_of_format_1_keeps_its_runs_and_takes_another() {
    let desk = desk();
    let then: serde_json::Value = serde_json::from_str(&desk.text("experiment/out/results.json")).unwrap();
    let found = desk.run("experiment experiment/spec.toml --out experiment/out --report");
    assert!(found["runs"][0]["status"] == "done" && found["runs"][0]["values"] == then["runs"][0]["values"], "{found}");
    assert_eq!(found["runs"][1]["status"], "waiting");
    assert_eq!(desk.run("experiment experiment/spec.toml --out experiment/out")["runs"][1]["status"], "done");
}

#[test]
fn a_monocular_take_its_settings_and_a_checkpoint_of_lift_of_format_1_open() {
    let desk = desk();
    desk.run("convert monocular/take mesh.obj");
    let coloured = desk
        .text("mesh_000000.obj")
        .lines()
        .filter(|line| line.starts_with("v ") && line.split(' ').count() == 7)
        .count();
    let scores = desk.run("eval take monocular/take --truth monocular/take");
    assert!(coloured > 1000 && scores["frames"] == 3 && scores["aligned_limb_error_mm"].is_object(), "{scores}");
    assert_eq!(Table::read(&desk, "monocular/take/joints.c3d").frames[0][0], None);
    let now = desk.run("predict lift monocular/keypoints.json --checkpoint monocular/lift.safetensors");
    let then: serde_json::Value = serde_json::from_str(&desk.text("monocular/lift-answer.json")).unwrap();
    assert!(
        (0..3)
            .map(|axis| format!("/frames/1/joints/7/{axis}"))
            .all(|own| (number(&now, &own) - number(&then, &own)).abs() < 1e-3)
    );
    desk.fails("capture monocular crop.png --config monocular/settings.toml --out new", &["comes without keypoints"]);
}

#[test]
fn a_take_of_structured_light_its_settings_and_its_setup_of_format_1_open() {
    let desk = desk();
    desk.run("convert fringe/take mesh.obj");
    let coloured = desk
        .text("mesh_000000.obj")
        .lines()
        .filter(|line| line.starts_with("v ") && line.split(' ').count() == 7)
        .count();
    let scores = desk.run("eval take fringe/take --truth fringe/take");
    assert!(coloured >= 400 && scores["frames"] == 2 && scores["beyond_limits_deg"] == 0.0, "{scores}");
    let capture = "capture fringe fringe --setup fringe.toml --rig rig.toml --config fringe/settings.toml --out new";
    desk.fails(capture, &["the station of \"projector_1\" has no calibration"]);
    desk.fails("decode crop.png --setup fringe.toml --out new", &["the sequence of patterns has 28"]);
}
