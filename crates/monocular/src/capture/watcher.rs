//! All that is done to a frame before the solver sees it: who is followed, their lifted joints, and the foreground.

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3};

use embercap_core::scene::keypoints::{DetectedKeypoint, Detection};
use embercap_core::scene::{Camera, FRAME_RATES};
use embercap_core::vision::background::{BackgroundModel, MAX_LOG_ODDS};
use embercap_core::vision::distance_transform::ImageRegion;
use embercap_core::vision::{ColourImage, GrayImage, RgbPlanes};
use embercap_core::{Error, Result};
use embercap_nn::Model;

use crate::nets::lift::{History, Lift, LiftModel, Window};
use crate::solve::{
    ForegroundCue, MonocularObservation, MonocularSettings, PersonObservation, PersonSelector, SilhouetteSource,
    pixels_per_metre,
};

/// Degrees across the longer side of an image, as phones and webcams have them.
pub const USUAL_VIEW: f64 = 60.0;
const LEAST_SIDE: usize = 32;

/// A pinhole camera at the origin that sees so many `degrees` across the longer side of images of a `size`.
pub fn guessed_camera(name: &str, size: [usize; 2], degrees: f64) -> Camera {
    let (focal, [x, y]) = (
        0.5 * size[0].max(size[1]) as f64 / (0.5 * degrees.to_radians()).tan(),
        size.map(|side| 0.5 * (side as f64 - 1.0)),
    );
    Camera {
        size: Some(size),
        ..Camera::new(name, Matrix3::new(focal, 0.0, x, 0.0, focal, y, 0.0, 0.0, 1.0), Isometry3::identity())
    }
}

/// One frame as it comes.
pub struct Shot {
    pub image: ColourImage,
    /// Of the image's size. The person is brighter than half of its brightest.
    pub mask: Option<GrayImage>,
    pub people: Vec<Detection>,
}

#[derive(Clone)]
pub struct Watcher {
    /// At the origin, and of the reduced images.
    pub camera: Camera,
    pub reduction: usize,
    size: [usize; 2],
    rate: f64,
    least_confidence: f64,
    network: Arc<Model<Lift>>,
    follower: PersonSelector,
    history: History,
    background: Option<BackgroundModel>,
}

impl Watcher {
    /// For images of a `size`, at a `rate` in frames a second.
    pub fn new(
        camera: &Camera,
        size: [usize; 2],
        rate: f64,
        network: Model<Lift>,
        settings: &MonocularSettings,
    ) -> Result<Self> {
        let (least, matrix) = (size[0].min(size[1]), &camera.matrix);
        if least < LEAST_SIDE {
            return Err(Error::new(format!("images of {}×{} are too small", size[0], size[1])));
        } else if !FRAME_RATES.contains(&rate) {
            return Err(Error::new(format!("{rate} is no frame rate")));
        } else if !(matrix.m11 > 1.0 && matrix.m22 > 1.0 && matrix.norm() < 1e9) {
            return Err(Error::new(format!("camera \"{}\" has no focal length", camera.name)));
        }
        let reduction = ((size[0] as f64 * size[1] as f64 / settings.working_pixels as f64).sqrt().ceil() as usize)
            .clamp(1, least / LEAST_SIDE);
        Ok(Self {
            camera: Camera { size: Some(size), camera_from_world: Isometry3::identity(), ..camera.clone() }
                .downscaled(reduction),
            reduction,
            size,
            rate,
            least_confidence: settings.min_confidence,
            network: Arc::new(network),
            follower: PersonSelector::new(rate),
            history: History::new(rate),
            background: None,
        })
    }

    fn check_size(&self, [width, height]: [usize; 2]) -> Result<()> {
        match [width, height] == self.size {
            true => Ok(()),
            false => Err(Error::new(format!(
                "an image is {width}×{height}, but the video is {}×{}",
                self.size[0], self.size[1]
            ))),
        }
    }

    /// From a frame of the empty scene.
    pub fn learn_background(&mut self, image: &ColourImage) -> Result<()> {
        self.check_size(image.size())?;
        let image = image.downsample(self.reduction);
        self.background.get_or_insert_with(|| BackgroundModel::new(image.size(), self.rate)).learn(&image);
        Ok(())
    }

    /// Goes on by a frame of keypoints. It gives the person's, in the reduced image.
    pub fn follow(&mut self, people: &[Detection]) -> Option<(Detection, Window)> {
        let reduced = |person: &Detection| {
            let mut reduced = Detection::default();
            for (keypoint, own) in person.points().filter(|own| own.1.confidence >= self.least_confidence) {
                reduced.set(
                    keypoint,
                    Some(DetectedKeypoint {
                        pixel: own.pixel.map(|own| (own + 0.5) / self.reduction as f64 - 0.5),
                        ..own
                    }),
                );
            }
            reduced
        };
        let person = self.follower.follow(&Vec::from_iter(people.iter().map(reduced)));
        let window = self.history.push(&self.camera, person.as_ref());
        Some((person?, window))
    }

    pub fn lift(&self, (keypoints, window): (Detection, Window)) -> Option<PersonObservation> {
        Some(PersonObservation { keypoints, lifted: self.network.lift(&window)? })
    }

    /// The reduced image, and what is known of its foreground.
    pub fn look(&self, Shot { image, mask, .. }: &Shot) -> Result<(RgbPlanes, Option<ForegroundCue>)> {
        mask.iter().map(GrayImage::size).chain([image.size()]).try_for_each(|size| self.check_size(size))?;
        let (image, side) = (image.downsample(self.reduction), self.reduction);
        let of_mask = |mask: &GrayImage| {
            let (half, [width, height]) = (0.5 * mask.pixels().iter().copied().fold(0.0, f32::max), image.size());
            let covered = |x: usize, y: usize| {
                (0..side * side).filter(|own| mask.at(x * side + own % side, y * side + own / side) > half).count()
            };
            let odds = GrayImage::from_fn(width, height, |x, y| {
                MAX_LOG_ODDS * (2.0 * covered(x, y) as f32 / (side * side) as f32 - 1.0)
            });
            ForegroundCue { source: SilhouetteSource::Masks, log_odds: odds }
        };
        let subtracted = || {
            self.background
                .as_ref()
                .map(|own| ForegroundCue { source: SilhouetteSource::Background, log_odds: own.subtract(&image) })
        };
        let cue = mask.as_ref().map(of_mask).or_else(subtracted);
        Ok((image, cue))
    }

    /// Goes on by a frame.
    pub fn observe(&mut self, shot: &Shot) -> Result<MonocularObservation> {
        /// Metres about the keypoints that may be the actor's.
        const MARGIN: f64 = 0.5;
        let (image, cue) = self.look(shot)?;
        let sighting = self.follow(&shot.people).and_then(|own| self.lift(own));
        // Someone whom the detector has lost may be anywhere, and must not be learnt.
        if let Some((background, PersonObservation { keypoints, .. })) = self.background.as_mut().zip(sighting.as_ref())
        {
            let margin = MARGIN * pixels_per_metre(keypoints).unwrap_or(0.0);
            background.adapt(
                &image,
                ImageRegion::bounding(keypoints.points().map(|own| own.1.pixel), margin, image.size()).as_ref(),
            );
        }
        Ok(MonocularObservation { pyramid: image.pyramid(), image, cue, person: sighting })
    }
}
