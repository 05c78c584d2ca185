//! The options of a capture.

use std::path::PathBuf;

use serde::Serialize;

use embercap_core::scene::keypoints::KeypointLayout;
use embercap_pipeline::CaptureOptions;

use crate::MultiviewSettings;

/// The options of [`capture`](crate::capture()). Start from the default and set what differs.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods share.
    pub capture: CaptureOptions,
    /// What a settings file would hold.
    pub settings: MultiviewSettings,
    /// Where the keypoints are, and how many people to find in them.
    pub keypoints: KeypointOptions,
    /// Where the toes and heels come from; by default the keypoint files, unless only the videos
    /// show feet.
    pub feet: Option<FootSource>,
    /// A folder with a PLY point cloud for some or all frames; by default `clouds/` in the capture
    /// folder.
    pub clouds: Option<PathBuf>,
    /// A model that `embercap body` wrote, or a `.npz` of the SMPL family; by default the built-in
    /// one.
    pub body: Option<PathBuf>,
}

impl AsRef<CaptureOptions> for Options {
    fn as_ref(&self) -> &CaptureOptions {
        &self.capture
    }
}

/// Where a capture's 2D keypoints are, and how many people to find in them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct KeypointOptions {
    /// The folder with each camera's keypoints; by default `pose/` in the capture folder.
    pub folder: Option<PathBuf>,
    /// The layout of the keypoints; by default the one that the data shows.
    pub layout: Option<KeypointLayout>,
    /// The number of people, by default 1. Those who are largest and most often seen are chosen.
    pub people: usize,
}

impl Default for KeypointOptions {
    fn default() -> Self {
        Self {
            folder: None,
            layout: None,
            people: 1,
        }
    }
}

/// Where the keypoints of the toes and heels come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum FootSource {
    /// The keypoint files.
    #[serde(rename = "files")]
    Files,
    /// The foot network, which finds them in the videos.
    #[serde(rename = "net")]
    Network,
}
