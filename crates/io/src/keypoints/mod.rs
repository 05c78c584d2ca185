//! The output of 2D pose detectors: OpenPose's JSON, results in COCO's or MMPose's JSON, and
//! DeepLabCut's CSV.

mod deeplabcut;
mod json;
mod layout;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use embercap_core::scene::keypoints::{Detection, FACE, HANDS, KeypointLayout};
use embercap_core::statistics::quantile;
use embercap_core::{Error, InFile, Result, files, limits, names};

use self::layout::BodyPoints;

pub use json::to_openpose_json;

/// One person as a file lists them. Each point is x, y and confidence.
#[derive(Default)]
struct RawPerson {
    body: Vec<[f64; 3]>,
    /// The left hand, then the right.
    hands: [Vec<[f64; 3]>; 2],
    face: Vec<[f64; 3]>,
}

impl RawPerson {
    /// `body_order` has the keypoint of each point of the body, and `confidence_scale` divides
    /// their confidences.
    fn into_detection(self, body_order: &[Option<usize>], confidence_scale: f64) -> Detection {
        let mut keypoints = Vec::new();
        let mut points = Vec::new();
        for (keypoint, [x, y, confidence]) in body_order.iter().zip(self.body) {
            if let Some(keypoint) = *keypoint {
                keypoints.push(keypoint);
                points.push([x, y, confidence / confidence_scale]);
            }
        }

        let mut detection = Detection::default();
        detection.add(keypoints, &points);
        for (hand_keypoints, hand) in HANDS.into_iter().zip(&self.hands) {
            detection.add(hand_keypoints, hand);
        }
        detection.add(FACE, &self.face);
        detection
    }
}

/// One camera's people as its files list them, before the layout is known.
#[derive(Default)]
struct RawKeypoints {
    frames: BTreeMap<u64, Vec<RawPerson>>,
    /// The keypoint of each point of a body, if the file names them.
    named_keypoints: Option<Vec<Option<usize>>>,
    /// Whether the file names its points, but too few of the names are known.
    has_unknown_names: bool,
    /// Whether frames without people are left out.
    is_sparse: bool,
}

impl RawKeypoints {
    fn bodies(&self) -> impl Iterator<Item = &[[f64; 3]]> {
        self.frames
            .values()
            .flatten()
            .map(|person| person.body.as_slice())
    }

    /// Returns the score that counts as full confidence. Some detectors' scores run well past 1.
    fn confidence_scale(&self) -> f64 {
        let mut scores: Vec<f64> = self
            .bodies()
            .flatten()
            .map(|&[_, _, score]| score)
            .filter(|&score| score > 0.0)
            .collect();
        scores.sort_by(f64::total_cmp);
        if scores.is_empty() {
            1.0
        } else {
            quantile(&scores, 0.9).max(1.0)
        }
    }

    fn validate(&self, path: &Path) -> Result<()> {
        let max_people = self.frames.values().map(Vec::len).max().unwrap_or(0);
        limits::PEOPLE.check(max_people).in_file(path)?;

        let (Some(&first), Some(&last)) =
            (self.frames.keys().next(), self.frames.keys().next_back())
        else {
            return if self.is_sparse {
                Ok(())
            } else {
                Err(Error::at(path, "has no frames"))
            };
        };
        // Numbers that lie this far apart are not those of a video's frames.
        let max_span = 10_000 + 100 * self.frames.len() as u64;
        if last > limits::FRAMES.max as u64 || last - first > max_span {
            let cause = format!(
                "its {} frames are numbered from {first} to {last}",
                self.frames.len()
            );
            return Err(Error::at(path, cause).with_help("number the frames of the video in order"));
        }
        Ok(())
    }

    /// Converts the people to detections. The `layout` applies unless the file names its points.
    fn into_file(self, path: &Path, layout: Option<KeypointLayout>) -> KeypointFile {
        let confidence_scale = self.confidence_scale();
        let body_order = match (self.named_keypoints, layout) {
            (Some(named_keypoints), _) => named_keypoints,
            (None, Some(layout)) => layout.keypoints().into_iter().map(Some).collect(),
            (None, None) => Vec::new(),
        };

        let mut frames = BTreeMap::new();
        for (number, people) in self.frames {
            let detections = people
                .into_iter()
                .map(|person| person.into_detection(&body_order, confidence_scale));
            frames.insert(number, detections.collect());
        }
        KeypointFile {
            path: path.to_owned(),
            frames,
            is_sparse: self.is_sparse,
        }
    }
}

/// The people that were detected in one camera.
pub struct KeypointFile {
    /// The file, or the folder with a file for each frame.
    pub path: PathBuf,
    /// The detections by frame number.
    pub frames: BTreeMap<u64, Vec<Detection>>,
    /// Whether frames without people are left out.
    pub is_sparse: bool,
}

fn is_json(path: &Path) -> bool {
    files::extension(path) == "json"
}

/// Returns whether a path may hold one camera's keypoints: a JSON or CSV file, or a folder of JSON
/// files.
pub fn is_keypoint_source(path: &Path) -> bool {
    if path.is_dir() {
        files::list(path).is_ok_and(|entries| entries.iter().any(|entry| is_json(entry)))
    } else {
        is_json(path) || files::extension(path) == "csv"
    }
}

fn is_list_of_results(path: &Path) -> bool {
    files::read_text(path)
        .is_ok_and(|text| text.contains("\"image_id\"") || text.contains("\"frame_id\""))
}

/// Reads OpenPose's files, each of which has a frame.
fn read_frame_files(paths: &[PathBuf]) -> Result<RawKeypoints> {
    let read_frame = |path: &PathBuf| json::parse_frame(&files::read_text(path)?).in_file(path);
    let people_by_file: Vec<Vec<RawPerson>> =
        paths.par_iter().map(read_frame).collect::<Result<_>>()?;

    let mut frames = BTreeMap::new();
    for (path, people) in paths.iter().zip(people_by_file) {
        let Some(number) =
            names::last_number(&files::stem(path)).filter(|number| !frames.contains_key(number))
        else {
            return Err(
                Error::at(path, "has no frame number of its own in its name")
                    .with_help("end each file's name with its frame number"),
            );
        };
        frames.insert(number, people);
    }
    Ok(RawKeypoints {
        frames,
        ..RawKeypoints::default()
    })
}

fn read_camera(path: &Path) -> Result<RawKeypoints> {
    let raw = if path.is_dir() {
        let mut json_paths = files::list(path)?;
        json_paths.retain(|entry| is_json(entry));
        // AlphaPose writes its single list into a folder.
        if let [only_file] = &json_paths[..]
            && is_list_of_results(only_file)
        {
            return read_camera(only_file);
        }
        read_frame_files(&json_paths)?
    } else if is_json(path) {
        json::parse_results(&files::read_text(path)?).in_file(path)?
    } else {
        deeplabcut::parse(&files::read_text(path)?).in_file(path)?
    };
    raw.validate(path)?;
    Ok(raw)
}

/// Reads the keypoints of several cameras, and returns them with their layout. The layout is
/// inferred from the points unless one is stated, and is `None` if the files name their points or
/// show nobody.
pub fn read_keypoints(
    paths: &[PathBuf],
    stated_layout: Option<KeypointLayout>,
) -> Result<(Vec<KeypointFile>, Option<KeypointLayout>)> {
    let cameras: Vec<RawKeypoints> = paths
        .iter()
        .map(|path| read_camera(path))
        .collect::<Result<_>>()?;

    let mut unnamed_bodies = Vec::new();
    for (path, camera) in paths.iter().zip(&cameras) {
        if camera.has_unknown_names && stated_layout.is_none() {
            return Err(Error::at(path, "its body parts are no known keypoints")
                .with_help("name them as in left_knee, LKnee or knee_l, or state their order with `--keypoints`"));
        }
        if camera.named_keypoints.is_none() {
            let bodies = camera.bodies().filter(|points| !points.is_empty());
            unnamed_bodies.extend(bodies.map(|points| BodyPoints { path, points }));
        }
    }
    let layout = layout::choose_layout(&unnamed_bodies, stated_layout)?;

    let keypoint_files = paths
        .iter()
        .zip(cameras)
        .map(|(path, camera)| camera.into_file(path, layout))
        .collect();
    Ok((keypoint_files, layout))
}
