//! Recordings with labelled markers, for training and evaluation.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use embercap_core::body::{MarkerSet, strip_subject_prefix};
use embercap_core::scene::cloud::is_measurement;
use embercap_core::scene::{POSE_JOINTS, Point, TrackHeader};
use embercap_core::{Error, InFile, Result, files};

use crate::axes::UpAxis;
use crate::tracks::{TrackReader, is_track_file};
use crate::{democap, take};

/// `walk-joints.trc` has the joints of `walk.c3d`.
const JOINTS_SUFFIX: &str = "-joints";

/// Points by frame and then by label, with `None` in a gap.
pub type PointFrames = Vec<Vec<Option<Point>>>;

/// A recording with labelled markers, in metres with Z up.
pub struct Trial {
    pub path: PathBuf,
    pub labels: Vec<String>,
    /// The markers in each frame, in the order of `labels`.
    pub markers: PointFrames,
    /// The [`POSE_JOINTS`] in each frame. It is empty if they are unknown.
    pub joints: PointFrames,
    /// The unlabelled points that sensors measured in each frame. It is empty if those are the
    /// markers themselves.
    pub observed: Vec<Vec<Point>>,
}

/// Returns the file of joints that accompanies a file of markers, such as `walk-joints.trc` for
/// `walk.c3d`.
pub fn find_joints_file(markers_path: &Path) -> Option<PathBuf> {
    let stem = files::stem(markers_path);
    let with_extension =
        |extension| markers_path.with_file_name(format!("{stem}{JOINTS_SUFFIX}.{extension}"));
    ["trc", "c3d", "csv"]
        .map(with_extension)
        .into_iter()
        .find(|path| path.exists())
}

/// Reads a whole file of points. Those that cannot be measurements become gaps.
fn read_all_frames(path: &Path, up: UpAxis) -> Result<(TrackHeader, PointFrames)> {
    let reader = TrackReader::open(path, up, None)?;
    let mut frames = PointFrames::new();
    for frame in reader.frames {
        frames.push(
            frame?
                .into_iter()
                .map(|point| point.filter(is_measurement))
                .collect(),
        );
    }
    Ok((reader.header, frames))
}

/// Reads the [`POSE_JOINTS`] of each frame, in that order.
fn read_joints(path: &Path, up: UpAxis) -> Result<PointFrames> {
    let (header, frames) = read_all_frames(path, up)?;
    let find_column = |name: &str| {
        header
            .labels
            .iter()
            .position(|label| strip_subject_prefix(label).eq_ignore_ascii_case(name))
    };
    let columns = POSE_JOINTS.map(find_column);
    if columns.iter().all(Option::is_none) {
        return Err(Error::at(
            path,
            format!("has none of the joints {}", POSE_JOINTS.join(", ")),
        ));
    }
    Ok(frames
        .iter()
        .map(|frame| columns.iter().map(|&column| frame[column?]).collect())
        .collect())
}

impl Trial {
    /// Reads a file of labelled points, and the file of joints beside it if there is one.
    pub fn read(path: &Path, up: UpAxis) -> Result<Self> {
        Self::read_with_joints(path, find_joints_file(path).as_deref(), up)
    }

    fn empty(path: &Path, labels: Vec<String>) -> Self {
        Self {
            path: path.to_owned(),
            labels,
            markers: Vec::new(),
            joints: Vec::new(),
            observed: Vec::new(),
        }
    }

    fn read_with_joints(path: &Path, joints_path: Option<&Path>, up: UpAxis) -> Result<Self> {
        let (header, markers) = read_all_frames(path, up)?;
        if markers.iter().flatten().all(Option::is_none) {
            return Err(Error::at(path, "has no points"));
        }

        let mut trial = Self {
            markers,
            ..Self::empty(path, header.labels)
        };
        if let Some(joints_path) = joints_path {
            trial.joints = read_joints(joints_path, up)?;
            trial.check_frame_count(joints_path, trial.joints.len())?;
        }
        Ok(trial)
    }

    /// Reads a folder that `synth markers --points-only` wrote.
    fn read_synthetic_scene(folder: &Path) -> Result<Self> {
        let cloud_path = folder.join(take::POINTS);
        if !cloud_path.exists() {
            return Err(
                Error::at(folder, format!("has no {}", take::POINTS)).with_help(
                    "make it with `synth markers --points-only`, or capture it and use `eval take`",
                ),
            );
        }
        let truth = folder.join("truth");
        let trial = Self::read_with_joints(
            &truth.join(take::POINTS),
            Some(&truth.join(take::JOINTS)),
            UpAxis::Z,
        )?;

        let (_, clouds) = read_all_frames(&cloud_path, UpAxis::Z)?;
        trial.check_frame_count(&cloud_path, clouds.len())?;
        let observed = clouds
            .into_iter()
            .map(|cloud| cloud.into_iter().flatten().collect())
            .collect();
        Ok(Self {
            path: folder.to_owned(),
            observed,
            ..trial
        })
    }

    fn read_democap(folder: &Path, truth_paths: &[PathBuf]) -> Result<Self> {
        let mut trial = Self::empty(folder, MarkerSet::built_in()[0].labels());
        for path in truth_paths {
            let frame = democap::read_frame(path)?;
            trial.markers.push(frame.markers);
            trial.joints.push(frame.joints);
            trial.observed.push(frame.observed);
        }
        Ok(trial)
    }

    /// Checks that an accompanying file has as many frames as the markers.
    fn check_frame_count(&self, path: &Path, frame_count: usize) -> Result<()> {
        if frame_count != self.markers.len() {
            let cause = format!(
                "has {frame_count} frames, but {} has {}",
                self.path.display(),
                self.markers.len()
            );
            return Err(Error::at(path, cause));
        }
        Ok(())
    }
}

/// The kinds of file and folder that the marker networks learn from.
enum DataKind {
    SyntheticScene,
    Motion,
    Trial,
    DemocapFrame,
}

impl DataKind {
    fn of(path: &Path) -> Option<Self> {
        if is_synthetic_scene(path) {
            Some(Self::SyntheticScene)
        } else if ["bvh", "amc"].contains(&files::extension(path).as_str()) {
            Some(Self::Motion)
        } else if is_track_file(path) && !files::stem(path).ends_with(JOINTS_SUFFIX) {
            Some(Self::Trial)
        } else if democap::is_truth_file(path) {
            Some(Self::DemocapFrame)
        } else {
            None
        }
    }
}

fn is_synthetic_scene(path: &Path) -> bool {
    path.join("truth").join(take::POINTS).exists()
}

/// The motions and trials that were found for the marker networks.
#[derive(Default)]
pub struct TrainingFiles {
    /// The paths of BVH and AMC files.
    pub motions: Vec<PathBuf>,
    pub trials: Vec<Trial>,
}

impl TrainingFiles {
    /// Searches files and folders recursively, and reads the trials. Fails if one of the `roots`
    /// holds nothing of use.
    pub fn find(roots: &[PathBuf], up: UpAxis) -> Result<Self> {
        let mut found = Self::default();
        let mut seen_paths = BTreeSet::new();
        let mut democap_frames_by_folder: BTreeMap<PathBuf, Vec<PathBuf>> = BTreeMap::new();
        for root in roots {
            let mut has_data = false;
            visit_files_and_scenes(root, |path| {
                let kind = DataKind::of(&path);
                has_data |= kind.is_some();
                // Roots may overlap, and nothing must end up in two splits.
                if !seen_paths.insert(path.canonicalize().in_file(&path)?) {
                    return Ok(());
                }
                match kind {
                    Some(DataKind::SyntheticScene) => {
                        found.trials.push(Trial::read_synthetic_scene(&path)?)
                    }
                    Some(DataKind::Motion) => found.motions.push(path),
                    Some(DataKind::Trial) => found.trials.push(Trial::read(&path, up)?),
                    Some(DataKind::DemocapFrame) => {
                        democap_frames_by_folder
                            .entry(path.with_file_name(""))
                            .or_default()
                            .push(path);
                    }
                    None => {}
                }
                Ok(())
            })?;
            if !has_data {
                let cause = "has no motions (BVH, AMC), labelled trials (C3D, TRC, CSV) or DeMoCap recordings";
                return Err(Error::at(root, cause));
            }
        }

        for (folder, truth_paths) in democap_frames_by_folder {
            found.trials.push(Trial::read_democap(
                folder.components().as_path(),
                &truth_paths,
            )?);
        }
        Ok(found)
    }
}

/// Calls `visit` with each file and each folder of a synthetic scene at or below `root`, depth
/// first.
fn visit_files_and_scenes(root: &Path, mut visit: impl FnMut(PathBuf) -> Result<()>) -> Result<()> {
    let mut pending = vec![root.to_owned()];
    // A link may lead back up, so each folder is entered only once.
    let mut entered_folders = BTreeSet::new();
    while let Some(path) = pending.pop() {
        if !path.is_dir() || is_synthetic_scene(&path) {
            visit(path)?;
        } else if entered_folders.insert(path.canonicalize().in_file(&path)?) {
            pending.extend(files::list(&path)?.into_iter().rev());
        }
    }
    Ok(())
}
