//! The shipped networks and the readers on public data in `EMBERCAP_DATA` (see `datasets/README.md`).
//! Without that variable these tests are reported as ignored.

mod calibration;
#[path = "../common/mod.rs"]
mod common;
mod fringes;
mod markers;
mod monocular;
mod multiview;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use calibration::*;
use common::table::Table;
use common::{Desk, list, number};
use common::{max, mean};
use embercap::{Pixel, Point, read_layout, read_rig};
use fringes::*;
use libtest_mimic::{Arguments, Trial};
use markers::*;
use monocular::*;
use multiview::*;
use serde_json::Value;

macro_rules! named {
    ($($test:ident),* $(,)?) => { [$((stringify!($test), $test as fn(&Path))),*] };
}

fn main() {
    let tests = named![
        recog_reads_the_real_crops,
        rejector_accepts_the_real_crops_and_rejects_them_turned_or_mirrored,
        the_standing_photograph_is_read_without_contradicting_the_layout,
        the_close_up_is_read,
        photographs_of_a_chessboard_have_no_ids,
        the_authors_mesh_projects_onto_their_detections,
        real_motions_pose_the_body,
        hidden_patches_of_six_real_poses_are_filled_and_strays_bend_nothing,
        every_sample_of_points_opens_and_survives_conversion,
        the_stereo_pair_has_opencvs_focal_length_and_a_smaller_error,
        the_charuco_cameras_stand_as_far_apart_as_caliscopes,
        the_qualisys_file_projects_as_its_toml_does,
        a_balancing_camera_that_is_shifted_by_five_frames_is_found,
        markers_are_labelled,
        markers_are_labelled_despite_dropouts_ghosts_and_noise,
        markers_are_filled_through_gaps_of_half_a_second,
        markers_give_the_limb_joints_of_the_laboratorys_own_fit,
        markers_of_another_set_are_refused_and_give_a_set_of_their_own,
        the_balancing_actor_is_captured_with_the_feet_of_the_files_and_of_the_network,
        each_balancing_camera_alone_gives_the_limbs_of_all_four,
        the_two_periods_of_the_real_object_agree_once_gamma_is_compensated,
        the_real_face_is_unwrapped_without_a_jump,
    ];
    let data = std::env::var_os("EMBERCAP_DATA").map(PathBuf::from);
    let trial = |(name, test): (&str, fn(&Path))| {
        let folder = data.clone().unwrap_or_default();
        let run = move || {
            test(&folder);
            Ok(())
        };
        Trial::test(name, run).with_ignored_flag(data.is_none())
    };
    libtest_mimic::run(&Arguments::from_args(), tests.map(trial).into()).exit();
}

fn desk_with(data: &Path, name: &str) -> Desk {
    let desk = Desk::new();
    desk.copy_in(&data.join(name), Path::new(name).file_name().unwrap().to_str().unwrap());
    desk
}

fn recog_reads_the_real_crops(data: &Path) {
    let scores = desk_with(data, "suit/crops").run("eval recog --data crops");
    assert!(scores["codes"] == 177 && number(&scores, "/accuracy") >= 0.99, "{}", scores["accuracy"]);
}

fn rejector_accepts_the_real_crops_and_rejects_them_turned_or_mirrored(data: &Path) {
    let scores = desk_with(data, "suit/crops").run("eval rejector --data crops");
    assert!(number(&scores, "/recall") >= 0.97, "{scores}");
    assert!(
        number(&scores, "/accepted/rotations_and_mirror_images") <= 0.01
            && number(&scores, "/accepted/mirror_images_that_are_no_code") <= 0.01,
        "{scores}"
    );
}

fn codes(view: &Value) -> Vec<&str> {
    list(view, "quads").iter().map(|quad| quad["code"].as_str().unwrap()).collect()
}

fn the_standing_photograph_is_read_without_contradicting_the_layout(data: &Path) {
    let (desk, layout) = (desk_with(data, "suit/photos"), read_layout(&data.join("suit/CID_list.txt")).unwrap());
    let view = desk.run("predict suit photos/standing.png");
    assert!(codes(&view).len() >= 55, "{:?}", codes(&view));
    let mut ids = BTreeMap::new();
    for (quad, code) in list(&view, "quads").iter().zip(codes(&view)) {
        for (corner, id) in list(quad, "corners").iter().zip(layout.square(code.parse().unwrap()).unwrap().corners) {
            assert_eq!(*ids.entry(corner.as_u64()).or_insert(id), id, "at {code}");
        }
    }
    desk.copy_in(&data.join("suit/CID_list.txt"), "CID_list.txt");
    assert!(codes(&desk.run("predict suit photos/standing.png --layout CID_list.txt")).len() >= codes(&view).len());
}

fn the_close_up_is_read(data: &Path) {
    let view = desk_with(data, "suit/photos").run("predict suit photos/close-up.png");
    assert!(
        ["7V", "A6", "7L", "A7", "7Y", "7M", "AA", "A1", "7P"].iter().all(|code| codes(&view).contains(code)),
        "{:?}",
        codes(&view)
    );
}

fn photographs_of_a_chessboard_have_no_ids(data: &Path) {
    let desk = desk_with(data, "calibration/stereo");
    desk.copy_in(&data.join("suit/CID_list.txt"), "CID_list.txt");
    for name in ["left01", "left05", "left12", "right02", "right08", "right14"] {
        let view = desk.run(&format!("predict suit stereo/{name}.jpg --layout CID_list.txt"));
        assert!(list(&view, "corners").len() >= 54 && codes(&view).is_empty(), "{name}");
    }
}

/// From millimetres.
fn obj_vertices(text: &str) -> Vec<Point> {
    let vertex = |line: &str| {
        Point::from_slice(&Vec::from_iter(
            line.split_whitespace().take(3).map(|word| word.parse::<f64>().unwrap() / 1000.0),
        ))
    };
    text.lines().filter_map(|line| line.strip_prefix("v ")).map(vertex).collect()
}

fn the_authors_mesh_projects_onto_their_detections(data: &Path) {
    let text = |name: &str| std::fs::read_to_string(data.join("suit/frame-3052").join(name)).unwrap();
    let (rig, layout) =
        (read_rig(&data.join("suit/cam_params.json")).unwrap(), read_layout(&data.join("suit/CID_list.txt")).unwrap());
    let vertices = obj_vertices(&text("mesh.obj"));
    let detections: Value = serde_json::from_str(&text("camera-0-detections.json")).unwrap();
    let mut errors = BTreeMap::new();
    for (code, quad) in list(&detections, "code").iter().zip(list(&detections, "accept_qi")) {
        let square = layout.square(code.as_str().unwrap().parse().unwrap()).unwrap();
        for (corner, id) in quad.as_array().unwrap().iter().zip(square.corners) {
            let detected = Pixel::from([0, 1].map(|axis| number(&detections, &format!("/corners/{corner}/{axis}"))));
            errors.insert(id, (rig.cameras[0].project(&vertices[id]).unwrap() - detected).norm());
        }
    }
    let mut errors: Vec<f64> = errors.into_values().collect();
    errors.sort_by(f64::total_cmp);
    println!("median of {} corners: {:.3} px", errors.len(), errors[errors.len() / 2]);
    assert!(errors.len() > 200 && errors[errors.len() / 2] <= 0.15);
}

fn real_motions_pose_the_body(data: &Path) {
    let desk = desk_with(data, "motion/cmu/02.asf");
    for name in [
        "motion/cmu/02_01.amc",
        "motion/accad/Female1_A03_Swing.bvh",
        "formats/bvh/walk-cycle.bvh",
        "formats/bvh/test_mocapbank.bvh",
    ] {
        let file = name.rsplit('/').next().unwrap();
        desk.copy_in(&data.join(name), file);
        desk.run(&format!("synth suit --motion {file} --out scene --frames 1 --cameras 1 --size 400x400 --force"));
        let annotation: Value =
            serde_json::from_str(&desk.read_text("scene/truth/annotations/cam_01/000000.json")).unwrap();
        let heights: Vec<f64> = list(&annotation, "verts").iter().map(|vertex| number(vertex, "/1")).collect();
        let tallness = heights.iter().fold(0.0, |low: f64, y| low.max(*y))
            - heights.iter().fold(400.0, |high: f64, y| high.min(*y));
        assert!((100.0..380.0).contains(&tallness), "{file}: {tallness} px");
    }
}

fn hidden_patches_of_six_real_poses_are_filled_and_strays_bend_nothing(data: &Path) {
    const CORNERS: usize = 1487;
    let names = ["poses/3067", "poses/3990", "poses/4735", "poses/4917", "poses/6550", "frame-3052/mesh"];
    let meshes = names.map(|name| std::fs::read_to_string(data.join(format!("suit/{name}.obj"))).unwrap());
    let truth = Table::from_corners(
        meshes.iter().map(|mesh| obj_vertices(mesh).into_iter().take(CORNERS).map(Some).collect()).collect(),
    );
    // The strays are the vertices that the authors' faces leave out.
    let faces = meshes[0].lines().filter_map(|line| line.strip_prefix("f ")).flat_map(str::split_whitespace);
    let on_body: BTreeSet<usize> = faces.map(|word| word.parse::<usize>().unwrap() - 1).collect();
    let desk = desk_with(data, "suit/CID_list.txt");
    let capture = |points: &Table| {
        points.write(&desk, "points.csv");
        desk.run("convert points.csv points.c3d --force");
        desk.run("capture suit points.c3d --layout CID_list.txt --independent-frames --out take --force");
        ["take/points-filled.c3d", "take/joints.c3d"].map(|name| Table::read(&desk, name))
    };
    for seed in 1..=3 {
        let mut points = truth.with_patches_hidden(seed);
        let [filled, joints] = capture(&points);
        let [errors, of_all] = [false, true].map(|with_strays| {
            mean(&filled.distances_where(&truth, |frame, corner| {
                points.frames[frame][corner].is_none() && (with_strays || on_body.contains(&corner))
            }))
        });
        println!("hidden corners {errors:.2} mm, {of_all:.1} with the hidden strays");
        assert!(errors <= 8.0);
        if seed > 1 {
            continue;
        }
        for frame in &mut points.frames {
            (0..CORNERS).filter(|corner| !on_body.contains(corner)).for_each(|stray| frame[stray] = None);
        }
        let bend = capture(&points)[1].distances_where(&joints, |_, _| true);
        println!("strays move joints by {:.2} mm, at most {:.1}", mean(&bend), max(&bend));
        assert!(mean(&bend) < 5.0);
        // In the last pose the actor stands with arms out and toes towards −Y, so the left hand is towards +X.
        let place =
            |name: &str| joints.frames[5][joints.labels.iter().position(|label| label == name).unwrap()].unwrap();
        assert!(place("LeftHand").x > 0.2 && place("LeftToeBase").y < place("LeftFoot").y - 0.05);
    }
}

fn every_sample_of_points_opens_and_survives_conversion(data: &Path) {
    let list = |folder: PathBuf| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let (desk, mut checked) = (Desk::new(), 0);
    for folder in list(data.join("formats/c3d")).chain([data.join("formats/trc")]) {
        let mut first: Option<Table> = None;
        for path in list(folder.clone()) {
            let name = path.file_name().unwrap().to_str().unwrap();
            desk.copy_in(&path, name);
            let points = Table::read(&desk, name);
            desk.run(&format!("convert {name} there.trc --force"));
            desk.run("convert there.trc back.c3d --force");
            let distances = points.distances_where(&Table::read(&desk, "back.c3d"), |_, _| true);
            assert!(
                distances.len() == points.frames.iter().flatten().flatten().count()
                    && distances.iter().all(|&mm| mm < 0.01),
                "{name}"
            );
            if ["sample_01", "sample_02", "sample_08"].iter().any(|alike| folder.ends_with(alike)) {
                // Integer files are rounded to their scale.
                assert!(
                    max(&first.get_or_insert(points.clone()).distances_where(&points, |_, _| true)) < 0.5,
                    "{name}"
                );
            }
            checked += 1;
        }
    }
    assert!(checked >= 31);
}
