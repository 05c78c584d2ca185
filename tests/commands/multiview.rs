//! Markerless capture as a user runs it, on synthetic scenes.

use embercap::{Detection, KeypointLayout, KeypointTracker, read_rig};
use serde_json::{Value, json};

use crate::common::keypoints::{CAMERAS, edit_people, keypoints_file, read_people, triples};
use crate::common::table::Table;
use crate::common::{TestDir, list, max, mean, number, warns};

/// Returns a folder with a `scene`.
fn scene(flags: &str) -> TestDir {
    let dir = TestDir::new();
    dir.run(&format!("synth multiview --out scene --seed 3 {flags}"));
    dir
}

/// Returns a folder with a `scene` that has no videos and no clouds.
fn keypoint_scene(flags: &str) -> TestDir {
    scene(&format!("--points-only --no-clouds --size 200x200 {flags}"))
}

fn body_joint_error(dir: &TestDir) -> f64 {
    number(
        &dir.run("eval take take --truth scene/truth"),
        "/body_joint_error_mm",
    )
}

#[test]
fn keypoints_videos_and_clouds_give_body_fingers_face_and_clothes() {
    let dir = scene("--frames 16 --size 400x400 --motion squat");
    dir.rename("scene/truth", "truth");

    let take = dir.run("capture multiview scene --out take --export trc");
    assert_eq!(take["settings"]["keypoints"], "body25");
    assert_eq!(take["quality"]["disagreeing_cameras"], json!([]));
    assert!(
        dir.read_text("take/report.html")
            .contains("The mesh over each camera")
    );
    assert!(dir.exists("take/joints.trc"));

    let scores = dir.run("eval take take --truth truth --out scores");
    assert!(number(&scores, "/body_joint_error_mm") < 20.0, "{scores}");
    assert!(number(&scores, "/finger_joint_error_mm") < 10.0, "{scores}");
    assert!(number(&scores, "/silhouette/overlap") > 0.9, "{scores}");
    assert!(number(&scores, "/surface_error_mm/mean") < 6.0, "{scores}");

    let expressions = dir.read_text("take/expressions.csv");
    assert!(expressions.contains(",jawOpen,"));
    assert_eq!(expressions.lines().count(), 17);
    assert!(number(&dir.run("inspect take/body.glb"), "/morph_targets") > 2.0);

    dir.write("bare.toml", "icp = false\nflow_rounds = 0");
    dir.run("capture multiview scene --out bare --config bare.toml");
    let bare =
        dir.run("eval take bare --truth truth/points.c3d --masks truth/masks --rig scene/rig.toml");
    assert!(
        number(&bare, "/silhouette/overlap") < number(&scores, "/silhouette/overlap") - 0.05,
        "{bare}"
    );

    dir.write(
        "far/0.ply",
        "ply\nformat ascii 1.0\nelement vertex 1\n\
         property float x\nproperty float y\nproperty float z\nend_header\n0 0 900\n",
    );
    dir.assert_fails(
        "capture multiview scene --out other --clouds far",
        &["far: no cloud has points on the person", "metres"],
    );
    assert!(!dir.exists("other"));
}

#[test]
fn the_network_gives_feet_where_the_files_have_none_and_bootstrapping_tunes_it() {
    let dir = scene("--frames 8 --size 640x640 --motion walk --keypoints coco17 --no-clouds");
    let take = dir.run("capture multiview scene --out take");
    assert_eq!(take["settings"]["feet"], "net");
    assert!(take["checkpoints"]["foot"].is_string());

    // The same scene in a layout with feet has their truth.
    dir.run(
        "synth multiview --out twin --seed 3 --frames 8 --size 64x64 --motion walk --keypoints coco23 \
         --points-only --no-clouds",
    );
    let labels = [
        "LBigToe",
        "LSmallToe",
        "LHeel",
        "RBigToe",
        "RSmallToe",
        "RHeel",
    ];
    let feet = Table::read(&dir, "take/points-filled.c3d").select(&labels);
    let true_feet = Table::read(&dir, "twin/truth/points.c3d").select(&labels);
    assert!(mean(&feet.distances(&true_feet)) < 35.0);

    assert_eq!(
        dir.run("bootstrap scene --out tuned --steps 2")["finished"],
        true
    );
    assert!(
        dir.read_text("tuned/labels/feet.json")
            .contains("model-labelled")
    );
    let scores = dir
        .run("eval foot --data tuned/labels --checkpoint tuned/run/best.safetensors --out scores");
    assert!(number(&scores, "/pck_10") > 0.7, "{scores}");
    assert!(dir.exists("scores/pck.svg"));
    dir.assert_fails(
        "capture multiview twin --out other --feet net",
        &["twin: has no videos"],
    );
}

#[test]
fn optical_flow_bridges_frames_without_detections_and_short_inputs_cut_the_take() {
    let dir = scene(
        "--frames 24 --rate 60 --size 480x480 --motion jacks --keypoints body25b --no-clouds",
    );
    edit_people(&dir, 24, |frame, people| {
        if frame >= 14 {
            people.clear();
        }
    });

    let take = dir.run("capture multiview scene --out take");
    let error_with_flow = body_joint_error(&dir);
    assert_eq!(list(&take["quality"], "bridged_frames").len(), 10);

    dir.write("no-flow.toml", "flow_rounds = 0");
    let capture_without_flow = "capture multiview scene --out take --force --config no-flow.toml";
    let take = dir.run(capture_without_flow);
    let error_without_flow = body_joint_error(&dir);
    assert!(list(&take["quality"], "bridged_frames").is_empty());
    assert!(
        error_with_flow < 0.8 * error_without_flow,
        "{error_with_flow} {error_without_flow}"
    );

    dir.remove_file(&keypoints_file("cam_02", 23));
    let take = dir.run(capture_without_flow);
    assert_eq!(take["frames"], 23);
    assert!(warns(&take, "unequal length"));
    assert!(warns(&take, "is longer"));
}

#[test]
fn two_people_who_cross_keep_their_identities() {
    let dir = keypoint_scene("--people 2 --frames 50 --keypoints halpe26");
    assert_eq!(
        list(
            &dir.run("capture multiview scene --out takes --people 2"),
            "people"
        )
        .len(),
        2
    );

    let scores = dir.run("eval take takes --truth scene/truth");
    assert_ne!(scores["people"][0]["truth"], scores["people"][1]["truth"]);
    for person in list(&scores, "people") {
        assert!(number(person, "/error_mm/p99") < 80.0, "{person}");
        assert!(number(person, "/coverage") > 0.85, "{person}");
    }

    assert!(warns(
        &dir.run("capture multiview scene --out takes --force"),
        "`--people 2`"
    ));
    assert!(!dir.exists("takes/person-1/take.json"));
    dir.assert_fails(
        "capture multiview scene --out many --people 6",
        &["6 people are asked for"],
    );
}

/// Swaps the left and the right leg of a `person` in the layout `coco23`.
fn swap_legs(person: &mut Value) {
    let numbers = person["pose_keypoints_2d"].as_array_mut().unwrap();
    for [left, right] in [[11, 12], [13, 14], [15, 16], [17, 20], [18, 21], [19, 22]] {
        for component in 0..3 {
            numbers.swap(3 * left + component, 3 * right + component);
        }
    }
}

#[test]
fn a_planted_foot_does_not_slide_and_sides_that_all_cameras_swap_are_repaired() {
    let dir = keypoint_scene("--frames 40 --motion stretch --keypoints coco23");
    edit_people(&dir, 40, |frame, people| {
        if (10..14).contains(&frame) {
            for person in people {
                swap_legs(person);
            }
        }
    });

    dir.write("free.toml", "plant_feet = false");
    let max_slide = |flags: &str| {
        dir.run(&format!(
            "capture multiview scene --out take --force {flags}"
        ));
        let toes = Table::read(&dir, "take/joints.c3d").select(&["LeftToeBase", "RightToeBase"]);
        let still_toes = Table {
            frames: vec![toes.frames[20].clone(); 40],
            ..toes.clone()
        };
        max(&toes.distances(&still_toes))
    };
    let planted_slide = max_slide("");
    let free_slide = max_slide("--config free.toml");
    assert!(planted_slide < 2.0, "{planted_slide}");
    assert!((5.0..50.0).contains(&free_slide), "{free_slide}");
}

/// Returns a camera's keypoints in so many `frames` as a file of COCO results.
fn coco_results(dir: &TestDir, camera: &str, frames: usize) -> String {
    let mut results = Vec::new();
    for frame in 0..frames {
        for person in read_people(dir, camera, frame) {
            results.push(json!({ "image_id": format!("{frame}.jpg"), "keypoints": person["pose_keypoints_2d"] }));
        }
    }
    json!(results).to_string()
}

/// Returns a camera's keypoints in so many `frames` as DeepLabCut's table, with room for two
/// people.
fn deeplabcut_table(dir: &TestDir, camera: &str, frames: usize, labels: &[String]) -> String {
    const KEYPOINTS: usize = 17;
    const COLUMNS_PER_PERSON: usize = 3 * KEYPOINTS;
    let row = |title: &str, cell: &dyn Fn(usize) -> String| {
        let cells: Vec<String> = (0..2 * COLUMNS_PER_PERSON).map(cell).collect();
        format!("{title},{}\n", cells.join(","))
    };

    let mut table = row("individuals", &|column| {
        (column / COLUMNS_PER_PERSON).to_string()
    });
    table += &row("bodyparts", &|column| {
        labels[column / 3 % KEYPOINTS].clone()
    });
    table += &row("coords", &|column| {
        ["x", "y", "likelihood"][column % 3].into()
    });
    for frame in 0..frames {
        let people = read_people(dir, camera, frame);
        table += &row(
            &frame.to_string(),
            &|column| match people.get(column / COLUMNS_PER_PERSON) {
                Some(person) => triples(person)[column / 3 % KEYPOINTS][column % 3].to_string(),
                None => String::new(),
            },
        );
    }
    table
}

/// Returns the points that the library measures in so many `frames` of a scene in the layout
/// `coco17`.
fn points_from_library(dir: &TestDir, frames: usize) -> Table {
    let detect = |camera: &str, frame: usize| -> Vec<Detection> {
        let people = read_people(dir, camera, frame);
        people
            .iter()
            .map(|person| Detection::new(KeypointLayout::Coco17, &triples(person)))
            .collect()
    };
    let detections = (0..frames)
        .map(|frame| CAMERAS.map(|camera| detect(camera, frame)).into())
        .collect();

    let rig = read_rig(&dir.path("scene/rig.toml")).unwrap();
    let person = &KeypointTracker::new(&rig)
        .track(detections, 30.0, 1)
        .unwrap()[0];
    Table {
        labels: person.labels.clone(),
        frames: person
            .frames
            .iter()
            .map(|frame| frame.measured.clone())
            .collect(),
    }
}

#[test]
fn every_kind_of_keypoint_file_and_the_library_give_the_same_points() {
    const FRAMES: usize = 6;
    let dir = keypoint_scene(&format!("--frames {FRAMES} --keypoints coco17"));
    let capture_points = |flags: &str| {
        dir.run(&format!(
            "capture multiview scene --out take --force {flags}"
        ));
        Table::read(&dir, "take/points.c3d")
    };
    let expected = capture_points("");

    for camera in CAMERAS {
        dir.write(
            &format!("coco/{camera}.json"),
            coco_results(&dir, camera, FRAMES),
        );
        dir.write(
            &format!("dlc/{camera}DLC_resnet50.csv"),
            deeplabcut_table(&dir, camera, FRAMES, &expected.labels),
        );
    }
    assert!(capture_points("--pose coco") == expected);
    assert!(capture_points("--pose dlc") == expected);

    let from_library = points_from_library(&dir, FRAMES);
    assert_eq!(from_library.labels, expected.labels);
    assert!(max(&from_library.distances(&expected)) < 0.01);
}

/// Writes the scene's rig with each translation multiplied by `scale`, and the third camera moved
/// along each axis.
fn write_altered_rig(dir: &TestDir, name: &str, scale: f64, third_camera_shift: f64) {
    let mut rig: toml::Table = dir.read_text("scene/rig.toml").parse().unwrap();
    let translations = rig
        .iter_mut()
        .filter_map(|(_, camera)| camera.get_mut("translation"));
    for (camera, translation) in translations.enumerate() {
        let shift = if camera == 2 { third_camera_shift } else { 0.0 };
        for coordinate in translation.as_array_mut().unwrap() {
            *coordinate = (coordinate.as_float().unwrap() * scale + shift).into();
        }
    }
    dir.write(name, rig.to_string());
}

#[test]
fn a_wrong_scale_or_layout_is_refused_and_a_camera_that_disagrees_is_named() {
    let dir = keypoint_scene("--frames 12 --keypoints body25b");
    for (scale, symptom, remedy) in [(10.0, " m tall", "by 0.1"), (0.1, " cm tall", "by 10")] {
        write_altered_rig(&dir, "scaled.toml", scale, 0.0);
        dir.assert_fails(
            "capture multiview scene --out take --rig scaled.toml",
            &["scaled.toml: the rig's scale", symptom, remedy],
        );
    }

    for shift in [0.06, 0.6] {
        write_altered_rig(&dir, "bumped.toml", 1.0, shift);
        let take = dir.run("capture multiview scene --out take --rig bumped.toml --force");
        assert_eq!(
            take["quality"]["disagreeing_cameras"],
            json!(["cam_03"]),
            "{take}"
        );
        assert!(warns(&take, "--without cam_03"), "{take}");
        assert_eq!(warns(&take, "\"cam_03\" is turned by"), shift < 0.1);
        assert!(body_joint_error(&dir) < 28.0);
    }

    let capture = "capture multiview scene --out other";
    dir.assert_fails(
        &format!("{capture} --keypoints body25"),
        &["cam_01_json", "`--keypoints body25b`"],
    );
    dir.assert_fails(&format!("{capture} --keypoints coco17"), &["has 25 points"]);
    dir.write(&keypoints_file("cam_04", 5), "{\"people\": [");
    dir.assert_fails(capture, &["000005_keypoints.json: is not whole JSON"]);
}
