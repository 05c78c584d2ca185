//! From labelled points to a moving body, on synthetic actors with flesh that the model lacks.

use crate::common::table::{Table, largest, mean};
use crate::common::{Desk, list, number};
use embercap::nalgebra::{Rotation3, Vector3};
use embercap::{BodySettings, Point, Skinning, SuitActor, read_layout};

/// A desk with `scene/points.c3d`, its layout and its truth.
fn desk(flags: &str) -> Desk {
    let desk = Desk::new();
    desk.run(&format!("synth suit --points-only --out scene {flags}"));
    desk
}

#[test]
fn a_refined_actor_follows_an_unseen_motion_and_fills_its_holes_without_a_jump() {
    let desk = desk("--seed 21 --motion walk --frames 170");
    desk.run("synth suit --points-only --out lesson --seed 21 --motion range --frames 40 --rate 2");
    desk.write("plain.toml", "body.refinement_rounds = 0");
    let [plain, refined] = ["--config plain.toml", ""].map(|flags| {
        desk.run(&format!("capture suit lesson/points.c3d --out actor --independent-frames --force {flags}"));
        desk.run("capture suit scene/points.c3d --out take --actor actor --force");
        desk.run("eval take take --truth scene/truth --out scores --force")
    });
    let fit = number(&refined, "/fit_mm/mean");
    assert!(fit < 7.0 && fit < 0.6 * number(&plain, "/fit_mm/mean"), "{plain} {refined}");
    assert!(
        number(&refined, "/filled/error_mm/mean") < 3.0 && number(&refined, "/joint_error_mm/mean") < 20.0,
        "{refined}"
    );
    assert!(
        desk.run("inspect take/actor.safetensors")["closed"] == true
            && desk.text("scores/report.html").contains("Filled points")
    );

    let [measured, filled] = ["take/points.c3d", "take/points-filled.c3d"].map(|name| Table::read(&desk, name));
    assert_eq!(largest(&measured.distances(&filled, |_, _| true)), 0.0);

    // Cut so, the take is one window, and has no borders at frames 100 and 150.
    Table::of_corners(measured.frames[60..].to_vec()).write(&desk, "scene/late.csv");
    desk.run("capture suit scene/late.csv --out late --actor actor");
    let (unbroken, blended) =
        (Table::read(&desk, "late/points-filled.c3d"), Table::of_corners(filled.frames[60..].to_vec()));
    let difference = largest(&unbroken.distances(&blended, |frame, _| frame >= 30));
    assert!(difference < 0.5, "{difference} mm");
}

#[test]
fn through_a_long_gap_the_body_neither_sinks_nor_drifts() {
    let desk = desk("--motion walk --frames 100 --cameras 8");
    let mut points = Table::read(&desk, "scene/points.c3d");
    (7..70).chain(80..100).for_each(|frame| points.frames[frame].fill(None));
    points.write(&desk, "scene/gaps.csv");
    desk.run_unrefined("capture suit scene/gaps.csv --out take");
    let [found, truth] = ["take/joints.c3d", "scene/truth/joints.c3d"].map(|name| Table::read(&desk, name));
    let hips = found.distances(&truth, |_, joint| joint == 0);
    assert!(largest(&hips) < 120.0, "{hips:?}");
}

#[test]
fn empty_frames_and_unseen_corners_are_filled_and_flagged_and_strays_bend_nothing() {
    let desk = desk("--seed 22 --motion stretch --frames 14");
    let (mut points, truth) = (Table::read(&desk, "scene/points.c3d"), Table::read(&desk, "scene/truth/points.c3d"));
    let always: Vec<usize> =
        (0..points.labels.len()).filter(|&corner| points.frames.iter().all(|frame| frame[corner].is_some())).collect();
    let (unseen, strays) = (always[200], [always[50], always[600], always[1000]]);
    [0, 6, 7].into_iter().for_each(|frame| points.frames[frame].fill(None));
    points.frames.iter_mut().for_each(|frame| frame[unseen] = None);
    points.write(&desk, "scene/clean.csv");
    for (corner, metres) in strays.into_iter().zip([0.08, 0.5, 10.0]) {
        points.frames[3][corner] = points.frames[3][corner].map(|point| point + Vector3::repeat(metres));
    }
    points.write(&desk, "scene/holes.csv");

    let take = desk.run("capture suit scene/holes.csv --out take --export trc,csv,obj,ply");
    let body = &take["quality"]["body"];
    assert_eq!(body["filled_frames"], serde_json::json!([0, 6, 7]));
    assert!(list(body, "never_seen").contains(&points.labels[unseen].as_str().into()), "{body}");
    assert_eq!(list(body, "strays"), strays.map(|corner| points.labels[corner].as_str()));
    assert!(["filled in whole", "never seen", "stray"].iter().all(|word| take["warnings"].to_string().contains(word)));
    let filled = Table::read(&desk, "take/points-filled.c3d");
    assert!(
        filled.frames.iter().flatten().all(Option::is_some) && largest(&filled.distances(&points, |_, _| true)) < 1e-3
    );
    assert!(mean(&filled.distances(&truth, |frame, _| frame == 6)) < 5.0);
    assert!(mean(&filled.distances(&truth, |frame, corner| frame > 0 && corner == unseen)) < 5.0);
    for name in ["motion.bvh", "points-filled.trc", "joints.csv", "obj/body_000006.obj"] {
        assert!(
            !["nan", "inf"].iter().any(|word| desk.text(&format!("take/{name}")).to_lowercase().contains(word)),
            "{name}"
        );
    }

    desk.run("capture suit scene/clean.csv --out clean --actor take");
    assert!(
        largest(
            &Table::read(&desk, "take/joints.c3d")
                .distances(&Table::read(&desk, "clean/joints.c3d"), |frame, _| frame == 3)
        ) < 3.0
    );
    let mesh = desk.text("take/obj/body_000003.obj");
    let vertices: Vec<&str> = mesh.lines().filter_map(|line| line.strip_prefix("v ")).collect();
    for corner in strays {
        let numbers: Vec<f64> = vertices[corner].split(' ').map(|word| word.parse().unwrap()).collect();
        assert!((Point::new(numbers[0], -numbers[2], numbers[1]) - truth.frames[3][corner].unwrap()).norm() < 0.005);
    }
}

#[test]
fn one_frame_with_an_arm_overhead_registers_whatever_the_heading_and_the_numbering() {
    let desk = desk("--seed 608 --motion stretch --frames 1 --rate 3");
    let turn = |point: Point| Rotation3::from_euler_angles(0.0, 0.0, 2.2) * point + Vector3::new(3.0, -7.0, 0.4);
    let mut points = Table::read(&desk, "scene/points.c3d").moved(turn);
    let (count, mut layout) =
        (points.labels.len(), serde_json::from_str::<serde_json::Value>(&desk.text("scene/layout.json")).unwrap());
    // 769 is prime, and no factor of the count, so this shuffles the IDs.
    let renumbered = |id: usize| id * 769 % count;
    points.labels = (0..count).map(|id| format!("Ann:C{:04}", renumbered(id))).collect();
    for corner in layout["squares"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .flat_map(|square| square["corners"].as_array_mut().unwrap())
    {
        *corner = renumbered(corner.as_u64().unwrap() as usize).into();
    }
    desk.write("other.json", layout.to_string());
    points.write(&desk, "other.csv");
    desk.run("capture suit other.csv --layout other.json --out take");
    let (found, truth) =
        (Table::read(&desk, "take/joints.c3d"), Table::read(&desk, "scene/truth/joints.c3d").moved(turn));
    for (name, place) in found.labels.iter().zip(&found.frames[0]) {
        let wanted = truth.frames[0][truth.labels.iter().position(|own| own == name).unwrap()];
        assert!((place.unwrap() - wanted.unwrap()).norm() < 0.06, "{name}");
    }
}

#[test]
fn unrelated_poses_do_not_depend_on_their_order_with_either_skinning() {
    let desk = desk("--seed 24 --motion range --frames 5 --rate 0.7");
    let (layout, truth) =
        (read_layout(&desk.path("scene/layout.json")).unwrap(), Table::read(&desk, "scene/truth/points.c3d"));
    let points = truth.with_patches_hidden(1);
    for skinning in [Skinning::Linear, Skinning::DualQuaternion] {
        let mut settings = BodySettings::default();
        settings.skinning = skinning;
        SuitActor::learn(&layout, &points.frames, &settings).unwrap().write(&desk.path("actor.safetensors")).unwrap();
        let actor = SuitActor::read(&desk.path("actor.safetensors"), &layout).unwrap();
        let fill = |frames: &[Vec<Option<Point>>]| {
            let meshes = actor.fill(frames, &actor.poses(frames, None).unwrap(), None, &settings).unwrap();
            Table::of_corners(
                meshes
                    .iter()
                    .map(|vertices| vertices[..layout.corner_count()].iter().copied().map(Some).collect())
                    .collect(),
            )
        };
        let (whole, alone) = (fill(&points.frames), fill(&points.frames[3..4]));
        assert!(mean(&whole.distances(&truth, |frame, corner| points.frames[frame][corner].is_none())) < 4.0);
        assert!(largest(&alone.distances(&Table::of_corners(whole.frames[3..4].to_vec()), |_, _| true)) < 0.3);
        assert!(actor.poses(&[vec![None; 3]], None).is_err());
    }
}

#[test]
fn points_that_cannot_be_the_suits_are_refused_with_the_likely_cause() {
    let desk = desk("--frames 1");
    let points = Table::read(&desk, "scene/points.c3d");
    let refused = |table: &Table, words: &[&str]| {
        table.write(&desk, "scene/bad.csv");
        desk.fails("capture suit scene/bad.csv --out take", &[&["bad.csv"], words].concat());
        assert!(!desk.path("take").exists());
    };
    let relabelled =
        |label: fn(usize) -> String| Table { labels: (0..points.labels.len()).map(label).collect(), ..points.clone() };
    refused(&points.moved(|point| point / 1000.0), &["0.03 mm wide", "unit"]);
    refused(&relabelled(|id| format!("C{:04}", id * 769 % 1400)), &["twice"]);
    refused(&relabelled(|id| format!("C{:04}", id + 30)), &["but the layout has"]);
    refused(&relabelled(|id| format!("M{id}")), &["no corner labelled C0000", "M0, M1"]);
    refused(&Table::of_corners(vec![vec![None; 20]]), &["no frame shows"]);
    refused(&points.moved(|point| Point::new(-point.x, point.y, point.z)), &["mirror"]);
    let mut shuffled = points.clone();
    shuffled.frames[0].sort_by(|a, b| a.map(|a| (1e4 * a.x).sin()).partial_cmp(&b.map(|b| (1e4 * b.x).sin())).unwrap());
    refused(&shuffled, &["do not form the layout's squares"]);

    desk.write("cut.safetensors", &include_bytes!("../fixtures/format-1/body-take/actor.safetensors")[..9000]);
    desk.fails(
        "capture suit scene/points.c3d --out take --actor cut.safetensors",
        &["cut.safetensors: is not a whole actor"],
    );
    desk.write("alone.c3d", desk.read("scene/points.c3d"));
    desk.fails("capture suit alone.c3d --out take", &["alone.c3d", "--layout"]);
}

#[test]
fn a_forced_take_replaces_the_one_before_whole_or_not_at_all() {
    let desk = desk("--frames 3");
    desk.run("capture suit scene/points.c3d --out take --export obj,csv");
    desk.run("capture suit scene --out take --actor take --frames 2 --export obj --force");
    let present =
        ["obj/body_000001.obj", "obj/body_000002.obj", "joints.csv"].map(|name| desk.path("take").join(name).exists());
    assert_eq!(present, [true, false, false]);

    let before = desk.read("take/points.c3d");
    Table::read(&desk, "scene/points.c3d").moved(|point| point * 2.54).write(&desk, "scene/inches.csv");
    desk.fails(
        "capture suit scene/inches.csv --actor take --out take --force",
        &["inches.csv", "does not fit", "unit"],
    );
    desk.fails("capture suit take --out take --frames 1 --force", &["points.c3d: would be overwritten"]);
    assert!(desk.read("take/points.c3d") == before && desk.path("take/body.glb").exists());
}
