//! The options of monocular capture.

use std::path::PathBuf;

use embercap_core::scene::keypoints::KeypointLayout;
use embercap_pipeline::CaptureOptions;

use crate::MonocularSettings;

/// The options of [`capture`](crate::capture()). Start from the default and set what differs.
///
/// If the input is a capture folder, files that are not given here are looked for in it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The options that all methods share.
    pub capture: CaptureOptions,
    /// The solver's settings.
    pub settings: MonocularSettings,
    /// The file or folder of the 2D keypoints; by default `pose` in the capture folder.
    pub keypoints: Option<PathBuf>,
    /// The layout of the keypoints; by default as the data shows.
    pub keypoint_layout: Option<KeypointLayout>,
    /// The camera's name in the rig, and in a folder with several; by default the video's name.
    pub camera: Option<String>,
    /// The field of view across the longer side of the images, for a capture without a rig; by
    /// default 60.
    pub field_of_view_degrees: Option<f64>,
    /// An OBJ, PLY or GLB scan of the actor; by default `scan.*`. Without one, a body is fitted to
    /// the video.
    pub scan: Option<PathBuf>,
    /// A video, an image or a folder of images of the empty scene; by default `background`.
    pub background: Option<PathBuf>,
    /// A video or a folder of images in which the actor is white; by default `masks`.
    pub masks: Option<PathBuf>,
    /// A folder with a human parser's label images of some frames; by default `labels`.
    pub labels: Option<PathBuf>,
    /// A picture of cloth for the result's clothes, or an edited copy of the scan's texture.
    pub texture: Option<PathBuf>,
    /// The actor's height, from 0.5 to 2.8; by default the scan's, or the likeliest.
    pub height_m: Option<f64>,
}

impl AsRef<CaptureOptions> for Options {
    fn as_ref(&self) -> &CaptureOptions {
        &self.capture
    }
}
