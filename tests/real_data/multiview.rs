//! Markerless capture of a real trial, against Pose2Sim's result. See `docs/multiview-accuracy.md`.

use std::fs;
use std::path::Path;

use embercap::{Camera, Pixel, Point};
use serde_json::Value;

use crate::common::keypoints::triples;
use crate::common::table::Table;
use crate::common::{TestDir, entries, list, max, mean};
use crate::{check_error, dir_with};

const CAPTURE: &str =
    "capture multiview balancing --rig balancing/Calib_qualisys.toml --out take --force";
const FRAMES: usize = 100;
/// The keypoints of the trial's files, in their order.
const BODY_25B: &str = "Nose LEye REye LEar REar LShoulder RShoulder LElbow RElbow LWrist RWrist LHip RHip \
                        LKnee RKnee LAnkle RAnkle Neck Head LBigToe LSmallToe LHeel RBigToe RSmallToe RHeel";
const MIN_CONFIDENCE: f64 = 0.3;

/// Reads Pose2Sim's points, in the rig's axes.
fn read_pose2sim(dir: &TestDir) -> Table {
    Table::read(dir, "balancing/pose2sim-result.trc")
        .map_points(|point| Point::new(point.z, point.x, point.y))
}

pub fn the_balancing_actor_is_captured_with_the_feet_of_the_files_and_of_the_network(data: &Path) {
    let dir = dir_with(data, "multiview/balancing");
    let pose2sim = read_pose2sim(&dir);
    let capture = |feet: &str| {
        let take = dir.run(&format!("{CAPTURE} --feet {feet}"));
        assert_eq!(take["frames"], FRAMES);
        assert_eq!(take["rate"], 60.0);
        assert_eq!(take["settings"]["keypoints"], "body25b");
        Table::read(&dir, "take/points.c3d").select(&pose2sim.labels)
    };

    let points = capture("files");
    let error_in =
        |wanted: usize| mean(&points.distances_where(&pose2sim, |frame, _| frame == wanted));
    let frame_errors: Vec<f64> = (0..FRAMES).map(error_in).collect();
    check_error(
        "distance from Pose2Sim's points, mm",
        mean(&frame_errors),
        28.9,
    );
    check_error("in the worst frame, mm", max(&frame_errors), 43.0);

    let is_on_foot = |column: usize| {
        ["Toe", "Heel"]
            .iter()
            .any(|part| pose2sim.labels[column].ends_with(part))
    };
    let foot_errors = capture("net").distances_where(&pose2sim, |_, column| is_on_foot(column));
    assert!(foot_errors.len() > 500);
    check_error("the network's toes and heels, mm", mean(&foot_errors), 46.7);
}

pub fn three_balancing_cameras_predict_the_detections_of_the_fourth(data: &Path) {
    let dir = dir_with(data, "multiview/balancing");
    let pose2sim = read_pose2sim(&dir);
    let cameras = dir.read_cameras("balancing/Calib_qualisys.toml");
    let folders = dir.entries("balancing/pose");
    let detections: Vec<_> = cameras
        .iter()
        .zip(&folders)
        .map(|(camera, folder)| actor_detections(folder, camera, &pose2sim))
        .collect();
    let labels: Vec<&str> = BODY_25B.split(' ').collect();

    for (index, published) in [29.8, 14.6, 35.6, 17.8].into_iter().enumerate() {
        let camera = &cameras[index];
        dir.run(&format!("{CAPTURE} --without {}", camera.name));
        let take = Table::read(&dir, "take/points-filled.c3d").select(&labels);

        let mut errors = Vec::new();
        for (frame, points) in take.frames.iter().enumerate() {
            for (keypoint, point) in points.iter().enumerate() {
                // Two other cameras must see it too, as the manual compares with plain
                // triangulation.
                let view_count = detections
                    .iter()
                    .filter(|frames| frames[frame][keypoint].is_some())
                    .count();
                if view_count >= 3
                    && let Some(point) = point
                    && let Some(detected) = detections[index][frame][keypoint]
                {
                    errors.push((camera.project(point).unwrap() - detected).norm());
                }
            }
        }
        check_error(
            &format!("without {}, px", camera.name),
            mean(&errors),
            published,
        );
    }
}

/// Returns, for each frame, the confident keypoints of the person who is nearest to where Pose2Sim
/// has the actor.
fn actor_detections(folder: &Path, camera: &Camera, pose2sim: &Table) -> Vec<Vec<Option<Pixel>>> {
    let detect_actor = |frame: usize, path: &Path| {
        let median_distance = |person: &[[f64; 3]]| {
            let mut distances = Vec::new();
            for (label, &[x, y, _]) in BODY_25B.split(' ').zip(person) {
                if pose2sim.labels.iter().any(|known| known == label) {
                    let expected = camera
                        .project(&pose2sim.point(frame, label).unwrap())
                        .unwrap();
                    distances.push((expected - Pixel::new(x, y)).norm());
                }
            }
            distances.sort_by(f64::total_cmp);
            distances[distances.len() / 2]
        };

        let file: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
        let people = list(&file, "people").iter().map(triples);
        let actor = people
            .min_by(|left, right| median_distance(left).total_cmp(&median_distance(right)))
            .unwrap();
        actor
            .iter()
            .map(|&[x, y, confidence]| (confidence >= MIN_CONFIDENCE).then(|| Pixel::new(x, y)))
            .collect()
    };
    entries(folder)
        .iter()
        .enumerate()
        .map(|(frame, path)| detect_actor(frame, path))
        .collect()
}
