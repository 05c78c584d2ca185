//! Recordings whose markers are labelled, to train on and to score against.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::axes::Up;
use super::tracks::{TrackReader, is_tracks};
use super::{democap, take};
use crate::base::{Error, InFile, Result, files};
use crate::body::bare_label;
use crate::scene::cloud::is_measurement;
use crate::scene::{POSE_JOINTS, Point, Tracks};

/// `walk-joints.trc` has the joints of `walk.c3d`.
const JOINTS_SUFFIX: &str = "-joints";

pub type Frames = Vec<Vec<Option<Point>>>;

pub struct Trial {
    pub path: PathBuf,
    pub labels: Vec<String>,
    pub markers: Frames,
    /// The [`POSE_JOINTS`] in each frame; empty if they are unknown.
    pub joints: Frames,
    /// What sensors saw in each frame; empty if they saw the markers as they are.
    pub observed: Vec<Vec<Point>>,
}

pub fn joints_beside(points: &Path) -> Option<PathBuf> {
    let named = |kind| points.with_file_name(format!("{}{JOINTS_SUFFIX}.{kind}", files::stem(points)));
    ["trc", "c3d", "csv"].map(named).into_iter().find(|path| path.exists())
}

fn read_whole(path: &Path, up: Up) -> Result<(Tracks, Frames)> {
    let reader = TrackReader::open(path, up, None)?;
    let frames = reader.frames.map(|frame| Ok(frame?.into_iter().map(|point| point.filter(is_measurement)).collect()));
    Ok((reader.header, frames.collect::<Result<_>>()?))
}

impl Trial {
    /// A file of labelled points, with the file of joints beside it if there is one.
    pub fn read(path: &Path, up: Up) -> Result<Self> {
        Self::with_joints(path, joints_beside(path).as_ref(), up)
    }

    fn with_joints(path: &Path, joints_path: Option<&PathBuf>, up: Up) -> Result<Self> {
        let (header, markers) = read_whole(path, up)?;
        if markers.iter().flatten().all(Option::is_none) {
            return Err(Error::at(path, "has no points"));
        }
        let mut joints = Frames::new();
        if let Some(joints_path) = joints_path {
            let (Tracks { labels, .. }, frames) = read_whole(joints_path, up)?;
            let columns =
                POSE_JOINTS.map(|name| labels.iter().position(|label| bare_label(label).eq_ignore_ascii_case(name)));
            if columns.iter().all(Option::is_none) {
                return Err(Error::at(joints_path, format!("has none of the joints {}", POSE_JOINTS.join(", "))));
            }
            same_length(joints_path, frames.len(), path, markers.len())?;
            joints.extend(frames.iter().map(|frame| columns.iter().map(|column| frame[(*column)?]).collect()));
        }
        Ok(Self { path: path.to_owned(), labels: header.labels, markers, joints, observed: Vec::new() })
    }

    /// A folder that `synth markers --points-only` wrote.
    fn of_scene(folder: &Path) -> Result<Self> {
        let (truth, cloud) = (folder.join("truth"), folder.join(take::POINTS));
        if !cloud.exists() {
            return Err(Error::at(folder, format!("has no {}", take::POINTS))
                .with_help("make it with `synth markers --points-only`, or capture it and use `eval take`"));
        }
        let trial = Self::with_joints(&truth.join(take::POINTS), Some(&truth.join(take::JOINTS)), Up::Z)?;
        let observed: Vec<Vec<Point>> =
            read_whole(&cloud, Up::Z)?.1.into_iter().map(|frame| frame.into_iter().flatten().collect()).collect();
        same_length(&cloud, observed.len(), &trial.path, trial.markers.len())?;
        Ok(Self { path: folder.to_owned(), observed, ..trial })
    }

    fn of_democap(folder: &Path, truths: &[PathBuf]) -> Result<Self> {
        let labels = crate::body::MarkerSet::built_in()[0].labels();
        let mut trial =
            Self { path: folder.to_owned(), labels, markers: Vec::new(), joints: Vec::new(), observed: Vec::new() };
        for path in truths {
            let frame = democap::read(path)?;
            trial.markers.push(frame.markers);
            trial.joints.push(frame.joints);
            trial.observed.push(frame.observed);
        }
        Ok(trial)
    }
}

fn same_length(path: &Path, frames: usize, other: &Path, others: usize) -> Result<()> {
    if frames == others {
        Ok(())
    } else {
        Err(Error::at(path, format!("has {frames} frames, but {} has {others}", other.display())))
    }
}

/// What some files and folders hold for the marker networks.
#[derive(Default)]
pub struct Holdings {
    /// BVH and AMC files.
    pub motions: Vec<PathBuf>,
    pub trials: Vec<Trial>,
}

impl Holdings {
    pub fn find(places: &[PathBuf], up: Up) -> Result<Self> {
        let (mut found, mut seen, mut recordings) = (Self::default(), BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
        for place in places {
            let (mut pending, mut entered, mut has_some) = (vec![place.clone()], BTreeSet::new(), false);
            while let Some(path) = pending.pop() {
                let is_scene = path.join("truth").join(take::POINTS).exists();
                let is_motion = ["bvh", "amc"].contains(&files::extension(&path).as_str());
                let is_trial = is_tracks(&path) && !files::stem(&path).ends_with(JOINTS_SUFFIX);
                if path.is_dir() && !is_scene {
                    // A link may lead back up.
                    if entered.insert(path.canonicalize().in_file(&path)?) {
                        pending.extend(files::list(&path)?.into_iter().rev());
                    }
                    continue;
                }
                has_some |= is_scene || is_motion || is_trial || democap::is_truth(&path);
                // Places may overlap, and nothing must be in two splits.
                if !seen.insert(path.canonicalize().in_file(&path)?) {
                } else if is_scene {
                    found.trials.push(Trial::of_scene(&path)?);
                } else if is_motion {
                    found.motions.push(path);
                } else if is_trial {
                    found.trials.push(Trial::read(&path, up)?);
                } else if democap::is_truth(&path) {
                    recordings.entry(path.with_file_name("")).or_default().push(path);
                }
            }
            if !has_some {
                return Err(Error::at(
                    place,
                    "has no motions (BVH, AMC), labelled trials (C3D, TRC, CSV) or DeMoCap recordings",
                ));
            }
        }
        for (folder, truths) in recordings {
            found.trials.push(Trial::of_democap(folder.components().as_path(), &truths)?);
        }
        Ok(found)
    }
}
