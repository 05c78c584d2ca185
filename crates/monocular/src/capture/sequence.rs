//! The frames of a video that are captured, with the actor's keypoints in each.

use embercap_core::scene::Camera;
use embercap_core::scene::keypoints::Detection;
use embercap_core::{InFile, Result};
use embercap_nn::Model;

use super::KeypointVideo;
use super::preprocessor::FramePreprocessor;
use crate::Options;
use crate::nets::Lift;
use crate::solve::{MonocularSettings, PersonSelector};

/// What the template and the tracking are both made from.
pub struct ActorSequence<'a> {
    pub video: &'a KeypointVideo,
    pub camera: &'a Camera,
    /// Frames a second.
    pub rate: f64,
    pub settings: &'a MonocularSettings,
    pub preprocessor: FramePreprocessor,
    /// The actor's keypoints in each frame.
    pub detections: Vec<Option<Detection>>,
}

impl<'a> ActorSequence<'a> {
    /// Selects the actor in the frames of a video, up to the options' limit.
    pub fn new(
        video: &'a KeypointVideo,
        camera: &'a Camera,
        rate: f64,
        network: Model<Lift>,
        options: &'a Options,
    ) -> Result<Self> {
        let mut detections = PersonSelector::select_in_frames(&video.people, rate);
        detections.truncate(options.capture.frame_limit());

        let settings = &options.settings;
        let preprocessor = FramePreprocessor::new(camera, video.size, rate, network, settings)
            .in_file(&video.path)?;
        Ok(Self {
            video,
            camera,
            rate,
            settings,
            preprocessor,
            detections,
        })
    }

    pub fn frame_count(&self) -> usize {
        self.detections.len()
    }

    /// Returns whether the actor is in any frame.
    pub fn has_actor(&self) -> bool {
        self.detections.iter().any(Option::is_some)
    }

    /// Returns whether the keypoints go on after the last frame.
    pub fn is_truncated(&self) -> bool {
        self.detections.len() < self.video.people.len()
    }
}
