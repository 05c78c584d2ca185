//! One video with its keypoints and any masks, cut to the frames that they share. It can be played more than once.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use embercap_core::scene::Pixel;
use embercap_core::scene::keypoints::{Detection, KeypointLayout};
use embercap_core::vision::ColourImage;
use embercap_core::{Error, InFile, Result, files, names};
use embercap_pipeline::footage::list_images;
use embercap_pipeline::keypoints::Inputs;
use embercap_pipeline::recording::Recording;

use super::watcher::Shot;

pub struct Film {
    pub video: PathBuf,
    pub size: [usize; 2],
    /// Frames a second, if the video states them.
    pub rate: Option<f64>,
    /// `None` if the files name their keypoints.
    pub layout: Option<KeypointLayout>,
    pub warnings: Vec<String>,
    /// Everyone in each frame.
    pub(super) people: Vec<Vec<Detection>>,
    /// The frames of the video before the first with keypoints.
    pub(super) skipped: usize,
    /// The number that the keypoints give to their first frame.
    pub(super) first: u64,
    masks: Option<PathBuf>,
}

/// A film as it plays.
pub struct Playing {
    video: Recording,
    masks: Option<Recording>,
}

/// A video on its own clock, or images in their order; with warnings.
fn open(path: &Path) -> Result<(Recording, Vec<String>)> {
    let mut own = [Recording::open(path)?];
    let warnings = if path.is_dir() { Vec::new() } else { Recording::align(&mut own)? };
    let [own] = own;
    Ok((own, warnings))
}

/// The images of a `folder` by their numbers, unless these just count them from 0 or 1.
fn numbered(folder: &Path) -> Option<BTreeMap<u64, PathBuf>> {
    let images = list_images(folder).ok()?;
    let numbered: BTreeMap<u64, PathBuf> =
        images.iter().filter_map(|own| Some((names::last_number(&files::stem(own))?, own.clone()))).collect();
    let (first, last) = (*numbered.keys().next()?, *numbered.keys().next_back()?);
    (numbered.len() == images.len() && (first > 1 || last - first >= images.len() as u64)).then_some(numbered)
}

impl Playing {
    /// Goes on by a frame. It is `None` after the last, and `Some(None)` if it is not `wanted` or was dropped.
    pub fn advance(&mut self, is_wanted: bool) -> Result<Option<Option<Shot>>> {
        let image = self.video.advance_in_colour(is_wanted)?;
        let mask = self.masks.as_mut().map(|masks| masks.advance(is_wanted)).transpose()?.flatten();
        if let Some(((mask, image), masks)) =
            mask.as_ref().zip(image.as_ref()).zip(self.masks.as_ref()).filter(|own| own.0.0.size() != own.0.1.size())
        {
            let ([width, height], size) = (mask.size(), image.size());
            return Err(Error::at(
                masks.source(),
                format!("is {width}×{height}, but the video is {}×{}", size[0], size[1]),
            ));
        }
        Ok((!self.video.has_ended).then(|| image.map(|image| Shot { image, mask, people: Vec::new() })))
    }

    /// The file of the last frame.
    pub fn source(&self) -> &Path {
        self.video.source()
    }
}

/// Calls `learn` with up to so many frames of a video, a folder of images or an image.
pub fn each_image(path: &Path, most: usize, mut learn: impl FnMut(&ColourImage) -> Result<()>) -> Result<()> {
    let mut recording = Recording::open(path)?.in_colour()?;
    while recording.given < most && !recording.has_ended {
        recording.advance_in_colour(true)?.iter().try_for_each(&mut learn).in_file(recording.source())?;
    }
    if recording.given == 0 { Err(Error::at(path, "holds no images")) } else { Ok(()) }
}

impl Film {
    /// `pose` has the keypoints of this `video` alone.
    pub fn open(video: &Path, pose: &Path, masks: Option<&Path>, layout: Option<KeypointLayout>) -> Result<Self> {
        for path in [video, pose].into_iter().chain(masks) {
            std::fs::metadata(path).in_file(path)?;
        }
        let (mut recording, mut warnings) = open(video)?;
        let size = recording.advance(true)?.ok_or_else(|| Error::at(video, "holds no images"))?.size();
        let mut inputs = Inputs::of_files(&[pose.to_owned()], &[(recording.slots.as_deref(), 0)], pose, layout)?;
        warnings.append(&mut inputs.warnings);
        let skipped = inputs.frames_before(&[video.to_owned()]);
        let people = Vec::from_iter(inputs.detections.into_iter().map(|mut cameras| cameras.swap_remove(0)));
        let is_outside = |pixel: &Pixel| (0..2).any(|axis| !(-0.1..1.1).contains(&(pixel[axis] / size[axis] as f64)));
        let pixels = || people.iter().flatten().flat_map(Detection::points).map(|own| own.1.pixel);
        if 2 * pixels().filter(is_outside).count() > pixels().count() {
            return Err(Error::at(
                pose,
                format!("most of its keypoints lie outside {}, which is {}×{}", video.display(), size[0], size[1]),
            )
            .with_help("detect them in this video, at this size"));
        }
        let (rate, masks) = (recording.rate(), masks.map(Path::to_owned));
        Ok(Self {
            video: video.to_owned(),
            size,
            rate,
            layout: inputs.layout,
            warnings,
            people,
            skipped,
            first: inputs.first,
            masks,
        })
    }

    /// The video or the masks, from the first frame with keypoints on. Images go by their numbers if those are the
    /// keypoints', which for masks they are taken to be; and else by their order.
    fn recording(&self, path: &Path, is_of_masks: bool) -> Result<Recording> {
        let peopled = Vec::from_iter((self.first..).zip(&self.people).filter(|own| !own.1.is_empty()).map(|own| own.0));
        let covers = |images: &BTreeMap<u64, PathBuf>| {
            5 * peopled.iter().filter(|own| images.contains_key(own)).count() >= 3 * peopled.len().min(images.len())
        };
        let Some(mut images) = numbered(path).filter(|images| is_of_masks || covers(images)) else {
            let mut recording = open(path)?.0;
            recording.offset = self.skipped as isize;
            return Ok(recording);
        };
        let last = images.keys().next_back().map_or(0, |&last| last.min(self.first + self.people.len() as u64));
        Ok(Recording::of_frames(path, (self.first..=last).map(|number| images.remove(&number)).collect()))
    }

    pub(super) fn play(&self) -> Result<Playing> {
        let (video, masks) = (
            self.recording(&self.video, false)?,
            self.masks.as_ref().map(|own| self.recording(own, true)).transpose()?,
        );
        Recording::shared_rate([&video].into_iter().chain(&masks))?;
        Ok(Playing { video: video.in_colour()?, masks })
    }

    pub(super) fn has_masks(&self) -> bool {
        self.masks.is_some()
    }
}
