//! Markerless capture as a user runs it, on synthetic scenes.

use crate::common::keypoints::{CAMERAS, edit_people, people_of};
use crate::common::table::{Table, largest, mean};
use crate::common::{Desk, list, number, warns};
use embercap::{Detection, KeypointLayout, KeypointTracker, read_rig};
use serde_json::{Value, json};

/// A desk with `scene/`.
fn scene(flags: &str) -> Desk {
    let desk = Desk::new();
    desk.run(&format!("synth multiview --out scene --seed 3 {flags}"));
    desk
}

fn keypoints_alone(flags: &str) -> Desk {
    scene(&format!("--points-only --no-clouds --size 200x200 {flags}"))
}

/// Multiplies each camera's translation, and adds `shift` to that of the third.
fn write_rig(desk: &Desk, name: &str, scale: f64, shift: f64) {
    let mut rig: toml::Table = desk.text("scene/rig.toml").parse().unwrap();
    for (index, translation) in rig.iter_mut().filter_map(|own| own.1.get_mut("translation")).enumerate() {
        let moved = |own: &mut toml::Value| {
            *own = (own.as_float().unwrap() * scale + if index == 2 { shift } else { 0.0 }).into()
        };
        translation.as_array_mut().unwrap().iter_mut().for_each(moved);
    }
    desk.write(name, rig.to_string());
}

#[test]
fn keypoints_videos_and_clouds_give_body_fingers_face_and_clothes() {
    let desk = scene("--frames 16 --size 400x400 --motion squat");
    std::fs::rename(desk.path("scene/truth"), desk.path("truth")).unwrap();
    let take = desk.run("capture multiview scene --out take --export trc");
    let scores = desk.run("eval take take --truth truth --out scores");
    assert!(
        number(&scores, "/body_joint_error_mm") < 20.0 && number(&scores, "/finger_joint_error_mm") < 10.0,
        "{scores}"
    );
    assert!(
        number(&scores, "/silhouette/overlap") > 0.9 && number(&scores, "/surface_error_mm/mean") < 6.0,
        "{scores}"
    );
    assert!(take["settings"]["keypoints"] == "body25" && take["quality"]["disagreeing_cameras"] == json!([]));
    assert!(
        desk.text("take/report.html").contains("The mesh over each camera") && desk.path("take/joints.trc").exists()
    );
    let expressions = desk.text("take/expressions.csv");
    assert!(expressions.contains(",jawOpen,") && expressions.lines().count() == 17);
    assert!(desk.run("inspect take/body.glb")["morph_targets"].as_u64() > Some(2));

    desk.write("bare.toml", "icp = false\nflow_rounds = 0");
    desk.run("capture multiview scene --out bare --config bare.toml");
    let bare = desk.run("eval take bare --truth truth/points.c3d --masks truth/masks --rig scene/rig.toml");
    assert!(number(&bare, "/silhouette/overlap") < number(&scores, "/silhouette/overlap") - 0.05, "{bare}");

    desk.write("far/0.ply", "ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nproperty float y\nproperty float z\nend_header\n0 0 900\n");
    desk.fails(
        "capture multiview scene --out other --clouds far",
        &["far: no cloud has points on the person", "metres"],
    );
    assert!(!desk.path("other").exists());
}

#[test]
fn the_network_gives_feet_where_the_files_have_none_and_bootstrapping_tunes_it() {
    let desk = scene("--frames 8 --size 640x640 --motion walk --keypoints coco17 --no-clouds");
    let take = desk.run("capture multiview scene --out take");
    assert!(take["settings"]["feet"] == "net" && take["checkpoints"]["foot"].is_string());
    desk.run("synth multiview --out twin --seed 3 --frames 8 --size 64x64 --motion walk --keypoints coco23 --points-only --no-clouds");
    let feet = ["LBigToe", "LSmallToe", "LHeel", "RBigToe", "RSmallToe", "RHeel"].map(String::from);
    let [own, truth] =
        ["take/points-filled.c3d", "twin/truth/points.c3d"].map(|name| Table::read(&desk, name).select(&feet));
    assert!(mean(&own.distances(&truth, |_, _| true)) < 35.0);

    assert_eq!(desk.run("bootstrap scene --out tuned --steps 2")["finished"], true);
    assert!(desk.text("tuned/labels/feet.json").contains("model-labelled"));
    let scores = desk.run("eval foot --data tuned/labels --checkpoint tuned/run/best.safetensors --out scores");
    assert!(number(&scores, "/pck_10") > 0.7 && desk.path("scores/pck.svg").exists(), "{scores}");
    desk.fails("capture multiview twin --out other --feet net", &["twin: has no videos"]);
}

#[test]
fn optical_flow_bridges_frames_without_detections_and_short_inputs_cut_the_take() {
    let desk = scene("--frames 24 --rate 60 --size 480x480 --motion jacks --keypoints body25b --no-clouds");
    edit_people(&desk, 24, |frame, _, people| people.retain(|_| frame < 14));
    desk.write("still.toml", "flow_rounds = 0");
    let [with, without] = ["", "--config still.toml"].map(|flags| {
        let take = desk.run(&format!("capture multiview scene --out take --force {flags}"));
        (
            list(&take["quality"], "bridged_frames").len(),
            number(&desk.run("eval take take --truth scene/truth"), "/body_joint_error_mm"),
        )
    });
    assert!(with.0 == 10 && without.0 == 0 && with.1 < 0.8 * without.1, "{with:?} {without:?}");

    std::fs::remove_file(desk.path("scene/pose/cam_02_json/000023_keypoints.json")).unwrap();
    let take = desk.run("capture multiview scene --out take --force --config still.toml");
    assert!(take["frames"] == 23 && warns(&take, "unequal length") && warns(&take, "is longer"));
}

#[test]
fn two_people_who_cross_keep_their_identities() {
    let desk = keypoints_alone("--people 2 --frames 50 --keypoints halpe26");
    assert_eq!(list(&desk.run("capture multiview scene --out takes --people 2"), "people").len(), 2);
    let scores = desk.run("eval take takes --truth scene/truth");
    assert_ne!(scores["people"][0]["truth"], scores["people"][1]["truth"]);
    for person in list(&scores, "people") {
        assert!(number(person, "/error_mm/p99") < 80.0 && number(person, "/coverage") > 0.85, "{person}");
    }
    assert!(warns(&desk.run("capture multiview scene --out takes --force"), "`--people 2`"));
    assert!(!desk.path("takes/person-1/take.json").exists());
    desk.fails("capture multiview scene --out many --people 6", &["6 people are asked for"]);
}

#[test]
fn a_planted_foot_does_not_slide_and_sides_that_all_cameras_swap_are_mended() {
    let desk = keypoints_alone("--frames 40 --motion stretch --keypoints coco23");
    let swap_legs = |person: &mut Value| {
        let points = person["pose_keypoints_2d"].as_array_mut().unwrap();
        for [left, right] in [[11, 12], [13, 14], [15, 16], [17, 20], [18, 21], [19, 22]] {
            (0..3).for_each(|value| points.swap(3 * left + value, 3 * right + value));
        }
    };
    edit_people(&desk, 40, |frame, _, people| {
        people.iter_mut().filter(|_| (10..14).contains(&frame)).for_each(swap_legs)
    });
    desk.write("free.toml", "plant_feet = false");
    let [planted, free] = ["", "--config free.toml"].map(|flags| {
        desk.run(&format!("capture multiview scene --out take --force {flags}"));
        let toes = Table::read(&desk, "take/joints.c3d").select(&["LeftToeBase".into(), "RightToeBase".into()]);
        largest(&toes.distances(&Table { frames: vec![toes.frames[20].clone(); 40], ..toes.clone() }, |_, _| true))
    });
    assert!(planted < 2.0 && (5.0..50.0).contains(&free), "{planted} {free}");
}

#[test]
fn every_kind_of_keypoint_file_and_the_library_give_the_same_points() {
    let desk = keypoints_alone("--frames 6 --keypoints coco17");
    let points = |flags: &str| {
        desk.run(&format!("capture multiview scene --out take --force {flags}"));
        Table::read(&desk, "take/points.c3d")
    };
    let (expected, numbers) = (points(""), |person: &Value| {
        Vec::from_iter(list(person, "pose_keypoints_2d").iter().map(|own| own.as_f64().unwrap()))
    });
    for camera in CAMERAS {
        let frames = || (0..6).map(|frame| (frame, people_of(&desk, camera, frame)));
        let results = frames().flat_map(|(frame, people)| {
            people
                .into_iter()
                .map(move |own| json!({ "image_id": format!("{frame}.jpg"), "keypoints": own["pose_keypoints_2d"] }))
        });
        desk.write(&format!("coco/{camera}.json"), Value::from_iter(results).to_string());
        let heading = |title: &str, cell: &dyn Fn(usize) -> String| {
            format!("{title},{}\n", Vec::from_iter((0..102).map(cell)).join(","))
        };
        let mut table = heading("individuals", &|column| (column / 51).to_string())
            + &heading("bodyparts", &|column| expected.labels[column / 3 % 17].clone())
            + &heading("coords", &|column| ["x", "y", "likelihood"][column % 3].into());
        for (frame, people) in frames() {
            table += &heading(&frame.to_string(), &|column| {
                people.get(column / 51).map_or(String::new(), |own| numbers(own)[column % 51].to_string())
            });
        }
        desk.write(&format!("dlc/{camera}DLC_resnet50.csv"), table);
    }
    assert!(points("--pose coco") == expected && points("--pose dlc") == expected);

    let detection = |person: &Value| Detection::new(KeypointLayout::Coco17, numbers(person).as_chunks().0);
    let detections = (0..6)
        .map(|frame| CAMERAS.map(|camera| people_of(&desk, camera, frame).iter().map(detection).collect()).into());
    let people = KeypointTracker::new(&read_rig(&desk.path("scene/rig.toml")).unwrap())
        .track(detections.collect(), 30.0, 1)
        .unwrap();
    let own = Table {
        labels: people[0].labels.clone(),
        frames: people[0].frames.iter().map(|own| own.measured.clone()).collect(),
    };
    assert!(own.labels == expected.labels && largest(&own.distances(&expected, |_, _| true)) < 0.01);
}

#[test]
fn a_wrong_scale_or_layout_is_refused_and_a_camera_that_disagrees_is_named() {
    let desk = keypoints_alone("--frames 12 --keypoints body25b");
    for (scale, words) in [(10.0, [" m tall", "by 0.1"]), (0.1, [" cm tall", "by 10"])] {
        write_rig(&desk, "scaled.toml", scale, 0.0);
        desk.fails(
            "capture multiview scene --out take --rig scaled.toml",
            &["scaled.toml: the rig's scale", words[0], words[1]],
        );
    }
    for shift in [0.06, 0.6] {
        write_rig(&desk, "bumped.toml", 1.0, shift);
        let take = desk.run("capture multiview scene --out take --rig bumped.toml --force");
        assert!(
            take["quality"]["disagreeing_cameras"] == json!(["cam_03"]) && warns(&take, "--without cam_03"),
            "{take}"
        );
        assert_eq!(warns(&take, "\"cam_03\" is turned by"), shift < 0.1);
        assert!(number(&desk.run("eval take take --truth scene/truth"), "/body_joint_error_mm") < 28.0);
    }
    desk.fails("capture multiview scene --out other --keypoints body25", &["cam_01_json", "`--keypoints body25b`"]);
    desk.fails("capture multiview scene --out other --keypoints coco17", &["has 25 points"]);
    desk.write("scene/pose/cam_04_json/000005_keypoints.json", "{\"people\": [");
    desk.fails("capture multiview scene --out other", &["000005_keypoints.json: is not whole JSON"]);
}
