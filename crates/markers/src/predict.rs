//! A network's answer for each frame of a file of points, without tracklets or a body.

use std::path::{Path, PathBuf};

use serde::Serialize;

use embercap_core::body::MarkerSet;
use embercap_core::scene::{POSE_JOINTS, Point};
use embercap_core::{Device, InFile, Observer, Result};
use embercap_io::axes::UpAxis;
use embercap_nn::Checkpoint;
use embercap_pipeline::CaptureOptions;
use embercap_solve::assignment::max_gain_assignment;

use crate::capture::{Recording, guess_set, open_given_set};
use crate::nets::{
    CloudView, LabelProbabilities, MarkerLabel, MarkerNetwork, MarkerPose, ModelForSet,
};
use crate::solve::validate_cloud_size;

/// The number of frames whose probabilities are in memory at once.
const CHUNK_FRAMES: usize = 512;

/// The options of [`predict_pose`] and [`predict_labels`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PredictOptions {
    /// `vicon53`, `cmu41`, or the file of a marker set. By default it is the `marker-set.toml`
    /// beside the points, or else the one of the network's sets that fits best.
    pub marker_set: Option<PathBuf>,
    /// A factor for the lengths in a file that states a wrong unit.
    pub scale: Option<f64>,
    /// The up axis of the file; by default Z.
    pub up: Option<UpAxis>,
    /// Where the network runs.
    pub device: Device,
}

/// What `marker-pose` gives for a file.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PosePrediction {
    /// The name of the marker set.
    pub marker_set: String,
    /// The markers' names.
    pub markers: Vec<String>,
    /// The joints' names.
    pub joints: Vec<String>,
    /// The answer for each frame, or `None` for one without points.
    pub frames: Vec<Option<PredictedPose>>,
}

/// The positions of one frame, in metres to four decimals.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PredictedPose {
    /// In the order of [`PosePrediction::markers`].
    pub markers: Vec<[f64; 3]>,
    /// In the order of [`PosePrediction::joints`].
    pub joints: Vec<[f64; 3]>,
}

/// What `marker-label` gives for a file.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct LabelPrediction {
    /// The name of the marker set.
    pub marker_set: String,
    /// The answer for each frame.
    pub frames: Vec<PredictedLabels>,
}

/// The labels of one frame, by the file's column.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct PredictedLabels {
    /// The marker's name, or `None` for a ghost or a gap. No name is given twice.
    pub labels: Vec<Option<String>>,
    /// The probability of that answer to four decimals, or `None` in a gap.
    pub confidence: Vec<Option<f64>>,
}

/// Runs a checkpoint of `marker-pose` on each frame of a C3D, TRC or CSV file.
pub fn predict_pose(
    file: impl AsRef<Path>,
    checkpoint: &Checkpoint,
    options: &PredictOptions,
    observer: &dyn Observer,
) -> Result<PosePrediction> {
    let labeller = Checkpoint::shipped::<MarkerLabel>()?;
    let (recording, set) =
        read_points_and_set::<MarkerPose>(file.as_ref(), checkpoint, &labeller, options, observer)?;
    let network = ModelForSet::<MarkerPose>::load(checkpoint, &set, options.device)?;

    let round_all = |points: &[Point]| {
        points
            .iter()
            .map(|&point| <[f64; 3]>::from(point).map(round))
            .collect()
    };
    let mut frames = Vec::new();
    for (estimate, cloud) in network
        .estimate(&recording.clouds)
        .iter()
        .zip(&recording.clouds)
    {
        let pose = PredictedPose {
            markers: round_all(&estimate.markers),
            joints: round_all(&estimate.joints),
        };
        frames.push((!cloud.is_empty()).then_some(pose));
    }

    let joints = POSE_JOINTS.map(String::from).into();
    Ok(PosePrediction {
        markers: set.labels(),
        marker_set: set.name,
        joints,
        frames,
    })
}

/// Runs a checkpoint of `marker-label` on each frame of a C3D, TRC or CSV file.
pub fn predict_labels(
    file: impl AsRef<Path>,
    checkpoint: &Checkpoint,
    options: &PredictOptions,
    observer: &dyn Observer,
) -> Result<LabelPrediction> {
    let (recording, set) = read_points_and_set::<MarkerLabel>(
        file.as_ref(),
        checkpoint,
        checkpoint,
        options,
        observer,
    )?;
    let network = ModelForSet::<MarkerLabel>::load(checkpoint, &set, options.device)?;

    let column_count = recording.header.labels.len();
    let mut frames = Vec::new();
    for (clouds, columns) in recording
        .clouds
        .chunks(CHUNK_FRAMES)
        .zip(recording.columns.chunks(CHUNK_FRAMES))
    {
        observer.check_cancelled()?;
        let views: Vec<CloudView> = clouds
            .iter()
            .map(|cloud| CloudView::new(cloud.clone(), false))
            .collect();
        for (probabilities, columns) in network.label(&views).iter().zip(columns) {
            frames.push(assign_labels(probabilities, &set, columns, column_count));
        }
    }
    Ok(LabelPrediction {
        marker_set: set.name,
        frames,
    })
}

/// Reads a file for a `checkpoint` of `N`. Unless its set is given, the `labeller` guesses it.
fn read_points_and_set<N: MarkerNetwork>(
    file: &Path,
    checkpoint: &Checkpoint,
    labeller: &Checkpoint,
    options: &PredictOptions,
    observer: &dyn Observer,
) -> Result<(Recording, MarkerSet)> {
    let architecture = checkpoint.architecture::<N>()?;
    let mut reading = CaptureOptions::default();
    reading.up = options.up;
    let recording = Recording::read(file, &reading, options.scale)?;
    validate_cloud_size(&recording.clouds).in_file(file)?;

    let set = match open_given_set(options.marker_set.as_deref(), file.parent())? {
        Some(set) => set,
        None => guess_set(
            architecture.vocabulary(),
            labeller,
            &recording.clouds,
            options.device,
            observer,
        )?,
    };
    Ok((recording, set))
}

/// Gives each marker to at most one point. `columns` has each point's column in the file.
fn assign_labels(
    probabilities: &LabelProbabilities,
    set: &MarkerSet,
    columns: &[usize],
    column_count: usize,
) -> PredictedLabels {
    let ghost = set.markers.len();
    let gain = |point: usize, marker: usize| {
        f64::from(probabilities[point][marker] - probabilities[point][ghost])
    };
    let markers = max_gain_assignment(probabilities.len(), set.markers.len(), gain);

    let mut labels = vec![None; column_count];
    let mut confidence = vec![None; column_count];
    for (point, (marker, &column)) in markers.into_iter().zip(columns).enumerate() {
        labels[column] = marker.map(|marker| set.markers[marker].name.clone());
        confidence[column] = Some(round(probabilities[point][marker.unwrap_or(ghost)].into()));
    }
    PredictedLabels { labels, confidence }
}

/// Rounds to four decimals, which is past what the networks resolve.
fn round(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}
