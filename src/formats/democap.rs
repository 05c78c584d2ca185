//! The DeMoCap data set: for each frame a file of true markers and joints, and one of observed points.

use std::path::{Path, PathBuf};

use super::axes::Up;
use super::words::{lines, number, on_line};
use crate::base::{Error, InFile, Result, files};
use crate::body::MarkerSet;
use crate::scene::{POSE_JOINTS, Point};

const TRUTH: &str = "_3d_gt.txt";
const MARKERS: usize = 53;
const JOINTS: usize = 33;
/// Where the [`POSE_JOINTS`] are among the joints.
const JOINT_ROWS: [usize; POSE_JOINTS.len()] = [0, 2, 3, 5, 8, 10, 11, 12, 16, 17, 18, 21, 22, 23, 25, 27, 28, 29, 31];

pub struct Frame {
    /// Those of `vicon53`.
    pub markers: Vec<Option<Point>>,
    pub joints: Vec<Option<Point>>,
    pub observed: Vec<Point>,
}

pub fn is_truth(path: &Path) -> bool {
    files::name(path).to_lowercase().ends_with(TRUTH)
}

/// The data set is said to name them `txt_7_3d_rs.txt` or `txt_7_rs.txt`.
fn observations_of(truth: &Path) -> PathBuf {
    let name = files::name(truth);
    let [long, short] = ["_3d_rs.txt", "_rs.txt"]
        .map(|end| truth.with_file_name(format!("{}{end}", &name[..name.len() - TRUTH.len()])));
    if short.exists() { short } else { long }
}

/// Each line ends in `z x y`, with y down.
fn points(path: &Path, columns: usize) -> Result<Vec<Point>> {
    let text = files::read_text(path)?;
    let point = |(line, words): (usize, Vec<&str>)| {
        let (&[.., z, x, y], true) = (&words[..], words.len() == columns) else {
            return Err(on_line(line, format!("has {} numbers, not {columns}", words.len())));
        };
        Ok(Up::Y.read([number(line, x)?, -number(line, y)?, number(line, z)?].into()).into())
    };
    lines(&text).map(point).collect::<Result<_>>().in_file(path)
}

/// The files state neither their unit nor their handedness, so both are read off the skeleton.
pub fn read(truth_path: &Path) -> Result<Frame> {
    let (mut truth, mut observed) = (points(truth_path, 4)?, points(&observations_of(truth_path), 3)?);
    if truth.len() != MARKERS + JOINTS {
        return Err(Error::at(
            truth_path,
            format!("has {} lines, not {MARKERS} markers and {JOINTS} joints", truth.len()),
        ));
    }
    let joint = |truth: &[Point], name: &str| {
        truth[MARKERS + JOINT_ROWS[POSE_JOINTS.iter().position(|own| *own == name).unwrap_or(0)]]
    };
    let [hips, neck, left, right] = ["Hips", "Neck", "LeftArm", "RightArm"].map(|name| joint(&truth, name));
    let scale = 10f64.powf((0.5 / (neck - hips).norm()).log10().round());
    if !scale.is_normal() {
        return Err(Error::at(truth_path, "its hips and its neck are at one place"));
    }
    // In alphabetical order, C7 is the second marker and CLAV, before it on the body, the third.
    let mirror = (left - right).cross(&(neck - hips)).dot(&(truth[2] - truth[1])).signum();
    truth
        .iter_mut()
        .chain(&mut observed)
        .for_each(|point| *point = Point::new(mirror * point.x, point.y, point.z) * scale);
    let set = &MarkerSet::built_in()[0];
    let mut labels = set.labels();
    // Some subjects have LMWT and RMWT for MBWT and MFWT, which moves RANK up into the row of MFWT.
    let doubtful = truth[set.find("MFWT").unwrap_or(0)];
    if (doubtful - joint(&truth, "RightFoot")).norm() < (doubtful - joint(&truth, "Hips")).norm() {
        labels.iter_mut().for_each(|label| *label = label.replace("MBWT", "LMWT").replace("MFWT", "RMWT"));
    }
    labels.sort();
    Ok(Frame {
        markers: set.columns(&labels)?.into_iter().map(|row| Some(truth[row?])).collect(),
        joints: JOINT_ROWS.map(|row| Some(truth[MARKERS + row])).into(),
        observed,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Template;
    use crate::formats::trial::Holdings;

    #[test]
    fn a_recording_is_found_and_read_in_any_unit_and_handedness() {
        let (set, skeleton) = (&MarkerSet::built_in()[0], &Template::built_in().mean.skeleton);
        let mut markers = set.markers.clone();
        markers.sort_by(|a, b| a.name.cmp(&b.name));
        let mut rows: Vec<Point> =
            markers.iter().map(|marker| marker.place.into()).chain([Point::origin(); JOINTS]).collect();
        for (row, name) in JOINT_ROWS.into_iter().zip(POSE_JOINTS) {
            rows[MARKERS + row] = skeleton.joints[skeleton.find(name).unwrap()].rest;
        }
        for (unit, mirror) in [(1.0, 1.0), (1000.0, -1.0)] {
            let folder = tempfile::tempdir().unwrap();
            let line = |point: &Point| format!("{} {} {}\n", -point.y * unit, mirror * point.x * unit, -point.z * unit);
            let truth =
                String::from_iter(rows.iter().enumerate().map(|(index, point)| format!("{index} {}", line(point))));
            files::write(&folder.path().join("walk/txt_7_3d_gt.txt"), truth).unwrap();
            files::write(&folder.path().join("walk/txt_7_3d_rs.txt"), line(&rows[0])).unwrap();
            let trial = Holdings::find(&[folder.path().into()], Up::Z).unwrap().trials.remove(0);
            assert!(
                trial.markers[0]
                    .iter()
                    .zip(&set.markers)
                    .all(|(own, marker)| (own.unwrap() - Point::from(marker.place)).norm() < 1e-9)
            );
            assert!((trial.observed[0][0] - rows[0]).norm() < 1e-9 && trial.joints[0][10].unwrap().x > 0.3);
        }
    }
}
