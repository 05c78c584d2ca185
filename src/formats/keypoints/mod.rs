//! What 2D pose detectors write: OpenPose's JSON, results in COCO's or MMPose's JSON, and DeepLabCut's CSV.

mod deeplabcut;
mod json;
mod layout;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

pub use json::openpose_json;

use crate::base::statistics::quantile;
use crate::base::{Error, InFile, Result, files, limits, names};
use crate::scene::keypoints::{Detection, FACE, HANDS, Layout};

/// One person as a file lists them: x, y and confidence.
#[derive(Default)]
struct Listed {
    body: Vec<[f64; 3]>,
    hands: [Vec<[f64; 3]>; 2],
    face: Vec<[f64; 3]>,
}

#[derive(Default)]
struct Listing {
    frames: BTreeMap<u64, Vec<Listed>>,
    /// The keypoint of each point, where the file names them.
    named: Option<Vec<Option<usize>>>,
    /// Whether it has names, but unknown ones.
    is_unknown: bool,
    /// Whether frames without people are left out.
    is_sparse: bool,
}

/// One camera's people, by the number of the frame.
pub struct KeypointFile {
    pub path: PathBuf,
    pub frames: BTreeMap<u64, Vec<Detection>>,
    /// Whether frames without people are left out.
    pub is_sparse: bool,
}

fn is_json(path: &Path) -> bool {
    files::extension(path) == "json"
}

/// Whether it may be one camera's keypoints: a JSON or CSV file, or a folder of JSON files.
pub fn is_keypoints(path: &Path) -> bool {
    match path.is_dir() {
        true => files::list(path).is_ok_and(|inside| inside.iter().any(|file| is_json(file))),
        false => is_json(path) || files::extension(path) == "csv",
    }
}

fn read_listing(path: &Path) -> Result<Listing> {
    let listing = if path.is_dir() {
        let paths: Vec<PathBuf> = files::list(path)?.into_iter().filter(|file| is_json(file)).collect();
        // AlphaPose writes its one list into a folder.
        if let [only] = &paths[..]
            && files::read_text(only).is_ok_and(|text| text.contains("\"image_id\"") || text.contains("\"frame_id\""))
        {
            return read_listing(only);
        }
        let read = |file: &PathBuf| json::parse_frame(&files::read_text(file)?).in_file(file);
        let people: Vec<Vec<Listed>> = paths.par_iter().map(read).collect::<Result<_>>()?;
        let mut frames = BTreeMap::new();
        for (file, people) in paths.iter().zip(people) {
            let number = names::last_number(&files::stem(file)).filter(|number| !frames.contains_key(number));
            let unnumbered = || {
                Error::at(file, "has no frame number of its own in its name")
                    .with_help("end each file's name with its frame number")
            };
            frames.insert(number.ok_or_else(unnumbered)?, people);
        }
        Listing { frames, ..Listing::default() }
    } else if is_json(path) {
        json::parse_results(&files::read_text(path)?).in_file(path)?
    } else {
        deeplabcut::parse(&files::read_text(path)?).in_file(path)?
    };
    limits::PEOPLE.check(listing.frames.values().map(Vec::len).max().unwrap_or(0)).in_file(path)?;
    match listing.frames.keys().next().zip(listing.frames.keys().next_back()) {
        None if !listing.is_sparse => Err(Error::at(path, "has no frames")),
        Some((first, last))
            if *last > limits::FRAMES.most as u64 || last - first > 10_000 + 100 * listing.frames.len() as u64 =>
        {
            Err(Error::at(path, format!("its {} frames are numbered from {first} to {last}", listing.frames.len()))
                .with_help("number the frames of the video in order"))
        }
        _ => Ok(listing),
    }
}

/// Some detectors' scores run well past 1.
fn full_confidence(listing: &Listing) -> f64 {
    let mut scores = Vec::from_iter(
        listing.frames.values().flatten().flat_map(|own| &own.body).map(|own| own[2]).filter(|own| *own > 0.0),
    );
    scores.sort_by(f64::total_cmp);
    if scores.is_empty() { 1.0 } else { quantile(&scores, 0.9).max(1.0) }
}

/// The files of some cameras, and their layout unless they name their points. Without a `stated` layout, the data tells it.
pub fn read_keypoints(paths: &[PathBuf], stated: Option<Layout>) -> Result<(Vec<KeypointFile>, Option<Layout>)> {
    let listings: Vec<Listing> = paths.iter().map(|path| read_listing(path)).collect::<Result<_>>()?;
    if let Some((path, _)) = paths.iter().zip(&listings).find(|own| own.1.is_unknown && stated.is_none()) {
        return Err(Error::at(path, "its body parts are no known keypoints")
            .with_help("name them as in left_knee, LKnee or knee_l, or state their order with `--keypoints`"));
    }
    let unnamed = paths.iter().zip(&listings).filter(|own| own.1.named.is_none());
    let layout = layout::decide(
        &Vec::from_iter(unnamed.map(|(path, own)| {
            (path.as_path(), Vec::from_iter(own.frames.values().flatten().map(|own| &own.body[..])))
        })),
        stated,
    )?;
    let file = |(path, listing): (&PathBuf, Listing)| {
        let (full, order) = (
            full_confidence(&listing),
            listing.named.unwrap_or_else(|| layout.iter().flat_map(|own| own.keypoints()).map(Some).collect()),
        );
        let detection = |Listed { body, hands: [left, right], face }: Listed| {
            let mut detection = Detection::default();
            let (keypoints, points): (Vec<usize>, Vec<[f64; 3]>) =
                order.iter().zip(body).filter_map(|(own, [x, y, score])| Some(((*own)?, [x, y, score / full]))).unzip();
            detection.add(keypoints, &points);
            HANDS
                .into_iter()
                .chain([FACE])
                .zip([left, right, face])
                .for_each(|(keypoints, points)| detection.add(keypoints, &points));
            detection
        };
        let frames =
            listing.frames.into_iter().map(|(number, people)| (number, people.into_iter().map(detection).collect()));
        KeypointFile { path: path.clone(), frames: frames.collect(), is_sparse: listing.is_sparse }
    };
    Ok((paths.iter().zip(listings).map(file).collect(), layout))
}
