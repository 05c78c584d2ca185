//! `predict marker-pose` and `predict marker-label`: a network's answer for each frame of a file of points.

use std::path::Path;

use serde_json::{Value, json};

use super::rounded;
use crate::base::{InFile, Result};
use crate::body::MarkerSet;
use crate::capture::markers::Recording;
use crate::cli::context::Context;
use crate::cli::marker_options::{MarkerOptions, guess_set, load};
use crate::formats::axes::Up;
use crate::nets::marker_label::MarkerLabel;
use crate::nets::marker_pose::{Estimate, MarkerPose};
use crate::nets::{Checkpoint, Roster};
use crate::scene::{POSE_JOINTS, Point};
use crate::solve::assignment::best_pairs;
use crate::solve::markers::check_unit;

pub struct Predictor<'a> {
    pub checkpoint: Checkpoint,
    pub options: &'a MarkerOptions,
    pub up: Option<Up>,
    pub context: &'a Context,
}

impl Predictor<'_> {
    fn read(&self, file: &Path, roster: &Roster, labeller: &Checkpoint) -> Result<(Recording, MarkerSet)> {
        let recording = self.options.read(file, self.up, None, usize::MAX)?;
        check_unit(&recording.clouds).in_file(file)?;
        let set = self
            .options
            .stated_set(file.parent())?
            .map_or_else(|| guess_set(roster, labeller, &recording, self.context), Ok)?;
        Ok((recording, set))
    }

    pub fn pose(&self, file: &Path) -> Result<Value> {
        let roster = self.checkpoint.architecture::<MarkerPose>()?.marker_sets;
        let (Recording { clouds, .. }, set) =
            self.read(file, &roster, &Checkpoint::or_shipped::<MarkerLabel>(None)?)?;
        let (network, outputs) = load(&self.checkpoint, |net: &MarkerPose| &net.marker_sets, &set, self.context)?;
        let places =
            |points: &[Point]| Vec::from_iter(points.iter().map(|point| <[f64; 3]>::from(*point).map(rounded)));
        let frame = |(own, cloud): (Estimate, &Vec<Point>)| {
            (!cloud.is_empty()).then(|| json!({ "markers": places(&own.markers), "joints": places(&own.joints) }))
        };
        let estimates = network.estimate(&Vec::from_iter(clouds.iter().map(Vec::as_slice)), &outputs);
        let frames: Vec<_> = estimates.into_iter().zip(&clouds).map(frame).collect();
        Ok(json!({ "marker_set": set.name, "markers": set.labels(), "joints": POSE_JOINTS, "frames": frames }))
    }

    pub fn labels(&self, file: &Path) -> Result<Value> {
        let roster = self.checkpoint.architecture::<MarkerLabel>()?.marker_sets;
        let (Recording { header, clouds, columns, .. }, set) = self.read(file, &roster, &self.checkpoint)?;
        let (network, outputs) = load(&self.checkpoint, |net: &MarkerLabel| &net.marker_sets, &set, self.context)?;
        let frame = |(beliefs, columns): (&Vec<Vec<f32>>, &Vec<usize>)| {
            let (ghost, mut labels, mut confidences) =
                (outputs.len(), vec![None; header.labels.len()], vec![None; header.labels.len()]);
            let markers = best_pairs(beliefs.len(), ghost, |point, marker| {
                (beliefs[point][marker] - beliefs[point][ghost]).into()
            });
            for ((marker, beliefs), &column) in markers.into_iter().zip(beliefs).zip(columns) {
                labels[column] = marker.map(|marker| &set.markers[marker].name);
                confidences[column] = Some(rounded(beliefs[marker.unwrap_or(ghost)].into()));
            }
            json!({ "labels": labels, "confidence": confidences })
        };
        let mut frames = Vec::new();
        for (clouds, columns) in clouds.chunks(512).zip(columns.chunks(512)) {
            let beliefs = network.label(&Vec::from_iter(clouds.iter().map(|cloud| (&cloud[..], false))), &outputs);
            frames.extend(beliefs.iter().zip(columns).map(frame));
        }
        Ok(json!({ "marker_set": set.name, "frames": frames }))
    }
}
