//! The names and the frames that a new set takes from its trials.

use std::path::Path;

use embercap_core::body::{MarkerSet, strip_subject_prefix};
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_core::text::format_list;
use embercap_core::{InFile, Result};
use embercap_io::trial::Trial;

use super::MarkerSetOptions;
use crate::solve::{MarkerPositions, sample_usable_frames, validate_cloud_size};

/// Metres by which the distance between two markers must change for a limb to have moved.
const MIN_MOTION: f64 = 0.1;
/// How the names of the limbs' joints end. Skeletons agree on those, but each has a different
/// spine.
const LIMB_JOINT_SUFFIXES: [&str; 4] = ["Arm", "Hand", "Leg", "Foot"];

pub fn read_trial(path: &Path, options: &MarkerSetOptions) -> Result<Trial> {
    let mut trial = Trial::read(path, options.up.unwrap_or_default())?;
    if let Some(scale) = options.scale {
        let frames = trial.markers.iter_mut().chain(&mut trial.joints);
        for point in frames.flatten().flatten() {
            *point *= scale;
        }
    }
    Ok(trial)
}

/// Returns the template's labels, or else those of the trial that name a distinct marker that is
/// often seen.
pub fn marker_names(
    trial: &Trial,
    template: Option<&MarkerSet>,
    without: &[String],
    warnings: &mut Vec<String>,
) -> Vec<String> {
    let is_excluded = |name: &str| {
        without
            .iter()
            .any(|excluded| excluded.eq_ignore_ascii_case(name))
    };
    if let Some(template) = template {
        return template
            .labels()
            .into_iter()
            .filter(|name| !is_excluded(name))
            .collect();
    }

    let mut names = Vec::new();
    let mut left_out = Vec::new();
    for (column, label) in trial.labels.iter().enumerate() {
        let name = strip_subject_prefix(label);
        let is_unnamed =
            name.is_empty() || name.starts_with('*') || name.starts_with("unlabelled_");
        if is_unnamed || is_excluded(name) {
            continue;
        }

        let is_distinct = |frame: &&MarkerPositions| {
            frame[column].is_some() && !frame[..column].contains(&frame[column])
        };
        if 3 * trial.markers.iter().filter(is_distinct).count() > trial.markers.len() {
            names.push(name.to_owned());
        } else {
            left_out.push(name);
        }
    }
    if !left_out.is_empty() {
        warnings.push(format!(
            "left out, as seldom seen or as copies: {}",
            format_list(&left_out)
        ));
    }
    names
}

/// Returns at most `count` frames of a trial in the order of a set. If the trial has joints, those
/// of the limbs follow the markers.
pub fn key_frames(trial: &Trial, set: &MarkerSet, count: usize) -> Result<Vec<MarkerPositions>> {
    MarkerSet::best_match(std::slice::from_ref(set), &trial.labels).in_file(&trial.path)?;
    let columns = set.columns(&trial.labels).in_file(&trial.path)?;
    let markers_at = |frame: usize| {
        columns
            .iter()
            .map(move |column| trial.markers[frame][(*column)?])
    };

    let clouds: Vec<Vec<Point>> = (0..trial.markers.len())
        .map(|frame| markers_at(frame).flatten().collect())
        .collect();
    validate_cloud_size(&clouds).in_file(&trial.path)?;

    let mut frames = Vec::new();
    for frame in sample_usable_frames(&clouds, count) {
        let mut positions: MarkerPositions = markers_at(frame).collect();
        if let Some(joints) = trial.joints.get(frame) {
            for (joint, name) in joints.iter().zip(POSE_JOINTS) {
                let is_of_limb = LIMB_JOINT_SUFFIXES
                    .iter()
                    .any(|suffix| name.ends_with(suffix));
                positions.push(joint.filter(|_| is_of_limb));
            }
        }
        frames.push(positions);
    }
    Ok(frames)
}

/// Whether the distance between every two points stays about what it is in the first frame.
pub fn is_still(frames: &[MarkerPositions]) -> bool {
    let distance =
        |frame: &MarkerPositions, i: usize, j: usize| Some((frame[i]? - frame[j]?).norm());
    let has_changed = |frame: &MarkerPositions, i: usize, j: usize| {
        let distances = distance(frame, i, j).zip(distance(&frames[0], i, j));
        distances.is_some_and(|(now, at_first)| (now - at_first).abs() > MIN_MOTION)
    };
    !frames
        .iter()
        .any(|frame| (0..frame.len()).any(|i| (0..i).any(|j| has_changed(frame, i, j))))
}
