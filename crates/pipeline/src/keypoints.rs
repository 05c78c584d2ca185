//! The keypoints of a capture folder, frame by frame.

use std::path::{Path, PathBuf};

use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::{
    BODY_KEYPOINT_COUNT, DetectedKeypoint, Detection, KeypointLayout, mirror_keypoint,
};
use embercap_core::{Error, InFile, Result, files, limits, names};
use embercap_io::camera_matching::match_cameras;
use embercap_io::keypoints::{KeypointFile, is_keypoint_source, read_keypoints};
use embercap_solve::synchronisation;

use crate::footage::{Footage, list_images};
use crate::offsets::Offsets;

pub struct Inputs {
    pub detections: Detections,
    /// `None` if the files name their keypoints.
    pub layout: Option<KeypointLayout>,
    /// The number that the files give to the first frame.
    pub first: u64,
    /// The frames of the videos before that one.
    pub skipped: usize,
    pub warnings: Vec<String>,
}

/// The numbers of the videos' first frame, and of the first and the last that the take has; with warnings.
fn shared_span(files: &[KeypointFile]) -> Result<([u64; 3], Vec<String>)> {
    /// The most frames before anyone comes into view that are kept.
    const LONGEST_WAIT: u64 = 300;
    let span = |file: &KeypointFile| Some([*file.frames.keys().next()?, *file.frames.keys().next_back()?]);
    let shown = |file: &KeypointFile| span(file).map_or("none".into(), |[first, last]| format!("{first} to {last}"));
    let spans =
        Vec::from_iter(files.iter().map(|file| format!("{} {}", files::name(&file.path), shown(file)))).join(", ");
    let [whole, sparse] = [false, true]
        .map(|is_sparse| Vec::from_iter(files.iter().filter(|file| file.is_sparse == is_sparse).filter_map(span)));
    let [starts, ends] =
        [0, 1].map(|end| move |spans: &[[u64; 2]]| Vec::from_iter(spans.iter().map(|span| span[end])).into_iter());
    // A list of results has only the frames in which its camera sees someone, so it cuts nothing.
    let Some((first, last)) = starts(&whole).max().zip(ends(&whole).min()) else {
        let (earliest, last) = starts(&sparse)
            .min()
            .zip(ends(&sparse).max())
            .ok_or_else(|| Error::new("the keypoints have no one in them"))?;
        let (base, is_uneven) =
            (u64::from(starts(&sparse).all(|start| start == 1)), ends(&sparse).any(|end| end < last));
        let warning = is_uneven
            .then(|| format!("the keypoints are of unequal length, so some cameras see no one at the end: {spans}"));
        return Ok(([base, if earliest > LONGEST_WAIT { earliest } else { base }, last], Vec::from_iter(warning)));
    };
    if last < first {
        return Err(Error::new(format!("the cameras' keypoints share no frame: {spans}"))
            .with_help("number each camera's frames alike"));
    }
    let warning = whole.iter().any(|span| *span != [first, last]).then(|| {
        format!(
            "the keypoints are of unequal length, and are cut to the frames {first} to {last} that all have: {spans}"
        )
    });
    Ok(([u64::from(starts(&whole).min() == Some(1)), first, last], Vec::from_iter(warning)))
}

/// Renumbers the frames of a camera with an `offset`, or whose video is resampled into `slots`. A frame that is
/// left without a picture of its own has no one in it.
fn retime(file: &mut KeypointFile, slots: Option<&[u64]>, offset: isize) {
    let Some((&first, &last)) = file.frames.keys().next().zip(file.frames.keys().next_back()) else { return };
    let base = u64::from(first == 1);
    // Keypoints that are as long as the resampled video, and not as its own frames, come from a copy with a constant rate.
    let is_of_own_frames = |slots: &&[u64]| {
        let (own, resampled) = (slots.len() as u64, slots.last().map_or(0, |last| last + 1));
        last - base < own && (file.is_sparse || last - base + 1 == own || (last - base + 1).abs_diff(resampled) > 1)
    };
    let slots = slots.filter(is_of_own_frames);
    if slots.is_none() && offset == 0 {
        return;
    }
    let renumbered = |(number, people): (u64, Vec<Detection>)| {
        let slot = slots.map_or(number - base, |slots| slots[(number - base) as usize]);
        Some((slot.checked_add_signed(-offset as i64).filter(|own| *own <= limits::FRAMES.max as u64)? + base, people))
    };
    file.frames = std::mem::take(&mut file.frames).into_iter().filter_map(renumbered).collect();
    // Even a list of results keeps its first number, which tells whether its frames count from one.
    for number in first..if file.is_sparse { first + 1 } else { file.frames.keys().next_back().copied().unwrap_or(0) } {
        file.frames.entry(number).or_default();
    }
}

impl Inputs {
    /// From the `folder` that has each camera's keypoints, which follow the clock of the `footage`.
    pub fn read(
        folder: &Path,
        cameras: &[Camera],
        footage: Option<&Footage>,
        layout: Option<KeypointLayout>,
    ) -> Result<Self> {
        let found: Vec<PathBuf> = files::list(folder)?.into_iter().filter(|path| is_keypoint_source(path)).collect();
        if found.is_empty() {
            return Err(Error::at(folder, "holds no keypoints").with_help(
                "each camera needs a folder of OpenPose's JSON files, a JSON file of results, or DeepLabCut's CSV",
            ));
        }
        let paths = match_cameras(&Vec::from_iter(cameras.iter().map(|camera| camera.name.as_str())), &found)
            .in_file(folder)?;
        let slots = |index: usize| footage.and_then(|own| own.feeds[index].recording.slots.as_deref());
        let clocks =
            Vec::from_iter(cameras.iter().enumerate().map(|(index, camera)| (slots(index), camera.frame_offset)));
        Self::of_files(&paths, &clocks, folder, layout)
    }

    /// Each of the `paths` in a `folder` comes with its video's slots, if that is resampled, and its offset.
    pub fn of_files(
        paths: &[PathBuf],
        clocks: &[(Option<&[u64]>, isize)],
        folder: &Path,
        layout: Option<KeypointLayout>,
    ) -> Result<Self> {
        let (mut files, layout) = read_keypoints(paths, layout)?;
        files.iter_mut().zip(clocks).for_each(|(file, &(slots, offset))| retime(file, slots, offset));
        let ([base, first, last], mut warnings) = shared_span(&files).in_file(folder)?;
        let entries: usize = files.iter().map(|file| file.frames.len()).sum();
        if last - first > 10_000 + 100 * entries as u64 {
            return Err(Error::at(folder, format!("its {entries} frames are numbered from {first} to {last}"))
                .with_help("number each camera's frames alike"));
        }
        for file in files.iter().filter(|file| !file.is_sparse) {
            let lacking = (last + 1 - first) as usize - file.frames.range(first..=last).count();
            warnings.extend((lacking > 0).then(|| format!("{} lacks {lacking} frame(s)", file.path.display())));
        }
        let detections = (first..=last)
            .map(|number| files.iter_mut().map(|file| file.frames.remove(&number).unwrap_or_default()).collect());
        Ok(Self { detections: detections.collect(), layout, first, skipped: (first - base) as usize, warnings })
    }

    /// The frames of some `recordings` before the first with keypoints.
    pub fn frames_before(&self, recordings: &[PathBuf]) -> usize {
        let first_image = |path: &PathBuf| names::last_number(&files::stem(list_images(path).ok()?.first()?));
        // Images that were taken from the middle of a video have the numbers of their frames.
        let start = recordings.iter().filter_map(first_image).min().filter(|start| (2..=self.first).contains(start));
        start.map_or(self.skipped, |start| (self.first - start) as usize)
    }

    /// By how many frames, up to `reach`, each camera is out of step, as its largest `people` show.
    pub fn offsets(&self, cameras: &[Camera], people: usize, reach: usize) -> Offsets {
        const MOST_FRAMES: usize = 6000;
        let glimpse = |detections: &Vec<Detection>| {
            let of_body = |own: &Detection| Vec::from_iter(own.points().take_while(|own| own.0 < BODY_KEYPOINT_COUNT));
            let size = |points: &Vec<(usize, DetectedKeypoint)>| {
                let extent = points.iter().map(|own| (own.1.pixel - points[0].1.pixel).norm()).fold(0.0, f64::max);
                extent * points.iter().map(|own| own.1.confidence).sum::<f64>()
            };
            let mut bodies = Vec::from_iter(detections.iter().map(of_body));
            bodies.sort_by(|a, b| size(b).total_cmp(&size(a)));
            bodies
                .into_iter()
                .take(people)
                .flatten()
                .map(|(keypoint, own)| (keypoint.min(mirror_keypoint(keypoint)), own.pixel))
                .collect()
        };
        let glimpses = self.detections.iter().take(MOST_FRAMES).map(|frame| frame.iter().map(glimpse).collect());
        Offsets(synchronisation::offsets_from_observations(cameras, &Vec::from_iter(glimpses), reach))
    }

    /// Whether any detection has one of some keypoints.
    pub fn has_any(&self, keypoints: &[usize]) -> bool {
        self.detections
            .iter()
            .flatten()
            .flatten()
            .any(|own| keypoints.iter().any(|&keypoint| own.get(keypoint).is_some()))
    }

    pub fn drop_keypoints(&mut self, is_dropped: impl Fn(usize, f64) -> bool) {
        for detection in self.detections.iter_mut().flatten().flatten() {
            let dropped =
                Vec::from_iter(detection.points().filter(|(keypoint, own)| is_dropped(*keypoint, own.confidence)));
            dropped.into_iter().for_each(|(keypoint, _)| detection.set(keypoint, None));
        }
    }
}

/// By frame, then by camera.
pub type Detections = Vec<Vec<Vec<Detection>>>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_of_every_frame_cut_the_take_and_lists_of_results_do_not() {
        let span = |is_sparse, spans: &[[u64; 2]]| {
            let file = |span: &[u64; 2]| KeypointFile {
                path: "cam".into(),
                frames: span.map(|frame| (frame, Vec::new())).into(),
                is_sparse,
            };
            shared_span(&Vec::from_iter(spans.iter().map(file))).ok().map(|(span, warnings)| (span, warnings.len()))
        };
        assert_eq!(span(false, &[[0, 9], [1, 7]]), Some(([0, 1, 7], 1)));
        assert_eq!(span(false, &[[1, 9], [5, 9]]), Some(([1, 5, 9], 1)));
        assert_eq!(span(false, &[[0, 3], [5, 9]]), None);
        assert_eq!(span(true, &[[1, 9], [4, 5]]), Some(([0, 0, 9], 1)));
        assert_eq!(span(true, &[[3000, 3007], [3002, 3007]]), Some(([0, 3000, 3007], 0)));
    }
}
