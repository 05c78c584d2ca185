//! Prepares a frame for the solver: selects the actor, lifts their keypoints, and finds the
//! foreground.

use std::sync::Arc;

use embercap_core::scene::keypoints::{DetectedKeypoint, Detection};
use embercap_core::scene::{Camera, FRAME_RATES};
use embercap_core::vision::background::{BackgroundModel, MAX_LOG_ODDS};
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes};
use embercap_core::{Error, Result};
use embercap_nn::Model;

use super::camera::at_origin;
use crate::nets::lift::lift_window;
use crate::nets::{KeypointHistory, KeypointWindow, Lift};
use crate::solve::{
    ForegroundCue, MonocularObservation, MonocularSettings, PersonObservation, PersonSelector,
    SilhouetteSource, pixels_per_metre,
};

/// The shortest side of an image in pixels, before and after it is downscaled.
const MIN_SIDE: usize = 32;
/// The metres around the keypoints that may show the actor, and so are not learnt as background.
const ACTOR_MARGIN: f64 = 0.5;

/// One frame of the input.
pub struct InputFrame {
    pub image: ColourImage,
    /// A mask of the image's size. The person is brighter than half of its brightest pixel.
    pub mask: Option<GrayImage>,
    pub people: Vec<Detection>,
}

/// The actor's keypoints in one frame, before they are lifted.
#[derive(Clone)]
pub struct SelectedPerson {
    /// The keypoints in the downscaled image.
    keypoints: Detection,
    window: KeypointWindow,
}

/// Turns consecutive frames of one camera into the solver's observations.
#[derive(Clone)]
pub struct FramePreprocessor {
    /// The camera of the downscaled images, at the origin.
    pub camera: Camera,
    /// The factor by which images are downscaled.
    pub downscale: usize,
    pub network: Arc<Model<Lift>>,
    input_size: [usize; 2],
    rate: f64,
    min_confidence: f64,
    selector: PersonSelector,
    history: KeypointHistory,
    background: Option<BackgroundModel>,
}

impl FramePreprocessor {
    /// Creates a preprocessor for images of a `size`, at a `rate` in frames a second.
    pub fn new(
        camera: &Camera,
        size: [usize; 2],
        rate: f64,
        network: Model<Lift>,
        settings: &MonocularSettings,
    ) -> Result<Self> {
        let [width, height] = size;
        let shorter_side = width.min(height);
        if shorter_side < MIN_SIDE {
            return Err(Error::new(format!(
                "images of {width}×{height} are too small"
            )));
        }
        if !FRAME_RATES.contains(&rate) {
            return Err(Error::new(format!("{rate} is no frame rate")));
        }
        let has_focal_length =
            camera.matrix.m11 > 1.0 && camera.matrix.m22 > 1.0 && camera.matrix.norm() < 1e9;
        if !has_focal_length {
            return Err(Error::new(format!(
                "camera \"{}\" has no focal length",
                camera.name
            )));
        }

        let area_ratio = width as f64 * height as f64 / settings.working_pixels as f64;
        let downscale = (area_ratio.sqrt().ceil() as usize).clamp(1, shorter_side / MIN_SIDE);
        let mut full_size_camera = at_origin(camera);
        full_size_camera.size = Some(size);

        Ok(Self {
            camera: full_size_camera.downscaled(downscale),
            downscale,
            network: Arc::new(network),
            input_size: size,
            rate,
            min_confidence: settings.min_confidence,
            selector: PersonSelector::new(rate),
            history: KeypointHistory::new(rate),
            background: None,
        })
    }

    /// Learns from a frame of the empty scene.
    pub fn learn_background(&mut self, image: &ColourImage) -> Result<()> {
        self.check_size(image.size())?;
        let image = image.downsample(self.downscale);
        self.background
            .get_or_insert_with(|| BackgroundModel::new(image.size(), self.rate))
            .learn(&image);
        Ok(())
    }

    /// Advances by a frame, and returns what the solver needs of it.
    pub fn observe(&mut self, frame: &InputFrame) -> Result<MonocularObservation> {
        let (image, cue) = self.find_foreground(&frame.image, frame.mask.as_ref())?;
        let person = self
            .select_person(&frame.people)
            .and_then(|selected| self.lift(selected));

        // Someone whom the detector has lost may be anywhere, and must not be learnt.
        if let (Some(background), Some(person)) = (&mut self.background, &person) {
            let margin = ACTOR_MARGIN * pixels_per_metre(&person.keypoints).unwrap_or(0.0);
            let pixels = person
                .keypoints
                .points()
                .map(|(_, detected)| detected.pixel);
            background.adapt(
                &image,
                ImageRegion::bounding(pixels, margin, image.size()).as_ref(),
            );
        }
        Ok(MonocularObservation {
            pyramid: image.pyramid(),
            image,
            cue,
            person,
        })
    }

    /// Advances by a frame of keypoints, and returns the actor among its `people`.
    pub fn select_person(&mut self, people: &[Detection]) -> Option<SelectedPerson> {
        let people: Vec<Detection> = people
            .iter()
            .map(|person| self.downscale_keypoints(person))
            .collect();
        let actor = self.selector.follow(&people);
        let window = self.history.push(&self.camera, actor.as_ref());
        Some(SelectedPerson {
            keypoints: actor?,
            window,
        })
    }

    /// Adds the network's joints to a person's keypoints.
    pub fn lift(&self, person: SelectedPerson) -> Option<PersonObservation> {
        let lifted = lift_window(&self.network, &person.window)?;
        Some(PersonObservation {
            keypoints: person.keypoints,
            lifted,
        })
    }

    /// Returns the downscaled image, and its foreground by the `mask` or else by the background.
    pub fn find_foreground(
        &self,
        image: &ColourImage,
        mask: Option<&GrayImage>,
    ) -> Result<(RgbPlanes, Option<ForegroundCue>)> {
        if let Some(mask) = mask {
            self.check_size(mask.size())?;
        }
        self.check_size(image.size())?;

        let image = image.downsample(self.downscale);
        let cue = match (mask, &self.background) {
            (Some(mask), _) => Some(ForegroundCue {
                source: SilhouetteSource::Masks,
                log_odds: mask_log_odds(mask, self.downscale, image.size()),
            }),
            (None, Some(background)) => Some(ForegroundCue {
                source: SilhouetteSource::Background,
                log_odds: background.subtract(&image),
            }),
            (None, None) => None,
        };
        Ok((image, cue))
    }

    /// Returns a person's confident keypoints, in the downscaled image.
    fn downscale_keypoints(&self, person: &Detection) -> Detection {
        let mut downscaled = Detection::default();
        for (keypoint, detected) in person.points() {
            if detected.confidence >= self.min_confidence {
                let pixel = detected
                    .pixel
                    .map(|coordinate| (coordinate + 0.5) / self.downscale as f64 - 0.5);
                downscaled.set(keypoint, Some(DetectedKeypoint { pixel, ..detected }));
            }
        }
        downscaled
    }

    fn check_size(&self, size: [usize; 2]) -> Result<()> {
        if size == self.input_size {
            return Ok(());
        }
        let [width, height] = size;
        let [video_width, video_height] = self.input_size;
        Err(Error::new(format!(
            "an image is {width}×{height}, but the video is {video_width}×{video_height}"
        )))
    }
}

/// Returns the log-odds of the foreground for each block of a mask, by the fraction of the block
/// that it covers.
fn mask_log_odds(mask: &GrayImage, block_side: usize, [width, height]: [usize; 2]) -> GrayImage {
    let threshold = 0.5 * mask.pixels().iter().copied().fold(0.0, f32::max);
    let block_area = block_side * block_side;
    GrayImage::from_fn(width, height, |x, y| {
        let is_covered = |i: &usize| {
            mask.at(
                x * block_side + i % block_side,
                y * block_side + i / block_side,
            ) > threshold
        };
        let covered = (0..block_area).filter(is_covered).count();
        MAX_LOG_ODDS * (2.0 * covered as f32 / block_area as f32 - 1.0)
    })
}
