//! The suit's networks and body on the data of Chen et al. 2021. See `docs/accuracy.md` and the
//! model cards.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use embercap::{Pixel, read_layout, read_rig};
use serde_json::Value;

use crate::common::obj::ObjMesh;
use crate::common::table::Table;
use crate::common::{TestDir, codes, list, max, mean, number};
use crate::{check, check_error, dir_with};

const CROP_COUNT: f64 = 177.0;
/// The first so many vertices of the authors' meshes are the suit's corners.
const CORNER_COUNT: usize = 1487;

pub fn recog_reads_the_real_crops(data: &Path) {
    let scores = dir_with(data, "suit/crops").run("eval recog --data crops");
    assert_eq!(number(&scores, "/codes"), CROP_COUNT);
    check(
        "codes read rightly",
        (number(&scores, "/accuracy") * CROP_COUNT).round(),
        176.0..,
    );
}

pub fn rejector_accepts_the_real_crops_and_rejects_them_rotated_or_mirrored(data: &Path) {
    let scores = dir_with(data, "suit/crops").run("eval rejector --data crops");
    let count = |pointer: &str, total: f64| (number(&scores, pointer) * total).round();

    check(
        "upright crops accepted",
        count("/recall", CROP_COUNT),
        174.0..,
    );
    check(
        "rotations and mirror images accepted",
        count("/accepted/rotations_and_mirror_images", 1239.0),
        ..=12.0,
    );
    check(
        "rotations accepted",
        count("/accepted/rotations", 531.0),
        ..=1.0,
    );
    check(
        "mirror images that are no code accepted",
        count("/accepted/mirror_images_that_are_no_code", 681.0),
        ..=2.0,
    );
}

pub fn the_standing_photograph_is_read_without_contradicting_the_layout(data: &Path) {
    let dir = dir_with(data, "suit/photos");
    dir.copy_in(&data.join("suit/CID_list.txt"), "CID_list.txt");
    let layout = read_layout(&dir.path("CID_list.txt")).unwrap();

    let view = dir.run("predict suit photos/standing.png");
    check("codes without a layout", codes(&view).len() as f64, 92.0..);

    // Squares that share a detected corner must agree on its ID.
    let mut ids = BTreeMap::new();
    for (quad, code) in list(&view, "quads").iter().zip(codes(&view)) {
        let square = layout.square(code.parse().unwrap()).unwrap();
        for (corner, id) in list(quad, "corners").iter().zip(square.corners) {
            assert_eq!(*ids.entry(corner.as_u64()).or_insert(id), id, "at {code}");
        }
    }

    let labelled = dir.run("predict suit photos/standing.png --layout CID_list.txt");
    let id_count = list(&labelled, "corners")
        .iter()
        .filter(|corner| !corner["id"].is_null())
        .count();
    assert!(codes(&labelled).len() >= codes(&view).len());
    check(
        "codes with the layout",
        codes(&labelled).len() as f64,
        125.0..,
    );
    check("corner IDs", id_count as f64, 355.0..);
}

pub fn the_close_up_is_read(data: &Path) {
    let view = dir_with(data, "suit/photos").run("predict suit photos/close-up.png");
    let found = codes(&view);
    for code in ["7V", "A6", "7L", "A7", "7Y", "7M", "AA", "A1", "7P"] {
        assert!(found.contains(&code), "{code} is not among {found:?}");
    }
    assert_eq!(found.len(), 10, "{found:?}");
}

pub fn photographs_of_a_chessboard_have_no_ids(data: &Path) {
    let dir = dir_with(data, "calibration/stereo");
    dir.copy_in(&data.join("suit/CID_list.txt"), "CID_list.txt");
    for name in [
        "left01", "left05", "left12", "right02", "right08", "right14",
    ] {
        let view = dir.run(&format!(
            "predict suit stereo/{name}.jpg --layout CID_list.txt"
        ));
        assert!(list(&view, "corners").len() >= 54, "{name}");
        assert!(codes(&view).is_empty(), "{name}");
    }
}

/// Reads one of the authors' meshes, and converts it to metres.
fn read_mesh(data: &Path, name: &str) -> ObjMesh {
    let mut mesh =
        ObjMesh::parse(&fs::read_to_string(data.join(format!("suit/{name}.obj"))).unwrap());
    for vertex in &mut mesh.vertices {
        *vertex /= 1000.0;
    }
    mesh
}

/// This checks how we read the authors' cameras and layout. It runs no detector.
pub fn the_authors_mesh_projects_onto_their_detections(data: &Path) {
    let camera = &read_rig(&data.join("suit/cam_params.json"))
        .unwrap()
        .cameras[0];
    let layout = read_layout(&data.join("suit/CID_list.txt")).unwrap();
    let mesh = read_mesh(data, "frame-3052/mesh");
    let detections = fs::read(data.join("suit/frame-3052/camera-0-detections.json")).unwrap();
    let detections: Value = serde_json::from_slice(&detections).unwrap();

    let mut error_by_id = BTreeMap::new();
    for (code, quad) in list(&detections, "code")
        .iter()
        .zip(list(&detections, "accept_qi"))
    {
        let square = layout
            .square(code.as_str().unwrap().parse().unwrap())
            .unwrap();
        for (corner, id) in quad.as_array().unwrap().iter().zip(square.corners) {
            let detected = Pixel::from(
                [0, 1].map(|axis| number(&detections, &format!("/corners/{corner}/{axis}"))),
            );
            error_by_id.insert(
                id,
                (camera.project(&mesh.vertices[id]).unwrap() - detected).norm(),
            );
        }
    }

    let mut errors: Vec<f64> = error_by_id.into_values().collect();
    errors.sort_by(f64::total_cmp);
    assert_eq!(errors.len(), 466);
    check_error(
        "median reprojection error, px",
        errors[errors.len() / 2],
        0.109,
    );
}

pub fn hidden_patches_of_six_real_poses_are_filled_and_outliers_bend_nothing(data: &Path) {
    let meshes = [
        "poses/3067",
        "poses/3990",
        "poses/4735",
        "poses/4917",
        "poses/6550",
        "frame-3052/mesh",
    ]
    .map(|name| read_mesh(data, name));
    let corners_of = |mesh: &ObjMesh| {
        mesh.vertices[..CORNER_COUNT]
            .iter()
            .copied()
            .map(Some)
            .collect()
    };
    let truth = Table::from_corners(meshes.iter().map(corners_of).collect());
    // The outliers are the vertices that the authors' faces leave out.
    let inliers: BTreeSet<usize> = meshes[0].faces.iter().flatten().copied().collect();
    let dir = dir_with(data, "suit/CID_list.txt");

    for seed in 1..=3 {
        let points = truth.with_patches_hidden(seed);
        capture_poses(&dir, &points);
        let filled = Table::read(&dir, "take/points-filled.c3d");

        let is_hidden = |frame, corner| points.is_gap(frame, corner);
        let inlier_errors = filled.distances_where(&truth, |frame, corner| {
            is_hidden(frame, corner) && inliers.contains(&corner)
        });
        check_error("hidden corners, mm", mean(&inlier_errors), 3.9);
        check_error(
            "with the hidden outliers, mm",
            mean(&filled.distances_where(&truth, is_hidden)),
            6.1,
        );

        if seed == 1 {
            check_joints_ignore_outliers(&dir, points, &inliers);
        }
    }
}

fn capture_poses(dir: &TestDir, points: &Table) {
    points.write(dir, "points.csv");
    dir.run("convert points.csv points.c3d --force");
    dir.run(
        "capture suit points.c3d --layout CID_list.txt --independent-frames --out take --force",
    );
}

/// Compares the joints of the take of these `points` with those of a take of the `inliers` alone.
fn check_joints_ignore_outliers(dir: &TestDir, mut points: Table, inliers: &BTreeSet<usize>) {
    let joints = Table::read(dir, "take/joints.c3d");
    for frame in &mut points.frames {
        for outlier in (0..CORNER_COUNT).filter(|corner| !inliers.contains(corner)) {
            frame[outlier] = None;
        }
    }
    capture_poses(dir, &points);
    let shifts = Table::read(dir, "take/joints.c3d").distances(&joints);
    check(
        "the outliers' largest shift of a joint, mm",
        max(&shifts),
        ..0.1,
    );

    // In the last pose the actor stands with arms out and toes towards −Y, so the left hand is
    // towards +X.
    let joint = |name: &str| joints.point(5, name).unwrap();
    assert!(joint("LeftHand").x > 0.2);
    assert!(joint("LeftToeBase").y < joint("LeftFoot").y - 0.05);
}
