//! From a suit's labelled points to a moving body, on synthetic actors with flesh that the model
//! lacks.

use embercap::nalgebra::{Rotation3, Vector3};
use embercap::{BodySettings, Point, Skinning, SuitActor, read_layout};
use serde_json::json;

use crate::common::obj::ObjMesh;
use crate::common::table::Table;
use crate::common::{TestDir, list, max, mean, number, warns};

/// Returns a folder with `scene/points.c3d`, its layout and its truth.
fn scene(flags: &str) -> TestDir {
    let dir = TestDir::new();
    dir.run(&format!("synth suit --points-only --out scene {flags}"));
    dir
}

#[test]
fn a_refined_actor_follows_an_unseen_motion_and_fills_its_holes_without_a_jump() {
    let dir = scene("--seed 21 --motion walk --frames 170");
    dir.run("synth suit --points-only --out lesson --seed 21 --motion range --frames 40 --rate 2");
    dir.write("plain.toml", "body.refinement_rounds = 0");
    let learn_and_score = |flags: &str| {
        dir.run(&format!(
            "capture suit lesson/points.c3d --out actor --independent-frames --force {flags}"
        ));
        dir.run("capture suit scene/points.c3d --out take --actor actor --force");
        dir.run("eval take take --truth scene/truth --out scores --force")
    };
    let unrefined = learn_and_score("--config plain.toml");
    let refined = learn_and_score("");

    let fit = number(&refined, "/fit_mm/mean");
    assert!(fit < 7.0, "{refined}");
    assert!(
        fit < 0.6 * number(&unrefined, "/fit_mm/mean"),
        "{unrefined} {refined}"
    );
    assert!(number(&refined, "/filled/error_mm/mean") < 3.0, "{refined}");
    assert!(number(&refined, "/joint_error_mm/mean") < 20.0, "{refined}");
    assert_eq!(dir.run("inspect take/actor.safetensors")["closed"], true);
    assert!(
        dir.read_text("scores/report.html")
            .contains("Filled points")
    );

    let measured = Table::read(&dir, "take/points.c3d");
    let filled = Table::read(&dir, "take/points-filled.c3d");
    assert_eq!(max(&measured.distances(&filled)), 0.0);

    // Without its first 60 frames the take is one window, and has no borders at frames 100 and 150.
    Table::from_corners(measured.frames[60..].to_vec()).write(&dir, "scene/late.csv");
    dir.run("capture suit scene/late.csv --out late --actor actor");
    let one_window = Table::read(&dir, "late/points-filled.c3d");
    let blended_windows = Table::from_corners(filled.frames[60..].to_vec());
    let difference = max(&one_window.distances_where(&blended_windows, |frame, _| frame >= 30));
    assert!(difference < 0.5, "{difference} mm");
}

#[test]
fn through_a_long_gap_the_body_neither_sinks_nor_drifts() {
    let dir = scene("--motion walk --frames 100 --cameras 8");
    let mut points = Table::read(&dir, "scene/points.c3d");
    for frame in (7..70).chain(80..100) {
        points.frames[frame].fill(None);
    }
    points.write(&dir, "scene/gaps.csv");
    dir.run_unrefined("capture suit scene/gaps.csv --out take");

    let truth = Table::read(&dir, "scene/truth/joints.c3d");
    let hip_errors =
        Table::read(&dir, "take/joints.c3d").distances_where(&truth, |_, joint| joint == 0);
    assert!(max(&hip_errors) < 120.0, "{hip_errors:?}");
}

#[test]
fn empty_frames_and_unseen_corners_are_filled_and_flagged_and_outliers_bend_nothing() {
    const OUTLIER_FRAME: usize = 3;
    let dir = scene("--seed 22 --motion stretch --frames 14");
    let truth = Table::read(&dir, "scene/truth/points.c3d");
    let mut points = Table::read(&dir, "scene/points.c3d");
    let always_seen: Vec<usize> = (0..points.labels.len())
        .filter(|&corner| points.frames.iter().all(|frame| frame[corner].is_some()))
        .collect();
    let unseen = always_seen[200];
    let outliers = [always_seen[50], always_seen[600], always_seen[1000]];

    for frame in [0, 6, 7] {
        points.frames[frame].fill(None);
    }
    for frame in &mut points.frames {
        frame[unseen] = None;
    }
    points.write(&dir, "scene/clean.csv");
    for (corner, metres) in outliers.into_iter().zip([0.08, 0.5, 10.0]) {
        *points.frames[OUTLIER_FRAME][corner].as_mut().unwrap() += Vector3::repeat(metres);
    }
    points.write(&dir, "scene/holes.csv");

    let take = dir.run("capture suit scene/holes.csv --out take --export trc,csv,obj,ply");
    let body = &take["quality"]["body"];
    assert_eq!(body["filled_frames"], json!([0, 6, 7]));
    assert!(
        list(body, "never_seen").contains(&json!(points.labels[unseen])),
        "{body}"
    );
    assert_eq!(
        list(body, "strays"),
        outliers.map(|corner| points.labels[corner].as_str())
    );
    for phrase in ["filled in whole", "never seen", "stray"] {
        assert!(warns(&take, phrase), "{phrase}");
    }

    let filled = Table::read(&dir, "take/points-filled.c3d");
    assert!(!filled.has_gaps());
    assert!(max(&filled.distances(&points)) < 1e-3);
    assert!(mean(&filled.distances_where(&truth, |frame, _| frame == 6)) < 5.0);
    assert!(
        mean(&filled.distances_where(&truth, |frame, corner| frame > 0 && corner == unseen)) < 5.0
    );
    for name in [
        "motion.bvh",
        "points-filled.trc",
        "joints.csv",
        "obj/body_000006.obj",
    ] {
        let text = dir.read_text(&format!("take/{name}")).to_lowercase();
        assert!(!text.contains("nan") && !text.contains("inf"), "{name}");
    }

    dir.run("capture suit scene/clean.csv --out clean --actor take");
    let joints = Table::read(&dir, "take/joints.c3d");
    let clean_joints = Table::read(&dir, "clean/joints.c3d");
    assert!(max(&joints.distances_where(&clean_joints, |frame, _| frame == OUTLIER_FRAME)) < 3.0);

    let mesh = ObjMesh::parse(&dir.read_text("take/obj/body_000003.obj"));
    for corner in outliers {
        let y_up = mesh.vertices[corner];
        let z_up = Point::new(y_up.x, -y_up.z, y_up.y);
        assert!((z_up - truth.frames[OUTLIER_FRAME][corner].unwrap()).norm() < 0.005);
    }
}

#[test]
fn one_frame_with_an_arm_overhead_registers_whatever_the_heading_and_the_numbering() {
    let dir = scene("--seed 608 --motion stretch --frames 1 --rate 3");
    let transform = |point: Point| {
        Rotation3::from_euler_angles(0.0, 0.0, 2.2) * point + Vector3::new(3.0, -7.0, 0.4)
    };
    let mut points = Table::read(&dir, "scene/points.c3d").map_points(transform);

    // 769 is prime, and no factor of the count, so this shuffles the IDs.
    let corner_count = points.labels.len();
    let renumber = |id: usize| id * 769 % corner_count;
    points.labels = (0..corner_count)
        .map(|id| format!("Ann:C{:04}", renumber(id)))
        .collect();
    points.write(&dir, "other.csv");

    let mut layout = dir.read_json("scene/layout.json");
    for square in layout["squares"].as_array_mut().unwrap() {
        for corner in square["corners"].as_array_mut().unwrap() {
            *corner = renumber(corner.as_u64().unwrap() as usize).into();
        }
    }
    dir.write("other.json", layout.to_string());

    dir.run("capture suit other.csv --layout other.json --out take");
    let joints = Table::read(&dir, "take/joints.c3d");
    let truth = Table::read(&dir, "scene/truth/joints.c3d").map_points(transform);
    for name in &joints.labels {
        let error = joints.point(0, name).unwrap() - truth.point(0, name).unwrap();
        assert!(error.norm() < 0.06, "{name}");
    }
}

#[test]
fn unrelated_poses_do_not_depend_on_their_order_with_either_skinning() {
    let dir = scene("--seed 24 --motion range --frames 5 --rate 0.7");
    let layout = read_layout(&dir.path("scene/layout.json")).unwrap();
    let truth = Table::read(&dir, "scene/truth/points.c3d");
    let points = truth.with_patches_hidden(1);

    for skinning in [Skinning::Linear, Skinning::DualQuaternion] {
        let mut settings = BodySettings::default();
        settings.skinning = skinning;
        let actor_path = dir.path("actor.safetensors");
        SuitActor::learn(&layout, &points.frames, &settings)
            .unwrap()
            .write(&actor_path)
            .unwrap();
        let actor = SuitActor::read(&actor_path, &layout).unwrap();

        let fill = |frames: &[Vec<Option<Point>>]| {
            let poses = actor.poses(frames, None).unwrap();
            let meshes = actor.fill(frames, &poses, None, &settings).unwrap();
            let corners = meshes.iter().map(|mesh| {
                mesh[..layout.corner_count()]
                    .iter()
                    .copied()
                    .map(Some)
                    .collect()
            });
            Table::from_corners(corners.collect())
        };
        let all_frames = fill(&points.frames);
        assert!(
            mean(&all_frames.distances_where(&truth, |frame, corner| points.is_gap(frame, corner)))
                < 4.0
        );

        let frame_alone = fill(&points.frames[3..4]);
        let frame_among_others = Table::from_corners(all_frames.frames[3..4].to_vec());
        assert!(max(&frame_alone.distances(&frame_among_others)) < 0.3);
        assert!(actor.poses(&[vec![None; 3]], None).is_err());
    }
}

#[test]
fn points_that_cannot_be_the_suits_are_refused_with_the_likely_cause() {
    let dir = scene("--frames 1");
    let points = Table::read(&dir, "scene/points.c3d");
    let assert_refused = |table: &Table, phrases: &[&str]| {
        table.write(&dir, "scene/bad.csv");
        dir.assert_fails(
            "capture suit scene/bad.csv --out take",
            &[&["bad.csv"], phrases].concat(),
        );
        assert!(!dir.exists("take"));
    };
    let relabel = |label: fn(usize) -> String| Table {
        labels: (0..points.labels.len()).map(label).collect(),
        ..points.clone()
    };

    assert_refused(
        &points.map_points(|point| point / 1000.0),
        &["0.03 mm wide", "unit"],
    );
    assert_refused(
        &relabel(|id| format!("C{:04}", id * 769 % 1400)),
        &["twice"],
    );
    assert_refused(
        &relabel(|id| format!("C{:04}", id + 30)),
        &["but the layout has"],
    );
    assert_refused(
        &relabel(|id| format!("M{id}")),
        &["no corner labelled C0000", "M0, M1"],
    );
    assert_refused(
        &Table::from_corners(vec![vec![None; 20]]),
        &["no frame shows"],
    );
    assert_refused(
        &points.map_points(|point| Point::new(-point.x, point.y, point.z)),
        &["mirror"],
    );

    let mut shuffled = points.clone();
    let hash = |point: &Option<Point>| point.map(|point| (1e4 * point.x).sin());
    shuffled.frames[0].sort_by(|left, right| hash(left).partial_cmp(&hash(right)).unwrap());
    assert_refused(&shuffled, &["do not form the layout's squares"]);

    dir.write(
        "cut.safetensors",
        &include_bytes!("../fixtures/format-1/body-take/actor.safetensors")[..9000],
    );
    dir.assert_fails(
        "capture suit scene/points.c3d --out take --actor cut.safetensors",
        &["cut.safetensors: is not a whole actor"],
    );
    dir.copy("scene/points.c3d", "alone.c3d");
    dir.assert_fails(
        "capture suit alone.c3d --out take",
        &["alone.c3d", "--layout"],
    );
}

#[test]
fn a_forced_take_replaces_the_one_before_whole_or_not_at_all() {
    let dir = scene("--frames 3");
    dir.run("capture suit scene/points.c3d --out take --export obj,csv");
    dir.run("capture suit scene --out take --actor take --frames 2 --export obj --force");
    assert!(dir.exists("take/obj/body_000001.obj"));
    assert!(!dir.exists("take/obj/body_000002.obj"));
    assert!(!dir.exists("take/joints.csv"));

    let points_before = dir.read("take/points.c3d");
    Table::read(&dir, "scene/points.c3d")
        .map_points(|point| point * 2.54)
        .write(&dir, "scene/inches.csv");
    dir.assert_fails(
        "capture suit scene/inches.csv --actor take --out take --force",
        &["inches.csv", "does not fit", "unit"],
    );
    dir.assert_fails(
        "capture suit take --out take --frames 1 --force",
        &["points.c3d: would be overwritten"],
    );
    assert!(dir.read("take/points.c3d") == points_before);
    assert!(dir.exists("take/body.glb"));
}
