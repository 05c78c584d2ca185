//! The DeMoCap data set. Each frame has a file of true markers and joints, and a file of observed
//! points.

use std::path::{Path, PathBuf};

use nalgebra::Vector3;

use embercap_core::body::MarkerSet;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_core::{Error, InFile, Result, files};

use crate::axes::UpAxis;
use crate::words::{line_error, parse_number, split_lines};

const TRUTH_SUFFIX: &str = "_3d_gt.txt";
/// A file of truth lists the markers in alphabetical order, and then the joints.
const MARKER_COUNT: usize = 53;
const JOINT_COUNT: usize = 33;
/// The index of each of the [`POSE_JOINTS`] among the file's joints.
const JOINT_ROWS: [usize; POSE_JOINTS.len()] = [
    0, 2, 3, 5, 8, 10, 11, 12, 16, 17, 18, 21, 22, 23, 25, 27, 28, 29, 31,
];
/// The row of the marker at the back of the neck.
const C7_ROW: usize = 1;
/// The row of the marker at the front of the neck.
const CLAV_ROW: usize = 2;
/// The rough distance from the hips to the neck, which tells the file's unit.
const TORSO_LENGTH_M: f64 = 0.5;

/// One frame, in metres with Z up.
pub struct DemocapFrame {
    /// The true markers, in the order of the set `vicon53`.
    pub markers: Vec<Option<Point>>,
    /// The true [`POSE_JOINTS`].
    pub joints: Vec<Option<Point>>,
    /// The unlabelled points that the sensors measured.
    pub observed: Vec<Point>,
}

pub fn is_truth_file(path: &Path) -> bool {
    files::name(path).to_lowercase().ends_with(TRUTH_SUFFIX)
}

/// Returns the path of a frame's observed points. Sources give it as `txt_7_3d_rs.txt` or as
/// `txt_7_rs.txt`.
fn observations_path(truth_path: &Path) -> PathBuf {
    let name = files::name(truth_path);
    let prefix = &name[..name.len() - TRUTH_SUFFIX.len()];
    let short_path = truth_path.with_file_name(format!("{prefix}_rs.txt"));
    if short_path.exists() {
        short_path
    } else {
        truth_path.with_file_name(format!("{prefix}_3d_rs.txt"))
    }
}

/// Parses a line that ends in `z x y`, with y down.
fn parse_point(line: usize, words: &[&str], column_count: usize) -> Result<Point> {
    match *words {
        [.., z, x, y] if words.len() == column_count => {
            let with_y_up = Vector3::new(
                parse_number(line, x)?,
                -parse_number(line, y)?,
                parse_number(line, z)?,
            );
            Ok(UpAxis::Y.import_vector(with_y_up).into())
        }
        _ => Err(line_error(
            line,
            format!("has {} numbers, not {column_count}", words.len()),
        )),
    }
}

fn read_points(path: &Path, column_count: usize) -> Result<Vec<Point>> {
    let text = files::read_text(path)?;
    split_lines(&text)
        .map(|(line, words)| parse_point(line, &words, column_count))
        .collect::<Result<_>>()
        .in_file(path)
}

fn joint_position(truth: &[Point], name: &str) -> Point {
    let joint = POSE_JOINTS
        .iter()
        .position(|&joint_name| joint_name == name)
        .unwrap_or(0);
    truth[MARKER_COUNT + JOINT_ROWS[joint]]
}

/// Returns the label of each row of markers.
fn row_labels(truth: &[Point], marker_set: &MarkerSet) -> Vec<String> {
    let mut labels = marker_set.labels();
    // Some subjects have LMWT and RMWT in place of MBWT and MFWT, which moves RANK up into the row
    // of MFWT.
    let waist_or_ankle = truth[marker_set.find("MFWT").unwrap_or(0)];
    let distance_to = |joint: &str| (waist_or_ankle - joint_position(truth, joint)).norm();
    if distance_to("RightFoot") < distance_to("Hips") {
        for label in &mut labels {
            *label = label.replace("MBWT", "LMWT").replace("MFWT", "RMWT");
        }
    }
    labels.sort();
    labels
}

/// Reads a frame. The files state neither their unit nor their handedness, so both are inferred
/// from the skeleton.
pub fn read_frame(truth_path: &Path) -> Result<DemocapFrame> {
    let mut truth = read_points(truth_path, 4)?;
    let mut observed = read_points(&observations_path(truth_path), 3)?;
    if truth.len() != MARKER_COUNT + JOINT_COUNT {
        let cause = format!(
            "has {} lines, not {MARKER_COUNT} markers and {JOINT_COUNT} joints",
            truth.len()
        );
        return Err(Error::at(truth_path, cause));
    }

    let upward = joint_position(&truth, "Neck") - joint_position(&truth, "Hips");
    let metres_per_unit = 10f64.powf((TORSO_LENGTH_M / upward.norm()).log10().round());
    if !metres_per_unit.is_normal() {
        return Err(Error::at(
            truth_path,
            "its hips and its neck are at one place",
        ));
    }
    let leftward = joint_position(&truth, "LeftArm") - joint_position(&truth, "RightArm");
    let forward = truth[CLAV_ROW] - truth[C7_ROW];
    let handedness = leftward.cross(&upward).dot(&forward).signum();
    for point in truth.iter_mut().chain(&mut observed) {
        *point = Point::new(handedness * point.x, point.y, point.z) * metres_per_unit;
    }

    let marker_set = &MarkerSet::built_in()[0];
    let marker_rows = marker_set.columns(&row_labels(&truth, marker_set))?;
    Ok(DemocapFrame {
        markers: marker_rows
            .into_iter()
            .map(|row| row.map(|row| truth[row]))
            .collect(),
        joints: JOINT_ROWS.map(|row| Some(truth[MARKER_COUNT + row])).into(),
        observed,
    })
}

#[cfg(test)]
mod tests {
    use embercap_core::body::BodyTemplate;

    use super::*;
    use crate::trial::TrainingFiles;

    /// Returns the rows of a file of truth for the template at rest.
    fn rest_pose_rows(marker_set: &MarkerSet) -> Vec<Point> {
        let skeleton = &BodyTemplate::built_in().mean.skeleton;
        let mut markers = marker_set.markers.clone();
        markers.sort_by_key(|marker| marker.name.clone());

        let mut rows: Vec<Point> = markers
            .iter()
            .map(|marker| marker.position.into())
            .collect();
        rows.extend([Point::origin(); JOINT_COUNT]);
        for (row, name) in JOINT_ROWS.into_iter().zip(POSE_JOINTS) {
            rows[MARKER_COUNT + row] = skeleton.joints[skeleton.find(name).unwrap()].rest;
        }
        rows
    }

    #[test]
    fn a_recording_is_found_and_read_in_any_unit_and_handedness() {
        let marker_set = &MarkerSet::built_in()[0];
        let rows = rest_pose_rows(marker_set);
        for (scale, handedness) in [(1.0, 1.0), (1000.0, -1.0)] {
            let format_point = |point: &Point| {
                format!(
                    "{} {} {}\n",
                    -point.y * scale,
                    handedness * point.x * scale,
                    -point.z * scale
                )
            };
            let truth: String = rows
                .iter()
                .enumerate()
                .map(|(index, point)| format!("{index} {}", format_point(point)))
                .collect();
            let folder = tempfile::tempdir().unwrap();
            files::write(&folder.path().join("walk/txt_7_3d_gt.txt"), truth).unwrap();
            files::write(
                &folder.path().join("walk/txt_7_3d_rs.txt"),
                format_point(&rows[0]),
            )
            .unwrap();

            let trial = TrainingFiles::find(&[folder.path().into()], UpAxis::Z)
                .unwrap()
                .trials
                .remove(0);
            for (position, marker) in trial.markers[0].iter().zip(&marker_set.markers) {
                assert!((position.unwrap() - Point::from(marker.position)).norm() < 1e-9);
            }
            assert!((trial.observed[0][0] - rows[0]).norm() < 1e-9);
            assert!(trial.joints[0][10].unwrap().x > 0.3);
        }
    }
}
